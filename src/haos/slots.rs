//! The A/B slots: what they hold, and which of them `grub.cfg` will start.

use uuid::Uuid;

use super::filling::Filling;
use super::{Role, Roster, Slot};
use crate::base::{Error, Readable, Result};
use crate::format::grub_script::{self, Start};
use crate::format::grubenv::Environment;

/// More boots than any release's script allows both slots together.
const HORIZON: usize = 12;

/// Why a slot cannot start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Blank,
    /// GRUB then waits at its menu.
    Kernel,
    /// Linux then panics, and restarts the PC.
    System,
    /// The table has no partition of HAOS's for this part.
    Missing(Role),
    /// This part holds somebody's volume, and is never written.
    Taken(Role),
}

/// The slots that cannot start.
#[derive(Clone, Debug, Default)]
pub struct Faults(Vec<(Slot, Fault)>);

/// What the next boots will come to, with nobody at the keyboard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outlook {
    Boots(Slot),
    /// No slot is marked good, and this one starts for want of a choice.
    Unmarked(Slot),
    RollsBack {
        from: Slot,
        to: Slot,
        after: usize,
    },
    Rescue,
    Stuck(Slot, Fault),
    Waits,
}

impl Slot {
    /// The name of its `OK` or `TRY` in `grubenv`.
    pub(crate) fn variable(self, what: &str) -> String {
        format!("{}_{what}", self.name())
    }

    pub(crate) fn is_marked_good(self, environment: &Environment) -> bool {
        self.number(environment, "OK") == 1
    }

    pub(crate) fn tries_used(self, environment: &Environment) -> u32 {
        self.number(environment, "TRY")
    }

    fn number(self, environment: &Environment, what: &str) -> u32 {
        environment.get(&self.variable(what)).and_then(|text| text.trim().parse().ok()).unwrap_or(0)
    }

    fn started_by(line: &str) -> Option<Self> {
        Slot::ALL.into_iter().find(|slot| line.contains(&format!("gpt{})", slot.kernel().number())))
    }
}

impl Faults {
    pub fn read(disk: &dyn Readable, roster: &Roster) -> Result<Self> {
        let mut faults = Vec::new();
        for slot in Slot::ALL {
            faults.extend(fault_of(disk, roster, slot)?.map(|fault| (slot, fault)));
        }
        Ok(Self(faults))
    }

    pub fn of(&self, slot: Slot) -> Option<Fault> {
        self.0.iter().find(|(faulty, _)| *faulty == slot).map(|(_, fault)| *fault)
    }

    pub fn spare_none(&self) -> bool {
        self.0.len() == Slot::ALL.len()
    }

    /// Whether it has partitions that may be written.
    pub fn is_ours_to_write(&self, slot: Slot) -> bool {
        !matches!(self.of(slot), Some(Fault::Missing(_) | Fault::Taken(_)))
    }

    pub fn forget(&mut self, slot: Slot) {
        self.0.retain(|(faulty, _)| *faulty != slot);
    }
}

fn fault_of(disk: &dyn Readable, roster: &Roster, slot: Slot) -> Result<Option<Fault>> {
    let mut fillings = Vec::new();
    for role in slot.roles() {
        let Some(extent) = roster.extent(role) else { return Ok(Some(Fault::Missing(role))) };
        match Filling::read(disk, extent, role)? {
            filling if filling.is_foreign_to(role) => return Ok(Some(Fault::Taken(role))),
            filling => fillings.push(filling),
        }
    }
    Ok(match fillings[..] {
        [Filling::Blank, Filling::Blank] => Some(Fault::Blank),
        [Filling::Volume(_), Filling::Volume(_)] => None,
        [Filling::Volume(_), _] => Some(Fault::System),
        _ => Some(Fault::Kernel),
    })
}

/// An error means that `config` is not understood.
pub fn outlook(config: &[u8], environment: &Environment, faults: &Faults) -> Result<Outlook> {
    let boots = failing_boots(config, environment)?;
    let &(first, ref start) = &boots[0];
    Ok(match faults.of(first) {
        _ if start.waits => Outlook::Waits,
        None if is_rescue(start) => Outlook::Rescue,
        None if first.is_marked_good(environment) => Outlook::Boots(first),
        None => Outlook::Unmarked(first),
        Some(fault) => match boots.iter().enumerate().find(|(_, (slot, _))| *slot != first) {
            Some((after, &(to, ref start)))
                if fault == Fault::System && faults.of(to).is_none() && !is_rescue(start) =>
            {
                Outlook::RollsBack { from: first, to, after }
            }
            _ => Outlook::Stuck(first, fault),
        },
    })
}

/// How many tries `config` gives a slot: one in release 8, and three since.
pub fn tries_allowed(config: &[u8]) -> Result<usize> {
    let updated = [("ORDER", "B A"), ("A_OK", "1"), ("B_OK", "1")];
    let boots = failing_boots(config, &updated.map(|(k, v)| (k.into(), v.into())).into())?;
    Ok(boots.iter().take_while(|(slot, _)| *slot == Slot::B).count())
}

/// The next boots, were each to fail.
fn failing_boots(config: &[u8], environment: &Environment) -> Result<Vec<(Slot, Start)>> {
    let mut boots: Vec<(Slot, Start)> = Vec::new();
    for _ in 0..HORIZON {
        let start = grub_script::run(config, boots.last().map_or(environment, |(_, s)| &s.saved))?;
        let slot = start.linux.first().and_then(|kernel| Slot::started_by(kernel));
        boots.push((slot.ok_or_else(|| Error::refusal("its entry starts neither slot"))?, start));
    }
    Ok(boots)
}

fn is_rescue(start: &Start) -> bool {
    start.title.to_ascii_lowercase().contains("rescue")
}

/// The root partition that `config` passes to each slot's kernel.
pub fn root_guids(config: &[u8]) -> [Option<Uuid>; 2] {
    let text = String::from_utf8_lossy(config);
    let active = text.lines().filter(|line| !line.trim_start().starts_with('#'));
    let roots: Vec<(Option<Slot>, Uuid)> = active
        .filter_map(|line| {
            let guid = line.split_once("PARTUUID=")?.1.get(..36)?.parse().ok()?;
            Some((Slot::started_by(line), guid))
        })
        .collect();
    std::array::from_fn(|index| {
        let by_kernel = roots.iter().find(|(slot, _)| *slot == Some(Slot::ALL[index]));
        by_kernel.or(roots.get(index).filter(|(slot, _)| slot.is_none())).map(|(_, guid)| *guid)
    })
}
