//! A whole new FAT32 volume, as runs of sectors.

use crate::base::memory::MemoryDisk;
use crate::base::tree::Tree;
use crate::base::{Bytes, Disk, Extent, Result, SECTOR, Sectors};
use crate::format::fat::{self, BootSector, Placement, Run};
use crate::haos;

/// The sectors of a volume that hold something.
pub struct Laid {
    pub boot_sector: Run,
    pub rest: Vec<Run>,
    pub free: Bytes,
}

impl Laid {
    pub fn into_runs(mut self) -> Vec<Run> {
        self.rest.insert(0, self.boot_sector);
        self.rest
    }
}

pub fn lay_out(
    boot: BootSector,
    start: Sectors,
    tree: &Tree,
    placement: Placement,
) -> Result<Laid> {
    let geometry = boot.geometry(start)?;
    let layout = fat::lay_out(geometry, &boot.label(), tree, placement)?;
    let boot = boot.with_root(layout.root);
    let info = fat::info_sector(Some(layout.free_clusters));

    let mut reserved = vec![[0; SECTOR]; (geometry.first_fat.start - start).0 as usize];
    for copy in [Some(Sectors(0)), boot.backup_offset()].into_iter().flatten() {
        reserved[copy.0 as usize..][..2].copy_from_slice(&[boot.0, info]);
    }
    let mut table = layout.fat;
    table.resize(geometry.first_fat.len.bytes().len(), 0);
    let mut rest = vec![
        (start + Sectors(1), reserved[1..].concat()),
        (geometry.first_fat.start, table.repeat(geometry.fats.into())),
    ];
    rest.extend(layout.data);
    Ok(Laid {
        boot_sector: (start, boot.0.to_vec()),
        rest,
        free: geometry.room_in(layout.free_clusters),
    })
}

/// The same for a volume on blank sectors, checked by an independent reader.
pub fn fresh(
    boot: BootSector,
    extent: Extent,
    tree: &Tree,
    like: Option<&fat::Volume>,
) -> Result<Vec<Run>> {
    let laid = lay_out(boot, extent.start, tree, Placement::Fresh { like })?;
    haos::ensure_room_to_update(laid.free, tree)?;
    let runs = laid.into_runs();
    let rehearsal = MemoryDisk::blank(extent.end().bytes());
    runs.iter().try_for_each(|(at, data)| rehearsal.write(at.bytes(), data))?;
    fat::cross_check(&rehearsal, extent, tree)?;
    Ok(runs)
}
