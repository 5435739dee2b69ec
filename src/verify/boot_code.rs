//! Checks the code that runs before Clover, and the volume that it reads.

use super::finding::{Defect, Findings};
use super::link::Link;
use crate::base::{Bytes, Error, Extent, Readable, Result, Sectors, finding};
use crate::clover::chooser::Ways;
use crate::clover::{self, BOOT_FILE, BOOT_SHORT_NAME, Present, Stage2, pieces};
use crate::format::fat::{BootSector, Damage, FatKind, Live, MIN_FAT32_CLUSTERS, Mirror, Volume};
use crate::format::mbr::Mbr;
use crate::haos;

const BIOS_GRUB: &str = "grub: a BIOS GRUB that runs HAOS's grub.cfg";

pub fn mbr_code(findings: &mut Findings, mbr: Option<&Mbr>, present: &Present) {
    let mbr = mbr.ok_or_else(|| Error::damage("there is no valid MBR"));
    findings.judge(
        Link::MbrCode,
        mbr.and_then(|mbr| present.stage0(&mbr.code)),
        clover::CloverDefect::MbrCode,
    );
}

/// The boot sector, its backup, the file system and `/boot`.
pub fn volume(
    findings: &mut Findings,
    disk: &dyn Readable,
    extent: Extent,
    volume: &Result<Volume>,
    present: &Present,
) -> Result<()> {
    let sector = |at| Ok(BootSector(finding(disk.read_sector(at))?.unwrap_or([0; _])));
    let boot = sector(extent.start)?;
    findings.judge(Link::BootSector, present.stage1(&boot), clover::CloverDefect::BootSector);
    if let Some(offset) = boot.backup_offset() {
        let link = Link::SpareBootSector;
        match sector(extent.start + offset)?.code() == boot.code() {
            true => findings.pass(link, "has the same code"),
            false => findings.warn(
                link,
                "has other code, which a repair tool could restore",
                Defect::VolumeForm,
            ),
        }
    }
    file_system(findings, volume);
    if let Ok(volume) = volume {
        second_stage(findings, volume, present);
    }
    Ok(())
}

pub fn file_system(findings: &mut Findings, volume: &Result<Volume>) {
    let link = Link::FileSystem;
    let volume = match volume {
        Ok(volume) => volume,
        Err(damage) => return findings.fail(link, damage, Defect::LostVolume),
    };
    let geometry = volume.geometry;
    if let Some(Damage { problem, cut, .. }) = &volume.damage {
        let rest = if cut.is_empty() { "; all files that it lists can be saved" } else { "" };
        findings.fail(link, format!("{problem}{rest}"), Defect::VolumeDamage);
    } else if let Some(problem) = volume.untidy.filter(|_| !geometry.is_proper_fat32()) {
        // A conversion would refuse it.
        findings.fail(link, format!("too small for Clover, and {problem}"), Defect::VolumeDamage);
    } else if geometry.kind != FatKind::Fat32 {
        findings.fail(
            link,
            format!("{}, and the boot sector reads only FAT32", geometry.kind),
            Defect::VolumeForm,
        );
    } else if !geometry.is_proper_fat32() {
        let clusters = geometry.clusters;
        findings.fail(
            link,
            format!("FAT32 with {clusters} clusters; Clover needs {MIN_FAT32_CLUSTERS}"),
            Defect::VolumeForm,
        );
    } else if let Some(path) = haos::unseen_by_firmware(volume) {
        findings.fail(
            link,
            format!("/{path} lies behind the end mark of its folder, where only Linux finds it"),
            Defect::VolumeForm,
        );
    } else if let Some(problem) = volume.untidy {
        findings.warn(link, format!("FAT32, but {problem}"), Defect::VolumeDamage);
    } else if Mirror::of(&geometry).is_some_and(|mirror| mirror.live != Live::Both) {
        findings.warn(link, "FAT32, in the middle of an interrupted change", Defect::VolumeForm);
    } else {
        findings.pass(link, format!("FAT32, {}", geometry.volume.len.bytes()));
    }
}

fn second_stage(findings: &mut Findings, volume: &Volume, present: &Present) {
    let chooser = present.tree.file(BOOT_FILE).and_then(|code| Some((code, Ways::of(code)?)));
    if let Some((code, ways)) = chooser {
        let whole = present.as_installed(code).and_then(|()| {
            match ways.all().map(Stage2::keyed_file).find(|file| present.stage2(file).is_err()) {
                Some(file) => Err(Error::damage(format!("/{file} is missing or damaged"))),
                None => Ok(format!("takes {ways}")),
            }
        });
        return findings.judge(Link::BootFile, whole, clover::CloverDefect::BootFile);
    }
    let keys = present.broken_keys();
    let mut defects: Vec<_> = keys.iter().copied().map(clover::CloverDefect::Key).collect();
    let code = match volume.root_file_by_short_name(BOOT_SHORT_NAME) {
        Some(_) => present.stage2(BOOT_FILE),
        None => Err(Error::damage("missing; the screen would show a bare cursor")),
    };
    let described = code.map(|code| match pieces::stage2_of(code) {
        Some(Stage2::Grub) => BIOS_GRUB,
        other => other.map_or("present", Stage2::name),
    });
    match (described, keys.first()) {
        (Ok(stage), Some(other)) => {
            let detail = format!("{stage}; but /{} is missing or damaged", other.keyed_file());
            findings.warn(Link::BootFile, detail, defects);
        }
        (described, _) => {
            defects.push(clover::CloverDefect::BootFile);
            findings.judge(Link::BootFile, described, defects);
        }
    }
}

pub fn cdboot(
    findings: &mut Findings,
    disk: &dyn Readable,
    at: Sectors,
    present: &Present,
) -> Result<()> {
    let read = |len| disk.read_vec(at.bytes(), len);
    let code =
        read(Bytes(2048)).and_then(|head| read(pieces::cdboot_len(&head).unwrap_or_default()));
    let checked = finding(code)?
        .and_then(|code| pieces::check_cdboot(&code).and_then(|()| present.as_installed(&code)));
    let name = if present.options().stage2 == Stage2::Grub { BIOS_GRUB } else { "present" };
    findings.judge(Link::Cdboot, checked.map(|()| name), clover::CloverDefect::BootFile);
    Ok(())
}
