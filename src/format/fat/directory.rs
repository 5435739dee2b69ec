//! Directory entries: the 32-byte slots that hold names, times and sizes.

use std::collections::{BTreeMap, BTreeSet};

use super::Cluster;
use crate::base::Result;
use crate::base::error::ensure;
use crate::base::text::padded_field;
use crate::format::le::{put, u16_at, u32_at};

pub const SLOT: usize = 32;
pub type Slot = [u8; SLOT];
pub type ShortName = [u8; 11];

pub const DOT: &ShortName = b".          ";
pub const DOT_DOT: &ShortName = b"..         ";

// Where a slot has its fields.
pub const ATTRIBUTES: usize = 11;
const CASE_FLAGS: usize = 12;
const NAME_CHECKSUM: usize = 13;
const DATES: [usize; 3] = [16, 18, 24];
const CLUSTER_HIGH: usize = 20;
const CLUSTER_LOW: usize = 26;

pub const LABEL: u8 = 0x08;
const FOLDER: u8 = 0x10;
const ARCHIVE: u8 = 0x20;
const LONG_NAME: u8 = 0x0F;
const END_MARK: u8 = 0;
const DELETED: u8 = 0xE5;
const LAST_LONG_SLOT: u8 = 0x40;
/// Where a long-name slot keeps its 13 UTF-16 units.
const UNIT_OFFSETS: [usize; 13] = [1, 3, 5, 7, 9, 14, 16, 18, 20, 22, 24, 28, 30];
const MAX_NAME_UNITS: usize = 255;
/// New entries get a fixed date, 1 January 2025, so that output is reproducible.
const NEW_DATE: u16 = (2025 - 1980) << 9 | 1 << 5 | 1;

/// One file, folder or label. Keeping the short slot whole keeps its times and attributes.
#[derive(Clone, Debug)]
pub struct DirEntry {
    short: Slot,
    long_name: Option<Vec<u16>>,
}

impl DirEntry {
    fn new(name: &ShortName, attributes: u8) -> Self {
        let mut short = [0; SLOT];
        put(&mut short, 0, name);
        short[ATTRIBUTES] = attributes;
        for date in DATES {
            put(&mut short, date, NEW_DATE.to_le_bytes());
        }
        Self { short, long_name: None }
    }

    pub fn label(text: &str) -> Self {
        let mut label = Self::new(&[b' '; 11], LABEL);
        put(&mut label.short, 0, format!("{text:11.11}"));
        label
    }

    pub fn dot(name: &ShortName) -> Self {
        Self::new(name, FOLDER)
    }

    /// A record that [`DirEntry::named`] has yet to name.
    pub fn blank(is_folder: bool) -> Self {
        Self::new(&[b' '; 11], if is_folder { FOLDER } else { ARCHIVE })
    }

    pub fn named(mut self, name: &str, short_name: ShortName) -> Result<Self> {
        let units: Vec<u16> = name.encode_utf16().collect();
        ensure!(is_allowed(name), "`{name}` is not a name that FAT allows");
        put(&mut self.short, 0, short_name);
        self.short[CASE_FLAGS] = 0;
        self.long_name = None;
        self.long_name = (self.name() != name).then_some(units);
        Ok(self)
    }

    pub fn name(&self) -> String {
        if let Some(units) = &self.long_name {
            return String::from_utf16_lossy(units);
        }
        // The code page is unknown. Latin-1 at least keeps distinct names apart.
        let part = |bytes: &[u8], lower_case_flag: u8| {
            let text: String =
                bytes.trim_ascii_end().iter().map(|byte| char::from(*byte)).collect();
            if self.short[CASE_FLAGS] & lower_case_flag == 0 {
                text
            } else {
                text.to_ascii_lowercase()
            }
        };
        match (part(&self.short[..8], 0x08), part(&self.short[8..11], 0x10)) {
            (base, extension) if extension.is_empty() => base,
            (base, extension) => format!("{base}.{extension}"),
        }
    }

    pub fn short_name(&self) -> ShortName {
        std::array::from_fn(|index| self.short[index])
    }

    /// Whether `fsck.fat` would leave the short name alone.
    pub fn has_valid_short_name(&self) -> bool {
        let name = self.short_name();
        let bad = |byte: &u8| *byte < b' ' || b"*?<>|\"\\/:.\x7F".contains(byte);
        name[0] != b' ' && !name[usize::from(name[0] == 5)..].iter().any(bad)
    }

    pub fn is_label(&self) -> bool {
        self.short[ATTRIBUTES] & LABEL != 0
    }

    pub fn is_folder(&self) -> bool {
        self.short[ATTRIBUTES] & FOLDER != 0
    }

    pub fn first_cluster(&self, wide: bool) -> Cluster {
        let high = if wide { u32::from(u16_at(&self.short, CLUSTER_HIGH)) } else { 0 };
        Cluster(high << 16 | u32::from(u16_at(&self.short, CLUSTER_LOW)))
    }

    pub fn size(&self) -> u32 {
        u32_at(&self.short, SIZE_FIELD)
    }

    pub fn slot_count(&self) -> usize {
        1 + self.long_name.as_ref().map_or(0, |units| units.len().div_ceil(UNIT_OFFSETS.len()))
    }

