//! Checks the entries, names, numbers and GUIDs by which HAOS finds its partitions.

use super::advice::{Advisor, REINSTALL};
use super::finding::{Defect, Findings};
use super::link::Link;
use crate::disk::DiskName;
use crate::format::gpt::Partition;
use crate::haos::{self, Installation, Rival, Role, Slot, unlisted};

pub fn root_guids(findings: &mut Findings, advisor: &Advisor, haos: &Installation) {
    let Installation { table, roster, condition, .. } = haos;
    let (link, script) = (Link::RootGuids, &condition.script);
    for (slot, root) in Slot::ALL.into_iter().zip(script.roots()) {
        let (Some(root), Some(system)) = (root, roster.get(slot.system())) else { continue };
        let holders: Vec<_> =
            table.partitions.iter().filter(|partition| partition.guid == root).collect();
        if holders == [system] {
            continue;
        }
        let name = slot.system().name();
        let detail = match holders.iter().find(|holder| **holder != system) {
            Some(other) => {
                format!("partition {} has {root}, by which Linux is to find {name}", other.number)
            }
            None => format!("Linux is to find {name} as {root}, and no partition has that GUID"),
        };
        let is_strange = ![slot.system().guid(), system.guid].contains(&root);
        return match holders.iter().find(|holder| roster.role_of(holder).is_none()) {
            _ if is_strange && script.state.is_err() => findings.doubt(
                link,
                detail,
                "None, if the PC boots: grub.cfg is not understood, and is left as it is.",
            ),
            _ if is_strange => findings.fail(link, detail, haos::HaosDefect::Script),
            Some(other) => {
                let command =
                    advisor.sgdisk(&format!("-u {}:R -u {}:{root}", other.number, system.number));
                findings.fail(
                    link,
                    detail,
                    format!("Give it another GUID, which changes no file: {command}"),
                )
            }
            None => findings.fail(link, detail, Defect::Entries),
        };
    }
    if script.state.is_ok() && Slot::ALL.iter().all(|slot| roster.get(slot.system()).is_some()) {
        findings.pass(link, "grub.cfg names the system partitions");
    }
}

pub fn entries(findings: &mut Findings, advisor: &Advisor, haos: &Installation) {
    let (link, before) = (Link::Partitions, findings.list.len());
    let own = haos.roster.iter().filter_map(|(role, own)| to_mend(haos, role, own));
    let mendable: Vec<_> = unlisted_strangers(haos).chain(own).collect();
    match &mendable[..] {
        [] => {}
        [first, second, _, _, ..] => findings.fail(
            link,
            format!("{first}; {second}; and {} more", mendable.len() - 2),
            Defect::Entries,
        ),
        few => findings.fail(link, few.join("; "), Defect::Entries),
    }
    // The data may be on another disk, and has its own line.
    let lacking = Role::ALL
        .into_iter()
        .filter(|role| *role != Role::Data && haos.roster.get(*role).is_none());
    if let names @ [_, ..] = &Vec::from_iter(lacking.map(Role::name))[..] {
        let remedy = format!(
            "haos-clover cannot bring that back, and never takes another partition for it. A \
             recovery tool such as TestDisk may find it. {REINSTALL}"
        );
        findings.fail(link, format!("no partition is known to be {}", names.join(" or ")), remedy);
    }
    if let Some((detail, remedy)) = stranger_in_the_way(advisor, haos) {
        findings.fail(link, detail, remedy);
    }
    if findings.list.len() == before {
        findings.pass(link, "each has its name, and the kernels their numbers");
    }
}

fn unlisted_strangers(haos: &Installation) -> impl Iterator<Item = String> {
    let is_unlisted = |partition: &&Partition| {
        haos.roster.role_of(partition).is_none() && !haos.found.table.partitions.contains(partition)
    };
    haos.table.partitions.iter().filter(is_unlisted).map(
        |Partition { number, name, extent, .. }| {
            let volume = match name.as_str() {
                "" | unlisted::COPY => "a volume".into(),
                _ => format!("the volume \"{name}\""),
            };
            let data = haos.roster.extent(Role::Data);
            match haos.found.table.numbered(*number) {
                Some(_) => format!("the entry of {volume} is outdated: it lies in {extent}"),
                None if data.is_some_and(|data| extent.start < data.start) => {
                    format!("{volume} in {extent} has no entry, so Linux does not find it")
                }
                None => format!(
                    "{volume} in {extent} has no entry, so HAOS would grow its data over it"
                ),
            }
        },
    )
}

/// What a repair puts right in the entry of `own`.
fn to_mend(haos: &Installation, role: Role, own: &Partition) -> Option<String> {
    let (name, number) = (role.name(), own.number);
    let restored =
        haos.restored.partitions.iter().find(|partition| partition.extent == own.extent)?;
    Some(match haos.found.table.numbered(number) {
        None if haos.namesakes_of(role).next().is_some() => format!(
            "{name} has no entry. Of the volumes with its label, that in {} is taken for it",
            own.extent
        ),
        None => format!("{name} has no entry, but lies in {}", own.extent),
        Some(listed) if listed.extent.start != own.extent.start => {
            // A flash that was broken off may have put a slot of its own where the entry leads.
            format!(
                "{name} belongs in {}, and is checked there, whatever its entry leads to",
                own.extent
            )
        }
        Some(listed) if listed.extent != own.extent => {
            let than = if listed.extent.len < own.extent.len { "shorter" } else { "longer" };
            format!("the entry of {name} is {than} than it must be")
        }
        Some(listed) if listed.name != name => format!("partition {number} lacks its name, {name}"),
        Some(_)
            if restored.number != number
                && restored.number == role.number()
                && role.slot().is_some_and(|slot| slot.kernel() == role) =>
        {
            format!("{name} is number {number}, and GRUB looks for it at {}", role.number())
        }
        Some(_) => return None,
    })
}

/// One that has a number or a name that GRUB or an update goes by.
fn stranger_in_the_way(advisor: &Advisor, haos: &Installation) -> Option<(String, String)> {
    let Installation { table, roster, .. } = haos;
    table.partitions.iter().filter(|partition| roster.role_of(partition).is_none()).find_map(
        |other| {
            let number = other.number;
            let kernel =
                Slot::ALL.map(Slot::kernel).into_iter().find(|role| role.number() == number);
            let (detail, edit) = match (
                kernel.and_then(|role| Some((role, roster.get(role)?))),
                Role::named(&other.name),
            ) {
                (Some((role, own)), _) => (
                    format!(
                        "partition {number} has the number at which GRUB looks for {}",
                        role.name()
                    ),
                    format!("-r {number}:{}", own.number),
                ),
                (_, Some(role)) if role < Role::BootState => (
                    format!(
                        "partition {number} is named {} too, so an update could overwrite it",
                        role.name()
                    ),
                    format!("-c {number}:other"),
                ),
                _ => return None,
            };
            Some((
                detail,
                format!("This puts that right, and changes no file: {}", advisor.sgdisk(&edit)),
            ))
        },
    )
}

/// Nothing is said if there is none.
pub fn other_disks(findings: &mut Findings, name: &DiskName, has_data_elsewhere: bool) {
    let rivals =
        if name.is_device() { Rival::all_of(&name.path, has_data_elsewhere) } else { Vec::new() };
    if let Some(rival) = rivals.first() {
        findings.warn(Link::OtherDisks, rival.describe(), Rival::REMEDY.to_owned());
    }
}
