//! Reads a whole volume into memory, checking every chain on the way.

use std::collections::{BTreeMap, BTreeSet};

use super::boot_sector::is_an_info_sector;
use super::directory::{self, DOT, DOT_DOT, DirEntry, SIZE_FIELD, SLOT};
use super::{BAD, BootSector, Cluster, END_OF_CHAIN, FREE, FatKind, Geometry, Run};
use crate::base::error::{ensure, ensure_within};
use crate::base::tree::{Tree, join, key};
use crate::base::{Bytes, Error, Extent, Readable, Result, SECTOR, Sectors};
use crate::format::le::{put, u16_at, u32_at};

/// FAT's own limit of 65,536 slots.
const MAX_LISTING: Bytes = Bytes::mib(2);
/// As much as the largest volume that we make can hold.
pub const MAX_CONTENT: Bytes = Bytes::mib(2048);
const MAX_ALL_LISTINGS: Bytes = Bytes::mib(128);

/// What was wrong with a volume that could be read all the same.
#[derive(Clone, Debug)]
pub struct Damage {
    /// What a plain reading runs into.
    pub problem: String,
    /// Puts the copies in force by which it was read. They are not themselves written.
    pub patches: Vec<Run>,
    /// The paths of which a part, or all, is lost.
    pub cut: Vec<String>,
}

#[derive(Clone)]
pub struct Volume {
    pub boot: BootSector,
    pub geometry: Geometry,
    /// The label in the root directory, which outranks the boot sector's.
    pub root_label: Option<String>,
    pub tree: Tree,
    /// What `fsck.fat` would tidy, although every file could be read.
    pub untidy: Option<&'static str>,
    /// Why Linux does not recognise it, and so sees no label. It is untidy too.
    pub unrecognisable: Option<&'static str>,
    /// Only of a volume that was salvaged.
    pub damage: Option<Damage>,
    /// The paths that Linux finds, and firmware and GRUB do not.
    pub past_end_mark: Vec<String>,
    /// The first allocation table, as far as it means something.
    pub fat: Vec<u8>,
    /// What the table says is in use, and no folder lists.
    pub unlisted: Vec<Extent>,
    pub(super) has_broken_chains: bool,
    pub(super) links: Vec<u32>,
    pub(super) stored: BTreeMap<String, Stored>,
}

/// How and where an entry of the tree is stored.
#[derive(Clone)]
pub(super) struct Stored {
    pub record: DirEntry,
    pub extents: Vec<Extent>,
    slot_at: Bytes,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Strictness {
    Strict,
    /// A broken chain ends where it breaks, and a senseless entry is passed over.
    Lenient,
}

pub fn read(disk: &dyn Readable, partition: Extent) -> Result<Volume> {
    walk(disk, partition, Strictness::Strict)
}

pub(super) fn walk(
    disk: &dyn Readable,
    partition: Extent,
    strictness: Strictness,
) -> Result<Volume> {
    let boot = BootSector(disk.read_sector(partition.start)?);
    let geometry = boot.geometry(partition.start)?;
    ensure!(geometry.volume.len <= partition.len, "it is larger than its partition");
    let fat = disk.read_extent(Extent::new(geometry.first_fat.start, geometry.needed_fat_len()))?;
    let links = decode_links(&fat, &geometry);
    let mut walk = Walk {
        disk,
        strictness,
        claimed: vec![false; links.len()],
        volume: Volume {
            boot,
            geometry,
            root_label: None,
            tree: Tree::with_room_for(MAX_CONTENT),
            untidy: None,
            unrecognisable: None,
            damage: None,
            unlisted: Vec::new(),
            has_broken_chains: false,
            past_end_mark: Vec::new(),
            fat,
            links,
            stored: BTreeMap::new(),
        },
    };
    walk.folders()?;
    walk.account_for_the_rest();
    walk.volume.unrecognisable = walk.obstacle_for_linux()?;
    walk.volume.untidy = walk.volume.unrecognisable.or(walk.untidiness()?).or(walk.volume.untidy);
    Ok(walk.volume)
}

fn decode_links(fat: &[u8], geometry: &Geometry) -> Vec<u32> {
    let widened = |link: u16, bad: u16| match link.checked_sub(bad) {
        Some(beyond) => BAD + u32::from(beyond),
        None => link.into(),
    };
    let link = |index: usize| match geometry.kind {
        FatKind::Fat12 => widened(u16_at(fat, index * 3 / 2) >> (index % 2 * 4) & 0xFFF, 0xFF7),
        FatKind::Fat16 => widened(u16_at(fat, index * 2), 0xFFF7),
        FatKind::Fat32 => u32_at(fat, index * 4) & 0x0FFF_FFFF,
    };
    (0..geometry.fat_entries()).map(link).collect()
}

struct Walk<'a> {
    disk: &'a dyn Readable,
    strictness: Strictness,
    claimed: Vec<bool>,
    volume: Volume,
}

