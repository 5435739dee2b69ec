//! HAOS's own GRUB.

use uuid::Uuid;

use super::{GRUB, Slot};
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

/// The root partition that a script's text has for each slot.
pub fn root_guids(file: &[u8]) -> [Option<Uuid>; 2] {
    let text = String::from_utf8_lossy(file);
    let roots: Vec<(Option<Slot>, Uuid)> = active_lines(&text)
        .filter_map(|line| {
            let guid = line.split_once("PARTUUID=")?.1.get(..36)?.parse().ok()?;
            Some((Slot::started_by(line), guid))
        })
        .collect();
    Slot::ALL.map(|wanted| {
        let by_kernel = roots.iter().find(|(slot, _)| *slot == Some(wanted));
        by_kernel
            .or(roots.get(wanted as usize).filter(|(slot, _)| slot.is_none()))
            .map(|(_, guid)| *guid)
    })
}

pub fn active_lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().filter(|line| !line.trim_start().starts_with('#'))
}

impl Slot {
    pub(super) fn started_by(line: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|slot| line.contains(&format!("gpt{})", slot.kernel().number())))
    }
}
