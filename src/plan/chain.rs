//! The first link of a GPT disk's boot chain, and the whole chain in words.

use crate::base::{Extent, Result, Sectors};
use crate::clover::{BootOptions, MbrStyle, Medium, PROGRAM, Release};
use crate::format::gpt::PRIMARY_HEADER;
use crate::format::mbr::{Entry, FAT32_TYPE, Mbr, PROTECTIVE_TYPE};
use crate::haos::{GRUB, Image};

/// The MBR for `image` once its ESP lies at `esp`.
pub fn mbr(
    image: &Image,
    esp: Extent,
    disk_len: Sectors,
    release: &Release,
    options: &BootOptions,
) -> Result<Mbr> {
    let placeholder = |end| Entry {
        active: false,
        kind: PROTECTIVE_TYPE,
        extent: Extent::between(PRIMARY_HEADER, end),
    };
    // HAOS's first boot rewrites a protective MBR, and with it any active flag,
    // but leaves a hybrid one alone.
    let entries = match options.mbr {
        MbrStyle::Hybrid => {
            vec![placeholder(esp.start), Entry { active: true, kind: FAT32_TYPE, extent: esp }]
        }
        MbrStyle::Protective => vec![placeholder(disk_len)],
    };
    let disk_signature = image.mbr.disk_signature;
    Ok(Mbr { code: release.stage0(options.stage0)?, disk_signature, entries })
}

/// A warning for each entry of a hybrid MBR that the new one does without.
pub fn dropped_entries(image: &Image) -> impl Iterator<Item = String> {
    let others = image.mbr.partitions().filter(|entry| !entry.extent.overlaps(image.esp.extent));
    let is_an_mbr = image.mbr.protective_entry().is_some();
    others.filter(move |_| is_an_mbr).map(|entry| {
        format!(
            "The MBR's entry for {} is removed. Linux ignores it, and no data is moved.",
            entry.extent
        )
    })
}

pub fn in_words(medium: Medium, options: &BootOptions) -> Vec<String> {
    let BootOptions { stage0, stage1, stage2, mbr, .. } = options;
    let mut links = match medium {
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
    links.push(match options.menu_seconds {
        _ if options.keep_config => format!("/{PROGRAM}, as its config.plist says"),
        Some(seconds) => format!("/{PROGRAM}, with a menu for {seconds} s"),
        None => format!("/{PROGRAM}, with no menu"),
    });
    let place = if medium == Medium::HaosDisk { "" } else { " on the HAOS disk" };
    links.push(format!("/{GRUB}{place}: HAOS's own GRUB, unchanged"));
    links
}
