//! Catches a device that claims more room than it has.
//!
//! Such a device drops the high bits of an address, so that its start comes round again
//! at a power of two; or it forgets what is written beyond its real end.

use super::DiskName;
use crate::base::storage::is_zero;
use crate::base::{Disk, Error, Extent, Readable, Result, SECTOR, Sectors};

const USE_ANOTHER: &str = "It is counterfeit, or its USB case is too old for it: use another.";

/// Where to put markers on a disk of `len`. None lies in the first MiB.
pub fn marker_places(len: Sectors) -> Vec<Sectors> {
    let offsets = [Sectors(0)].into_iter().chain(powers_of_two(len));
    let mut places: Vec<_> = offsets.map(|offset| Sectors::MIB + offset).collect();
    places.retain(|at| *at + Sectors(1) < len);
    places.push(len - Sectors(1));
    places
}

/// Writes a marker of its own to each place, and fails unless all read back.
pub fn check_with_markers(disk: &dyn Disk, places: &[Sectors]) -> Result<()> {
    let marker = |at: Sectors| format!("{:SECTOR$}", format!("haos-clover capacity check {at}"));
    places.iter().try_for_each(|at| disk.write(at.bytes(), marker(*at).as_bytes()))?;
    disk.sync()?;
    let mut found = [0; SECTOR];
    for at in places {
        disk.read_back(at.bytes(), &mut found)?;
        if found != marker(*at).as_bytes() {
            let overwriter = places.iter().find(|other| found == marker(**other).as_bytes());
            let fate = overwriter.map_or("forgot what was written to it".into(), |other| {
                format!("is the same as sector {other}")
            });
            let claimed = disk.size().as_sold();
            return Err(Error::failure(format!(
                "the read-back failed: the disk does not have the {claimed} that it claims, for sector {at} {fate}"
            ))
            .with_help(USE_ANOTHER));
        }
    }
    Ok(())
}

/// For a disk that must not be written to: fails if its first sectors come round again.
pub fn check_by_reading(disk: &dyn Readable, name: &DiskName) -> Result<()> {
    let (len, tables) = (disk.size().whole_sectors(), Sectors(2));
    if !name.is_device() || len < tables {
        return Ok(());
    }
    let start = disk.read_extent(Extent::new(Sectors(0), tables))?;
    for at in powers_of_two(len).filter(|at| *at + tables <= len && !is_zero(&start)) {
        if disk.read_extent(Extent::new(at, tables))? == start {
            let (claimed, real) = (disk.size().as_sold(), at.bytes().as_sold());
            return Err(Error::damage(format!(
                "{name} claims {claimed}, but starts over after {real}"
            ))
            .with_help(USE_ANOTHER));
        }
    }
    Ok(())
}

fn powers_of_two(below: Sectors) -> impl Iterator<Item = Sectors> {
    std::iter::successors(Some(Sectors::MIB), |at| Some(*at + *at))
        .take_while(move |at| *at < below)
}
