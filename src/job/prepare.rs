//! Everything that happens before the first write.

use std::path::Path;

use super::inputs::{Inputs, release_name};
use super::{Job, Task, safety};
use crate::base::progress::Observer;
use crate::base::text::{printable, shell_word};
use crate::base::{Bytes, Error, Readable, Result};
use crate::clover::{Release, ReleaseSummary};
use crate::disk::{Intent, Kind, Purpose, Source, Target};
use crate::download::Client;
use crate::format::magic;
use crate::haos::{self, Image};
use crate::plan::{Action, Changes, Plan, SourceSummary, copy, in_place, media};
use crate::verify::inherited_faults;

pub struct Prepared<'a> {
    pub plan: Plan,
    pub source: Option<Source<'a>>,
    pub target: Target,
}

impl<'a> Prepared<'a> {
    pub fn new(job: &Job, intent: Intent, observer: &'a dyn Observer) -> Result<Self> {
        if let Task::Convert { source } = &job.task {
            safety::ensure_apart(source, "source", &job.target)?;
        }
        // The target comes first, so that its refusal does not follow a long download.
        let target = Target::open(&job.target, intent)?;
        let client = Client::new(job.offline, job.mirror.as_deref(), observer);
        let inputs = Inputs::new(job, &client, intent == Intent::DryRun, observer);
        let mut planner = Planner { job, target: &target, inputs, clover: None };
        let mut source = None;
        let mut changes = match &job.task {
            Task::Convert { source: given } => planner.copy(given, &mut source, observer)?,
            Task::InPlace => planner.in_place()?,
            Task::BootMedia => planner.boot_media()?,
        };
        changes.warnings.extend(planner.inputs.warnings);
        changes.warnings.extend(safety::forgotten_dev(&target.summary, &job.target));
        if !matches!(job.task, Task::BootMedia) {
            changes.warnings.extend(safety::haos_warnings(&target.summary));
        }

        let mut plan = Plan::new(target.summary.clone(), &job.boot, changes);
        plan.downloads = planner.inputs.postponed.unwrap_or_default();
        plan.clover = planner.clover;
        plan.source = source.as_ref().map(|source| SourceSummary {
            path: printable(source.path.display()),
            format: source.format_name(),
            size: source.size(),
        });
        Ok(Self { plan, source, target })
    }
}

struct Planner<'a> {
    job: &'a Job,
    target: &'a Target,
    inputs: Inputs<'a>,
    clover: Option<ReleaseSummary>,
}

impl Planner<'_> {
    fn copy<'s>(
        &mut self,
        given: &Path,
        opened: &mut Option<Source<'s>>,
        observer: &'s dyn Observer,
    ) -> Result<Changes> {
        let job = self.job;
        safety::ensure_not_packed(given, self.target, &job.target)?;
        let esp = copy::esp_extent(Bytes::mib(job.esp_mib.into()))?;
        // Clover is quick to get, so it goes before a HAOS download and after a local file.
        let early = release_name(given).map(|_| self.release()).transpose()?;
        let Some(path) = self.inputs.source(given)? else { return Ok(Changes::new(Action::Copy)) };
        safety::ensure_apart(&path, "source", &job.target)?;
        let read = Source::open(&path, Purpose::Copy, observer).and_then(|source| {
            Ok((Image::read(&source, &path, source.kind, |esp| source.preload(esp))?, source))
        });
        let (image, source) =
            read.map_err(|error| safety::blame_the_order(error, given, &job.target))?;

        let mut table = copy::lay_out(&image.gpt.table, image.esp.number, esp);
        let mut help = String::from("Use a larger disk.");
        if !source.is_xz() {
            help += &format!(
                " A used disk needs no copy: `haos-clover convert --in-place {}` converts it where it stands.",
                shell_word(&path)
            );
        }
        safety::ensure_fits(&self.target.summary, table.needed_len().bytes(), &help)?;
        table.disk_len = self.target.capacity().map_or(table.disk_len, Bytes::whole_sectors);
        let mut changes = match early.map_or_else(|| self.release(), Ok)? {
            Some(release) => copy::plan(&image, &table, esp, &release, &job.boot)?,
            None => copy::outline(&image, &table),
        };
        changes.warnings.extend(image.volume.untidy.map(|problem| {
            format!("The source's ESP is untidy ({problem}), but all its files could be read.")
        }));
        changes.warnings.extend(table_warning(&image));
        // In a packed image, a look at every partition could mean unpacking it all.
        if source.has_quick_seeks() {
            changes.warnings.extend(inherited_faults(&source, &image));
        }
        *opened = Some(source);
        Ok(changes)
    }

    fn in_place(&mut self) -> Result<Changes> {
        let (path, kind) = (&self.job.target, self.target.summary.kind);
        let disk = self.target.existing().ok_or_else(|| {
            Error::refusal(format!("{} does not exist", path.display()))
                .with_help("`haos-clover disks` lists the disks.")
        })?;
        if magic::identify(&disk.read_head()?) == Some(magic::Kind::Xz) {
            return Err(Error::refusal(format!(
                "{} is packed, and cannot be changed in place",
                path.display()
            ))
            .with_help(format!(
                "Make a copy: `haos-clover convert {} TARGET`.",
                shell_word(path)
            )));
        }
        let image = Image::read(disk, path, kind, |_| Ok(()))?;
        if let Some(problem) = image.volume.untidy {
            return Err(Error::damage(format!(
                "the ESP of {} needs a repair first: {problem}",
                path.display()
            ))
            .with_help(format!(
                "Run {}, then try again.",
                haos::fsck_command(path, kind, image.esp.number)
            )));
        }
        let mut changes = match self.release()? {
            Some(release) => in_place::plan(disk, &image, &release, &self.job.boot)?,
            None => Changes::new(in_place::action_for(&image)),
        };
        changes.warnings.extend(table_warning(&image));
        changes.warnings.extend(inherited_faults(disk, &image));
        Ok(changes)
    }

    fn boot_media(&mut self) -> Result<Changes> {
        let summary = &self.target.summary;
        let is_iso = self
            .job
            .target
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("iso"));
        let is_cd = is_iso && summary.kind != Kind::Device;
        safety::ensure_fits(summary, media::STICK_SIZE, "Use a larger stick.")?;
        let len = self.target.capacity().unwrap_or(media::STICK_SIZE).whole_sectors();
        let mut changes = match self.release()? {
            Some(release) if is_cd => media::cd(&release, &self.job.boot)?,
            Some(release) => media::stick(len, &release, &self.job.boot)?,
            None => Changes::new(if is_cd { Action::Cd } else { Action::Stick }),
        };
        changes.warnings.extend(safety::medium_over_haos(summary));
        Ok(changes)
    }

    /// `None` in a dry run that would download it.
    fn release(&mut self) -> Result<Option<Release>> {
        let Some((path, release)) = self.inputs.clover()? else { return Ok(None) };
        safety::ensure_apart(&path, "Clover release", &self.job.target)?;
        self.clover = Some(release.summary.clone());
        Ok(Some(release))
    }
}

fn table_warning(image: &Image) -> Option<String> {
    let damage = image.gpt.primary.as_ref().err()?;
    Some(format!("The primary GPT is damaged ({damage}); its backup is used."))
}
