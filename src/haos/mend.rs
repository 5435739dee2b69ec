//! Mends the defects of HAOS's own files on the ESP.

use super::choice::{Basis, Choice};
use super::donor::Donor;
use super::release::Board;
use super::script::{self, Outlook, Script};
use super::{
    CMDLINE, Condition, GRUB, GRUB_32, GRUB_CONFIG, GRUB_ENV, HaosDefect, Slot, UPDATE_RECORD,
    cmdline, environment, record,
};
use crate::base::Result;
use crate::base::tree::{Content, Tree};
use crate::disk::DiskName;
use crate::format::grubenv::{self, Environment};

pub struct Mender<'a> {
    pub name: &'a DiskName,
    pub defects: &'a [HaosDefect],
    /// Where the slot that starts is to be settled anew.
    pub choice: Option<Choice>,
    pub donor: Option<&'a Donor>,
    pub board: Board,
    /// For a disk that needs one.
    pub machine_id: &'a str,
    /// What it comes to: its `tree` is what the ESP is to hold.
    pub result: Condition,
    pub warnings: Vec<String>,
}

impl Mender<'_> {
    pub fn mend(&mut self) -> Result<()> {
        if let Some(donor) = self.donor {
            self.replace_grub(&donor.tree)?;
            self.graft(donor)?;
        }
        if self.has(HaosDefect::Cmdline) {
            self.mend_cmdline()?;
        }
        self.drop_the_root_type()?;
        self.mend_environment()
    }

    fn has(&self, defect: HaosDefect) -> bool {
        self.defects.contains(&defect)
    }

    fn replace_grub(&mut self, donor: &Tree) -> Result<()> {
        let lacks_32 = self.result.tree.get(GRUB_32).is_none();
        for path in [GRUB].into_iter().chain(lacks_32.then_some(GRUB_32)) {
            if let Some(program) = donor.file(path).filter(|_| self.has(HaosDefect::Grub)) {
                self.result.tree.add_file(path, program.clone())?;
            }
        }
        let script = donor.file(GRUB_CONFIG).filter(|_| self.has(HaosDefect::Script));
        script.map_or(Ok(()), |script| self.replace_script(script.clone()))
    }

    fn replace_script(&mut self, script: Content) -> Result<()> {
        let tree = &mut self.result.tree;
        if let Some(present) = tree.file(GRUB_CONFIG).filter(|old| !old.is_empty()).cloned() {
            let saved = tree.free_name(|number| format!("EFI/BOOT/grub.saved-{number}.cfg"));
            self.warnings.push(format!("grub.cfg is saved as /{saved} and replaced."));
            tree.add_file(&saved, present)?;
        }
        self.result.script = Script::of(script.clone());
        tree.add_file(GRUB_CONFIG, script)
    }

    /// The planner writes the slot itself.
    fn graft(&mut self, donor: &Donor) -> Result<()> {
        let Some((Choice { slot, .. }, graft)) = self.choice.zip(donor.system.as_ref()) else {
            return Ok(());
        };
        let sums = graft.parts.each_ref().map(|(_, checksum)| checksum);
        let record = record::with_slot(
            &self.result.tree,
            slot,
            &donor.board.compatible(),
            graft.state.version.as_deref(),
            sums,
        );
        self.result.slots[slot] = graft.state.clone();
        self.warnings.push(format!(
            "The system in the source's slot {} is written to {}.",
            graft.slot,
            self.result.describe(slot)
        ));
        self.result.tree.add_file(UPDATE_RECORD, record)
    }

    fn mend_cmdline(&mut self) -> Result<()> {
        let new = match self.result.tree.file(CMDLINE) {
            None => self.board.cmdline().as_bytes().into(),
            Some(file) if cmdline::is_unreadable(file) => cmdline::made_readable(file),
            // The user's own changes have seen to it.
            Some(file) if cmdline::harmful(file).is_empty() => return Ok(()),
            Some(file) => {
                self.warnings.push(format!(
                    "{} is taken out of {CMDLINE}.",
                    cmdline::harmful(file).join(" ")
                ));
                cmdline::without_harm(file)
            }
        };
        self.result.tree.add_file(CMDLINE, new)
    }

    /// Linux recognises any root by itself, so without that argument a script fits both slots.
    fn drop_the_root_type(&mut self) -> Result<()> {
        let is_new = self.donor.is_some() && self.has(HaosDefect::Script);
        let Condition { tree, slots, .. } = &self.result;
        let text = String::from_utf8_lossy(tree.file(GRUB_CONFIG).map_or(&[], |file| file));
        let misfit = |slot: Slot| match slots[slot].root_kind {
            // The source's script may be one that we cannot follow.
            Some(kind) if is_new => {
                script::wrong_root_type(text.split([' ', '"', '\n']), kind).map(String::from)
            }
            _ => None,
        };
        let is_due = self.has(HaosDefect::RootType) || self.choice.is_some();
        let first = Slot::first_in(&self.result.values).unwrap_or_default();
        let wrong =
            [first, first.other()].into_iter().filter(|slot| is_due && slots[*slot].is_usable());
        let Some((slot, kind)) = wrong
            .filter_map(|slot| Some((slot, misfit(slot).or(self.result.wrong_root_type(slot))?)))
            .next()
        else {
            return Ok(());
        };
        self.warnings.push(format!("rootfstype={kind} is left out of the kernel's arguments: slot {slot} could not start with it."));
        let may_edit_the_script = is_new || self.result.script.state.is_ok();
        for path in [CMDLINE].into_iter().chain(may_edit_the_script.then_some(GRUB_CONFIG)) {
            let edited = self.result.tree.file(path).map(|file| script::without_root_type(file));
            edited.map(|file| self.result.tree.add_file(path, file)).transpose()?;
        }
        Ok(())
    }

    fn mend_environment(&mut self) -> Result<()> {
        let choice = self.choice.filter(|choice| self.is_to_be_put_in_force(*choice));
        let mut values =
            choice.map_or_else(|| self.result.values.clone(), |choice| choice.values(&self.result));
        if self.has(HaosDefect::MachineId) {
            values.insert(environment::MACHINE_ID.into(), self.machine_id.into());
        }
        let is_whole = environment::read(&self.result.tree).is_ok();
        // With no slot to choose, a new block would only hide which was in use.
        if (is_whole && values == self.result.values) || (!is_whole && choice.is_none()) {
            return Ok(());
        }
        choice.into_iter().for_each(|choice| self.explain(choice, &values));
        if !is_whole && !environment::has_a_machine_id(&values) {
            self.warnings.push(
                "grubenv has no MACHINE_ID, so HAOS takes the next boot for its first. Nothing is \
                 lost by that, if no data disk of a HAOS is attached."
                    .into(),
            );
        }
        self.result.tree.add_file(GRUB_ENV, grubenv::encode(&values))
    }

    /// A new script alone changes `grubenv` only if it would start another slot.
    fn is_to_be_put_in_force(&self, choice: Choice) -> bool {
        let Condition { script, values, slots, .. } = &self.result;
        let is_in_force = script.outlook(values, slots) == Outlook::Boots(choice.slot);
        match choice.basis {
            Basis::Rewriting => self.donor.is_some(),
            _ if self.result.has_grubenv_yet_to_be_made() => false,
            _ => self.has(HaosDefect::Environment) || !is_in_force,
        }
    }

    fn explain(&mut self, Choice { slot, basis, .. }: Choice, values: &Environment) {
        let (this, other) = (self.result.describe(slot), slot.other());
        self.warnings.push(match basis {
            Basis::Guess => format!(
                "Nothing on the disk says which slot was in use, so it is a guess that {this} is to \
                 boot. To start {} instead, run {}.",
                self.result.describe(other),
                self.name.ours_with("repair", &format!("--slot {other}"))
            ),
            Basis::DespiteItsMark => format!("The next boot starts {this}. It was marked bad, but no fault was found in it."),
            Basis::Evidence | Basis::Rewriting => format!("The next boot starts {this}."),
        });
        if other.is_marked_good(&self.result.values) && !other.is_marked_good(values) {
            self.warnings
                .push(format!("Slot {other} is marked bad, until an update writes it anew."));
        }
    }
}
