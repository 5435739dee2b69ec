//! A plan in words, for 80 columns.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Write};

use super::{Action, FileChange, FileFate, FreeSpace, Plan};
use crate::base::text::{counted, wrap};
use crate::base::tree::{join, key};
use crate::base::{Bytes, Extent};
use crate::clover::{BIOS_DRIVERS, CONFIG, FOLDER, PROGRAM};
use crate::disk::Kind;
use crate::haos::ESP_LABEL;
use crate::haos::Holds;

const INDENT: &str = "          ";
/// A copy that could leave this much out says so before it asks.
const WORTH_SAVING: Bytes = Bytes::mib(2048);
/// More files than this in one folder are summed up.
const MOST_LISTED: usize = 5;

impl Plan {
    /// The inputs, the target and what will become of it, as lines to show before asking.
    pub fn overview(&self) -> String {
        let mut text = String::new();
        // Writing to a `String` cannot fail.
        let _ = self.write_inputs(&mut text).and_then(|()| self.write_target(&mut text));
        if self.changes.shrink.is_some()
            || self
                .changes
                .free_space
                .as_ref()
                .is_some_and(|free| free.left_out || free.bytes >= WORTH_SAVING)
        {
            let _ = self.write_free_space(&mut text);
        }
        // An update's whole effect is on files, and it may remove some.
        let is_an_update = matches!(self.changes.action, Action::Update | Action::Repair);
        if is_an_update && !self.changes.files.is_empty() {
            let _ = self.write_files(&mut text);
        }
        text
    }

    /// What the user should know before agreeing, as lines. Empty if there is nothing.
    pub fn warnings(&self) -> String {
        let mut text = String::new();
        let _ = self
            .changes
            .warnings
            .iter()
            .try_for_each(|warning| wrap(&mut text, "warning: ", warning));
        text
    }

    fn write_target(&self, f: &mut impl Write) -> fmt::Result {
        self.write_its_fate(f)?;
        let leads = std::iter::once("Settings  ").chain(std::iter::repeat(INDENT));
        self.settings().zip(leads).try_for_each(|(setting, lead)| wrap(f, lead, &setting))
    }

    pub(crate) fn settings(&self) -> impl Iterator<Item = String> {
        self.first_boot.in_words().chain(self.kernel_args.in_words())
    }

    fn write_its_fate(&self, f: &mut impl Write) -> fmt::Result {
        wrap(f, "Target    ", &self.target.headline())?;
        let keeps = match self.losses.is_empty() {
            _ if self.changes.work.is_none() => "; what it would lose is not known yet",
            true => ", and keeps all its data",
            false => ", and keeps all but what the warnings name",
        };
        let with_it = match self.erases() {
            Some(holds) if holds.is_haos() => " That includes a HAOS.",
            Some(Holds::HaosRemains) => " That includes what is left of a HAOS.",
            Some(Holds::HaosData) => " That includes the data of a HAOS.",
            Some(Holds::Unfinished) => " That includes a copy that was broken off.",
            _ => "",
        };
        let fate = match self.changes.action {
            _ if self.target.kind == Kind::NewFile => return Ok(()),
            Action::Update if self.losses.is_empty() => {
                "It is converted already; only its boot files change:".into()
            }
            Action::InPlace | Action::Update => format!("It is converted where it stands{keeps}:"),
            Action::Repair if self.writes_nothing() => "It is left as it is:".into(),
            Action::Repair => format!("It is mended where it stands{keeps}:"),
            _ if self.target.kind == Kind::File => {
                format!("The file will be REPLACED.{with_it} It now holds:")
            }
            _ => format!("EVERYTHING on it will be ERASED.{with_it} It now holds:"),
        };
        wrap(f, INDENT, &fate)?;
        self.target.write_contents(f, INDENT)?;
        if let Some(stock) = self.target_data {
            wrap(f, INDENT, &format!("Its HAOS has {stock}."))?;
        }
        self.changes.repairs.iter().try_for_each(|repair| wrap(f, "Mends     ", repair))
    }

    fn write_free_space(&self, f: &mut impl Write) -> fmt::Result {
        let text = match &self.changes.free_space {
            None => {
                return self.changes.shrink.iter().try_for_each(|how| wrap(f, "Data      ", how));
            }
            Some(FreeSpace { obstacle: Some(why), .. }) => {
                format!("All of it is copied. --used-only can save nothing, because {why}.")
            }
            Some(FreeSpace { bytes, left_out: true, .. }) => {
                format!("{bytes} of free space is left out.")
            }
            Some(FreeSpace { bytes, .. }) => {
                format!("All of it is copied. --used-only would leave out about {bytes}.")
            }
        };
        wrap(f, "Data      ", &text)
    }

    fn write_inputs(&self, f: &mut impl Write) -> fmt::Result {
        for download in &self.downloads {
            let size = download.size.map(|size| format!(" ({size})")).unwrap_or_default();
            wrap(f, "Download  ", &format!("{}{size}, from", download.file_name()))?;
            writeln!(f, "{}", download.url)?;
            writeln!(f, "  SHA-256 {}", download.sha256.as_deref().unwrap_or("not checked"))?;
        }
        if let Some(source) = &self.source {
            wrap(
                f,
                "Source    ",
                &format!("{} ({}, {})", source.path, source.format, source.size),
            )?;
        }
        if let Some(stock) = self.changes.source_data {
            wrap(f, INDENT, &format!("Its HAOS has {stock}."))?;
        }
        if let Some(clover) = &self.clover {
            wrap(f, "Clover    ", &format!("{}, from {}", clover.name, clover.path))?;
        }
        Ok(())
    }

