//! Opens a HAOS disk or image, and refuses one that cannot be converted.

use std::path::Path;

use super::{ESP_LABEL, GRUB, GRUB_CONFIG, foreign, is_partition_name};
use crate::base::text::shell_word;
use crate::base::tree::Tree;
use crate::base::{Error, Extent, Readable, Result, Sectors};
use crate::disk::Kind;
use crate::format::fat::{self, Volume};
use crate::format::gpt::{self, Found, Partition, Table};
use crate::format::mbr::Mbr;

const FETCH_AGAIN: &str = "Download the image again, or use `latest` as the source.";

pub struct Image {
    pub mbr: Option<Mbr>,
    pub gpt: Found,
    pub esp: Partition,
    pub volume: Volume,
}

impl Image {
    /// `before_esp` is told the ESP's extent before the many small reads within it.
    pub fn read(
        disk: &dyn Readable,
        path: &Path,
        kind: Kind,
        before_esp: impl FnOnce(Extent) -> Result<()>,
    ) -> Result<Self> {
        let gpt = read_table(disk, path, kind)?;
        let esp = esp_of(&gpt.table, path)?.clone();
        before_esp(esp.extent)?;
        let volume = fat::read(disk, esp.extent).map_err(|error| {
            let repair = format!("Repair it with {}.", fsck_command(path, kind, esp.number));
            let fresh =
                if kind == Kind::Device { "" } else { " If it is a download, fetch it again." };
            error.explained(
                format!("the boot partition (ESP) of {} is damaged", path.display()),
                repair + fresh,
            )
        })?;
        ensure_x86_64_grub(&volume.tree, path)?;
        Ok(Self { mbr: Mbr::parse(&disk.read_sector(Sectors(0))?), gpt, esp, volume })
    }
}

/// The table of a HAOS disk whose partitions are all there.
pub fn read_table(disk: &dyn Readable, path: &Path, kind: Kind) -> Result<Found> {
    let shown = path.display();
    // Looking for a backup table can mean unpacking everything, so known formats go first.
    let primary = gpt::read_copy(disk, gpt::PRIMARY_HEADER);
    if !primary.is_ok_and(|copy| is_haos(&copy.table)) {
        foreign::refuse_known_format(disk, path)?;
    }
    let found = gpt::read(disk).map_err(|error| {
        let help = "Use HAOS's generic-x86-64 image (.img.xz), or `latest` as the source.";
        error.explained(format!("{shown} has no usable GPT partition table"), help)
    })?;
    if !is_haos(&found.table) {
        return Err(Error::refusal(format!(
            "{shown} does not hold HAOS: it has no hassos-* partitions"
        ))
        .with_help("Check the name; `haos-clover disks` shows what each disk holds."));
    }
    let damaged = format!("the partition table of {shown} is invalid");
    found.table.check().map_err(|error| error.explained(damaged, FETCH_AGAIN))?;
    // An image may have been flashed onto a disk that holds its partitions but not its empty tail.
    let needed = if kind == Kind::Device { found.table.needed_len() } else { found.table.disk_len };
    if disk.size() < needed.bytes() {
        let (has, needs) = (disk.size().0, needed.bytes().0);
        return Err(Error::damage(format!("{shown} is truncated: it has {has} of {needs} bytes"))
            .with_help(FETCH_AGAIN));
    }
    Ok(found)
}

fn is_haos(table: &Table) -> bool {
    table.partitions.iter().any(|partition| is_partition_name(&partition.name))
}

pub fn esp_of<'a>(table: &'a Table, path: &Path) -> Result<&'a Partition> {
    let by_type = || table.partitions.iter().find(|p| p.type_guid == gpt::ESP_TYPE);
    table.named(ESP_LABEL).or_else(by_type).ok_or_else(|| {
        Error::damage(format!("{} has no {ESP_LABEL} partition", path.display()))
            .with_help(FETCH_AGAIN)
    })
}

fn ensure_x86_64_grub(tree: &Tree, path: &Path) -> Result<()> {
    const OF_ARM_BOARDS: [&str; 5] =
        ["bootaa64.efi", "bootarm.efi", "boot.scr", "config.txt", ".dtb"];
    let shown = path.display();
    if tree.file(GRUB).is_none() {
        let mut names = tree.files().map(|file| file.name().to_ascii_lowercase());
        if names.any(|name| OF_ARM_BOARDS.iter().any(|marker| name.ends_with(marker))) {
            return Err(foreign::arm_image(path));
        }
        return Err(Error::refusal(format!(
            "{shown} has no /{GRUB}, so it is not HAOS for x86-64"
        ))
        .with_help("Use HAOS's generic-x86-64 image, or `latest` as the source."));
    }
    if tree.file(GRUB_CONFIG).is_none() {
        let cause = format!("{shown} has no /{GRUB_CONFIG}: it is a HAOS release from before GRUB");
        return Err(Error::refusal(cause).with_help("Use HAOS 8 or later, for instance `latest`."));
    }
    Ok(())
}

/// How to run `fsck.fat` on a partition, in backticks.
pub fn fsck_command(path: &Path, kind: Kind, number: u32) -> String {
    if kind != Kind::Device {
        let attach = format!("d=$(sudo losetup -Pf --show {})", shell_word(path));
        return format!("`{attach}; sudo fsck.fat -a ${{d}}p{number}; sudo losetup -d $d`");
    }
    let disk = shell_word(&path.canonicalize().unwrap_or_else(|_| path.into()));
    let separator = if disk.ends_with(|c: char| c.is_ascii_digit()) { "p" } else { "" };
    format!("`sudo fsck.fat -a {disk}{separator}{number}`")
}
