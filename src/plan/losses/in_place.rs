//! Holds each write of a job in place against what the disk has there. The disk is read anew for
//! this, so that a planner's mistake is not repeated.

use super::Loss;
use crate::base::extents::{merged, without};
use crate::base::memory::MemoryDisk;
use crate::base::storage::is_zero;
use crate::base::tree::{Entry, key};
use crate::base::{Bytes, Disk, Extent, Readable, Result, SECTOR, Sectors, finding};
use crate::clover::{self, Stage2};
use crate::disk::{DiskName, unfinished};
use crate::format::ext4::Sighting;
use crate::format::fat;
use crate::format::gpt::{self, BACKUP_LEN, BIOS_BOOT_TYPE, PRIMARY_ENTRIES, Partition, Table};
use crate::format::mbr::Mbr;
use crate::format::partitioning::{self, Found, Partitioning};
use crate::haos::filling::Filling;
use crate::haos::lost::Reach;
use crate::haos::{self, Recovered, Role, places, unlisted};
use crate::plan::in_place::gap::{self, Occupant};
use crate::plan::work::{Step, Work};

/// What partitioning tools leave free at most, for alignment and the tables.
const ALIGNMENT_SLACK: Sectors = Bytes::mib(2).whole_sectors();

pub fn of(work: &Work, disk: &dyn Readable, name: &DiskName) -> Result<Vec<Loss>> {
    let after = MemoryDisk::over(disk);
    for step in work.phases.iter().flatten() {
        match step {
            Step::Write { at, data } => after.write(at.bytes(), data)?,
            Step::Zero(extent) | Step::Clear(extent) => {
                after.zero(extent.start.bytes(), extent.len.bytes())?
            }
            Step::Copy(_) | Step::CheckCapacity(_) => {}
        }
    }
    let unsettled = merged(work.phases.iter().flatten().flat_map(Step::places), Sectors(0));
    let mut account = Account { before: disk, after: &after, unsettled, losses: Vec::new() };
    if let Some(volume) = clover::stick_volume(disk)? {
        account.settle(Extent::new(Sectors(0), Sectors(1)));
        account.volume(volume, volume)?;
    } else {
        account.haos_disk(&haos::recover(disk, name, Reach::Far)?)?;
    }
    account.losses.extend(account.unsettled.into_iter().map(Loss::Other));
    account.losses.dedup();
    Ok(account.losses)
}

struct Account<'a> {
    before: &'a dyn Readable,
    after: &'a dyn Readable,
    /// The writes that nothing has accounted for yet.
    unsettled: Vec<Extent>,
    losses: Vec<Loss>,
}

