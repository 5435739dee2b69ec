//! HAOS's own GRUB.

use super::GRUB;
use crate::base::error::ensure;
use crate::base::tree::Tree;
use crate::base::{Error, Result};
use crate::format::{grub_image, pe};

/// Damage means that it cannot work. Any other error means that it is not understood.
pub fn check(tree: &Tree) -> Result<()> {
    let program = tree.file(GRUB).ok_or_else(|| Error::damage(format!("/{GRUB} is missing")))?;
    // Guides for macOS tell people to copy Clover there.
    let is_clover = memchr::memmem::find(program, b"Clover revision: ").is_some();
    ensure!(!is_clover, "/{GRUB} was overwritten with Clover");
    let damaged = |error| Error::damage(format!("/{GRUB} is damaged: {error}"));
    let sections = pe::sections(program).map_err(damaged)?;
    if !sections.is_empty() && !grub_image::is_grub(&sections) {
        return Err(Error::refusal(format!("/{GRUB} is some other program than GRUB")));
    }
    grub_image::check(&sections).map_err(damaged)
}
