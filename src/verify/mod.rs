//! Walks a disk's boot chain as the boot code would, and says what would stop it.

pub mod boot;
mod boot_code;
mod clover_files;
mod haos_system;
mod report;
mod tables;

use std::path::Path;

pub use report::Report;
use report::{Checks, Layout, Status};

use crate::base::progress::Observer;
use crate::base::text::shell_word;
use crate::base::{Extent, Readable, Result, Sectors};
use crate::clover::manifest::{Manifest, flags_in_use};
use crate::clover::{self, MEDIA_LABEL};
use crate::disk::{Purpose, Source};
use crate::format::fat::{self, BootSector, Volume};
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
    let mut checks = Checks::new(String::new());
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
        let mut checks =
            Checks::new(format!("Write it again: `haos-clover boot-media {}`", self.word));
        let (layout, volume) = if iso::volume_label(&head) == clover::CD_LABEL {
            (Layout::Cd, self.cd(&mut checks)?)
        } else if let Some(extent) = mbr.as_ref().and_then(|mbr| self.stick_volume(mbr)) {
            (Layout::Stick, self.stick(&mut checks, mbr.as_ref(), extent)?)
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
        let volume = self.read_volume(esp.extent)?;
        let flags = volume.as_ref().map(|volume| flags_in_use(&volume.tree)).unwrap_or_default();
        let command = match self.disk.is_xz() {
            true => format!("haos-clover convert {} TARGET", self.word),
            false => format!("haos-clover convert --in-place {}", self.word),
        };
        checks.usual_remedy = format!("`{}`", [vec![command], flags].concat().join(" "));
        let fsck = haos::fsck_command(path, *kind, esp.number);
        let manifest = volume.as_ref().ok().and_then(|volume| Manifest::read(&volume.tree));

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

    /// The partition of a plain MBR disk that carries our label.
    fn stick_volume(&self, mbr: &Mbr) -> Option<Extent> {
        let extent = mbr.partitions().next().filter(|_| mbr.protective_entry().is_none())?.extent;
        let label = BootSector(self.disk.read_sector(extent.start).ok()?).label();
        (label == MEDIA_LABEL || mbr.disk_signature == clover::MEDIA_SERIAL).then_some(extent)
    }

    fn stick(
        &self,
        checks: &mut Checks,
        mbr: Option<&Mbr>,
        extent: Extent,
    ) -> Result<Option<Volume>> {
        let volume = self.read_volume(extent)?;
        let manifest = volume.as_ref().ok().and_then(|volume| Manifest::read(&volume.tree));
        boot_code::mbr_code(checks, mbr, manifest.as_ref());
        tables::active_entry(checks, mbr, extent);
        let remedy = checks.usual_remedy.clone();
        boot_code::volume(checks, self.disk, extent, &volume, manifest.as_ref(), &remedy);
        Ok(volume.ok().inspect(|volume| medium_files(checks, volume, manifest.as_ref())))
    }

    fn cd(&self, checks: &mut Checks) -> Result<Option<Volume>> {
        let images = iso::boot_images(self.disk).map_err(|error| error.to_string());
        let (bios, efi) = match images.map(|images| images.bios.zip(images.efi)) {
            Ok(Some(both)) => both,
            other => {
                let problem = other.err().unwrap_or("it lacks its BIOS or its EFI entry".into());
                checks.fail("el-torito", "El Torito", problem);
                return Ok(None);
            }
        };
        checks.pass("el-torito", "El Torito", "a BIOS entry and an EFI entry");
        let volume = self.read_volume(Extent::between(efi, self.disk.size().whole_sectors()))?;
        let manifest = volume.as_ref().ok().and_then(|volume| Manifest::read(&volume.tree));
        boot_code::cdboot(checks, self.disk, bios, manifest.as_ref());
        let remedy = checks.usual_remedy.clone();
        boot_code::file_system(checks, &volume, &remedy);
        Ok(volume.ok().inspect(|volume| medium_files(checks, volume, manifest.as_ref())))
    }

    /// The outer error is a failed read; the inner one is damage, which is a finding.
    fn read_volume(&self, extent: Extent) -> Result<Result<Volume>> {
        let within =
            Extent::between(extent.start, extent.end().min(self.disk.size().whole_sectors()));
        if within.len > Sectors(0) {
            self.disk.preload(within)?;
        }
        match fat::read(self.disk, extent) {
            Err(error) if error.is_explained() => Err(error),
            other => Ok(other),
        }
    }
}

fn medium_files(checks: &mut Checks, volume: &Volume, manifest: Option<&Manifest>) {
    clover_files::check(checks, &volume.tree, manifest, None);
    match volume.label() {
        label if label == haos::ESP_LABEL => {
            checks.fail(
                "esp-label",
                "Label",
                "the medium has HAOS's label, so Clover would look for GRUB on it",
            );
        }
        label => checks.pass("esp-label", "Label", label),
    }
}