    fn write_partitions(&self, f: &mut impl Write) -> fmt::Result {
        if self.changes.partitions.is_empty() {
            return Ok(());
        }
        let cell = |extent: Option<Extent>| match extent {
            Some(extent) => format!("{:>10} {:>10}", extent.start, extent.len.bytes()),
            None => format!("{:>21}", "-"),
        };
        writeln!(f, "\n{:22}{:>21}  {:>21}", "Partitions", "Before", "After")?;
        let columns = format!("{:>10} {:>10}", "sector", "size");
        writeln!(f, "{:>3} {:18}{columns}  {columns}  content", "#", "name")?;
        for row in &self.changes.partitions {
            let (before, after) = (cell(row.before), cell(row.after));
            writeln!(f, "{:>3} {:18.17}{before}  {after}  {}", row.number, row.name, row.content)?;
        }
        if self.changes.disk_guid.is_some() && self.changes.action != Action::Repair {
            let kept = format!(
                "the disk's GUID; each partition's number, name, GUIDs and attributes; \
                 the ESP's serial number. The ESP is labelled {ESP_LABEL}, as HAOS expects."
            );
            wrap(f, "  Kept: ", &kept)?;
        }
        self.changes.gap.iter().try_for_each(|gap| wrap(f, "  ", gap))
    }

    fn write_files(&self, f: &mut impl Write) -> fmt::Result {
        let files = &self.changes.files;
        let volume = if self.changes.disk_guid.is_some() { "ESP" } else { "medium" };
        writeln!(f, "\nFiles on the {volume}")?;
        let line = |f: &mut _, change: FileFate, size: Bytes, what: &str| {
            wrap(f, &format!("  {change:9}{size:>10}  "), what)
        };
        // Files that are many to a folder get one line between them.
        let mut groups: BTreeMap<_, Vec<&FileChange>> = BTreeMap::new();
        for file in files {
            groups.entry((folder_to_sum_up(file), file.change)).or_default().push(file);
        }
        for ((folder, change), group) in groups {
            match folder {
                Some(folder) if group.len() > MOST_LISTED => {
                    let what = format!("{} in {folder}", counted(group.len(), "file"));
                    line(f, change, group.iter().map(|file| file.size).sum(), &what)?;
                }
                _ => group.iter().try_for_each(|file| line(f, change, file.size, &file.path))?,
            }
        }
        if let kept @ 1.. = self.changes.files_kept {
            writeln!(f, "  {:21}{}, with names and times", "kept", counted(kept, "file"))?;
        }
        Ok(())
    }
}

impl Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_inputs(f)?;
        self.write_target(f)?;
        self.write_partitions(f)?;
        if self.changes.action == Action::Repair && self.writes_nothing() {
            writeln!(f, "\nTo write  nothing")?;
        } else if let Some(work) = &self.changes.work {
            if !self.changes.boot_chain.is_empty() {
                writeln!(f, "\nBoot chain\n  BIOS")?;
                self.changes.boot_chain.iter().try_for_each(|link| wrap(f, "  -> ", link))?;
                self.write_files(f)?;
            }
            let amount = match work.bytes_to_write {
                Bytes(0) => "nothing: the disk is already as asked".into(),
                bytes if work.spare_bytes > Bytes(0) && self.target.kind == Kind::Device => {
                    format!(
                        "{}, and up to {} more: spare room that must be zeros is read first, and \
                     written only where it is not",
                        bytes - work.spare_bytes,
                        work.spare_bytes
                    )
                }
                bytes if self.is_in_place() || self.target.kind == Kind::Device => {
                    bytes.to_string()
                }
                bytes => {
                    let kind =
                        self.vm_format.map_or("file".into(), |format| format!(".{format} disk"));
                    format!("up to {}, into a sparse {kind} of {}", bytes.min(work.size), work.size)
                }
            };
            writeln!(f)?;
            self.write_free_space(f)?;
            let about = if self.changes.shrink.is_some() { "about " } else { "" };
            wrap(f, "To write  ", &format!("{about}{amount}"))?;
        } else {
            writeln!(f, "\nThe rest of the plan depends on what is not downloaded yet.")?;
        }
        if self.changes.warnings.is_empty() { Ok(()) } else { write!(f, "\n{}", self.warnings()) }
    }
}

/// The top folder of a file, or Clover's. `None` for those that decide how the disk boots.
fn folder_to_sum_up(file: &FileChange) -> Option<&str> {
    let path = key(&file.path[1..]);
    if [PROGRAM, CONFIG, BIOS_DRIVERS].iter().any(|known| path.starts_with(&key(known))) {
        return None;
    }
    let len =
        if path.starts_with(&key(&join(FOLDER, ""))) { FOLDER.len() } else { path.find('/')? };
    file.path.get(..=len)
}
