//! Gathers what a repair needs, and plans it. Nothing is fetched that it does not need.

use super::inputs::{Input, Inputs};
use super::prepare::Planned;
use super::{Job, copy, warnings};
use crate::base::memory::MemoryDisk;
use crate::base::progress::Observer;
use crate::base::tree::Tree;
use crate::base::{Disk, Error, Extent, Readable, Result, Sectors, finding};
use crate::clover::mend::{self, Mended, Patient, Spares, Stop};
use crate::clover::{self, BootChanges, BootOptions, Medium, Present, Stage1, config};
use crate::disk::{Source, Target};
use crate::format::fat::{self, BootSector, Volume};
use crate::format::mbr::Mbr;
use crate::haos::slots::Faults;
use crate::haos::{self, ESP_LABEL, Image, Slot};
use crate::plan::in_place::repair::{self, Goal};
use crate::plan::work::Work;
use crate::plan::{Action, Changes};
use crate::verify::{Layout, Report, media, verify};

pub fn plan<'a>(
    job: &Job,
    target: &Target,
    inputs: &mut Inputs,
    observer: &'a dyn Observer,
) -> Result<Planned<'a>> {
    let disk = target.content()?;
    let report = verify(&job.target, observer)?;
    let anew = match report.layout {
        Layout::Cd => Some(("a CD", "boot-media")),
        Layout::Installer => Some(("an installer stick", "installer latest")),
        _ => None,
    };
    if let Some((what, command)) = anew {
        return Err(Error::refusal(format!("{} is {what}, which is not repaired", target.name))
            .with_help(format!("Make it anew with {}.", target.name.ours(command))));
    }
    let mut repair = Repair { job, target, inputs, report: &report, observer };
    let mut planned = match media::stick_volume(disk)? {
        Some(extent) => repair.stick(disk, extent)?,
        None => repair.haos_disk(disk)?,
    };
    let routine = report.checks.iter().filter(|check| check.is_routine);
    planned.changes.repairs =
        routine.map(|check| format!("{}: {}", check.title, check.detail)).collect();
    Ok(planned)
}

struct Repair<'a, 'b, 'c> {
    job: &'b Job,
    target: &'b Target,
    inputs: &'b mut Inputs<'c>,
    report: &'b Report,
    observer: &'a dyn Observer,
}

impl<'a> Repair<'a, '_, '_> {
    fn haos_disk(&mut self, disk: &dyn Readable) -> Result<Planned<'a>> {
        let name = &self.target.name;
        let esp = haos::esp_of(&haos::read_table(disk, name)?.1, name)?.extent;
        let (readable, spare_boot_sector) = made_readable(disk, esp)?;
        let image = Image::read_as_it_is(&readable, name, |_| Ok(()))?;
        let (old, table, roster) = (&image.volume.tree, &image.gpt.table, &image.roster);
        let present = Present::on(old);
        let faults = Faults::read(disk, roster)?;
        let donor =
            self.job.haos.as_ref().filter(|_| haos::mend::needs_a_donor(old, roster, &faults));
        if !self.has_work() && donor.is_none() {
            if !present.exists() && !self.report.checks.iter().any(|check| check.is_for_repair) {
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
        let own = haos::mend::mend(&files, roster, faults, donor.as_ref().map(|(_, image)| image))?;
        let starts = config::Volume { label: ESP_LABEL, guid: Some(image.esp.guid) };
        let mbr = repair::mbr_style(&image, present.manifest.as_ref().map(|m| m.options.mbr));
        let changes =
            BootChanges { mbr: self.job.changes.mbr.or(Some(mbr)), ..self.job.changes.clone() };
        let mended = match present.exists() {
            true => {
                let patient = patient(&readable, &image.volume, &own.tree, starts)?;
                self.mend(&patient, &changes, Medium::HaosDisk)?
            }
            false => self.install(&own.tree)?,
        };
        let Input::Here(mended) = mended else { return Ok(self.postponed(&present)) };

        let slot = own.slot.zip(donor.as_ref().map(|(_, image)| &image.roster));
        let goal = Goal { mended, spare_boot_sector, slot };
        let mut changes = repair::haos_disk(disk, &image, &goal)?;
        changes.has_data_elsewhere = haos::data::has_moved(disk, roster)?;
        changes.warnings.extend(own.warnings);
        changes.warnings.extend(warnings::about_the_table(&image.gpt, table));
        let options = Some(goal.mended.options);
        Ok(Planned { options, ..Planned::copying(changes, donor.map(|(source, _)| source)) })
    }

    fn stick(&mut self, disk: &dyn Readable, extent: Extent) -> Result<Planned<'a>> {
        let name = &self.target.name;
        let anew = format!("Make it anew with {}.", name.ours("boot-media"));
        let (readable, spare_boot_sector) = made_readable(disk, extent)?;
        let volume = fat::read(&readable, extent)
            .map_err(|e| e.explained(format!("{name} is damaged"), &anew))?;
        let patient = patient(&readable, &volume, &volume.tree, media::ANOTHER_DISK)?;
        if !self.has_work() {
            return Ok(self.nothing_to_do(&patient.present));
        }
        let Input::Here(mended) = self.mend(&patient, &self.job.changes, Medium::Stick)? else {
            return Ok(self.postponed(&patient.present));
        };
        let goal = Goal { mended, spare_boot_sector, slot: None };
        let changes = repair::stick(disk, &volume, extent, &goal)
            .map_err(|error| error.explained(format!("{name} cannot be repaired"), anew))?;
        Ok(Planned { options: Some(goal.mended.options), ..Planned::of(changes) })
    }

    fn has_work(&self) -> bool {
        self.job.changes != BootChanges::default()
            || !self.inputs.settings.is_empty()
            || self.report.checks.iter().any(|check| check.is_routine)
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

/// `disk`, with the volume's spare boot sector in force if it takes that to read it.
fn made_readable(
    disk: &dyn Readable,
    volume: Extent,
) -> Result<(MemoryDisk<'_>, Option<BootSector>)> {
    let is_damaged = finding(fat::read(disk, volume))?.is_err();
    let spare = if is_damaged { fat::spare_boot_sector(disk, volume)? } else { None };
    let readable = MemoryDisk::over(disk);
    spare.iter().try_for_each(|spare| readable.write(volume.start.bytes(), &spare.0))?;
    Ok((readable, spare))
}

fn patient<'a>(
    disk: &dyn Readable,
    volume: &Volume,
    tree: &'a Tree,
    starts: config::Volume,
) -> Result<Patient<'a>> {
    let backup =
        volume.boot.backup_offset().map(|at| disk.read_sector(volume.geometry.volume.start + at));
    Ok(Patient {
        present: Present::on(tree),
        mbr_code: Mbr::salvage(&disk.read_sector(Sectors(0))?).code,
        boot_sectors: [Some(volume.boot), backup.transpose()?.map(BootSector)]
            .into_iter()
            .flatten()
            .collect(),
        is_medium: starts.guid.is_none(),
        starts,
    })
}
