//! Checks what HAOS needs in order to boot and to update.

use super::report::Checks;
use crate::base::storage::is_zero;
use crate::base::tree::Tree;
use crate::base::{Error, Extent, Readable, Result, Sectors};
use crate::clover::pieces;
use crate::format::fat::Volume;
use crate::format::gpt::Table;
use crate::format::signature::{self, Signature};
use crate::format::{grubenv, pe};
use crate::haos::slots::{self, Environment, MAX_TRIES, SLOTS, Slot};
use crate::haos::{ESP_LABEL, GRUB, GRUB_CONFIG, GRUB_ENV, LABELLED, PARTITION_NAMES};

const REINSTALL: &str = "Write a fresh HAOS with `haos-clover convert latest DISK`, which erases the \
                         disk, and restore a Home Assistant backup.";
/// Enough to hold any superblock that HAOS uses.
const HEAD: Sectors = Sectors(8);

pub fn check(checks: &mut Checks, disk: &dyn Readable, table: &Table, tree: &Tree) -> Result<()> {
    let heads = &heads(disk, table)?;
    grub(checks, tree);
    let environment = tree.file(GRUB_ENV).ok_or_else(|| Error::damage("it is missing"));
    match environment.and_then(|block| grubenv::parse(block)) {
        Ok(environment) => slot(checks, heads, &environment),
        Err(error) => {
            let remedy = format!(
                "Mount the ESP, and in it run `grub-editenv {GRUB_ENV} create` and \
                 `grub-editenv {GRUB_ENV} set ORDER=\"A B\" A_OK=1 A_TRY=0`"
            );
            checks.fail_with(
                "grubenv",
                "grubenv",
                format!("GRUB cannot switch slots: {error}"),
                &remedy,
            );
        }
    }
    root_guids(checks, table, tree);
    partitions(checks, table);
    data_labels(checks, heads, table);
    Ok(())
}

fn grub(checks: &mut Checks, tree: &Tree) {
    let (id, title) = ("grub", "HAOS's GRUB");
    let problem = match tree.file(GRUB) {
        None => format!("/{GRUB} is missing"),
        Some(program) if pieces::revision(program).is_some() => {
            format!("/{GRUB} was overwritten with Clover")
        }
        Some(program) => match pe::check_x86_64(program) {
            Err(error) => format!("/{GRUB} is damaged: {error}"),
            Ok(()) if tree.file(GRUB_CONFIG).is_none() => format!("/{GRUB_CONFIG} is missing"),
            Ok(()) => return checks.pass(id, title, format!("/{GRUB} and grub.cfg")),
        },
    };
    checks.fail_with(id, title, problem, "Copy that file back from the ESP of a HAOS image.");
}

fn slot(checks: &mut Checks, heads: &Heads, environment: &Environment) {
    let (id, title) = ("grubenv", "grubenv");
    let is_filled = |slot: Slot| {
        [slot.kernel, slot.system]
            .iter()
            .all(|name| heads.get(*name).is_none_or(|head| !is_zero(head)))
    };
    let candidates = slots::candidates(environment);
    let reset = |slot: Slot| {
        format!(
            "Mount the ESP, and in it run `grub-editenv {GRUB_ENV} set {0}_OK=1 {0}_TRY=0`",
            slot.name
        )
    };
    let Some(&(first, tries)) = candidates.first() else {
        return match SLOTS.into_iter().find(|slot| slots::is_marked_good(environment, *slot)) {
            Some(good) => {
                checks.fail_with(
                    id,
                    title,
                    "no slot has a try left, so GRUB starts a rescue shell",
                    &reset(good),
                );
            }
            None => checks.warn_with(
                id,
                title,
                "no slot is marked good; GRUB falls back on A",
                &reset(SLOTS[0]),
            ),
        };
    };
    let name = first.name;
    match candidates.iter().find(|(slot, _)| is_filled(*slot)) {
        Some((slot, _)) if *slot == first => {
            checks.pass(
                id,
                title,
                format!("slot {name} will boot ({tries} of {MAX_TRIES} tries used)"),
            );
        }
        Some((other, _)) => {
            let left = MAX_TRIES - tries;
            let detail = format!(
                "slot {name} is blank; slot {} boots after {left} failed tries",
                other.name
            );
            checks.warn_with(
                id,
                title,
                detail,
                "Once Home Assistant runs, install the OS update again.",
            );
        }
        None => checks.fail_with(
            id,
            title,
            format!("slot {name} would boot, but it is blank"),
            REINSTALL,
        ),
    }
}

