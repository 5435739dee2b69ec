//! Everything that happens before the first write, as far as all jobs share it.

use super::ingredients::Unshrunk;
use super::inputs::Inputs;
use super::planned::Planned;
use super::sight::Sight;
use super::{Job, Task, copy, guards, in_place, installer, media, repair, warnings};
use crate::base::progress::Observer;
use crate::base::{Error, ErrorKind, Result};
use crate::disk::{Intent, Source, Target};
use crate::download::Client;
use crate::format::vm::VmFormat;
use crate::plan::{Plan, losses};

pub struct Prepared<'a> {
    pub plan: Plan,
    pub source: Option<Source<'a>>,
    pub target: Target,
    pub unshrunk: Option<Unshrunk>,
}

pub fn prepare<'a>(job: &Job, intent: Intent, observer: &'a dyn Observer) -> Result<Prepared<'a>> {
    // The target comes first, so that its refusal does not follow a long download.
    let target = guards::open_target(job, intent).map_err(|error| match job.task {
        Task::Repair => repair::by_way_of_a_copy(error, job, observer),
        _ => error,
    })?;
    let Sight { shown, holds, stock } = Sight::of(&target, observer)?;
    let client = Client::new(job.offline, job.mirror.as_deref(), observer);
    let mut inputs = Inputs::new(job, &client, intent, observer)?;
    let blame = |error, source| {
        let stick = job.stick.is_none().then(|| guards::blame_a_stick(&error, source)).flatten();
        stick.unwrap_or_else(|| guards::blame_the_order(error, source, &target, holds))
    };
    let Planned { changes, options, source, summary, unshrunk } = match &job.task {
        Task::Convert { source } => {
            copy::plan(&job.for_a_copy(source), (&target, holds), &mut inputs, observer)
                .map_err(|error| blame(error, source))?
        }
        Task::InPlace => Planned::of(
            in_place::plan(&job.boot, (&target, holds), &mut inputs)
                .map_err(|error| once_mended(error, job))?,
        ),
        Task::Repair => repair::plan(job.for_a_repair(), &target, &mut inputs, observer)?,
        Task::BootMedia => Planned::of(media::plan(&job.boot, &target, &mut inputs)?),
        Task::Installer { source } => {
            installer::plan(&job.for_an_installer(source), &target, &mut inputs, observer)
                .map_err(|error| blame(error, source))?
        }
    };
    let mut plan = Plan::new(shown, options.as_ref().unwrap_or(&job.boot), changes);
    plan.source = summary;
    plan.target_data = stock.filter(|_| !job.task.is_in_place());
    plan.vm_format =
        target.vm_format().filter(|_| !job.task.is_in_place()).map(VmFormat::extension);
    if let (Some(_), Some(work)) = (plan.vm_format, &plan.changes.work) {
        target.ensure_room_for_a_vm(work.data(source.as_ref()))?;
    }
    inputs.record_in(&mut plan);
    plan.changes.warnings.extend(job.warning_of_ignored_fields());
    plan.changes.warnings.extend(plan.vm_format.and(plan.first_boot.warning_for_a_vm()));
    let kept = match source.as_ref().filter(|source| source.has_quick_seeks()) {
        _ if job.task.is_in_place() => target.summary.contents.clone().unwrap_or_default(),
        Some(source) if plan.settings().next().is_some() => crate::disk::survey(source)?,
        _ => Vec::new(),
    };
    plan.first_boot.look_for_a_rival(&kept);
    plan.changes.warnings.extend(plan.first_boot.warning_of_a_rival());
    // A disk that is as asked may yet lack an entry, which its losses show.
    if !plan.writes_nothing() || matches!(job.task, Task::InPlace) {
        plan.lose(match &plan.changes.work {
            // A file is replaced by another, whatever is written to that.
            _ if !job.task.is_in_place() && !target.name.is_device() => losses::of_erasing(holds),
            Some(work) => losses::of(work, target.content()?, &target.name, holds)?,
            // A dry run that lacks a download.
            None if job.task.is_in_place() => Vec::new(),
            None => losses::of_erasing(holds),
        })?;
    }
    guards::ensure_the_result_keeps_its_data(&plan)?;
    if !plan.writes_nothing() {
        // At a stick's menu, nobody has named a source.
        let swapped = warnings::more_used_than_the_source(&plan).filter(|_| job.stick.is_none());
        let others = warnings::about_the_target(&target, &plan);
        plan.changes.warnings.extend(swapped.into_iter().chain(others));
    }
    Ok(Prepared { plan, source, target, unshrunk })
}

/// A repair converts the disk too, but not with these options.
fn once_mended(error: Error, job: &Job) -> Error {
    let has_options =
        job.first_boot.is_set() || !job.boot.flags().is_empty() || !job.kernel_args.is_empty();
    match error.kind() == ErrorKind::Damage && has_options {
        true => {
            error.with_more_help("Once that is mended, run this command again, for its options.")
        }
        false => error,
    }
}
