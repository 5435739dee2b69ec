//! Installing where nobody can be asked.

use super::actions::carry_out;
use super::dialogue::{Dialogue, wrapped};
use super::stick::{Stick, has_serial};
use crate::base::text::{counted, shell_word};
use crate::base::{Error, Result};
use crate::disk::DiskSummary;
use crate::haos::pc::TRY_AHCI;
use crate::haos::{Attached, Holds, Rival};

/// A PC without ACPI does not switch off, so its owner starts the stick once more.
const IF_INSTALLED: &str = "If this stick installed it, remove the stick and restart.";
const NOT_UNATTENDED: &str = "To change that disk, use this menu, or attach it to a Linux computer \
                              and see \"Choosing a way\" in the manual.";

pub fn install(dialogue: &Dialogue, stick: &Stick) -> Result<()> {
    if !stick.origin.is_certain {
        return Err(Error::refusal("it cannot tell which of this PC's installers was started"));
    }
    let disks = stick.disks()?;
    let serial = stick.instructions.disk_serial.as_deref();
    let disk = choose(&disks, serial)?;
    if let Some(warning) = stick.warning_about(disk) {
        return Err(Error::refusal(format!("{} might not start", disk.path)).with_help(warning));
    }
    if let Some(rival) = Rival::all_of(disk.path.as_ref(), false).first() {
        return Err(Error::refusal(rival.describe()).with_help(Rival::REMEDY));
    }
    let outcome = carry_out(dialogue, stick, &stick.installing_on(disk), &|plan| {
        dialogue.scroll(&(plan.overview() + &plan.warnings()));
        plan.erases().is_none_or(|holds| may_erase(holds, serial.is_some()).is_ok())
    });
    let outcome = outcome.map_err(|error| {
        let (cause, help) =
            (format!("on {}: {error}", disk.short_headline()), error.help().to_owned());
        error.restated(cause, help)
    })?;
    let farewell = format!(
        "Home Assistant OS is installed, and the PC switches off. Remove the stick, switch it on, \
         and after some minutes open {}",
        outcome.first_boot().web_address()
    );
    for step in [farewell].into_iter().chain(outcome.first_boot().further_steps()) {
        dialogue.scroll(&wrapped("", &step));
    }
    Ok(())
}

fn may_erase(holds: Holds, is_named: bool) -> Result<(), &'static str> {
    match holds {
        Holds::HaosData => Err("holds the data of a HAOS"),
        _ if holds.is_of_a_haos() => Err("holds HAOS already"),
        Holds::Other | Holds::Unfinished if !is_named => Err("is not blank"),
        _ => Ok(()),
    }
}

fn choose<'a>(disks: &'a [Attached], serial: Option<&str>) -> Result<&'a DiskSummary> {
    let is_meant = |Attached { summary: disk, .. }: &&Attached| match serial {
        Some(serial) => has_serial(disk, serial),
        None => disk.is_internal && disk.obstacle.is_none(),
    };
    let (cause, help) = match (&disks.iter().filter(is_meant).collect::<Vec<_>>()[..], serial) {
        ([Attached { summary: disk, holds }], _) => {
            match (may_erase(*holds, serial.is_some()), &disk.serial) {
                (Ok(()), _) => return Ok(disk),
                (Err(reason), Some(own)) if !holds.is_of_a_haos() => (
                    format!("{} {reason}", disk.path),
                    format!("To ERASE it, {}.", anew_for(&shell_word(own.as_ref()))),
                ),
                (Err(reason), _) if *holds == Holds::Haos => {
                    (format!("{} {reason}", disk.path), format!("{IF_INSTALLED} {NOT_UNATTENDED}"))
                }
                (Err(reason), _) => (format!("{} {reason}", disk.path), NOT_UNATTENDED.into()),
            }
        }
        (meant, serial) => {
            let count = match serial {
                Some(serial) => {
                    format!("{} with the serial number {serial}", counted(meant.len(), "disk"))
                }
                None => counted(meant.len(), "internal disk") + " to choose from",
            };
            let help = format!(
                "To ERASE one of those in the stick's log, {}.",
                anew_for("and its serial number")
            );
            (format!("this PC has {count}"), if disks.is_empty() { TRY_AHCI.into() } else { help })
        }
    };
    Err(Error::refusal(cause).with_help(help))
}

fn anew_for(serial: &str) -> String {
    format!(
        "make the stick anew with the options that it has, such as --wifi, and with --unattended --disk-serial {serial}"
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Bytes;
    use crate::disk::Kind;

    fn disk(serial: &str, is_internal: bool, holds: Holds) -> Attached {
        let summary = DiskSummary::of_file(serial.as_ref(), Kind::Device, Bytes(1));
        Attached {
            summary: DiskSummary { serial: Some(serial.into()), is_internal, ..summary },
            holds,
        }
    }

    #[test]
    fn a_serial_number_is_matched_as_its_label_has_it() {
        for (reported, typed, matches) in [
            ("WD-WX12A3456789", "wx12a3456789", true),
            ("WD-WX12A3456789", "WD WX12 A345 6789", true),
            ("WX12A3456789", "WD-WX12A3456789", true),
            ("WD-WX12A3456789", "A3456789", false),
            ("WD-WX12A3456789", "ST-WX12A3456789", false),
            ("WD-1", "1", false),
        ] {
            let disk = disk(reported, true, Holds::Other).summary;
            assert_eq!(has_serial(&disk, typed), matches, "{reported} {typed}");
        }
    }

    #[test]
    fn only_a_disk_that_is_beyond_doubt_is_chosen() {
        let chosen = |disks: &[Attached], serial| {
            choose(disks, serial).map_or_else(|error| error.to_string(), |disk| disk.path.clone())
        };
        let (blank, usb, windows) = (
            disk("a", true, Holds::Nothing),
            disk("b", false, Holds::Nothing),
            disk("c", true, Holds::Other),
        );
        let mut locked = disk("d", true, Holds::Nothing);
        locked.summary.obstacle = Some(Error::refusal("read-only"));
        assert_eq!(chosen(&[usb.clone(), locked, blank.clone()], None), "a");
        assert_eq!(
            chosen(std::slice::from_ref(&usb), None),
            "this PC has 0 internal disks to choose from"
        );
        assert_eq!(chosen(std::slice::from_ref(&windows), None), "c is not blank");
        let broken_off = choose(&[disk("f", true, Holds::Unfinished)], None).unwrap_err();
        assert!(broken_off.help().ends_with("--wifi, and with --unattended --disk-serial f."));
        assert_eq!(chosen(&[disk("f", true, Holds::Unfinished)], Some("f")), "f");
        let all = [blank.clone(), usb, windows];
        assert_eq!(chosen(&all, None), "this PC has 2 internal disks to choose from");
        assert_eq!((chosen(&all, Some("C")), chosen(&all, Some("b"))), ("c".into(), "b".into()));
        assert_eq!(
            chosen(&[blank.clone(), blank], Some("a")),
            "this PC has 2 disks with the serial number a"
        );
        let data = [disk("e", true, Holds::HaosData)];
        assert_eq!(
            [None, Some("e")].map(|serial| chosen(&data, serial)),
            ["e holds the data of a HAOS"; 2]
        );
        for holds in [Holds::Haos, Holds::LostHaos, Holds::HaosRemains] {
            for serial in [None, Some("e")] {
                assert_eq!(chosen(&[disk("e", true, holds)], serial), "e holds HAOS already");
            }
        }
    }
}
