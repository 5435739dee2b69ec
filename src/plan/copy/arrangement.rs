//! Where the partitions of a copy go.

use crate::base::{Bytes, Error, Extent, Result, Sectors};
use crate::format::gpt::{BACKUP_LEN, BIOS_BOOT_TYPE, PRIMARY_ENTRIES, Partition, Table};
use crate::haos::{DATA, GROWN_START, Image};
use crate::plan::work::FIRST_MIB;

/// The smallest whole number of MiB that holds a proper FAT32.
const MIN_ESP: Bytes = Bytes::mib(33);
const MAX_ESP: Bytes = Bytes::mib(2048);

#[derive(Clone)]
pub struct Arrangement {
    pub table: Table,
    /// It is always the first partition.
    pub esp: Extent,
}

pub fn esp_extent(size: Bytes) -> Result<Extent> {
    let problem = match size {
        _ if size < MIN_ESP => format!("of less than {MIN_ESP} is too small for FAT32"),
        _ if size > MAX_ESP => format!("of more than {MAX_ESP} is over the limit"),
        _ => return Ok(Extent::new(FIRST_MIB.end(), size.whole_sectors())),
    };
    Err(Error::limit(format!("an ESP {problem}"))
        .with_help(format!("Give --esp-size from {MIN_ESP} to {MAX_ESP}, or leave it out.")))
}

impl Arrangement {
    /// The ESP, then the other partitions in their old order, each on the next MiB. It is made
    /// for the source's size, or for as much more as it needs.
    pub fn shifted(old: &Table, esp_number: u32, esp: Extent) -> Self {
        let mut partitions = worth_copying(old);
        let mut next = esp.end();
        for partition in partitions.iter_mut().filter(|p| p.number != esp_number) {
            partition.extent.start = next.aligned_to_mib();
            next = partition.extent.end();
        }
        Self::of(old, partitions, esp_number, esp)
    }

    /// As a conversion in place leaves a disk: nothing moves, so it needs no more room.
    /// `None` if the ESP is not the first partition, or has no gap to grow into.
    pub fn unmoved(image: &Image) -> Option<Self> {
        let (old, number) = (image.esp.extent, image.esp.number);
        let is_large_enough = image.volume.geometry.is_proper_fat32();
        let esp = if is_large_enough { old } else { Extent::between(GROWN_START, old.end()) };
        let mut partitions = worth_copying(&image.gpt.table);
        partitions.retain(|p| p.type_guid != BIOS_BOOT_TYPE || p.extent.start > old.start);
        let is_possible = partitions.first().is_some_and(|first| first.number == number)
            && (is_large_enough || old.start >= FIRST_MIB.end())
            && esp.end().bytes() <= MAX_ESP;
        is_possible.then(|| Self::of(&image.gpt.table, partitions, number, esp))
    }

    fn of(old: &Table, mut partitions: Vec<Partition>, esp_number: u32, esp: Extent) -> Self {
        partitions.iter_mut().filter(|p| p.number == esp_number).for_each(|p| p.extent = esp);
        partitions.sort_by_key(|partition| partition.number);
        // Given any later sector, Windows moves the entries up to it when it flashes the image.
        let mut table = Table { first_usable: PRIMARY_ENTRIES.end(), partitions, ..old.clone() };
        if table.disk_len < table.needed_len() {
            table.disk_len = table.needed_len().aligned_to_mib();
        }
        Self { table, esp }
    }

    /// The same on a disk of `len`, if it fits.
    pub fn on(mut self, len: Sectors) -> Option<Self> {
        self.table.disk_len = len;
        (self.table.needed_len() <= len).then_some(self)
    }

    /// Where the data partition starts, if it is the last.
    pub fn start_of_last_data(&self) -> Option<Sectors> {
        let last = *self.table.by_position().last()?;
        (last.name == DATA).then_some(last.extent.start)
    }

    /// How long it can then be on a disk of `len`.
    pub fn room_for_data(&self, len: Sectors) -> Option<Sectors> {
        let start = self.start_of_last_data()? + BACKUP_LEN;
        (start < len).then(|| len - start)
    }

    /// The same with the data partition cut to what it `needs`, if that fits. HAOS grows it again.
    pub fn cut_to(mut self, len: Sectors, needs: Sectors) -> Option<Self> {
        self.room_for_data(len).filter(|room| *room >= needs)?;
        let data = self.table.partitions.iter_mut().find(|partition| partition.name == DATA)?;
        data.extent.len = needs;
        self.on(len)
    }

    pub fn data(&self) -> Option<Extent> {
        self.table.named(DATA).map(|partition| partition.extent)
    }
}

/// By position. A BIOS GRUB's partition behind the data would keep that from growing.
fn worth_copying(old: &Table) -> Vec<Partition> {
    let data_start = old.named(DATA).map(|data| data.extent.start);
    let is_in_the_way = |p: &Partition| {
        p.type_guid == BIOS_BOOT_TYPE && data_start.is_some_and(|at| p.extent.start > at)
    };
    old.by_position().into_iter().filter(|p| !is_in_the_way(p)).cloned().collect()
}
