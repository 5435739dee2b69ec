//! A volume's first sector, and the geometry that it describes.

use std::fmt;

use super::Cluster;
use crate::base::error::{ensure, ensure_within};
use crate::base::memory::MemoryDisk;
use crate::base::storage::Stream;
use crate::base::text::padded_field;
use crate::base::{Bytes, Error, Extent, Readable, Result, SECTOR, Sector, Sectors};
use crate::format::has_boot_signature;
use crate::format::le::{Field, put};

/// With fewer clusters, UEFI drivers take a volume for FAT16 whatever it says.
pub const MIN_FAT32_CLUSTERS: u32 = 65_525;
const MAX_CLUSTERS: u32 = 4_500_000;
/// Where FAT32 keeps a copy of its boot sector.
pub const USUAL_SPARE: Sectors = Sectors(6);
const USUAL_INFO: Sectors = Sectors(1);
const INFO_MARKS: [(usize, [u8; 4]); 2] = [(0, *b"RRaA"), (484, *b"rrAa")];
/// The FAT32 parameters, between the opening jump and the boot code.
const PARAMETERS: std::ops::Range<usize> = 3..90;

const SECTOR_BYTES: Field = Field(11, 2);
const CLUSTER_SECTORS: Field = Field(13, 1);
const RESERVED_SECTORS: Field = Field(14, 2);
const USUAL_RESERVED: u64 = 32;
const FAT_COUNT: Field = Field(16, 1);
const ROOT_SLOTS: Field = Field(17, 2);
const SHORT_LEN: Field = Field(19, 2);
const MEDIA: Field = Field(21, 1);
const FIXED_DISK: u64 = 0xF8;
const SHORT_FAT_LEN: Field = Field(22, 2);
const HIDDEN_SECTORS: Field = Field(28, 4);
const LONG_LEN: Field = Field(32, 4);
// From here on, as FAT32 has them.
const LONG_FAT_LEN: Field = Field(36, 4);
const MIRRORING: Field = Field(40, 2);
const VERSION: Field = Field(42, 2);
const ROOT_CLUSTER: Field = Field(44, 4);
const INFO_SECTOR: Field = Field(48, 2);
const BACKUP_SECTOR: Field = Field(50, 2);
const STATE: Field = Field(65, 1);
const IDENTITY_MARK: Field = Field(66, 1);
const SERIAL: Field = Field(67, 4);
const LABEL: Field = Field(71, 11);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FatKind {
    Fat12,
    Fat16,
    Fat32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BootSector(pub Sector);

/// Where a volume's parts lie, in sectors from the start of the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    pub kind: FatKind,
    pub volume: Extent,
    pub first_fat: Extent,
    pub fats: u8,
    /// FAT12's and FAT16's root directory; empty on FAT32.
    pub fixed_root: Extent,
    pub cluster_len: Sectors,
    pub clusters: u32,
}

impl BootSector {
    /// The boot sector of a new FAT32 volume that fills `extent`.
    pub fn format(extent: Extent, label: &str, serial: u32) -> Result<Self> {
        // Larger clusters mean fewer BIOS calls at boot, and smaller tables.
        for cluster_bytes in [4096, 2048, 1024, 512] {
            let scratch = MemoryDisk::blank(extent.len.bytes());
            let options = fatfs::FormatVolumeOptions::new()
                .fat_type(fatfs::FatType::Fat32)
                .bytes_per_cluster(cluster_bytes)
                .heads(255)
                .sectors_per_track(63)
                .volume_id(serial);
            if fatfs::format_volume(Stream::new(&scratch), options).is_ok() {
                let mut boot = Self(scratch.read_sector(Sectors(0))?);
                // `mlabel` writes 4 KiB from the spare boot sector on, which with the crate's 8 ends in the FAT.
                boot.set(RESERVED_SECTORS, USUAL_RESERVED);
                // `fat_type` is only a hint.
                if boot.geometry(extent.start)?.is_proper_fat32() {
                    return Ok(boot.with_identity(extent.start, label));
                }
            }
        }
        Err(Error::limit(format!("{} is too small for FAT32", extent.len.bytes())))
    }

