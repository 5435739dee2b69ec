//! `cmdline.txt`, which HAOS's GRUB adds to the kernel's arguments.

use serde::Serialize;

use super::CMDLINE;
use crate::base::tree::Tree;
use crate::base::{Error, Result};
use crate::format::text_file::{self, Encoding};

/// Half of what Linux takes. HAOS's script has arguments of its own.
const MAX_LEN: usize = 1024;
/// The names of the arguments that decide which system starts, and with what data.
const RESERVED: [&str; 8] =
    ["root", "rootfstype", "init", "rdinit", "rauc.slot", "systemd.machine_id", "haos.wipe", "--"];
/// Makes the next boot erase the data and the overlay.
pub const WIPE: &str = "haos.wipe=1";

/// GRUB reads up to the first byte that is not printable.
pub fn in_force(file: &[u8]) -> &str {
    let len = file.iter().take_while(|byte| matches!(byte, b' '..=b'~')).count();
    str::from_utf8(&file[..len]).unwrap_or_default()
}

pub fn wipes(file: &[u8]) -> bool {
    in_force(file).split(' ').any(|word| word == WIPE)
}

/// The arguments that cost the data, or keep a slot from its own root: Linux goes by the last.
pub fn harmful(file: &[u8]) -> Vec<&str> {
    in_force(file).split(' ').filter(|word| *word == WIPE || word.starts_with("root=")).collect()
}

/// Whether it has more than HAOS ships it with.
pub fn is_edited(file: &[u8]) -> bool {
    in_force(file).split_whitespace().any(|word| !word.starts_with("console="))
}

/// Whether an editor has saved it so that GRUB reads none of it, or one letter.
pub fn is_unreadable(file: &[u8]) -> bool {
    let (text, encoding) = text_file::decode(file);
    encoding != Encoding::Bytes && !text.is_empty()
}

/// What has not been in force may do harm too.
pub fn made_readable(file: &[u8]) -> Vec<u8> {
    match is_unreadable(file) {
        true => without_harm(text_file::decode(file).0.as_bytes()),
        false => file.into(),
    }
}

pub fn without_harm(file: &[u8]) -> Vec<u8> {
    let (line, harmful) = (in_force(file), harmful(file));
    let kept: Vec<&str> = line.split(' ').filter(|word| !harmful.contains(word)).collect();
    [kept.join(" ").as_bytes(), &file[line.len()..]].concat()
}

/// What the user wants put into the file, and taken out of it.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Edits {
    pub added: Vec<String>,
    /// Each is a whole argument, or the name before its `=`.
    pub removed: Vec<String>,
}

impl Edits {
    /// Any of the texts may have several arguments.
    pub fn of(added: &[String], removed: &[String]) -> Result<Self> {
        let edits = Self { added: words_in(added)?, removed: words_in(removed)? };
        if let Some(word) = edits.added.iter().find(|word| RESERVED.contains(&name_of(word))) {
            return Err(Error::refusal(format!(
                "the kernel argument {word} would keep HAOS from its own system or data"
            ))
            .with_help("Leave it out."));
        }
        if let Some(word) = edits.added.iter().find(|word| word.contains(['"', '\'', '\\'])) {
            return Err(Error::refusal(format!("GRUB would not pass on {word} as it is"))
                .with_help("Write the kernel argument without quotes and backslashes."));
        }
        ensure_short(&edits.added.join(" ")).map(|()| edits)
    }

    pub fn is_empty(&self) -> bool {
        self.added.is_empty() && self.removed.is_empty()
    }

    pub fn in_words(&self) -> impl Iterator<Item = String> {
        let lists =
            [("Kernel arguments to take out", &self.removed), ("Kernel arguments", &self.added)];
        let given = lists.into_iter().filter(|(_, words)| !words.is_empty());
        given.map(|(lead, words)| format!("{lead}: {}", words.join(" ")))
    }

    pub fn applied_to<'a>(&self, old: impl Iterator<Item = &'a str>) -> Vec<String> {
        let stays = |word: &&str| !self.removed.iter().any(|given| means(given, word));
        let mut new = Vec::from_iter(old.filter(stays).map(String::from));
        for word in &self.added {
            // Of two with one name, Linux mostly goes by the last.
            if new.iter().rfind(|other| name_of(other) == name_of(word)) != Some(word) {
                new.retain(|other| other != word);
                new.push(word.clone());
            }
        }
        new
    }

    /// A missing file starts as it was `shipped`. Returns a warning for each argument that was to
    /// be removed, and is not there or is HAOS's own.
    pub fn apply(&self, esp: &mut Tree, shipped: &str) -> Result<Vec<String>> {
        if self.is_empty() {
            return Ok(Vec::new());
        }
        let file = &esp.file(CMDLINE).map_or(shipped.into(), |file| made_readable(file));
        let (line, rest) = (in_force(file), &file[in_force(file).len()..]);
        let old = arguments_in(line);
        let new = self.applied_to(old.iter().copied());
        let absent = self.removed.iter().filter(|given| !old.iter().any(|word| means(given, word)));
        let absent =
            absent.map(|given| format!("{CMDLINE} has no {given} to take out. It has \"{line}\"."));
        let own = shipped
            .split_whitespace()
            .filter(|word| old.contains(word) && !new.iter().any(|kept| kept == word));
        let own = own.map(|word| {
            format!("{word} is HAOS's own argument. --kernel-arg {word} puts it back.")
        });
        let warnings = absent.chain(own).collect();
        if new != old || esp.file(CMDLINE).is_some_and(|file| is_unreadable(file)) {
            let line = new.join(" ");
            ensure_short(&line)?;
            let end = if rest.starts_with(b"\n") || rest.starts_with(b"\r") { "" } else { "\n" };
            esp.add_file(CMDLINE, [line.as_bytes(), end.as_bytes(), rest].concat())?;
        }
        Ok(warnings)
    }
}

/// As Linux takes them: a space between two quotes is part of the argument.
fn arguments_in(line: &str) -> Vec<&str> {
    let (has_pairs, mut is_quoted) = (line.matches('"').count().is_multiple_of(2), false);
    let ends_one = |c: char| {
        is_quoted ^= has_pairs && c == '"';
        c.is_whitespace() && !is_quoted
    };
    line.split(ends_one).filter(|word| !word.is_empty()).collect()
}

fn means(given: &str, word: &str) -> bool {
    given == word || given == name_of(word)
}

fn name_of(word: &str) -> &str {
    word.split('=').next().unwrap_or_default()
}

fn words_in(texts: &[String]) -> Result<Vec<String>> {
    let words = Vec::from_iter(texts.iter().flat_map(|text| arguments_in(text)).map(String::from));
    let cause =
        match words.iter().find(|word| !word.bytes().all(|byte| matches!(byte, b' '..=b'~'))) {
            Some(word) => format!("the kernel argument {word} has a character that is not ASCII"),
            None if texts.iter().any(|text| text.trim().is_empty()) => {
                "a kernel argument is empty".into()
            }
            None => return Ok(words),
        };
    Err(Error::refusal(cause).with_help("Type it anew, like nomodeset or acpi=off."))
}

fn ensure_short(line: &str) -> Result<()> {
    if line.len() <= MAX_LEN {
        return Ok(());
    }
    Err(Error::limit(format!("the kernel arguments would have more than {MAX_LEN} characters"))
        .with_help("Give fewer."))
}
