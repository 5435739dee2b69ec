//! Plans a repair: the steps of a change in place, with whatever is sound left as it is.

use super::sequence::{Sequence, zeros};
use super::{change_the_esp, finish, format, tables, tail, update};
use crate::base::{Error, ErrorKind, Extent, Readable, Result, Sectors};
use crate::clover::mend::Mended;
use crate::clover::{Installed, MbrStyle, Medium};
use crate::disk::DiskName;
use crate::format::fat::{BootSector, Run, Volume};
use crate::format::gpt::{self, PRIMARY_HEADER, Table};
use crate::format::mbr::{CODE_BYTES, Mbr};
use crate::format::partitioning::Found;
use crate::haos::donor::Graft;
use crate::haos::record::Fingerprint;
use crate::haos::{self, Image, Installation, Role, Roster, Slot};
use crate::plan::work::{Move, Phase, Step};
use crate::plan::{Action, Changes, chain, media};

/// What a HAOS disk is to become.
pub struct Goal<'a> {
    pub mended: &'a Mended,
    /// To be written anew.
    pub slot: Option<(Slot, &'a Graft)>,
}

/// `volume` is the ESP's, if it has one.
pub fn haos_disk(
    disk: &dyn Readable,
    name: &DiskName,
    haos: &Installation,
    volume: Option<&Volume>,
    goal: &Goal,
) -> Result<Changes> {
    let Some(old) = volume else { return with_the_esp(disk, name, haos, None, goal) };
    // A FAT16 that has been made since the conversion may have no gap to grow into, and need none.
    let esp = haos::esp_of(&haos.roster, name)?.extent;
    let can_be_formatted =
        !old.geometry.is_proper_fat32() && BootSector::format(esp, "", 0).is_ok();
    let has_files = old.tree.files().next().is_some();
    if has_files || !can_be_formatted {
        match with_the_esp(disk, name, haos, volume, goal) {
            Err(error) if can_be_formatted && error.kind() != ErrorKind::Io => {}
            other => return other,
        }
    }
    let mut changes = with_the_esp(disk, name, haos, None, goal)?;
    changes.record_files(
        &old.tree,
        &Installed { tree: goal.mended.installed.tree.clone(), warnings: Vec::new() },
    );
    changes.warnings.extend(has_files.then(|| {
        "The ESP is formatted anew, and its files are written back from memory. A power cut in \
         those seconds would lose them, and the next repair would need --haos."
            .into()
    }));
    Ok(changes)
}

/// Where the ESP must wait for an image. Linux then finds the data again.
pub fn only_the_tables(
    disk: &dyn Readable,
    name: &DiskName,
    haos: &Installation,
    style: MbrStyle,
) -> Result<Changes> {
    let (mut changes, mut sequence) = (Changes::new(Action::Repair), Sequence::over(disk));
    let esp = haos::esp_of(&haos.roster, name)?;
    let found = begin_with_the_table(&mut sequence, haos)?;
    tail::clear_stale_labels(&mut sequence, &found)?;
    let table = tables::mend(&mut sequence, &found)?;
    end_with_the_table(&mut sequence, &table)?;
    changes.record_tables(&table, &table, 0);
    changes.record_identities(haos);
    let code = Mbr::salvage(&disk.read_sector(Sectors(0))?).code;
    mend_the_mbr(&mut sequence, &table, esp.extent, &code, style)?;
    Ok(finish(changes, sequence))
}

/// Without a `volume` to build on, the ESP is formatted first.
fn with_the_esp(
    disk: &dyn Readable,
    name: &DiskName,
    haos: &Installation,
    volume: Option<&Volume>,
    goal: &Goal,
) -> Result<Changes> {
    let Mended { installed, stage0, stage1, options } = goal.mended;
    let mut changes = Changes::new(Action::Repair);
    let mut sequence = Sequence::over(disk);
    let rewriting =
        goal.slot.map(|(slot, graft)| Rewriting::of(slot, &haos.roster, graft)).transpose()?;
    let last_of_the_slot = rewriting.map(|Rewriting { first, last }| {
        first.into_iter().for_each(|phase| sequence.add(phase));
        last
    });

    let volume = match volume {
        Some(volume) => put_copies_in_force(&mut sequence, volume).map(|()| volume.clone()),
        None => {
            let (esp, serial) =
                (haos::esp_of(&haos.roster, name)?.extent, haos.restored.disk_guid.as_fields().0);
            format::steps(&mut sequence, esp, serial)
        }
    }?;
    let found = begin_with_the_table(&mut sequence, haos)?;
    let roster = Roster::of(disk, &found.table)?;
    let image = Image::of(disk, name, found, roster, volume)?;
    let (table, esp) =
        change_the_esp(&mut sequence, &image, installed, *stage1, options, &mut changes)?;
    end_with_the_table(&mut sequence, &table)?;
    changes.record_identities(haos);

    sequence.add(last_of_the_slot.unwrap_or_default());
    goal.slot.into_iter().for_each(|(slot, _)| changes.record_rewritten(slot));
    mend_the_mbr(&mut sequence, &table, esp, stage0, options.mbr)?;
    Ok(finish(changes, sequence))
}

