//! Checks HAOS's GRUB, its script, the two slots, and which of them will start.

use super::finding::{self, Findings, Remedy};
use super::link::Link;
use crate::base::text::counted;
use crate::base::{Error, ErrorKind};
use crate::haos::choice::{Basis, Choice};
use crate::haos::script::Outlook;
use crate::haos::slots::{Fault, Health, Proof};
use crate::haos::{Condition, GRUB, GRUB_CONFIG, HaosDefect, Slot, environment, grub};

pub fn check(findings: &mut Findings, condition: &Condition) {
    grub_and_script(findings, condition);
    let outlook = condition.script.outlook(&condition.values, &condition.slots);
    for slot in Slot::ALL {
        slot_state(findings, condition, slot, &outlook);
    }
    next_boot(findings, condition, &outlook);
    root_type(findings, condition, &outlook);
    machine_id(findings, condition);
}

fn grub_and_script(findings: &mut Findings, condition: &Condition) {
    let of_the_script = |error: Error| {
        let how =
            if error.kind() == ErrorKind::Damage { "cannot work" } else { "is not understood" };
        (error.kind(), format!("/{GRUB_CONFIG} {how}: {error}"), HaosDefect::Script)
    };
    let of_the_program = |error: Error| (error.kind(), error.to_string(), HaosDefect::Grub);
    let problems = [
        grub::check(&condition.tree).map_err(of_the_program),
        condition.script.state.clone().map_err(of_the_script),
    ];
    let problems: Vec<_> = problems.into_iter().filter_map(Result::err).collect();
    let detail = Vec::from_iter(problems.iter().map(|(_, detail, _)| detail.as_str())).join("; ");
    let broken = problems.iter().filter(|(kind, ..)| *kind == ErrorKind::Damage);
    let defects: Vec<_> = broken.map(|(.., defect)| finding::Defect::Haos(*defect)).collect();
    if !defects.is_empty() {
        findings.fail(Link::Grub, detail, Remedy::Mend(defects));
    } else if !problems.is_empty() {
        let advice = "None, if the PC boots. It is left as it is. Otherwise undo the change; or \
                      delete that file, and verify will say how to get HAOS's own back.";
        findings.doubt(Link::Grub, detail, advice);
    } else {
        findings.pass(Link::Grub, format!("/{GRUB}, and a grub.cfg for both slots"));
        findings.unchecked.push("HAOS's GRUB beyond its form".into());
    }
}

fn slot_state(findings: &mut Findings, condition: &Condition, slot: Slot, outlook: &Outlook) {
    let (link, state) = (Link::Slot(slot), &condition.slots[slot]);
    let version =
        state.version.as_ref().map_or(String::new(), |version| format!("HAOS {version}; "));
    let is_marked_bad = slot.is_marked_bad(&condition.values);
    let has_a_try = slot.tries_used(&condition.values) < condition.script.tries_allowed();
    let mark = match (is_marked_bad, has_a_try) {
        (true, _) => "; marked bad",
        (false, false) => "; it has used up its tries",
        (false, true) => "",
    };
    match &state.health {
        Health::Whole(proof) => {
            let (how, unchecked) = match proof {
                Proof::Checksums => ("it matches its checksums in rauc.db", None),
                Proof::Tables => {
                    ("its tables are whole", Some("for which no checksum is recorded"))
                }
                Proof::Signatures => ("it has a kernel and a system", Some("which verify reads")),
            };
            findings.pass(link, format!("{version}{how}{mark}"));
            findings
                .unchecked
                .extend(unchecked.map(|why| format!("the files in slot {slot}, {why}")));
        }
        Health::Unknown(why) => {
            let advice =
                "None, if the PC boots. It is left as it is, until an update writes it anew.";
            findings.doubt(link, format!("{version}it could not be checked: {why}"), advice);
        }
        Health::Faulty(fault @ Fault::Taken(..)) => {
            let remedy = "Move those files to another disk: HAOS's next update can OVERWRITE them. \
                          haos-clover leaves that partition alone until its signature is wiped.";
            findings.fail(link, fault, remedy.to_owned());
        }
        // The line about the partitions has the way out.
        Health::Faulty(Fault::Missing(_)) => {}
        Health::Faulty(fault) => {
            let is_next = matches!(outlook, Outlook::Stuck(next, _) | Outlook::RollsBack { from: next, .. } if *next == slot);
            let can_be_fallen_back_on = slot.is_marked_good(&condition.values) && has_a_try;
            match fault {
                // The line about `grubenv` says what comes of it.
                _ if is_next => {
                    findings.warn(link, format!("{version}{fault}"), way_to_boot(condition))
                }
                _ if can_be_fallen_back_on => {
                    let detail = format!("{version}{fault}, so falling back on it would fail");
                    findings.warn(link, detail, way_to_boot(condition));
                }
                Fault::Blank => findings.pass(link, "blank, until an update writes it"),
                _ => findings
                    .pass(link, format!("not in use, and {fault}; an update writes it anew")),
            }
        }
    }
}

