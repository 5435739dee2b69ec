//! `rauc.db`, in which HAOS's updater records what it wrote to each slot.

use std::collections::BTreeMap;

use super::{Role, Slot, UPDATE_RECORD};
use crate::base::text::printable;
use crate::base::tree::Tree;
use crate::base::{Bytes, sha256};
use crate::format::text_file;

/// Values by section and key. HAOS appends sections that may be there already; the last counts.
#[derive(Clone, Debug, Default)]
pub struct Record(BTreeMap<String, BTreeMap<String, String>>);

/// Of the first bytes of a partition.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fingerprint {
    pub size: Bytes,
    pub sha256: String,
}

impl Record {
    /// Whatever can be made out.
    pub fn of(esp: &Tree) -> Self {
        let file = esp.file(UPDATE_RECORD).map_or(&[][..], |file| file);
        let mut lines = text_file::lines(file);
        // A number that has lost its end would be taken for a smaller one.
        lines
            .pop_if(|last| last.starts_with("size") && file.last().is_some_and(u8::is_ascii_digit));
        let (mut record, mut section) = (Self::default(), None);
        for line in lines.iter().map(|line| line.trim()) {
            if let Some(name) = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
                section = Some(name);
            } else if let (Some(name), Some((key, value))) = (section, line.split_once('=')) {
                record
                    .0
                    .entry(name.into())
                    .or_default()
                    .insert(key.trim().into(), value.trim().into());
            } else if !line.is_empty() && !line.starts_with('#') {
                // It may be all that is left of the next section's name.
                section = None;
            }
        }
        record
    }

    pub fn checksum(&self, role: Role) -> Option<Fingerprint> {
        let size = Bytes(self.get(role, "size")?.parse().ok().filter(|size| *size > 0)?);
        Some(Fingerprint { size, sha256: sha256::parse(self.get(role, "sha256")?)? })
    }

    pub fn is_unfinished(&self, slot: Slot) -> bool {
        let is_open = |role| matches!(self.get(role, "status"), Some("pending" | "failed"));
        // The updater stopped between the two. A version that has lost its end tells nothing.
        let is_mixed = matches!(
            slot.roles().map(|role| self.get(role, "bundle.version")),
            [Some(kernel), Some(system)] if !kernel.starts_with(system) && !system.starts_with(kernel)
        );
        is_mixed || slot.roles().into_iter().any(is_open)
    }

    pub fn version(&self, slot: Slot) -> Option<String> {
        let version = slot.roles().into_iter().find_map(|role| self.get(role, "bundle.version"))?;
        Some(printable(format!("{version:.24}")).replace('`', "'")).filter(|text| !text.is_empty())
    }

    /// Such as `haos-ova`.
    pub fn compatibles(&self) -> impl Iterator<Item = &str> {
        self.0.values().filter_map(|section| Some(section.get("bundle.compatible")?.as_str()))
    }

    /// The slot that the updater switched to last. Its times sort as text.
    pub fn last_activated(&self) -> Option<Slot> {
        let [a, b] = Slot::ALL.map(|slot| self.get(slot.kernel(), "activated.timestamp"));
        (a != b).then_some(if b > a { Slot::B } else { Slot::A })
    }

    fn get(&self, role: Role, key: &str) -> Option<&str> {
        Some(self.0.get(&section_of(role)?)?.get(key)?)
    }
}

fn section_of(role: Role) -> Option<String> {
    let slot = role.slot()?;
    let class = if role == slot.kernel() { "kernel" } else { "rootfs" };
    Some(format!("slot.{class}.{}", slot as u8))
}

/// The file on `esp`, saying of `slot` only that it has this kernel and system.
pub fn with_slot(
    esp: &Tree,
    slot: Slot,
    compatible: &str,
    version: Option<&str>,
    sums: [&Fingerprint; 2],
) -> Vec<u8> {
    let mut record = Record::of(esp);
    for (role, Fingerprint { size, sha256 }) in slot.roles().into_iter().zip(sums) {
        let size = size.0.to_string();
        let values = [
            ("bundle.compatible", compatible),
            ("status", "ok"),
            ("sha256", sha256),
            ("size", &size),
        ];
        let values = values.into_iter().chain(version.map(|version| ("bundle.version", version)));
        record.0.extend(
            section_of(role)
                .map(|name| (name, values.map(|(k, v)| (k.into(), v.into())).collect())),
        );
    }
    let section = |(name, values): (&String, &BTreeMap<String, String>)| {
        let lines: String = values.iter().map(|(key, value)| format!("{key}={value}\n")).collect();
        format!("[{name}]\n{lines}")
    };
    Vec::from_iter(record.0.iter().map(section)).join("\n").into()
}
