//! Checks a disk that holds HAOS.

use super::advice::Advisor;
use super::diagnosis::{Diagnosis, Layout, present_on};
use super::finding::{Findings, State};
use super::link::Link;
use super::{boot_code, clover_files, haos_boot, haos_data, haos_files, haos_partitions, tables};
use crate::base::{ErrorKind, Readable, Result};
use crate::clover::{self, Present, config};
use crate::disk::Source;
use crate::format::mbr::Mbr;
use crate::haos::lost::Reach;
use crate::haos::slots::Depth;
use crate::haos::{self, ESP_LABEL, GRUB, GRUB_CONFIG, Image, Installation, Recovered};

pub fn check(
    diagnosis: &mut Diagnosis,
    disk: &Source,
    mbr: Option<&Mbr>,
    depth: Depth,
) -> Result<()> {
    let name = &disk.name;
    // In a packed image, each look further afield could mean unpacking a block.
    let reach =
        if matches!(depth, Depth::Thorough(_)) && !disk.is_xz() { Reach::Far } else { Reach::Near };
    let with_esp =
        |found: Recovered| haos::esp_of(&found.roster, name).cloned().map(|esp| (found, esp));
    let (partitions, esp) = match haos::recover(disk, name, reach).and_then(with_esp) {
        Err(error) if matches!(error.kind(), ErrorKind::Damage | ErrorKind::Refusal) => {
            diagnosis.findings.fail(Link::Gpt, &error, error.help().to_owned());
            return Ok(());
        }
        other => other?,
    };
    let volume = diagnosis.open_volume(disk, esp.extent)?;
    let present = present_on(&volume);
    let haos = Installation::read(disk, partitions, present.tree, depth)?;
    diagnosis.layout = layout_of(&present, mbr);
    let Diagnosis { layout, findings, advisor, .. } = diagnosis;

    boot_code::mbr_code(findings, mbr, &present);
    tables::mbr_entries(findings, advisor, mbr, &esp, *layout);
    tables::gpt_copies(findings, disk, &haos.found)?;
    tables::leftovers(findings, advisor, disk, &haos)?;
    boot_code::volume(findings, disk, esp.extent, &volume, &present)?;
    if *layout != Layout::WithoutEsp {
        let starts = config::GrubVolume { label: ESP_LABEL, id: config::Id::Guid(esp.guid) };
        clover_files::check(findings, &present, &starts, false);
    }
    haos_itself(findings, advisor, disk, &haos)?;
    if let Ok(volume) = &volume {
        haos_files::esp_label(findings, advisor, volume, &haos);
        haos_files::room_to_update(findings, advisor, volume);
    }
    haos_partitions::other_disks(findings, name, haos.condition.data.is_elsewhere());
    (diagnosis.volume, diagnosis.haos) = (volume.ok(), Some(haos));
    Ok(())
}

fn layout_of(present: &Present, mbr: Option<&Mbr>) -> Layout {
    let has = |path| present.tree.file(path).is_some();
    let has_boot_code =
        present.exists() || mbr.is_some_and(|mbr| present.stage0(&mbr.code).is_ok());
    match present.is_ours() {
        true => Layout::Converted,
        false if has(clover::PROGRAM) => Layout::ConvertedByHand,
        false if !present.exists() && !has(GRUB) && !has(GRUB_CONFIG) => Layout::WithoutEsp,
        false if has_boot_code => Layout::WithoutClover,
        false => Layout::Unconverted,
    }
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
    haos_partitions::entries(findings, advisor, haos);
    haos_data::check(findings, advisor, disk, haos)
}

/// The faults that HAOS itself has, which no conversion mends. Without `disk`, only
/// those that show on the ESP.
pub fn inherited_faults(disk: Option<&dyn Readable>, image: &Image) -> Result<Vec<String>> {
    let (mut findings, tree) = (Findings::default(), &image.volume.tree);
    match disk {
        Some(disk) => {
            let partitions = haos::recover(disk, &image.name, Reach::Near)?;
            let haos = Installation::read(disk, partitions, tree, Depth::Quick)?;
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
