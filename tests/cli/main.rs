//! The product as users meet it. Tests that need more than Rust are `#[ignore]`d, and
//! `scripts/test` runs them: `real_clover` or `as_root` in a name says what else they need.

mod advice;
mod api;
mod bios_grub;
mod boots;
mod clover_releases;
mod convert;
mod devices;
mod downloads;
mod entries;
mod esp_damage;
mod esp_files;
mod first_boot;
mod flashes;
mod guide;
mod histories;
mod in_place;
mod injuries;
mod installer;
mod installs;
mod kernel_args;
mod leftovers;
mod lost;
mod manual;
mod media;
mod moves;
mod product;
mod profiles;
mod release_check;
mod repair;
mod scripts;
mod server;
mod shrink;
mod slots;
mod snapshots;
mod sources;
mod starts;
mod strangers;
#[path = "../support/mod.rs"]
mod support;
mod tables;
mod targets;
mod used;
mod used_only;
mod verify;
mod vms;
