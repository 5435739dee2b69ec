//! The refusals that stand before a write. `--yes` lifts none of them.

use std::path::Path;

use super::{Job, Task};
use crate::base::text::shell_word;
use crate::base::{Bytes, Error, ErrorKind, Readable, Result};
use crate::disk::vm::lineage;
use crate::disk::{self, DiskSummary, FileDisk, Intent, Kind, Target, capacity, os, vm};
use crate::format::magic::{self, Format};
use crate::format::partitioning::Announcement;
use crate::format::vm::VmFormat;
use crate::haos::release::{self, Board};
use crate::haos::{Holds, Image, first_boot, has_linux};
use crate::plan::Plan;
use crate::{clover, installer};

/// What a job reads a file for.
#[derive(Clone, Copy)]
pub enum InputKind {
    Source,
    Donor,
    Clover,
    Program,
    Grub,
    Setting,
}

type Guard = fn(&Job, &Target) -> Result<()>;

/// Every job's target passes all of these, once it is known to be a disk or file that
/// is fit to write to, that nothing else uses, and that is none of the inputs.
const GUARDS: [Guard; 6] = [
    is_no_part_of_a_vm,
    is_raw_if_changed_in_place,
    holds_no_download,
    promises_no_other_format,
    has_its_tool,
    does_not_start_over,
];

/// Endings that other programs take for a format which we do not write.
const OTHER_FORMATS: [&str; 24] = [
    "iso", "ova", "ovf", "xva", "qcow", "qed", "vpc", "vhds", "avhd", "avhdx", "hds", "dmg",
    "raucb", "zip", "7z", "rar", "tar", "tgz", "txz", "gz", "xz", "zst", "bz2", "lzma",
];

/// The only way for a job to come by its target.
pub fn open_target(job: &Job, intent: Intent) -> Result<Target> {
    let inputs = [
        (job.task.source(), InputKind::Source),
        (job.haos.as_deref().filter(|_| job.task.source().is_none()), InputKind::Donor),
        (job.clover.as_deref().filter(|release| !release.is_dir()), InputKind::Clover),
        (job.program.as_deref(), InputKind::Program),
        (job.grub.as_deref(), InputKind::Grub),
    ];
    for (input, kind) in inputs {
        input.map_or(Ok(()), |input| ensure_apart(input, kind, &job.target))?;
    }
    for file in job.first_boot.ssh_keys.iter().chain(&job.first_boot.wifi_password_file) {
        ensure_apart(file, InputKind::Setting, &job.target)?;
    }
    ensure_outside(job.first_boot.config.as_deref(), &job.target)?;
    let mut target = Target::open(&job.target, intent)?;
    if matches!(job.task, Task::InPlace) {
        target.name.flags = job.common_flags().join(" ");
    }
    GUARDS.iter().try_for_each(|guard| guard(job, &target))?;
    Ok(target)
}

/// An image beside the settings is none of them.
fn ensure_outside(settings: Option<&Path>, target: &Path) -> Result<()> {
    let (Some(Ok(folder)), Ok(file)) = (settings.map(Path::canonicalize), target.canonicalize())
    else {
        return Ok(());
    };
    let is_small =
        file.metadata().is_ok_and(|own| own.is_file() && Bytes(own.len()) <= first_boot::MAX_FILE);
    match file.starts_with(folder) && is_small {
        true => ensure_apart(target, InputKind::Setting, target),
        false => Ok(()),
    }
}

/// Replaces the source's error with a better one if the source is one of our sticks.
pub fn blame_a_stick(error: &Error, source: &Path) -> Option<Error> {
    if !is_a_disk(source) || !matches!(error.kind(), ErrorKind::Damage | ErrorKind::Refusal) {
        return None;
    }
    let disk = FileDisk::open(source).ok()?;
    let (what, purpose) = match installer::volume_of(&disk).ok()? {
        Some(_) => ("an installer stick", "Start the PC from it to install."),
        None => clover::stick_volume(&disk)
            .ok()?
            .map(|_| ("a boot stick", "It starts a HAOS that is on another disk."))?,
    };
    let help = format!("{purpose} As a source, give latest or a HAOS image.");
    Some(Error::refusal(format!("{} is {what}, not a HAOS", source.display())).with_help(help))
}

