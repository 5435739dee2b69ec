//! Plans the mending of what the diagnosis finds. Nothing is fetched that it does not need.

mod chain;
mod donor;

use super::inputs::{Input, Inputs};
use super::options::RepairOptions;
use super::planned::Planned;
use super::{Job, warnings};
use crate::base::progress::Observer;
use crate::base::storage::is_zero;
use crate::base::{Error, ErrorKind, Extent, Readable, Result, Sectors, sha256};
use crate::clover::{self, BootChanges, MbrStyle, Medium, Present, config};
use crate::disk::Target;
use crate::format::fat::Volume;
use crate::format::mbr::Mbr;
use crate::haos::choice::{Basis, Choice};
use crate::haos::cmdline::Edits;
use crate::haos::first_boot::Past;
use crate::haos::mend::Mender;
use crate::haos::slots::Depth;
use crate::haos::{self, Condition, ESP_LABEL, Installation, Role, Slot};
use crate::plan::in_place::repair::{self, Goal};
use crate::plan::work::Work;
use crate::plan::{Action, Changes};
use crate::verify::{Defect, Diagnosis, Finding, Layout, Link, Report, diagnose, media};
use chain::ChainRepair;

pub fn plan<'a>(
    options: RepairOptions,
    target: &Target,
    inputs: &mut Inputs,
    observer: &'a dyn Observer,
) -> Result<Planned<'a>> {
    let (name, disk) = (&target.name, target.content()?);
    let mut diagnosis = diagnose(&target.name.path, Depth::Thorough(observer), observer)?;
    if diagnosis.advisor.anew.is_some() {
        diagnosis.advisor.adopt(options.changes, &inputs.kernel_args);
        let what = match diagnosis.layout {
            Layout::Cd => "a CD, which is not repaired",
            Layout::Installer => "an installer stick, which is not repaired",
            _ => "a boot stick whose file system is beyond a repair",
        };
        return Err(Error::refusal(format!("{name} is {what}")).with_help(diagnosis.usual_remedy()));
    }
    let Diagnosis { findings, volume, haos, .. } = &diagnosis;
    let mut repair = Repair { options, target, disk, inputs, diagnosis: &diagnosis, observer };
    // What is left of its files is not given up for an ESP that would not start anything.
    let is_a_wreck = volume
        .as_ref()
        .is_none_or(|volume| volume.damage.as_ref().is_some_and(|damage| !damage.cut.is_empty()));
    let awaits_an_image =
        is_a_wreck && options.haos.is_none() && findings.defects().any(Defect::needs_an_image);
    let mut planned = match (haos, volume, clover::stick_volume(disk)?) {
        (Some(haos), ..) if awaits_an_image => repair.tables(haos)?,
        (Some(haos), ..) => repair.haos_disk(haos, volume.as_ref())?,
        (None, Some(volume), Some(extent)) => repair.stick(volume, extent)?,
        _ => return Err(beyond_repair(&diagnosis)),
    };
    let can_mend = |defect: &Defect| match awaits_an_image {
        true => defect.is_of_the_tables(),
        false => options.haos.is_some() || !defect.needs_an_image(),
    };
    let mended = findings.list.iter().filter(|finding| finding.defects().iter().any(can_mend));
    let in_words = |finding: &Finding| {
        let is_set_aside = matches!(finding.link, Link::Slot(_))
            && !finding.defects().iter().any(Defect::needs_an_image);
        let how = if is_set_aside && options.changes.slot.is_none() {
            ", by leaving it unused"
        } else {
            ""
        };
        format!("{}{how}: {}", finding.link.title(), finding.detail)
    };
    planned.changes.repairs = mended.map(in_words).collect();
    let is_left = |finding: &&Finding| {
        finding.is_a_failure() && finding.defects().iter().any(|defect| !can_mend(defect))
    };
    planned.changes.warnings.extend(findings.list.iter().filter(is_left).map(|finding| {
        format!("Without --haos, this stays broken. {}: {}.", finding.link.title(), finding.detail)
    }));
    Ok(planned)
}

/// Gives the `refusal` of a packed disk the commands that do the `job` on a copy.
pub fn by_way_of_a_copy(refusal: Error, job: &Job, observer: &dyn Observer) -> Error {
    let diagnosis = (refusal.kind() == ErrorKind::Refusal && job.target.is_file())
        .then(|| diagnose(&job.target, Depth::Thorough(observer), observer));
    let edits = Edits::of(&job.kernel_args, &job.removed_kernel_args);
    let (Some(Ok(mut diagnosis)), Ok(edits)) = (diagnosis, edits) else { return refusal };
    if diagnosis.advisor.can_change_in_place || diagnosis.advisor.ensure_is_the_latest().is_err() {
        return refusal;
    }
    diagnosis.advisor.adopt(&job.changes, &edits);
    let asks_for_a_change = job.changes != BootChanges::default() || !edits.is_empty();
    let commands = match asks_for_a_change || job.haos.is_some() {
        true => diagnosis.repair(&job.common_flags().join(" ")),
        false => diagnosis.usual_remedy(),
    };
    let lead = if diagnosis.advisor.anew.is_some() { "" } else { "Work on a copy: " };
    Error::refusal(refusal).with_help(format!("{lead}{}.", commands.trim_end_matches('.')))
}

