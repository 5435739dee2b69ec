//! What each planner is told of a job, and which fields a job has no use for.

use std::path::Path;

use super::{DEFAULT_ESP_MIB, Job, Task};
use crate::clover::{BootChanges, BootOptions, Stage1, Stage2};
use crate::haos::release::Board;

#[derive(Clone)]
pub struct CopyOptions<'a> {
    pub source: &'a Path,
    pub boot: &'a BootOptions,
    /// `None` for the usual size, or less if that does not fit.
    pub exact_esp_mib: Option<u32>,
    pub used_only: bool,
    pub shrink: bool,
    /// On an installer stick nobody can.
    pub can_paste_commands: bool,
    /// The rest of the job, as a command has it.
    pub other_flags: Vec<String>,
}

pub struct InstallerOptions<'a> {
    pub source: &'a Path,
    pub boot: &'a BootOptions,
    pub esp_mib: u32,
    pub exact_stage2: bool,
    pub program: Option<&'a Path>,
    pub unattended: bool,
    pub disk_serial: Option<&'a str>,
}

#[derive(Clone, Copy)]
pub struct RepairOptions<'a> {
    pub changes: &'a BootChanges,
    pub haos: Option<&'a Path>,
    pub board: Board,
    pub has_its_own_clover: bool,
}

impl CopyOptions<'_> {
    pub fn esp_mib(&self) -> u32 {
        self.exact_esp_mib.unwrap_or(DEFAULT_ESP_MIB)
    }
}

impl Job {
    pub(super) fn for_a_copy<'a>(&'a self, source: &'a Path) -> CopyOptions<'a> {
        CopyOptions {
            source,
            boot: &self.boot,
            exact_esp_mib: Some(self.esp_mib)
                .filter(|mib| self.exact_esp || *mib != DEFAULT_ESP_MIB),
            used_only: self.used_only,
            shrink: self.shrink,
            can_paste_commands: self.stick.is_none(),
            other_flags: self.common_flags(),
        }
    }

    pub(super) fn for_an_installer<'a>(&'a self, source: &'a Path) -> InstallerOptions<'a> {
        InstallerOptions {
            source,
            boot: &self.boot,
            esp_mib: self.esp_mib,
            exact_stage2: self.exact_stage2,
            program: self.program.as_deref(),
            unattended: self.unattended || self.disk_serial.is_some(),
            disk_serial: self.disk_serial.as_deref(),
        }
    }

    pub(super) fn for_a_repair(&self) -> RepairOptions<'_> {
        RepairOptions {
            changes: &self.changes,
            haos: self.haos.as_deref(),
            board: self.board,
            has_its_own_clover: self.clover.is_some(),
        }
    }

    /// A stick gives each of its jobs all that any may need.
    pub(super) fn warning_of_ignored_fields(&self) -> Option<String> {
        let copies = matches!(self.task, Task::Convert { .. });
        let installs = matches!(self.task, Task::Installer { .. });
        let repairs = matches!(self.task, Task::Repair);
        let is_for_haos = !matches!(self.task, Task::BootMedia);
        let has_an_image = copies || installs || repairs;
        let has_grub = self.boot.stage2 == Stage2::Grub || self.boot.stage1 == Stage1::Boot1f32alt;
        // Its name, whether it is set, and whether this job reads it.
        let fields = [
            ("board", self.board != Board::default(), has_an_image),
            ("boot", self.boot != BootOptions::default(), !repairs),
            ("changes", self.changes != BootChanges::default(), repairs),
            ("haos", self.haos.is_some(), repairs),
            ("grub", self.grub.is_some(), has_grub || installs || repairs),
            ("first_boot", self.first_boot.is_set(), is_for_haos),
            ("kernel_args", !self.kernel_args.is_empty(), is_for_haos),
            ("removed_kernel_args", !self.removed_kernel_args.is_empty(), is_for_haos && !installs),
            ("esp_mib", self.esp_mib != DEFAULT_ESP_MIB, copies || installs),
            ("exact_esp", self.exact_esp, copies || installs),
            ("exact_stage2", self.exact_stage2, installs),
            ("used_only", self.used_only, copies),
            ("shrink", self.shrink, copies),
            ("sha256", self.sha256.is_some(), has_an_image),
            ("allow_unchecked", self.allow_unchecked, has_an_image),
            ("program", self.program.is_some(), installs),
            ("unattended", self.unattended, installs),
            ("disk_serial", self.disk_serial.is_some(), installs),
        ];
        let ignored = fields.into_iter().filter(|(_, is_set, is_read)| *is_set && !is_read);
        let names = Vec::from_iter(ignored.map(|(name, ..)| name)).join(", ");
        (!names.is_empty() && self.stick.is_none())
            .then(|| format!("This kind of job ignores what was set in {names}."))
    }
}
