//! What the menu can do to a disk: each is one of the command line's jobs.

use std::cell::Cell;

use super::dialogue::Dialogue;
use super::stick::Stick;
use super::versions;
use crate::base::error::TargetState;
use crate::base::{Error, Result};
use crate::clover::{BootChanges, MbrStyle, Stage0, Stage1, Stage2};
use crate::disk::DiskSummary;
use crate::haos::first_boot::Summary;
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
    disk: &DiskSummary,
    diagnosis: &Diagnosis,
) -> Result<Next> {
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
        Offer::Repair if !show_findings(dialogue, &examine()?) => return Ok(Next::Menu),
        Offer::Repair => (repair(BootChanges::default()), "The disk is repaired."),
        Offer::StartAnotherWay => match another_way(dialogue, stick) {
            Some(changes) => (repair(changes), "The disk will start the new way."),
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
            (job, "The disk will start that version.")
        }
    };

    let has_declined = Cell::new(false);
    let outcome = carry_out(dialogue, stick, &job, &|plan| {
        has_declined.set(plan.needs_consent() && !agrees(dialogue, stick, plan, disk));
        !has_declined.get()
    });
    if has_declined.get() {
        dialogue.ask("Nothing was changed. Press Enter to go back.");
        return Ok(Next::Menu);
    }
    Ok(farewell(dialogue, done, outcome?.first_boot(), stick.warning_about(disk)))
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
        let is_about_the_image = error.to_string().contains(&stick.instructions.image.name);
        let found = || is_about_the_image.then(|| stick.check_image(dialogue).err()).flatten();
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

fn agrees(dialogue: &Dialogue, stick: &Stick, plan: &Plan, disk: &DiskSummary) -> bool {
    dialogue.begin("This is what will be done");
    dialogue.lines(&plan.what_becomes_of_the_target());
    dialogue.item("Starts by ", &plan.chain_in_brief());
    dialogue.lines(&plan.warnings());
    stick.warning_about(disk).iter().for_each(|warning| dialogue.item("warning: ", warning));
    dialogue.say("");
    let name = disk.path.trim_start_matches("/dev/");
    if plan.erases().is_some() {
        let answer = dialogue
            .ask(&format!("To ERASE this disk, type its name, {name}. Anything else goes back:"));
        return answer.trim_start_matches("/dev/") == name;
    }
    matches!(&*dialogue.ask("Go ahead? Type y for yes. Anything else goes back:"), "y" | "yes")
}

/// Returns whether a repair could help.
fn show_findings(dialogue: &Dialogue, diagnosis: &Diagnosis) -> bool {
    if diagnosis.wants_a_repair() {
        return true;
    }
    let report = Report::of(diagnosis);
    dialogue.begin(match report.passed() {
        true if report.is_certain() => "No fault was found that would stop a boot or an update",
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
    dialogue.ask("Press Enter to go back.");
    false
}

fn another_way(dialogue: &Dialogue, stick: &Stick) -> Option<BootChanges> {
    type Change = fn(&mut BootChanges);
    let ways: [(&str, Change); 8] = [
        ("With Clover's own disk drivers, boot6: if the screen stops at \"7\"", |c| {
            c.stage2 = Some(Stage2::Boot6)
        }),
        ("With the BIOS's disk drivers, boot7, as is usual", |c| c.stage2 = Some(Stage2::Boot7)),
        ("With a BIOS GRUB: if Clover hangs either way", |c| c.stage2 = Some(Stage2::Grub)),
        ("Let the key 6, 7 or 8 pick one of those at each start", |c| {
            c.stage1 = Some(Stage1::Boot1f32alt)
        }),
        ("With a protective MBR: if the BIOS skips the disk", |c| {
            c.mbr = Some(MbrStyle::Protective)
        }),
        ("With a hybrid MBR, as is usual", |c| c.mbr = Some(MbrStyle::Hybrid)),
        ("With boot0ss: if the screen shows \"boot0af: error\"", |c| {
            c.stage0 = Some(Stage0::Boot0ss)
        }),
        ("Go back", |_| ()),
    ];
    let mut ways = Vec::from(ways.map(|(label, change)| {
        let mut changes = BootChanges::default();
        change(&mut changes);
        (label.to_owned(), changes)
    }));
    ways.retain(|(_, changes)| changes.stage2 != Some(Stage2::Grub) || stick.has_grub());
    dialogue.begin("How should the disk start?");
    if !stick.has_grub() {
        dialogue.say("This stick has no GRUB to put in Clover's place. One made by a release has.");
        dialogue.say("");
    }
    dialogue.choose(&ways, &|| false).filter(|changes| *changes != BootChanges::default())
}

fn farewell(dialogue: &Dialogue, done: &str, settings: &Summary, obstacle: Option<String>) -> Next {
    dialogue.begin(&format!("Done. {done}"));
    dialogue.item("  1. ", "Remove the stick, and any other disk that holds HAOS.");
    dialogue.item("  2. ", &format!("Leave the PC {}.", settings.connection()));
    dialogue.item("  3. ", "Restart. After some minutes, open this address on another computer:");
    dialogue.say("");
    dialogue.item("     ", &settings.web_address());
    dialogue.say("");
    settings.further_steps().iter().for_each(|step| dialogue.say(step));
    dialogue.say(
        obstacle
            .as_deref()
            .unwrap_or("If the PC does not start it, put the disk first in the BIOS's boot order."),
    );
    dialogue.say("");
    match &*dialogue.ask("Press Enter to restart, or type m for the menu:") {
        "m" => Next::Menu,
        _ => Next::Restart,
    }
}
