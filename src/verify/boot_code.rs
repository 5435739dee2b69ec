//! Checks the code that runs before Clover, and the volume that it reads.

use memchr::memmem::find;

use super::report::Checks;
use crate::base::storage::is_zero;
use crate::base::{Bytes, Error, Extent, Readable, Result, Sectors, finding};
use crate::clover::manifest::Manifest;
use crate::clover::{BOOT_SHORT_NAME, pieces};
use crate::format::fat::{BootSector, FatKind, Live, MIN_FAT32_CLUSTERS, Mirror, Volume};
use crate::format::mbr::Mbr;
use crate::haos;

/// Fails if there is a record of what was installed, and `code` is none of it.
pub fn as_installed(manifest: Option<&Manifest>, code: &[u8]) -> Result<()> {
    match manifest {
        Some(manifest) if !manifest.lists(code) => {
            Err(Error::damage("it is not what was installed"))
        }
        _ => Ok(()),
    }
}

pub fn mbr_code(checks: &mut Checks, mbr: Option<&Mbr>, manifest: Option<&Manifest>) {
    let (id, title) = ("mbr-code", "MBR code");
    let Some(Mbr { code, .. }) = mbr else {
        return checks.fail(id, title, "there is no valid MBR");
    };
    match (pieces::stage0_name(code), as_installed(manifest, code)) {
        (Some(name), Ok(())) => checks.pass(id, title, name),
        (Some(name), Err(error)) => checks.fail(id, title, format!("{name}, but {error}")),
        _ if is_zero(code) => checks.fail(id, title, "none, so a BIOS has nothing to start"),
        _ if find(code, b"GRUB").is_some() => {
            checks.fail(id, title, "a BIOS GRUB, which misses HAOS's updates");
        }
        _ => checks.fail(id, title, "not Clover's"),
    }
}

/// The boot sector, its backup, the file system and `/boot`.
pub fn volume(
    checks: &mut Checks,
    disk: &dyn Readable,
    extent: Extent,
    volume: &Result<Volume>,
    manifest: Option<&Manifest>,
    fsck: &str,
) -> Result<()> {
    let sector = |at| Ok(BootSector(finding(disk.read_sector(at))?.unwrap_or([0; _])));
    let boot = sector(extent.start)?;
    let (id, title) = ("boot-sector", "Boot sector");
    match pieces::check_stage1(&boot.0).and_then(|()| as_installed(manifest, &boot.code())) {
        Ok(()) => checks.pass(id, title, pieces::stage1_of(&boot.code())),
        Err(error) => checks.fail(id, title, error),
    }
    if let Some(offset) = boot.backup_offset() {
        let (id, title) = ("boot-sector-backup", "Its backup");
        match sector(extent.start + offset)?.code() == boot.code() {
            true => checks.pass(id, title, "has the same code"),
            false => checks.warn(id, title, "has other code, which a repair tool could restore"),
        }
    }
    file_system(checks, volume, fsck);
    if let Ok(volume) = volume {
        second_stage(checks, volume, manifest);
    }
    Ok(())
}

pub fn file_system(checks: &mut Checks, volume: &Result<Volume>, fsck: &str) {
    let (id, title) = ("fat32", "File system");
    let volume = match volume {
        Ok(volume) => volume,
        Err(damage) => return checks.fail_with(id, title, damage, fsck),
    };
    let geometry = volume.geometry;
    if geometry.kind != FatKind::Fat32 {
        checks.fail(id, title, format!("{}, and the boot sector reads only FAT32", geometry.kind));
    } else if !geometry.is_proper_fat32() {
        let clusters = geometry.clusters;
        checks.fail(
            id,
            title,
            format!("FAT32 with {clusters} clusters; Clover needs {MIN_FAT32_CLUSTERS}"),
        );
    } else if let Some(problem) = volume.untidy {
        checks.warn_with(id, title, format!("FAT32, but {problem}"), fsck);
    } else if let Some(path) = haos::unseen_by_firmware(volume) {
        checks.fail(
            id,
            title,
            format!("/{path} lies behind the end mark of its folder, where only Linux finds it"),
        );
    } else if Mirror::of(&geometry).is_some_and(|mirror| mirror.live != Live::Both) {
        checks.warn(id, title, "FAT32, in the middle of an interrupted change");
    } else {
        checks.pass(id, title, format!("FAT32, {}", geometry.volume.len.bytes()));
    }
}

fn second_stage(checks: &mut Checks, volume: &Volume, manifest: Option<&Manifest>) {
    let (id, title) = ("boot-file", "/boot");
    let Some(code) = volume.root_file_by_short_name(BOOT_SHORT_NAME) else {
        return checks.fail(id, title, "missing; the screen would show a bare cursor");
    };
    match pieces::check_stage2(code).and_then(|()| as_installed(manifest, code)) {
        Ok(()) => {
            checks.pass(id, title, pieces::stage2_of(code).map_or("present", |stage| stage.name()))
        }
        Err(error) => checks.fail(id, title, error),
    }
}

pub fn cdboot(
    checks: &mut Checks,
    disk: &dyn Readable,
    at: Sectors,
    manifest: Option<&Manifest>,
) -> Result<()> {
    let read = |len| disk.read_vec(at.bytes(), len);
    let code =
        read(Bytes(2048)).and_then(|head| read(pieces::cdboot_len(&head).unwrap_or_default()));
    match finding(code)?
        .and_then(|code| pieces::check_cdboot(&code).and_then(|()| as_installed(manifest, &code)))
    {
        Ok(()) => checks.pass("cdboot", "cdboot", "present"),
        Err(error) => checks.fail("cdboot", "cdboot", error),
    }
    Ok(())
}
