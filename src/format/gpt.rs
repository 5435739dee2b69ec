//! The GUID partition table. The `gpt` crate codes the bytes, on small buffers only:
//! its whole-disk calls renumber partitions and panic on odd headers.

use std::io::Cursor;

use gpt::disk::LogicalBlockSize::Lb512;
use gpt::header::Header;
use uuid::Uuid;

use super::le::{put, u32_at};
use super::mbr::Mbr;
use crate::base::error::{ensure, ensure_within};
use crate::base::storage::is_zero;
use crate::base::{Error, Extent, Readable, Result, SECTOR, Sectors, finding};

pub const ESP_TYPE: Uuid = gpt::partition_types::EFI.guid;
pub const LINUX_TYPE: Uuid = gpt::partition_types::LINUX_FS.guid;
pub const BASIC_DATA_TYPE: Uuid = gpt::partition_types::BASIC.guid;
pub const BIOS_BOOT_TYPE: Uuid = gpt::partition_types::BIOS.guid;

pub const PRIMARY_HEADER: Sectors = Sectors(1);
pub const PRIMARY_ENTRIES: Extent = Extent::new(Sectors(2), Sectors(32));
/// The backup's entries and header.
pub const BACKUP_LEN: Sectors = Sectors(33);

const ENTRY_BYTES: u32 = 128;
const MAX_PARTITIONS: u32 = 128;
const MAX_SLOTS: u32 = 1024;
const MAX_SLOTS_IN_LINUX: u32 = 32_768;
/// An entry starts with its type and its GUID.
pub(super) const IDENTITY_BYTES: usize = 32;
const HEADER_BYTES: usize = 92;
const HEADER_LEN_AT: usize = 12;
const CHECKSUM_AT: usize = 16;
const OWN_PLACE_AT: usize = 24;
pub(super) const OTHERS_PLACE_AT: usize = 32;
const ENTRIES_PLACE_AT: usize = 72;
const ENTRIES_CHECKSUM_AT: usize = 88;
pub(super) const SIGNATURE: &[u8] = b"EFI PART";
/// Keeps every byte offset far from overflow.
const MAX_LBA: u64 = 1 << 48;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Partition {
    pub number: u32,
    pub type_guid: Uuid,
    pub guid: Uuid,
    pub extent: Extent,
    pub attributes: u64,
    pub name: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Table {
    pub disk_guid: Uuid,
    pub first_usable: Sectors,
    /// The size of the disk that the table was made for. The backup ends there.
    pub disk_len: Sectors,
    /// In order of number.
    pub partitions: Vec<Partition>,
}

/// One of a disk's two copies of the table.
#[derive(Clone, Debug)]
pub struct TableCopy {
    pub table: Table,
    pub entries: Extent,
    pub entries_checksum: u32,
    pub last_usable: Sectors,
}

/// Whether the primary's header is whole, and describes entries that we do not read.
pub fn has_a_strange_shape(disk: &dyn Readable) -> Result<bool> {
    let header = finding(read_header(disk, PRIMARY_HEADER))?;
    Ok(header.is_ok_and(|header| header.part_size != ENTRY_BYTES || header.num_parts > MAX_SLOTS))
}

/// Reads the copy whose header is at `at`. Which copy counts is for `partitioning` to say.
pub fn read_copy(disk: &dyn Readable, at: Sectors) -> Result<TableCopy> {
    let mut header = read_header(disk, at)?;
    ensure!(header.part_size == ENTRY_BYTES, "its entries are not {ENTRY_BYTES} bytes long");
    let too_many = format!("it has {} entries, over the limit of {MAX_SLOTS}", header.num_parts);
    ensure!(header.num_parts <= MAX_SLOTS_IN_LINUX, "{too_many}");
    ensure_within!(header.num_parts <= MAX_SLOTS, "{too_many}");
    ensure!(header.num_parts > 0, "it has no entries");
    let positions = [header.backup_lba, header.last_usable, header.part_start];
    let sane = header.current_lba == at.0
        && header.first_usable <= header.last_usable
        && positions.iter().all(|lba| *lba < MAX_LBA);
    ensure!(sane, "its header holds impossible positions");

    let len = Sectors(u64::from(header.num_parts * ENTRY_BYTES).div_ceil(SECTOR as u64));
    let entries = Extent::new(Sectors(std::mem::take(&mut header.part_start)), len);
    let mut array = Cursor::new(disk.read_extent(entries)?);
    let slots = gpt::partition::file_read_partitions(&mut array, &header, Lb512)
        .map_err(|_| Error::damage("its entries fail their checksum"))?;
    let partitions = slots.into_iter().filter(|(_, slot)| slot.is_used()).map(|(number, slot)| {
        let end = slot.last_lba.min(MAX_LBA) + 1;
        Partition {
            number,
            type_guid: slot.part_type_guid.guid,
            guid: slot.part_guid,
            extent: Extent::between(Sectors(slot.first_lba.min(MAX_LBA)), Sectors(end)),
            attributes: slot.flags,
            name: slot.name,
        }
    });
    let table = Table {
        disk_guid: header.disk_guid,
        first_usable: Sectors(header.first_usable),
        disk_len: Sectors(header.backup_lba.max(at.0) + 1),
        partitions: partitions.collect(),
    };
    let last_usable = Sectors(header.last_usable);
    Ok(TableCopy { table, entries, entries_checksum: header.crc32_parts, last_usable })
}

pub(super) fn read_header(disk: &dyn Readable, at: Sectors) -> Result<Header> {
    let mut sector = disk.read_sector(at)?;
    ensure!(is_header(&sector), "its header is missing");
    let (len, stored) = (u32_at(&sector, HEADER_LEN_AT) as usize, u32_at(&sector, CHECKSUM_AT));
    put(&mut sector, CHECKSUM_AT, [0; 4]);
    let is_whole =
        (HEADER_BYTES..=SECTOR).contains(&len) && crc32fast::hash(&sector[..len]) == stored;
    ensure!(is_whole, "its header fails its checksum");
    // The crate knows only headers of the usual length.
    seal_header(&mut sector);
    let mut buffer = Cursor::new([[0; SECTOR], sector].concat());
    gpt::header::read_header_from_arbitrary_device(&mut buffer, Lb512).map_err(Error::damage)
}

pub fn is_header(sector: &[u8]) -> bool {
    sector.starts_with(SIGNATURE)
}

impl Table {
    pub fn numbered(&self, number: u32) -> Option<&Partition> {
        self.partitions.iter().find(|partition| partition.number == number)
    }

    pub fn named(&self, name: &str) -> Option<&Partition> {
        self.partitions.iter().find(|partition| partition.name == name)
    }

    pub fn by_position(&self) -> Vec<&Partition> {
        let mut sorted: Vec<_> = self.partitions.iter().collect();
        sorted.sort_by_key(|partition| partition.extent.start);
        sorted
    }

    /// With `partition` in place of the one with its number, if that makes a valid table for a
    /// disk of `len`.
    pub fn with(&self, partition: Partition, len: Sectors) -> Option<Self> {
        let mut table = self.clone();
        table.first_usable = table.first_usable.min(partition.extent.start);
        table.partitions.retain(|other| other.number != partition.number);
        table.partitions.push(partition);
        table.partitions.sort_by_key(|partition| partition.number);
        if table.needed_len() > table.disk_len {
            table.disk_len = len;
        }
        (table.check().is_ok() && table.needed_len() <= len).then_some(table)
    }

    /// The first of `wanted` that no partition has.
    pub fn free_number(&self, wanted: impl IntoIterator<Item = u32>) -> u32 {
        wanted.into_iter().find(|number| self.numbered(*number).is_none()).unwrap_or_default()
    }

    /// The smallest disk that holds the partitions and the backup.
    pub fn needed_len(&self) -> Sectors {
        let end = self.partitions.iter().map(|partition| partition.extent.end()).max();
        end.unwrap_or(self.first_usable) + BACKUP_LEN
    }

    pub fn backup_header(&self) -> Sectors {
        self.disk_len - Sectors(1)
    }

    /// Where the backup's entries and header lie.
    pub fn backup(&self) -> Extent {
        Extent::between(self.disk_len.max(BACKUP_LEN) - BACKUP_LEN, self.disk_len)
    }

    /// What a hybrid MBR lists that is none of these partitions.
    pub fn strangers_in(&self, mbr: &Mbr) -> Vec<Extent> {
        let listed = mbr.partitions().map(|entry| entry.extent);
        listed.filter(|extent| self.partitions.iter().all(|p| p.extent != *extent)).collect()
    }

    /// Whether `sector` lists only these partitions, as a former entry array does.
    pub fn is_listed_in(&self, sector: &[u8]) -> bool {
        sector.chunks(ENTRY_BYTES as usize).filter(|slot| !is_zero(slot)).all(|slot| {
            let identity =
                |p: &Partition| [p.type_guid.to_bytes_le(), p.guid.to_bytes_le()].concat();
            self.partitions.iter().any(|partition| slot.starts_with(&identity(partition)))
        })
    }

    /// Fails if a partition is empty, overlaps another or leaves the usable area.
    pub fn check(&self) -> Result<()> {
        let first = self.first_usable.max(PRIMARY_ENTRIES.end());
        let sorted = self.by_position();
        for &&Partition { number, extent, .. } in &sorted {
            ensure_within!(
                number <= MAX_PARTITIONS,
                "partition number {number} is over the limit of {MAX_PARTITIONS}"
            );
            ensure!(extent.len > Sectors(0), "partition {number} ends before it starts");
            ensure!(
                extent.start >= first && extent.end() + BACKUP_LEN <= self.disk_len,
                "partition {number} is out of range: it lies outside the disk's usable sectors"
            );
        }
        for pair in sorted.windows(2) {
            let (a, b) = (pair[0], pair[1]);
            ensure!(
                !a.extent.overlaps(b.extent),
                "partitions {} and {} overlap",
                a.number,
                b.number
            );
        }
        Ok(())
    }

    /// The entry array, which both copies share.
    pub fn encode_entries(&self) -> Result<Vec<u8>> {
        self.check()?;
        let mut array = Cursor::new(vec![0; PRIMARY_ENTRIES.len.bytes().len()]);
        for partition in &self.partitions {
            let slot = gpt::partition::Partition {
                part_type_guid: partition.type_guid.into(),
                part_guid: partition.guid,
                first_lba: partition.extent.start.0,
                last_lba: partition.extent.end().0 - 1,
                flags: partition.attributes,
                name: partition.name.clone(),
            };
            slot.write_to_device(
                &mut array,
                u64::from(partition.number - 1),
                0,
                Lb512,
                ENTRY_BYTES,
            )
            .map_err(Error::damage)?;
        }
        Ok(array.into_inner())
    }

    /// The primary header, for entries that lie at `entries`.
    pub fn encode_primary_header(&self, entries: Sectors) -> Result<Vec<u8>> {
        self.encode_header(PRIMARY_HEADER, self.backup_header(), entries)
    }

    /// The last [`BACKUP_LEN`] sectors of the disk, and where they start.
    pub fn encode_backup(&self) -> Result<(Sectors, Vec<u8>)> {
        let entries = self.encode_entries()?;
        let start = self.backup().start;
        let header = self.encode_header(self.backup_header(), PRIMARY_HEADER, start)?;
        Ok((start, [entries, header].concat()))
    }

    fn encode_header(&self, at: Sectors, other: Sectors, entries: Sectors) -> Result<Vec<u8>> {
        let array = self.encode_entries()?;
        // Not `HeaderBuilder`: it draws a random GUID, and panics where there is no /dev/urandom.
        let mut header = Header {
            signature: "EFI PART".into(),
            revision: (1, 0),
            header_size_le: HEADER_BYTES as u32,
            crc32: 0,
            reserved: 0,
            current_lba: PRIMARY_HEADER.0,
            backup_lba: self.backup_header().0,
            first_usable: self.first_usable.max(PRIMARY_ENTRIES.end()).0,
            last_usable: (self.disk_len - BACKUP_LEN).0 - 1,
            disk_guid: self.disk_guid,
            part_start: PRIMARY_ENTRIES.start.0,
            num_parts: MAX_PARTITIONS,
            part_size: ENTRY_BYTES,
            crc32_parts: 0,
        };
        // The crate seeks to the true positions, so it gets a stand-in disk, and
        // the positions are set afterwards.
        let mut buffer = Cursor::new([vec![0; 2 * SECTOR], array].concat());
        header.write_primary(&mut buffer, Lb512).map_err(Error::damage)?;
        let mut sector = buffer.into_inner()[SECTOR..2 * SECTOR].to_vec();
        for (offset, lba) in
            [(OWN_PLACE_AT, at), (OTHERS_PLACE_AT, other), (ENTRIES_PLACE_AT, entries)]
        {
            put(&mut sector, offset, lba.0.to_le_bytes());
        }
        seal_header(&mut sector);
        Ok(sector)
    }
}

/// A primary header for an array of entries that has lost both of its own.
pub(super) fn header_for(entries: &[u8], disk_len: Sectors) -> Result<Vec<u8>> {
    let mut header =
        Table { disk_len, ..Table::default() }.encode_primary_header(PRIMARY_ENTRIES.start)?;
    put(&mut header, ENTRIES_CHECKSUM_AT, crc32fast::hash(entries).to_le_bytes());
    seal_header(&mut header);
    Ok(header)
}

/// Recomputes a header's own checksum.
pub fn seal_header(header: &mut [u8]) {
    put(header, CHECKSUM_AT, [0; 4]);
    let checksum = crc32fast::hash(&header[..HEADER_BYTES]);
    put(header, CHECKSUM_AT, checksum.to_le_bytes());
}
