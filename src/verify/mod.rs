//! Walks a disk's boot chain as the boot code would, and says what would stop it.

mod advice;
pub mod boot;
mod boot_code;
mod clover_files;
mod haos_files;
mod haos_partitions;
pub mod installer;
pub mod media;
mod report;
mod tables;

use std::path::Path;
use std::sync::LazyLock;

use advice::Advisor;
use report::Checks;
pub use report::{Layout, Report, Status};

use crate::base::progress::Observer;
use crate::base::tree::Tree;
use crate::base::{ErrorKind, Extent, Readable, Result, Sectors, finding};
use crate::clover::{self, Present, config};
use crate::disk::{Purpose, Source, capacity};
use crate::format::fat::{self, Volume};
use crate::format::gpt::{Partition, Table};
use crate::format::mbr::Mbr;
use crate::format::partitioning::Found;
use crate::format::{iso, magic};
use crate::haos::slots::Faults;
use crate::haos::{self, ESP_LABEL, Image, Roster, layout};

/// Checks an image or a device, which is only read. A broken disk gives a report
/// that has not [`passed`](Report::passed); an error means that it could not be read.
pub fn verify(disk: impl AsRef<Path>, observer: &dyn Observer) -> Result<Report> {
    let source = Source::open(disk.as_ref(), Purpose::Inspect, observer)?;
    let Examined { report, table, .. } = Subject { disk: &source, observer }.examine()?;
    let partitions = table.iter().flat_map(Table::by_position).map(|partition| partition.extent);
    source.check_packing(&partitions.collect::<Vec<_>>(), observer)?;
    Ok(report)
}

/// The faults that HAOS itself has, which no conversion mends. Without `disk`, only
/// those that show on the ESP.
pub fn inherited_faults(disk: Option<&dyn Readable>, image: &Image) -> Result<Vec<String>> {
    let (mut checks, tree) = (Checks::new(Advisor::of(&image.name)), &image.volume.tree);
    match disk {
        Some(disk) => haos_itself(&mut checks, disk, &image.gpt.table, &image.roster, tree)?,
        None => haos_files::kernel_arguments(&mut checks, tree),
    }
    let warning = |check: &report::Check| match check.status {
        Status::Failed => Some(format!(
            "HAOS itself has a fault that converting will not mend: {}.",
            check.detail
        )),
        Status::Warning if check.id == "cmdline" => {
            Some(format!("{}: {}.", check.title, check.detail))
        }
        _ => None,
    };
    Ok(checks.list.iter().filter_map(warning).collect())
}

fn haos_itself(
    checks: &mut Checks,
    disk: &dyn Readable,
    table: &Table,
    roster: &Roster,
    tree: &Tree,
) -> Result<()> {
    // So that a lost name is one finding, and hides no other.
    let restored = layout::restored(table, roster, haos::grub::roots(tree));
    haos_files::check(checks, tree, &Faults::read(disk, roster)?);
    haos_partitions::root_guids(checks, table, &restored, roster, tree);
    haos_partitions::names_and_numbers(checks, &restored, roster);
    haos_partitions::data_labels(checks, disk, roster)
}

/// A volume that cannot be read counts as empty.
fn present_on(volume: &Result<Volume>) -> Present<'_> {
    static EMPTY: LazyLock<Tree> = LazyLock::new(Tree::default);
    Present::on(volume.as_ref().map_or(&EMPTY, |volume| &volume.tree))
}

struct Subject<'a> {
    disk: &'a Source<'a>,
    observer: &'a dyn Observer,
}

struct Examined {
    report: Report,
    /// The volume that Clover is on or would be on, if it could be read.
    volume: Option<Volume>,
    /// That of a HAOS disk.
    table: Option<Table>,
}

