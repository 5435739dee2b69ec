//! Checks a disk that holds HAOS.

use super::advice::Advisor;
use super::diagnosis::{Diagnosis, HaosDisk, Layout, present_on};
use super::finding::{Findings, State};
use super::link::Link;
use super::{boot_code, clover_files, haos_files, haos_partitions, tables};
use crate::base::tree::Tree;
use crate::base::{ErrorKind, Readable, Result};
use crate::clover::{self, config};
use crate::disk::Source;
use crate::format::mbr::Mbr;
use crate::format::partitioning::Found;
use crate::haos::{self, Condition, ESP_LABEL, Image, Roster, layout};

pub fn check(diagnosis: &mut Diagnosis, disk: &Source, mbr: Option<&Mbr>) -> Result<()> {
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
    let case = HaosDisk::read(disk, found, roster, present.tree)?;
    if let Ok(volume) = &volume {
        let starts = config::Volume { label: ESP_LABEL, guid: Some(esp.guid) };
        clover_files::check(findings, &present, &starts, false);
        case.check(findings, advisor, disk)?;
        haos_files::esp_label(findings, volume);
        haos_files::room_to_update(findings, advisor, volume);
        haos_partitions::other_disks(findings, name, case.condition.has_data_elsewhere);
    }
    (diagnosis.volume, diagnosis.haos) = (volume.ok(), Some(case));
    Ok(())
}

impl HaosDisk {
    fn read(disk: &dyn Readable, found: Found, roster: Roster, tree: &Tree) -> Result<Self> {
        let condition = Condition::read(disk, &roster, tree)?;
        let restored = layout::restored(&found.table, &roster, haos::grub::roots(tree));
        Ok(Self { found, roster, restored, condition })
    }

    /// HAOS itself, whatever starts it.
    fn check(&self, findings: &mut Findings, advisor: &Advisor, disk: &dyn Readable) -> Result<()> {
        haos_files::check(findings, &self.condition);
        haos_partitions::root_guids(findings, advisor, self);
        haos_partitions::names_and_numbers(findings, advisor, self);
        haos_partitions::data_labels(findings, advisor, disk, &self.roster)
    }
}

/// The faults that HAOS itself has, which no conversion mends. Without `disk`, only
/// those that show on the ESP.
pub fn inherited_faults(disk: Option<&dyn Readable>, image: &Image) -> Result<Vec<String>> {
    let (mut findings, tree) = (Findings::default(), &image.volume.tree);
    match disk {
        Some(disk) => HaosDisk::read(disk, image.gpt.clone(), image.roster.clone(), tree)?.check(
            &mut findings,
            &Advisor::of(&image.name),
            disk,
        )?,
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
