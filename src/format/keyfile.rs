//! NetworkManager's keyfiles.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::base::error::ensure;
use crate::base::{Error, Result};

/// Values by section and key, still escaped.
pub struct Keyfile(BTreeMap<(String, String), String>);

impl Keyfile {
    /// No complaint quotes the file, which may hold a password.
    pub fn parse(text: &str) -> Result<Self> {
        let (mut values, mut section) = (BTreeMap::new(), None);
        for (line, number) in text.lines().map(str::trim_start).zip(1..) {
            if let Some(name) = line.strip_prefix('[').and_then(|l| l.trim_end().strip_suffix(']'))
            {
                section = Some(short_name(name));
            } else if !line.is_empty() && !line.starts_with('#') {
                let (section, (key, value)) =
                    section.zip(line.split_once('=')).ok_or_else(|| {
                        Error::damage(format!(
                            "line {number} is neither a [section] nor a setting in one"
                        ))
                    })?;
                ensure!(!key.is_empty(), "the setting in line {number} has no name");
                values.insert((section.into(), key.trim_end().into()), value.trim_start().into());
            }
        }
        Ok(Self(values))
    }

    pub fn get(&self, section: &str, key: &str) -> Option<String> {
        self.0.get(&(section.into(), key.into())).map(|value| unescaped(value))
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(|(_, key)| key.as_str())
    }

    /// `wifi`, `ethernet` and so on.
    pub fn connection_type(&self) -> Option<String> {
        self.get("connection", "type").map(|kind| short_name(&kind).into())
    }

    pub fn ssid(&self) -> Option<String> {
        let value = self.get("wifi", "ssid")?;
        let list = value.strip_suffix(';').map(|list| list.split(';').map(str::parse).collect());
        Some(match list {
            Some(Ok::<Vec<u8>, _>(bytes)) => String::from_utf8_lossy(&bytes).into(),
            _ => value.replace(r"\;", ";"),
        })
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
    text.replace('\\', r"\\").replace(' ', r"\s")
}

fn unescaped(value: &str) -> String {
    value.split(r"\\").map(|part| part.replace(r"\s", " ")).collect::<Vec<_>>().join("\\")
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
