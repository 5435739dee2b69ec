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
use crate::base::text::shell_word;
use crate::base::{Extent, Readable, Result, Sectors, finding};
use crate::clover;
use crate::clover::manifest::{Manifest, flags_in_use};
use crate::disk::{Purpose, Source};
use crate::format::fat::{self, Volume};
use crate::format::iso;
use crate::format::mbr::Mbr;
use crate::haos::{self, Image};

/// Checks an image or a device, which is only read. A broken disk gives a report
/// that has not [`passed`](Report::passed); an error means that it could not be read.
pub fn verify(disk: impl AsRef<Path>, observer: &dyn Observer) -> Result<Report> {
    let source = Source::open(disk.as_ref(), Purpose::Inspect, observer)?;
    Ok(Subject::of(&source).examine()?.report)
}

/// The faults that HAOS itself has, which no conversion mends.
pub fn inherited_faults(source: &dyn Readable, image: &Image) -> Vec<String> {
    let mut checks = Checks::default();
    haos_system::check(&mut checks, source, &image.gpt.table, &image.volume.tree);
    let failed = checks.list.iter().filter(|check| check.status == Status::Failed);
    failed
        .map(|check| {
            format!("HAOS itself has a fault that converting will not mend: {}.", check.detail)
        })
        .collect()
}

struct Subject<'a> {
    disk: &'a Source<'a>,
    /// The path as it goes into a suggested command.
    word: String,
}

struct Examined {
    report: Report,
    /// The volume that Clover is on or would be on, if it could be read.
    volume: Option<Volume>,
}

impl<'a> Subject<'a> {
    fn of(disk: &'a Source<'a>) -> Self {
        Self { disk, word: shell_word(&disk.path) }
    }

    fn examine(&self) -> Result<Examined> {
        let head = self.disk.read_head()?;
        let mbr = head.first_chunk().and_then(Mbr::parse);
        let mut checks = Checks::default();
        let (layout, volume) = if iso::volume_label(&head) == clover::CD_LABEL {
            (Layout::Cd, media::cd(self, &mut checks)?)
        } else if let Some(extent) =
            mbr.as_ref().and_then(|mbr| media::stick_volume(self.disk, mbr))
        {
            (Layout::Stick, media::stick(self, &mut checks, mbr.as_ref(), extent)?)
        } else {
            self.haos_disk(&mut checks, mbr.as_ref())?
        };
        Ok(Examined { report: Report::new(&self.disk.path, layout, checks), volume })
    }

    fn haos_disk(
        &self,
        checks: &mut Checks,
        mbr: Option<&Mbr>,
    ) -> Result<(Layout, Option<Volume>)> {
        let Source { path, kind, .. } = self.disk;
        let found = haos::read_table(self.disk, path, *kind)
            .and_then(|found| Ok((haos::esp_of(&found.table, path)?.clone(), found)));
        let (esp, found) = match found {
            Ok(both) => both,
            Err(error) => {
                checks.fail_with("gpt", "GPT", &error, error.help());
                return Ok((Layout::Unknown, None));
            }
        };
        let command = match self.disk.is_xz() {
            true => format!("haos-clover convert {} TARGET", self.word),
            false => format!("haos-clover convert --in-place {}", self.word),
        };
        let (volume, manifest) = self.open_volume(checks, esp.extent, &command)?;
        let fsck = haos::fsck_command(path, *kind, esp.number);

        boot_code::mbr_code(checks, mbr, manifest.as_ref());
        tables::mbr_entries(checks, mbr, &esp);
        tables::gpt_copies(checks, self.disk, &found);
        boot_code::volume(checks, self.disk, esp.extent, &volume, manifest.as_ref(), &fsck);
        let Ok(volume) = volume else { return Ok((Layout::Unknown, None)) };
        clover_files::check(checks, &volume.tree, manifest.as_ref(), Some(&esp));
        haos_system::check(checks, self.disk, &found.table, &volume.tree);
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
        let within =
            Extent::between(extent.start, extent.end().min(self.disk.size().whole_sectors()));
        if within.len > Sectors(0) {
            self.disk.preload(within)?;
        }
        let volume = finding(fat::read(self.disk, extent))?;
        let tree = volume.as_ref().ok().map(|volume| &volume.tree);
        let flags = tree.map(flags_in_use).unwrap_or_default();
        checks.usual_remedy = format!("`{}`", [vec![command.into()], flags].concat().join(" "));
        let manifest = tree.and_then(Manifest::read);
        Ok((volume, manifest))
    }
}
