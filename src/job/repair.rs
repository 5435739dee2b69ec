//! Gathers what a repair needs, and plans it. Nothing is fetched that it does not need.

use super::inputs::{Input, Inputs};
use super::prepare::Planned;
use super::{Job, copy, warnings};
use crate::base::progress::Observer;
use crate::base::tree::Tree;
use crate::base::{Error, Readable, Result, Sectors, finding};
use crate::clover::mend::{self, Mended, Patient, Spares, Stop};
use crate::clover::{self, BootChanges, BootOptions, Medium, Present, Stage1, config};
use crate::disk::{Source, Target};
use crate::format::fat::{BootSector, Volume};
use crate::format::mbr::Mbr;
use crate::haos::slots::Faults;
use crate::haos::{self, ESP_LABEL, Image, Slot};
use crate::plan::in_place::repair::{self, Goal};
use crate::plan::work::Work;
use crate::plan::{Action, Changes};
use crate::verify::{Defect, Diagnosis, Finding, HaosDisk, Layout, Report, diagnose, media};

pub fn plan<'a>(
    job: &Job,
    target: &Target,
    inputs: &mut Inputs,
    observer: &'a dyn Observer,
) -> Result<Planned<'a>> {
    let disk = target.content()?;
    let diagnosis = diagnose(&job.target, observer)?;
    let anew = match diagnosis.layout {
        Layout::Cd => Some(("a CD", "boot-media")),
        Layout::Installer => Some(("an installer stick", "installer latest")),
        _ => None,
    };
    if let Some((what, command)) = anew {
        return Err(Error::refusal(format!("{} is {what}, which is not repaired", target.name))
            .with_help(format!("Make it anew with {}.", target.name.ours(command))));
    }
    let Diagnosis { findings, volume, haos, .. } = &diagnosis;
    let mut repair = Repair { job, target, inputs, diagnosis: &diagnosis, observer };
    let mut planned = match (volume, haos) {
        (Some(volume), Some(haos)) => repair.haos_disk(disk, haos, volume)?,
        (Some(volume), None) => repair.stick(disk, volume)?,
        (None, _) => return Err(beyond_repair(&diagnosis)),
    };
    let has_an_image = job.haos.is_some();
    let is_mended = |finding: &&Finding| {
        finding.defects().iter().any(|defect| has_an_image || !defect.needs_an_image())
    };
    let mended = findings.list.iter().filter(is_mended);
    planned.changes.repairs =
        mended.map(|finding| format!("{}: {}", finding.link.title(), finding.detail)).collect();
    Ok(planned)
}

fn beyond_repair(diagnosis: &Diagnosis) -> Error {
    let report = Report::of(diagnosis);
    let is_final = |finding: &Finding| finding.is_a_failure() && finding.defects().is_empty();
    let index = diagnosis.findings.list.iter().position(is_final);
    let check = index.and_then(|index| report.checks.get(index)).or(report.first_failure());
    let (cause, help) = check.map(|check| (&check.detail, check.remedy.clone())).unzip();
    Error::refusal(format!(
        "{} cannot be repaired: {}",
        diagnosis.advisor.name,
        cause.map_or("", |c| c)
    ))
    .with_help(help.flatten().unwrap_or_default())
}

struct Repair<'a, 'b, 'c> {
    job: &'b Job,
    target: &'b Target,
    inputs: &'b mut Inputs<'c>,
    diagnosis: &'b Diagnosis,
    observer: &'a dyn Observer,
}

impl<'a> Repair<'a, '_, '_> {
    fn haos_disk(
        &mut self,
        disk: &dyn Readable,
        case: &HaosDisk,
        volume: &Volume,
    ) -> Result<Planned<'a>> {
        let name = &self.target.name;
        let image = Image::of(disk, name, case.found.clone(), case.roster.clone(), volume.clone())?;
        let (old, present) = (&volume.tree, Present::on(&volume.tree));
        let needs_an_image = self.diagnosis.findings.defects().any(Defect::needs_an_image);
        let donor = self.job.haos.as_ref().filter(|_| needs_an_image);
        if !self.has_work() && donor.is_none() {
            if self.diagnosis.wants_only_a_conversion() {
                return Err(Error::refusal(format!(
                    "{name} is not converted, so there is nothing to repair"
                ))
                .with_help(format!(
                    "Convert it, and keep its data, with {}.",
                    name.ours("convert --in-place")
                )));
            }
            return Ok(self.nothing_to_do(&present));
        }

