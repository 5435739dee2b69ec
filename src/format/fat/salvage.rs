//! Reads a damaged volume by the copies that it keeps of its boot sector and its table.

use std::collections::BTreeSet;

use super::directory::{ATTRIBUTES, LABEL, SLOT};
use super::read::{Damage, MAX_CONTENT, Strictness, walk};
use super::{BootSector, Cluster, FREE, MEDIA_ENTRY, Run, USUAL_SPARE, Volume, label_in};
use crate::base::memory::MemoryDisk;
use crate::base::storage::is_zero;
use crate::base::{Disk, Extent, Readable, Result, SECTOR, Sectors, finding};
use crate::format::le::u32_at;
use crate::format::signature;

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
    let [own, spare] =
        [Sectors(0), USUAL_SPARE].map(|offset| finding(disk.read_sector(partition.start + offset)));
    let (own, spare) = (own?.ok().map(BootSector), spare?.ok().map(BootSector));
    let mut sectors = Vec::from_iter([own, spare].into_iter().flatten().filter(BootSector::is_fat));
    if sectors.is_empty() {
        sectors.extend(as_we_format_it(disk, partition)?);
    }
    for sector in sectors {
        let Ok(geometry) = sector.geometry(partition.start) else { continue };
        let boot =
            Vec::from_iter((Some(sector) != own).then(|| (partition.start, sector.0.to_vec())));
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

/// The boot sector and its spare share 4 KiB, which is one sector to many a drive. If we made the
/// volume, its shape follows from its partition: a table must then be in its place, and
/// one cluster alone must be a root, which starts with the label.
fn as_we_format_it(disk: &dyn Readable, partition: Extent) -> Result<Option<BootSector>> {
    let is_whole =
        partition.end() <= disk.size().whole_sectors() && partition.len.bytes() <= MAX_CONTENT;
    if !is_whole || !signature::at_start(disk, partition)?.is_empty() {
        return Ok(None);
    }
    let Ok(boot) = BootSector::format(partition, "", partition.len.0 as u32) else {
        return Ok(None);
    };
    let geometry = boot.geometry(partition.start)?;
    let table = |start| disk.read_extent(Extent::new(start, geometry.needed_fat_len()));
    // What has hit the boot sectors is less likely to have reached the second.
    let tables = [table(geometry.first_fat.end())?, table(geometry.first_fat.start)?];
    let Some(table) = tables.iter().find(|table| u32_at(table, 0) == MEDIA_ENTRY) else {
        return Ok(None);
    };
    let link = |index: usize| u32_at(table, index * 4);
    let all = Cluster::FIRST.index()..geometry.fat_entries();
    let successors = BTreeSet::from_iter(all.clone().map(link));
    let mut roots = Vec::new();
    for index in all.filter(|index| link(*index) != FREE && !successors.contains(&(*index as u32)))
    {
        let cluster = Cluster(index as u32);
        let start = disk.read_sector(geometry.extent_of(cluster).start)?;
        let is_a_label = start[ATTRIBUTES] == LABEL;
        let label = label_in(&start[..SLOT]).filter(|label| is_a_label && label.is_ascii());
        roots.extend(
            label.map(|label| boot.with_identity(partition.start, &label).with_root(cluster)),
        );
    }
    Ok(roots.pop().filter(|_| roots.is_empty()))
}
