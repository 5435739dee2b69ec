//! Spells remedies out as commands for the very disk that was checked.

use crate::disk::DiskName;
use crate::format::vm::VmFormat;

#[derive(Clone)]
pub struct Advisor {
    pub name: DiskName,
    /// False for a file that is packed, or has a trailer.
    pub can_change_in_place: bool,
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

    /// The command that `make` gives for this disk, or for a raw copy of it.
    pub fn on_a_raw_disk(&self, make: impl Fn(&DiskName) -> String) -> String {
        match self.can_change_in_place {
            true => make(&self.name),
            false => {
                let raw = self.name.of_a_copy();
                let mut commands = vec![self.name.convert_command(&raw, &self.flags), make(&raw)];
                let back = || raw.convert_command(&self.final_copy(), &self.flags);
                commands.extend(self.vm_format.map(|_| back()));
                commands.join(", then ")
            }
        }
    }

    fn final_copy(&self) -> DiskName {
        self.name.of_a_copy_in(self.vm_format.map_or("img", VmFormat::extension))
    }

    /// For when all else has failed. It has no command, since people paste whatever is printed.
    pub fn reinstall(&self) -> String {
        "Only if that fails, copy off what you need, install HAOS anew, which ERASES the disk, and \
         restore a backup."
            .into()
    }
}
