//! Plans a converted copy of an image.

mod arrangement;

pub use arrangement::{Arrangement, esp_extent};

use std::collections::BTreeMap;

use super::work::{FIRST_MIB, Move, Step, Work, filling, split_at};
use super::{Action, Changes, chain, volume};
use crate::base::extents::{merged, without};
use crate::base::tree::Tree;
use crate::base::{Bytes, Extent, Result, Sectors};
use crate::clover::{self, BootOptions, Medium, Release};
use crate::format::ext4::Usage;
use crate::format::fat::BootSector;
use crate::format::gpt::{PRIMARY_ENTRIES, PRIMARY_HEADER};
use crate::haos::{DATA, ESP_LABEL, Image};

/// `blkid` looks no further than this from either end of a partition.
const SIGNATURE_REACH: Sectors = Bytes::mib(5).whole_sectors();

pub struct CopyPlanner<'a> {
    pub image: &'a Image,
    /// What the ESP is to hold, besides Clover.
    pub files: &'a Tree,
    /// With `disk_len` set to the target's.
    pub arrangement: &'a Arrangement,
    /// What matters of the data partition, unless all of it is copied.
    pub data: Option<&'a Usage>,
    /// How much of a slot's partition is in use, by number, where that is known.
    pub in_use: &'a BTreeMap<u32, Sectors>,
}

impl CopyPlanner<'_> {
    /// As much of the plan as needs no Clover.
    pub fn outline(&self) -> Changes {
        let (old, new) = (&self.image.gpt.table, &self.arrangement.table);
        let mut changes = Changes::new(Action::Copy);
        changes.record_tables(old, new, self.image.esp.number);
        let dropped = old.partitions.iter().filter(|p| new.numbered(p.number).is_none());
        changes.warnings.extend(dropped.map(|partition| {
            format!(
                "Partition {}, a BIOS GRUB's, is left out: nothing starts it any more, and it is in the way.",
                partition.number
            )
        }));
        changes
    }

    pub fn plan(&self, release: &Release, options: &BootOptions) -> Result<Changes> {
        let (image, &Arrangement { ref table, esp }) = (self.image, self.arrangement);
        let installed = clover::install(self.files, release, options, Medium::HaosDisk)?;
        let runs = BootSector::format(esp, ESP_LABEL, image.volume.boot.serial())
            .and_then(|boot| {
                let boot = boot.with_code(release.stage1(options.stage1)?);
                volume::fresh(boot, esp, &installed.tree, Some(&image.volume))
            })
            .map_err(|e| e.explained("the new ESP cannot be built", "Give a larger --esp-size."))?;
        // An ESP that has not moved starts within the first MiB, which is written last.
        let (mut head, rest) = split_at(runs, FIRST_MIB.end());
        let mut body = filling(Extent::between(FIRST_MIB.end(), esp.end()), rest);
        // Between the runs there are only free clusters.
        for step in &mut body {
            if let Step::Zero(free) = *step {
                *step = Step::Clear(free);
            }
        }
        body.extend(self.other_partitions());

        chain::ensure_grub_finds_the_esp(image, options)?;
        let mbr = chain::mbr(
            &image.mbr,
            esp,
            table.disk_len,
            release.stage0(options.stage0)?,
            options.mbr,
        );
        head.extend([
            (Sectors(0), mbr.encode()?),
            (PRIMARY_HEADER, table.encode_primary_header(PRIMARY_ENTRIES.start)?),
            (PRIMARY_ENTRIES.start, table.encode_entries()?),
        ]);
        let mut changes = self.outline();
        changes.boot_chain = chain::in_words(Medium::HaosDisk, options);
        changes.record_files(&image.volume.tree, &installed);
        changes.work =
            Some(Work::replacing(table.disk_len, body, Some(table.encode_backup()?), head));
        Ok(changes)
    }

    /// Copies every partition but the ESP, and clears the slack between them.
    fn other_partitions(&self) -> Vec<Step> {
        let (mut zeros, mut moves, mut position) =
            (Vec::new(), Vec::new(), self.arrangement.esp.end());
        let others = self.image.gpt.table.by_position().into_iter();
        for before in others.filter(|partition| partition.number != self.image.esp.number) {
            let Some(after) = self.arrangement.table.numbered(before.number) else { continue };
            let (from, to) = (before.extent.start, after.extent);
            let in_use = self.in_use.get(&before.number).map_or(to.len, |len| to.len.min(*len));
            let (whole, spare) =
                ([Extent::new(Sectors(0), in_use)], Extent::between(in_use, to.len));
            let usage = self.data.filter(|_| self.arrangement.table.named(DATA) == Some(after));
            let used = usage.map_or(&whole[..], |usage| &usage.used);
            let moved = |part: &Extent| Move::new(part.moved_by(from), to.start + part.start);
            moves.extend(used.iter().map(moved).chain([Move { is_spare: true, ..moved(&spare) }]));
            zeros.push(Extent::between(position, to.start));
            zeros.extend(
                usage.iter().flat_map(|u| to_clear(u, to.len)).map(|z| z.moved_by(to.start)),
            );
            position = to.end();
        }
        moves.retain(|item| item.from.len > Sectors(0));
        merged(zeros, Sectors(0)).into_iter().map(Step::Clear).chain([Step::Copy(moves)]).collect()
    }
}

/// What is not copied keeps the target's old data, except where that could be taken for something.
fn to_clear(usage: &Usage, len: Sectors) -> Vec<Extent> {
    let reach = SIGNATURE_REACH.min(len);
    let ends = [Extent::new(Sectors(0), reach), Extent::between(len - reach, len)];
    without(&merged(usage.zeros.iter().copied().chain(ends), Sectors(0)), &usage.used)
}
