//! Checks what HAOS needs of its ESP: its label, room for an update, and `cmdline.txt`.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::path::Path;

use super::advice::Advisor;
use super::finding::{self, Findings};
use super::link::Link;
use crate::base::text::shell_word;
use crate::base::tree::{Entry, Tree, key};
use crate::clover::{BOOT_FILE, FOLDER};
use crate::format::fat::Volume;
use crate::haos::{
    CMDLINE, ESP_LABEL, HaosDefect, Installation, ROOM_TO_UPDATE, Role, UPDATE_RECORD, cmdline,
};

/// Nothing is said if there is no finding.
pub fn kernel_arguments(findings: &mut Findings, tree: &Tree) {
    let (link, defect) = (Link::Cmdline, HaosDefect::Cmdline);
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
    } else if cmdline::is_unreadable(file) {
        findings.warn(
            link,
            "it has a byte-order mark or is in UTF-16, so its arguments are not in force",
            defect,
        );
    } else if cmdline::is_edited(file) {
        findings.unchecked.push(format!("the arguments that were added to {CMDLINE}"));
    }
}

pub fn esp_label(findings: &mut Findings, advisor: &Advisor, volume: &Volume, haos: &Installation) {
    let (link, defect) = (Link::EspLabel, finding::Defect::VolumeForm);
    let has_no_namesake = haos.namesakes_of(Role::Boot).next().is_none();
    for other in haos.namesakes_of(Role::Boot) {
        let (it, relabel) =
            (haos.describe(other), advisor.on_partition(other.extent, "fatlabel", "COPY"));
        findings.fail(
            link,
            format!("{it} has the label {ESP_LABEL} too, so HAOS may mark its boots as good where GRUB does not look"),
            format!("Give it another label, which changes no file: {relabel}"),
        );
    }
    match volume.root_label.as_deref() {
        _ if let Some(problem) = volume.unrecognisable => {
            findings.fail(link, format!("Linux may not recognise the ESP, since {problem}"), defect)
        }
        _ if volume.is_labelled(ESP_LABEL) && has_no_namesake => findings.pass(link, ESP_LABEL),
        _ if volume.is_labelled(ESP_LABEL) => {}
        Some(ESP_LABEL) => findings.warn(link, "right, but the boot sector's copy differs", defect),
        None => {
            findings.fail(link, format!("none that Linux sees, and HAOS needs {ESP_LABEL}"), defect)
        }
        Some(label) => {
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
    let (name, files) = (&advisor.name, to_move_off(volume));
    let remedy = match &files[..] {
        _ if !advisor.can_change_in_place => {
            let size = 100 + (volume.geometry.volume.len.bytes().0 >> 20);
            let flags = format!("--esp-size {size}M {}", advisor.flags());
            format!("Make a copy with a larger ESP: {}", name.copy_command_with(&flags))
        }
        [] => "haos-clover cannot choose for you. Run any repair that is advised here, which frees lost \
               space. If that is not enough, mount it, and move some of your own files off it."
            .into(),
        files => {
            let esp = format!("-i {}@@{}", name.as_typed(), volume.geometry.volume.start.bytes().0);
            // mtools takes a bracket for a pattern, which is the only sign that a FAT name can have.
            let word = |file: &&Entry| {
                shell_word(format!("::/{}", file.path.replace('[', "[[]")).as_ref())
            };
            let words = Vec::from_iter(files.iter().map(word)).join(" ");
            let sudo = if name.is_device() { "sudo " } else { "" };
            let mut folders = (1..).map(|number| format!("from-esp-{number}"));
            let folder = folders.find(|name| !Path::new(name).exists()).unwrap_or_default();
            let command = name.command(format!(
                "mkdir {folder} && {sudo}mcopy {esp} {words} {folder} && {sudo}mdel {esp} {words}"
            ));
            format!(
                "Move the largest of your files on it to a new folder, with mtools: {command}. A live \
                 Linux forgets its folders when it stops, so copy that one to a disk."
            )
        }
    };
    let detail = format!("{free} is free, and an update needs {ROOM_TO_UPDATE}");
    findings.fail(Link::EspRoom, detail, remedy);
}

/// The fewest files that make room, unless that takes too many for one command.
fn to_move_off(volume: &Volume) -> Vec<&Entry> {
    const MOST: usize = 16;
    let needed = ["EFI/BOOT", FOLDER, BOOT_FILE, CMDLINE, UPDATE_RECORD].map(key);
    let is_dispensable = |file: &&Entry| {
        let path = key(&file.path);
        !needed.iter().any(|needed| path == *needed || path.starts_with(&format!("{needed}/")))
    };
    let mut spare = Vec::from_iter(volume.tree.files().filter(is_dispensable));
    spare.sort_by_key(|file| Reverse(file.size()));
    // They all end up in one folder.
    let mut names = BTreeSet::new();
    spare.retain(|file| names.insert(key(file.name())));
    let mut free = volume.free_space();
    let is_enough = |file: &&Entry| {
        free += file.size();
        free >= ROOM_TO_UPDATE
    };
    let count = spare.iter().take(MOST).position(is_enough).map_or(0, |last| last + 1);
    spare.truncate(count);
    spare
}
