//! The A/B slots: what they hold, and which of them `grub.cfg` will start.

use uuid::Uuid;

use crate::base::storage::is_zero;
use crate::base::{Error, Extent, Readable, Result, Sectors};
use crate::format::gpt::Table;
use crate::format::grub_script::{self, Start};
use crate::format::grubenv::Environment;
use crate::format::signature;

/// Holds the superblock of any file system that a slot may have.
pub const HEAD: Sectors = Sectors(8);
/// More boots than any release's script allows both slots together.
const HORIZON: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot {
    pub name: &'static str,
    /// `grub.cfg` finds the kernel by number.
    pub kernel_number: u32,
    pub kernel: &'static str,
    pub system: &'static str,
}

pub const SLOTS: [Slot; 2] = [
    Slot { name: "A", kernel_number: 2, kernel: "hassos-kernel0", system: "hassos-system0" },
    Slot { name: "B", kernel_number: 4, kernel: "hassos-kernel1", system: "hassos-system1" },
];

/// Why a slot cannot start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Blank,
    /// GRUB then waits at its menu.
    Kernel,
    /// Linux then panics, and restarts the PC.
    System,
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
    pub fn variable(self, what: &str) -> String {
        format!("{}_{what}", self.name)
    }

    pub fn is_marked_good(self, environment: &Environment) -> bool {
        self.number(environment, "OK") == 1
    }

    pub fn tries_used(self, environment: &Environment) -> u32 {
        self.number(environment, "TRY")
    }

    fn number(self, environment: &Environment, what: &str) -> u32 {
        environment.get(&self.variable(what)).and_then(|text| text.trim().parse().ok()).unwrap_or(0)
    }

    fn started_by(line: &str) -> Option<Self> {
        SLOTS.into_iter().find(|slot| line.contains(&format!("gpt{})", slot.kernel_number)))
    }
}

impl Faults {
    pub fn read(disk: &dyn Readable, table: &Table) -> Result<Self> {
        let mut faults = Vec::new();
        for slot in SLOTS {
            let [kernel, system] = [slot.kernel, slot.system].map(|name| table.named(name));
            let (Some(kernel), Some(system)) = (kernel, system) else { continue };
            if is_zero(&head(disk, kernel.extent)?) && is_zero(&head(disk, system.extent)?) {
                faults.push((slot, Fault::Blank));
            } else if !holds_an_image(disk, kernel.extent)? {
                faults.push((slot, Fault::Kernel));
            } else if !holds_an_image(disk, system.extent)? {
                faults.push((slot, Fault::System));
            }
        }
        Ok(Self(faults))
    }

    pub fn of(&self, slot: Slot) -> Option<Fault> {
        self.0.iter().find(|(faulty, _)| *faulty == slot).map(|(_, fault)| *fault)
    }

    pub fn spare_none(&self) -> bool {
        self.0.len() == SLOTS.len()
    }

    pub fn forget(&mut self, slot: Slot) {
        self.0.retain(|(faulty, _)| *faulty != slot);
    }
}

fn head(disk: &dyn Readable, partition: Extent) -> Result<Vec<u8>> {
    disk.read_extent(Extent::new(partition.start, partition.len.min(HEAD)))
}

/// Whether a partition starts with a file system that a slot could have.
pub fn holds_an_image(disk: &dyn Readable, partition: Extent) -> Result<bool> {
    let found = signature::at_start(disk, Extent::new(partition.start, partition.len.min(HEAD)))?;
    Ok(found.iter().any(|signature| matches!(signature.name, "squashfs" | "erofs" | "ext")))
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
    Ok(boots.iter().take_while(|(slot, _)| *slot == SLOTS[1]).count())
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
        let by_kernel = roots.iter().find(|(slot, _)| *slot == Some(SLOTS[index]));
        by_kernel.or(roots.get(index).filter(|(slot, _)| slot.is_none())).map(|(_, guid)| *guid)
    })
}
