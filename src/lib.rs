//! Makes Home Assistant OS boot on PCs that have only a legacy BIOS.

mod base;
mod format;
mod disk;
mod download;
mod haos;
mod clover;
mod plan;
mod write;
