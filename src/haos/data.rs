//! Where HAOS's data lives. It mounts whichever attached volume has the right label.

use super::layout::is_partition_name;
use super::{DATA, slots};
use crate::base::{Extent, Readable, Result};
use crate::disk::{self, DiskSummary};
use crate::format::gpt::{Partition, Table};
use crate::format::signature;

/// The label that "Move data disk" leaves on the partition that it copied from.
pub const MOVED: &str = "hassos-data-old";
/// The label that a HAOS, at its first boot, gives the data on any other disk.
pub const DISABLED: &str = "hassos-data-dis";
/// The name of the partition on a data disk.
pub const EXTERNAL: &str = "hassos-data-external";

/// `None` if the partition has no file system.
pub fn label_of(disk: &dyn Readable, partition: &Partition) -> Result<Option<String>> {
    let head = Extent::new(partition.extent.start, partition.extent.len.min(slots::HEAD));
    Ok(signature::at_start(disk, head)?.pop().map(|signature| signature.label))
}

pub fn has_moved(disk: &dyn Readable, table: &Table) -> Result<bool> {
    let label = table.named(DATA).map(|data| label_of(disk, data)).transpose()?;
    Ok(label.flatten().is_some_and(|label| label == MOVED))
}

/// Whether `disk` has any of HAOS's own partitions.
pub fn is_on(disk: &DiskSummary) -> bool {
    disk.contents.iter().flatten().any(|content| is_partition_name(&content.name))
}

pub fn is_data_disk(disk: &DiskSummary) -> bool {
    let mut contents = disk.contents.iter().flatten();
    !is_on(disk) && contents.any(|c| c.name == EXTERNAL || c.label.starts_with(DATA))
}

/// A sentence for each attached disk that the HAOS at `path` would mix up with its own.
/// If its data `has_moved`, it needs a data disk.
pub fn rivals(path: &std::path::Path, has_moved: bool) -> Vec<String> {
    let attached = disk::attached().unwrap_or_default();
    let others = attached.iter().filter(|other| !disk::os::same_storage(path, other.path.as_ref()));
    let warning = |other: &DiskSummary| {
        let is_live = other.contents.iter().flatten().any(|content| content.label == DATA);
        let what = match is_on(other) {
            true => "holds another HAOS",
            false if is_live && !has_moved => "is the data disk of a HAOS",
            false => return None,
        };
        Some(format!(
            "{} {what}. Unplug it before you boot: HAOS mixes the two up, and at its first \
             boot disables the other disk's data.",
            other.path
        ))
    };
    others.filter_map(warning).collect()
}
