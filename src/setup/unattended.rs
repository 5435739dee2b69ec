//! Installing where nobody can be asked.

use super::actions::carry_out;
use super::dialogue::{Dialogue, wrapped};
use super::stick::{Stick, has_serial, is_blank};
use crate::base::text::counted;
use crate::base::{Error, Result};
use crate::disk::DiskSummary;
use crate::haos::{self, data};

pub fn install(dialogue: &Dialogue, stick: &Stick) -> Result<()> {
    let disks = stick.disks()?;
    let disk = choose(&disks, stick.instructions.disk_serial.as_deref(), is_blank)?;
    let outcome = carry_out(dialogue, stick, &stick.installing_on(disk), &|plan| {
        dialogue.scroll(&(plan.overview() + &plan.warnings()));
        true
    })?;
    let farewell = format!(
        "Home Assistant OS is installed, and the PC switches off. Remove the stick, switch it on, \
         and after some minutes open {}",
        outcome.first_boot().web_address()
    );
    dialogue.scroll(&wrapped("", &farewell));
    Ok(())
}

fn choose<'a>(
    disks: &'a [DiskSummary],
    serial: Option<&str>,
    is_blank: fn(&DiskSummary) -> bool,
) -> Result<&'a DiskSummary> {
    let is_meant = |disk: &&DiskSummary| match serial {
        Some(serial) => has_serial(disk, serial),
        None => disk.is_internal && disk.obstacle.is_none(),
    };
    let cause = match (&disks.iter().filter(is_meant).collect::<Vec<_>>()[..], serial) {
        ([disk], _) if haos::is_on(disk) || data::is_data_disk(disk) => {
            format!("{} holds HAOS already", disk.path)
        }
        ([disk], None) if !is_blank(disk) => format!("{} is not blank", disk.path),
        ([disk], _) => return Ok(disk),
        (meant, Some(serial)) => {
            format!("this PC has {} with the serial number {serial}", counted(meant.len(), "disk"))
        }
        (meant, None) => format!("this PC has {}", counted(meant.len(), "usable internal disk")),
    };
    Err(Error::refusal(cause))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{Bytes, Sectors};
    use crate::disk::{Content, Kind};

    /// `partition` is the name of the one that it has, if any.
    fn disk(serial: &str, is_internal: bool, partition: Option<&str>) -> DiskSummary {
        let (number, start, size, file_system, label, also) =
            (Some(1), Sectors(0), Bytes(1), None, "".into(), vec![]);
        let content = partition.map(|name| Content {
            number,
            start,
            size,
            name: name.into(),
            file_system,
            label,
            also,
        });
        let summary = DiskSummary::of_file(serial.as_ref(), Kind::Device, Bytes(1));
        DiskSummary {
            serial: Some(serial.into()),
            is_internal,
            contents: Some(Vec::from_iter(content)),
            ..summary
        }
    }

    #[test]
    fn only_a_disk_that_is_beyond_doubt_is_chosen() {
        let chosen = |disks: &[DiskSummary], serial| {
            let is_blank = |disk: &DiskSummary| disk.contents.as_ref().is_some_and(Vec::is_empty);
            choose(disks, serial, is_blank)
                .map_or_else(|error| error.to_string(), |disk| disk.path.clone())
        };
        let (blank, usb, windows) =
            (disk("a", true, None), disk("b", false, None), disk("c", true, Some("Basic")));
        let locked =
            DiskSummary { obstacle: Some(Error::refusal("read-only")), ..disk("d", true, None) };
        assert_eq!(chosen(&[usb.clone(), locked, blank.clone()], None), "a");
        assert_eq!(chosen(std::slice::from_ref(&usb), None), "this PC has 0 usable internal disks");
        assert_eq!(chosen(std::slice::from_ref(&windows), None), "c is not blank");
        let all = [blank.clone(), usb, windows];
        assert_eq!(chosen(&all, None), "this PC has 2 usable internal disks");
        assert_eq!((chosen(&all, Some("C")), chosen(&all, Some("b"))), ("c".into(), "b".into()));
        assert_eq!(
            chosen(&[blank.clone(), blank], Some("a")),
            "this PC has 2 disks with the serial number a"
        );
        for name in ["hassos-boot", "hassos-data-external"] {
            for serial in [None, Some("e")] {
                assert_eq!(chosen(&[disk("e", true, Some(name))], serial), "e holds HAOS already");
            }
        }
    }
}
