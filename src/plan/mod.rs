//! Planning: from what was read and what was asked for, to the very writes to make.
//! Nothing here changes a disk.

mod chain;
pub mod copy;
pub mod in_place;
pub mod installer;
pub mod losses;
pub mod media;
mod text;
pub mod volume;
pub mod work;

use serde::Serialize;

use crate::base::choice::choice;
use crate::base::text::printable;
use crate::base::tree::Tree;
use crate::base::{Bytes, Error, Extent, JSON_SCHEMA, Readable, Result};
use crate::clover::{BootOptions, Installed, ReleaseSummary, Stage2};
use crate::disk::{DiskName, DiskSummary, Kind, Source};
use crate::download::Download;
use crate::format::gpt::Table;
use crate::haos::{Holds, Installation, Role, Slot, Stock, cmdline, first_boot};
use losses::Loss;
use work::Work;

/// What a job will do. It displays as the dry run's text and serialises as its JSON.
#[derive(Clone, Debug, Serialize)]
pub struct Plan {
    schema: u32,
    /// What a dry run did not fetch. Whatever depends on it is missing from the plan.
    pub(crate) downloads: Vec<Download>,
    pub(crate) source: Option<SourceSummary>,
    pub(crate) clover: Option<ReleaseSummary>,
    pub(crate) target: DiskSummary,
    /// The data of a HAOS on the target.
    pub(crate) target_data: Option<Stock>,
    /// The format of the result, if it is not raw.
    pub(crate) vm_format: Option<&'static str>,
    options: BootOptions,
    pub(crate) first_boot: first_boot::Summary,
    pub(crate) kernel_args: cmdline::Edits,
    losses: Vec<Loss>,
    #[serde(flatten)]
    pub(crate) changes: Changes,
}

#[derive(Clone, Debug, Serialize)]
pub struct SourceSummary {
    pub path: String,
    pub format: &'static str,
    #[serde(rename = "bytes")]
    pub size: Bytes,
    #[serde(skip)]
    pub is_a_device: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Action {
    Copy,
    /// The ESP grows backwards into the gap before it.
    InPlace,
    /// The ESP is FAT32 already; only Clover's part of it changes.
    Update,
    Repair,
    Stick,
    Cd,
    Installer,
}

/// A planner's result.
#[derive(Clone, Debug, Serialize)]
pub struct Changes {
    pub action: Action,
    disk_guid: Option<String>,
    partitions: Vec<PartitionChange>,
    /// The findings of `verify` that a repair mends.
    pub repairs: Vec<String>,
    gap: Option<String>,
    pub source_data: Option<Stock>,
    pub free_space: Option<FreeSpace>,
    /// How the data is made to fit.
    pub shrink: Option<String>,
    /// Where the result has data that came from a file system with faults.
    #[serde(skip)]
    pub data_to_check: Option<Extent>,
    boot_chain: Vec<String>,
    /// How an installer stick starts after a start that failed.
    pub second_way: Option<Stage2>,
    #[serde(skip)]
    pub is_unattended: bool,
    files: Vec<FileChange>,
    files_kept: usize,
    pub warnings: Vec<String>,
    /// HAOS keeps its data on a second disk.
    #[serde(skip)]
    pub has_data_elsewhere: bool,
    /// The source has no data that HAOS would mount: it is elsewhere, damaged or disabled.
    #[serde(skip)]
    pub lacks_own_data: bool,
    #[serde(skip)]
    pub carries_a_password: bool,
    #[serde(flatten)]
    pub work: Option<Work>,
}

/// What `--used-only` saves of the data partition, or would save.
#[derive(Clone, Debug, Serialize)]
pub struct FreeSpace {
    pub bytes: Bytes,
    pub left_out: bool,
    /// Why the bitmaps are not trusted.
    pub obstacle: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
struct PartitionChange {
    number: u32,
    name: String,
    guid: Option<String>,
    before: Option<Extent>,
    after: Option<Extent>,
    content: Fate,
}

#[derive(Clone, Debug, Serialize)]
struct FileChange {
    path: String,
    change: FileFate,
    #[serde(rename = "bytes")]
    size: Bytes,
}

choice! {
    /// What becomes of a partition's content.
    Fate {
        #[default]
        Untouched = "untouched",
        Copied = "copied",
        Formatted = "new FAT32",
        FilesKept = "files kept",
        Removed = "removed",
    }
}

choice! {
    #[derive(PartialOrd, Ord)]
    FileFate {
        #[default]
        Added = "added",
        Removed = "removed",
        Replaced = "replaced",
    }
}

impl SourceSummary {
    pub fn of(source: &Source) -> Self {
        Self {
            path: printable(&source.name),
            format: source.format_name(),
            size: source.size(),
            is_a_device: source.name.is_device(),
        }
    }
}

impl Plan {
    pub(crate) fn new(target: DiskSummary, options: &BootOptions, changes: Changes) -> Self {
        let (downloads, source, clover, first_boot, kernel_args) = Default::default();
        Self {
            schema: JSON_SCHEMA,
            downloads,
            source,
            clover,
            target,
            target_data: None,
            vm_format: None,
            options: options.clone(),
            first_boot,
            kernel_args,
            losses: Vec::new(),
            changes,
        }
    }

