//! Everything that happens before the first write, as far as all jobs share it.

use super::inputs::Inputs;
use super::{Job, Task, copy, guards, in_place, media, repair, warnings};
use crate::base::Result;
use crate::base::progress::Observer;
use crate::disk::{Intent, Source, Target};
use crate::download::Client;
use crate::plan::{Plan, SourceSummary};

pub struct Prepared<'a> {
    pub plan: Plan,
    pub source: Option<Source<'a>>,
    pub target: Target,
}

pub fn prepare<'a>(job: &Job, intent: Intent, observer: &'a dyn Observer) -> Result<Prepared<'a>> {
    // The target comes first, so that its refusal does not follow a long download.
    let target = guards::open_target(job, intent)?;
    let client = Client::new(job.offline, job.mirror.as_deref(), observer);
    let mut inputs = Inputs::new(job, &client, intent, observer);
    let mut options = job.boot.clone();
    let (changes, source) = match &job.task {
        Task::Convert { source } => copy::plan(job, source, &target, &mut inputs, observer)?,
        Task::InPlace => (in_place::plan(job, &target, &mut inputs)?, None),
        Task::Repair => {
            let planned = repair::plan(job, &target, &mut inputs, observer)?;
            options = planned.options;
            (planned.changes, planned.donor)
        }
        Task::BootMedia => (media::plan(job, &target, &mut inputs)?, None),
    };

    let mut plan = Plan::new(target.summary.clone(), &options, changes);
    plan.source = source.as_ref().map(SourceSummary::of);
    inputs.record_in(&mut plan);
    if !plan.writes_nothing() {
        let warnings = warnings::about_the_target(&target, &plan.changes);
        plan.changes.warnings.extend(warnings);
    }
    Ok(Prepared { plan, source, target })
}