    /// Whether it starts a FAT volume, be it one that we can read or not.
    pub fn is_fat(&self) -> bool {
        has_boot_signature(&self.0)
            && self.get(SECTOR_BYTES).is_power_of_two()
            && self.get(CLUSTER_SECTORS).is_power_of_two()
            && self.get(RESERVED_SECTORS) > 0
            && matches!(self.get(FAT_COUNT), 1 | 2)
    }

    pub fn geometry(&self, start: Sectors) -> Result<Geometry> {
        ensure!(self.is_fat(), "it has no FAT boot sector");
        ensure!(self.get(SECTOR_BYTES) == SECTOR as u64, "its sectors are not {SECTOR} bytes long");

        let (cluster_len, fats) = (self.get(CLUSTER_SECTORS), self.get(FAT_COUNT) as u8);
        let volume = Extent::new(start, Sectors(self.either(SHORT_LEN, LONG_LEN)));
        let first_fat = Extent::new(
            start + Sectors(self.get(RESERVED_SECTORS)),
            Sectors(self.either(SHORT_FAT_LEN, LONG_FAT_LEN)),
        );
        let fixed_root = Extent::new(
            first_fat.start + Sectors(first_fat.len.0 * u64::from(fats)),
            Sectors((self.get(ROOT_SLOTS) * 32).div_ceil(SECTOR as u64)),
        );
        ensure!(fixed_root.end() < volume.end(), "its boot sector leaves no room for files");
        let clusters = (volume.end() - fixed_root.end()).0 / cluster_len;
        // Like Linux, believe the header's shape and not the number of clusters.
        let kind = match clusters {
            _ if self.has_fat32_shape() => FatKind::Fat32,
            ..4085 => FatKind::Fat12,
            _ => FatKind::Fat16,
        };
        let cluster_len = Sectors(cluster_len);
        let clusters = clusters as u32;
        let geometry =
            Geometry { kind, volume, first_fat, fats, fixed_root, cluster_len, clusters };
        let consistent = geometry.needed_fat_len() <= first_fat.len
            && (kind == FatKind::Fat32) == (fixed_root.len == Sectors(0))
            && (kind == FatKind::Fat32 || clusters < MIN_FAT32_CLUSTERS);
        ensure!(consistent, "its boot sector contradicts itself");
        ensure_within!(
            clusters <= MAX_CLUSTERS,
            "it has more clusters than the limit of {MAX_CLUSTERS}"
        );
        Ok(geometry)
    }

    fn get(&self, field: Field) -> u64 {
        field.of(&self.0)
    }

    fn set(&mut self, field: Field, value: u64) {
        field.set(&mut self.0, value);
    }

    /// A value that moved to a wider field when it outgrew the first.
    fn either(&self, short: Field, long: Field) -> u64 {
        if self.get(short) == 0 { self.get(long) } else { self.get(short) }
    }

    fn has_fat32_shape(&self) -> bool {
        self.get(SHORT_FAT_LEN) == 0
    }

    /// Where this volume has a field that FAT32 keeps 28 bytes further on than FAT16.
    fn moved(&self, Field(at, len): Field) -> Field {
        Field(if self.has_fat32_shape() { at } else { at - 28 }, len)
    }

    /// Whether Linux had the volume mounted when it was last used.
    pub fn is_dirty(&self) -> bool {
        self.get(self.moved(STATE)) & 1 != 0
    }

    pub fn serial(&self) -> u32 {
        self.get(self.moved(SERIAL)) as u32
    }

    pub fn label(&self) -> String {
        let Field(at, len) = self.moved(LABEL);
        padded_field(&self.0[at..][..len])
    }

    /// The volume's position on its disk, as the volume records it.
    pub fn hidden_sectors(&self) -> Sectors {
        Sectors(self.get(HIDDEN_SECTORS))
    }

