//! The screen on which the user has a disk start in another way.

use super::dialogue::Dialogue;
use super::stick::Stick;
use crate::clover::{BootChanges, MbrStyle, Stage0, Stage1, Stage2};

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