/// We write no xz, and this may be the only copy.
fn holds_no_download(job: &Job, target: &Target) -> Result<()> {
    let name = &target.name;
    if name.kind != Kind::File
        || magic::identify(&target.content()?.read_head()?) != Some(Format::Xz)
    {
        return Ok(());
    }
    Err(match &job.task {
        Task::Convert { source } | Task::Installer { source }
            if release::named_by(source).is_none() =>
        {
            swapped(source, &job.target, "is a packed image")
        }
        Task::InPlace | Task::Repair => {
            Error::refusal(format!("{name} is packed, and cannot be changed in place"))
                .with_help(format!("Make a copy: {}.", name.copy_command()))
        }
        Task::BootMedia | Task::Convert { .. } | Task::Installer { .. } => {
            Error::refusal(format!("the target {name} is a packed image, such as a download"))
                .with_help("Name a disk or stick, or a new file that ends in .img.")
        }
    })
}

fn promises_no_other_format(job: &Job, target: &Target) -> Result<()> {
    let is_a_cd = matches!(job.task, Task::BootMedia) && has_extension(&job.target, "iso");
    let promised = OTHER_FORMATS.iter().find(|extension| has_extension(&job.target, extension));
    let Some(extension) = promised.filter(|_| !job.task.is_in_place() && !is_a_cd) else {
        return Ok(());
    };
    let help = match job.task {
        Task::Installer { .. } => "End the name in .img: Etcher and Rufus take that too.",
        _ => {
            "End the name in .img, or for a virtual machine in .qcow2, .vmdk, .vdi, .vhd or .vhdx."
        }
    };
    Err(Error::refusal(format!(
        "{} would be a raw image, not the .{extension} file that its name promises",
        target.name
    ))
    .with_help(help))
}

/// A file with a trailer looks raw, but the backup GPT would overwrite what describes it.
fn is_raw_if_changed_in_place(job: &Job, target: &Target) -> Result<()> {
    if !job.task.is_in_place() {
        return Ok(());
    }
    let (name, content) = (&target.name, target.content()?);
    let head = content.read_head()?;
    let (packed, outer) = (magic::identify_packed(&head), magic::identify(&head));
    let in_front = packed
        .or(outer)
        .filter(|format| !name.is_device() && matches!(format, Format::Vm(_) | Format::Ova));
    let Some(format) = in_front.or(magic::identify_trailer(content)?) else { return Ok(()) };
    let copy = name.of_a_copy_in(match format {
        Format::Vm(format) if !name.is_device() => format.extension(),
        Format::Ova => VmFormat::Vmdk.extension(),
        _ => "img",
    });
    let packing =
        in_front.and(packed).and(outer).map(|outer| format!(", packed in {}", outer.name()));
    Err(Error::refusal(format!(
        "{name} is {}{}, and only a raw image can be changed in place",
        format.name(),
        packing.unwrap_or_default()
    ))
    .with_help(format!("Make a copy: {}.", name.convert_command(&copy, &name.flags))))
}

/// Its VM would be left with a disk that makes no sense.
fn is_no_part_of_a_vm(job: &Job, target: &Target) -> Result<()> {
    let (name, path) = (&target.name, &target.name.path);
    if name.kind != Kind::File {
        return Ok(());
    }
    let dependant = if job.task.is_in_place() {
        lineage::ensure_is_the_latest(path)?;
        None
    } else {
        let descriptor = lineage::descriptor_of(path).filter(|descriptor| descriptor.exists());
        descriptor.or_else(|| lineage::snapshot_of(path))
    };
    let file = target.content()?;
    let how = match (dependant, magic::identify(&file.read_head()?)) {
        (Some(other), _) => Some(format!("{} builds on it", other.display())),
        (None, Some(Format::Vm(format))) => format.dependence(file)?.map(|how| format!("it {how}")),
        (None, _) => None,
    };
    let Some(how) = how else { return Ok(()) };
    let help = match job.task.is_in_place() {
        true => lineage::way_to_one_file(path),
        false => "Name a new file, and attach that to the VM.".into(),
    };
    Err(Error::refusal(format!("{name} is part of a VM's disk: {how}")).with_help(help))
}

fn has_its_tool(job: &Job, target: &Target) -> Result<()> {
    let fetches_a_vm =
        job.board == Board::Ova && job.task.source().and_then(release::named_by).is_some();
    let writes_one = !job.task.is_in_place() && target.vm_format().is_some();
    if fetches_a_vm || writes_one { vm::ensure_installed() } else { Ok(()) }
}

/// A disk that is erased gets markers instead, which prove more.
fn does_not_start_over(job: &Job, target: &Target) -> Result<()> {
    if job.task.is_in_place() {
        capacity::check_by_reading(target.content()?, &target.name)
    } else {
        Ok(())
    }
}

pub fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