fn beyond_repair(diagnosis: &Diagnosis) -> Error {
    let (name, report) = (&diagnosis.advisor.name, Report::of(diagnosis));
    let (cause, help) =
        report.first_failure().map(|check| (check.detail.clone(), check.remedy.clone())).unzip();
    Error::refusal(cause.unwrap_or(format!("{name} cannot be repaired")))
        .with_help(help.flatten().unwrap_or_default())
}

struct Repair<'a, 'b, 'c> {
    options: RepairOptions<'b>,
    target: &'b Target,
    disk: &'b dyn Readable,
    inputs: &'b mut Inputs<'c>,
    diagnosis: &'b Diagnosis,
    observer: &'a dyn Observer,
}

impl<'a, 'c> Repair<'a, '_, 'c> {
    fn haos_disk(&mut self, haos: &Installation, volume: Option<&Volume>) -> Result<Planned<'a>> {
        let (name, condition) = (&self.target.name, &haos.condition);
        let present = Present::on(&condition.tree);
        let of_haos =
            |defect: &Defect| if let Defect::Haos(own) = defect { Some(*own) } else { None };
        let defects: Vec<_> = self.diagnosis.findings.defects().filter_map(of_haos).collect();
        let choice = self.choose(condition, &defects)?;
        let needs_a_system = choice.is_some_and(|choice| choice.basis == Basis::Rewriting);
        let needs_an_image = needs_a_system || defects.iter().any(|defect| defect.needs_an_image());
        let image = self.options.haos.filter(|_| needs_an_image);
        if !self.has_work() && image.is_none() {
            self.ensure_converted()?;
            return Ok(self.nothing_to_do(&present));
        }

        let board = donor::board_for(self.options.board, condition, name)?;
        let wanted = donor::Wanted { board, a_system: needs_a_system };
        let (source, donor) = match image
            .map(|given| donor::open(given, &wanted, self.inputs, self.observer))
            .transpose()
            .map_err(Error::suspecting_the_source)?
        {
            Some(Input::ToDownload) => return Ok(self.postponed(&present)),
            Some(Input::Here(both)) => Some(both),
            None => None,
        }
        .unzip();
        // What a repair mends may have taken the signs of use with it.
        let past = match Past::of(Some(self.disk), &haos.roster, &condition.tree)? {
            Past::None => Past::Possible,
            past => past,
        };
        let mut own = Mender {
            name,
            defects: &defects,
            choice,
            donor: donor.as_ref(),
            board: board.or(donor.as_ref().map(|donor| donor.board)).unwrap_or_default(),
            machine_id: &machine_id(self.disk, haos)?,
            result: Condition {
                tree: self.inputs.esp_files(&condition.tree, past)?,
                ..condition.clone()
            },
            warnings: Vec::new(),
        };
        own.mend().map_err(|error| {
            error.explained(
                "HAOS's files cannot be mended",
                "Mount the ESP, and move or delete what is in the way.",
            )
        })?;

        let esp = haos::esp_of(&haos.roster, name)?;
        let changes =
            BootChanges { mbr: Some(self.mbr_style(haos)?), ..self.options.changes.clone() };
        let starts = config::GrubVolume { label: ESP_LABEL, id: config::Id::Guid(esp.guid) };
        let Input::Here(mended) =
            self.chain(Medium::HaosDisk, starts).mend(&own.result.tree, &changes)?
        else {
            return Ok(self.postponed(&present));
        };

        let slot = choice
            .map(|choice| choice.slot)
            .zip(donor.as_ref().and_then(|donor| donor.system.as_ref()));
        let mut changes =
            repair::haos_disk(self.disk, name, haos, volume, &Goal { mended: &mended, slot })?;
        changes.has_data_elsewhere = condition.data.is_elsewhere();
        changes.warnings.extend(own.warnings);
        changes.warnings.extend(warnings::about_the_table(
            &haos.found,
            &haos.roster,
            &haos.restored,
        ));
        Ok(Planned { options: Some(mended.options), ..Planned::copying(changes, source) })
    }

    fn tables(&self, haos: &Installation) -> Result<Planned<'a>> {
        if !self.inputs.kernel_args.is_empty() {
            return Err(beyond_repair(self.diagnosis));
        }
        let mut planned = self.nothing_to_do(&Present::on(&haos.condition.tree));
        if self.diagnosis.findings.defects().any(Defect::is_of_the_tables) {
            planned.changes =
                repair::only_the_tables(self.disk, &self.target.name, haos, self.mbr_style(haos)?)?;
            planned.changes.has_data_elsewhere = haos.condition.data.is_elsewhere();
        }
        Ok(planned)
    }

    fn mbr_style(&self, haos: &Installation) -> Result<MbrStyle> {
        let esp = haos::esp_of(&haos.roster, &self.target.name)?.extent;
        let mbr = Mbr::salvage(&self.disk.read_sector(Sectors(0))?);
        let recorded =
            Present::on(&haos.condition.tree).manifest.map(|manifest| manifest.options.mbr);
        // Nobody has chosen a style for an MBR that has no code.
        let recorded = recorded.or(is_zero(&mbr.code).then(MbrStyle::default));
        Ok(self.options.changes.mbr.unwrap_or(repair::mbr_style(&mbr, esp, recorded)))
    }

    fn stick(&mut self, volume: &Volume, extent: Extent) -> Result<Planned<'a>> {
        let (name, present) = (&self.target.name, Present::on(&volume.tree));
        if self.options.changes.slot.is_some() || !self.inputs.kernel_args.is_empty() {
            return Err(Error::refusal(format!(
                "{name} is a boot stick, and has no slots or kernel"
            ))
            .with_help("Give --slot and kernel arguments for the disk that holds HAOS."));
        }
        if !self.has_work() {
            return Ok(self.nothing_to_do(&present));
        }
        let changes = BootChanges { mbr: None, ..self.options.changes.clone() };
        let Input::Here(mended) =
            self.chain(Medium::Stick, media::ANOTHER_DISK).mend(&volume.tree, &changes)?
        else {
            return Ok(self.postponed(&present));
        };
        let mut changes = repair::stick(self.disk, volume, extent, &mended).map_err(|error| {
            error.explained(
                format!("{name} cannot be repaired"),
                format!("Make it anew with {}.", name.ours("boot-media")),
            )
        })?;
        let ignored = self.options.changes.mbr;
        changes.warnings.extend(ignored.map(|_| "--mbr has no effect on a boot stick.".into()));
        Ok(Planned { options: Some(mended.options), ..Planned::of(changes) })
    }

    /// The slot that is to start, where the user or a defect calls that into question.
    fn choose(
        &self,
        condition: &Condition,
        defects: &[haos::HaosDefect],
    ) -> Result<Option<Choice>> {
        use haos::HaosDefect::{Environment, Script, System};
        let has_an_image = self.options.haos.is_some();
        let Some(slot) = self.options.changes.slot else {
            let is_open =
                defects.iter().any(|defect| matches!(defect, Environment | Script | System));
            return Ok(Choice::make(condition, has_an_image).filter(|_| is_open));
        };
        match Choice::of(slot, condition, has_an_image) {
            Some(choice) if has_an_image || choice.basis != Basis::Rewriting => Ok(Some(choice)),
            other => Err(self.cannot_start(slot, condition, other.is_some())),
        }
    }

    fn cannot_start(&self, slot: Slot, condition: &Condition, can_be_written: bool) -> Error {
        let name = &self.target.name;
        let fault = condition.slots[slot].fault().map(ToString::to_string).unwrap_or_default();
        let help = match can_be_written {
            true => {
                let flags = format!("--slot {slot} {}", self.diagnosis.image_flags());
                format!(
                    "To write the latest HAOS there and start that, run {}.",
                    name.ours_with("repair", &flags)
                )
            }
            false => format!("{} says what can be done.", name.ours("verify")),
        };
        Error::refusal(format!("slot {slot} of {name} cannot start: it is {fault}")).with_help(help)
    }

    fn ensure_converted(&self) -> Result<()> {
        if !self.diagnosis.wants_only_a_conversion() {
            return Ok(());
        }
        let name = &self.target.name;
        Err(Error::refusal(format!("{name} is not converted, so there is nothing to repair"))
            .with_help(format!(
                "Convert it, and keep its data, with {}.",
                name.ours("convert --in-place")
            )))
    }

    fn has_work(&self) -> bool {
        let can_be_mended = |defect: &Defect| !defect.needs_an_image();
        *self.options.changes != BootChanges::default()
            || !self.inputs.settings.is_empty()
            || !self.inputs.kernel_args.is_empty()
            || (self.diagnosis.wants_a_repair()
                && self.diagnosis.findings.defects().any(can_be_mended))
    }

    fn chain(&mut self, medium: Medium, starts: config::GrubVolume) -> ChainRepair<'_, 'c> {
        let Self { options, disk, diagnosis, .. } = *self;
        ChainRepair { options, disk, diagnosis, inputs: self.inputs, medium, starts }
    }

    fn postponed(&self, present: &Present) -> Planned<'a> {
        let options = self.options.changes.applied_to(present.options());
        Planned { options: Some(options), ..Planned::of(Changes::new(Action::Repair)) }
    }

    fn nothing_to_do(&self, present: &Present) -> Planned<'a> {
        let mut planned = self.postponed(present);
        planned.changes.work = Some(Work::new(self.target.summary.size, Vec::new()));
        planned
    }
}

/// The same for the same disk, so that a dry run shows the very plan. The superblocks have the
/// times of the last use, which no two installations share.
fn machine_id(disk: &dyn Readable, haos: &Installation) -> Result<String> {
    let mut traits = haos.restored.disk_guid.as_bytes().to_vec();
    for extent in Role::LABELLED.into_iter().filter_map(|role| haos.roster.extent(role)) {
        traits.extend(disk.read_extent(Extent::new(extent.start, extent.len.min(Sectors(4))))?);
    }
    Ok(sha256::of(&traits)[..32].into())
}
