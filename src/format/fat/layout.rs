//! Places a tree of files on a FAT32 volume.

use super::directory::{self, DOT, DOT_DOT, DirEntry, SLOT, ShortNames};
use super::read::Stored;
use super::{BAD, Cluster, END_OF_CHAIN, FREE, Geometry, MEDIA_ENTRY, Run, Volume};
use crate::base::error::ensure_within;
use crate::base::tree::{Entry, Tree, key};
use crate::base::{Bytes, Error, Extent, Result};

const MAX_SLOTS: usize = 65_536;

#[derive(Clone, Copy)]
pub enum Placement<'a> {
    /// Every cluster is free. Entries that `like` holds keep their times and attributes.
    Fresh { like: Option<&'a Volume> },
    /// `old` shares the sectors and must stay whole: its unchanged files stay where
    /// they are, and the rest goes where it has nothing.
    Beside { old: &'a Volume },
}

pub struct Allocation {
    /// One allocation table, in whole sectors.
    pub fat: Vec<u8>,
    pub root: Cluster,
    pub free_clusters: u32,
    /// The folders, and the files that are not in place already.
    pub data: Vec<Run>,
}

pub fn lay_out(
    geometry: Geometry,
    label: &str,
    tree: &Tree,
    placement: Placement,
) -> Result<Allocation> {
    let mut links = vec![FREE; geometry.fat_entries()];
    links[..2].copy_from_slice(&[MEDIA_ENTRY, END_OF_CHAIN]);
    let mut builder = Builder {
        geometry,
        tree,
        placement,
        off_limits: vec![false; links.len()],
        links,
        next: Cluster::FIRST.index(),
        data: Vec::new(),
    };
    if let Placement::Beside { old } = placement {
        builder.keep_clear_of(old);
    }
    let root = builder.folder("", ParentFolder::None { label })?;

    let mut fat: Vec<u8> = builder.links.iter().flat_map(|link| link.to_le_bytes()).collect();
    fat.resize(geometry.needed_fat_len().bytes().len(), 0);
    let free_clusters = builder.links.iter().filter(|link| **link == FREE).count() as u32;
    Ok(Allocation { fat, root, free_clusters, data: builder.data })
}

#[derive(Clone, Copy)]
enum ParentFolder<'a> {
    /// The root has the volume's label where other folders have `.` and `..`.
    None {
        label: &'a str,
    },
    At(Cluster),
}

struct Builder<'a> {
    geometry: Geometry,
    tree: &'a Tree,
    placement: Placement<'a>,
    links: Vec<u32>,
    off_limits: Vec<bool>,
    next: usize,
    data: Vec<Run>,
}

impl<'a> Builder<'a> {
    fn keep_clear_of(&mut self, old: &Volume) {
        let old_tables = Extent::between(old.geometry.volume.start, old.geometry.data_start());
        self.geometry.clusters_in(old_tables).for_each(|c| self.off_limits[c.index()] = true);
        let old_links = old.links.iter().enumerate().skip(Cluster::FIRST.index());
        for (index, link) in old_links.filter(|(_, link)| **link != FREE) {
            for cluster in self.geometry.clusters_in(old.geometry.extent_of(Cluster(index as u32)))
            {
                self.off_limits[cluster.index()] = true;
                if *link == BAD {
                    self.links[cluster.index()] = BAD;
                }
            }
        }
    }

    fn folder(&mut self, path: &str, parent: ParentFolder) -> Result<Cluster> {
        let entries: Vec<&Entry> = self.tree.children(path).collect();
        let records = self.records(&entries)?;
        let slots = 2 + records.iter().map(DirEntry::slot_count).sum::<usize>();
        ensure_within!(slots <= MAX_SLOTS, "/{path} holds more names than FAT allows");
        let chain = self.allocate(Bytes((slots * SLOT) as u64))?;

        let mut listing = Vec::new();
        let as_parent = match parent {
            ParentFolder::None { label } => {
                DirEntry::label(label).encode(Cluster::NONE, 0, &mut listing);
                // `..` names the root as cluster 0, wherever it lies.
                Cluster::NONE
            }
            ParentFolder::At(parent) => {
                DirEntry::dot(DOT).encode(chain[0], 0, &mut listing);
                DirEntry::dot(DOT_DOT).encode(parent, 0, &mut listing);
                chain[0]
            }
        };
        for (entry, record) in entries.iter().zip(records) {
            let first = match &entry.content {
                Some(content) => self.file(entry, content)?,
                None => self.folder(&entry.path, ParentFolder::At(as_parent))?,
            };
            record.encode(first, entry.size().0 as u32, &mut listing);
        }
        self.store(&chain, &listing);
        Ok(chain[0])
    }

