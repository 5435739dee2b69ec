//! What has been read of HAOS itself, for `verify` to judge and `repair` to mend.

use super::data::Whereabouts;
use super::record::Record;
use super::release::Board;
use super::script::{self, Script};
use super::slots::{Depth, Fault, Slots};
use super::{CMDLINE, GRUB_ENV, Roster, Slot, UPDATE_RECORD, cmdline, environment};
use crate::base::tree::Tree;
use crate::base::{Readable, Result};
use crate::format::grubenv::Environment;

#[derive(Clone)]
pub struct Condition {
    /// The files of its ESP.
    pub tree: Tree,
    pub script: Script,
    /// Every value of `grubenv` that can be read.
    pub values: Environment,
    pub record: Record,
    pub slots: Slots,
    pub data: Whereabouts,
}

/// What a repair can mend of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HaosDefect {
    Grub,
    Script,
    /// Linux is told of a file system that a slot does not have.
    RootType,
    /// No slot can be trusted to start.
    System,
    Environment,
    MachineId,
    Cmdline,
}

impl Condition {
    pub fn read(disk: &dyn Readable, roster: &Roster, tree: &Tree, depth: Depth) -> Result<Self> {
        let record = Record::of(tree);
        Ok(Self {
            tree: tree.clone(),
            script: Script::on(tree),
            values: environment::salvaged(tree),
            slots: Slots::read(disk, roster, &record, depth)?,
            data: Whereabouts::read(disk, roster, tree)?,
            record,
        })
    }

    /// Releases up to 12.4 come with no `grubenv`: their first boot makes it.
    pub fn has_grubenv_yet_to_be_made(&self) -> bool {
        self.tree.get(GRUB_ENV).is_none()
            && self.tree.file(&format!("{GRUB_ENV}-A")).is_some()
            && self.tree.get(UPDATE_RECORD).is_none()
            && self.slots[Slot::B].fault() == Some(&Fault::Blank)
    }

    /// The `rootfstype` that keeps a slot from starting.
    pub fn wrong_root_type(&self, slot: Slot) -> Option<String> {
        let arguments = self.script.arguments(slot).unwrap_or_default();
        let added = self.tree.file(CMDLINE).map_or("", |file| cmdline::in_force(file));
        let all = arguments.iter().map(String::as_str).chain(added.split(' '));
        script::wrong_root_type(all, self.slots[slot].root_kind?).map(String::from)
    }

    /// If the disk tells it.
    pub fn board(&self) -> Option<Board> {
        Board::by_its_esp(&self.tree)
    }

    /// Such as `slot B (HAOS 17.1)`.
    pub fn describe(&self, slot: Slot) -> String {
        match &self.slots[slot].version {
            Some(version) => format!("slot {slot} (HAOS {version})"),
            None => format!("slot {slot}"),
        }
    }
}

impl HaosDefect {
    /// Whether only another HAOS image can replace what is broken.
    pub fn needs_an_image(self) -> bool {
        matches!(self, Self::Grub | Self::Script | Self::System)
    }
}
