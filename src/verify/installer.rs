//! Checks an installer stick.

use super::advice::Anew;
use super::diagnosis::{Diagnosis, Layout, present_on};
use super::finding::Defect;
use super::link::Link;
use super::{boot_code, clover_files, tables};
use crate::base::error::ensure;
use crate::base::progress::Observer;
use crate::base::{Error, Extent, Readable, Result, Sectors, finding, sha256};
use crate::clover::chooser::Ways;
use crate::clover::{BOOT_FILE, INSTALLER_LABEL, config};
use crate::disk::Source;
use crate::format::dos;
use crate::format::fat::Volume;
use crate::format::mbr::Mbr;
use crate::installer::{self, Instructions, Note};

pub(super) fn check(
    diagnosis: &mut Diagnosis,
    disk: &Source,
    mbr: Option<&Mbr>,
    extent: Extent,
    observer: &dyn Observer,
) -> Result<()> {
    let volume = diagnosis.open_volume(disk, extent)?;
    let present = present_on(&volume);
    let missing = || Error::damage(format!("/{} is missing", Instructions::PATH));
    let instructions = present
        .tree
        .file(Instructions::PATH)
        .ok_or_else(missing)
        .and_then(|file| Instructions::parse(file));
    let kernel_args = instructions.as_ref().map(|own| own.kernel_args.clone()).unwrap_or_default();
    let medium = Anew::Installer { kernel_args };
    let anew = diagnosis.advisor.way_to_make(&medium);
    diagnosis.advisor.anew = Some(medium);

    let findings = &mut diagnosis.findings;
    boot_code::mbr_code(findings, mbr, &present);
    tables::active_entry(findings, mbr, extent, Defect::Tables.into());
    boot_code::volume(findings, disk, extent, &volume, &present)?;
    if let Ok(volume) = &volume {
        let signature = u32::from_le_bytes(mbr.map(|mbr| mbr.disk_signature).unwrap_or_default());
        let made_with =
            instructions.as_ref().map_or(signature, |instructions| instructions.signature);
        let starts =
            config::GrubVolume { label: INSTALLER_LABEL, id: config::Id::Signature(made_with) };
        clover_files::check(findings, &present, &starts, false);
        let files =
            instructions.clone().and_then(|instructions| files(&instructions, volume, signature));
        let needs_a_note =
            present.tree.file(BOOT_FILE).is_some_and(|code| Ways::of(code).is_some());
        if files.is_ok() && needs_a_note && Note::read(disk)?.is_none() {
            findings.warn(
                Link::Installer,
                "the sector in which it notes its starts is overwritten",
                anew.clone(),
            );
        } else {
            findings.judge(Link::Installer, files, anew.clone());
        }
    }
    if let Ok(instructions) = &instructions {
        let kernel = finding(kernel(instructions, disk))?;
        findings.judge(Link::InstallerKernel, kernel.map(|()| "whole"), anew.clone());
        let image = finding(instructions.image.check(disk, observer))?;
        findings.judge(Link::InstallerImage, image.map(|()| &instructions.image.name), anew);
    }
    (diagnosis.layout, diagnosis.volume) = (Layout::Installer, volume.ok());
    Ok(())
}

fn files(instructions: &Instructions, volume: &Volume, signature: u32) -> Result<&'static str> {
    let tree = &volume.tree;
    let has_signature = signature == instructions.signature;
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
