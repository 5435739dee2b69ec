//! A disk in a newcomer's words: sizes as they are printed on disks, and no number that could be
//! taken for a choice.

use super::dialogue::Dialogue;
use crate::base::text::counted;
use crate::disk::{FileDisk, Holding};
use crate::haos::{Attached, Holds, Role, Stock};

/// More would push the choices off the screen.
const MOST_LISTED: usize = 7;

pub fn state(Attached { summary: disk, holds }: &Attached) -> String {
    let partitions =
        disk.contents.iter().flatten().filter(|content| content.number.is_some()).count();
    match holds {
        _ if disk.obstacle.is_some() => "cannot be used".into(),
        Holds::Haos => "holds HAOS".into(),
        Holds::LostHaos => "holds a HAOS that has lost its partition table".into(),
        Holds::HaosRemains => "holds what is left of a HAOS".into(),
        Holds::HaosData => "holds the data of a HAOS".into(),
        Holds::Unfinished => "holds a copy that was broken off".into(),
        Holds::Nothing => "blank".into(),
        Holds::Other if partitions == 0 => "holds data".into(),
        Holds::Other => format!("holds {}", counted(partitions, "partition")),
    }
}

/// HAOS's own partitions are summed up, and of very many others the smallest.
pub fn contents(dialogue: &Dialogue, attached: &Attached) {
    let Attached { summary: disk, holds } = attached;
    if *holds == Holds::Nothing {
        return dialogue.say("It is blank.");
    }
    let all = disk.contents.as_deref().unwrap_or_default();
    let stock = FileDisk::open(disk.path.as_ref()).and_then(|file| Stock::on(&file, all));
    let stock = stock.ok().flatten().map(|stock| format!(", with {stock:#}"));
    dialogue.say(&format!("It {}{}.", state(attached), stock.unwrap_or_default()));

    let is_haoses = |content: &&Holding| {
        holds.is_haos() && Role::ALL.iter().any(|role| role.name() == content.name)
    };
    let mut others = Vec::from_iter(all.iter().filter(|content| !is_haoses(content)));
    if others.len() > MOST_LISTED {
        others.sort_by_key(|content| std::cmp::Reverse(content.size));
    }
    if holds.is_haos() && !others.is_empty() {
        dialogue.say("Beside that it has:");
    }
    others.iter().take(MOST_LISTED).for_each(|content| dialogue.item("  - ", &one(content)));
    if let rest @ 1.. = others.len().saturating_sub(MOST_LISTED) {
        dialogue.item("  - ", &format!("and {rest} smaller"));
    }
    worth_of(*holds).into_iter().for_each(|worth| dialogue.say(worth));
}

/// For a disk that the menu can only erase, though its owner may have come to save it.
fn worth_of(holds: Holds) -> Option<&'static str> {
    match holds {
        Holds::HaosRemains => Some(
            "This stick cannot bring that HAOS back. If you need its data, do not install: a \
             recovery tool such as TestDisk may find it.",
        ),
        Holds::HaosData => Some("The HAOS that uses it starts from another disk, and needs it."),
        _ => None,
    }
}

fn one(content: &Holding) -> String {
    let name = [&content.label, &content.name].into_iter().find(|name| !name.is_empty());
    let kinds = Vec::from_iter(content.file_system.iter().chain(&content.also).copied());
    format!(
        "{}{} ({})",
        name.map(|name| format!("\"{name}\", ")).unwrap_or_default(),
        content.size.as_sold(),
        if kinds.is_empty() { "of an unknown kind".into() } else { kinds.join(", ") }
    )
}
