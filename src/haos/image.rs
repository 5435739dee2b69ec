//! Opens a HAOS disk or image, and refuses one that cannot be converted.

use std::path::Path;

use super::{
    CMDLINE, GRUB, GRUB_CONFIG, GRUB_ENV, ROOM_TO_UPDATE, Role, Roster, esp_of, foreign, read_table,
};
use crate::base::error::ensure_within;
use crate::base::text::right_name;
use crate::base::tree::{Tree, key};
use crate::base::{Bytes, Error, ErrorKind, Extent, Readable, Result, Sectors};
use crate::disk::DiskName;
use crate::format::fat::{self, Volume};
use crate::format::gpt::Partition;
use crate::format::mbr::Mbr;
use crate::format::partitioning::Found;

/// The boot loader of HAOS up to release 7.
const BAREBOX: &str = "EFI/barebox";

pub struct Image {
    pub name: DiskName,
    /// What the first sector holds, valid or not.
    pub mbr: Mbr,
    pub gpt: Found,
    pub roster: Roster,
    pub esp: Partition,
    pub volume: Volume,
}

impl Image {
    /// `before_esp` is told the ESP's extent before the many small reads within it.
    pub fn read(
        disk: &dyn Readable,
        name: &DiskName,
        before_esp: impl FnOnce(Extent) -> Result<()>,
    ) -> Result<Self> {
        let (gpt, roster) = read_table(disk, name)?;
        let esp = esp_of(&roster, name)?.extent;
        before_esp(esp)?;
        let volume = fat::read(disk, esp).map_err(|error| unreadable_esp(error, name))?;
        let image = Self::of(disk, name, gpt, roster, volume)?;
        image.ensure_named()?;
        image.ensure_x86_64_grub()?;
        Ok(image)
    }

    /// From what has been read already, of a disk that may have lost HAOS's GRUB.
    pub fn of(
        disk: &dyn Readable,
        name: &DiskName,
        gpt: Found,
        roster: Roster,
        volume: Volume,
    ) -> Result<Self> {
        let esp = esp_of(&roster, name)?.clone();
        ensure_not_for_arm(&volume.tree, &name.path)?;
        let mbr = Mbr::salvage(&disk.read_sector(Sectors(0))?);
        Ok(Self { name: name.clone(), mbr, gpt, roster, esp, volume })
    }

    fn ensure_named(&self) -> Result<()> {
        if self.gpt.table.partitions.iter().any(|partition| Role::named(&partition.name).is_some())
        {
            return Ok(());
        }
        let (name, repair) = (&self.name, self.name.repair(""));
        Err(Error::damage(format!(
            "{name} does not hold HAOS as it stands: it has no hassos-* partitions"
        ))
        .with_help(format!("{} If only the names were lost, run {repair}.", right_name())))
    }

    fn ensure_x86_64_grub(&self) -> Result<()> {
        let Self { name, volume, .. } = self;
        let lacks = |path: &&str| volume.tree.file(path).is_none();
        let Some(missing) = [GRUB, GRUB_CONFIG].into_iter().find(lacks) else { return Ok(()) };
        if volume.tree.has_folder(BAREBOX) && [GRUB_CONFIG, GRUB_ENV].iter().all(lacks) {
            return Err(Error::refusal(format!(
                "{name} has Barebox and no /{GRUB_CONFIG}, as a HAOS release from before GRUB has"
            ))
            .with_help("Use HAOS 8 or later, for instance `latest`."));
        }
        Err(Error::damage(format!("{name} has no /{missing}, which HAOS for x86-64 starts with"))
            .with_help(format!(
                "If the file was lost, run {}. For a new installation, use `latest` as the source.",
                name.repair("--haos latest")
            )))
    }
}

pub fn ensure_room_to_update(free: Bytes, tree: &Tree) -> Result<()> {
    ensure_within!(
        free >= ROOM_TO_UPDATE,
        "its files would leave {free} free, too little for an update; the largest are {}",
        tree.largest_files()
    );
    Ok(())
}

/// A file of the boot chain that lies behind the end mark of its folder, where only Linux finds it.
pub fn unseen_by_firmware(volume: &Volume) -> Option<&str> {
    let is_needed = |path: &&String| {
        let path = key(path);
        ["efi", "boot", CMDLINE].iter().any(|needed| path.split('/').next() == Some(needed))
    };
    volume.past_end_mark.iter().find(is_needed).map(String::as_str)
}

/// Completes the complaint of the FAT reader.
pub fn unreadable_esp(error: Error, name: &DiskName) -> Error {
    let subject = format!("the boot partition (ESP) of {name}");
    if error.kind() == ErrorKind::Limit {
        let help = "It is not damaged, and fsck.fat will not help: mount it, and move those files elsewhere.";
        return error.explained(format!("{subject} holds more than haos-clover reads"), help);
    }
    let fresh = if name.is_device() { "" } else { " If it is a download, fetch it again." };
    let help = format!("Repair it with {}.{fresh}", name.repair(""));
    error.explained(format!("{subject} is damaged"), help)
}

fn ensure_not_for_arm(tree: &Tree, path: &Path) -> Result<()> {
    const OF_ARM_BOARDS: [&str; 5] =
        ["bootaa64.efi", "bootarm.efi", "boot.scr", "config.txt", ".dtb"];
    let mut names = tree.files().map(|file| file.name().to_ascii_lowercase());
    let is_for_arm = tree.file(GRUB).is_none()
        && names.any(|name| OF_ARM_BOARDS.iter().any(|marker| name.ends_with(marker)));
    if is_for_arm { Err(foreign::arm_image(path)) } else { Ok(()) }
}