impl Walk<'_> {
    fn folders(&mut self) -> Result<()> {
        let geometry = self.volume.geometry;
        let root = match geometry.kind {
            FatKind::Fat32 => self.claim(self.volume.boot.root_cluster(), "")?,
            _ => vec![geometry.fixed_root],
        };
        let mut pending = vec![(String::new(), root)];
        let mut listed = Bytes(0);
        while let Some((folder, extents)) = pending.pop() {
            let len = total(&extents);
            listed += len;
            ensure_within!(
                len <= MAX_LISTING && listed <= MAX_ALL_LISTINGS,
                "the listing of /{folder} is over the size limit"
            );
            let listing = self.read(&extents, len)?;
            if folder.is_empty() {
                self.volume.root_label = directory::label_in(&listing);
            }
            let visible = directory::slots_before_end_mark(&listing);
            let mut short_names = BTreeSet::new();
            for (slot, record) in directory::parse(&listing) {
                let short_name = record.short_name();
                if !record.is_label() && ![DOT, DOT_DOT].contains(&&short_name) {
                    if slot >= visible {
                        self.volume.past_end_mark.push(join(&folder, &record.name()));
                    }
                    if !short_names.insert(short_name) {
                        self.volume.untidy = Some("two files share a short name");
                    }
                    let slot_at = position_in(&extents, Bytes((slot * SLOT) as u64));
                    pending.extend(self.entry(&folder, record, slot_at)?);
                }
            }
        }
        Ok(())
    }

    /// Adds one entry. For a folder, returns what remains to be listed.
    fn entry(
        &mut self,
        folder: &str,
        record: DirEntry,
        slot_at: Bytes,
    ) -> Result<Option<(String, Vec<Extent>)>> {
        let geometry = self.volume.geometry;
        let name = record.name();
        let usable = !matches!(name.as_str(), "" | "." | "..") && directory::is_allowed(&name);
        let path = join(folder, &name);
        if !usable || self.volume.tree.get(&path).is_some() {
            let problem = match usable {
                true => format!("/{path} is listed twice"),
                false => format!("/{folder} holds an entry with an impossible name"),
            };
            return self.tolerate(problem, Some(folder)).map(|()| None);
        }

        let first = record.first_cluster(geometry.kind == FatKind::Fat32);
        let is_empty_file = first == Cluster::NONE && !record.is_folder();
        let extents = if is_empty_file { Vec::new() } else { self.claim(first, &path)? };
        if !is_empty_file && extents.is_empty() {
            // What is left of a listing that was overwritten has no names worth telling.
            let lost =
                if record.has_valid_short_name() && name.is_ascii() { &path } else { folder };
            return self.tolerate(format!("/{path} has no clusters"), Some(lost)).map(|()| None);
        }
        let to_list = if record.is_folder() {
            self.volume.tree.add(&path, None)?;
            Some((path.clone(), extents.clone()))
        } else {
            let mut size = Bytes(record.size().into());
            if size > total(&extents) {
                self.tolerate(format!("part of /{path} is missing"), Some(&path))?;
                size = total(&extents);
            }
            if total(&extents) - size >= geometry.cluster_len.bytes() {
                self.volume.untidy = Some("a file has more clusters than it needs");
            }
            self.volume.tree.ensure_room(&path, size)?;
            let content = self.read(&extents, size)?;
            self.volume.tree.add_file(&path, content)?;
            None
        };
        self.volume.stored.insert(key(&path), Stored { record, extents, slot_at });
        Ok(to_list)
    }

    /// Follows a chain. A cluster can be claimed once, so no loop goes unnoticed.
    fn claim(&mut self, first: Cluster, path: &str) -> Result<Vec<Extent>> {
        let mut chain: Vec<Cluster> = Vec::new();
        let mut cluster = first;
        loop {
            let exists = (Cluster::FIRST.index()..self.claimed.len()).contains(&cluster.index());
            if !exists || std::mem::replace(&mut self.claimed[cluster.index()], true) {
                let how = if exists { "loops or crosses another" } else { "is broken" };
                self.tolerate(format!("the cluster chain of /{path} {how}"), None)?;
                chain.last().inspect(|last| self.volume.links[last.index()] = END_OF_CHAIN);
                break;
            }
            chain.push(cluster);
            match self.volume.links[cluster.index()] {
                next @ ..=BAD => cluster = Cluster(next),
                _ => break,
            }
        }
        Ok(self.volume.geometry.extents_of(&chain))
    }

    /// Ends a strict walk. `cut` is the path that has lost something by it.
    fn tolerate(&mut self, problem: String, cut: Option<&str>) -> Result<()> {
        if self.strictness == Strictness::Strict {
            return Err(Error::damage(problem));
        }
        self.volume.has_broken_chains = true;
        let blank = Damage { problem, patches: Vec::new(), cut: Vec::new() };
        let all = &mut self.volume.damage.get_or_insert(blank).cut;
        if cut.is_some_and(|path| all.last().is_none_or(|last| last != path)) {
            all.extend(cut.map(String::from));
        }
        Ok(())
    }

    /// In a table that is partly noise, what no file claims must count as free.
    fn account_for_the_rest(&mut self) {
        let Volume { links, unlisted, has_broken_chains, geometry, .. } = &mut self.volume;
        let mut lost = Vec::new();
        for (index, link) in links.iter_mut().enumerate().skip(Cluster::FIRST.index()) {
            if !self.claimed[index] && !matches!(*link, FREE | BAD) {
                lost.push(Cluster(index as u32));
                *link = if *has_broken_chains { FREE } else { *link };
            }
        }
        *unlisted = geometry.extents_of(&lost);
    }

    fn read(&self, extents: &[Extent], len: Bytes) -> Result<Vec<u8>> {
        let mut data = Vec::new();
        ensure_within!(
            data.try_reserve_exact(len.len()).is_ok(),
            "{len} of it do not fit in memory"
        );
        for extent in extents {
            let start = extent.start.bytes();
            let wanted = extent.len.bytes().min(len - Bytes::of(&data));
            for piece in Bytes::mib(8).pieces_of(start..start + wanted) {
                data.extend(self.disk.read_vec(piece.start, piece.end - piece.start)?);
            }
        }
        Ok(data)
    }

    fn obstacle_for_linux(&self) -> Result<Option<&'static str>> {
        let Volume { boot, geometry, .. } = &self.volume;
        if !boot.has_a_known_medium() {
            return Ok(Some("its boot sector names no known kind of medium"));
        }
        let within = boot.claimed_info_offset().filter(|at| *at < geometry.volume.len);
        let info = within.map(|at| self.disk.read_sector(geometry.volume.start + at));
        let is_garbled = info.transpose()?.is_some_and(|sector| !is_an_info_sector(&sector));
        Ok(is_garbled.then_some("its summary of the free space is garbled"))
    }

    fn untidiness(&self) -> Result<Option<&'static str>> {
        let Volume { boot, geometry, links, .. } = &self.volume;
        // Windows keeps its own "clean" bit in the second table entry.
        let marked_clean = match geometry.kind {
            FatKind::Fat12 => true,
            FatKind::Fat16 => u16_at(&self.volume.fat, 2) & 0x8000 != 0,
            FatKind::Fat32 => links[1] & 0x0800_0000 != 0,
        };
        if boot.is_dirty() || !marked_clean {
            return Ok(Some("it is dirty: it was not unmounted cleanly"));
        }
        if boot.has_a_senseless_field() {
            return Ok(Some("its boot sector has a field that makes no sense"));
        }
        if geometry.fats == 2 {
            let second = Extent::new(geometry.first_fat.end(), geometry.needed_fat_len());
            if decode_links(&self.disk.read_extent(second)?, geometry)[2..] != links[2..] {
                return Ok(Some("its two allocation tables differ"));
            }
        }
        Ok((!self.volume.unlisted.is_empty()).then_some("it has lost clusters"))
    }
}

