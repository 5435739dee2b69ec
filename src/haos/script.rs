//! HAOS's `grub.cfg`: whether it can start both slots, and which it will start.

use uuid::Uuid;

use super::grub::{active_lines, root_guids};
use super::slots::{Fault, Slots};
use super::{GRUB_CONFIG, Slot};
use crate::base::error::ensure;
use crate::base::tree::{Content, Tree};
use crate::base::{Error, ErrorKind, Result};
use crate::format::grub_script::{self, Start};
use crate::format::grubenv::Environment;

/// More boots than any release's script allows both slots together.
const HORIZON: usize = 12;
/// What HAOS has allowed since release 9.
const USUAL_TRIES: u32 = 3;
const ROOT_TYPE: &str = "rootfstype=";

#[derive(Clone, Debug)]
pub struct Script {
    file: Content,
    /// Damage means that it cannot work. Any other error means that it is not understood.
    pub state: Result<()>,
}

/// What the next boots will come to, with nobody at the keyboard.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outlook {
    Boots(Slot),
    /// No slot is marked good, and this one starts for want of a choice.
    Unmarked(Slot),
    RollsBack {
        from: Slot,
        to: Slot,
        after: usize,
    },
    Rescue,
    Stuck(Slot, Fault),
    Waits,
}

struct Boot {
    slot: Slot,
    is_a_rescue: bool,
    waits: bool,
}

impl Script {
    pub fn on(esp: &Tree) -> Self {
        match esp.file(GRUB_CONFIG) {
            Some(file) => Self::of(file.clone()),
            None => Self { file: Content::default(), state: Err(Error::damage("it is missing")) },
        }
    }

    pub fn of(file: Content) -> Self {
        Self { state: check_the_text(&file).and_then(|()| check_by_running(&file)), file }
    }

    pub fn is_broken(&self) -> bool {
        self.state.as_ref().is_err_and(|fault| fault.kind() == ErrorKind::Damage)
    }

    /// By HAOS's usual rules, if this script cannot be followed.
    pub fn outlook(&self, environment: &Environment, slots: &Slots) -> Outlook {
        let boots = self.failing_boots(environment);
        let Boot { slot: first, is_a_rescue, waits } = boots[0];
        match slots[first].fault() {
            _ if waits => Outlook::Waits,
            None if is_a_rescue => Outlook::Rescue,
            None if first.is_marked_good(environment) => Outlook::Boots(first),
            None => Outlook::Unmarked(first),
            Some(fault) => match boots.iter().position(|boot| boot.slot != first) {
                Some(after)
                    if *fault == Fault::NoSystem
                        && slots[first.other()].is_usable()
                        && !boots[after].is_a_rescue =>
                {
                    Outlook::RollsBack { from: first, to: first.other(), after }
                }
                _ => Outlook::Stuck(first, fault.clone()),
            },
        }
    }

    /// How many tries it gives a slot: one in release 8, and three since.
    pub fn tries_allowed(&self) -> u32 {
        let boots = self.failing_boots(&preferring(Slot::B));
        boots.iter().take_while(|boot| boot.slot == Slot::B).count() as u32
    }

    /// The root partition that it passes to each slot's kernel. A broken one will be replaced.
    pub fn roots(&self) -> [Option<Uuid>; 2] {
        if self.is_broken() {
            Slot::ALL.map(|slot| Some(slot.system().guid()))
        } else {
            root_guids(&self.file)
        }
    }

    /// The arguments that it gives the slot's kernel, if that can be told.
    pub fn arguments(&self, slot: Slot) -> Option<Vec<String>> {
        self.state.as_ref().ok()?;
        Some(grub_script::run(&self.file, &preferring(slot)).ok()?.linux)
    }

    fn failing_boots(&self, environment: &Environment) -> Vec<Boot> {
        let own = self.state.is_ok().then(|| failing_boots(&self.file, environment));
        own.and_then(Result::ok).unwrap_or_else(|| usual_failing_boots(environment.clone()))
    }
}

