//! Checks what HAOS needs of its ESP: its label, room for an update, and `cmdline.txt`.

use super::advice::Advisor;
use super::finding::{self, Findings};
use super::link::Link;
use crate::base::text::shell_word;
use crate::base::tree::{Tree, key};
use crate::clover::{BOOT_FILE, FOLDER};
use crate::format::fat::Volume;
use crate::haos::{CMDLINE, Defect, ESP_LABEL, ROOM_TO_UPDATE, cmdline};

/// Nothing is said if there is no finding.
pub fn kernel_arguments(findings: &mut Findings, tree: &Tree) {
    let (link, defect) = (Link::Cmdline, Defect::Cmdline);
    let Some(file) = tree.file(CMDLINE) else {
        return findings.warn(link, "missing, so GRUB shows an error at every boot", defect);
    };
    if cmdline::wipes(file) {
        let wipe = cmdline::WIPE;
        findings.fail(
            link,
            format!("{CMDLINE} has {wipe}, so the next boot ERASES all data and settings"),
            defect,
        );
    } else if let Some(root) = cmdline::harmful(file).last() {
        findings.fail(
            link,
            format!("{CMDLINE} has {root:.60}, and each slot needs its own root"),
            defect,
        );
    } else if cmdline::is_edited(file) {
        findings.unchecked.push(format!("the arguments that were added to {CMDLINE}"));
    }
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