impl Volume {
    /// The label that Linux and Clover see.
    pub fn label(&self) -> String {
        self.root_label.clone().unwrap_or_else(|| self.boot.label())
    }

    /// Whether both places that hold the label say `label`.
    pub fn is_labelled(&self, label: &str) -> bool {
        self.root_label.as_deref() == Some(label) && self.boot.label() == label
    }

    pub fn free_clusters(&self) -> u32 {
        self.links[Cluster::FIRST.index()..].iter().filter(|link| **link == FREE).count() as u32
    }

    pub fn free_space(&self) -> Bytes {
        self.geometry.room_in(self.free_clusters())
    }

    /// Whether `sector` lies in a cluster that nothing uses.
    pub fn is_free(&self, sector: Sectors) -> bool {
        let mut clusters = self.geometry.clusters_in(Extent::new(sector, Sectors(1)));
        clusters.next().is_some_and(|cluster| self.links[cluster.index()] == FREE)
    }

    /// The root file with this 8.3 name, which is all that a boot sector can look for.
    pub fn root_file_by_short_name(&self, short_name: &[u8; 11]) -> Option<&[u8]> {
        let mut root = self.tree.children("");
        let entry = root.find(|e| self.stored[&key(&e.path)].record.short_name() == *short_name)?;
        entry.content.as_deref()
    }

