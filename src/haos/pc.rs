//! What HAOS needs of a PC, that no boot loader can make up for.

use serde::Serialize;

use crate::base::Bytes;
use crate::disk::{DiskSummary, Host};

/// Its kernel has no initramfs, so only these can find the root partition.
const BUILT_IN_DRIVERS: [&str; 11] = [
    "ahci",
    "ata_piix",
    "pata_amd",
    "pata_oldpiix",
    "pata_sch",
    "nvme",
    "hpsa",
    "sdhci-pci",
    "sdhci-acpi",
    "virtio_blk",
    "virtio_scsi",
];
const X86_64_V2: [&str; 7] = ["cx16", "lahf_lm", "popcnt", "pni", "ssse3", "sse4_1", "sse4_2"];
/// What Linux reports of 2 GB, once the firmware and built-in graphics have had their share.
const LEAST_MEMORY: Bytes = Bytes::mib(1600);
pub const TRY_AHCI: &str = "In the BIOS setup, set the SATA mode to AHCI, not IDE or RAID. If there is \
                            no such setting, use another port, a SATA card or a USB disk.";

#[derive(Clone, Debug, Serialize)]
pub struct Fitness {
    pub cpu: Option<String>,
    /// `None` if the CPU is no x86.
    x86_64_v2: Option<bool>,
    #[serde(rename = "memory_bytes")]
    pub memory: Option<Bytes>,
    pub uefi: bool,
    /// What would keep Home Assistant from working.
    pub warnings: Vec<String>,
}

impl Fitness {
    pub fn of(host: &Host) -> Self {
        let has = |feature: &&str| host.cpu_features.iter().any(|known| known == feature);
        let x86_64_v2 = (!host.cpu_features.is_empty()).then(|| X86_64_V2.iter().all(has));
        let mut warnings = Vec::new();
        if x86_64_v2 == Some(false) {
            warnings.push(
                "This PC's CPU lacks x86-64-v2. HAOS will boot, but parts of Home Assistant are \
                 reported to crash on such a CPU."
                    .into(),
            );
        }
        warnings.extend(host.memory.filter(|memory| *memory < LEAST_MEMORY).map(|memory| {
            format!(
                "This PC has {} of usable RAM, and Home Assistant needs 2 GB.",
                memory.as_sold()
            )
        }));
        Self {
            cpu: host.cpu.clone(),
            x86_64_v2,
            memory: host.memory,
            uefi: host.has_uefi,
            warnings,
        }
    }

    pub fn is_known(&self) -> bool {
        self.x86_64_v2.is_some() && self.memory.is_some()
    }

    pub fn headline(&self) -> String {
        let memory = self.memory.map(|memory| format!("{} of RAM", memory.as_sold()));
        let firmware = if self.uefi { "UEFI" } else { "started by a legacy BIOS" };
        let facts = [self.cpu.clone(), memory, Some(firmware.into())];
        facts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    pub fn needless_conversion(&self) -> Option<String> {
        let note = "This PC has UEFI, so HAOS needs no conversion to boot on it. A converted disk \
                    boots on UEFI too.";
        self.uefi.then(|| note.into())
    }
}

/// Why HAOS would not find this disk where it is attached.
pub fn missing_driver(disk: &DiskSummary) -> Option<String> {
    let driver =
        disk.driver.as_deref().filter(|d| disk.is_internal && !BUILT_IN_DRIVERS.contains(d))?;
    Some(format!(
        "HAOS for PCs lacks the driver of {}'s controller, {driver}, and would wait for its disk for good. {TRY_AHCI}",
        disk.path
    ))
}

/// All that there is to say of installing on `disk`, if it is to stay in this PC.
pub fn warnings(host: &Host, disk: &DiskSummary) -> Vec<String> {
    let fitness = Fitness::of(host);
    let all = missing_driver(disk)
        .into_iter()
        .chain(fitness.needless_conversion())
        .chain(fitness.warnings);
    all.filter(|_| disk.is_internal).collect()
}
