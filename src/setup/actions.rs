//! What the menu can do to a disk: each is one of the command line's jobs.

use std::cell::Cell;

use super::dialogue::Dialogue;
use super::stick::Stick;
use super::ways::{self, Way};
use super::{describe, versions};
use crate::base::error::TargetState;
use crate::base::{Error, Result};
use crate::clover::{BootChanges, Stage2};
use crate::haos::Attached;
use crate::haos::slots::Depth;
use crate::job::{Job, Outcome};
use crate::plan::Plan;
use crate::verify::{Diagnosis, Report, diagnose};

#[derive(Clone, Copy)]
pub enum Offer {
    Install,
    Convert,
    Repair,
    StartAnotherWay,
    StartTheOtherVersion,
}

pub enum Next {
    Menu,
    Restart,
}

pub fn take(
    action: Offer,
    dialogue: &Dialogue,
    stick: &Stick,
    attached: &Attached,
    diagnosis: &Diagnosis,
) -> Result<Next> {
    let disk = &attached.summary;
    let repair = |changes| {
        let mut job = stick.supplying(Job::repair(&disk.path));
        job.changes = changes;
        job
    };
    let examine = || diagnose(disk.path.as_ref(), Depth::Thorough(dialogue), dialogue);
    let (job, done) = match action {
        Offer::Install => (stick.installing_on(disk), "Home Assistant OS is installed."),
        // There is no fsck here for a disk that lost power, but a repair converts too.
        Offer::Convert if diagnosis.wants_a_repair() => (
            stick.setting_up(repair(BootChanges::all_of(&stick.instructions.options))),
            "The disk is converted.",
        ),
        Offer::Convert => {
            (stick.setting_up(Job::convert_in_place(&disk.path)), "The disk is converted.")
        }
        Offer::Repair => {
            let diagnosis = examine()?;
            if !show_findings(dialogue, &diagnosis, stick.warning_about(disk)) {
                return Ok(Next::Menu);
            }
            let Way { changes, kernel_args } = ways::in_place_of_a_lost_one(stick, &diagnosis);
            let mut job = repair(changes);
            job.kernel_args = kernel_args;
            (job, "The disk is repaired.")
        }
        Offer::StartAnotherWay => match ways::choose(dialogue, stick) {
            Some(Way { changes, kernel_args }) => {
                let mut job = repair(changes);
                job.kernel_args = kernel_args;
                (job, "The disk is set to start the new way.")
            }
            None => return Ok(Next::Menu),
        },
        Offer::StartTheOtherVersion => {
            let Some(slot) =
                examine()?.haos.and_then(|haos| versions::choose(dialogue, &haos.condition))
            else {
                return Ok(Next::Menu);
            };
            // The user wants the version that is there, and not the stick's.
            let mut job = repair(BootChanges { slot: Some(slot), ..BootChanges::default() });
            job.haos = None;
            (job, "The disk is set to start that version.")
        }
    };

    let has_declined = Cell::new(false);
    let outcome = carry_out(dialogue, stick, &job, &|plan| {
        has_declined.set(plan.needs_consent() && !agrees(dialogue, stick, plan, attached));
        !has_declined.get()
    });
    if has_declined.get() {
        dialogue.ask("Nothing was changed. Press Enter to go back.");
        return Ok(Next::Menu);
    }
    Ok(farewell(dialogue, done, &outcome?, stick.warning_about(disk)))
}

/// Checks what the stick supplies before any of it is written, and fails unless the result passes.
pub fn carry_out(
    dialogue: &Dialogue,
    stick: &Stick,
    job: &Job,
    consent: &dyn Fn(&Plan) -> bool,
) -> Result<Outcome> {
    stick.check_files()?;
    let mut corruption = None;
    let outcome = job.run(dialogue, |plan| {
        dialogue.console.log(&plan.to_string());
        let agreed = consent(plan);
        if agreed {
            dialogue.console.save_log();
            dialogue.scroll("\nWorking. Leave the PC on, and the stick in.\n");
            corruption = plan.source.as_ref().and_then(|_| stick.check_image(dialogue).err());
        }
        agreed && corruption.is_none()
    });
    // A corrupt image can also fail while the job is planned, with advice for a download.
    let outcome = outcome.map_err(|error| {
        let found =
            || error.may_be_the_sources().then(|| stick.check_image(dialogue).err()).flatten();
        corruption.or_else(found).map_or(error.clone(), |cause| cause.leaving(error.target_state()))
    })?;
    dialogue.console.log(&outcome.report().to_string());
    match outcome.report().first_failure() {
        None => Ok(outcome),
        Some(fault) => {
            Err(Error::damage(format!("a fault remains. {}: {}", fault.title, fault.detail))
                .with_help(fault.remedy.as_deref().unwrap_or_default())
                .leaving(TargetState::Written))
        }
    }
}

