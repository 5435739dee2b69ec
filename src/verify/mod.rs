//! Walks a disk's boot chain as the boot code would, and says what would stop it.

pub mod boot;
mod boot_code;
mod clover_files;
mod haos_system;
mod media;
mod report;
mod tables;

use std::path::Path;

pub use report::Report;
use report::{Checks, Layout, Status};

use crate::base::progress::Observer;
use crate::base::{ErrorKind, Extent, Readable, Result, Sectors, finding};
use crate::clover;
use crate::clover::manifest::{Manifest, flags_in_use};
use crate::disk::{Purpose, Source, capacity};
use crate::format::fat::{self, Volume};
use crate::format::gpt::{Partition, Table};
use crate::format::mbr::Mbr;
use crate::format::partitioning::Found;
use crate::format::{iso, magic};
use crate::haos::{self, Image};

/// Checks an image or a device, which is only read. A broken disk gives a report
/// that has not [`passed`](Report::passed); an error means that it could not be read.
pub fn verify(disk: impl AsRef<Path>, observer: &dyn Observer) -> Result<Report> {
    let source = Source::open(disk.as_ref(), Purpose::Inspect, observer)?;
    let Examined { report, table, .. } = Subject::of(&source).examine()?;
    let partitions = table.iter().flat_map(Table::by_position).map(|partition| partition.extent);
    source.check_packing(&partitions.collect::<Vec<_>>(), observer)?;
    Ok(report)
}

/// The faults that HAOS itself has, which no conversion mends.
pub fn inherited_faults(source: &dyn Readable, image: &Image) -> Result<Vec<String>> {
    let mut checks = Checks::default();
    haos_system::check(&mut checks, source, &image.gpt.table, &image.volume.tree)?;
    let failed = checks.list.iter().filter(|check| check.status == Status::Failed);
    let warning = |check: &report::Check| {
        format!("HAOS itself has a fault that converting will not mend: {}.", check.detail)
    };
    Ok(failed.map(warning).collect())
}

struct Subject<'a> {
    disk: &'a Source<'a>,
}

struct Examined {
    report: Report,
    /// The volume that Clover is on or would be on, if it could be read.
    volume: Option<Volume>,
    /// That of a HAOS disk.
    table: Option<Table>,
}

impl<'a> Subject<'a> {
    fn of(disk: &'a Source<'a>) -> Self {
        Self { disk }
    }

    fn examine(&self) -> Result<Examined> {
        let head = self.disk.read_head()?;
        let mbr = head.first_chunk().and_then(Mbr::parse);
        let (mut checks, mut table) = (Checks::default(), None);
        let (layout, volume) = if iso::volume_label(&head) == clover::CD_LABEL {
            (Layout::Cd, media::cd(self, &mut checks)?)
        } else if let Some(extent) = media::stick_volume(self.disk, mbr.as_ref())? {
            (Layout::Stick, media::stick(self, &mut checks, mbr.as_ref(), extent)?)
        } else if let Some((found, esp)) = self.haos_table(&mut checks)? {
            table = Some(found.table.clone());
            self.haos_disk(&mut checks, mbr.as_ref(), &found, &esp)?
        } else {
            (Layout::Unknown, None)
        };
        if let Err(wraps) = finding(capacity::check_by_reading(self.disk, &self.disk.name))? {
            checks.fail_with("capacity", "Capacity", &wraps, wraps.help());
        }
        Ok(Examined { report: Report::new(&self.disk.name.path, layout, checks), volume, table })
    }

    /// `None`, and a failed check, if the disk was read and holds no usable HAOS.
    fn haos_table(&self, checks: &mut Checks) -> Result<Option<(Found, Partition)>> {
        let name = &self.disk.name;
        let with_esp =
            |found: Found| haos::esp_of(&found.table, name).cloned().map(|esp| (found, esp));
        match haos::read_table(self.disk, name).and_then(with_esp) {
            Err(error) if matches!(error.kind(), ErrorKind::Damage | ErrorKind::Refusal) => {
                checks.fail_with("gpt", "GPT", &error, error.help());
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    fn haos_disk(
        &self,
        checks: &mut Checks,
        mbr: Option<&Mbr>,
        found: &Found,
        esp: &Partition,
    ) -> Result<(Layout, Option<Volume>)> {
        let name = &self.disk.name;
        let command = match self.disk.is_xz() || magic::identify_trailer(self.disk)?.is_some() {
            true => name.copy_command(),
            false => name.ours("convert --in-place"),
        };
        let (volume, manifest) = self.open_volume(checks, esp.extent, &command)?;
        let fsck = haos::fsck_command(name, esp.extent);

        boot_code::mbr_code(checks, mbr, manifest.as_ref());
        tables::mbr_entries(checks, mbr, esp, name);
        tables::gpt_copies(checks, self.disk, found)?;
        tables::leftovers(checks, self.disk, found)?;
        boot_code::volume(checks, self.disk, esp.extent, &volume, manifest.as_ref(), &fsck)?;
        let Ok(volume) = volume else { return Ok((Layout::Unknown, None)) };
        clover_files::check(checks, &volume.tree, manifest.as_ref(), Some(esp));
        haos_system::check(checks, self.disk, &found.table, &volume.tree)?;
        haos_system::esp_label(checks, &volume);

        let has_clover = [clover::PROGRAM, clover::BOOT_FILE]
            .iter()
            .any(|path| volume.tree.file(path).is_some());
        let layout = match volume.tree.file(clover::manifest::PATH) {
            Some(_) => Layout::Converted,
            None if has_clover => Layout::ConvertedByHand,
            None => Layout::Unconverted,
        };
        Ok((layout, Some(volume)))
    }

    /// Reads the volume that Clover is on, and its manifest. Makes `command`, with the
    /// options in use, the usual remedy. Damage is a finding; only a failed read is an error.
    fn open_volume(
        &self,
        checks: &mut Checks,
        extent: Extent,
        command: &str,
    ) -> Result<(Result<Volume>, Option<Manifest>)> {
        let within = extent.clipped_to(self.disk.size().whole_sectors());
        if within.len > Sectors(0) {
            self.disk.preload(within)?;
        }
        let volume = finding(fat::read(self.disk, extent))
            .map_err(|error| haos::unreadable_esp(error, &self.disk.name, extent))?;
        let tree = volume.as_ref().ok().map(|volume| &volume.tree);
        let flags = tree.map(flags_in_use).unwrap_or_default();
        checks.usual_remedy =
            format!("{}`", [vec![command.trim_end_matches('`').into()], flags].concat().join(" "));
        let manifest = tree.and_then(Manifest::read);
        Ok((volume, manifest))
    }
}
