//! Checks a boot stick or CD.

use super::advice::Anew;
use super::diagnosis::{Diagnosis, Layout, present_on};
use super::finding::{Defect, Findings};
use super::link::Link;
use super::{boot_code, clover_files, tables};
use crate::base::{Error, Extent, Readable, Result, finding};
use crate::clover::{Present, config};
use crate::disk::Source;
use crate::format::fat::{Mirror, Volume};
use crate::format::iso;
use crate::format::mbr::Mbr;
use crate::haos::ESP_LABEL;

/// What a medium's Clover starts.
pub const ANOTHER_DISK: config::GrubVolume =
    config::GrubVolume { label: ESP_LABEL, id: config::Id::AnyGuid };

pub(super) fn stick(
    diagnosis: &mut Diagnosis,
    disk: &Source,
    mbr: Option<&Mbr>,
    extent: Extent,
) -> Result<()> {
    let volume = diagnosis.open_volume(disk, extent)?;
    let present = present_on(&volume);
    let can_be_mended = |volume: &Volume| {
        volume.geometry.is_proper_fat32() && Mirror::of(&volume.geometry).is_some()
    };
    let Diagnosis { findings, advisor, .. } = diagnosis;
    advisor.anew = (!advisor.can_change_in_place || !volume.as_ref().is_ok_and(can_be_mended))
        .then(|| anew(&present, false));
    boot_code::mbr_code(findings, mbr, &present);
    tables::active_entry(findings, mbr, extent, Defect::Tables.into());
    boot_code::volume(findings, disk, extent, &volume, &present)?;
    volume.iter().for_each(|volume| files(findings, volume, &present));
    (diagnosis.layout, diagnosis.volume) = (Layout::Stick, volume.ok());
    Ok(())
}

pub(super) fn cd(diagnosis: &mut Diagnosis, disk: &Source) -> Result<()> {
    diagnosis.layout = Layout::Cd;
    let both = finding(iso::boot_images(disk))?.and_then(|images| {
        let lacking = || Error::damage("it lacks its BIOS or its EFI entry");
        images.bios.zip(images.efi).ok_or_else(lacking)
    });
    let (bios, efi) = match both {
        Ok(both) => both,
        Err(problem) => {
            diagnosis.advisor.anew =
                Some(Anew::BootMedium { is_a_cd: true, revision: None, shows_its_options: false });
            diagnosis.findings.fail(Link::ElTorito, problem, Defect::Tables);
            return Ok(());
        }
    };
    let volume = diagnosis.open_volume(disk, Extent::between(efi, disk.size().whole_sectors()))?;
    let (findings, present) = (&mut diagnosis.findings, present_on(&volume));
    diagnosis.advisor.anew = Some(anew(&present, true));
    findings.pass(Link::ElTorito, "a BIOS entry and an EFI entry");
    boot_code::cdboot(findings, disk, bios, &present)?;
    boot_code::file_system(findings, &volume);
    volume.iter().for_each(|volume| files(findings, volume, &present));
    diagnosis.volume = volume.ok();
    Ok(())
}

fn anew(present: &Present, is_a_cd: bool) -> Anew {
    Anew::BootMedium {
        is_a_cd,
        revision: present.revision(),
        shows_its_options: present.manifest.is_some(),
    }
}

fn files(findings: &mut Findings, volume: &Volume, present: &Present) {
    clover_files::check(findings, present, &ANOTHER_DISK, true);
    match volume.label().as_str() {
        ESP_LABEL => {
            let detail = "it is HAOS's, so Clover would look for GRUB here";
            findings.fail(Link::MediumLabel, detail, Defect::VolumeForm);
        }
        label => findings.pass(Link::MediumLabel, label),
    }
}
