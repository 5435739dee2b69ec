//! HAOS's own GRUB, and the script that it runs.

use super::slots::{self, Faults, Outlook};
use super::{GRUB, GRUB_CONFIG, Roster, Slot};
use crate::base::error::ensure;
use crate::base::tree::Tree;
use crate::base::{Error, Result};
use crate::format::grubenv::Environment;
use crate::format::pe;

pub fn check_program(tree: &Tree) -> Result<()> {
    let program = tree.file(GRUB).ok_or_else(|| Error::damage(format!("/{GRUB} is missing")))?;
    // Guides for macOS tell people to copy Clover there.
    let is_clover = memchr::memmem::find(program, b"Clover revision: ").is_some();
    ensure!(!is_clover, "/{GRUB} was overwritten with Clover");
    pe::check_x86_64(program).map_err(|error| Error::damage(format!("/{GRUB} is damaged: {error}")))
}

/// Damage means that it cannot work. Any other error means that it is not understood.
pub fn check_config(tree: &Tree) -> Result<()> {
    let missing = || Error::damage(format!("/{GRUB_CONFIG} is missing"));
    let config = tree.file(GRUB_CONFIG).ok_or_else(missing)?;
    let roots = slots::root_guids(config);
    ensure!(roots.iter().any(Option::is_some), "/{GRUB_CONFIG} starts no system");
    let outlook = slots::outlook(config, &Environment::new(), &Faults::default())?;
    ensure!(outlook != Outlook::Waits, "/{GRUB_CONFIG} sets no timeout, so GRUB waits at its menu");
    Ok(())
}

/// Whether the script starts a root that is neither HAOS's usual one nor this disk's.
pub fn names_a_strange_root(tree: &Tree, roster: &Roster) -> bool {
    Slot::ALL.into_iter().zip(roots(tree)).any(|(slot, root)| {
        let known = [Some(slot.system().guid()), roster.get(slot.system()).map(|p| p.guid)];
        root.is_some() && !known.contains(&root)
    })
}

pub fn roots(tree: &Tree) -> [Option<uuid::Uuid>; 2] {
    tree.file(GRUB_CONFIG).map(|config| slots::root_guids(config)).unwrap_or_default()
}
