//! Spells remedies out as commands for the very disk that was checked.

use crate::base::text::shell_text;
use crate::base::{Extent, Result};
use crate::clover::{self, BootChanges, BootOptions};
use crate::disk::{DiskName, vm};
use crate::format::magic::Format;
use crate::format::vm::VmFormat;
use crate::haos::cmdline::Edits;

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
    /// What a copy, or a medium that is made anew, is to keep.
    pub options: BootOptions,
    pub anew: Option<Anew>,
}

/// A medium that is not repaired.
#[derive(Clone)]
pub enum Anew {
    BootMedium { is_a_cd: bool, revision: Option<u32>, shows_its_options: bool },
    Installer { kernel_args: Vec<String> },
}

impl Advisor {
    pub fn of(name: &DiskName) -> Self {
        Self {
            name: name.clone(),
            can_change_in_place: true,
            packing: None,
            vm_format: None,
            options: BootOptions::default(),
            anew: None,
        }
    }

    /// Has the advice go by what a repair was asked to change.
    pub fn adopt(&mut self, changes: &BootChanges, edits: &Edits) {
        self.options = changes.applied_to(self.options.clone());
        if let Some(Anew::Installer { kernel_args }) = &mut self.anew {
            *kernel_args = edits.applied_to(kernel_args.iter().map(String::as_str));
        }
    }

    /// No remedy is for a file that a VM's snapshot builds on.
    pub fn ensure_is_the_latest(&self) -> Result<()> {
        if self.name.is_device() {
            Ok(())
        } else {
            vm::lineage::ensure_is_the_latest(&self.name.path)
        }
    }

    pub fn flags(&self) -> String {
        self.options.flags().join(" ")
    }

    pub fn way_to_make(&self, medium: &Anew) -> String {
        // What boot-media writes goes by the name, and nothing is written packed.
        let is_a_cd = matches!(medium, Anew::BootMedium { is_a_cd: true, .. });
        let is_named_so =
            self.name.path.extension().is_some_and(|end| end.eq_ignore_ascii_case("iso"));
        let (target, lead) = match self.can_change_in_place && is_a_cd == is_named_so {
            true => (self.name.clone(), "Make it anew, which erases all that it holds"),
            false => {
                (self.name.of_a_copy_in(if is_a_cd { "iso" } else { "img" }), "Make a new one")
            }
        };
        match medium {
            Anew::BootMedium { revision, shows_its_options, .. } => {
                let mut options = BootOptions { keep_config: false, ..self.options.clone() };
                options.drivers.retain(|name| !clover::is_risky_driver(name));
                let command = target.ours_with("boot-media", &options.flags().join(" "));
                let if_lost = match shows_its_options {
                    true => "",
                    false => {
                        ". It no longer shows its options, so add any that you gave, such as --stage2 grub"
                    }
                };
                let other = revision.filter(|own| Some(*own) != clover::pinned_revision());
                let keep = other
                    .map(|own| format!(" To keep Clover r{own}, add --clover with that release."));
                format!("{lead}{if_lost}: {command}.{}", keep.unwrap_or_default())
            }
            Anew::Installer { kernel_args } => {
                let args =
                    kernel_args.iter().map(|arg| format!("--kernel-arg {}", shell_text(arg)));
                let flags = Vec::from_iter(self.options.flags().into_iter().chain(args));
                format!(
                    "{lead}. Add any other of its options that you still want, such as --wifi or --unattended: {}.",
                    target.ours_with("installer latest", &flags.join(" "))
                )
            }
        }
    }

    pub fn conversion(&self) -> String {
        match self.can_change_in_place {
            true => self.name.ours_with("convert --in-place", &self.flags()),
            false => self.name.convert_command(&self.final_copy(), &self.flags()),
        }
    }

    pub fn repair(&self, flags: &str) -> String {
        self.on_a_raw_disk(|name| name.ours_with("repair", flags))
    }

    pub fn sgdisk(&self, edits: &str) -> String {
        self.on_a_raw_disk(|disk| disk.sgdisk(edits))
    }

    pub fn on_partition(&self, extent: Extent, program: &str, rest: &str) -> String {
        self.on_a_raw_disk(|name| name.on_partition(extent, program, rest))
    }

    /// The commands that `make` gives for this disk, or for a raw copy of it. Other tools unpack
    /// and pack that: a conversion would refuse some faults, move partitions and set every option.
    pub fn on_a_raw_disk(&self, make: impl FnOnce(&DiskName) -> String) -> String {
        if self.can_change_in_place {
            return make(&self.name);
        }
        let (name, raw, result) = (&self.name, self.name.of_a_copy(), self.final_copy());
        let (old, between, new) = (name.as_typed(), raw.as_typed(), result.as_typed());
        let (unpack, pack) = match (self.packing, self.vm_format) {
            (Some(Format::Vm(format)), _) => (
                format!("`qemu-img convert -f {} -O raw {old} {between}`", vm::driver(format)),
                format!(
                    ", then `qemu-img convert {} {between} {new}`",
                    vm::flags_to_write(format).join(" ")
                ),
            ),
            (Some(Format::Xz), None) => {
                (name.command(format!("xz -dc {old} > {between}")), String::new())
            }
            _ => {
                return "unpack it, with 7-Zip for one, and run this command on the disk in it"
                    .into();
            }
        };
        format!("{unpack}, then {}{pack} (from then on, use {result} in its place)", make(&raw))
    }

    fn final_copy(&self) -> DiskName {
        self.name.of_a_copy_in(self.vm_format.map_or("img", VmFormat::extension))
    }
}
