//! Checks HAOS's own files on the ESP, and what they will start.

use super::advice::Advisor;
use super::finding::{self, Findings};
use super::link::Link;
use crate::base::text::{counted, shell_word};
use crate::base::tree::{Tree, key};
use crate::base::{Error, ErrorKind, Result};
use crate::clover::{BOOT_FILE, FOLDER};
use crate::format::fat::Volume;
use crate::format::grubenv::Environment;
use crate::haos::slots::{self, Fault, Faults, Outlook};
use crate::haos::{
    CMDLINE, Condition, Defect, ESP_LABEL, GRUB, GRUB_CONFIG, ROOM_TO_UPDATE, Slot, cmdline,
    environment, grub,
};

pub fn check(findings: &mut Findings, Condition { tree, faults, .. }: &Condition) {
    let script = grub::check_config(tree);
    let is_script_broken = script.as_ref().is_err_and(|fault| fault.kind() == ErrorKind::Damage);
    let script_defect = is_script_broken.then_some(finding::Defect::Haos(Defect::Script));
    match (grub::check_program(tree), script) {
        (Ok(()), Ok(())) => findings.pass(Link::Grub, format!("/{GRUB} and grub.cfg")),
        (Err(damage), _) => {
            let defects = script_defect.into_iter().chain([finding::Defect::Haos(Defect::Grub)]);
            findings.fail(Link::Grub, damage, finding::Remedy::Mend(defects.collect()));
        }
        (Ok(()), Err(damage)) if is_script_broken => {
            findings.fail(Link::Grub, damage, Defect::Script)
        }
        (Ok(()), Err(unknown)) => {
            let advice = "It is left as it is. If the PC does not boot, undo your edit; or delete \
                          the file, and run verify again.";
            findings.doubt(Link::Grub, format!("grub.cfg is not understood: {unknown}"), advice);
        }
    }
    let fresh = || environment::is_yet_to_be_made(tree, faults).then(Environment::new);
    match environment::read(tree).or_else(|damage| fresh().ok_or(damage)) {
        _ if faults.spare_none() => {
            let states = Slot::ALL.map(|slot| faults.of(slot).map_or("whole", describe));
            let detail =
                format!("neither slot can boot: A is {}, and B is {}", states[0], states[1]);
            findings.fail(Link::Grubenv, detail, Defect::System);
        }
        Ok(_) if fresh().is_some() => {
            findings.pass(Link::Grubenv, "slot A will boot, and then make this file")
        }
        Ok(values) => {
            let config = tree.file(GRUB_CONFIG).map_or(&[][..], |config| config);
            if next_boot(findings, config, &values, faults).is_err() {
                findings.pass(
                    Link::Grubenv,
                    "whole; which slot boots cannot be told from this grub.cfg",
                );
            }
        }
        Err(damage) => findings.fail(
            Link::Grubenv,
            format!("GRUB cannot switch slots: {damage}"),
            Defect::Environment,
        ),
    }
    kernel_arguments(findings, tree);
}

/// Fails if the script is not understood.
fn next_boot(
    findings: &mut Findings,
    config: &[u8],
    values: &Environment,
    faults: &Faults,
) -> Result<()> {
    let mut warn = |detail: String| findings.warn(Link::Grubenv, detail, Defect::Environment);
    let failure = match slots::outlook(config, values, faults)? {
        Outlook::Boots(slot) => {
            let (name, used, allowed) =
                (slot.name(), slot.tries_used(values), slots::tries_allowed(config)?);
            findings.pass(
                Link::Grubenv,
                format!("slot {name} will boot ({used} of {allowed} tries used)"),
            );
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
    findings.fail(Link::Grubenv, failure, Defect::Environment);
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
pub fn kernel_arguments(findings: &mut Findings, tree: &Tree) {
    let detail = match tree.file(CMDLINE) {
        None => "missing, so GRUB shows an error at every boot".into(),
        Some(file) if cmdline::wipes(file) => {
            format!("it has {}, so the next boot ERASES all data and settings", cmdline::WIPE)
        }
        Some(_) => return,
    };
    findings.warn(Link::Cmdline, detail, Defect::Cmdline);
}

pub fn esp_label(findings: &mut Findings, volume: &Volume) {
    let (link, defect) = (Link::EspLabel, finding::Defect::VolumeForm);
    match volume.root_label.as_deref() {
        _ if volume.is_labelled(ESP_LABEL) => findings.pass(link, ESP_LABEL),
        Some(ESP_LABEL) => findings.warn(link, "right, but the boot sector's copy differs", defect),
        label => {
            let label = label.unwrap_or_default();
            findings.fail(
                link,
                format!("\"{label}\", and HAOS needs {ESP_LABEL} in lower case"),
                defect,
            );
        }
    }
}

/// Nothing is said if there is enough.
pub fn room_to_update(findings: &mut Findings, advisor: &Advisor, volume: &Volume) {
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
    let name = &advisor.name;
    let remedy = match largest.filter(|_| advisor.can_change_in_place) {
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
            let flags = format!("--esp-size {size}M {}", advisor.flags);
            format!("Make a copy with a larger ESP: {}", name.copy_command_with(&flags))
        }
    };
    let detail = format!("{free} is free, and an update needs {ROOM_TO_UPDATE}");
    findings.fail(Link::EspRoom, detail, remedy);
}