    pub fn root_cluster(&self) -> Cluster {
        Cluster(self.get(ROOT_CLUSTER) as u32)
    }

    /// Where the root folder starts, from the start of the volume.
    pub fn root_offset(&self) -> Bytes {
        let tables = self.get(FAT_COUNT) * self.either(SHORT_FAT_LEN, LONG_FAT_LEN);
        let skipped =
            if self.has_fat32_shape() { self.get(ROOT_CLUSTER).saturating_sub(2) } else { 0 };
        let sectors = self.get(RESERVED_SECTORS) + tables + skipped * self.get(CLUSTER_SECTORS);
        Bytes(sectors * self.get(SECTOR_BYTES))
    }

    /// Where FAT32's free-space summary lies, from the start of the volume.
    pub fn info_offset(&self) -> Option<Sectors> {
        self.reserved_sector(INFO_SECTOR)
    }

    /// Where `blkid` looks for it, be that a sensible place or not.
    pub(super) fn claimed_info_offset(&self) -> Option<Sectors> {
        Some(Sectors(self.get(INFO_SECTOR))).filter(|at| self.has_fat32_shape() && at.0 > 0)
    }

    /// Where FAT32's copy of this sector lies, from the start of the volume.
    pub fn backup_offset(&self) -> Option<Sectors> {
        self.reserved_sector(BACKUP_SECTOR)
    }

    fn reserved_sector(&self, field: Field) -> Option<Sectors> {
        let offset = self.get(field);
        let valid = self.has_fat32_shape() && (1..self.get(RESERVED_SECTORS)).contains(&offset);
        valid.then_some(Sectors(offset))
    }

    /// The sector with its FAT32 parameters blanked, as boot code is shipped.
    pub fn code(&self) -> Sector {
        let mut code = self.0;
        code[PARAMETERS].fill(0);
        code
    }

    pub fn with_code(self, mut code: Sector) -> Self {
        code[PARAMETERS].copy_from_slice(&self.0[PARAMETERS]);
        Self(code)
    }

    /// Sets a FAT32 volume's position and label.
    pub fn with_identity(mut self, start: Sectors, label: &str) -> Self {
        self.set(HIDDEN_SECTORS, start.0);
        self.set(IDENTITY_MARK, 0x29);
        put(&mut self.0, LABEL.0, format!("{label:11.11}FAT32   "));
        self
    }

    /// Whether a FAT32 field that reading the files can do without makes no sense.
    pub(super) fn has_a_senseless_field(&self) -> bool {
        self.has_fat32_shape()
            && (self.get(VERSION) != 0
                || self.info_offset().is_none()
                || self.info_offset() == self.backup_offset()
                || (self.get(BACKUP_SECTOR) != 0 && self.backup_offset().is_none()))
    }

    /// Linux mounts no other.
    pub(super) fn has_a_known_medium(&self) -> bool {
        matches!(self.get(MEDIA), 0xF0 | FIXED_DISK..)
    }

    /// Marks a FAT32 volume as unmounted cleanly, and gives such fields their usual values.
    pub fn clean(mut self) -> Self {
        self.set(STATE, self.get(STATE) & !1);
        if !self.has_a_known_medium() {
            self.set(MEDIA, FIXED_DISK);
        }
        if self.has_a_senseless_field() {
            self.set(VERSION, 0);
            self.set(INFO_SECTOR, USUAL_INFO.0);
            self.set(BACKUP_SECTOR, USUAL_SPARE.0);
        }
        self
    }

    pub fn with_root(mut self, root: Cluster) -> Self {
        self.set(ROOT_CLUSTER, root.0.into());
        self
    }

    /// Says that `count` mirrored tables of `len` follow `reserved` sectors.
    pub(super) fn with_fats(mut self, reserved: Sectors, count: u8, len: Sectors) -> Self {
        self.set(RESERVED_SECTORS, reserved.0);
        self.set(FAT_COUNT, count.into());
        self.set(LONG_FAT_LEN, len.0);
        self.set(MIRRORING, 0);
        self
    }
}

