//! Checks a boot stick or CD.

use super::report::Checks;
use super::{Subject, boot_code, clover_files, tables};
use crate::base::{Error, Extent, Readable, Result, Sectors, finding};
use crate::clover::manifest::Manifest;
use crate::clover::{MEDIA_LABEL, MEDIA_SERIAL};
use crate::format::fat::Volume;
use crate::format::mbr::Mbr;
use crate::format::{dos, iso, signature};
use crate::haos::ESP_LABEL;

/// The partition of a plain MBR disk that is marked as ours.
pub fn stick_volume(disk: &dyn Readable, mbr: Option<&Mbr>) -> Result<Option<Extent>> {
    let Some(mbr) = mbr else { return Ok(None) };
    let partitions = dos::read(disk, &disk.read_sector(Sectors(0))?)?;
    let Some(extent) = partitions.first().map(|first| first.extent) else { return Ok(None) };
    let is_labelled =
        signature::at_start(disk, extent)?.iter().any(|found| found.label == MEDIA_LABEL);
    Ok((is_labelled || mbr.disk_signature == MEDIA_SERIAL).then_some(extent))
}

pub fn stick(
    subject: &Subject,
    checks: &mut Checks,
    mbr: Option<&Mbr>,
    extent: Extent,
) -> Result<Option<Volume>> {
    let (volume, manifest) = subject.open_volume(checks, extent, &rewrite(subject))?;
    boot_code::mbr_code(checks, mbr, manifest.as_ref());
    tables::active_entry(checks, mbr, extent);
    let remedy = checks.usual_remedy.clone();
    boot_code::volume(checks, subject.disk, extent, &volume, manifest.as_ref(), &remedy)?;
    Ok(volume.ok().inspect(|volume| files(checks, volume, manifest.as_ref())))
}

pub fn cd(subject: &Subject, checks: &mut Checks) -> Result<Option<Volume>> {
    let (id, title) = ("el-torito", "El Torito");
    let both = finding(iso::boot_images(subject.disk))?.and_then(|images| {
        images
            .bios
            .zip(images.efi)
            .ok_or_else(|| Error::damage("it lacks its BIOS or its EFI entry"))
    });
    let (bios, efi) = match both {
        Ok(both) => both,
        Err(problem) => {
            checks.fail_with(id, title, problem, &rewrite(subject));
            return Ok(None);
        }
    };
    checks.pass(id, title, "a BIOS entry and an EFI entry");
    let extent = Extent::between(efi, subject.disk.size().whole_sectors());
    let (volume, manifest) = subject.open_volume(checks, extent, &rewrite(subject))?;
    boot_code::cdboot(checks, subject.disk, bios, manifest.as_ref())?;
    let remedy = checks.usual_remedy.clone();
    boot_code::file_system(checks, &volume, &remedy);
    Ok(volume.ok().inspect(|volume| files(checks, volume, manifest.as_ref())))
}

fn rewrite(subject: &Subject) -> String {
    subject.disk.name.ours("boot-media")
}

fn files(checks: &mut Checks, volume: &Volume, manifest: Option<&Manifest>) {
    clover_files::check(checks, &volume.tree, manifest, None);
    let (id, title) = ("esp-label", "Label");
    match volume.label().as_str() {
        ESP_LABEL => checks.fail(id, title, "it is HAOS's, so Clover would look for GRUB here"),
        label => checks.pass(id, title, label),
    }
}