fn way_to_boot(condition: &Condition) -> Remedy {
    match Choice::make(condition, false) {
        Some(Choice { basis: Basis::Rewriting, .. }) => HaosDefect::System.into(),
        Some(_) => HaosDefect::Environment.into(),
        None => "haos-clover cannot mend this while neither slot has its own two partitions."
            .to_owned()
            .into(),
    }
}

fn next_boot(findings: &mut Findings, condition: &Condition, outlook: &Outlook) {
    let Condition { script, values, slots, tree, .. } = condition;
    let (link, remedy) = (Link::Grubenv, way_to_boot(condition));
    if let [Some(a), Some(b)] = Slot::ALL.map(|slot| slots[slot].fault()) {
        return findings.fail(
            link,
            format!("neither slot can boot: A is {a}, and B is {b}"),
            remedy,
        );
    }
    if condition.has_grubenv_yet_to_be_made() {
        return findings.pass(link, "slot A will boot, and then make this file");
    }
    if let Err(damage) = environment::read(tree) {
        return findings.fail(link, format!("GRUB cannot switch slots: {damage}"), remedy);
    }
    match outlook {
        Outlook::Boots(slot) if script.state.is_err() => {
            findings.pass(link, format!("whole; by HAOS's own grub.cfg, slot {slot} would boot"));
        }
        Outlook::Boots(slot) => {
            let (used, allowed) = (slot.tries_used(values), script.tries_allowed());
            findings.pass(link, format!("slot {slot} will boot ({used} of {allowed} tries used)"));
        }
        Outlook::Unmarked(slot) => {
            let detail =
                format!("no slot is marked good and has a try left; GRUB falls back on {slot}");
            findings.warn(link, detail, remedy);
        }
        Outlook::RollsBack { from, to, after } => {
            let (fault, after) = (Fault::NoSystem, counted(*after, "failed boot"));
            findings.warn(
                link,
                format!("slot {from} is {fault}; slot {to} boots after {after}"),
                remedy,
            );
        }
        Outlook::Rescue => {
            findings.fail(link, "no slot has a try left, so GRUB starts a rescue shell", remedy)
        }
        Outlook::Stuck(slot, fault) => {
            findings.fail(link, format!("slot {slot} would boot, but it is {fault}"), remedy)
        }
        Outlook::Waits => findings.fail(link, "its timeout makes GRUB wait at its menu", remedy),
    }
}

/// Nothing is said if there is no finding.
fn root_type(findings: &mut Findings, condition: &Condition, outlook: &Outlook) {
    let is_next =
        |slot| matches!(outlook, Outlook::Boots(next) | Outlook::Unmarked(next) if *next == slot);
    let may_start = |slot: &Slot| is_next(*slot) || slot.is_marked_good(&condition.values);
    let slots =
        Slot::ALL.into_iter().filter(|slot| condition.slots[*slot].is_usable()).filter(may_start);
    let misfits = slots.filter_map(|slot| Some((slot, condition.wrong_root_type(slot)?)));
    let Some((slot, kind)) = misfits.max_by_key(|(slot, _)| is_next(*slot)) else { return };
    let own = condition.slots[slot].root_kind.unwrap_or_default();
    let detail = format!(
        "Linux is told rootfstype={kind:.20}, and so cannot mount the {own} of slot {slot}"
    );
    match is_next(slot) {
        true => findings.fail(Link::RootType, detail, HaosDefect::RootType),
        false => findings.warn(Link::RootType, detail, HaosDefect::RootType),
    }
}

/// Nothing is said if there is no finding.
fn machine_id(findings: &mut Findings, condition: &Condition) {
    if condition.data.is_elsewhere() && !environment::has_a_machine_id(&condition.values) {
        let detail = "grubenv has no machine id, so HAOS takes the next boot for its first, and disables its data disk";
        findings.fail(Link::MachineId, detail, HaosDefect::MachineId);
    }
}
