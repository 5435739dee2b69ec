//! Spells remedies out as commands for the very disk that was checked.

use crate::base::Extent;
use crate::disk::{DiskName, vm};
use crate::format::magic::Format;
use crate::format::vm::VmFormat;

/// For when all else has failed. It has no command, since people paste whatever is printed.
pub const REINSTALL: &str = "Only if that fails, copy off what you need, install HAOS anew, which ERASES \
    the disk, and restore a backup.";

#[derive(Clone)]
pub struct Advisor {
    pub name: DiskName,
    /// False for a file that is packed, or has a trailer.
    pub can_change_in_place: bool,
    /// What such a file is.
    pub packing: Option<Format>,
    /// The format that a copy must end up in.
    pub vm_format: Option<VmFormat>,
    /// The flags that keep its options in a copy.
    pub flags: String,
    /// How to make it anew, if it is a medium that is not repaired.
    pub anew: Option<String>,
}

impl Advisor {
    pub fn of(name: &DiskName) -> Self {
        Self {
            name: name.clone(),
            can_change_in_place: true,
            packing: None,
            vm_format: None,
            flags: String::new(),
            anew: None,
        }
    }

    pub fn conversion(&self) -> String {
        match self.can_change_in_place {
            true => self.name.ours_with("convert --in-place", &self.flags),
            false => self.name.convert_command(&self.final_copy(), &self.flags),
        }
    }

    pub fn repair(&self, flags: &str) -> String {
        self.on_a_raw_disk(|name| name.ours_with("repair", flags))
    }

    /// The same for a disk that a conversion would refuse, so that another tool must unpack it.
    pub fn repair_unpacked(&self, flags: &str) -> String {
        let (name, raw) = (&self.name, self.name.of_a_copy());
        let (from, to) = (name.as_typed(), raw.as_typed());
        let unpack = match (self.packing, self.vm_format) {
            _ if self.can_change_in_place => return self.repair(flags),
            (Some(Format::Vm(format)), _) => {
                format!("qemu-img convert -f {} -O raw {from} {to}", vm::driver(format))
            }
            (Some(Format::Xz), None) => format!("xz -dc {from} > {to}"),
            _ => return "Unpack it, and verify what it holds.".into(),
        };
        self.by_way_of(&raw, name.command(unpack), raw.ours_with("repair", flags))
    }

    pub fn sgdisk(&self, edits: &str) -> String {
        self.on_a_raw_disk(|disk| disk.command(format!("sgdisk {edits} {}", disk.as_typed())))
    }

    pub fn on_partition(&self, extent: Extent, program: &str, rest: &str) -> String {
        self.here_or_in_a_copy(|name| name.on_partition(extent, program, rest))
    }

    pub fn here_or_in_a_copy(&self, command: impl FnOnce(&DiskName) -> String) -> String {
        match self.can_change_in_place {
            true => command(&self.name),
            false => format!("{}, and verify that", self.name.copy_command_with(&self.flags)),
        }
    }

    /// The command that `make` gives for this disk, or for a raw copy of it.
    fn on_a_raw_disk(&self, make: impl Fn(&DiskName) -> String) -> String {
        if self.can_change_in_place {
            return make(&self.name);
        }
        let raw = self.name.of_a_copy();
        self.by_way_of(&raw, self.name.convert_command(&raw, &self.flags), make(&raw))
    }

    fn by_way_of(&self, raw: &DiskName, unpacking: String, change: String) -> String {
        let back = self.vm_format.map(|_| raw.convert_command(&self.final_copy(), &self.flags));
        Vec::from_iter([unpacking, change].into_iter().chain(back)).join(", then ")
    }

    fn final_copy(&self) -> DiskName {
        self.name.of_a_copy_in(self.vm_format.map_or("img", VmFormat::extension))
    }
}