    /// The sectors that a file was given.
    pub fn extents_of(&self, path: &str) -> &[Extent] {
        self.stored.get(&key(path)).map_or(&[], |stored| &stored.extents)
    }

    /// Where a file's middle byte lies on the disk.
    pub fn middle_of(&self, path: &str) -> Option<Bytes> {
        let len = self.tree.file(path).filter(|content| !content.is_empty())?.len();
        Some(position_in(self.extents_of(path), Bytes(len as u64 / 2)))
    }

    /// The writes that replace a file's content with at most one sector. They leave
    /// the allocation tables as they are. `None` if the file is missing or empty.
    pub fn overwrite(
        &self,
        disk: &dyn Readable,
        path: &str,
        content: &[u8],
    ) -> Result<Option<[Run; 2]>> {
        let file = self.stored.get(&key(path)).filter(|stored| !stored.record.is_folder());
        let Some((stored, first)) = file.and_then(|file| Some((file, file.extents.first()?)))
        else {
            return Ok(None);
        };
        let mut data = content[..content.len().min(SECTOR)].to_vec();
        let slot_sector = stored.slot_at.whole_sectors();
        let mut listing = disk.read_sector(slot_sector)?.to_vec();
        let size_at = (stored.slot_at - slot_sector.bytes()).len() + SIZE_FIELD;
        put(&mut listing, size_at, (data.len() as u32).to_le_bytes());
        data.resize(SECTOR, 0);
        Ok(Some([(first.start, data), (slot_sector, listing)]))
    }
}

fn total(extents: &[Extent]) -> Bytes {
    extents.iter().map(|extent| extent.len).sum::<Sectors>().bytes()
}

/// Where byte `offset` of the data in `extents` lies on the disk.
fn position_in(extents: &[Extent], mut offset: Bytes) -> Bytes {
    for extent in extents {
        if offset < extent.len.bytes() {
            return extent.start.bytes() + offset;
        }
        offset = offset - extent.len.bytes();
    }
    offset
}
