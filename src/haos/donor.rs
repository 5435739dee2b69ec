//! Another HAOS image, from which a repair takes what is lost.

use super::record::{Fingerprint, Record};
use super::release::Board;
use super::script::Script;
use super::slots::{self, Depth, Health, SlotState};
use super::{GRUB_CONFIG, Image, Slot, environment, grub, release};
use crate::base::progress::Observer;
use crate::base::tree::Tree;
use crate::base::{Error, Extent, Readable, Result, finding};

pub struct Donor {
    /// The files of its ESP.
    pub tree: Tree,
    pub board: Board,
    /// Only where a slot is to be written.
    pub system: Option<Graft>,
}

/// A kernel and a system that were found whole.
pub struct Graft {
    /// Where the source has them.
    pub slot: Slot,
    pub parts: [(Extent, Fingerprint); 2],
    pub state: SlotState,
}

impl Donor {
    /// Damage means that it is unfit to take anything from.
    pub fn examine(
        disk: &dyn Readable,
        image: &Image,
        needs_a_system: bool,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let tree = image.volume.tree.clone();
        finding(grub::check(&tree)).unwrap_or(Ok(()))?;
        let script = finding(Script::on(&tree).state).unwrap_or(Ok(()));
        script.map_err(|damage| Error::damage(format!("/{GRUB_CONFIG} is damaged: {damage}")))?;
        let board =
            Board::by_its_esp(&tree).or(Board::in_name(&image.name.path)).unwrap_or_default();
        let system = needs_a_system.then(|| Graft::find(disk, image, observer)).transpose()?;
        Ok(Self { tree, board, system })
    }
}

impl Graft {
    /// The first slot in its order of booting that is known to be whole.
    fn find(disk: &dyn Readable, image: &Image, observer: &dyn Observer) -> Result<Self> {
        let (roster, tree) = (&image.roster, &image.volume.tree);
        let (record, values) = (Record::of(tree), environment::salvaged(tree));
        let mut problems = Vec::new();
        let first = Slot::first_in(&values).unwrap_or_default();
        for slot in [first, first.other()] {
            let mut state =
                SlotState::read(disk, roster, &record, slot, Depth::Thorough(observer))?;
            let problem = match (&state.health, slot.roles().map(|role| roster.extent(role))) {
                (Health::Faulty(fault), _) => fault.to_string(),
                (Health::Unknown(why), _) => format!("not known to be whole ({why})"),
                (_, [Some(kernel), Some(system)]) if !slot.is_marked_bad(&values) => {
                    let part = |extent| Ok((extent, slots::checksum(disk, extent, observer)?));
                    state.version = state.version.or(release::version_in_name(&image.name.path));
                    return Ok(Self { slot, parts: [part(kernel)?, part(system)?], state });
                }
                _ => "marked bad".into(),
            };
            problems.push(format!("slot {slot} is {problem}"));
        }
        Err(Error::damage(format!("its {}", problems.join(", and its "))))
    }
}
