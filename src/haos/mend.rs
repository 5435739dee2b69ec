//! Mends what is HAOS's own: its files on the ESP, its table, and if need be a slot.

use super::slots::{self, Faults, Outlook};
use super::{
    CMDLINE, GRUB, GRUB_CONFIG, GRUB_ENV, Image, Roster, Slot, cmdline, environment, grub,
};
use crate::base::Result;
use crate::base::tree::Tree;
use crate::format::grubenv;

pub struct Mended {
    pub tree: Tree,
    /// To be written anew from the donor.
    pub slot: Option<Slot>,
    pub warnings: Vec<String>,
}

/// Whether something is broken that only another HAOS image can replace.
pub fn needs_a_donor(tree: &Tree, roster: &Roster, faults: &Faults) -> bool {
    grub::check_program(tree).is_err() || has_a_bad_config(tree, roster) || faults.spare_none()
}

fn has_a_bad_config(tree: &Tree, roster: &Roster) -> bool {
    grub::check_config(tree).is_err() || grub::names_a_strange_root(tree, roster)
}

pub fn mend(
    old: &Tree,
    roster: &Roster,
    mut faults: Faults,
    donor: Option<&Image>,
) -> Result<Mended> {
    let mut mended = Mended { tree: old.clone(), slot: None, warnings: Vec::new() };
    if let Some(donor) = donor {
        mended.replace_grub(roster, &donor.volume.tree)?;
        let mut newer_first = environment::order(&environment::salvaged(old)).into_iter();
        mended.slot =
            newer_first.find(|slot| faults.spare_none() && faults.is_ours_to_write(*slot));
        mended.slot.into_iter().for_each(|slot| faults.forget(slot));
    }
    mended.mend_cmdline()?;
    mended.mend_environment(&faults)?;
    Ok(mended)
}

impl Mended {
    fn replace_grub(&mut self, roster: &Roster, donor: &Tree) -> Result<()> {
        if grub::check_program(&self.tree).is_err() {
            self.tree.add(GRUB, donor.file(GRUB).cloned())?;
        }
        if has_a_bad_config(&self.tree, roster) {
            if let Some(present) =
                self.tree.file(GRUB_CONFIG).filter(|old| !old.is_empty()).cloned()
            {
                let saved =
                    self.tree.free_name(|number| format!("EFI/BOOT/grub.saved-{number}.cfg"));
                self.warnings.push(format!("grub.cfg is saved as /{saved} and replaced."));
                self.tree.add_file(&saved, present)?;
            }
            self.tree.add(GRUB_CONFIG, donor.file(GRUB_CONFIG).cloned())?;
        }
        Ok(())
    }

    fn mend_cmdline(&mut self) -> Result<()> {
        match self.tree.file(CMDLINE) {
            None => self.tree.add_file(CMDLINE, cmdline::AS_SHIPPED.as_bytes()),
            Some(file) if cmdline::wipes(file) => {
                self.warnings.push(format!("{} is taken out of {CMDLINE}.", cmdline::WIPE));
                self.tree.add_file(CMDLINE, cmdline::without_wipe(file))
            }
            Some(_) => Ok(()),
        }
    }

    fn mend_environment(&mut self, faults: &Faults) -> Result<()> {
        let tree = &self.tree;
        let config = tree.file(GRUB_CONFIG).map_or(&[][..], |config| config);
        let present = environment::read(tree);
        let is_sound = present.as_ref().is_ok_and(|present| {
            faults.spare_none()
                || matches!(slots::outlook(config, present, faults), Ok(Outlook::Boots(_)) | Err(_))
        });
        if is_sound || environment::is_yet_to_be_made(tree, faults) {
            return Ok(());
        }
        let mut values = environment::salvaged(tree);
        values.remove("timeout");
        let (revived, current) = environment::revived(values, tree, faults);
        self.warnings.extend(current.map(|slot| format!("Slot {} will boot.", slot.name())));
        if present.is_err() && revived.get(environment::MACHINE_ID).is_none_or(String::is_empty) {
            self.warnings.push(
                "grubenv has no MACHINE_ID, so HAOS takes the next boot for its first. Nothing \
                 on this disk is lost, but a separate data disk would be disabled."
                    .into(),
            );
        }
        self.tree.add_file(GRUB_ENV, grubenv::encode(&revived))
    }
}
