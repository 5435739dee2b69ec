//! Plans a repair: the steps of a change in place, with whatever is sound left as it is.

use super::sequence::{Sequence, zeros};
use super::{change_the_esp, finish, tables, update};
use crate::base::{Error, Extent, Readable, Result, Sectors};
use crate::clover::mend::Mended;
use crate::clover::{MbrStyle, Medium};
use crate::format::fat::{Run, Volume};
use crate::format::mbr::{CODE_BYTES, Mbr};
use crate::haos::{self, Image, Role, Roster, Slot, layout};
use crate::plan::work::{Move, Phase, Step};
use crate::plan::{Action, Changes, chain, media};

/// What a volume is to become.
pub struct Goal<'a> {
    pub mended: Mended,
    /// To be written anew, from the first slot of that disk.
    pub slot: Option<(Slot, &'a Roster)>,
}

pub fn haos_disk(disk: &dyn Readable, image: &Image, goal: &Goal) -> Result<Changes> {
    let Mended { installed, stage0, stage1, options } = &goal.mended;
    let mut changes = Changes::new(Action::Repair);
    let mut sequence = begin(disk, &image.volume)?;
    let (table, esp) =
        change_the_esp(&mut sequence, image, installed, *stage1, options, &mut changes)?;

    let restored = layout::restored(
        &table,
        &Roster::of(&sequence.result, &table)?,
        haos::grub::roots(&installed.tree),
    );
    if restored != table {
        tables::switch_to(&mut sequence, &restored)?;
        changes.record_identities(&table, &restored);
    }
    if let Some((slot, donor)) = goal.slot {
        rewriting(slot, &image.roster, donor)?.into_iter().for_each(|phase| sequence.add(phase));
        changes.record_rewritten(slot);
    }

    let first = sequence.result.read_sector(Sectors(0))?;
    let mbr = if Mbr::parse(&first).and_then(|mbr| chain::style_of(&mbr, esp)) == Some(options.mbr)
    {
        with_code(&first, stage0)
    } else {
        (Sectors(0), chain::mbr(image, esp, table.disk_len, *stage0, options.mbr).encode()?)
    };
    sequence.then([mbr])?;
    Ok(finish(changes, sequence))
}

pub fn stick(disk: &dyn Readable, old: &Volume, goal: &Goal) -> Result<Changes> {
    let extent = crate::clover::stick_volume(disk)?.unwrap_or(old.geometry.volume);
    let Mended { installed, stage0, stage1, options } = &goal.mended;
    let mut changes = Changes::new(Action::Repair);
    let mut sequence = begin(disk, old)?;
    update::steps(&mut sequence, old, crate::clover::MEDIA_LABEL, &installed.tree, *stage1)?;

    let first = sequence.result.read_sector(Sectors(0))?;
    let active = Mbr::parse(&first).and_then(|mbr| mbr.partitions().find(|e| e.active).copied());
    sequence.then([match active {
        Some(entry) if entry.extent == extent => with_code(&first, stage0),
        _ => (Sectors(0), media::mbr_of_a_stick(&Mbr::salvage(&first), *stage0, extent).encode()?),
    }])?;
    changes.boot_chain = chain::in_words(Medium::Stick, options);
    changes.record_files(&old.tree, installed);
    Ok(finish(changes, sequence))
}

/// The style to keep, unless another is asked for. `recorded` is the manifest's.
pub fn mbr_style(image: &Image, recorded: Option<MbrStyle>) -> MbrStyle {
    match chain::style_of(&image.mbr, image.esp.extent) {
        Some(MbrStyle::Hybrid) => MbrStyle::Hybrid,
        found => recorded.or(found).unwrap_or_default(),
    }
}

/// The copies by which a damaged volume was read go into force first.
fn begin<'a>(disk: &'a dyn Readable, volume: &Volume) -> Result<Sequence<'a>> {
    let mut sequence = Sequence::over(disk);
    sequence.then(volume.damage.iter().flat_map(|damage| damage.patches.clone()))?;
    Ok(sequence)
}

fn with_code(first: &[u8], code: &[u8; CODE_BYTES]) -> Run {
    (Sectors(0), [code, &first[CODE_BYTES..]].concat())
}

/// The kernel's first sector is erased first and written last, so the slot is whole once it looks so.
fn rewriting(slot: Slot, roster: &Roster, donor: &Roster) -> Result<[Phase; 3]> {
    let whole = |from: Role, to: Role| {
        let extents = donor.extent(from).zip(roster.extent(to));
        let fitting = extents.filter(|(from, to)| from.len <= to.len);
        fitting.map(|(from, to)| Move { from, to: to.start }).ok_or_else(|| {
            let (from, to) = (from.name(), to.name());
            Error::limit(format!("the image's {from} does not fit the disk's {to}"))
                .with_help("Give --haos the release that the disk had.")
        })
    };
    let (kernel, system) =
        (whole(Role::KernelA, slot.kernel())?, whole(Role::SystemA, slot.system())?);
    let head = Move { from: Extent::new(kernel.from.start, Sectors(1)), ..kernel };
    let body = Move {
        from: Extent::between(head.from.end(), kernel.from.end()),
        to: kernel.to + Sectors(1),
    };
    let mut rest = vec![body, system];
    rest.sort_by_key(|item| item.from.start);
    let (at, data) = zeros(Extent::new(kernel.to, Sectors(1)));
    Ok([vec![Step::Write { at, data }], vec![Step::Copy(rest)], vec![Step::Copy(vec![head])]])
}