/// What shows even in a script that cannot be followed.
fn check_the_text(file: &[u8]) -> Result<()> {
    let text = String::from_utf8_lossy(file);
    let is_noise =
        |c: char| c == char::REPLACEMENT_CHARACTER || (c.is_control() && !c.is_whitespace());
    let has_noise = |line: &str| line.contains(is_noise) && !line.contains(['#', '"', '\'']);
    ensure!(!file.contains(&0) && !text.lines().any(has_noise), "a part of it is not text");
    let has = |words: &[&str]| {
        active_lines(&text).flat_map(str::split_whitespace).any(|word| words.contains(&word))
    };
    if !has(&["source", "configfile", "chainloader"]) {
        ensure!(has(&["linux", "linuxefi"]), "it starts no system");
        ensure!(!matches!(root_guids(file), [Some(_), None]), "it has no whole entry for slot B");
    }
    Ok(())
}

fn check_by_running(file: &[u8]) -> Result<()> {
    for slot in Slot::ALL {
        let start = grub_script::run(file, &preferring(slot))?;
        ensure!(!start.waits, "it sets no timeout, so GRUB waits at its menu");
        ensure!(slot_of(&start)? == slot, "it never starts slot {slot}");
        if !start.linux.iter().any(|word| word.starts_with("root=PARTUUID=")) {
            return Err(Error::refusal(format!("it names the root of slot {slot} in another way")));
        }
    }
    Ok(())
}

fn preferring(slot: Slot) -> Environment {
    let order = format!("{slot} {}", slot.other());
    [("ORDER", &*order), ("A_OK", "1"), ("B_OK", "1")]
        .map(|(name, value)| (name.into(), value.into()))
        .into()
}

/// The next boots, were each to fail.
fn failing_boots(file: &[u8], environment: &Environment) -> Result<Vec<Boot>> {
    let (mut boots, mut environment) = (Vec::new(), environment.clone());
    for _ in 0..HORIZON {
        let start = grub_script::run(file, &environment)?;
        let is_a_rescue = start.title.to_ascii_lowercase().contains("rescue");
        boots.push(Boot { slot: slot_of(&start)?, is_a_rescue, waits: start.waits });
        environment = start.saved;
    }
    Ok(boots)
}

fn usual_failing_boots(mut environment: Environment) -> Vec<Boot> {
    let first = Slot::first_in(&environment).unwrap_or_default();
    let next = |_| {
        let good =
            [first, first.other()].into_iter().filter(|slot| slot.is_marked_good(&environment));
        let (rescued, tried) = (
            good.clone().max(),
            good.clone().find(|slot| slot.tries_used(&environment) < USUAL_TRIES),
        );
        let slot = tried.or(rescued).unwrap_or_default();
        environment.insert(
            slot.variable("TRY"),
            slot.tries_used(&environment).saturating_add(1).to_string(),
        );
        Boot { slot, is_a_rescue: tried.is_none() && rescued.is_some(), waits: false }
    };
    (0..HORIZON).map(next).collect()
}

fn slot_of(start: &Start) -> Result<Slot> {
    let kernel = start.linux.first().ok_or_else(|| Error::damage("its entry starts nothing"))?;
    let slot = Slot::started_by(kernel).filter(|_| kernel.ends_with("/bzImage"));
    slot.ok_or_else(|| Error::refusal("its entry starts neither slot"))
}

/// The last `rootfstype` among `arguments`, if it keeps Linux from mounting a root of `kind`.
pub fn wrong_root_type<'a>(
    arguments: impl Iterator<Item = &'a str>,
    kind: &str,
) -> Option<&'a str> {
    let last = arguments.filter_map(|word| word.strip_prefix(ROOT_TYPE)).last();
    last.filter(|kinds| !kinds.split(',').any(|allowed| allowed == kind))
}

/// A script or `cmdline.txt` that leaves it to Linux to recognise the root.
pub fn without_root_type(file: &[u8]) -> Vec<u8> {
    let (mut kept, mut rest) = (Vec::new(), file);
    while let Some(at) = memchr::memmem::find(rest, ROOT_TYPE.as_bytes()) {
        kept.extend(&rest[..at]);
        rest = &rest[at + ROOT_TYPE.len()..];
        let len = rest.iter().take_while(|byte| !b" \t\r\n\"';".contains(byte)).count();
        rest = rest[len..].strip_prefix(b" ").unwrap_or(&rest[len..]);
    }
    [&kept, rest].concat()
}
