//! Checks the names, numbers, GUIDs and labels by which HAOS finds its partitions.

use super::advice::Advisor;
use super::finding::{Defect, Findings, Remedy};
use super::link::Link;
use crate::base::{Readable, Result};
use crate::disk::DiskName;
use crate::haos::filling::Filling;
use crate::haos::{self, DATA, Installation, Rival, Role, Roster, Slot, data, layout};

pub fn root_guids(findings: &mut Findings, advisor: &Advisor, haos: &Installation) {
    let Installation { found, roster, condition, .. } = haos;
    let (link, table, script) = (Link::RootGuids, &found.table, &condition.script);
    for (slot, root) in Slot::ALL.into_iter().zip(script.roots()) {
        let (Some(root), Some(system)) = (root, roster.get(slot.system())) else { continue };
        let holders: Vec<_> =
            table.partitions.iter().filter(|partition| partition.guid == root).collect();
        if holders == [system] {
            continue;
        }
        let detail = format!("grub.cfg starts {root}, which is not {} alone", slot.system().name());
        let stranger = holders.iter().find(|holder| roster.role_of(holder).is_none());
        return match stranger {
            _ if ![slot.system().guid(), system.guid].contains(&root) && script.state.is_err() => {
                findings.doubt(
                    link,
                    detail,
                    "None, if the PC boots: grub.cfg is not understood, and is left as it is.",
                )
            }
            _ if ![slot.system().guid(), system.guid].contains(&root) => {
                findings.fail(link, detail, haos::Defect::Script)
            }
            Some(other) => {
                let swap = format!("-u {}:R -u {}:{root}", other.number, system.number);
                let command = advisor.on_a_raw_disk(|disk| {
                    disk.command(format!("sgdisk {swap} {}", disk.as_typed()))
                });
                findings.fail(
                    link,
                    detail,
                    format!("Give partition {} another GUID: {command}", other.number),
                )
            }
            None => findings.fail(link, detail, Defect::Entries),
        };
    }
    if script.state.is_ok() {
        findings.pass(link, "grub.cfg names the system partitions");
    }
}

pub fn names_and_numbers(findings: &mut Findings, advisor: &Advisor, haos: &Installation) {
    let Installation { roster, restored, .. } = haos;
    let link = Link::Partitions;
    let missing = Role::ALL
        .into_iter()
        .filter(|role| roster.get(*role).is_none_or(|p| p.name != role.name()));
    // One that is beyond a repair must not hide behind one that is not.
    if let Some(role) = missing.min_by_key(|role| roster.get(*role).is_some()) {
        let (name, guid, number) = (role.name(), role.guid(), role.number());
        let remedy = match layout::vacancy(restored, roster, role) {
            _ if roster.get(role).is_some() => Remedy::from(Defect::Entries),
            Some(hole) => {
                let (first, last) = (hole.start, hole.end().0 - 1);
                let entry =
                    format!("-n {number}:{first}:{last} -c {number}:{name} -u {number}:{guid}");
                let command = advisor
                    .on_a_raw_disk(|d| d.command(format!("sgdisk {entry} {}", d.as_typed())));
                format!("Its place is free, so this brings it back: {command}").into()
            }
            None => {
                format!("A recovery tool such as TestDisk may find it. {}", advisor.reinstall())
                    .into()
            }
        };
        return findings.fail(link, format!("no partition is named {name}"), remedy);
    }
    for slot in Slot::ALL {
        if let Some(kernel) =
            roster.get(slot.kernel()).filter(|p| p.number != slot.kernel().number())
        {
            let (name, number, right) =
                (slot.kernel().name(), kernel.number, slot.kernel().number());
            let detail = format!("{name} is number {number}, and GRUB looks for it at {right}");
            return findings.fail(link, detail, Defect::Entries);
        }
    }
    findings.pass(link, "numbers and names are HAOS's");
}

pub fn data_labels(
    findings: &mut Findings,
    advisor: &Advisor,
    disk: &dyn Readable,
    roster: &Roster,
) -> Result<()> {
    let link = Link::DataLabels;
    let mut detail = Role::LABELLED.map(Role::name).join(", ");
    for (role, partition) in roster.iter().filter(|(role, _)| Role::LABELLED.contains(role)) {
        let (name, filling) = (role.name(), Filling::read(disk, partition.extent, role)?);
        let run = |program, rest| match advisor.can_change_in_place {
            true => advisor.name.on_partition(partition.extent, program, rest),
            false => format!("{}, and verify that", advisor.name.copy_command_with(&advisor.flags)),
        };
        let (problem, remedy) = match filling.as_for(role).map(|found| found.label.as_str()) {
            Some(label) if label == name => continue,
            Some(data::MOVED) if name == DATA => {
                detail = "the data was moved to another disk, which must stay attached".into();
                continue;
            }
            Some(data::DISABLED) => (
                format!(
                    "{name} was disabled by another HAOS, which first booted with this disk attached"
                ),
                format!("Nothing is lost. Unplug the other HAOS, and run {}", run("e2label", name)),
            ),
            Some(label) => (format!("{name} is labelled \"{label}\""), run("e2label", name)),
            None => (
                format!("{name} holds no file system"),
                format!(
                    "{} can rebuild it from a spare superblock. {}",
                    run("e2fsck -fy", ""),
                    advisor.reinstall()
                ),
            ),
        };
        findings.fail(link, problem, remedy);
        return Ok(());
    }
    findings.pass(link, detail);
    Ok(())
}

/// Nothing is said if there is none.
pub fn other_disks(findings: &mut Findings, name: &DiskName, has_moved: bool) {
    let rivals = if name.is_device() { Rival::all_of(&name.path, has_moved) } else { Vec::new() };
    if let Some(rival) = rivals.first() {
        findings.warn(Link::OtherDisks, rival.describe(), Rival::REMEDY.to_owned());
    }
}
