//! Files and devices: opening them safely, reading them fast, and saying what they are.

pub mod capacity;
pub mod child;
mod claim;
pub mod e2fsprogs;
mod file;
mod host;
mod inventory;
mod name;
mod scratch;
mod segment;
mod source;
mod survey;
mod target;
pub mod unfinished;
pub mod vm;
mod window;
mod xz_image;

#[cfg_attr(target_os = "linux", path = "linux/mod.rs")]
#[cfg_attr(windows, path = "windows.rs")]
#[cfg_attr(not(any(target_os = "linux", windows)), path = "portable.rs")]
pub mod os;

pub use file::FileDisk;
pub use host::{Firmware, Host};
pub use inventory::{DiskSummary, Kind, attached};
pub use name::DiskName;
pub use scratch::{Scratch, ensure_room};
pub use segment::{Fill, Segment};
pub use source::{Purpose, Source};
pub use survey::{Holding, survey, survey_by};
pub use target::{Intent, Target, is_a_private_file};
pub use window::Window;
