//! Checks HAOS's own files on the ESP, and what they will start.

use super::report::{Checks, Name, Remedy};
use crate::base::text::{counted, shell_word};
use crate::base::tree::{Tree, key};
use crate::base::{Error, ErrorKind, Result};
use crate::clover::{BOOT_FILE, FOLDER};
use crate::format::fat::Volume;
use crate::format::grubenv::Environment;
use crate::haos::slots::{self, Fault, Faults, Outlook};
use crate::haos::{
    CMDLINE, ESP_LABEL, GRUB, GRUB_CONFIG, ROOM_TO_UPDATE, Slot, cmdline, environment, grub,
};

const GRUBENV: Name = ("grubenv", "grubenv");

pub fn from_an_image() -> Remedy {
    Remedy::Repair("--haos latest".into())
}

pub fn check(checks: &mut Checks, tree: &Tree, faults: &Faults) {
    let name = ("grub", "HAOS's GRUB");
    match grub::check_program(tree).and_then(|()| grub::check_config(tree)) {
        Ok(()) => checks.pass(name, format!("/{GRUB} and grub.cfg")),
        Err(fault) if fault.kind() == ErrorKind::Damage => {
            checks.fail_with(name, fault, from_an_image())
        }
        Err(unknown) => {
            let remedy =
                format!("If you did not edit it: {}", checks.advisor.in_words(&from_an_image()));
            checks.warn_with(name, format!("grub.cfg is not understood: {unknown}"), remedy);
        }
    }
    let fresh = || environment::is_yet_to_be_made(tree, faults).then(Environment::new);
    match environment::read(tree).or_else(|damage| fresh().ok_or(damage)) {
        _ if faults.spare_none() => {
            let states = Slot::ALL.map(|slot| faults.of(slot).map_or("whole", describe));
            let detail =
                format!("neither slot can boot: A is {}, and B is {}", states[0], states[1]);
            checks.fail_with(GRUBENV, detail, from_an_image());
        }
        Ok(_) if fresh().is_some() => {
            checks.pass(GRUBENV, "slot A will boot, and then make this file")
        }
        Ok(values) => {
            let config = tree.file(GRUB_CONFIG).map_or(&[][..], |config| config);
            if next_boot(checks, config, &values, faults).is_err() {
                checks.pass(GRUBENV, "whole; which slot boots cannot be told from this grub.cfg");
            }
        }
        Err(damage) => {
            checks.fail_with(GRUBENV, format!("GRUB cannot switch slots: {damage}"), Remedy::REPAIR)
        }
    }
    kernel_arguments(checks, tree);
}

/// Fails if the script is not understood.
fn next_boot(
    checks: &mut Checks,
    config: &[u8],
    values: &Environment,
    faults: &Faults,
) -> Result<()> {
    let mut warn = |detail: String| checks.warn_with(GRUBENV, detail, Remedy::REPAIR);
    let failure = match slots::outlook(config, values, faults)? {
        Outlook::Boots(slot) => {
            let (name, used, allowed) =
                (slot.name(), slot.tries_used(values), slots::tries_allowed(config)?);
            checks.pass(GRUBENV, format!("slot {name} will boot ({used} of {allowed} tries used)"));
            return Ok(());
        }
        Outlook::Unmarked(slot) => {
            warn(format!(
                "no slot is marked good and has a try left; GRUB falls back on {}",
                slot.name()
            ));
            return Ok(());
        }
        Outlook::RollsBack { from, to, after } => {
            let after = counted(after, "failed boot");
            warn(format!(
                "slot {} is {}; slot {} boots after {after}",
                from.name(),
                describe(Fault::System),
                to.name()
            ));
            return Ok(());
        }
        Outlook::Rescue => "no slot has a try left, so GRUB starts a rescue shell".into(),
        Outlook::Stuck(slot, fault) => {
            format!("slot {} would boot, but it is {}", slot.name(), describe(fault))
        }
        // The script's fault, which has its own line.
        Outlook::Waits if !values.contains_key("timeout") => return Err(Error::damage("it waits")),
        Outlook::Waits => "its timeout makes GRUB wait at its menu".into(),
    };
    checks.fail_with(GRUBENV, failure, Remedy::REPAIR);
    Ok(())
}

fn describe(fault: Fault) -> &'static str {
    match fault {
        Fault::Blank => "blank",
        Fault::Kernel => "without a kernel",
        Fault::System => "without a system",
        Fault::Missing(_) => "without one of its partitions",
        Fault::Taken(_) => "taken by a volume that is not HAOS's",
    }
}

/// Nothing is said if there is no finding.
pub fn kernel_arguments(checks: &mut Checks, tree: &Tree) {
    let detail = match tree.file(CMDLINE) {
        None => "missing, so GRUB shows an error at every boot".into(),
        Some(file) if cmdline::wipes(file) => {
            format!("it has {}, so the next boot ERASES all data and settings", cmdline::WIPE)
        }
        Some(_) => return,
    };
    checks.warn_with(("cmdline", CMDLINE), detail, Remedy::REPAIR);
}

pub fn esp_label(checks: &mut Checks, volume: &Volume) {
    let name = ("esp-label", "ESP label");
    match volume.root_label.as_deref() {
        _ if volume.is_labelled(ESP_LABEL) => checks.pass(name, ESP_LABEL),
        Some(ESP_LABEL) => checks.warn(name, "right, but the boot sector's copy differs"),
        label => {
            let label = label.unwrap_or_default();
            checks.fail(name, format!("\"{label}\", and HAOS needs {ESP_LABEL} in lower case"));
        }
    }
}

/// Nothing is said if there is enough.
pub fn room_to_update(checks: &mut Checks, volume: &Volume) {
    let free = volume.free_space();
    if free >= ROOM_TO_UPDATE {
        return;
    }
    let is_dispensable = |path: &str| {
        let needed = ["EFI/BOOT", FOLDER, BOOT_FILE, CMDLINE].map(key);
        // mtools would take these for a pattern.
        !needed.iter().any(|needed| key(path).starts_with(needed))
            && !path.contains(['[', '*', '?'])
    };
    let spare = volume.tree.files().filter(|file| is_dispensable(&file.path));
    let largest =
        spare.max_by_key(|file| file.size()).filter(|file| file.size() + free >= ROOM_TO_UPDATE);
    let name = &checks.advisor.name;
    let remedy = match largest.filter(|_| checks.advisor.can_change_in_place) {
        Some(file) => {
            let start = volume.geometry.volume.start.bytes().0;
            let (esp, word) = (
                format!("-i {}@@{start}", name.as_typed()),
                shell_word(format!("::/{}", file.path).as_ref()),
            );
            let sudo = if name.is_device() { "sudo " } else { "" };
            let command = name.command(format!("mcopy {esp} {word} . && {sudo}mdel {esp} {word}"));
            format!("Move its largest file to the current folder, with mtools: {command}")
        }
        None => {
            let size = 100 + (volume.geometry.volume.len.bytes().0 >> 20);
            let flags = format!("--esp-size {size}M {}", checks.advisor.flags);
            format!("Make a copy with a larger ESP: {}", name.copy_command_with(&flags))
        }
    };
    let detail = format!("{free} is free, and an update needs {ROOM_TO_UPDATE}");
    checks.fail_with(("esp-room", "Room on ESP"), detail, remedy);
}
