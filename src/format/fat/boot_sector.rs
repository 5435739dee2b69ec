//! A volume's first sector, and the geometry that it describes.

use std::fmt;

use super::Cluster;
use crate::base::error::{ensure, ensure_within};
use crate::base::memory::MemoryDisk;
use crate::base::storage::Stream;
use crate::base::text::padded_field;
use crate::base::{Error, Extent, Readable, Result, SECTOR, Sector, Sectors};
use crate::format::has_boot_signature;
use crate::format::le::{put, u16_at, u32_at};

/// With fewer clusters, UEFI drivers take a volume for FAT16 whatever it says.
pub const MIN_FAT32_CLUSTERS: u32 = 65_525;
const MAX_CLUSTERS: u64 = 4_500_000;
/// The FAT32 parameters, between the opening jump and the boot code.
const PARAMETERS: std::ops::Range<usize> = 3..90;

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
                let boot = Self(scratch.read_sector(Sectors(0))?);
                // `fat_type` is only a hint.
                if boot.geometry(extent.start)?.is_proper_fat32() {
                    return Ok(boot.with_identity(extent.start, label));
                }
            }
        }
        Err(Error::limit(format!("{} is too small for FAT32", extent.len.bytes())))
    }

    pub fn geometry(&self, start: Sectors) -> Result<Geometry> {
        let word = |at| u64::from(u16_at(&self.0, at));
        let word_or_long =
            |at, long| if word(at) == 0 { u32_at(&self.0, long).into() } else { word(at) };
        let (cluster_len, fats) = (self.0[13], self.0[16]);
        let plausible = has_boot_signature(&self.0)
            && word(11).is_power_of_two()
            && cluster_len.is_power_of_two()
            && word(14) > 0
            && matches!(fats, 1 | 2);
        ensure!(plausible, "it has no FAT boot sector");
        ensure!(word(11) == SECTOR as u64, "its sectors are not {SECTOR} bytes long");

        let volume = Extent::new(start, Sectors(word_or_long(19, 32)));
        let first_fat = Extent::new(start + Sectors(word(14)), Sectors(word_or_long(22, 36)));
        let fixed_root = Extent::new(
            first_fat.start + Sectors(first_fat.len.0 * u64::from(fats)),
            Sectors((word(17) * 32).div_ceil(SECTOR as u64)),
        );
        ensure!(fixed_root.end() < volume.end(), "its boot sector leaves no room for files");
        let clusters = (volume.end() - fixed_root.end()).0 / u64::from(cluster_len);
        ensure_within!(
            clusters <= MAX_CLUSTERS,
            "it has more clusters than the limit of {MAX_CLUSTERS}"
        );
        // Like Linux, believe the header's shape and not the number of clusters.
        let kind = match clusters {
            _ if self.has_fat32_shape() => FatKind::Fat32,
            ..4085 => FatKind::Fat12,
            _ => FatKind::Fat16,
        };
        let cluster_len = Sectors(cluster_len.into());
        let clusters = clusters as u32;
        let geometry =
            Geometry { kind, volume, first_fat, fats, fixed_root, cluster_len, clusters };
        let consistent = geometry.needed_fat_len() <= first_fat.len
            && (kind == FatKind::Fat32) == (fixed_root.len == Sectors(0))
            && (kind == FatKind::Fat32 || clusters < MIN_FAT32_CLUSTERS);
        ensure!(consistent, "its boot sector contradicts itself");
        Ok(geometry)
    }

    fn has_fat32_shape(&self) -> bool {
        u16_at(&self.0, 22) == 0
    }

    /// The fields that FAT32 keeps 28 bytes further on than FAT16.
    fn extended(&self) -> &[u8] {
        &self.0[if self.has_fat32_shape() { 64 } else { 36 }..]
    }

    /// Whether Linux had the volume mounted when it was last used.
    pub fn is_dirty(&self) -> bool {
        self.extended()[1] & 1 != 0
    }

    pub fn serial(&self) -> u32 {
        u32_at(self.extended(), 3)
    }

    pub fn label(&self) -> String {
        padded_field(&self.extended()[7..18])
    }

    /// The volume's position on its disk, as the volume records it.
    pub fn hidden_sectors(&self) -> Sectors {
        Sectors(u32_at(&self.0, 28).into())
    }

    pub fn root_cluster(&self) -> Cluster {
        Cluster(u32_at(&self.0, 44))
    }

    /// Where FAT32's free-space summary lies, from the start of the volume.
    pub fn info_offset(&self) -> Option<Sectors> {
        self.reserved_sector(48)
    }

    /// Where FAT32's copy of this sector lies, from the start of the volume.
    pub fn backup_offset(&self) -> Option<Sectors> {
        self.reserved_sector(50)
    }

    fn reserved_sector(&self, field: usize) -> Option<Sectors> {
        let offset = u16_at(&self.0, field);
        let valid = self.has_fat32_shape() && (1..u16_at(&self.0, 14)).contains(&offset);
        valid.then_some(Sectors(offset.into()))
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
        put(&mut self.0, 28, (start.0 as u32).to_le_bytes());
        self.0[66] = 0x29;
        put(&mut self.0, 71, format!("{label:11.11}FAT32   "));
        self
    }

    pub fn with_root(mut self, root: Cluster) -> Self {
        put(&mut self.0, 44, root.0.to_le_bytes());
        self
    }

    /// Says that `count` mirrored tables of `len` follow `reserved` sectors.
    pub(super) fn with_fats(mut self, reserved: Sectors, count: u8, len: Sectors) -> Self {
        put(&mut self.0, 14, (reserved.0 as u16).to_le_bytes());
        self.0[16] = count;
        put(&mut self.0, 36, (len.0 as u32).to_le_bytes());
        put(&mut self.0, 40, [0, 0]);
        self
    }
}

/// FAT32's free-space summary. `None` stands for "unknown".
pub fn info_sector(free_clusters: Option<u32>) -> Sector {
    let mut sector = [0; SECTOR];
    put(&mut sector, 0, b"RRaA");
    put(&mut sector, 484, b"rrAa");
    put(&mut sector, 488, free_clusters.unwrap_or(u32::MAX).to_le_bytes());
    put(&mut sector, 492, Cluster::FIRST.0.to_le_bytes());
    put(&mut sector, 510, [0x55, 0xAA]);
    sector
}

impl Geometry {
    pub fn is_proper_fat32(&self) -> bool {
        self.kind == FatKind::Fat32 && self.clusters >= MIN_FAT32_CLUSTERS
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
