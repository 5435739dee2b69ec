//! The first screen, with the PC and its disks, and the screen of one disk.

use super::Ending;
use super::actions::{self, Next, Offer};
use super::dialogue::Dialogue;
use super::origin::{Installer, Origin};
use super::stick::{Stick, roll_call};
use super::{describe, versions};
use crate::base::Result;
use crate::clover::{Present, Stage2};
use crate::disk::{FileDisk, Host};
use crate::haos::pc::{Fitness, TRY_AHCI};
use crate::haos::slots::Depth;
use crate::haos::{Attached, Holds};
use crate::installer;
use crate::verify::{Layout, diagnose};

#[derive(Clone)]
enum MenuItem<'a> {
    Disk(&'a Attached),
    End(Ending),
    TryClover,
}

/// `notice` stays on the first screen until a choice is made.
pub fn run(dialogue: &Dialogue, stick: &Stick, mut notice: Option<String>) -> Result<Ending> {
    loop {
        let (attached, disks) = (roll_call(), stick.disks()?);
        dialogue
            .begin(&format!("Home Assistant OS installer, with {}", stick.instructions.image.name));
        show_the_pc(dialogue, &stick.host, disks.is_empty());
        show_the_start(dialogue, stick);
        if let Some(notice) = &notice {
            dialogue.say(notice);
            dialogue.say("");
        }
        dialogue.say(match disks.is_empty() {
            true => "No disk was found that HAOS can use. One that you plug in will show up here.",
            false => "Choose a disk. Nothing is changed until you have agreed to it.",
        });
        let mut choices: Vec<_> =
            disks.iter().map(|disk| (one_line(stick, disk), MenuItem::Disk(disk))).collect();
        choices.push(("Restart the PC".into(), MenuItem::End(Ending::Restart)));
        choices.push(("Switch it off".into(), MenuItem::End(Ending::PowerOff)));
        if stick.has_taken_its_second_way() && stick.origin.stick.note.is_some() {
            choices.push(("Restart, and try Clover again".into(), MenuItem::TryClover));
        }

        let disk = match dialogue.choose(&choices, &|| roll_call() != attached) {
            Some(MenuItem::Disk(disk)) => disk,
            Some(MenuItem::End(ending)) => return Ok(ending),
            Some(MenuItem::TryClover) => match stick.origin.stick.forget_the_way() {
                Ok(()) => return Ok(Ending::Restart),
                Err(error) => {
                    notice = Some(format!("That did not work: {error}."));
                    continue;
                }
            },
            None => continue,
        };
        notice = None;
        match work_on(dialogue, stick, disk) {
            Ok(Next::Restart) => return Ok(Ending::Restart),
            Ok(Next::Menu) => {}
            Err(error) => {
                dialogue.error(&error, &disk.summary);
                dialogue.ask("Press Enter to go back.");
            }
        }
    }
}

fn show_the_start(dialogue: &Dialogue, stick: &Stick) {
    let Origin { stick: own, others, is_certain } = &stick.origin;
    let name = |installer: &Installer| {
        installer.path.file_name().unwrap_or_default().display().to_string()
    };
    let notes = [
        stick.has_taken_its_second_way().then(|| {
            let why = match own.note {
                Some(_) => "A start through Clover did not reach this menu, so the stick has started through GRUB.",
                None => "The stick has started through GRUB and not Clover, as it does when it cannot be written to.",
            };
            format!("{why} A disk that you install will start that way too.")
        }),
        (!is_certain).then(|| {
            let others = Vec::from_iter(others.iter().map(name)).join(" and ");
            format!("There is more than one installer here. This one runs from {}, and {others} may have been started.", name(own))
        }),
        own.is_internal.then(|| {
            format!("The installer runs from the PC's own disk {}. To install there, start the PC from a USB stick.", name(own))
        }),
    ];
    for note in notes.into_iter().flatten() {
        dialogue.say(&note);
        dialogue.say("");
    }
}

