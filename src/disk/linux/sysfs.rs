//! What `/sys` and `/proc` say about block devices.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::base::text::printable;
use crate::base::{Error, Sectors};
use crate::disk::{DiskSummary, Kind};

/// The root under which `sys` and `proc` are found. Tests supply their own.
pub struct System(pub PathBuf);

/// A disk or a partition, as its folder under `/sys/devices`.
#[derive(Clone, PartialEq)]
pub struct Device(PathBuf);

impl System {
    pub fn running() -> Self {
        Self("/".into())
    }

    pub fn disks(&self) -> io::Result<Vec<Device>> {
        let mut disks = devices_in(&self.0.join("sys/block"))?;
        disks.sort_by_key(|disk| (disk.name().starts_with("loop"), disk.name()));
        Ok(disks)
    }

    pub fn device_at(&self, node: &Path) -> Option<Device> {
        self.device_numbered(node.metadata().ok().filter(super::is_block_device)?.rdev())
    }

    pub fn device_numbered(&self, number: u64) -> Option<Device> {
        let (major, minor) = (rustix::fs::major(number), rustix::fs::minor(number));
        self.0.join(format!("sys/dev/block/{major}:{minor}")).canonicalize().ok().map(Device)
    }

    pub fn proc_file(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.0.join("proc").join(name)).unwrap_or_default())
            .into()
    }
}

impl Device {
    pub fn name(&self) -> String {
        self.0.file_name().unwrap_or_default().to_string_lossy().into()
    }

    pub fn node(&self) -> PathBuf {
        // sysfs writes `cciss/c0d0` as `cciss!c0d0`.
        Path::new("/dev").join(self.name().replace('!', "/"))
    }

    pub fn attribute(&self, name: &str) -> Option<String> {
        self.text(name, 0)
    }

    fn text(&self, name: &str, header_len: usize) -> Option<String> {
        let bytes = fs::read(self.0.join(name)).ok()?;
        let text = String::from_utf8_lossy(bytes.get(header_len..)?);
        Some(printable(text.trim_matches([' ', '\n', '\0']))).filter(|text| !text.is_empty())
    }

    pub fn number(&self, name: &str) -> Option<u64> {
        self.attribute(name)?.parse().ok()
    }

    pub fn len(&self) -> Sectors {
        Sectors(self.number("size").unwrap_or(0))
    }

    /// The disk, if this is a partition.
    pub fn parent(&self) -> Option<Device> {
        self.attribute("partition").and(self.0.parent()).map(|folder| Device(folder.into()))
    }

    pub fn partitions(&self) -> Vec<Device> {
        let mut children = devices_in(&self.0).unwrap_or_default();
        children.retain(|child| child.parent().as_ref() == Some(self));
        children.sort_by_key(|child| child.number("partition"));
        children
    }

    /// The devices that are built on this one.
    pub fn holders(&self) -> Vec<Device> {
        devices_in(&self.0.join("holders")).unwrap_or_default()
    }

    pub fn backing_file(&self) -> Option<PathBuf> {
        let mut line = fs::read(self.0.join("loop/backing_file")).ok()?;
        line.pop();
        Some(OsString::from_vec(line).into())
    }

    /// Whether a person would call it a disk.
    pub fn is_offered(&self) -> bool {
        let name = self.name();
        let is_other = ["ram", "zram", "dm-", "md", "sr", "fd"].iter().any(|p| name.starts_with(p));
        // An eMMC has small areas of its own for firmware and keys.
        let is_an_area =
            name.starts_with("mmcblk") && ["boot", "rpmb"].iter().any(|area| name.contains(area));
        !is_other && !is_an_area && self.len() > Sectors(0) && self.number("hidden") != Some(1)
    }

    pub fn summary(&self, obstacle: Option<Error>) -> DiskSummary {
        let vendor = self.attribute("device/vendor").filter(|v| v != "ATA" && !v.starts_with("0x"));
        let model = self.attribute("device/model").or_else(|| self.attribute("device/name"));
        let model = match (vendor, model) {
            (Some(vendor), Some(model)) => Some(format!("{vendor} {model}")),
            (_, model) => model.or_else(|| self.backing_file().map(|f| printable(f.display()))),
        };
        let summary = DiskSummary::of_file(&self.node(), Kind::Device, self.len().bytes());
        let (serial, bus, driver) = (self.serial(), self.bus(), self.controller_driver());
        DiskSummary {
            model,
            serial,
            bus,
            is_internal: self.is_internal(),
            driver,
            obstacle,
            ..summary
        }
    }

    fn is_internal(&self) -> bool {
        match self.bus() {
            Some("USB" | "loop") => false,
            Some("SD/eMMC") => self.attribute("device/type").is_some_and(|kind| kind == "MMC"),
            Some("NVMe") => true,
            // Not a card reader, and not a disk on the network.
            _ => self.number("removable") != Some(1) && self.controller_driver().is_some(),
        }
    }

    fn controller_driver(&self) -> Option<String> {
        const OF_DISKS: [&str; 2] = ["sd", "mmcblk"];
        let drivers =
            self.0.ancestors().filter_map(|folder| fs::read_link(folder.join("driver")).ok());
        let mut names = drivers.filter_map(|link| Some(printable(link.file_name()?.display())));
        names.find(|name| !OF_DISKS.contains(&name.as_str()))
    }

    fn serial(&self) -> Option<String> {
        let of_usb_device = || {
            let usb = self.0.ancestors().find(|folder| folder.join("idVendor").exists())?;
            Device(usb.into()).attribute("serial")
        };
        (self.attribute("device/serial"))
            .or_else(|| self.attribute("serial"))
            .or_else(|| self.text("device/vpd_pg80", 4))
            .or_else(of_usb_device)
    }

    fn bus(&self) -> Option<&'static str> {
        const BUSES: [(&str, &str); 7] = [
            ("/usb", "USB"),
            ("/nvme", "NVMe"),
            ("/ata", "SATA/IDE"),
            ("/mmc", "SD/eMMC"),
            ("/virtio", "virtio"),
            ("/host", "SCSI"),
            ("/loop", "loop"),
        ];
        let path = self.0.to_string_lossy();
        let under_devices = path.split_once("/sys/devices")?.1;
        BUSES.iter().find(|(marker, _)| under_devices.contains(marker)).map(|(_, bus)| *bus)
    }
}

fn devices_in(folder: &Path) -> io::Result<Vec<Device>> {
    let entries = fs::read_dir(folder)?.flatten();
    Ok(entries.filter_map(|entry| entry.path().canonicalize().ok()).map(Device).collect())
}
