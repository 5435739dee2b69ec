//! Checks a disk that holds HAOS.

use super::advice::Advisor;
use super::diagnosis::{Diagnosis, Layout, present_on};
use super::finding::{Findings, State};
use super::link::Link;
use super::{boot_code, clover_files, haos_boot, haos_files, haos_partitions, tables};
use crate::base::{ErrorKind, Readable, Result};
use crate::clover::{self, config};
use crate::disk::Source;
use crate::format::mbr::Mbr;
use crate::haos::slots::Depth;
use crate::haos::{self, ESP_LABEL, Image, Installation};

pub fn check(
    diagnosis: &mut Diagnosis,
    disk: &Source,
    mbr: Option<&Mbr>,
    depth: Depth,
) -> Result<()> {
    let name = &disk.name;
    let with_esp =
        |(found, roster)| haos::esp_of(&roster, name).cloned().map(|esp| (found, roster, esp));
    let (found, roster, esp) = match haos::read_table(disk, name).and_then(with_esp) {
        Err(error) if matches!(error.kind(), ErrorKind::Damage | ErrorKind::Refusal) => {
            diagnosis.findings.fail(Link::Gpt, &error, error.help().to_owned());
            return Ok(());
        }
        other => other?,
    };
    let volume = diagnosis.open_volume(disk, esp.extent)?;
    let present = present_on(&volume);
    diagnosis.layout = match present.tree.file(clover::manifest::PATH) {
        _ if volume.is_err() => Layout::Unknown,
        Some(_) => Layout::Converted,
        None if present.exists() => Layout::ConvertedByHand,
        None => Layout::Unconverted,
    };
    let Diagnosis { layout, findings, advisor, .. } = diagnosis;
    let fsck = format!("{}, then {}", haos::fsck_command(name, esp.extent), advisor.repair(""));

    boot_code::mbr_code(findings, mbr, &present);
    tables::mbr_entries(findings, advisor, mbr, &esp, *layout);
    tables::gpt_copies(findings, disk, &found)?;
    tables::leftovers(findings, disk, &found, &roster)?;
    boot_code::volume(findings, disk, esp.extent, &volume, &present, fsck.into())?;
    let haos = Installation::read(disk, found, roster, present.tree, depth)?;
    if let Ok(volume) = &volume {
        let starts = config::Volume { label: ESP_LABEL, guid: Some(esp.guid) };
        clover_files::check(findings, &present, &starts, false);
        haos_itself(findings, advisor, disk, &haos)?;
        haos_files::esp_label(findings, volume);
        haos_files::room_to_update(findings, advisor, volume);
        haos_partitions::other_disks(findings, name, haos.condition.data.is_elsewhere());
    }
    (diagnosis.volume, diagnosis.haos) = (volume.ok(), Some(haos));
    Ok(())
}

/// HAOS itself, whatever starts it.
fn haos_itself(
    findings: &mut Findings,
    advisor: &Advisor,
    disk: &dyn Readable,
    haos: &Installation,
) -> Result<()> {
    haos_boot::check(findings, &haos.condition);
    haos_files::kernel_arguments(findings, &haos.condition.tree);
    haos_partitions::root_guids(findings, advisor, haos);
    haos_partitions::names_and_numbers(findings, advisor, haos);
    haos_partitions::data_labels(findings, advisor, disk, &haos.roster)
}

/// The faults that HAOS itself has, which no conversion mends. Without `disk`, only
/// those that show on the ESP.
pub fn inherited_faults(disk: Option<&dyn Readable>, image: &Image) -> Result<Vec<String>> {
    let (mut findings, tree) = (Findings::default(), &image.volume.tree);
    match disk {
        Some(disk) => {
            let haos = Installation::read(
                disk,
                image.gpt.clone(),
                image.roster.clone(),
                tree,
                Depth::Quick,
            )?;
            haos_itself(&mut findings, &Advisor::of(&image.name), disk, &haos)?;
        }
        None => haos_files::kernel_arguments(&mut findings, tree),
    }
    let warnings = findings.list.iter().filter_map(|finding| match &finding.state {
        _ if finding.is_a_failure() => Some(format!(
            "HAOS itself has a fault that converting will not mend: {}.",
            finding.detail
        )),
        State::Broken(..) if finding.link == Link::Cmdline => {
            Some(format!("{}: {}.", finding.link.title(), finding.detail))
        }
        _ => None,
    });
    Ok(warnings.collect())
}