    pub fn encode(&self, first: Cluster, size: u32, out: &mut Vec<u8>) {
        let mut units = self.long_name.clone().unwrap_or_default();
        let long_slots = self.slot_count() - 1;
        units.push(0);
        units.resize(long_slots * UNIT_OFFSETS.len(), 0xFFFF);
        for (index, part) in units.chunks(UNIT_OFFSETS.len()).enumerate().rev() {
            let mut slot = [0; SLOT];
            slot[0] = (index as u8 + 1) | if index + 1 == long_slots { LAST_LONG_SLOT } else { 0 };
            slot[ATTRIBUTES] = LONG_NAME;
            slot[NAME_CHECKSUM] = checksum(&self.short);
            for (at, unit) in UNIT_OFFSETS.iter().zip(part) {
                put(&mut slot, *at, unit.to_le_bytes());
            }
            out.extend(slot);
        }
        let mut short = self.short;
        put(&mut short, CLUSTER_HIGH, ((first.0 >> 16) as u16).to_le_bytes());
        put(&mut short, CLUSTER_LOW, (first.0 as u16).to_le_bytes());
        put(&mut short, SIZE_FIELD, size.to_le_bytes());
        out.extend(short);
    }
}

/// Where the short slot keeps a file's size.
pub const SIZE_FIELD: usize = 28;

pub fn is_allowed(name: &str) -> bool {
    let forbidden = |c: char| c < ' ' || r#""*/:<>?\|"#.contains(c);
    name.encode_utf16().count() <= MAX_NAME_UNITS && !name.contains(forbidden)
}

/// A directory's records, each with the index of its short slot. Like Linux and
/// `fsck.fat`, this reads on past an end mark.
pub fn parse(listing: &[u8]) -> impl Iterator<Item = (usize, DirEntry)> {
    let slots: &[Slot] = listing.as_chunks().0;
    let used = slots.iter().enumerate().filter(|(_, slot)| ![END_MARK, DELETED].contains(&slot[0]));
    used.filter(|(_, slot)| !is_long(slot)).map(|(index, short)| {
        (index, DirEntry { short: *short, long_name: long_name(&slots[..index], short) })
    })
}

/// How many slots firmware and GRUB read, which stop at the first end mark.
pub fn slots_before_end_mark(listing: &[u8]) -> usize {
    listing.chunks(SLOT).take_while(|slot| slot[0] != END_MARK).count()
}

/// The volume's label, if this listing of its root has one that `blkid` accepts.
pub fn label_in(listing: &[u8]) -> Option<String> {
    let visible = &listing[..slots_before_end_mark(listing) * SLOT];
    let is_sound = |own: &DirEntry| {
        own.is_label() && !own.is_folder() && own.first_cluster(true) == Cluster::NONE
    };
    let (_, label) = parse(visible).find(|(_, record)| is_sound(record))?;
    Some(padded_field(&label.short_name()))
}

fn is_long(slot: &Slot) -> bool {
    slot[ATTRIBUTES] & 0x3F == LONG_NAME
}

/// The long name that the slots just before `short` spell, if they belong to it.
fn long_name(before: &[Slot], short: &Slot) -> Option<Vec<u16>> {
    let mut units = Vec::new();
    for (slot, order) in before.iter().rev().zip(1..=20) {
        if !is_long(slot)
            || slot[0] & !LAST_LONG_SLOT != order
            || slot[NAME_CHECKSUM] != checksum(short)
        {
            return None;
        }
        units.extend(UNIT_OFFSETS.map(|at| u16_at(slot, at)));
        if slot[0] & LAST_LONG_SLOT != 0 {
            units.truncate(units.iter().take_while(|unit| !matches!(unit, 0 | 0xFFFF)).count());
            return (1..=MAX_NAME_UNITS).contains(&units.len()).then_some(units);
        }
    }
    None
}

fn checksum(short: &Slot) -> u8 {
    short[..11].iter().fold(0, |sum: u8, byte| sum.rotate_right(1).wrapping_add(*byte))
}

/// `name` in 8.3 form, if only its case is lost that way.
pub fn exact_short_name(name: &str) -> Option<ShortName> {
    let (base, extension) = name.split_once('.').unwrap_or((name, ""));
    let fits = (1..=8).contains(&base.len())
        && extension.len() <= 3
        && !name.ends_with('.')
        && base.chars().chain(extension.chars()).all(is_short_name_char);
    fits.then(|| pack(base, extension))
}

/// The short names in use in one directory.
#[derive(Default)]
pub struct ShortNames {
    taken: BTreeSet<ShortName>,
    /// The last number tried for each stem, so that no search starts over.
    numbers: BTreeMap<ShortName, u32>,
}

impl ShortNames {
    /// Returns whether `name` was still free.
    pub fn claim(&mut self, name: ShortName) -> bool {
        self.taken.insert(name)
    }

    /// Claims the first free `NAME~N` for a name that does not fit 8.3.
    pub fn alias(&mut self, name: &str) -> ShortName {
        let name = name.trim_start_matches('.');
        let (base, extension) = name.rsplit_once('.').unwrap_or((name, ""));
        let clean =
            |part: &str| part.chars().filter(|c| is_short_name_char(*c)).collect::<String>();
        let (base, extension) = (clean(base), clean(extension));
        let number = self.numbers.entry(pack(&format!("{base:.6}"), &extension)).or_default();
        loop {
            *number += 1;
            let tail = format!("~{number}");
            let candidate = pack(&format!("{base:.*}{tail}", 8 - tail.len()), &extension);
            if self.taken.insert(candidate) {
                return candidate;
            }
        }
    }
}

fn is_short_name_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || "!#$%&'()-@^_`{}~".contains(c)
}

fn pack(base: &str, extension: &str) -> ShortName {
    let text = format!("{base:8.8}{extension:3.3}").to_ascii_uppercase();
    std::array::from_fn(|index| text.as_bytes()[index])
}