    /// Names each entry, keeping the old record wherever that is sound.
    fn records(&self, entries: &[&Entry]) -> Result<Vec<DirEntry>> {
        let mut taken = ShortNames::default();
        let kept: Vec<Option<DirEntry>> = entries
            .iter()
            .map(|entry| {
                let record = &self.unchanged(entry)?.record;
                let sound = record.has_valid_short_name() && taken.claim(record.short_name());
                sound.then(|| record.clone())
            })
            .collect();
        // Names that fit 8.3 claim their form before any alias can take it.
        let exact: Vec<_> = entries
            .iter()
            .map(|entry| {
                directory::exact_short_name(entry.name()).filter(|name| taken.claim(*name))
            })
            .collect();
        let named = entries.iter().zip(kept).zip(exact).map(|((entry, kept), exact)| {
            if let Some(record) = kept {
                return Ok(record);
            }
            let short_name = exact.unwrap_or_else(|| taken.alias(entry.name()));
            let old = self.unchanged(entry).map(|stored| stored.record.clone());
            old.unwrap_or(DirEntry::blank(entry.content.is_none())).named(entry.name(), short_name)
        });
        named.collect()
    }

    fn unchanged(&self, entry: &Entry) -> Option<&'a Stored> {
        let old = match self.placement {
            Placement::Fresh { like } => like?,
            Placement::Beside { old } => old,
        };
        old.stored.get(&key(&entry.path)).filter(|_| old.tree.get(&entry.path) == Some(entry))
    }

    fn file(&mut self, entry: &Entry, content: &[u8]) -> Result<Cluster> {
        let chain = match self.chain_in_place(entry) {
            Some(chain) => {
                self.link(&chain);
                chain
            }
            None => {
                let chain = self.allocate(entry.size())?;
                self.store(&chain, content);
                chain
            }
        };
        Ok(chain.first().copied().unwrap_or(Cluster::NONE))
    }

    /// The clusters under an unchanged file, if its sectors make up whole ones.
    fn chain_in_place(&self, entry: &Entry) -> Option<Vec<Cluster>> {
        let Placement::Beside { .. } = self.placement else { return None };
        let mut chain = Vec::new();
        for extent in &self.unchanged(entry)?.extents {
            let clusters: Vec<Cluster> = self.geometry.clusters_in(*extent).collect();
            if self.geometry.extents_of(&clusters) != [*extent] {
                return None;
            }
            chain.extend(clusters);
        }
        chain.truncate(self.clusters_for(entry.size()));
        Some(chain)
    }

    fn clusters_for(&self, len: Bytes) -> usize {
        len.0.div_ceil(self.geometry.cluster_len.bytes().0) as usize
    }

    fn allocate(&mut self, len: Bytes) -> Result<Vec<Cluster>> {
        let mut chain = Vec::new();
        for _ in 0..self.clusters_for(len) {
            let free = (self.next..self.links.len()).find(|index| !self.off_limits[*index]);
            let index = free.ok_or_else(|| {
                let (room, largest) = (self.geometry.volume.len.bytes(), self.tree.largest_files());
                Error::limit(format!("the files do not fit in {room}; the largest are {largest}"))
            })?;
            chain.push(Cluster(index as u32));
            self.next = index + 1;
        }
        self.link(&chain);
        Ok(chain)
    }

    fn link(&mut self, chain: &[Cluster]) {
        let successors = chain.iter().skip(1).map(|next| next.0).chain([END_OF_CHAIN]);
        chain.iter().zip(successors).for_each(|(cluster, next)| self.links[cluster.index()] = next);
    }

    fn store(&mut self, chain: &[Cluster], mut content: &[u8]) {
        for extent in self.geometry.extents_of(chain) {
            let (part, rest) = content.split_at(content.len().min(extent.len.bytes().len()));
            let mut run = vec![0; extent.len.bytes().len()];
            run[..part.len()].copy_from_slice(part);
            self.data.push((extent.start, run));
            content = rest;
        }
    }
}
