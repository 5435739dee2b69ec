//! The A/B slots, and which of them HAOS's `grub.cfg` will start.

use std::collections::BTreeMap;

pub const MAX_TRIES: u32 = 3;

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

pub type Environment = BTreeMap<String, String>;

/// The slots that GRUB will try, in order, each with the tries that it has used.
pub fn candidates(environment: &Environment) -> Vec<(Slot, u32)> {
    let order = environment.get("ORDER").map_or("A B", String::as_str);
    let slots =
        order.split_whitespace().filter_map(|name| SLOTS.into_iter().find(|s| s.name == name));
    let with_tries = slots.map(|slot| (slot, number(environment, slot, "TRY")));
    with_tries
        .filter(|(slot, tries)| is_marked_good(environment, *slot) && *tries < MAX_TRIES)
        .collect()
}

pub fn is_marked_good(environment: &Environment, slot: Slot) -> bool {
    number(environment, slot, "OK") == 1
}

fn number(environment: &Environment, slot: Slot, what: &str) -> u32 {
    let value = environment.get(&format!("{}_{what}", slot.name));
    value.and_then(|text| text.trim().parse().ok()).unwrap_or(0)
}

/// The partition GUIDs that `grub.cfg` passes to the kernel, in order and without repeats.
pub fn root_guids(grub_config: &[u8]) -> Vec<uuid::Uuid> {
    let text = String::from_utf8_lossy(grub_config);
    let active = text.lines().filter(|line| !line.trim_start().starts_with('#'));
    let mut seen = std::collections::BTreeSet::new();
    active
        .flat_map(|line| line.split("PARTUUID=").skip(1))
        .filter_map(|rest| rest.get(..36)?.parse().ok())
        .filter(|guid| seen.insert(*guid))
        .collect()
}
