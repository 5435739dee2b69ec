//! What the running PC is like.

use crate::base::Bytes;

#[derive(Clone, Debug, Default)]
pub struct Host {
    pub cpu: Option<String>,
    /// As Linux names them. Empty if the CPU is no x86.
    pub cpu_features: Vec<String>,
    /// Less what the firmware and the kernel keep for themselves.
    pub memory: Option<Bytes>,
    /// Of its own: Clover's does not count.
    pub has_uefi: bool,
    pub started_by: Firmware,
    /// The PCI ids of disk controllers that the running kernel has no driver for.
    pub idle_controllers: Vec<String>,
}

/// What Linux was handed over from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Firmware {
    #[default]
    Bios,
    Clover,
    Uefi,
}
