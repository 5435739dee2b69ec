//! The settings that HAOS imports from `/CONFIG` on its ESP, and then deletes there.

mod addresses;
mod doubts;
mod files;
mod network;
mod options;
mod profile;
mod schema;
mod summary;

pub use files::MAX_FILE;
pub use options::FirstBoot;
#[cfg(any(test, fuzzing))]
pub use profile::Profile;
pub use summary::{Summary, Vintage};

use super::{Role, Roster, UPDATE_RECORD, environment};
use crate::base::tree::{Tree, join};
use crate::base::{Readable, Result, finding};
use crate::format::ext4::{Moment, Superblock};
use crate::format::ssh_key::PublicKey;

pub const FOLDER: &str = "CONFIG";
pub const SSH_PORT: u16 = 22222;
const OVERLAY_FOLDER: &str = "/mnt/overlay";
const KEYS: &str = "authorized_keys";
const NETWORK: &str = "network";
const TIME: &str = "timesyncd.conf";
/// The priority of the profile that NetworkManager has made up before the import.
const MADE_UP: i32 = -999;
/// The folders that HAOS imports, and what each replaces.
const FOLDERS: [(&str, &str); 4] = [
    (NETWORK, "network profiles, those made in Home Assistant too"),
    ("modules", "lists of kernel modules"),
    ("modprobe", "options of kernel modules"),
    ("udev", "udev rules"),
];

/// Checked files, by their paths within [`FOLDER`].
#[derive(Default)]
pub struct ConfigFolder {
    files: Tree,
    pub warnings: Vec<String>,
}

impl ConfigFolder {
    pub fn gather(options: &FirstBoot) -> Result<Self> {
        let mut settings = Self::default();
        let mut keys = Vec::new();
        if let Some(folder) = &options.config {
            let ready = files::read_folder(folder, &mut settings.warnings)?;
            (settings.files, keys) = (ready.others, ready.keys);
        }
        for path in &options.ssh_keys {
            keys.extend(files::read_keys(path)?);
        }
        settings.add_keys(keys)?;
        network::add_profiles(&mut settings, options)?;
        Ok(settings)
    }

    fn add_keys(&mut self, keys: Vec<PublicKey>) -> Result<()> {
        let mut lines = String::new();
        for (index, key) in keys.iter().enumerate() {
            if !keys[..index].contains(key) {
                lines += &key.line();
            }
        }
        if lines.is_empty() { Ok(()) } else { self.files.add_file(KEYS, lines.as_bytes()) }
    }

    pub fn summary(&self) -> Result<Summary> {
        Ok(Summary::of(&self.added_to(&Tree::default(), FOLDER)?, FOLDER))
    }

    pub fn is_empty(&self) -> bool {
        self.files.entries().next().is_none()
    }

    /// `tree`, with the files in `folder`. Any that wait there already give way to their own kind.
    pub fn added_to(&self, tree: &Tree, folder: &str) -> Result<Tree> {
        let mut tree = tree.clone();
        self.files.children("").for_each(|kind| tree.remove(&join(folder, &kind.path)));
        let added = (self.files.entries())
            .try_for_each(|entry| tree.add(&join(folder, &entry.path), entry.content.clone()));
        added.map_err(|error| {
            error.explained("the settings cannot be added", "Move or delete what is in the way.")
        })?;
        Ok(tree)
    }
}

/// What the import destroys on a disk that HAOS has run from, and whose ESP has these files.
pub fn losses(esp: &Tree) -> Vec<String> {
    if !esp.has_folder(FOLDER) {
        return Vec::new();
    }
    let has = |name| match name {
        KEYS | TIME => esp.file(&join(FOLDER, name)).is_some(),
        _ => esp.has_folder(&join(FOLDER, name)),
    };
    let replaced = FOLDERS.into_iter().chain([(TIME, "time servers"), (KEYS, "SSH keys")]);
    let mut losses: Vec<String> = (replaced.filter(|(name, _)| has(name)))
        .map(|(_, what)| format!("At its next boot HAOS REPLACES all the disk's present {what}."))
        .collect();
    if !has(KEYS) {
        losses.push(
            "At its next boot HAOS DELETES any SSH keys that the disk has. To keep one, give it \
             with --ssh-key."
                .into(),
        );
    }
    losses
}

/// Whether HAOS has run from a disk.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Past {
    None,
    /// Nothing shows it, and the overlay does not rule it out.
    Possible,
    Certain,
}

impl Past {
    /// An ESP can lose its signs of use, but HAOS puts files into the overlay. A mount alone shows
    /// nothing, since a desktop mounts whatever is plugged in. Without the `disk`, only the ESP is
    /// looked at.
    pub fn of(disk: Option<&dyn Readable>, roster: &Roster, esp: &Tree) -> Result<Self> {
        if is_over(esp) {
            return Ok(Self::Certain);
        }
        let Some((disk, overlay)) = disk.zip(roster.extent(Role::Overlay)) else {
            return Ok(Self::None);
        };
        let Ok(block) = finding(Superblock::read_first(disk, overlay.start))? else {
            return Ok(Self::Possible);
        };
        let history = block.history();
        // The count of its files lags behind until HAOS is shut down.
        let is_filled = block.holds_files() || history.mounted_on == OVERLAY_FOLDER;
        Ok(match is_filled {
            true if history.mounted != Moment::default() => Self::Certain,
            true => Self::Possible,
            false => Self::None,
        })
    }
}

/// Whether HAOS has run from the disk with this ESP.
pub fn is_over(esp: &Tree) -> bool {
    environment::has_a_machine_id(&environment::salvaged(esp)) || esp.get(UPDATE_RECORD).is_some()
}

/// Whether it is known not to have.
pub fn is_yet_to_come(esp: &Tree) -> bool {
    environment::read(esp).is_ok() && !is_over(esp)
}
