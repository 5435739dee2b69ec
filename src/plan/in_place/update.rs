//! Later changes: the files of a FAT32 volume change by way of its spare allocation table.

use super::gap::MAX_ESP_START;
use super::sequence::{Sequence, zeros};
use crate::base::tree::Tree;
use crate::base::{Error, Extent, Readable, Result, Sector, Sectors};
use crate::format::fat::{self, BootSector, Live, Mirror, Placement, Run, Volume};
use crate::haos::{self, GROWN_START};

pub fn steps(
    sequence: &mut Sequence,
    old: &Volume,
    label: &str,
    tree: &Tree,
    code: Sector,
) -> Result<()> {
    let mirror = Mirror::of(&old.geometry)
        .filter(|_| old.geometry.is_proper_fat32())
        .ok_or_else(|| Error::refusal("its FAT32 has an unusual shape"))?;
    let volume = Switchable { old, mirror };
    let boot = old.boot.with_identity(volume.start(), label).with_code(code).clean();
    let files_are_right = *tree == old.tree
        && old.is_labelled(label)
        && old.untidy.is_none()
        && old.damage.is_none()
        && haos::unseen_by_firmware(old).is_none();
    let state = match files_are_right {
        true => {
            Generation { boot, live: mirror.live, fat: old.fat.clone(), free: old.free_clusters() }
        }
        false => volume.replace_files(sequence, boot, tree)?,
    };
    volume.return_to_both_tables(sequence, state)
}

/// Step 7 of the first conversion, if that never ran.
pub fn erase_former_boot_sector(sequence: &mut Sequence, volume: &Volume) -> Result<()> {
    if volume.geometry.volume.start != GROWN_START {
        return Ok(());
    }
    let places = (Sectors::MIB.0..=MAX_ESP_START.0).step_by(Sectors::MIB.0 as usize).map(Sectors);
    for at in places.filter(|at| volume.is_free(*at)) {
        let former = BootSector(sequence.result.read_sector(at)?);
        if former.is_fat() && former.serial() == volume.boot.serial() {
            sequence.then([zeros(Extent::new(at, Sectors(1)))])?;
        }
    }
    Ok(())
}

struct Switchable<'a> {
    old: &'a Volume,
    mirror: Mirror,
}

/// A whole volume, which may rest on one of its tables alone.
struct Generation {
    boot: BootSector,
    live: Live,
    fat: Vec<u8>,
    free: u32,
}

impl Switchable<'_> {
    fn replace_files(
        &self,
        sequence: &mut Sequence,
        boot: BootSector,
        tree: &Tree,
    ) -> Result<Generation> {
        let Self { old, mirror } = *self;
        let layout = fat::lay_out(old.geometry, &boot.label(), tree, Placement::Beside { old })?;
        if layout.free_clusters < old.free_clusters() {
            haos::ensure_room_to_update(old.geometry.room_in(layout.free_clusters), tree)?;
        }
        let boot = boot.with_root(layout.root);
        let for_old = if mirror.live == Live::Both { Live::Second } else { mirror.live };
        let for_new = for_old.other();

        if mirror.live == Live::Both && old.untidy.is_some() {
            // The first table is the one that was read, and that Linux goes by.
            sequence.then([(mirror.table(Live::Second), old.fat.clone())])?;
        }
        // 1. The old files rest on one table, which frees the other.
        sequence.then(self.summary(None).into_iter().chain([self.switch(for_old, old.boot)]))?;
        // 2. New files and folders, and the table that describes them.
        sequence
            .then(layout.data.into_iter().chain([(mirror.table(for_new), layout.fat.clone())]))?;
        // 3. The switch.
        sequence.then([self.switch(for_new, boot)])?;

        fat::cross_check(&sequence.result, old.geometry.volume, tree)?;
        Ok(Generation { boot, live: for_new, fat: layout.fat, free: layout.free_clusters })
    }

    fn return_to_both_tables(&self, sequence: &mut Sequence, state: Generation) -> Result<()> {
        // 4. The idle table is brought level.
        if state.live != Live::Both {
            let idle = (self.mirror.table(state.live.other()), state.fat);
            sequence.then(self.summary(Some(state.free)).into_iter().chain([idle]))?;
        }
        // 5. The boot sector and its backup name both.
        let (start, sector) = self.switch(Live::Both, state.boot);
        let backup = state.boot.backup_offset().map(|at| (start + at, sector.clone()));
        sequence.then(backup.into_iter().chain([(start, sector)]))
    }

    fn start(&self) -> Sectors {
        self.old.geometry.volume.start
    }

    fn switch(&self, live: Live, boot: BootSector) -> Run {
        (self.start(), self.mirror.pointing_at(live, boot).0.to_vec())
    }

    /// The free-space summary. `None` stands for "unknown".
    fn summary(&self, free: Option<u32>) -> Option<Run> {
        let place = self.old.boot.clean().info_offset();
        place.map(|at| (self.start() + at, fat::info_sector(free).to_vec()))
    }
}