fn show_the_pc(dialogue: &Dialogue, host: &Host, has_no_disk: bool) {
    let fitness = Fitness::of(host);
    dialogue.item("This PC: ", &fitness.headline());
    dialogue.item("  ", "HAOS's own kernel runs on it.");
    fitness.needless_conversion().iter().for_each(|note| dialogue.item("  ", note));
    fitness.warnings.iter().for_each(|warning| dialogue.item("  Warning: ", warning));
    // An empty PATA port or a remote console's drive has no driver either.
    match (host.idle_controllers.join(", "), has_no_disk) {
        (idle, true) if idle.is_empty() => dialogue.item("  ", &format!("If it has a disk, check the cables. {TRY_AHCI}")),
        (idle, false) if idle.is_empty() => {}
        (idle, true) => dialogue.item("  Warning: ", &format!("HAOS has no driver for a disk controller here ({idle}). {TRY_AHCI}")),
        (idle, false) => dialogue.item("  ", &format!("If a disk is missing below, it may be on a controller that HAOS lacks a driver for ({idle}).")),
    }
    dialogue.say("");
}

fn one_line(stick: &Stick, attached: &Attached) -> String {
    let disk = &attached.summary;
    let volume = FileDisk::open(disk.path.as_ref()).and_then(|file| installer::volume_of(&file));
    let state = match volume {
        Ok(Some(_)) => "holds an installer".into(),
        _ => describe::state(attached),
    };
    let obstacle = stick.obstacle_to(disk).map(|obstacle| format!("; {}", obstacle.in_brief()));
    format!("{}: {state}{}", disk.short_headline(), obstacle.unwrap_or_default())
}

fn work_on(dialogue: &Dialogue, stick: &Stick, attached: &Attached) -> Result<Next> {
    let Attached { summary: disk, holds } = attached;
    if let Some(obstacle) = &disk.obstacle {
        return Err(obstacle.clone());
    }
    let diagnosis = diagnose(disk.path.as_ref(), Depth::Quick, dialogue)?;
    dialogue.begin(&disk.short_headline());
    describe::contents(dialogue, attached);
    dialogue.say("");

    let mut choices = Vec::new();
    let mut offer = |label: &str, action| choices.push((label.to_owned(), action));
    let is_converted = matches!(
        diagnosis.layout,
        Layout::Converted | Layout::ConvertedByHand | Layout::WithoutClover
    );
    if diagnosis.layout == Layout::Unconverted {
        offer(
            "Convert the HAOS that is here, so that a BIOS can start it. Its data is kept",
            Some(Offer::Convert),
        );
    } else if is_converted || holds.is_haos() {
        offer("Check it, and repair what is broken. Its data is kept", Some(Offer::Repair));
    }
    let is_on_clover = diagnosis
        .volume
        .as_ref()
        .is_some_and(|volume| Present::on(&volume.tree).options().stage2 != Stage2::Grub);
    if let Some(obstacle) = stick.warning_about(disk) {
        dialogue.say(&obstacle);
        dialogue.say("");
    } else if is_converted
        && is_on_clover
        && stick.has_taken_its_second_way()
        && stick.origin.stick.note.is_some()
    {
        dialogue.say("This disk starts through Clover, which did not get the stick started. If it does not boot, start it another way: through GRUB.");
        dialogue.say("");
    }
    if is_converted {
        offer(
            "Start it another way, if it does not boot. Its data is kept",
            Some(Offer::StartAnotherWay),
        );
    }
    if is_converted
        && diagnosis.haos.as_ref().is_some_and(|haos| versions::has_two(&haos.condition))
    {
        offer(
            "Start the other version, after a bad update. Its data is kept",
            Some(Offer::StartTheOtherVersion),
        );
    }
    let install = if *holds == Holds::Nothing {
        "Install Home Assistant OS"
    } else {
        "ERASE it, and install Home Assistant OS"
    };
    offer(install, Some(Offer::Install));
    offer("Go back", None);
    let erases: fn(&_) -> _ = match holds {
        Holds::Nothing => |_| false,
        _ => |offer| matches!(offer, Some(Offer::Install)),
    };
    match dialogue.choose_with_care(&choices, erases, &|| false).flatten() {
        Some(action) => actions::take(action, dialogue, stick, attached, &diagnosis),
        None => Ok(Next::Menu),
    }
}
