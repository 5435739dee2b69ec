//! How a disk is named in messages, and in the commands that we suggest.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use super::{Kind, os};
use crate::base::Extent;
use crate::base::text::{our_name, shell_word};
use crate::format::vm::VmFormat;

#[derive(Clone, Debug)]
pub struct DiskName {
    /// As the user gave it.
    pub path: PathBuf,
    pub kind: Kind,
    /// It may be the only copy, so no remedy changes it.
    pub is_a_source: bool,
    /// A source that must be unpacked before it can be repaired.
    pub is_a_packed_source: bool,
    /// What was asked for in place, and so is asked of a copy that is made instead.
    pub flags: String,
}

impl DiskName {
    pub fn new(path: &Path, kind: Kind) -> Self {
        let flags = String::new();
        Self { path: path.into(), kind, is_a_source: false, is_a_packed_source: false, flags }
    }

    pub fn is_device(&self) -> bool {
        self.kind == Kind::Device
    }

    /// The path as it is typed into a shell.
    pub fn as_typed(&self) -> String {
        shell_word(&self.path)
    }

    /// `line`, in which one of Linux's tools acts on this disk, as a command.
    pub fn command(&self, line: impl Display) -> String {
        self.in_backticks(line) + if cfg!(windows) { " (on Linux, or in WSL)" } else { "" }
    }

    /// With the rights that this disk needs.
    fn in_backticks(&self, line: impl Display) -> String {
        format!("`{}{line}`", if self.is_device() { "sudo " } else { "" })
    }

    /// One of our own commands on this disk.
    pub fn ours(&self, subcommand: &str) -> String {
        self.ours_with(subcommand, "")
    }

    pub fn ours_with(&self, subcommand: &str, flags: &str) -> String {
        self.in_backticks(
            format!("{} {subcommand} {} {flags}", our_name(), self.as_typed()).trim_end(),
        )
    }

    /// The command that `change` gives for this disk; for a source, after one that clones it.
    pub fn changing(&self, change: impl FnOnce(&Self) -> String) -> String {
        if !self.is_a_source {
            return change(self);
        }
        let (clone, program) =
            (self.of_a_copy(), if cfg!(windows) { "copy" } else { "cp --sparse=always" });
        let cloning =
            self.in_backticks(format!("{program} {} {}", self.as_typed(), clone.as_typed()));
        format!(
            "{cloning}, which may need the disk's size in this folder, and if that succeeds {}, and give that copy as the source",
            change(&clone)
        )
    }

    pub fn repair(&self, flags: &str) -> String {
        match self.is_a_packed_source {
            true => self.following_verify(),
            false => self.changing(|disk| disk.ours_with("repair", flags)),
        }
    }

    /// For a fault that no one command mends.
    pub fn following_verify(&self) -> String {
        let way = |disk: &Self| format!("the commands that {} prints", disk.ours("verify"));
        match self.is_a_packed_source {
            true => way(self) + ", which work on a copy",
            false => self.changing(way),
        }
    }

    /// A new raw image for a copy of this disk.
    pub fn of_a_copy(&self) -> Self {
        self.of_a_copy_in("img")
    }

    pub fn of_a_copy_in(&self, extension: &str) -> Self {
        let name = self.path.file_name().unwrap_or_default().to_string_lossy();
        let stem = name.split(".img").next().unwrap_or_default();
        let endings = VmFormat::ALL.map(|format| format!(".{}", format.extension()));
        let stem =
            endings.iter().fold(stem, |stem, end| stem.split(end).next().unwrap_or_default());
        let mut names =
            (1..).map(|number| PathBuf::from(format!("{stem}-bios-{number}.{extension}")));
        Self::new(&names.find(|path| !path.exists()).unwrap_or_default(), self.kind)
    }

    /// The command that converts this disk into that file.
    pub fn copy_command(&self) -> String {
        self.copy_command_with(&self.flags)
    }

    pub fn copy_command_with(&self, flags: &str) -> String {
        self.convert_command(&self.of_a_copy(), flags)
    }

    pub fn convert_command(&self, target: &Self, flags: &str) -> String {
        // Either of the two may need sudo.
        let kind = if target.is_device() { target.kind } else { self.kind };
        Self::new(&self.path, kind).ours_with("convert", &format!("{} {flags}", target.as_typed()))
    }

    pub fn sgdisk(&self, edits: &str) -> String {
        self.command(format!("sgdisk {edits} {}", self.as_typed()))
    }

    /// The command that mends the ext4 at `extent`. Its first run, which gets `flags`, may stop
    /// once it has put a superblock back.
    pub fn checking(&self, extent: Extent, flags: &str) -> String {
        self.on_partition(extent, &format!("sh -c 'e2fsck -fy {flags}$0; e2fsck -fy $0'"), "")
    }

    /// The command that runs `program` on the partition at `extent`, followed by `rest`.
    /// Without a device for that partition, it makes one for the time being.
    pub fn on_partition(&self, extent: Extent, program: &str, rest: &str) -> String {
        if !cfg!(target_os = "linux") {
            let (tool, start) = (format!("{program} {rest}"), extent.start);
            return format!("{} on Linux, on the partition at sector {start}", tool.trim_end());
        }
        let run = |device: &str| format!("sudo {program} {device} {rest}").trim_end().to_owned();
        if let Some(node) = os::partition_node(&self.path, extent) {
            return format!("`{}`", run(&shell_word(&node)));
        }
        let (at, len, word) = (extent.start.bytes().0, extent.len.bytes().0, self.as_typed());
        let attach = format!("d=$(sudo losetup -f --show -o {at} --sizelimit {len} {word})");
        format!("`{attach} && {{ {}; sudo losetup -d $d; }}`", run("$d"))
    }
}

impl Display for DiskName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.display().fmt(f)
    }
}
