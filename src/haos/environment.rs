//! HAOS's `grubenv`: what it says of each slot, and what can be saved of a damaged one.

use super::{GRUB_ENV, Slot};
use crate::base::error::ensure;
use crate::base::tree::Tree;
use crate::base::{Error, Result};
use crate::format::grubenv::{self, Environment};

/// Without it, HAOS takes the next boot for its first.
pub const MACHINE_ID: &str = "MACHINE_ID";
pub const ORDER: &str = "ORDER";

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

/// Every value that can still be read.
pub fn salvaged(tree: &Tree) -> Environment {
    let mut environment = read(tree)
        .unwrap_or_else(|_| grubenv::salvage(tree.file(GRUB_ENV).map_or(&[], |block| block)));
    environment.retain(|name, value| makes_sense(name, value));
    environment
}

pub fn has_a_machine_id(environment: &Environment) -> bool {
    environment.get(MACHINE_ID).is_some_and(|id| !id.is_empty())
}

impl Slot {
    /// The name of its `OK` or `TRY`.
    pub(crate) fn variable(self, what: &str) -> String {
        format!("{self}_{what}")
    }

    pub(crate) fn first_in(environment: &Environment) -> Option<Self> {
        environment.get(ORDER)?.get(..1)?.parse().ok()
    }

    pub(crate) fn is_marked_good(self, environment: &Environment) -> bool {
        self.number(environment, "OK") == Some(1)
    }

    /// As an update marks it before it writes. A mark that was lost is neither good nor bad.
    pub(crate) fn is_marked_bad(self, environment: &Environment) -> bool {
        self.number(environment, "OK").is_some_and(|mark| mark != 1)
    }

    pub(crate) fn tries_used(self, environment: &Environment) -> u32 {
        self.number(environment, "TRY").unwrap_or(0)
    }

    fn number(self, environment: &Environment, what: &str) -> Option<u32> {
        environment.get(&self.variable(what))?.trim().parse().ok()
    }
}
