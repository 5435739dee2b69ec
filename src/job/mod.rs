//! Whole jobs: guard, read, plan, ask, write, check.

mod command;
mod copy;
mod data;
mod fit;
mod guards;
mod in_place;
mod ingredients;
mod inputs;
mod installer;
mod listing;
mod media;
mod options;
mod outcome;
mod planned;
mod prepare;
mod repair;
mod rescue;
mod shrink;
mod sight;
mod warnings;

use std::path::{Path, PathBuf};

pub use listing::{DiskList, disks};
pub use outcome::Outcome;
use prepare::{Prepared, prepare};

use crate::base::error::TargetState;
use crate::base::progress::{Observer, checkpoint};
use crate::base::tree::Content;
use crate::base::{Error, ErrorKind, Result};
use crate::clover::{BootChanges, BootOptions};
use crate::disk::{Intent, Source, Target, Window, is_a_private_file};
use crate::haos::Holds;
use crate::haos::first_boot::FirstBoot;
use crate::haos::release::Board;
use crate::haos::slots::Depth;
use crate::plan::Plan;
use crate::verify::{Report, diagnose};
use crate::write::Writer;

const IF_THE_WRONG_DISK: &str = "But the target held a HAOS: if it was the wrong disk, write nothing more \
                                 to it, and see \"If a job is interrupted\" in the manual's page on safety.";
const DEFAULT_ESP_MIB: u32 = 100;

/// Something to be written, and how. Make one with a constructor, then set the
/// fields that differ from the defaults. No environment variable of the command
/// line, such as `HAOS_CLOVER_OFFLINE`, is read here. Each field says which jobs read it, unless
/// all do, and the plan warns of one that is set in vain.
#[derive(Clone, Debug)]
pub struct Job {
    task: Task,
    target: PathBuf,
    /// The image that `latest` or a version means, for a copy, an installer or a repair. A repair goes by the disk's own, if that tells it.
    pub board: Board,
    /// How the boot chain is put together. A repair goes by `changes` instead.
    pub boot: BootOptions,
    /// The options that a repair changes.
    pub changes: BootChanges,
    /// An image, `latest` or a version, from which a repair may restore HAOS's GRUB or a slot.
    pub haos: Option<PathBuf>,
    /// A ready BIOS GRUB, or a folder of GRUB's i386-pc modules. By default it is the file that
    /// came with the program, or else the host's modules.
    pub grub: Option<PathBuf>,
    /// Network and SSH settings. Boot media have no use for them.
    pub first_boot: FirstBoot,
    /// Arguments to add to `cmdline.txt`, such as `nomodeset`. An installer stick starts with them
    /// too. Boot media have no use for them.
    pub kernel_args: Vec<String>,
    /// Arguments to take out of `cmdline.txt`, whole or by the name before their `=`. Installers and
    /// boot media have no use for them.
    pub removed_kernel_args: Vec<String>,
    /// The size of the ESP in a copy, or on the disk that an installer makes, in MiB. The default is 100.
    pub esp_mib: u32,
    /// A copy fails if the default ESP does not fit the target, rather than make it smaller.
    pub exact_esp: bool,
    /// An installer stick starts by `boot.stage2` only, even if that is the default. Otherwise it
    /// turns to the BIOS GRUB after a start that failed.
    pub exact_stage2: bool,
    /// Leave the data partition's free blocks out of a copy.
    pub used_only: bool,
    /// The same; and if the target is smaller than the data's file system, shrink a temporary
    /// copy of that with `resize2fs`.
    pub shrink: bool,
    /// A Clover release to use in place of the pinned one.
    pub clover: Option<PathBuf>,
    /// Where downloads are kept, in place of the user's cache folder.
    pub cache_dir: Option<PathBuf>,
    /// Never open a connection.
    pub offline: bool,
    /// Fetch `https://HOST/PATH` from `MIRROR/HOST/PATH`.
    pub mirror: Option<String>,
    /// The SHA-256 that a source, or a repair's `haos`, must have.
    pub sha256: Option<String>,
    /// Accept a download of HAOS for which no checksum can be had.
    pub allow_unchecked: bool,
    /// Read back what is written to a device or in place. On by default.
    pub read_back: bool,
    /// The x86-64 Linux build of `haos-clover` for an installer stick. By default it is the
    /// running program or one beside it.
    pub program: Option<PathBuf>,
    /// An installer stick installs with no question, if the PC's one internal disk is blank.
    pub unattended: bool,
    /// It does so on the disk with this serial number instead, unless that holds HAOS.
    pub disk_serial: Option<String>,
    pub(crate) stick: Option<FromStick>,
}

/// What a job that runs on an installer stick takes from it. Its source is the stick itself.
#[derive(Clone, Debug)]
pub struct FromStick {
    pub window: Window,
    pub image_name: String,
    pub grub: Option<Content>,
}

#[derive(Clone, Debug)]
enum Task {
    Convert { source: PathBuf },
    InPlace,
    Repair,
    BootMedia,
    Installer { source: PathBuf },
}

impl Task {
    fn source(&self) -> Option<&Path> {
        match self {
            Self::Convert { source } | Self::Installer { source } => Some(source),
            _ => None,
        }
    }

    fn is_in_place(&self) -> bool {
        matches!(self, Self::InPlace | Self::Repair)
    }
}

impl Job {
    /// A BIOS-bootable copy of `source`: an image, a device, `latest` or a version.
    /// A `target` that ends in `.qcow2`, `.vmdk`, `.vdi`, `.vhd` or `.vhdx` gets that format.
    pub fn convert(source: impl Into<PathBuf>, target: impl Into<PathBuf>) -> Self {
        Self::new(Task::Convert { source: source.into() }, target.into())
    }