    /// Takes note of what the writes destroy. Fails if the job has no business to.
    pub(crate) fn lose(&mut self, losses: Vec<Loss>) -> Result<()> {
        if self.is_in_place() {
            // Only a repair looks for partitions that have lost their entries.
            if self.changes.action != Action::Repair
                && losses.iter().any(|loss| matches!(loss, Loss::Entry(_)))
            {
                let name = DiskName::new(self.target.path.as_ref(), self.target.kind);
                return Err(Error::damage(format!(
                    "the table of {name} lacks a partition that is still there"
                ))
                .with_help(format!(
                    "Bring it back, and convert the disk, with {}.",
                    name.ours("repair")
                )));
            }
            if let Some(loss) = losses.iter().find(|loss| !loss.is_allowed_in_place()) {
                return Err(Error::refusal(format!("the plan does harm, and is stopped. {loss}"))
                    .with_help("This is a fault in haos-clover: please report it."));
            }
            self.changes.warnings.splice(..0, losses.iter().map(|loss| format!("{loss}.")));
        }
        self.losses = losses;
        Ok(())
    }

    /// What the target holds, if all of that is lost.
    pub(crate) fn erases(&self) -> Option<Holds> {
        self.losses
            .iter()
            .find_map(|loss| if let Loss::Everything(holds) = loss { Some(*holds) } else { None })
    }

    pub(crate) fn loses_nothing(&self) -> bool {
        self.losses.is_empty()
    }

    pub(crate) fn stage2(&self) -> Stage2 {
        self.options.stage2
    }

    /// Whether carrying it out changes a disk or file that exists.
    pub fn needs_consent(&self) -> bool {
        self.target.kind != Kind::NewFile && !self.writes_nothing()
    }

    pub(crate) fn writes_nothing(&self) -> bool {
        self.changes.work.as_ref().is_some_and(|work| work.phases.is_empty())
    }

    pub(crate) fn is_in_place(&self) -> bool {
        matches!(self.changes.action, Action::InPlace | Action::Update | Action::Repair)
    }
}

impl Changes {
    pub fn new(action: Action) -> Self {
        let (disk_guid, partitions, repairs, gap, boot_chain) = Default::default();
        let (files, files_kept, warnings, has_data_elsewhere, work) = Default::default();
        Self {
            action,
            disk_guid,
            partitions,
            repairs,
            gap,
            source_data: None,
            free_space: None,
            shrink: None,
            data_to_check: None,
            boot_chain,
            second_way: None,
            is_unattended: false,
            carries_a_password: false,
            files,
            files_kept,
            warnings,
            has_data_elsewhere,
            lacks_own_data: false,
            work,
        }
    }

    /// As against a boot medium.
    pub fn is_of_a_haos_disk(&self) -> bool {
        match self.action {
            Action::Stick | Action::Cd | Action::Installer => false,
            Action::Repair => self.disk_guid.is_some() || self.work.is_none(),
            _ => true,
        }
    }

    /// Names each partition whose entry a repair changes or adds. None is moved.
    fn record_identities(&mut self, haos: &Installation) {
        for (own, new) in haos.table.by_position().into_iter().zip(haos.restored.by_position()) {
            let old = haos.found.table.numbered(own.number);
            // The ESP may grow as well.
            let row = self.partitions.iter().find(|row| row.number == new.number);
            let extent = row.and_then(|row| row.after).unwrap_or(new.extent);
            let regained = [
                old.is_none_or(|old| old.extent != new.extent).then(|| extent.to_string()),
                (old.is_some() && own.number != new.number)
                    .then(|| format!("the number {}", new.number)),
                old.is_none_or(|old| old.name != new.name)
                    .then(|| format!("the name {}", new.name)),
                (own.guid != new.guid).then(|| format!("the GUID {}", new.guid)),
            ];
            if let regained @ [_, ..] = &Vec::from_iter(regained.into_iter().flatten())[..] {
                self.warnings.push(format!(
                    "Partition {} gets {}.",
                    if old.is_some() { own.number } else { new.number },
                    regained.join(" and ")
                ));
            }
            let rows = self.partitions.iter_mut().filter(|row| row.number == new.number);
            rows.for_each(|row| row.before = old.map(|old| old.extent));
        }
    }

    fn record_rewritten(&mut self, slot: Slot) {
        let is_of_the_slot =
            |row: &&mut PartitionChange| slot.roles().map(Role::name).contains(&&*row.name);
        self.partitions
            .iter_mut()
            .filter(is_of_the_slot)
            .for_each(|row| row.content = Fate::Copied);
    }

    fn record_tables(&mut self, before: &Table, after: &Table, esp_number: u32) {
        let action = self.action;
        self.disk_guid = Some(before.disk_guid.to_string());
        let changes = before.partitions.iter().map(|partition| {
            let after = after.numbered(partition.number).map(|partition| partition.extent);
            PartitionChange {
                number: partition.number,
                name: printable(&partition.name),
                guid: Some(partition.guid.to_string()),
                before: Some(partition.extent),
                after,
                content: match (action, partition.number == esp_number) {
                    _ if after.is_none() => Fate::Removed,
                    (Action::Update | Action::Repair, true) if after == Some(partition.extent) => {
                        Fate::FilesKept
                    }
                    (_, true) => Fate::Formatted,
                    (Action::Copy, false) => Fate::Copied,
                    (_, false) => Fate::Untouched,
                },
            }
        });
        self.partitions = changes.collect();
    }

    fn record_files(&mut self, old: &Tree, installed: &Installed) {
        let new = &installed.tree;
        let changed = new.files().filter_map(|file| match old.file(&file.path) {
            None => Some((file, FileFate::Added)),
            Some(before) => {
                (Some(before) != file.content.as_ref()).then_some((file, FileFate::Replaced))
            }
        });
        let removed = old.files().filter(|file| new.file(&file.path).is_none());
        self.files = (changed.chain(removed.map(|file| (file, FileFate::Removed))))
            .map(|(file, change)| FileChange {
                path: printable(format!("/{}", file.path)),
                change,
                size: file.size(),
            })
            .collect();
        self.files_kept = old.files().filter(|f| new.file(&f.path) == f.content.as_ref()).count();
        self.warnings.extend(installed.warnings.iter().map(printable));
    }
}
