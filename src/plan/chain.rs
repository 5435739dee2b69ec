//! The first link of a GPT disk's boot chain, and the whole chain in words.

use crate::base::{Error, Extent, Result, Sectors};
use crate::clover::chooser::Ways;
use crate::clover::{BootOptions, MbrStyle, Medium, PROGRAM, Stage2};
use crate::format::gpt::PRIMARY_HEADER;
use crate::format::mbr::{CODE_BYTES, FAT32_TYPE, Mbr, MbrEntry, PROTECTIVE_TYPE};
use crate::haos::{GRUB, GRUB_CONFIG, Image};

/// The MBR that follows `old` once the ESP lies at `esp`.
pub fn mbr(
    old: &Mbr,
    esp: Extent,
    disk_len: Sectors,
    code: [u8; CODE_BYTES],
    style: MbrStyle,
) -> Mbr {
    let placeholder = |end| MbrEntry {
        active: false,
        kind: PROTECTIVE_TYPE,
        extent: Extent::between(PRIMARY_HEADER, end),
    };
    // HAOS's first boot rewrites a protective MBR, and with it any active flag,
    // but leaves a hybrid one alone.
    let entries = match style {
        MbrStyle::Hybrid => {
            vec![placeholder(esp.start), MbrEntry { active: true, kind: FAT32_TYPE, extent: esp }]
        }
        MbrStyle::Protective => vec![placeholder(disk_len)],
    };
    Mbr { code, disk_signature: old.disk_signature, entries }
}

/// `None` unless the entries are right for an ESP at `esp`, in either style.
pub fn style_of(mbr: &Mbr, esp: Extent) -> Option<MbrStyle> {
    mbr.protective_entry()?;
    match mbr.partitions().find(|entry| entry.active || entry.extent.overlaps(esp)) {
        Some(entry) => (entry.active && entry.extent == esp).then_some(MbrStyle::Hybrid),
        None => mbr.entries.iter().all(|entry| !entry.active).then_some(MbrStyle::Protective),
    }
}

pub fn ensure_grub_finds_the_esp(image: &Image, options: &BootOptions) -> Result<()> {
    let (name, number) = (&image.name, image.esp.number);
    if options.stage2 != Stage2::Grub || number == 1 {
        return Ok(());
    }
    let renumber =
        name.changing(|disk| disk.command(format!("sgdisk -r 1:{number} {}", disk.as_typed())));
    Err(Error::refusal(format!(
        "the ESP of {name} is partition {number}, and the BIOS GRUB needs 1"
    ))
    .with_help(format!("Give it that number with {renumber}.")))
}

pub fn of_an_installer(options: &BootOptions, ways: Ways) -> Vec<String> {
    let mut links = vec![
        format!("MBR: {}", options.stage0),
        format!("boot sector: {}", options.stage1),
        format!("/boot, which takes {ways}"),
    ];
    if ways.first != Stage2::Grub {
        links.push(format!("after {}: /{PROGRAM}, then HAOS's own GRUB", ways.first));
    }
    links.push("HAOS's own kernel, with the installer".into());
    links
}

pub fn in_words(medium: Medium, options: &BootOptions) -> Vec<String> {
    let BootOptions { stage0, stage1, stage2, mbr, .. } = options;
    let mut links = match medium {
        Medium::Cd if *stage2 == Stage2::Grub => vec!["El Torito boot image: grub".into()],
        Medium::Cd => vec!["El Torito boot image: cdboot, with boot6 inside".into()],
        _ => vec![
            match medium {
                Medium::HaosDisk => format!("MBR ({mbr}): {stage0}"),
                _ => format!("MBR: {stage0}"),
            },
            format!("boot sector: {stage1}"),
            format!("/boot: {stage2}"),
        ],
    };
    let place = if medium.starts_another_disk() { " on the HAOS disk" } else { "" };
    if *stage2 == Stage2::Grub {
        links.push(format!("/{GRUB_CONFIG}{place}: HAOS's own script, unchanged"));
        return links;
    }
    links.push(match options.menu_seconds {
        _ if options.keep_config => format!("/{PROGRAM}, as its config.plist says"),
        Some(seconds) => format!("/{PROGRAM}, with a menu for {seconds} s"),
        None => format!("/{PROGRAM}, with no menu"),
    });
    links.push(format!("/{GRUB}{place}: HAOS's own GRUB, unchanged"));
    links
}
