//! Checks the code that runs before Clover, and the volume that it reads.

use super::report::{Checks, Remedy};
use crate::base::{Bytes, Error, Extent, Readable, Result, Sectors, finding};
use crate::clover::{BOOT_FILE, BOOT_SHORT_NAME, Present, Stage2, pieces};
use crate::format::fat::{self, BootSector, FatKind, Live, MIN_FAT32_CLUSTERS, Mirror, Volume};
use crate::format::mbr::Mbr;
use crate::haos;

pub fn mbr_code(checks: &mut Checks, mbr: Option<&Mbr>, present: &Present) {
    let mbr = mbr.ok_or_else(|| Error::damage("there is no valid MBR"));
    checks.judge(("mbr-code", "MBR code"), mbr.and_then(|mbr| present.stage0(&mbr.code)));
}

/// The boot sector, its backup, the file system and `/boot`.
pub fn volume(
    checks: &mut Checks,
    disk: &dyn Readable,
    extent: Extent,
    volume: &Result<Volume>,
    present: &Present,
    if_damaged: Remedy,
) -> Result<()> {
    let sector = |at| Ok(BootSector(finding(disk.read_sector(at))?.unwrap_or([0; _])));
    let boot = sector(extent.start)?;
    checks.judge(("boot-sector", "Boot sector"), present.stage1(&boot));
    if let Some(offset) = boot.backup_offset() {
        let name = ("boot-sector-backup", "Its backup");
        match sector(extent.start + offset)?.code() == boot.code() {
            true => checks.pass(name, "has the same code"),
            false => checks.warn(name, "has other code, which a repair tool could restore"),
        }
    }
    let has_a_spare = volume.is_err() && fat::spare_boot_sector(disk, extent)?.is_some();
    file_system(checks, volume, if has_a_spare { Remedy::Usual } else { if_damaged });
    if let Ok(volume) = volume {
        second_stage(checks, volume, present);
    }
    Ok(())
}

pub fn file_system(checks: &mut Checks, volume: &Result<Volume>, if_damaged: Remedy) {
    let name = ("fat32", "File system");
    let volume = match volume {
        Ok(volume) => volume,
        Err(damage) => return checks.fail_with(name, damage, if_damaged),
    };
    let geometry = volume.geometry;
    if let Some(problem) = volume.untidy.filter(|_| !geometry.is_proper_fat32()) {
        // A conversion would refuse it.
        checks.fail_with(name, format!("too small for Clover, and {problem}"), Remedy::REPAIR);
    } else if geometry.kind != FatKind::Fat32 {
        checks.fail(name, format!("{}, and the boot sector reads only FAT32", geometry.kind));
    } else if !geometry.is_proper_fat32() {
        let clusters = geometry.clusters;
        checks.fail(
            name,
            format!("FAT32 with {clusters} clusters; Clover needs {MIN_FAT32_CLUSTERS}"),
        );
    } else if let Some(path) = haos::unseen_by_firmware(volume) {
        checks.fail(
            name,
            format!("/{path} lies behind the end mark of its folder, where only Linux finds it"),
        );
    } else if let Some(problem) = volume.untidy {
        checks.warn(name, format!("FAT32, but {problem}"));
    } else if Mirror::of(&geometry).is_some_and(|mirror| mirror.live != Live::Both) {
        checks.warn(name, "FAT32, in the middle of an interrupted change");
    } else {
        checks.pass(name, format!("FAT32, {}", geometry.volume.len.bytes()));
    }
}

fn second_stage(checks: &mut Checks, volume: &Volume, present: &Present) {
    let name = ("boot-file", "/boot");
    if volume.root_file_by_short_name(BOOT_SHORT_NAME).is_none() {
        return checks.fail(name, "missing; the screen would show a bare cursor");
    }
    let described = present.stage2(BOOT_FILE).map(|code| match pieces::stage2_of(code) {
        Some(Stage2::Grub) => "grub: a BIOS GRUB that runs HAOS's grub.cfg",
        other => other.map_or("present", Stage2::name),
    });
    match (described, present.broken_keys().first()) {
        (Ok(stage), Some(other)) => {
            checks
                .warn(name, format!("{stage}; but /{} is missing or damaged", other.keyed_file()));
        }
        (described, _) => checks.judge(name, described),
    }
}

pub fn cdboot(
    checks: &mut Checks,
    disk: &dyn Readable,
    at: Sectors,
    present: &Present,
) -> Result<()> {
    let read = |len| disk.read_vec(at.bytes(), len);
    let code =
        read(Bytes(2048)).and_then(|head| read(pieces::cdboot_len(&head).unwrap_or_default()));
    let checked = finding(code)?
        .and_then(|code| pieces::check_cdboot(&code).and_then(|()| present.as_installed(&code)));
    checks.judge(("cdboot", "cdboot"), checked.map(|()| "present"));
    Ok(())
}
