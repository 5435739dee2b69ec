//! Plans a conversion where the disk stands.
//!
//! Every phase leaves a whole disk, whichever of its sectors arrive. New data goes
//! where nothing points yet, and each switch to it is a single sector.

use super::gap::{GROWN_START, Gap, Holds, MAKE_A_COPY};
use super::work::{Phase, Step, Work};
use super::{Action, Changes, chain, volume};
use crate::base::memory::MemoryDisk;
use crate::base::tree::Tree;
use crate::base::{Bytes, Disk, Error, Extent, Readable, Result, SECTOR, Sector, Sectors};
use crate::clover::{self, BootOptions, Medium, Release};
use crate::format::fat::{self, BootSector, Live, Mirror, Placement, Run, Volume};
use crate::format::gpt::{self, PRIMARY_ENTRIES, PRIMARY_HEADER, Table};
use crate::haos::{ESP_LABEL, Image};

/// Which of the two jobs a disk needs.
pub fn action_for(image: &Image) -> Action {
    if image.volume.geometry.is_proper_fat32() { Action::Update } else { Action::InPlace }
}

pub fn plan(
    disk: &dyn Readable,
    image: &Image,
    release: &Release,
    options: &BootOptions,
) -> Result<Changes> {
    if u32::try_from(image.esp.extent.end().0).is_err() {
        return Err(Error::limit("the ESP lies beyond the 2 TiB that a BIOS reaches")
            .with_help(MAKE_A_COPY));
    }
    let installed = clover::install(&image.volume.tree, release, options, Medium::HaosDisk)?;
    let code = release.stage1(options.stage1)?;
    let mut changes = Changes::new(action_for(image));
    let mut sequence = Sequence { result: MemoryDisk::over(disk), phases: Vec::new() };
    let mut table = Table { disk_len: disk.size().whole_sectors(), ..image.gpt.table.clone() };
    let mut last = Vec::new();

    let planned = sequence.mend_primary_table(image).and_then(|()| {
        if changes.action == Action::Update {
            sequence.mend_backup_table(image, &table)?;
            return sequence.update_volume(&image.volume, &installed.tree, code);
        }
        let gap = Gap::examine(disk, image)?;
        changes.gap = Some(gap.in_words());
        if gap.holds == Holds::BiosGrub {
            changes
                .warnings
                .push("The BIOS GRUB in front of the ESP is replaced by Clover.".into());
        }
        table = sequence.grow(image, &table, &gap, &installed.tree, code)?;
        // A stale view of the table must not find the old volume and mount it.
        last.push((image.esp.extent.start, vec![0; SECTOR]));
        Ok(())
    });
    planned
        .map_err(|error| error.explained("the ESP cannot be converted in place", MAKE_A_COPY))?;

    let esp = table.numbered(image.esp.number).unwrap_or(&image.esp).extent;
    let mbr_len = gpt::read(&sequence.result)?.table.disk_len;
    last.push(chain::mbr(image, esp, mbr_len, release, options)?);
    sequence.then(last)?;

    changes.record_tables(&image.gpt.table, &table, image.esp.number);
    changes.boot_chain = chain::in_words(Medium::HaosDisk, options);
    changes.record_files(&image.volume.tree, &installed);
    changes.work = Some(Work::new(disk.size(), sequence.phases));
    Ok(changes)
}

/// The phases so far, and the disk as they would leave it.
struct Sequence<'a> {
    result: MemoryDisk<'a>,
    phases: Vec<Phase>,
}