/// Which disk has a HAOS's data is told by nothing but the label, so any data disk may be its.
pub fn ensure_the_result_keeps_its_data(plan: &Plan) -> Result<()> {
    if !plan.changes.lacks_own_data || plan.erases() != Some(Holds::HaosData) {
        return Ok(());
    }
    let why = match plan.changes.has_data_elsewhere {
        true => "the source's data was moved to one: the copy would",
        false => "the source has no usable data of its own: the copy may",
    };
    Err(Error::refusal(format!(
        "{} is a data disk, and {why} need what this erases",
        plan.target.path
    ))
    .with_help("Name another target. If this disk has your data, keep it attached to the copy."))
}

/// A GPT counts only behind an MBR that announces it.
pub fn ensure_announced(image: &Image) -> Result<()> {
    if image.gpt.announcement != Announcement::Missing {
        return Ok(());
    }
    let name = &image.name;
    Err(Error::damage(format!(
        "the MBR of {name} has no 0xEE entry, so Linux ignores the GPT behind it"
    ))
    .with_help(format!(
        "If it still holds HAOS and only the MBR was overwritten, run {}.",
        name.repair("")
    )))
}

pub fn ensure_apart(input: &Path, kind: InputKind, target: &Path) -> Result<()> {
    if !os::same_storage(input, target) {
        return Ok(());
    }
    const ANOTHER: &str = "Name another target.";
    let (role, help) = match kind {
        InputKind::Source => {
            ("source", "Name another target. To convert a disk where it stands, use --in-place.")
        }
        InputKind::Donor => {
            ("source of --haos", "Give --haos the word latest, or a release's own image.")
        }
        InputKind::Clover => ("Clover release", ANOTHER),
        InputKind::Program => ("program", ANOTHER),
        InputKind::Grub => ("BIOS GRUB", ANOTHER),
        InputKind::Setting => ("settings file", ANOTHER),
    };
    let cause =
        format!("the target {} is the same as the {role} {}", target.display(), input.display());
    Err(Error::refusal(cause).with_help(help))
}

/// Replaces the source's error with a better one if the target is what the source should be.
pub fn blame_the_order(error: Error, source: &Path, target: &Target, holds: Holds) -> Error {
    // A file that is in no known format, or a disk, could have been meant as the target.
    let could_be_a_target = |disk: FileDisk| -> Result<bool> {
        let is_unknown = !source.is_file() || magic::identify(&disk.read_head()?).is_none();
        let mut contents = disk::survey(&disk)?;
        // Whoever has a Linux there may well mean to move away from it.
        Ok(is_unknown && !Holds::of(&disk, &mut contents)?.is_of_a_haos() && !has_linux(&contents))
    };
    let is_suspect = || match error.kind() {
        _ if !source.exists() => {
            release::named_by(source).is_none() && error.kind() == ErrorKind::Io
        }
        ErrorKind::Damage | ErrorKind::Refusal if is_a_disk(source) => {
            FileDisk::open(source).and_then(could_be_a_target).unwrap_or(false)
        }
        _ => false,
    };
    if holds == Holds::Haos && !target.name.is_device() && is_suspect() {
        let wrong_order = swapped(source, &target.name.path, "holds HAOS");
        let help = match source.exists() {
            true => format!("{} Otherwise: {}", wrong_order.help(), error.help()),
            false => format!("Check how the source is spelt. {}", wrong_order.help()),
        };
        return Error::refusal(format!("{error}; {wrong_order}")).with_help(help);
    }
    error
}

/// Opening a pipe would wait for its writer.
fn is_a_disk(path: &Path) -> bool {
    path.metadata().is_ok_and(|own| own.is_file() || os::is_block_device(&own))
}

fn swapped(source: &Path, target: &Path, evidence: &str) -> Error {
    Error::refusal(format!(
        "the target {} {evidence}, so source and target look swapped",
        target.display()
    ))
    // No line to paste: it would erase on a guess.
    .with_help(format!(
        "The source comes first, and the second is ERASED. If that is meant for {second}, run the \
         same command with {} before {second}.",
        shell_word(target),
        second = shell_word(source)
    ))
}

pub fn ensure_fits(target: &DiskSummary, needed: Bytes, help: &str) -> Result<()> {
    let fits = target.kind != Kind::Device || target.size >= needed;
    if fits { Ok(()) } else { Err(too_small(target, needed).with_help(help)) }
}

pub fn too_small(target: &DiskSummary, needed: Bytes) -> Error {
    let (path, size) = (&target.path, target.size);
    Error::limit(format!(
        "{path} is too small: it has {size} ({} bytes) and needs {needed} ({} bytes)",
        size.0, needed.0
    ))
}
