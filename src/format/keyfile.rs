//! NetworkManager's keyfiles.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use crate::base::error::ensure;
use crate::base::{Error, Result};

pub struct Keyfile {
    /// By their short names.
    pub sections: BTreeSet<String>,
    /// In the file's order. Of two with one name, the later counts.
    pub settings: Vec<Setting>,
}

pub struct Setting {
    pub line: usize,
    pub section: String,
    pub key: String,
    /// Still escaped.
    pub value: String,
}

impl Keyfile {
    /// No complaint quotes the file, which may hold a password.
    pub fn parse(text: &str) -> Result<Self> {
        let (mut settings, mut spellings, mut section) = (Vec::new(), BTreeMap::new(), None);
        for (text, line) in text.lines().map(str::trim_ascii_start).zip(1..) {
            if let Some(name) =
                text.strip_prefix('[').and_then(|l| l.trim_ascii_end().strip_suffix(']'))
            {
                let first = *spellings.entry(short_name(name)).or_insert(name);
                ensure!(first == name, "line {line} has another name for an earlier section");
                section = Some(short_name(name));
            } else if !text.is_empty() && !text.starts_with('#') {
                let (section, (key, value)) =
                    section.zip(text.split_once('=')).ok_or_else(|| {
                        Error::damage(format!(
                            "line {line} is neither a [section] nor a setting in one"
                        ))
                    })?;
                let (key, value) = (key.trim_ascii_end().into(), value.trim_ascii_start().into());
                settings.push(Setting { line, section: section.into(), key, value });
            }
        }
        Ok(Self { sections: spellings.into_keys().map(Into::into).collect(), settings })
    }

    pub fn get(&self, section: &str, key: &str) -> Option<String> {
        let setting = self.settings.iter().rfind(|s| s.section == section && s.key == key)?;
        unescaped(&setting.value)
    }

    pub fn is_true(&self, section: &str, key: &str) -> Option<bool> {
        self.get(section, key).map(|truth| truth == "true" || truth == "1")
    }

    /// `wifi`, `ethernet` and so on.
    pub fn connection_type(&self) -> Option<String> {
        self.get("connection", "type").map(|kind| short_name(&kind).into())
    }

    pub fn ssid(&self) -> Option<Vec<u8>> {
        let value = self.get("wifi", "ssid")?;
        let byte = |number: &str| {
            let digits = Some(number.trim_ascii())
                .filter(|digits| digits.bytes().all(|c| c.is_ascii_digit()));
            digits?.parse::<u8>().ok()
        };
        let list = value
            .trim_ascii_end()
            .strip_suffix(';')
            .and_then(|list| list.split(';').map(byte).collect());
        Some(list.unwrap_or_else(|| value.replace(r"\;", ";").into()))
    }
}

fn short_name(name: &str) -> &str {
    match name {
        "802-11-wireless" => "wifi",
        "802-11-wireless-security" => "wifi-security",
        "802-3-ethernet" => "ethernet",
        other => other,
    }
}

/// For printable ASCII.
pub fn escaped(text: &str) -> String {
    let text = text.replace('\\', r"\\");
    // A space at either end would be lost, and one before a # looks like a comment.
    if text.trim() == text && !text.contains(" #") { text } else { text.replace(' ', r"\s") }
}

/// `None` if a backslash starts no escape, for which NetworkManager drops the value.
pub fn unescaped(value: &str) -> Option<String> {
    let (mut text, mut letters) = (String::new(), value.chars());
    while let Some(letter) = letters.next() {
        text.push(match (letter == '\\').then(|| letters.next()) {
            None => letter,
            Some(Some('s')) => ' ',
            Some(Some('t')) => '\t',
            Some(Some('\\')) => '\\',
            Some(_) => return None,
        });
    }
    Some(text)
}

/// A list of byte values means the same to every version, whatever the name holds.
pub fn ssid_value(name: &str) -> String {
    let is_plain = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && !name.ends_with(' ')
        && name.chars().all(|c| c.is_ascii_alphanumeric() || " -_.".contains(c));
    if is_plain {
        return name.into();
    }
    name.bytes().fold(String::new(), |mut list, byte| {
        let _ = write!(list, "{byte};");
        list
    })
}