pub fn stick(
    disk: &dyn Readable,
    old: &Volume,
    extent: Extent,
    mended: &Mended,
) -> Result<Changes> {
    let Mended { installed, stage0, stage1, options } = mended;
    let mut changes = Changes::new(Action::Repair);
    let mut sequence = Sequence::over(disk);
    put_copies_in_force(&mut sequence, old)?;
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
pub fn mbr_style(mbr: &Mbr, esp: Extent, recorded: Option<MbrStyle>) -> MbrStyle {
    match chain::style_of(mbr, esp) {
        Some(MbrStyle::Hybrid) => MbrStyle::Hybrid,
        found => recorded.or(found).unwrap_or_default(),
    }
}

/// Those by which a damaged volume was read.
fn put_copies_in_force(sequence: &mut Sequence, volume: &Volume) -> Result<()> {
    sequence.then(volume.damage.iter().flat_map(|damage| damage.patches.clone()))
}

/// Returns the table that the later steps are to put in force. A damaged primary first gets the
/// table as it was found, which its backup agrees with.
fn begin_with_the_table(sequence: &mut Sequence, haos: &Installation) -> Result<Found> {
    if haos.found.primary.is_err() {
        tables::settle(sequence, &haos.found)?;
    }
    let primary = haos.found.primary.clone().or(Ok(gpt::PRIMARY_ENTRIES));
    Ok(Found { table: haos.restored.clone(), primary, ..haos.found.clone() })
}

/// Those steps leave a primary alone whose backup is right.
fn end_with_the_table(sequence: &mut Sequence, table: &Table) -> Result<()> {
    let in_force = gpt::read_copy(&sequence.result, PRIMARY_HEADER)?.table;
    if in_force.partitions == table.partitions {
        Ok(())
    } else {
        tables::switch_to(sequence, table).map(drop)
    }
}

fn mend_the_mbr(
    sequence: &mut Sequence,
    table: &Table,
    esp: Extent,
    code: &[u8; CODE_BYTES],
    style: MbrStyle,
) -> Result<()> {
    let first = sequence.result.read_sector(Sectors(0))?;
    sequence.then([
        match Mbr::parse(&first).and_then(|mbr| chain::style_of(&mbr, esp)) == Some(style) {
            true => with_code(&first, code),
            false => (
                Sectors(0),
                chain::mbr(&Mbr::salvage(&first), esp, table.disk_len, *code, style).encode()?,
            ),
        },
    ])
}

fn with_code(first: &[u8], code: &[u8; CODE_BYTES]) -> Run {
    (Sectors(0), [code, &first[CODE_BYTES..]].concat())
}

/// The kernel's first sector is erased before all else, and written once the ESP describes the
/// new slot. So a slot that looks whole is whole, and matches its record.
struct Rewriting {
    first: [Phase; 2],
    last: Phase,
}

impl Rewriting {
    fn of(slot: Slot, roster: &Roster, graft: &Graft) -> Result<Self> {
        let fitted = |role: Role, (from, checksum): &(Extent, Fingerprint)| {
            let to = roster.extent(role).filter(|to| checksum.size <= to.len.bytes()).ok_or_else(
                || {
                    Error::limit(format!(
                        "the source has {} for {}, which is too small for that",
                        checksum.size,
                        role.name()
                    ))
                    .with_help("Give --haos the release that the disk had.")
                },
            )?;
            Ok(Move::new(Extent::new(from.start, from.len.min(to.len)), to.start))
        };
        let (kernel, system) =
            (fitted(slot.kernel(), &graft.parts[0])?, fitted(slot.system(), &graft.parts[1])?);
        let head = Move { from: Extent::new(kernel.from.start, Sectors(1)), ..kernel };
        let body =
            Move::new(Extent::between(head.from.end(), kernel.from.end()), kernel.to + Sectors(1));
        let mut rest = vec![body, system];
        rest.sort_by_key(|item| item.from.start);
        let (at, data) = zeros(Extent::new(kernel.to, Sectors(1)));
        let first = [vec![Step::Write { at, data }], vec![Step::Copy(rest)]];
        Ok(Self { first, last: vec![Step::Copy(vec![head])] })
    }
}