/// All in front of the clusters of an empty volume that is too small for FAT32.
pub fn small_volume(len: Sectors, serial: u32) -> Result<Vec<u8>> {
    let scratch = MemoryDisk::blank(len.bytes());
    let options = fatfs::FormatVolumeOptions::new().volume_id(serial);
    fatfs::format_volume(Stream::new(&scratch), options)
        .map_err(|_| Error::limit(format!("{} is too small for a file system", len.bytes())))?;
    let geometry = BootSector(scratch.read_sector(Sectors(0))?).geometry(Sectors(0))?;
    scratch.read_extent(Extent::new(Sectors(0), geometry.data_start()))
}

/// FAT32's free-space summary. `None` stands for "unknown".
pub fn info_sector(free_clusters: Option<u32>) -> Sector {
    const FREE_CLUSTERS: Field = Field(488, 4);
    const NEXT_FREE: Field = Field(492, 4);
    let mut sector = [0; SECTOR];
    INFO_MARKS.into_iter().for_each(|(at, mark)| put(&mut sector, at, mark));
    put(&mut sector, SECTOR - 2, [0x55, 0xAA]);
    FREE_CLUSTERS.set(&mut sector, free_clusters.unwrap_or(u32::MAX));
    NEXT_FREE.set(&mut sector, Cluster::FIRST.0);
    sector
}

/// `blkid` takes a volume for no FAT unless each mark is right or was never set.
pub(super) fn is_an_info_sector(sector: &Sector) -> bool {
    INFO_MARKS
        .into_iter()
        .all(|(at, mark)| [mark, [0; 4]].iter().any(|own| sector[at..].starts_with(own)))
}

impl Geometry {
    pub fn is_proper_fat32(&self) -> bool {
        self.kind == FatKind::Fat32 && self.clusters >= MIN_FAT32_CLUSTERS
    }

    pub fn room_in(&self, clusters: u32) -> Bytes {
        Bytes(self.cluster_len.bytes().0 * u64::from(clusters))
    }

    pub fn data_start(&self) -> Sectors {
        self.fixed_root.end()
    }

    /// How many entries of a table mean something.
    pub(super) fn fat_entries(&self) -> usize {
        self.clusters as usize + Cluster::FIRST.index()
    }

    pub(super) fn needed_fat_len(&self) -> Sectors {
        Sectors((self.fat_entries() as u64 * self.kind.bits()).div_ceil(8 * SECTOR as u64))
    }

    pub(super) fn extent_of(&self, cluster: Cluster) -> Extent {
        let offset = u64::from(cluster.0 - Cluster::FIRST.0) * self.cluster_len.0;
        Extent::new(self.data_start() + Sectors(offset), self.cluster_len)
    }

    /// The clusters that share a sector with `extent`.
    pub(super) fn clusters_in(&self, extent: Extent) -> impl Iterator<Item = Cluster> + use<> {
        let offset = |at: Sectors| at.0.saturating_sub(self.data_start().0);
        let first = offset(extent.start) / self.cluster_len.0;
        let end = offset(extent.end()).div_ceil(self.cluster_len.0).min(self.clusters.into());
        (first..end).map(|index| Cluster(index as u32 + Cluster::FIRST.0))
    }

    /// The sectors of a chain, with neighbours merged.
    pub(super) fn extents_of(&self, chain: &[Cluster]) -> Vec<Extent> {
        let runs = chain.chunk_by(|a, b| a.0 + 1 == b.0);
        runs.map(|run| {
            Extent::new(
                self.extent_of(run[0]).start,
                Sectors(run.len() as u64 * self.cluster_len.0),
            )
        })
        .collect()
    }
}

impl FatKind {
    pub(super) fn bits(self) -> u64 {
        match self {
            Self::Fat12 => 12,
            Self::Fat16 => 16,
            Self::Fat32 => 32,
        }
    }
}

impl fmt::Display for FatKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "FAT{}", self.bits())
    }
}