        let donor = match donor.map(|given| self.inputs.source(given)).transpose()? {
            Some(Input::Here(path)) => Some(self.open_donor(&path)?),
            Some(Input::ToDownload) => return Ok(self.postponed(&present)),
            None => None,
        };
        let files = self.inputs.esp_files(old, true)?;
        let own = haos::mend::mend(
            &files,
            &case.condition,
            &self.haos_defects(),
            donor.as_ref().map(|(_, image)| image),
        )?;
        let starts = config::Volume { label: ESP_LABEL, guid: Some(image.esp.guid) };
        let mbr = repair::mbr_style(&image, present.manifest.as_ref().map(|m| m.options.mbr));
        let changes =
            BootChanges { mbr: self.job.changes.mbr.or(Some(mbr)), ..self.job.changes.clone() };
        let mended = match present.exists() {
            true => {
                let patient = self.patient(disk, volume, &own.tree, starts)?;
                self.mend(&patient, &changes, Medium::HaosDisk)?
            }
            false => self.install(&own.tree)?,
        };
        let Input::Here(mended) = mended else { return Ok(self.postponed(&present)) };

        let slot = own.slot.zip(donor.as_ref().map(|(_, image)| &image.roster));
        let goal = Goal { mended, slot };
        let mut changes = repair::haos_disk(disk, &image, &goal)?;
        changes.has_data_elsewhere = case.condition.has_data_elsewhere;
        changes.warnings.extend(own.warnings);
        changes.warnings.extend(warnings::about_the_table(&image, &case.restored));
        let options = Some(goal.mended.options);
        Ok(Planned { options, ..Planned::copying(changes, donor.map(|(source, _)| source)) })
    }

    fn stick(&mut self, disk: &dyn Readable, volume: &Volume) -> Result<Planned<'a>> {
        let name = &self.target.name;
        let anew = format!("Make it anew with {}.", name.ours("boot-media"));
        let patient = self.patient(disk, volume, &volume.tree, media::ANOTHER_DISK)?;
        if !self.has_work() {
            return Ok(self.nothing_to_do(&patient.present));
        }
        let Input::Here(mended) = self.mend(&patient, &self.job.changes, Medium::Stick)? else {
            return Ok(self.postponed(&patient.present));
        };
        let goal = Goal { mended, slot: None };
        let changes = repair::stick(disk, volume, &goal)
            .map_err(|error| error.explained(format!("{name} cannot be repaired"), anew))?;
        Ok(Planned { options: Some(goal.mended.options), ..Planned::of(changes) })
    }

    fn has_work(&self) -> bool {
        self.job.changes != BootChanges::default()
            || !self.inputs.settings.is_empty()
            || (self.diagnosis.wants_a_repair()
                && !self.diagnosis.findings.defects().all(Defect::needs_an_image))
    }

    fn haos_defects(&self) -> Vec<haos::Defect> {
        let of_haos =
            |defect: &Defect| if let Defect::Haos(own) = defect { Some(*own) } else { None };
        self.diagnosis.findings.defects().filter_map(of_haos).collect()
    }

    fn patient<'t>(
        &self,
        disk: &dyn Readable,
        volume: &Volume,
        tree: &'t Tree,
        starts: config::Volume,
    ) -> Result<Patient<'t>> {
        let of_clover = |defect: &Defect| {
            if let Defect::Clover(own) = defect { Some(own.clone()) } else { None }
        };
        let backup = volume
            .boot
            .backup_offset()
            .map(|at| disk.read_sector(volume.geometry.volume.start + at));
        Ok(Patient {
            present: Present::on(tree),
            defects: self.diagnosis.findings.defects().filter_map(of_clover).collect(),
            mbr_code: Mbr::salvage(&disk.read_sector(Sectors(0))?).code,
            boot_sectors: [volume.boot]
                .into_iter()
                .chain(backup.transpose()?.map(BootSector))
                .collect(),
            is_medium: starts.guid.is_none(),
            starts,
        })
    }

    fn open_donor(&self, path: &std::path::Path) -> Result<(Source<'a>, Image)> {
        let (source, image) = copy::open(self.job, path, self.observer)?;
        let tree = &image.volume.tree;
        let is_whole =
            haos::grub::check_program(tree).and_then(|()| haos::grub::check_config(tree));
        let problem = match Faults::read(&source, &image.roster)?.of(Slot::A) {
            Some(_) => Err(Error::damage("its first slot is blank or damaged")),
            None => finding(is_whole).unwrap_or(Ok(())),
        };
        problem.map_err(|e| {
            e.explained(format!("{} is broken too", source.name), "Use `--haos latest`.")
        })?;
        Ok((source, image))
    }

    /// Tries with no spare parts, and gets each kind only once it is missed.
    fn mend(
        &mut self,
        patient: &Patient,
        changes: &BootChanges,
        medium: Medium,
    ) -> Result<Input<Mended>> {
        let gets_keys = changes.stage1 == Some(Stage1::Boot1f32alt);
        let (mut release, mut grub) = (None, self.inputs.grub_if_any(medium, gets_keys)?);
        loop {
            let spares = Spares { release: release.as_deref(), grub: grub.as_ref() };
            match mend::mend(patient, changes, spares) {
                Ok(mended) => return Ok(Input::Here(mended)),
                Err(Stop::NeedsGrub) => grub = Some(self.inputs.grub(medium)?),
                Err(Stop::NeedsRelease) => match self.inputs.clover_as_released() {
                    Ok(Input::Here(loaded)) => release = Some(loaded),
                    Ok(Input::ToDownload) => return Ok(Input::ToDownload),
                    Err(_) if self.needs_an_unpinned_release(patient) => {
                        return Err(self.other_revision(patient, "a piece"));
                    }
                    Err(error) => return Err(error),
                },
                Err(Stop::OtherRevision(piece)) => return Err(self.other_revision(patient, &piece)),
                Err(Stop::Failed(error)) => return Err(error),
            }
        }
    }

    fn needs_an_unpinned_release(&self, patient: &Patient) -> bool {
        let revision = patient.present.revision();
        self.job.clover.is_none() && revision.is_some() && revision != clover::pinned_revision()
    }

    fn other_revision(&self, patient: &Patient, piece: &str) -> Error {
        let (name, present) = (&self.target.name, &patient.present);
        let own =
            present.revision().map_or("the Clover".into(), |number| format!("Clover r{number}"));
        let command = if patient.is_medium { "boot-media" } else { "convert --in-place" };
        let keep_config = present.options().keep_config && !patient.is_medium;
        let flags = BootOptions { keep_config, ..present.options() }.flags().join(" ");
        Error::refusal(format!(
            "the repair needs {piece} of {own} that {name} has, and that release is not at hand"
        ))
        .with_help(format!(
            "Give it with --clover. Or replace that Clover, and keep all else, with {}.",
            name.ours_with(command, &flags)
        ))
    }

    /// Only FAT32 is written, so a disk that was never converted is converted on the way.
    fn install(&mut self, tree: &Tree) -> Result<Input<Mended>> {
        let options = self.job.changes.applied_to(BootOptions::default());
        let Input::Here(release) = self.inputs.clover_for(&options, Medium::HaosDisk)? else {
            return Ok(Input::ToDownload);
        };
        let mut installed = clover::install(tree, &release, &options, Medium::HaosDisk)?;
        installed.warnings.push("The disk has no Clover, so the repair converts it too.".into());
        let (stage0, stage1) = (release.stage0(options.stage0)?, release.stage1(options.stage1)?);
        Ok(Input::Here(Mended { installed, stage0, stage1, options }))
    }

    fn postponed(&self, present: &Present) -> Planned<'a> {
        let options = self.job.changes.applied_to(present.options());
        Planned { options: Some(options), ..Planned::of(Changes::new(Action::Repair)) }
    }

    fn nothing_to_do(&self, present: &Present) -> Planned<'a> {
        let mut planned = self.postponed(present);
        planned.changes.work = Some(Work::new(self.target.summary.size, Vec::new()));
        planned
    }
}