impl Account<'_> {
    /// Accounts for the writes within `area`, and returns whether there were any.
    fn settle(&mut self, area: Extent) -> bool {
        let is_written = area.len > Sectors(0) && self.unsettled.iter().any(|w| w.overlaps(area));
        self.unsettled = without(&self.unsettled, &[area]);
        is_written
    }

    fn haos_disk(&mut self, Recovered { found, table, roster }: &Recovered) -> Result<()> {
        let now = match partitioning::read(self.after)? {
            Partitioning::Gpt(now) => now.table.partitions,
            _ => Vec::new(),
        };
        let esp_start = roster.extent(Role::Boot).map_or(Sectors(0), |esp| esp.start);
        let is_in_the_gap =
            |p: &Partition| p.type_guid == BIOS_BOOT_TYPE && p.extent.start < esp_start;
        for partition in table.partitions.iter().filter(|p| !is_in_the_gap(p)) {
            self.partition(partition, roster.role_of(partition), &now)?;
        }
        self.tables(roster.extent(Role::Boot))?;
        let is_a_strangers =
            |p: &Partition| roster.role_of(p).is_none() && p.type_guid != BIOS_BOOT_TYPE;
        if table.partitions.iter().any(is_a_strangers) {
            self.boot_code()?;
        }
        let is_rebuilt =
            found.table.partitions.is_empty() || unlisted::has_a_new_data_entry(found, roster);
        if is_rebuilt && now != found.table.partitions {
            self.unclaimed(table);
        }
        self.gap(Extent::between(PRIMARY_ENTRIES.end(), esp_start), found)?;
        self.disk_end(&Found {
            table: Table { disk_len: found.table.disk_len, ..table.clone() },
            ..found.clone()
        })
    }

    /// `now` is the table that the writes leave.
    fn partition(
        &mut self,
        partition: &Partition,
        role: Option<Role>,
        now: &[Partition],
    ) -> Result<()> {
        let (number, extent) = (partition.number, partition.extent);
        let holds_it =
            |new: &&Partition| new.extent.start <= extent.start && extent.end() <= new.extent.end();
        let successor = now.iter().find(holds_it).filter(|new| role.is_some() || *new == partition);
        self.losses.extend(successor.is_none().then_some(Loss::Entry(number)));
        if role == Some(Role::Boot) {
            return self.volume(extent, successor.map_or(extent, |new| new.extent));
        }
        if !self.settle(extent) {
            return Ok(());
        }
        let Some((role, slot)) = role.and_then(|role| Some((role, role.slot()?))) else {
            self.losses.push(Loss::Partition(number));
            return Ok(());
        };
        self.losses.extend(match Filling::read(self.before, extent, role)? {
            _ if self.covers_a_volume_of_haoses(extent)? => Some(Loss::Partition(number)),
            Filling::Blank => None,
            filling if filling.is_foreign_to(role) => Some(Loss::Partition(number)),
            _ => Some(Loss::Slot(slot)),
        });
        Ok(())
    }

    /// A table that was flashed over another can have its slots where the data still is.
    fn covers_a_volume_of_haoses(&self, slot: Extent) -> Result<bool> {
        for at in places::places_from(self.before, Sectors::MIB, slot.end()) {
            let is_covered = |found: Sighting| {
                found.extent.overlaps(slot)
                    && Role::LABELLED.iter().any(|role| found.label.starts_with(role.name()))
            };
            if Sighting::at(self.before, at)?.is_some_and(is_covered) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The volume in `extent`, which will be in `grown`.
    fn volume(&mut self, extent: Extent, grown: Extent) -> Result<()> {
        if !self.settle(extent) {
            return Ok(());
        }
        let Ok(old) = finding(fat::salvage(self.before, extent))? else {
            self.losses.push(Loss::Esp(Filling::read(self.before, extent, Role::Boot)?));
            return Ok(());
        };
        let (new, still_unlisted) = finding(fat::read(self.after, grown))?
            .map(|volume| (volume.tree, volume.unlisted))
            .unwrap_or_default();
        // It may have been moved aside.
        let is_kept = |file: &Entry| {
            new.file(&file.path) == file.content.as_ref()
                || new.files().any(|other| other.content == file.content)
        };
        let gone = old.tree.files().filter(|file| !is_kept(file)).map(|file| file.path.clone());
        let cut = Vec::from_iter(old.damage.iter().flat_map(|damage| damage.cut.clone()));
        // Nothing brings back what the record has lost.
        let record = cut.iter().find(|path| key(path) == key(haos::UPDATE_RECORD)).cloned();
        // A repair replaces only those of Clover's files that a start needs.
        let stays_cut = |path: &&String| {
            key(path).starts_with(&key(clover::FOLDER)) && new.file(path) == old.tree.file(path)
        };
        let of_clover = Vec::from_iter(cut.iter().filter(stays_cut).cloned());
        let others = cut.into_iter().chain(gone).filter(|path| !is_of_the_boot_chain(path));
        let mut paths = Vec::from_iter(others.chain(record));
        paths.sort();
        paths.dedup();
        // Only the first few are named.
        paths.extend(of_clover);
        self.losses.extend((!paths.is_empty()).then_some(Loss::Files(paths)));

        let mut nameless = Bytes(0);
        for extent in without(&old.unlisted, &still_unlisted) {
            for piece in Bytes::mib(4).pieces_of(extent.bytes()) {
                let data = self.before.read_vec(piece.start, piece.end - piece.start)?;
                nameless +=
                    data.chunks(SECTOR).filter(|sector| !is_zero(sector)).map(Bytes::of).sum();
            }
        }
        self.losses.extend((nameless > Bytes(0)).then_some(Loss::Nameless(nameless)));
        Ok(())
    }

    fn tables(&mut self, esp: Option<Extent>) -> Result<()> {
        self.settle(Extent::between(Sectors(0), PRIMARY_ENTRIES.end()));
        let mbr =
            |disk: &dyn Readable| disk.read_sector(Sectors(0)).map(|first| Mbr::salvage(&first));
        let (old, new) = (mbr(self.before)?, mbr(self.after)?);
        // An entry over the ESP is made anew, and without a 0xEE entry the sector was no MBR.
        let is_dropped = |extent: &Extent| {
            old.protective_entry().is_some()
                && !new.partitions().any(|entry| entry.extent.overlaps(*extent))
                && !esp.is_some_and(|esp| esp.overlaps(*extent))
        };
        let dropped = old.partitions().map(|entry| entry.extent).filter(is_dropped);
        self.losses.extend(dropped.map(Loss::MbrEntry));
        Ok(())
    }

    fn boot_code(&mut self) -> Result<()> {
        let code = |disk: &dyn Readable| Ok(Mbr::salvage(&disk.read_sector(Sectors(0))?).code);
        let (old, new) = (code(self.before)?, code(self.after)?);
        let is_anothers = !is_zero(&old) && clover::pieces::stage0_name(&old).is_none();
        self.losses.extend((is_anothers && old != new).then_some(Loss::BootCode));
        Ok(())
    }

    fn unclaimed(&mut self, table: &Table) {
        let listed = merged(table.partitions.iter().map(|partition| partition.extent), Sectors(0));
        let whole = Extent::new(Sectors(0), self.before.size().whole_sectors());
        let free = without(&[whole], &listed).into_iter().filter(|room| room.len > ALIGNMENT_SLACK);
        self.losses.extend(free.map(Loss::Unclaimed));
    }

    fn gap(&mut self, extent: Extent, found: &Found) -> Result<()> {
        if self.settle(extent) {
            self.losses.extend(match gap::occupant(self.before, extent, found)? {
                Occupant::BiosGrub => Some(Loss::BiosGrub(extent)),
                Occupant::Unknown(span) => Some(Loss::Other(span)),
                Occupant::Nothing | Occupant::Entries | Occupant::UnfinishedRun => None,
            });
        }
        Ok(())
    }

    fn disk_end(&mut self, found: &Found) -> Result<()> {
        let labels = found.stale_labels(self.before)?;
        for label in &labels {
            if self.settle(label.extent) {
                self.losses.push(Loss::Label(*label));
            }
        }
        let len = self.before.size().whole_sectors();
        let end = Extent::between(len.max(BACKUP_LEN) - BACKUP_LEN, len);
        let accounted = labels.iter().map(|label| label.extent).chain([found.table.backup()]);
        self.settle(found.table.backup());
        for extent in without(&[end], &merged(accounted, Sectors(0))) {
            let content = self.before.read_extent(extent)?;
            let is_worthless = |sector: &[u8]| is_zero(sector) || sector == unfinished::mark();
            if self.settle(extent) && !content.chunks(SECTOR).all(is_worthless) {
                let is_a_table = content.chunks(SECTOR).any(gpt::is_header);
                self.losses.push(Loss::DiskEnd { extent, is_a_table });
            }
        }
        Ok(())
    }
}

/// The plan lists each change to these, which are the very thing that the job is for.
fn is_of_the_boot_chain(path: &str) -> bool {
    let files = [
        haos::GRUB,
        haos::GRUB_CONFIG,
        haos::GRUB_ENV,
        haos::CMDLINE,
        haos::UPDATE_RECORD,
        clover::BOOT_FILE,
    ];
    let path = key(path);
    files.into_iter().chain(Stage2::ALL.map(Stage2::keyed_file)).any(|file| key(file) == path)
        || path.starts_with(&key(clover::FOLDER))
}
