//! Planning: from what was read and what was asked for, to the very writes to make.
//! Nothing here changes a disk.

mod chain;
pub mod copy;
pub mod in_place;
pub mod media;
mod text;
pub mod volume;
pub mod work;

use serde::Serialize;

use crate::base::text::printable;
use crate::base::tree::Tree;
use crate::base::{Bytes, Extent, JSON_SCHEMA, Readable};
use crate::clover::{BootOptions, Installed, ReleaseSummary};
use crate::disk::{DiskSummary, Kind, Source};
use crate::download::Download;
use crate::format::gpt::Table;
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
    options: BootOptions,
    #[serde(flatten)]
    pub(crate) changes: Changes,
}

#[derive(Clone, Debug, Serialize)]
pub struct SourceSummary {
    pub path: String,
    pub format: &'static str,
    #[serde(rename = "bytes")]
    pub size: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Action {
    Copy,
    /// The ESP grows backwards into the gap before it.
    InPlace,
    /// The ESP is FAT32 already; only Clover's part of it changes.
    Update,
    Stick,
    Cd,
}

/// A planner's result.
#[derive(Clone, Debug, Serialize)]
pub struct Changes {
    pub action: Action,
    disk_guid: Option<String>,
    partitions: Vec<PartitionChange>,
    gap: Option<String>,
    boot_chain: Vec<String>,
    files: Vec<FileChange>,
    files_kept: usize,
    pub warnings: Vec<String>,
    #[serde(flatten)]
    pub work: Option<Work>,
}

#[derive(Clone, Debug, Serialize)]
struct PartitionChange {
    number: u32,
    name: String,
    guid: Option<String>,
    before: Option<Extent>,
    after: Option<Extent>,
    content: &'static str,
}

#[derive(Clone, Debug, Serialize)]
struct FileChange {
    path: String,
    change: &'static str,
    #[serde(rename = "bytes")]
    size: Bytes,
}

impl SourceSummary {
    pub fn of(source: &Source) -> Self {
        Self { path: printable(&source.name), format: source.format_name(), size: source.size() }
    }
}

impl Plan {
    pub(crate) fn new(target: DiskSummary, options: &BootOptions, changes: Changes) -> Self {
        let (downloads, source, clover) = Default::default();
        Self {
            schema: JSON_SCHEMA,
            downloads,
            source,
            clover,
            target,
            options: options.clone(),
            changes,
        }
    }

    /// Whether carrying it out changes a disk or file that exists.
    pub fn needs_consent(&self) -> bool {
        self.target.kind != Kind::NewFile && !self.writes_nothing()
    }

    pub(crate) fn writes_nothing(&self) -> bool {
        self.changes.work.as_ref().is_some_and(|work| work.phases.is_empty())
    }

    pub(crate) fn is_in_place(&self) -> bool {
        matches!(self.changes.action, Action::InPlace | Action::Update)
    }
}

impl Changes {
    pub fn new(action: Action) -> Self {
        let (disk_guid, partitions, gap, boot_chain, files, files_kept, warnings, work) =
            Default::default();
        Self { action, disk_guid, partitions, gap, boot_chain, files, files_kept, warnings, work }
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
                    _ if after.is_none() => "removed",
                    (Action::Update, true) => "files kept",
                    (_, true) => "new FAT32",
                    (Action::Copy, false) => "copied",
                    (_, false) => "untouched",
                },
            }
        });
        self.partitions = changes.collect();
    }

    fn record_files(&mut self, old: &Tree, installed: &Installed) {
        let new = &installed.tree;
        let changed = new.files().filter_map(|file| match old.file(&file.path) {
            None => Some((file, "added")),
            Some(before) => (Some(before) != file.content.as_ref()).then_some((file, "replaced")),
        });
        let removed = old.files().filter(|file| new.file(&file.path).is_none());
        self.files = (changed.chain(removed.map(|file| (file, "removed"))))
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
