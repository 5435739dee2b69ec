//! Makes Home Assistant OS (HAOS) boot on PCs that have only a legacy BIOS.
//!
//! A [`Job`] writes a converted disk, an installer or a boot medium, or repairs a disk;
//! [`verify`] checks one, and
//! [`disks`] lists the possible targets. The library never prints: every result
//! implements `Display` for people and `Serialize` for programs.
//!
//! ```
//! # #[path = "../examples/demo/sample.rs"] mod sample;
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let [image, clover, target] = ["haos.img", "clover", "bios.img"].map(|n| folder.path().join(n));
//! # sample::write_image(&image)?;
//! # sample::write_test_loader(&clover)?;
//! let mut job = haos_clover::Job::convert(&image, &target);
//! job.clover = Some(clover);
//! job.boot.menu_seconds = Some(3);
//!
//! println!("{}", job.dry_run(&())?);
//! // Agree only if nothing that exists would be overwritten.
//! let outcome = job.run(&(), |plan| !plan.needs_consent())?;
//! assert!(outcome.report().passed());
//! # Ok(())
//! # }
//! ```

// Only Linux has the installer's menu and the list of disks, and so uses everything.
#![cfg_attr(not(target_os = "linux"), allow(dead_code, unused_imports))]

// The layers, lowest first. Each uses only those above it in this list.
mod base;

mod format;

mod disk;

mod download;

mod haos;

mod clover;

mod installer;

mod plan;

mod write;

mod verify;

mod job;

/// The installer's menu, for this crate's own binary. It is not part of the API.
#[cfg(target_os = "linux")]
#[doc(hidden)]
pub mod setup;

/// For `scripts/package`, through this crate's own binary. It is not part of the API.
#[doc(hidden)]
pub use clover::bios_grub::link as link_bios_grub;

/// For the commands that this crate's own binary prints. It is not part of the API.
#[doc(hidden)]
pub use base::text::shell_text;

pub use base::error::{Error, ErrorKind, Result, TargetState};
pub use base::progress::{Activity, Observer};
pub use clover::{BootChanges, BootOptions, MbrStyle, Stage0, Stage1, Stage2};
pub use haos::Slot;
pub use haos::first_boot::FirstBoot;
pub use haos::release::Board;
pub use job::{DiskList, Job, Outcome, disks};
pub use plan::Plan;
pub use verify::boot::{BootTest, Bus, verify_boot};
pub use verify::{Report, verify};

#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;

#[cfg(test)]
mod tests;
