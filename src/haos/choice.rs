//! Which slot a repair has HAOS start, and the `grubenv` that says so.

use super::environment::ORDER;
use super::slots::{Health, Proof};
use super::{Condition, Slot};
use crate::format::grubenv::Environment;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Choice {
    pub slot: Slot,
    pub basis: Basis,
    /// Where it goes in `ORDER`. It stays second if the other slot has failed, as after a rollback.
    goes_first: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Basis {
    Evidence,
    /// Both slots could start, and nothing says which was in use.
    Guess,
    /// It was marked bad, but no fault was found in it.
    DespiteItsMark,
    /// It must first be written anew, from an image.
    Rewriting,
}

impl Choice {
    /// `None` if no slot is left that could start or be written.
    pub fn make(condition: &Condition, has_an_image: bool) -> Option<Self> {
        let Condition { slots, values, script, .. } = condition;
        // The record tells of the last update, and not whether that was given up since.
        let known = Slot::first_in(values);
        let newer = if slots[Slot::B].made > slots[Slot::A].made { Slot::B } else { Slot::A };
        let first = known.or(condition.record.last_activated()).unwrap_or(newer);
        let those = |that: &dyn Fn(Slot) -> bool| {
            Vec::from_iter([first, first.other()].into_iter().filter(|slot| that(*slot)))
        };
        let choice = |slot, basis| Some(Self { slot, basis, goes_first: slot == first });

        let fit = those(&|slot| slots[slot].is_usable() && !slot.is_marked_bad(values));
        let with_a_try = fit.iter().find(|slot| slot.tries_used(values) < script.tries_allowed());
        let marked_bad = those(&|slot| slots[slot].is_usable());
        let to_rewrite = those(&|slot| !slots[slot].is_usable() && slots[slot].is_ours_to_write());
        // Marks that are all bad, as in a new `grubenv` that GRUB has saved to, tell nothing.
        let marks_tell = Slot::ALL.iter().any(|slot| slot.is_marked_good(values));
        match (with_a_try.or(fit.first()), marked_bad.first(), to_rewrite.first()) {
            (Some(slot), ..) if known.is_none() && fit.len() == 2 => choice(*slot, Basis::Guess),
            (Some(slot), ..) => choice(*slot, Basis::Evidence),
            (None, Some(slot), other) if other.is_none() || !(has_an_image || marks_tell) => {
                choice(*slot, Basis::DespiteItsMark)
            }
            (None, _, other) => choice(*other?, Basis::Rewriting),
        }
    }

    /// The slot that the user names, unless it can neither start nor be written.
    pub fn of(slot: Slot, condition: &Condition, has_an_image: bool) -> Option<Self> {
        let state = &condition.slots[slot];
        // Without a checksum, damage can go unseen.
        let is_in_doubt = state.health != Health::Whole(Proof::Checksums);
        let basis = match is_in_doubt {
            _ if !state.is_usable() => Basis::Rewriting,
            true if has_an_image => Basis::Rewriting,
            true if slot.is_marked_bad(&condition.values) => Basis::DespiteItsMark,
            _ => Basis::Evidence,
        };
        state.is_ours_to_write().then_some(Self { slot, basis, goes_first: true })
    }

    /// The disk's values, changed so that this slot starts, with the other to fall back on if
    /// that is whole and was not marked bad.
    pub fn values(self, condition: &Condition) -> Environment {
        let (slot, other, mut values) = (self.slot, self.slot.other(), condition.values.clone());
        let first = if self.goes_first { slot } else { other };
        let mut set = |name: String, value: &str| values.insert(name, value.into());
        set(ORDER.into(), &format!("{first} {}", first.other()));
        set(slot.variable("OK"), "1");
        set(slot.variable("TRY"), "0");
        if condition.slots[other].is_usable() && !other.is_marked_bad(&condition.values) {
            set(other.variable("OK"), "1");
            if self.goes_first {
                set(other.variable("TRY"), "0");
            }
        } else if other.is_marked_good(&condition.values) {
            set(other.variable("OK"), "0");
        }
        values.remove("timeout");
        values
    }
}
