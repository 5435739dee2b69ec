//! The way in which a disk is to start, and the screen on which the user picks another.

use super::dialogue::Dialogue;
use super::stick::Stick;
use crate::clover::{BootChanges, MbrStyle, Present, Stage0, Stage1, Stage2};
use crate::haos::CMDLINE;
use crate::verify::Diagnosis;

#[derive(Clone, Default)]
pub struct Way {
    pub changes: BootChanges,
    pub kernel_args: Vec<String>,
}

type Change = fn(&mut BootChanges);

const CHANGES: [(&str, Change); 7] = [
    ("If the screen stops at \"7\": through Clover, with its own disk drivers", |c| {
        c.stage2 = Some(Stage2::Boot6)
    }),
    ("Through Clover, the usual way", |c| c.stage2 = Some(Stage2::Boot7)),
    ("If Clover stops either way: through GRUB", |c| c.stage2 = Some(Stage2::Grub)),
    ("Let the key 6, 7 or 8 pick one of those at each start", |c| {
        c.stage1 = Some(Stage1::Boot1f32alt)
    }),
    ("If the BIOS skips the disk: with the other kind of partition table", |c| {
        c.mbr = Some(MbrStyle::Protective)
    }),
    ("With the usual kind of partition table", |c| c.mbr = Some(MbrStyle::Hybrid)),
    ("If the screen shows \"boot0af: error\": with other start-up code", |c| {
        c.stage0 = Some(Stage0::Boot0ss)
    }),
];

pub fn choose(dialogue: &Dialogue, stick: &Stick) -> Option<Way> {
    let mut choices = Vec::new();
    for (label, change) in CHANGES {
        let mut way = Way::default();
        change(&mut way.changes);
        if way.changes.stage2 != Some(Stage2::Grub) || stick.has_grub() {
            choices.push((label.to_owned(), Some(way)));
        }
    }
    if let kernel_args @ [_, ..] = &stick.instructions.kernel_args[..] {
        let label = format!("With this stick's kernel arguments: {}", kernel_args.join(" "));
        choices.push((label, Some(Way { kernel_args: kernel_args.into(), ..Way::default() })));
    }
    choices.push(("Go back".into(), None));
    dialogue.begin("How should the disk start?");
    if !stick.has_grub() {
        dialogue.say("This stick has no GRUB to put in Clover's place. One made by a release has.");
        dialogue.say("");
    }
    dialogue.choose(&choices, &|| false).flatten()
}

/// Where a disk no longer tells how it started, the stick's way is known to work on this PC.
pub fn in_place_of_a_lost_one(stick: &Stick, diagnosis: &Diagnosis) -> Way {
    let tree = diagnosis.volume.as_ref().map(|volume| &volume.tree);
    let tells_its_stage = tree.is_some_and(|tree| Present::on(tree).tells_its_stage2());
    let stage2 = Some(stick.instructions.options.stage2).filter(|_| !tells_its_stage);
    let kernel_args = match tree.and_then(|tree| tree.file(CMDLINE)) {
        Some(_) => Vec::new(),
        None => stick.instructions.kernel_args.clone(),
    };
    Way { changes: BootChanges { stage2, ..BootChanges::default() }, kernel_args }
}
