//! Files and devices: opening them safely, reading them fast, and saying what they are.

mod file;
mod inventory;
mod source;
mod target;
mod xz_image;

#[cfg_attr(target_os = "linux", path = "linux/mod.rs")]
#[cfg_attr(not(target_os = "linux"), path = "portable.rs")]
pub mod os;

pub use file::FileDisk;
pub use inventory::{Content, DiskList, DiskSummary, Kind, disks, survey};
pub use source::{Purpose, Segment, Source};
pub use target::{Intent, Target};