impl Sequence<'_> {
    /// Adds a phase, less the sectors at either end of each run that would not change.
    fn then(&mut self, runs: impl IntoIterator<Item = Run>) -> Result<()> {
        let mut phase = Vec::new();
        for (start, data) in runs {
            let present = self.result.read_vec(start.bytes(), Bytes::of(&data))?;
            let pairs = || data.chunks(SECTOR).zip(present.chunks(SECTOR));
            let differs = |(new, old): (&[u8], &[u8])| new != old;
            if let (Some(first), Some(last)) =
                (pairs().position(differs), pairs().rposition(differs))
            {
                let at = start + Sectors(first as u64);
                let data = data[first * SECTOR..(last + 1) * SECTOR].to_vec();
                self.result.write(at.bytes(), &data)?;
                phase.push(Step::Write { at, data });
            }
        }
        self.phases.push(phase);
        Ok(())
    }

    /// Restores a damaged primary table from the backup, before the backup is touched.
    fn mend_primary_table(&mut self, image: &Image) -> Result<()> {
        if image.gpt.primary.is_err() { self.write_primary(&image.gpt.table) } else { Ok(()) }
    }

    fn mend_backup_table(&mut self, image: &Image, at_disk_end: &Table) -> Result<()> {
        let table = &image.gpt.table;
        match gpt::read_copy(&self.result, table.backup_header()) {
            Ok(backup) if backup.table == *table => Ok(()),
            _ => {
                self.then([at_disk_end.encode_backup()?])?;
                self.write_primary(at_disk_end)
            }
        }
    }

    fn write_primary(&mut self, table: &Table) -> Result<()> {
        self.then([(PRIMARY_ENTRIES.start, table.encode_entries()?)])?;
        self.then([(PRIMARY_HEADER, table.encode_primary_header(PRIMARY_ENTRIES.start)?)])
    }

    /// Builds a FAT32 volume around the old one and switches the table to it.
    fn grow(
        &mut self,
        image: &Image,
        old: &Table,
        gap: &Gap,
        tree: &Tree,
        code: Sector,
    ) -> Result<Table> {
        let esp = Extent::between(GROWN_START, image.esp.extent.end());
        let boot = BootSector::format(esp, ESP_LABEL, image.volume.boot.serial())?.with_code(code);
        let parking = gap.parking();
        if boot.geometry(esp.start)?.data_start() > parking.start {
            return Err(Error::refusal(
                "the gap before it is too small for the tables of its FAT32",
            ));
        }
        let mut parked = Table { first_usable: gap.extent.end(), ..old.clone() };
        parked.partitions.retain(|partition| Some(partition.number) != gap.leftover_partition);
        let mut grown = Table { first_usable: PRIMARY_ENTRIES.end(), ..parked.clone() };
        grown
            .partitions
            .iter_mut()
            .filter(|p| p.number == image.esp.number)
            .for_each(|p| p.extent = esp);

        let placement = Placement::Beside { old: &image.volume, spare: Some(parking) };
        let mut runs = volume::runs(boot, esp.start, tree, placement)?;
        runs.push((parking.start, parked.encode_entries()?));
        runs.push((gap.extent.start, vec![0; (esp.start - gap.extent.start).bytes().len()]));
        // The boot sector goes first and alone: it tells a later run that the gap is ours.
        self.then([runs.remove(0)])?;
        self.then(runs)?;
        self.then([grown.encode_backup()?])?;
        // A header and its entries cannot change in one sector, and Linux ignores the
        // backup. So the header points at a parked copy while the entries change.
        self.then([(PRIMARY_HEADER, parked.encode_primary_header(parking.start)?)])?;
        self.write_primary(&grown)?;
        fat::cross_check(&self.result, esp, tree)?;
        Ok(grown)
    }

    /// Changes the files of a FAT32 volume by way of its spare allocation table.
    fn update_volume(&mut self, old: &Volume, tree: &Tree, code: Sector) -> Result<()> {
        let start = old.geometry.volume.start;
        let mirror = Mirror::of(&old.geometry)
            .ok_or_else(|| Error::refusal("its FAT32 has an unusual shape"))?;
        let switch = |live, boot| (start, mirror.pointing_at(live, boot).0.to_vec());
        let summary =
            |free| old.boot.info_offset().map(|at| (start + at, fat::info_sector(free).to_vec()));
        let mut boot = old.boot.with_identity(start, ESP_LABEL).with_code(code);
        let (mut live, mut table, mut free) = (mirror.live, old.fat.clone(), old.free_clusters());

        if *tree != old.tree || !old.is_labelled(ESP_LABEL) {
            let layout = fat::lay_out(
                old.geometry,
                ESP_LABEL,
                tree,
                Placement::Beside { old, spare: None },
            )?;
            if live == Live::Both {
                live = Live::Second;
            }
            self.then(summary(None).into_iter().chain([switch(live, old.boot)]))?;
            (live, table, free) = (live.other(), layout.fat, layout.free_clusters);
            boot = boot.with_root(layout.root);
            self.then(layout.data.into_iter().chain([(mirror.table(live), table.clone())]))?;
            self.then([switch(live, boot)])?;
            fat::cross_check(&self.result, old.geometry.volume, tree)?;
        }
        if live != Live::Both {
            self.then(
                summary(Some(free)).into_iter().chain([(mirror.table(live.other()), table)]),
            )?;
        }
        let (_, sector) = switch(Live::Both, boot);
        let backup = boot.backup_offset().map(|at| (start + at, sector.clone()));
        self.then(backup.into_iter().chain([(start, sector)]))
    }
}
