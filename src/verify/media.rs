//! Checks a boot stick or CD.

use super::report::{Checks, Remedy};
use super::{Subject, boot_code, clover_files, present_on, tables};
use crate::base::{Error, Extent, Readable, Result, Sectors, finding};
use crate::clover::{self, MEDIA_LABEL, MEDIA_SERIAL, Present, config};
use crate::format::fat::Volume;
use crate::format::mbr::Mbr;
use crate::format::{dos, iso, signature};
use crate::haos::ESP_LABEL;

/// What a medium's Clover starts.
pub const ANOTHER_DISK: config::Volume = config::Volume { label: ESP_LABEL, guid: None };

pub fn stick_volume(disk: &dyn Readable) -> Result<Option<Extent>> {
    marked_volume(disk, MEDIA_LABEL, MEDIA_SERIAL)
}

/// The first partition of a plain MBR disk, if that has the label or the disk signature.
pub(super) fn marked_volume(
    disk: &dyn Readable,
    label: &str,
    mark: [u8; 4],
) -> Result<Option<Extent>> {
    let Ok(first) = finding(disk.read_sector(Sectors(0)))? else { return Ok(None) };
    let Some(extent) = dos::read(disk, &first)?.first().map(|first| first.extent) else {
        return Ok(None);
    };
    let is_labelled = signature::at_start(disk, extent)?.iter().any(|found| found.label == label);
    Ok((is_labelled || Mbr::salvage(&first).disk_signature == mark).then_some(extent))
}

pub(super) fn stick(
    subject: &Subject,
    checks: &mut Checks,
    mbr: Option<&Mbr>,
    extent: Extent,
) -> Result<Option<Volume>> {
    let volume = subject.open_volume(checks, extent)?;
    let (present, anew) = (present_on(&volume), make_anew(checks, &volume));
    if !checks.advisor.can_change_in_place {
        checks.advisor.usual = Some(anew.clone());
    }
    boot_code::mbr_code(checks, mbr, &present);
    tables::active_entry(checks, mbr, extent, Remedy::Usual);
    boot_code::volume(checks, subject.disk, extent, &volume, &present, anew.into())?;
    volume.iter().for_each(|volume| files(checks, volume, &present));
    Ok(volume.ok())
}

pub(super) fn cd(subject: &Subject, checks: &mut Checks) -> Result<Option<Volume>> {
    let name = ("el-torito", "El Torito");
    let both = finding(iso::boot_images(subject.disk))?.and_then(|images| {
        images
            .bios
            .zip(images.efi)
            .ok_or_else(|| Error::damage("it lacks its BIOS or its EFI entry"))
    });
    let (bios, efi) = match both {
        Ok(both) => both,
        Err(problem) => {
            checks.fail_with(name, problem, subject.disk.name.ours("boot-media"));
            return Ok(None);
        }
    };
    checks.pass(name, "a BIOS entry and an EFI entry");
    let volume =
        subject.open_volume(checks, Extent::between(efi, subject.disk.size().whole_sectors()))?;
    let present = present_on(&volume);
    checks.advisor.usual = Some(make_anew(checks, &volume));
    checks.advisor.only_anew = true;
    boot_code::cdboot(checks, subject.disk, bios, &present)?;
    boot_code::file_system(checks, &volume, Remedy::Usual);
    volume.iter().for_each(|volume| files(checks, volume, &present));
    Ok(volume.ok())
}

fn make_anew(checks: &Checks, volume: &Result<Volume>) -> String {
    let present = present_on(volume);
    let mut options = present.options();
    options.drivers.retain(|name| !clover::is_risky_driver(name));
    options.keep_config = false;
    let command = checks.advisor.name.ours_with("boot-media", &options.flags().join(" "));
    match present.revision().filter(|revision| Some(*revision) != clover::pinned_revision()) {
        Some(revision) => {
            format!("{command}. To keep Clover r{revision}, add --clover with that release.")
        }
        None => command,
    }
}

fn files(checks: &mut Checks, volume: &Volume, present: &Present) {
    clover_files::check(checks, present, &ANOTHER_DISK, true);
    let name = ("esp-label", "Label");
    match volume.label().as_str() {
        ESP_LABEL => checks.fail(name, "it is HAOS's, so Clover would look for GRUB here"),
        label => checks.pass(name, label),
    }
}
