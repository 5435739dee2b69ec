//! `config.plist`: what we write, and what any such file will make Clover do.

use plist::{Dictionary, Value};

use crate::base::{Error, Result};
use crate::format::plist::Encoding;
use crate::haos::{ESP_LABEL, GRUB};

/// The settings that decide whether a boot needs a person.
#[derive(Debug, PartialEq, Eq)]
pub struct Settings {
    pub wait: Wait,
    pub default_volume: Option<String>,
    pub default_loader: Option<String>,
    /// The custom entries that are neither disabled nor hidden.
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
    root.to_writer_xml(&mut xml).map_err(Error::refusal)?;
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

/// Why Clover's own parser, which is far stricter than XML, would pass over a valid
/// plist and wait at its menu. Each case was seen with r5161.
pub fn unreadable_for_clover(file: &[u8], encoding: Encoding) -> Option<&'static str> {
    let text = String::from_utf8_lossy(file);
    let fast = text.split_once("<key>Fast</key>").map(|(_, value)| value.trim_start());
    match encoding {
        Encoding::Binary => Some("it is a binary plist"),
        Encoding::Wide => Some("it is in UTF-16 or UTF-32"),
        Encoding::MarkedUtf8 => Some("it starts with a byte-order mark"),
        _ if !text.trim_start().starts_with("<?xml") => {
            Some("it lacks its first line, <?xml ...?>")
        }
        _ if has_misplaced_comment(&text) => Some("it has a comment that is not just before a key"),
        _ => {
            fast.filter(|value| value.starts_with("<true ")).map(|_| "Fast has a space in <true />")
        }
    }
}

fn has_misplaced_comment(text: &str) -> bool {
    let body = text.split("</plist>").next().unwrap_or_default();
    let root = body.find("<dict>").unwrap_or(0);
    let mut from = 0;
    while let Some(start) = body[from..].find("<!--").map(|at| from + at) {
        from = body[start..].find("-->").map_or(body.len(), |at| start + at + "-->".len());
        let (before, after) = (body[..start].trim_end(), body[from..].trim_start());
        if start < root || before.ends_with("</key>") || after.starts_with("</") {
            return true;
        }
    }
    false
}

impl Settings {
    pub fn of(root: &Dictionary) -> Self {
        let boot = |name| root.get("Boot")?.as_dictionary()?.get(name);
        let seconds =
            |value: &Value| value.as_unsigned_integer().or_else(|| value.as_string()?.parse().ok());
        let wait = match boot("Timeout").and_then(seconds) {
            _ if is_set(boot("Fast")) => Wait::NoMenu,
            Some(seconds) => Wait::Seconds(seconds),
            None => Wait::ForEver,
        };
        let entries = ["Custom", "Entries"]
            .iter()
            .fold(root.get("GUI"), |value, name| value?.as_dictionary()?.get(name));
        let entries = entries.and_then(Value::as_array).into_iter().flatten().filter_map(|entry| {
            let entry = entry.as_dictionary()?;
            let is_linux = text(entry.get("Type")).is_some_and(|kind| kind == "Linux");
            // Clover finds the default loader by itself for such an entry.
            let path = text(entry.get("Path")).or_else(|| is_linux.then(grub_path))?;
            let offered = !is_set(entry.get("Disabled")) && !is_set(entry.get("Hidden"));
            offered.then(|| MenuEntry { volume: text(entry.get("Volume")), path })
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
