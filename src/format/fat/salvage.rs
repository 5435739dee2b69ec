//! Reads a damaged volume by the copies that it keeps of its boot sector and its table.

use super::read::{Strictness, walk};
use super::{BootSector, Run, Volume};
use crate::base::memory::MemoryDisk;
use crate::base::storage::is_zero;
use crate::base::{Disk, Extent, Readable, Result, SECTOR, Sectors, finding};

/// Where FAT32 keeps a copy of its boot sector.
pub const USUAL_SPARE: Sectors = Sectors(6);

/// What was wrong with a volume that could be read all the same.
#[derive(Clone, Debug)]
pub struct Damage {
    /// What a plain reading runs into.
    pub problem: String,
    /// Puts the copies in force by which it was read. They are not themselves written.
    pub patches: Vec<Run>,
    /// The paths of which a part, or all, is lost.
    pub cut: Vec<String>,
}

/// The most that can be read of the volume. Fails if it has no usable boot sector.
pub fn salvage(disk: &dyn Readable, partition: Extent) -> Result<Volume> {
    let plain = finding(walk(disk, partition, Strictness::Strict))?;
    let problem = match plain {
        Ok(volume) if volume.unlisted.is_empty() => return Ok(volume),
        // A folder that has lost its start or its end reads as whole, with fewer files.
        Ok(_) => "some of its files are out of reach".into(),
        Err(ref damage) => damage.to_string(),
    };
    let mut best = plain;
    for patches in readings(disk, partition)? {
        let patched = MemoryDisk::over(disk);
        patches.iter().try_for_each(|(at, data)| patched.write(at.bytes(), data))?;
        let Ok(mut volume) = finding(walk(&patched, partition, Strictness::Lenient))? else {
            continue;
        };
        if best.as_ref().map_or(true, |best| merit(&volume) > merit(best)) {
            let cut = volume.damage.take().map(|damage| damage.cut).unwrap_or_default();
            volume.damage = Some(Damage { problem: problem.clone(), patches, cut });
            best = Ok(volume);
        }
    }
    best
}

fn merit(volume: &Volume) -> (bool, usize) {
    let cut = volume.damage.as_ref().map_or(&[][..], |damage| &damage.cut);
    let whole = volume.tree.entries().filter(|entry| !cut.contains(&entry.path));
    (!volume.has_broken_chains, whole.count())
}

/// Each boot sector with each table, the plainest first.
fn readings(disk: &dyn Readable, partition: Extent) -> Result<Vec<Vec<Run>>> {
    let mut readings = Vec::new();
    for offset in [Sectors(0), USUAL_SPARE] {
        let Ok(sector) = finding(disk.read_sector(partition.start + offset))? else { continue };
        let Ok(geometry) = BootSector(sector).geometry(partition.start) else { continue };
        let boot =
            Vec::from_iter((offset == USUAL_SPARE).then(|| (partition.start, sector.to_vec())));
        readings.push(boot.clone());
        if geometry.fats != 2 || geometry.volume.len > partition.len {
            continue;
        }
        let table =
            |start| finding(disk.read_extent(Extent::new(start, geometry.needed_fat_len())));
        let (Ok(first), Ok(second)) =
            (table(geometry.first_fat.start)?, table(geometry.first_fat.end())?)
        else {
            continue;
        };
        let pairs = first.chunks(SECTOR).zip(second.chunks(SECTOR));
        let merged = pairs.flat_map(|(a, b)| if is_zero(a) { b } else { a }).copied().collect();
        for table in [second, merged].into_iter().filter(|table| *table != first) {
            readings.push([boot.clone(), vec![(geometry.first_fat.start, table)]].concat());
        }
    }
    Ok(readings)
}
