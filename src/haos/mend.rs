//! Mends what is HAOS's own: its files on the ESP, its table, and if need be a slot.

use super::slots::Faults;
use super::{
    CMDLINE, Condition, Defect, GRUB, GRUB_CONFIG, GRUB_ENV, Image, Slot, cmdline, environment,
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

/// `files` is what the ESP is to hold, before any of them is mended.
pub fn mend(
    files: &Tree,
    condition: &Condition,
    defects: &[Defect],
    donor: Option<&Image>,
) -> Result<Mended> {
    let mut mended = Mended { tree: files.clone(), slot: None, warnings: Vec::new() };
    let (has, mut faults) = (|defect| defects.contains(&defect), condition.faults.clone());
    if let Some(donor) = donor {
        mended.replace_grub(defects, &donor.volume.tree)?;
        let mut newer_first = environment::order(&environment::salvaged(files)).into_iter();
        mended.slot =
            newer_first.find(|slot| has(Defect::System) && faults.is_ours_to_write(*slot));
        mended.slot.into_iter().for_each(|slot| faults.forget(slot));
    }
    if has(Defect::Cmdline) {
        mended.mend_cmdline()?;
    }
    if has(Defect::Environment) || mended.slot.is_some() {
        mended.mend_environment(&faults)?;
    }
    Ok(mended)
}

impl Mended {
    fn replace_grub(&mut self, defects: &[Defect], donor: &Tree) -> Result<()> {
        if defects.contains(&Defect::Grub) {
            self.tree.add(GRUB, donor.file(GRUB).cloned())?;
        }
        if defects.contains(&Defect::Script) {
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
            Some(file) => {
                self.warnings.push(format!("{} is taken out of {CMDLINE}.", cmdline::WIPE));
                self.tree.add_file(CMDLINE, cmdline::without_wipe(file))
            }
        }
    }

    fn mend_environment(&mut self, faults: &Faults) -> Result<()> {
        let tree = &self.tree;
        let present = environment::read(tree);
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
