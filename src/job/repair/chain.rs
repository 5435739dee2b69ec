//! Gets the spare parts that the mending of Clover turns out to need.

use crate::base::tree::Tree;
use crate::base::{Error, Readable, Result, Sectors};
use crate::clover::mend::{self, Mended, Patient, Spares, Stop};
use crate::clover::{self, BootChanges, BootOptions, Medium, Present, Stage1, config};
use crate::format::fat::BootSector;
use crate::format::mbr::Mbr;
use crate::job::inputs::{Input, Inputs};
use crate::job::options::RepairOptions;
use crate::verify::{Defect, Diagnosis, Layout};

pub struct ChainRepair<'a, 'b> {
    pub options: RepairOptions<'a>,
    pub disk: &'a dyn Readable,
    pub diagnosis: &'a Diagnosis,
    pub inputs: &'a mut Inputs<'b>,
    pub medium: Medium,
    pub starts: config::GrubVolume,
}

impl ChainRepair<'_, '_> {
    /// `tree` with a whole Clover in it. It tries with no spare parts, and gets each kind only
    /// once it is missed.
    pub fn mend(mut self, tree: &Tree, changes: &BootChanges) -> Result<Input<Mended>> {
        let patient = self.patient(tree)?;
        if !patient.present.exists() {
            return self.install(&patient, changes);
        }
        let gets_keys = changes.stage1 == Some(Stage1::Boot1f32alt);
        let (mut release, mut grub) = (None, self.inputs.grub_if_any(gets_keys)?);
        loop {
            let spares = Spares { release: release.as_deref(), grub: grub.as_ref() };
            match mend::mend(&patient, changes, spares) {
                Ok(mended) => return Ok(Input::Here(mended)),
                Err(Stop::NeedsGrub) => grub = Some(self.inputs.grub()?),
                Err(Stop::NeedsRelease) => match self.inputs.clover_as_released() {
                    Ok(Input::Here(loaded)) => release = Some(loaded),
                    Ok(Input::ToDownload) => return Ok(Input::ToDownload),
                    Err(_) if self.needs_an_unpinned_release(&patient) => {
                        return Err(self.other_revision(&patient, "a piece"));
                    }
                    Err(error) => return Err(error),
                },
                Err(Stop::OtherRevision(piece)) => {
                    return Err(self.other_revision(&patient, &piece));
                }
                Err(Stop::Failed(error)) => return Err(error),
            }
        }
    }

    fn patient<'t>(&self, tree: &'t Tree) -> Result<Patient<'t>> {
        let of_clover = |defect: &Defect| {
            if let Defect::Clover(own) = defect { Some(own.clone()) } else { None }
        };
        let mut boot_sectors = Vec::new();
        if let Some(volume) = &self.diagnosis.volume {
            let spare = volume
                .boot
                .backup_offset()
                .map(|at| self.disk.read_sector(volume.geometry.volume.start + at));
            boot_sectors
                .extend([volume.boot].into_iter().chain(spare.transpose()?.map(BootSector)));
        }
        Ok(Patient {
            present: Present::on(tree),
            defects: self.diagnosis.findings.defects().filter_map(of_clover).collect(),
            mbr_code: Mbr::salvage(&self.disk.read_sector(Sectors(0))?).code,
            boot_sectors,
            is_medium: self.medium.starts_another_disk(),
            starts: self.starts,
        })
    }

    /// Only FAT32 is written, so a disk that was never converted is converted on the way.
    fn install(&mut self, patient: &Patient, changes: &BootChanges) -> Result<Input<Mended>> {
        let is_new = self.diagnosis.layout == Layout::Unconverted;
        let options = match is_new {
            true => self.options.changes.applied_to(BootOptions::default()),
            false => changes.applied_to(patient.options()),
        };
        let Input::Here(release) = self.inputs.clover_for(&options, self.medium)? else {
            return Ok(Input::ToDownload);
        };
        let mut installed = clover::install(patient.present.tree, &release, &options, self.medium)?;
        installed.warnings.push(match is_new {
            true => "The disk has no Clover, so the repair converts it too.".into(),
            false if changes.stage2.is_some() => "The boot files are installed anew. Any other boot option that the disk had may be lost.".into(),
            false => format!(
                "Clover is installed anew, with {}. If this PC needed --stage2 or another option, give that again.",
                options.stage2
            ),
        });
        let (stage0, stage1) = (release.stage0(options.stage0)?, release.stage1(options.stage1)?);
        Ok(Input::Here(Mended { installed, stage0, stage1, options }))
    }

    fn needs_an_unpinned_release(&self, patient: &Patient) -> bool {
        let revision = patient.present.revision();
        !self.options.has_its_own_clover
            && revision.is_some()
            && revision != clover::pinned_revision()
    }

    fn other_revision(&self, patient: &Patient, piece: &str) -> Error {
        let (name, present) = (&self.diagnosis.advisor.name, &patient.present);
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
}
