//! Names the things that people mistake for the right HAOS image.

use std::path::Path;

use memchr::memmem::find;

use super::{ESP_LABEL, GRUB};
use crate::base::{Error, ErrorKind, Readable, Result, SECTOR};
use crate::disk::Holding;
use crate::format::magic::{self, Format};
use crate::format::{dos, fat, iso, signature};

const RIGHT_IMAGE: &str = "The right source is haos_generic-x86-64-VERSION.img.xz, or `latest`.";

/// For whoever has a Home Assistant that is no HAOS.
pub const BY_A_BACKUP: &str = "make a backup in Home Assistant, keep it and its encryption key on another \
                               computer, install HAOS, and upload the backup on Home Assistant's first page";

/// Whether any of them is of a kind that a Linux system runs from.
pub fn has_linux(contents: &[Holding]) -> bool {
    const KINDS: [&str; 6] = ["ext", "btrfs", "xfs", "f2fs", "LVM", "LUKS"];
    let is_linuxes =
        |content: &Holding| content.file_system.is_some_and(|kind| KINDS.contains(&kind));
    contents.iter().any(is_linuxes)
        && !contents.iter().any(|content| content.label.starts_with("hassos-"))
}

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
        _ if is_haos_with_an_mbr(disk, &head)? => return Err(arm_image(path)),
        _ => return Ok(()),
    };
    Err(Error::refusal(format!("{} is {what}, not a HAOS disk image", path.display()))
        .with_help(help))
}

pub fn arm_image(path: &Path) -> Error {
    Error::refusal(format!("{} is HAOS for an ARM board; a PC needs x86-64", path.display()))
        .with_help(RIGHT_IMAGE)
}

fn describe(kind: Format, head: &[u8]) -> (String, String) {
    let name = kind.name();
    let is_clover = "Give Clover with --clover.";
    let (what, advice) = match kind {
        Format::Html => (name, "The download saved a page in place of the file."),
        Format::Vm(_) | Format::Ova => (name, "Unpack it into a file of its own first."),
        Format::Tar if is_a_backup(head) => (
            "a Home Assistant backup",
            "Keep it as it is, with its encryption key. Install HAOS, and upload the backup on Home Assistant's first page.",
        ),
        Format::Squashfs => ("an update bundle (.raucb)", "That only updates a running HAOS."),
        Format::Iso if iso::volume_label(head).starts_with("CLOVER") => {
            ("the Clover ISO", is_clover)
        }
        Format::Iso => (name, "HAOS has no installer CD."),
        Format::SevenZip | Format::Lzma => (name, "If it is Clover, give it with --clover."),
        _ => (name, "Unpack it first, and name the image that it holds."),
    };
    (what.into(), format!("{advice} {RIGHT_IMAGE}"))
}

/// Its list comes first, or after the packed parts.
fn is_a_backup(tar: &[u8]) -> bool {
    let names = &tar[..tar.len().min(4 * SECTOR)];
    ["backup.json", "snapshot.json", ".tar.gz\0", "homeassistant.tar\0"]
        .iter()
        .any(|name| find(names, name.as_bytes()).is_some())
}

/// Some ARM boards cannot boot from a GPT.
fn is_haos_with_an_mbr(disk: &dyn Readable, head: &[u8]) -> Result<bool> {
    let Some(first) = head.first_chunk() else { return Ok(false) };
    let Some(boot) = dos::read(disk, first)?.first().copied() else { return Ok(false) };
    if !signature::at_start(disk, boot.extent)?.iter().any(|found| found.label == ESP_LABEL) {
        return Ok(false);
    }
    // A PC's disk has one too, once a tool has converted its table.
    match fat::salvage(disk, boot.extent) {
        Err(error) if error.kind() == ErrorKind::Io => Err(error),
        volume => Ok(!volume.is_ok_and(|volume| volume.tree.file(GRUB).is_some())),
    }
}
