//! What the user should know before agreeing, although the job can go ahead.

use std::path::Path;

use crate::base::text::counted;
use crate::disk::{DiskSummary, Source, Target, os};
use crate::format::gpt::Table;
use crate::format::partitioning::{Announcement, Found};
use crate::format::vm::VmFormat;
use crate::haos::release::Board;
use crate::haos::{self, Holds, RECOMMENDED_DISK, Rival, Roster};
use crate::plan::Plan;

/// Data that was moved and then deleted looks like data that was lost.
pub fn about_moved_data(source: &Source) -> String {
    format!(
        "The source looks as \"Move data disk\" leaves it, so the copy lacks the live data, and works \
         only with the data disk attached. If you never moved the data, keep the source, and run {}.",
        source.name.ours("verify")
    )
}

pub fn about_the_target(target: &Target, plan: &Plan) -> Vec<String> {
    let (summary, changes) = (&target.summary, &plan.changes);
    let mut warnings = Vec::from_iter(forgotten_dev(target));
    if changes.is_of_a_haos_disk()
        && plan.erases() == Some(Holds::Other)
        && haos::has_linux(plan.target.contents.as_deref().unwrap_or_default())
    {
        warnings.push(format!(
            "This disk may hold a Linux system. If Home Assistant runs on it, stop here: {}.",
            haos::BY_A_BACKUP
        ));
    }
    if !changes.is_of_a_haos_disk() {
        warnings.extend(plan.erases().and_then(|holds| medium_over_haos(summary, holds)));
    } else if target.name.is_device() {
        warnings.extend(too_small_for_haos(summary).filter(|_| !changes.has_data_elsewhere));
        let rivals = Rival::all_of(&target.name.path, changes.has_data_elsewhere);
        warnings
            .extend(rivals.iter().map(|rival| format!("{}. {}", rival.describe(), Rival::REMEDY)));
        warnings.extend(haos::pc::warnings(&os::host(), summary));
    }
    warnings
}

/// About the table that was `found`, and the one that the `result` will have.
pub fn about_the_table(found: &Found, roster: &Roster, result: &Table) -> Vec<String> {
    let mut warnings = Vec::new();
    if found.primary.is_err() && found.announcement == Announcement::Missing {
        warnings.push(
            "The partition table is lost. It is rebuilt from what is left on the disk.".into(),
        );
    } else if let Err(damage) = &found.primary {
        warnings.push(format!("The primary GPT is damaged ({damage}); its backup is used."));
    } else if let Some(reason) = found.hidden_from_linux() {
        warnings.push(format!(
            "Linux finds no partitions on it now, because {reason}. This mends that."
        ));
    }
    let mut kept = found.table.clone();
    kept.partitions.retain(|partition| result.numbered(partition.number).is_some());
    warnings.extend(haos::behind_the_data(&kept, roster).map(|partition| {
        format!(
            "Partition {} lies behind the data partition, which can never grow past it.",
            partition.number
        )
    }));
    warnings
}

/// `board` is `None` for an image that has no sign of being the `ova` board's.
pub fn about_the_board(board: Option<Board>, target: &Target) -> Option<String> {
    let host = match target.vm_format()? {
        VmFormat::Vhd | VmFormat::Vhdx => "Hyper-V",
        VmFormat::Vmdk => "VMware",
        VmFormat::Qcow2 | VmFormat::Vdi => return None,
    };
    let is = match board {
        Some(Board::Ova) => return None,
        Some(Board::Generic) => "is",
        None => "seems to be",
    };
    Some(format!(
        "The source {is} HAOS for generic-x86-64, which lacks the drivers for {host}'s own disks \
         and network. For a new installation there, use `latest` with --board ova."
    ))
}

pub fn about_snapshots(source: &Source) -> Option<String> {
    let count = source.vm().map(|disk| disk.snapshots).filter(|count| *count > 0)?;
    Some(format!(
        "{} has {} within it. The copy has the VM's present state and no snapshot, so keep the \
         old file if you may want to go back to one.",
        source.name,
        counted(count as usize, "snapshot")
    ))
}

pub fn more_used_than_the_source(plan: &Plan) -> Option<String> {
    let (target, path, changes) = (plan.target_data?, &plan.target.path, &plan.changes);
    let why = match changes.source_data {
        None if changes.lacks_own_data && !changes.has_data_elsewhere => {
            format!("{path} has {target}, and the source's data cannot be read")
        }
        Some(source) if target.looks_more_used_than(source) => {
            match target.to_string() == source.to_string() {
                true => format!("both have {target}, but {path} was used later that day"),
                false => format!("{path} has {target}, and the source {source}"),
            }
        }
        _ => return None,
    };
    Some(format!(
        "The target looks MORE USED than the source: {why}. The source comes first, and the second \
         is erased. Are the two swapped?"
    ))
}

/// For once the copy is written.
pub fn way_to_check_the_data(plan: &Plan, target: &Target) -> Option<String> {
    let extent = plan.changes.data_to_check?;
    let check = match plan.vm_format {
        Some(_) => "HAOS checks it when it boots, so".into(),
        None => format!("Check and mend the copy with {}, and", target.name.checking(extent, "")),
    };
    Some(format!("The copy's data is as unclean as the source's. {check} keep the old disk."))
}

fn too_small_for_haos(target: &DiskSummary) -> Option<String> {
    let (size, wanted) = (target.size.as_sold(), RECOMMENDED_DISK.as_sold());
    (target.size < RECOMMENDED_DISK)
        .then(|| format!("{} has {size}; Home Assistant needs {wanted} or more.", target.path))
}

/// A user who types `sdb` for `/dev/sdb` gets a file.
fn forgotten_dev(target: &Target) -> Option<String> {
    let path = &target.name.path;
    let device = Path::new("/dev").join(path.strip_prefix("dev").unwrap_or(path));
    let exists = device.metadata().is_ok_and(|metadata| os::is_block_device(&metadata));
    let warning = format!("{} is a file. The disk is {}.", target.summary.path, device.display());
    (!target.name.is_device() && exists).then_some(warning)
}

/// A boot medium is a second disk, which is easy to misunderstand.
fn medium_over_haos(target: &DiskSummary, holds: Holds) -> Option<String> {
    holds.is_haos().then(|| {
        format!("{} holds HAOS, which this erases. The stick must be a second disk.", target.path)
    })
}
