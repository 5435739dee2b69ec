//! Names the things that people mistake for the right HAOS image.

use std::path::Path;

use super::ESP_LABEL;
use crate::base::{Error, Readable, Result, SECTOR, Sectors};
use crate::format::fat::BootSector;
use crate::format::iso;
use crate::format::magic::{self, Kind};
use crate::format::mbr::Mbr;

const RIGHT_IMAGE: &str = "The right source is haos_generic-x86-64-VERSION.img.xz, or `latest`.";

/// Fails if `disk`, which has no HAOS table in front, is something that can be named.
pub fn refuse_known_format(disk: &dyn Readable, path: &Path) -> Result<()> {
    let head = disk.read_head()?;
    let (what, help) = match (magic::identify(&head), magic::identify_packed(&head)) {
        (Some(outer), Some(inner)) => {
            let (what, help) = describe(inner, &head);
            (format!("{what}, packed in {}", outer.name()), help)
        }
        (Some(kind), None) => describe(kind, &head),
        _ if head.is_empty() => ("empty".into(), RIGHT_IMAGE.into()),
        _ if head.get(8 * SECTOR..).is_some_and(|rest| rest.starts_with(b"EFI PART")) => (
            "laid out for 4096-byte sectors, which HAOS does not support".into(),
            RIGHT_IMAGE.into(),
        ),
        _ if is_haos_with_an_mbr(disk) => return Err(arm_image(path)),
        _ => return Ok(()),
    };
    Err(Error::refusal(format!("{} is {what}, not a HAOS disk image", path.display()))
        .with_help(help))
}

pub fn arm_image(path: &Path) -> Error {
    Error::refusal(format!("{} is HAOS for an ARM board; a PC needs x86-64", path.display()))
        .with_help(RIGHT_IMAGE)
}

fn describe(kind: Kind, head: &[u8]) -> (String, String) {
    let name = kind.name();
    let is_clover = "Give Clover with --clover.";
    let (what, advice) = match kind {
        Kind::Html => (name, "The download saved a page in place of the file."),
        Kind::Qcow2 | Kind::Vdi | Kind::Vmdk | Kind::Vhdx => {
            (name, "To keep its data, unpack it and run `qemu-img convert -O raw` on it.")
        }
        Kind::Ova => (
            name,
            "To keep its data, run `tar xf` on it and `qemu-img convert -O raw` on its VMDK.",
        ),
        Kind::Squashfs => ("an update bundle (.raucb)", "That only updates a running HAOS."),
        Kind::Iso if iso::volume_label(head).contains("CLOVER") => ("the Clover ISO", is_clover),
        Kind::Iso => (name, "HAOS has no installer CD."),
        Kind::SevenZip | Kind::Lzma => (name, "If it is Clover, give it with --clover."),
        _ => (name, "Unpack it first: only raw and .xz images are read."),
    };
    (what.into(), format!("{advice} {RIGHT_IMAGE}"))
}

/// Some ARM boards cannot boot from a GPT.
fn is_haos_with_an_mbr(disk: &dyn Readable) -> bool {
    let mbr = disk.read_sector(Sectors(0)).ok().and_then(|sector| Mbr::parse(&sector));
    let first = mbr
        .filter(|mbr| mbr.protective_entry().is_none())
        .and_then(|mbr| mbr.partitions().next().copied());
    let sector = first.and_then(|entry| disk.read_sector(entry.extent.start).ok());
    sector.is_some_and(|sector| BootSector(sector).label() == ESP_LABEL)
}
