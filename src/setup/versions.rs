//! The screen on which the user goes back to HAOS's other version.

use super::dialogue::Dialogue;
use crate::haos::script::Outlook;
use crate::haos::slots::Fault;
use crate::haos::{Condition, Slot};

/// Whether an update has ever written the second slot.
pub fn has_two(condition: &Condition) -> bool {
    Slot::ALL.iter().all(|slot| condition.slots[*slot].fault() != Some(&Fault::Blank))
}

pub fn choose(dialogue: &Dialogue, condition: &Condition) -> Option<Slot> {
    dialogue.begin("Which version should start?");
    dialogue.say("HAOS keeps the version from before its last update. Both use the same data.");
    dialogue.say("");
    let outlook = condition.script.outlook(&condition.values, &condition.slots);
    let mut choices = Vec::new();
    for slot in Slot::ALL {
        let state = &condition.slots[slot];
        let name = match &state.version {
            Some(version) => format!("HAOS {version}, in slot {slot}"),
            None => format!("The HAOS in slot {slot}, whose version is not recorded"),
        };
        match state.fault() {
            Some(fault) => dialogue.say(&format!("{name}, cannot start: it is {fault}.")),
            None if outlook == Outlook::Boots(slot) => {
                choices.push((format!("{name}: it starts now"), Some(slot)))
            }
            None => choices.push((name, Some(slot))),
        }
    }
    choices.push(("Go back".into(), None));
    dialogue.choose(&choices, &|| false).flatten()
}
