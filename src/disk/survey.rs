//! Finds everything on a disk that would be lost with it.

use serde::Serialize;

use crate::base::text::printable;
use crate::base::{Bytes, ErrorKind, Extent, Readable, Result, Sectors};
use crate::format::gpt::Table;
use crate::format::magic::{self, Format};
use crate::format::mbr::Mbr;
use crate::format::partitioning::{self, Partitioning};
use crate::format::signature;

/// A partition, or something that lies outside the table.
#[derive(Clone, Debug, Serialize)]
pub struct Holding {
    pub number: Option<u32>,
    pub start: Sectors,
    #[serde(rename = "bytes")]
    pub size: Bytes,
    pub name: String,
    pub file_system: Option<&'static str>,
    pub label: String,
    /// Further signatures in the same place, which are leftovers or an array's.
    pub also: Vec<&'static str>,
}

/// A place to look at, with its number and name in the table.
type Place = (Option<u32>, Extent, String);

/// The partitions in order, then whatever else has a signature.
pub fn survey(disk: &dyn Readable) -> Result<Vec<Holding>> {
    let whole = Extent::new(Sectors(0), disk.size().whole_sectors());
    let mut places = match partitions(disk) {
        Err(error) if error.kind() == ErrorKind::Limit => {
            vec![(None, whole, format!("a GPT: {error}"))]
        }
        other => other?,
    };
    let format = magic::identify(&disk.read_head()?).or(magic::identify_trailer(disk)?);
    let format = format.filter(|format| !matches!(format, Format::Iso | Format::Squashfs));
    places.push((None, whole, format.map_or("", Format::name).into()));

    look_at(disk, places)
}

/// The same by a table that is not on the disk. `rest` has a volume that it lacks.
pub fn survey_by(disk: &dyn Readable, table: Table, rest: Option<Extent>) -> Result<Vec<Holding>> {
    let listed = table.partitions.into_iter().map(|p| (Some(p.number), p.extent, p.name));
    look_at(disk, listed.chain(rest.map(|extent| (None, extent, String::new()))).collect())
}

fn look_at(disk: &dyn Readable, places: Vec<Place>) -> Result<Vec<Holding>> {
    let mut contents = Vec::new();
    for (number, extent, name) in places {
        let mut signatures = signature::all(disk, extent)?.into_iter();
        let (file_system, label) = signatures.next().map(|first| (first.name, first.label)).unzip();
        if number.is_some() || file_system.is_some() || !name.is_empty() {
            contents.push(Holding {
                number,
                start: extent.start,
                size: extent.len.bytes(),
                name: printable(name),
                file_system,
                label: label.unwrap_or_default(),
                also: signatures.map(|signature| signature.name).collect(),
            });
        }
    }
    Ok(contents)
}

/// Those that Linux sees or, where it sees none, those that could still be recovered.
fn partitions(disk: &dyn Readable) -> Result<Vec<Place>> {
    let table = match partitioning::read(disk)? {
        Partitioning::Dos(partitions) => {
            let name = |is_extended| if is_extended { "extended partition" } else { "" };
            let places =
                partitions.iter().map(|p| (Some(p.number), p.extent, name(p.is_extended).into()));
            return Ok(places.collect());
        }
        Partitioning::Gpt(found) => Some(found.table),
        // Partitioning tools go by the backup at the disk's end.
        Partitioning::DisputedGpt(mut dispute) => dispute.backups.pop(),
        Partitioning::LostGpt(_) => Some(Table::default()),
        Partitioning::None => partitioning::orphaned_gpt(disk)?.map(|found| found.table),
    };
    let Some(table) = table else { return Ok(Vec::new()) };
    let only_in_mbr = table.strangers_in(&Mbr::salvage(&disk.read_sector(Sectors(0))?));
    let listed = table.partitions.into_iter().map(|p| (Some(p.number), p.extent, p.name));
    Ok(listed.chain(only_in_mbr.into_iter().map(|extent| (None, extent, String::new()))).collect())
}