    /// Converts a disk or image where it stands, or updates Clover on a converted one.
    pub fn convert_in_place(disk: impl Into<PathBuf>) -> Self {
        Self::new(Task::InPlace, disk.into())
    }

    /// Mends what [`verify`](crate::verify()) finds on a disk or boot stick, and keeps every setting.
    pub fn repair(disk: impl Into<PathBuf>) -> Self {
        Self::new(Task::Repair, disk.into())
    }

    /// A stick, or a CD if `target` ends in `.iso`, that starts a HAOS on another disk.
    pub fn boot_media(target: impl Into<PathBuf>) -> Self {
        Self::new(Task::BootMedia, target.into())
    }

    /// A stick that installs `source`, an image, `latest` or a version, on the PC that starts it.
    pub fn installer(source: impl Into<PathBuf>, target: impl Into<PathBuf>) -> Self {
        Self::new(Task::Installer { source: source.into() }, target.into())
    }

    fn new(task: Task, target: PathBuf) -> Self {
        Self {
            task,
            target,
            board: Board::default(),
            boot: BootOptions::default(),
            first_boot: FirstBoot::default(),
            kernel_args: Vec::new(),
            removed_kernel_args: Vec::new(),
            esp_mib: DEFAULT_ESP_MIB,
            exact_esp: false,
            exact_stage2: false,
            used_only: false,
            shrink: false,
            changes: BootChanges::default(),
            haos: None,
            grub: None,
            clover: None,
            cache_dir: None,
            offline: false,
            mirror: None,
            sha256: None,
            allow_unchecked: false,
            read_back: true,
            program: None,
            unattended: false,
            disk_serial: None,
            stick: None,
        }
    }

    /// Applies every guard and plans the job. It writes nothing and fetches no
    /// image or release, though it may look up a version and its checksum.
    pub fn dry_run(&self, observer: &dyn Observer) -> Result<Plan> {
        Ok(prepare(self, Intent::DryRun, observer)?.plan)
    }

    /// Plans the job, shows the plan to `consent`, and if that agrees carries it
    /// out and checks the result. The target stays claimed throughout.
    pub fn run(
        &self,
        observer: &dyn Observer,
        consent: impl FnOnce(&Plan) -> bool,
    ) -> Result<Outcome> {
        let intent = if self.task.is_in_place() { Intent::Modify } else { Intent::Replace };
        let Prepared { mut plan, mut source, mut target, unshrunk } =
            prepare(self, intent, observer)?;
        let agreed = consent(&plan);
        checkpoint(observer)?;
        let rescue = |error, target: &Target| match &self.task {
            Task::Convert { source } => {
                rescue::explain(error, &self.for_a_copy(source), source, target, true)
            }
            _ => error,
        };
        if let Some((unshrunk, source)) = unshrunk.zip(source.as_mut()).filter(|_| agreed) {
            let completed = unshrunk.complete(source, &mut plan.changes, observer);
            completed.map_err(|error| rescue(error, &target))?;
        }
        let Some(work) = plan.changes.work.as_ref().filter(|_| agreed) else {
            return Err(Error::refusal(format!(
                "writing to {} was not confirmed",
                plan.target.path
            ))
            .with_help("Answer y at the prompt. Where there is no terminal, give --yes."));
        };

        // A file that is renamed into place only when whole has nothing to prove.
        let read_back = self.read_back && !target.is_staged() && !plan.writes_nothing();
        if !plan.writes_nothing() {
            let state = match intent {
                _ if target.is_staged() => TargetState::Untouched,
                Intent::Modify => TargetState::Resumable,
                _ => TargetState::Incomplete,
            };
            let source = source.as_ref();
            // A disk that cannot be unpacked is to fail while the target is untouched.
            source.map(Source::unpack).transpose()?;
            target.is_private = plan.first_boot.has_a_password
                || plan.changes.carries_a_password
                || self.task.source().is_some_and(is_a_private_file);
            let written = target.write((work.size, work.data(source)), observer, |disk| {
                Writer { disk, source, read_back, observer }.carry_out(work)
            });
            let stale_table = target.reread_table();
            let has_hit_a_haos =
                state == TargetState::Incomplete && plan.erases().is_some_and(Holds::is_of_a_haos);
            written.map_err(|error| match rescue(error, &target).leaving(state) {
                error if has_hit_a_haos => error.with_more_help(IF_THE_WRONG_DISK),
                error => error,
            })?;
            let late =
                stale_table.into_iter().chain(warnings::way_to_check_the_data(&plan, &target));
            plan.changes.warnings.extend(late.inspect(|warning| observer.warning(warning)));
        }
        // A copy's slots have just been compared with their source, and in place none is written.
        let depth = if matches!(self.task, Task::Repair) {
            Depth::Thorough(observer)
        } else {
            Depth::Quick
        };
        let state =
            if plan.writes_nothing() { TargetState::Untouched } else { TargetState::Written };
        let diagnosis = diagnose(&self.target, depth, observer).map_err(|error| {
            let verify = format!("Check it with {}.", target.name.ours("verify"));
            match error.kind() == ErrorKind::Interruption && state == TargetState::Written {
                true => error.restated("interrupted", verify).leaving(state),
                false => error.leaving(state),
            }
        })?;
        Ok(Outcome::new(plan, Report::of(&diagnosis), read_back, &self.target))
    }
}