fn root_guids(checks: &mut Checks, table: &Table, tree: &Tree) {
    let (id, title) = ("root-guids", "Root GUIDs");
    let named = tree.file(GRUB_CONFIG).map(|text| slots::root_guids(text)).unwrap_or_default();
    let systems = SLOTS.map(|slot| table.named(slot.system));
    let is_a_system = |guid: &uuid::Uuid| systems.iter().flatten().any(|p| p.guid == *guid);
    match named.iter().enumerate().find(|(_, guid)| !is_a_system(guid)) {
        Some((index, guid)) => {
            let number =
                systems.get(index).copied().flatten().map_or("N".into(), |p| p.number.to_string());
            let detail = format!("grub.cfg starts {guid}, which no system partition has");
            checks.fail_with(id, title, detail, &format!("`sudo sgdisk -u {number}:{guid} DISK`"));
        }
        None if named.is_empty() => {
            checks.warn_with(
                id,
                title,
                "grub.cfg names none",
                "Copy grub.cfg back from a HAOS image.",
            );
        }
        None => checks.pass(id, title, "grub.cfg names the system partitions"),
    }
}

fn partitions(checks: &mut Checks, table: &Table) {
    let (id, title) = ("partitions", "Partitions");
    if let Some((name, number)) =
        PARTITION_NAMES.iter().zip(1..).find(|(name, _)| table.named(name).is_none())
    {
        let remedy =
            format!("If partition {number} is that one: `sudo sgdisk -c {number}:{name} DISK`");
        return checks.fail_with(id, title, format!("no partition is named {name}"), &remedy);
    }
    let misnumbered = SLOTS.into_iter().find_map(|slot| {
        let number = table.named(slot.kernel)?.number;
        (number != slot.kernel_number).then_some((slot, number))
    });
    match misnumbered {
        Some((Slot { kernel, kernel_number, .. }, number)) => {
            let detail =
                format!("{kernel} is number {number}, and GRUB looks for it at {kernel_number}");
            checks.fail_with(
                id,
                title,
                detail,
                &format!("`sudo sgdisk -r {number}:{kernel_number} DISK`"),
            );
        }
        None => checks.pass(id, title, "numbers and names are HAOS's"),
    }
}

fn data_labels(checks: &mut Checks, heads: &Heads, table: &Table) {
    let (id, title) = ("data-labels", "Data labels");
    for name in LABELLED {
        let number = table.named(name).map_or(0, |partition| partition.number);
        match heads.get(name).map(|head| {
            signature::at_start(&&head[..], Extent::new(Sectors(0), HEAD)).ok()?.into_iter().next()
        }) {
            Some(Some(Signature { label, .. })) if label != name => {
                let remedy = format!("Run `sudo e2label PARTITION {name}` on partition {number}.");
                return checks.fail_with(
                    id,
                    title,
                    format!("{name} is labelled \"{label}\""),
                    &remedy,
                );
            }
            Some(None) => {
                return checks.warn_with(
                    id,
                    title,
                    format!("{name} holds no file system"),
                    REINSTALL,
                );
            }
            _ => {}
        }
    }
    checks.pass(id, title, LABELLED.join(", "));
}

pub fn esp_label(checks: &mut Checks, volume: &Volume) {
    let (id, title) = ("esp-label", "ESP label");
    match volume.root_label.as_deref() {
        _ if volume.is_labelled(ESP_LABEL) => checks.pass(id, title, ESP_LABEL),
        Some(ESP_LABEL) => checks.warn(id, title, "right, but the boot sector's copy differs"),
        label => {
            let label = label.unwrap_or_default();
            checks.fail(
                id,
                title,
                format!("\"{label}\", and HAOS needs {ESP_LABEL} in lower case"),
            );
        }
    }
}

/// The first sectors of each partition, by name.
type Heads = std::collections::BTreeMap<String, Vec<u8>>;

fn heads(disk: &dyn Readable, table: &Table) -> Result<Heads> {
    let head = |extent: Extent| disk.read_extent(Extent::new(extent.start, extent.len.min(HEAD)));
    table.partitions.iter().map(|p| Ok((p.name.clone(), head(p.extent)?))).collect()
}
