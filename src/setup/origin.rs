//! Which stick was started. Linux takes any copy of it for its root, such as one that was
//! flashed to the PC's own disk by mistake.

use std::fs::File;
use std::path::{Path, PathBuf};

use crate::base::{Disk, Error, Extent, Readable, Result, Sectors};
use crate::clover::Stage2;
use crate::disk::os::sysfs::System;
use crate::disk::{FileDisk, Firmware, os};
use crate::format::mbr::Mbr;
use crate::installer::{self, Note};

/// A disk that holds an installer.
#[derive(Clone)]
pub struct Installer {
    pub path: PathBuf,
    pub is_internal: bool,
    volume: Extent,
    signature: [u8; 4],
    /// Its note, if that is of this very start.
    pub note: Option<Note>,
}

pub struct Origin {
    /// The one to run from.
    pub stick: Installer,
    pub others: Vec<Installer>,
    /// Whether the user can have meant no other.
    pub is_certain: bool,
}

impl Origin {
    /// Marks the note of this start as well, so that the next goes the same way.
    pub fn find(root: &Path, started_by: Firmware) -> Result<Self> {
        let disks = os::attached_disks()?;
        let examined = disks
            .iter()
            .map(|disk| Installer::at(disk.path.as_ref(), disk.is_internal, started_by));
        // A disk that cannot be read has not been started.
        let all = examined.filter_map(|found| found.ok().flatten()).collect();
        Self::among(all, root).ok_or_else(|| Error::damage("Linux was not started from it"))
    }

    fn among(mut all: Vec<Installer>, root: &Path) -> Option<Self> {
        let own = all.iter().position(|installer| installer.path == root)?;
        let the_only_copy = |that: fn(&Installer) -> bool| {
            let mut copies = (0..all.len())
                .filter(|i| all[*i].signature == all[own].signature && that(&all[*i]));
            copies.next().filter(|_| copies.next().is_none())
        };
        let started = the_only_copy(|copy| copy.note.is_some());
        // With no note to go by, an internal disk is the likelier target.
        let chosen = started.or(the_only_copy(|copy| !copy.is_internal)).unwrap_or(own);
        let mut stick = all.remove(chosen);
        stick.note = stick.note.filter(|_| started.is_some());
        Some(Self { stick, is_certain: started.is_some() || all.is_empty(), others: all })
    }
}

impl Installer {
    fn at(path: &Path, is_internal: bool, started_by: Firmware) -> Result<Option<Self>> {
        let disk = FileDisk::open(path)?;
        let Some(volume) = installer::volume_of(&disk)? else { return Ok(None) };
        let signature = Mbr::salvage(&disk.read_sector(Sectors(0))?).disk_signature;
        let (boot, path) = (System::running().boot_id(), path.to_owned());
        let leads_here =
            |way| if way == Stage2::Grub { Firmware::Bios } else { Firmware::Clover } == started_by;
        let note = Note::read(&disk)?.filter(|note| note.way_to(boot).is_some_and(leads_here));
        let mut installer = Self { path, is_internal, volume, signature, note: None };
        // On a stick that cannot be written to, the note is an old one.
        installer.note = note.filter(|note| installer.write(note.reached_by(boot)).is_ok());
        Ok(Some(installer))
    }

    /// Has its next start take the first way again.
    pub fn forget_the_way(&self) -> Result<()> {
        self.write(Note::new(u32::from_le_bytes(self.signature)))
    }

    pub fn volume_node(&self) -> Option<PathBuf> {
        os::partition_node(&self.path, self.volume)
    }

    fn write(&self, note: Note) -> Result<()> {
        let file = File::options().read(true).write(true).open(&self.path);
        let file =
            file.map_err(|error| Error::io(format!("open {}", self.path.display()), error))?;
        let disk = FileDisk::new(file, &self.path)?;
        disk.write(Note::PLACE.bytes(), &note.0).and_then(|()| disk.sync())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each is its name, of which a capital is an internal disk; its signature; and `!` for a note.
    fn elected(installers: &str) -> String {
        let parse = |word: &str| Installer {
            path: word[..1].into(),
            is_internal: word.starts_with(char::is_uppercase),
            volume: Extent::new(Sectors(0), Sectors(0)),
            signature: [word.as_bytes()[1]; 4],
            note: word.ends_with('!').then(|| Note::new(0)),
        };
        let origin =
            Origin::among(installers.split(' ').map(parse).collect(), installers[..1].as_ref())
                .unwrap();
        format!("{}{}", origin.stick.path.display(), if origin.is_certain { "" } else { "?" })
    }

    #[test]
    fn the_started_copy_is_run_and_never_another_sticks_orders() {
        for (root_first, expected) in [
            ("a1", "a"),
            ("A1 b1!", "b"),
            ("A1! b1", "A"),
            ("a1 b1!", "b"),
            ("A1 b1", "b?"),
            ("A1! b1!", "b?"),
            ("a1 b1", "a?"),
            ("a1! b2!", "a"),
            ("a1 b2!", "a?"),
            ("A1 b2", "A?"),
        ] {
            assert_eq!(elected(root_first), expected, "{root_first}");
        }
    }
}
