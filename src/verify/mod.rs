//! Walks a disk's boot chain as the boot code would, and says what would stop it.

mod advice;
pub mod boot;
mod boot_code;
mod clover_files;
mod diagnosis;
mod finding;
mod haos_boot;
mod haos_data;
mod haos_disk;
mod haos_files;
mod haos_partitions;
mod installer;
mod link;
pub mod media;
mod report;
mod tables;

use std::path::Path;

use advice::Advisor;
pub use diagnosis::{Diagnosis, Layout};
pub use finding::{Defect, Finding};
pub use haos_disk::inherited_faults;
pub use link::Link;
pub use report::Report;

use crate::base::progress::Observer;
use crate::base::{Readable, Result, SECTOR};
use crate::clover;
use crate::disk::{FileDisk, Purpose, Source, capacity, os};
use crate::format::iso;
use crate::format::magic::{self, Format};
use crate::format::mbr::Mbr;
use crate::haos::slots::Depth;

/// Checks an image or a device, which is only read. A broken disk gives a report
/// that has not [`passed`](Report::passed); an error means that it could not be read.
pub fn verify(disk: impl AsRef<Path>, observer: &dyn Observer) -> Result<Report> {
    Ok(Report::of(&diagnose(disk.as_ref(), Depth::Thorough(observer), observer)?))
}

pub fn diagnose(disk: &Path, depth: Depth, observer: &dyn Observer) -> Result<Diagnosis> {
    let source = Source::open(disk, Purpose::Inspect, observer)?;
    let diagnosis = examine(&source, depth, observer)?;
    let partitions = diagnosis.haos.iter().flat_map(|haos| haos.table.by_position());
    source
        .check_packing(&Vec::from_iter(partitions.map(|partition| partition.extent)), observer)?;
    Ok(diagnosis)
}

fn examine(disk: &Source, depth: Depth, observer: &dyn Observer) -> Result<Diagnosis> {
    let head = disk.read_head()?;
    let mbr = head.first_chunk().and_then(Mbr::parse);
    let can_change_in_place = disk.is_plain() && magic::identify_trailer(disk)?.is_none();
    let packing = if can_change_in_place { None } else { packing_of(&disk.name.path)? };
    let advisor = Advisor {
        can_change_in_place,
        packing,
        // A fixed VHD is read as a raw image.
        vm_format: if let Some(Format::Vm(format)) = packing {
            Some(format)
        } else {
            disk.vm_format()
        },
        ..Advisor::of(&disk.name)
    };
    let mut diagnosis = Diagnosis::begin(advisor);
    let is_a_cd = iso::volume_label(&head) == clover::CD_LABEL;
    if is_a_cd {
        media::cd(&mut diagnosis, disk)?;
    } else if let Some(extent) = clover::stick_volume(disk)? {
        media::stick(&mut diagnosis, disk, mbr.as_ref(), extent)?;
    } else if let Some(extent) = crate::installer::volume_of(disk)? {
        installer::check(&mut diagnosis, disk, mbr.as_ref(), extent, observer)?;
    } else {
        haos_disk::check(&mut diagnosis, disk, mbr.as_ref(), depth)?;
    }
    // A CD's sectors are larger by right.
    if let Some(size) = os::odd_sector_size(&disk.name.path).filter(|_| !is_a_cd) {
        diagnosis.findings.fail(
            Link::SectorSize,
            format!("it has {size}-byte sectors as it is attached here, and HAOS needs {SECTOR}"),
            "If it is in a USB case, verify it without: some cases change the size. Otherwise use another disk."
                .to_owned(),
        );
    }
    if let Err(wraps) = crate::base::finding(capacity::check_by_reading(disk, &disk.name))? {
        diagnosis.findings.fail(Link::Capacity, &wraps, wraps.help().to_owned());
    }
    Ok(diagnosis)
}

fn packing_of(path: &Path) -> Result<Option<Format>> {
    let file = FileDisk::open(path)?;
    Ok(magic::identify(&file.read_head()?).or(magic::identify_trailer(&file)?))
}
