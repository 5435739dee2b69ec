//! What `/sys` and `/proc` say about the PC.

use std::fs;
use std::path::Path;

use super::sysfs::System;
use crate::base::Bytes;
use crate::base::text::printable;
use crate::disk::{Firmware, Host};

impl System {
    pub fn host(&self) -> Host {
        let field = |file: &str, name: &str| {
            self.proc_file(file).lines().find_map(|line| {
                let (key, value) = line.split_once(':')?;
                (key.trim() == name)
                    .then(|| printable(value.split_whitespace().collect::<Vec<_>>().join(" ")))
            })
        };
        let kib = field("meminfo", "MemTotal")
            .and_then(|text| text.trim_end_matches(" kB").parse::<u32>().ok());
        let started_by = self.started_by();
        Host {
            cpu: field("cpuinfo", "model name"),
            cpu_features: field("cpuinfo", "flags")
                .iter()
                .flat_map(|all| all.split(' '))
                .map(String::from)
                .collect(),
            memory: kib.map(|kib| Bytes(u64::from(kib) << 10)),
            has_uefi: self.claims_uefi() || started_by == Firmware::Uefi,
            started_by,
            idle_controllers: self.idle_controllers(),
        }
    }

    fn claims_uefi(&self) -> bool {
        const TRAITS_AT: usize = 0x13;
        const SUPPORTS_UEFI: u8 = 1 << 3;
        // The firmware's own record, which also tells of a UEFI that started us as a BIOS would.
        let record = fs::read(self.0.join("sys/firmware/dmi/entries/0-0/raw")).unwrap_or_default();
        let is_long_enough = record.get(1).is_some_and(|len| usize::from(*len) > TRAITS_AT);
        is_long_enough && record.get(TRAITS_AT).is_some_and(|t| t & SUPPORTS_UEFI != 0)
    }

    fn started_by(&self) -> Firmware {
        if !self.0.join("sys/firmware/efi").is_dir() {
            return Firmware::Bios;
        }
        let log = super::KernelLog::open(&self.0.join("dev/kmsg")).news();
        match log.lines().any(|line| line.contains("efi: EFI v") && line.contains("CLOVER")) {
            true => Firmware::Clover,
            false => Firmware::Uefi,
        }
    }

    /// Another at each boot.
    pub fn boot_id(&self) -> [u8; 16] {
        let text = self.proc_file("sys/kernel/random/boot_id");
        text.trim().parse::<uuid::Uuid>().unwrap_or_default().into_bytes()
    }

    fn idle_controllers(&self) -> Vec<String> {
        const STORAGE_CLASS: &str = "01";
        let id = |device: &Path, name| {
            let text = fs::read_to_string(device.join(name)).unwrap_or_default();
            printable(text.trim().trim_start_matches("0x"))
        };
        let devices =
            fs::read_dir(self.0.join("sys/bus/pci/devices")).into_iter().flatten().flatten();
        let mut idle: Vec<String> = devices
            .map(|entry| entry.path())
            .filter(|device| {
                id(device, "class").starts_with(STORAGE_CLASS) && !device.join("driver").exists()
            })
            .map(|device| format!("{}:{}", id(&device, "vendor"), id(&device, "device")))
            .collect();
        idle.sort();
        idle.dedup();
        idle
    }
}
