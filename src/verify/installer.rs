//! Checks an installer stick.

use super::report::{Checks, Remedy};
use super::{Subject, boot_code, clover_files, present_on, tables};
use crate::base::error::ensure;
use crate::base::{Error, Extent, Readable, Result, Sectors, finding, sha256};
use crate::clover::{INSTALLER_LABEL, config};
use crate::format::dos;
use crate::format::fat::Volume;
use crate::format::mbr::Mbr;
use crate::installer::{self, DISK_SIGNATURE, Instructions};

pub fn volume_of(disk: &dyn Readable) -> Result<Option<Extent>> {
    super::media::marked_volume(disk, INSTALLER_LABEL, DISK_SIGNATURE)
}

pub(super) fn check(
    subject: &Subject,
    checks: &mut Checks,
    mbr: Option<&Mbr>,
    extent: Extent,
) -> Result<Option<Volume>> {
    let (disk, volume) = (subject.disk, subject.open_volume(checks, extent)?);
    let present = present_on(&volume);
    let missing = || Error::damage(format!("/{} is missing", Instructions::PATH));
    let instructions = present
        .tree
        .file(Instructions::PATH)
        .ok_or_else(missing)
        .and_then(|file| Instructions::parse(file));
    let anew = disk.name.ours_with("installer latest", &checks.advisor.flags);
    checks.advisor.usual =
        Some(format!("Make the stick anew, with any options that you gave before: {anew}"));
    checks.advisor.only_anew = true;

    boot_code::mbr_code(checks, mbr, &present);
    tables::active_entry(checks, mbr, extent, Remedy::Usual);
    boot_code::volume(checks, disk, extent, &volume, &present, Remedy::Usual)?;
    if let Ok(volume) = &volume {
        clover_files::check(
            checks,
            &present,
            &config::Volume { label: INSTALLER_LABEL, guid: None },
            false,
        );
        let files = instructions.clone().and_then(|instructions| files(&instructions, volume, mbr));
        checks.judge(("installer", "Installer"), files);
    }
    if let Ok(instructions) = &instructions {
        checks.judge(("kernel", "Kernel"), finding(kernel(instructions, disk))?.map(|()| "whole"));
        let image = finding(instructions.check_image(disk, subject.observer))?;
        checks.judge(("image", "Image"), image.map(|()| &instructions.image.name));
    }
    Ok(volume.ok())
}

fn files(instructions: &Instructions, volume: &Volume, mbr: Option<&Mbr>) -> Result<&'static str> {
    let tree = &volume.tree;
    let has_signature = mbr.is_some_and(|mbr| mbr.disk_signature == DISK_SIGNATURE);
    ensure!(has_signature, "the disk signature has changed, so Linux would not find the stick");
    ensure!(
        volume.label() == INSTALLER_LABEL,
        "the label has changed, so Clover would not find the stick"
    );
    for (path, digest) in &instructions.sha256 {
        ensure!(
            tree.file(path).is_some_and(|file| sha256::of(file) == *digest),
            "/{path} is missing or damaged"
        );
    }
    for folder in installer::MOUNT_POINTS {
        ensure!(tree.get(folder).is_some(), "/{folder} is missing");
    }
    Ok(if instructions.unattended {
        "whole; it installs with no question"
    } else {
        "whole; it shows a menu"
    })
}

fn kernel(instructions: &Instructions, disk: &dyn Readable) -> Result<()> {
    let partitions = dos::read(disk, &disk.read_sector(Sectors(0))?)?;
    let partition = partitions.iter().find(|partition| partition.number == 2);
    let found = partition.map(|p| installer::checksum(disk, p.extent.bytes(), &())).transpose()?;
    ensure!(found.as_ref() == Some(&instructions.kernel_checksum), "it is not what was written");
    Ok(())
}
