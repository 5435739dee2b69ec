//! HAOS's `grubenv`: whether it is sound, and how it is rebuilt.

use super::slots::{self, Fault, Faults, Outlook};
use super::{GRUB_CONFIG, GRUB_ENV, Slot, UPDATE_RECORD};
use crate::base::error::ensure;
use crate::base::tree::Tree;
use crate::base::{Error, Result};
use crate::format::grubenv::{self, Environment};

/// Without it, HAOS takes the next boot for its first.
pub const MACHINE_ID: &str = "MACHINE_ID";
const ORDER: &str = "ORDER";

/// Releases up to 12.4 come with no `grubenv`: their first boot makes it.
pub fn is_yet_to_be_made(tree: &Tree, faults: &Faults) -> bool {
    tree.get(GRUB_ENV).is_none()
        && tree.file(&format!("{GRUB_ENV}-A")).is_some()
        && tree.get(UPDATE_RECORD).is_none()
        && faults.of(Slot::B) == Some(Fault::Blank)
}

pub fn read(tree: &Tree) -> Result<Environment> {
    let block = tree.file(GRUB_ENV).ok_or_else(|| Error::damage("it is missing"))?;
    let environment = grubenv::parse(block)?;
    for (name, value) in &environment {
        ensure!(makes_sense(name, value), "its {name} is {value:.20}");
    }
    Ok(environment)
}

fn makes_sense(name: &str, value: &str) -> bool {
    match name {
        ORDER => !value.is_empty() && value.split(' ').all(|word| matches!(word, "A" | "B")),
        "A_OK" | "B_OK" | "A_TRY" | "B_TRY" => value.parse::<u32>().is_ok(),
        _ => true,
    }
}

/// Every value that can still be read, with an `ORDER` that names both slots.
pub fn salvaged(tree: &Tree) -> Environment {
    let mut environment = read(tree)
        .unwrap_or_else(|_| grubenv::salvage(tree.file(GRUB_ENV).map_or(&[], |block| block)));
    environment.retain(|name, value| makes_sense(name, value));
    let first = environment.get(ORDER).map_or(last_updated(tree).name(), |order| &order[..1]);
    environment.insert(ORDER.into(), if first == "B" { "B A" } else { "A B" }.into());
    environment
}

/// Both slots, the newer first.
pub fn order(environment: &Environment) -> [Slot; 2] {
    let [a, b] = Slot::ALL;
    if environment.get(ORDER).is_some_and(|order| order.starts_with('B')) { [b, a] } else { [a, b] }
}

/// `environment`, with every try given back to the slot in use, and broken slots marked bad.
/// Returns that slot too, unless both are broken.
pub fn revived(
    mut environment: Environment,
    tree: &Tree,
    faults: &Faults,
) -> (Environment, Option<Slot>) {
    let config = tree.file(GRUB_CONFIG).map_or(&[][..], |config| config);
    let mut whole = order(&environment).into_iter().filter(|slot| faults.of(*slot).is_none());
    let current = match slots::outlook(config, &environment, faults) {
        Ok(Outlook::Boots(slot)) => Some(slot),
        _ => whole.clone().find(|slot| slot.is_marked_good(&environment)).or(whole.next()),
    };
    if let Some(current) = current {
        for broken in Slot::ALL.into_iter().filter(|slot| faults.of(*slot).is_some()) {
            environment.entry(broken.variable("OK")).and_modify(|value| *value = "0".into());
        }
        environment.insert(current.variable("OK"), "1".into());
        environment.insert(current.variable("TRY"), "0".into());
    }
    (environment, current)
}

/// The slot that the updater switched to last. Its times sort as text.
fn last_updated(tree: &Tree) -> Slot {
    let record = String::from_utf8_lossy(tree.file(UPDATE_RECORD).map_or(&[], |record| record));
    let activated = |index: usize| {
        let section =
            record.split('[').find(|s| s.starts_with(&format!("slot.kernel.{index}]")))?;
        section.lines().find_map(|line| line.strip_prefix("activated.timestamp="))
    };
    Slot::ALL[usize::from(activated(1) > activated(0))]
}