impl<'a> Subject<'a> {
    fn examine(&self) -> Result<Examined> {
        let head = self.disk.read_head()?;
        let mbr = head.first_chunk().and_then(Mbr::parse);
        let can_change_in_place =
            self.disk.is_plain() && magic::identify_trailer(self.disk)?.is_none();
        let mut checks = Checks::new(Advisor {
            can_change_in_place,
            vm_format: self.disk.vm_format(),
            ..Advisor::of(&self.disk.name)
        });
        let mut table = None;
        let (layout, volume) = if iso::volume_label(&head) == clover::CD_LABEL {
            (Layout::Cd, media::cd(self, &mut checks)?)
        } else if let Some(extent) = media::stick_volume(self.disk)? {
            (Layout::Stick, media::stick(self, &mut checks, mbr.as_ref(), extent)?)
        } else if let Some(extent) = installer::volume_of(self.disk)? {
            (Layout::Installer, installer::check(self, &mut checks, mbr.as_ref(), extent)?)
        } else if let Some((found, roster, esp)) = self.haos_table(&mut checks)? {
            table = Some(found.table.clone());
            self.haos_disk(&mut checks, mbr.as_ref(), &found, &roster, &esp)?
        } else {
            (Layout::Unknown, None)
        };
        if let Err(wraps) = finding(capacity::check_by_reading(self.disk, &self.disk.name))? {
            checks.fail_with(("capacity", "Capacity"), &wraps, wraps.help());
        }
        Ok(Examined { report: Report::new(&self.disk.name.path, layout, checks), volume, table })
    }

    /// `None`, and a failed check, if the disk was read and holds no usable HAOS.
    fn haos_table(&self, checks: &mut Checks) -> Result<Option<(Found, Roster, Partition)>> {
        let name = &self.disk.name;
        let with_esp =
            |(found, roster)| haos::esp_of(&roster, name).cloned().map(|esp| (found, roster, esp));
        match haos::read_table(self.disk, name).and_then(with_esp) {
            Err(error) if matches!(error.kind(), ErrorKind::Damage | ErrorKind::Refusal) => {
                checks.fail_with(("gpt", "GPT"), &error, error.help());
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
        roster: &Roster,
        esp: &Partition,
    ) -> Result<(Layout, Option<Volume>)> {
        let volume = self.open_volume(checks, esp.extent)?;
        let present = present_on(&volume);
        let layout = match present.tree.file(clover::manifest::PATH) {
            _ if volume.is_err() => Layout::Unknown,
            Some(_) => Layout::Converted,
            None if present.exists() => Layout::ConvertedByHand,
            None => Layout::Unconverted,
        };
        let advisor = &mut checks.advisor;
        let is_announced = mbr.and_then(Mbr::protective_entry).is_some();
        let is_tidy = volume.as_ref().is_ok_and(|volume| volume.untidy.is_none());
        if layout == Layout::Unconverted && is_announced && is_tidy {
            advisor.usual = Some(advisor.conversion());
        }
        let fsck = format!(
            "{}, then {}",
            haos::fsck_command(&advisor.name, esp.extent),
            advisor.repair("")
        );

        boot_code::mbr_code(checks, mbr, &present);
        tables::mbr_entries(checks, mbr, esp);
        tables::gpt_copies(checks, self.disk, found)?;
        tables::leftovers(checks, self.disk, found)?;
        boot_code::volume(checks, self.disk, esp.extent, &volume, &present, fsck.into())?;
        if let Ok(volume) = &volume {
            let starts = config::Volume { label: ESP_LABEL, guid: Some(esp.guid) };
            clover_files::check(checks, &present, &starts, false);
            haos_itself(checks, self.disk, &found.table, roster, &volume.tree)?;
            haos_files::esp_label(checks, volume);
            haos_files::room_to_update(checks, volume);
            haos_partitions::other_disks(checks, haos::data::has_moved(self.disk, roster)?);
        }
        Ok((layout, volume.ok()))
    }

    /// Reads the volume that Clover is on, and has the advice keep its options.
    /// Damage is a finding; only a failed read is an error.
    fn open_volume(&self, checks: &mut Checks, extent: Extent) -> Result<Result<Volume>> {
        let within = extent.clipped_to(self.disk.size().whole_sectors());
        if within.len > Sectors(0) {
            self.disk.preload(within)?;
        }
        let volume = finding(fat::read(self.disk, extent))
            .map_err(|error| haos::unreadable_esp(error, &self.disk.name, extent))?;
        checks.advisor.flags = present_on(&volume).options().flags().join(" ");
        Ok(volume)
    }
}
