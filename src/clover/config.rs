//! `config.plist`: what we write, and what any such file will make Clover do.

use plist::{Dictionary, Value};

use crate::base::{Error, Result};
use crate::haos::{ESP_LABEL, GRUB};

/// The settings that decide whether a boot needs a person.
#[derive(Debug, PartialEq, Eq)]
pub struct Settings {
    pub wait: Wait,
    pub default_volume: Option<String>,
    pub default_loader: Option<String>,
    /// The custom entries that are enabled.
    pub entries: Vec<MenuEntry>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    NoMenu,
    Seconds(u64),
    ForEver,
}

#[derive(Debug, PartialEq, Eq)]
pub struct MenuEntry {
    pub volume: Option<String>,
    pub path: String,
}

/// HAOS's GRUB, as UEFI writes paths.
pub fn grub_path() -> String {
    format!("\\{}", GRUB.replace('/', "\\"))
}

pub fn generate(menu_seconds: Option<u16>) -> Result<Vec<u8>> {
    let mut boot = dictionary([
        ("DefaultLoader", grub_path().into()),
        ("DefaultVolume", ESP_LABEL.into()),
        ("Fast", menu_seconds.is_none().into()),
    ]);
    boot.extend(menu_seconds.map(|seconds| ("Timeout".into(), seconds.into())));
    let entry = dictionary([
        ("Disabled", false.into()),
        ("Hidden", false.into()),
        ("Path", grub_path().into()),
        ("Title", "Home Assistant OS".into()),
        ("Type", "Linux".into()),
        ("Volume", ESP_LABEL.into()),
    ]);
    let custom = dictionary([("Entries", vec![Value::from(entry)].into())]);
    let gui = dictionary([("Custom", custom.into())]);
    let mut xml = Vec::new();
    let root = Value::from(dictionary([("Boot", boot.into()), ("GUI", gui.into())]));
    root.to_writer_xml(&mut xml).map_err(Error::new)?;
    xml.push(b'\n');
    Ok(xml)
}

/// Whether [`generate`] made this very file, so that replacing it loses nothing.
pub fn is_generated(file: &[u8]) -> bool {
    let menu = match crate::format::plist::parse(file).map(|(root, _)| Settings::of(&root).wait) {
        Ok(Wait::Seconds(seconds)) => u16::try_from(seconds).ok(),
        _ => None,
    };
    generate(menu).is_ok_and(|generated| generated == file)
}

impl Settings {
    pub fn of(root: &Dictionary) -> Self {
        let boot = |name| root.get("Boot")?.as_dictionary()?.get(name);
        let wait = match boot("Timeout").and_then(Value::as_unsigned_integer) {
            _ if is_set(boot("Fast")) => Wait::NoMenu,
            Some(seconds) => Wait::Seconds(seconds),
            None => Wait::ForEver,
        };
        let entries = ["Custom", "Entries"]
            .iter()
            .fold(root.get("GUI"), |value, name| value?.as_dictionary()?.get(name));
        let entries = entries.and_then(Value::as_array).into_iter().flatten().filter_map(|entry| {
            let entry = entry.as_dictionary().filter(|entry| !is_set(entry.get("Disabled")))?;
            Some(MenuEntry { volume: text(entry.get("Volume")), path: text(entry.get("Path"))? })
        });
        Self {
            wait,
            default_volume: text(boot("DefaultVolume")),
            default_loader: text(boot("DefaultLoader")),
            entries: entries.collect(),
        }
    }
}

fn dictionary<const N: usize>(pairs: [(&str, Value); N]) -> Dictionary {
    pairs.into_iter().collect()
}

fn is_set(value: Option<&Value>) -> bool {
    match value {
        Some(Value::Boolean(set)) => *set,
        Some(Value::String(text)) => ["yes", "true"].contains(&text.to_ascii_lowercase().as_str()),
        _ => false,
    }
}

fn text(value: Option<&Value>) -> Option<String> {
    value?.as_string().filter(|text| !text.is_empty()).map(String::from)
}