fn agrees(dialogue: &Dialogue, stick: &Stick, plan: &Plan, attached: &Attached) -> bool {
    let disk = &attached.summary;
    dialogue.begin("This is what will be done");
    dialogue.say(&disk.short_headline());
    dialogue.say("");
    match plan.erases() {
        Some(_) => dialogue.alert("EVERYTHING on this disk will be ERASED."),
        None if !plan.is_in_place() => {
            dialogue.say("Home Assistant OS will be installed on this disk.")
        }
        None if plan.loses_nothing() => dialogue.say("This disk keeps all its data."),
        None => dialogue.alert("This disk keeps all but what the warnings name."),
    }
    describe::contents(dialogue, attached);
    dialogue.say("");
    plan.changes.repairs.iter().for_each(|repair| dialogue.item("Mends:   ", repair));
    plan.settings().for_each(|setting| dialogue.item("Setting: ", &setting));
    dialogue.say(match plan.stage2() {
        Stage2::Boot7 => "It will start through Clover, the usual way.",
        Stage2::Boot6 => "It will start through Clover, with Clover's own disk drivers.",
        Stage2::Grub => "It will start through GRUB.",
    });
    let warnings = stick.warning_about(disk).into_iter().chain(plan.changes.warnings.clone());
    warnings.for_each(|warning| dialogue.item("Warning: ", &warning));
    dialogue.say("");

    let name = disk.path.trim_start_matches("/dev/");
    let (question, agreements) = match plan.erases() {
        Some(_) => (format!("To ERASE this disk, type its name, {name}."), [name, &disk.path]),
        None => ("Go ahead? Type y for yes.".into(), ["y", "yes"]),
    };
    let answer = dialogue.ask(&format!("{question} Anything else goes back:"));
    let agrees = agreements.contains(&&*answer);
    if !agrees && !answer.is_empty() {
        dialogue.scroll(&format!("You typed \"{answer:.20}\", and not {}.\n", agreements[0]));
    }
    agrees
}

/// Returns whether a repair could help. An `obstacle` keeps the BIOS from starting the disk.
fn show_findings(dialogue: &Dialogue, diagnosis: &Diagnosis, obstacle: Option<String>) -> bool {
    if diagnosis.wants_a_repair() {
        return true;
    }
    let report = Report::of(diagnosis);
    dialogue.begin(match report.passed() {
        true if report.is_certain() => "No fault was found on the disk",
        true => "No fault was found, but not every link could be checked",
        false => "This cannot be repaired from here",
    });
    for (_, detail, remedy) in report.findings() {
        dialogue.item("Found: ", detail);
        dialogue.item("  Fix: ", remedy);
        dialogue.say("");
    }
    let mut unchecked = String::new();
    // Writing to a `String` cannot fail.
    let _ = report.write_unchecked(&mut unchecked);
    dialogue.lines(&unchecked);
    if let Some(obstacle) = obstacle {
        dialogue.say(&obstacle);
    } else if report.passed() {
        dialogue.say("If the PC does not start it all the same, choose \"Start it another way\".");
    }
    dialogue.ask("Press Enter to go back.");
    false
}

fn farewell(dialogue: &Dialogue, done: &str, outcome: &Outcome, obstacle: Option<String>) -> Next {
    let settings = outcome.first_boot();
    dialogue.begin(&format!("Done. {done}"));
    obstacle.iter().for_each(|obstacle| dialogue.item("  - ", obstacle));
    let other_disks = match outcome.needs_a_data_disk() {
        true => "Remove the stick. Keep the data disk attached.",
        false => "Remove the stick, and any other disk that holds HAOS.",
    };
    dialogue.item("  - ", other_disks);
    dialogue.item("  - ", &format!("Leave the PC {}.", settings.connection()));
    dialogue.item("  - ", "Restart. After some minutes, open this address on another computer:");
    dialogue.say("");
    dialogue.item("     ", &settings.web_address());
    dialogue.say("");
    settings.further_steps().iter().for_each(|step| dialogue.say(step));
    if obstacle.is_none() {
        dialogue.say("If the PC does not start it, put the disk first in the BIOS's boot order.");
    }
    dialogue.say("");
    match &*dialogue.ask("Press Enter to restart, or type m for the menu:") {
        "m" => Next::Menu,
        _ => Next::Restart,
    }
}
