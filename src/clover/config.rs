//! `config.plist`: what we write, and what any such file will make Clover do.

use plist::{Dictionary, Value};

use crate::base::error::ensure;
use crate::base::tree::key;
use crate::base::{Error, Result};
use crate::format::plist::{self as plist_file, PlistForm};
use crate::format::text_file::Encoding::{MarkedUtf8, Wide};
use crate::haos::{ESP_LABEL, GRUB};

const BY_SIGNATURE: &str = "HD(1,MBR,0x";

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

/// The volume whose GRUB is to start. A config names it by its label or its id.
#[derive(Clone, Copy)]
pub struct GrubVolume {
    pub label: &'static str,
    pub id: Id,
}

#[derive(Clone, Copy)]
pub enum Id {
    Guid(uuid::Uuid),
    /// A medium cannot know the other disk's.
    AnyGuid,
    /// Of the MBR whose first partition it is.
    Signature(u32),
}

impl GrubVolume {
    fn is_called(&self, name: &str) -> bool {
        name == self.label
            || match self.id {
                Id::Guid(guid) => name == guid.to_string().to_uppercase(),
                Id::AnyGuid => name.parse::<uuid::Uuid>().is_ok(),
                Id::Signature(signature) => name == name_by(signature),
            }
    }
}

/// Clover also takes a part of a volume's UEFI device path for its name.
pub fn name_by(signature: u32) -> String {
    format!("{BY_SIGNATURE}{signature:08X},")
}

/// HAOS's GRUB, as UEFI writes paths.
pub fn grub_path() -> String {
    format!("\\{}", GRUB.replace('/', "\\"))
}

pub fn generate(label: &str, menu_seconds: Option<u16>) -> Result<Vec<u8>> {
    let mut root = Dictionary::new();
    set_default(&mut root, label);
    set_menu(&mut root, menu_seconds);
    add_entry(&mut root, label);
    encode(root)
}

/// Whether [`generate`] made this very file, so that replacing it loses nothing.
pub fn is_generated(file: &[u8]) -> bool {
    let label = settings_in(file).and_then(|settings| settings.default_volume);
    let label =
        label.filter(|label| label == super::INSTALLER_LABEL || label.starts_with(BY_SIGNATURE));
    generate(label.as_deref().unwrap_or(ESP_LABEL), menu_seconds(file))
        .is_ok_and(|generated| generated == file)
}

pub fn menu_seconds(file: &[u8]) -> Option<u16> {
    match settings_in(file)?.wait {
        Wait::Seconds(seconds) => seconds.try_into().ok(),
        _ => None,
    }
}

/// What `file` makes Clover do, or why it would leave the PC waiting.
pub fn describe(file: &[u8], volume: &GrubVolume) -> Result<String> {
    let (root, encoding) = plist_file::parse(file)?;
    let (settings, grub) = (Settings::of(&root), grub_path());
    settings.check_default(volume)?;
    ensure!(
        settings.offers_grub(volume),
        "it has no visible custom entry for {grub} on {}",
        volume.label
    );
    let menu = match settings.wait {
        Wait::NoMenu | Wait::Seconds(0) => "with no menu".into(),
        Wait::Seconds(seconds) => format!("after {seconds} s"),
        Wait::ForEver => {
            return Err(Error::damage(
                "it has neither Fast nor a Timeout, so Clover would wait at its menu",
            ));
        }
    };
    if let Some(reason) = unreadable_for_clover(file, encoding) {
        return Err(Error::damage(format!(
            "it would start {grub} {menu}, but Clover cannot read it: {reason}"
        )));
    }
    let edited = if is_generated(file) { "" } else { "edited; " };
    Ok(format!("{edited}starts {grub} {menu}"))
}

/// `file` in the form that Clover reads, with only those settings changed that would stop a
/// boot. It gets `menu_seconds` if it would wait for good, or if a `new_menu` was asked for.
pub fn mended(
    file: &[u8],
    volume: &GrubVolume,
    menu_seconds: Option<u16>,
    new_menu: Option<u16>,
) -> Result<Vec<u8>> {
    let mut root = plist_file::parse(file).map(|(root, _)| root).unwrap_or_default();
    let settings = Settings::of(&root);
    if settings.check_default(volume).is_err() {
        set_default(&mut root, volume.label);
    }
    if settings.wait == Wait::ForEver || new_menu.is_some() {
        set_menu(&mut root, menu_seconds);
    }
    if !settings.offers_grub(volume) {
        add_entry(&mut root, volume.label);
    }
    // A binary plist can hold what XML cannot.
    let sound = encode(root).ok().filter(|mended| describe(mended, volume).is_ok());
    sound.map_or_else(|| generate(volume.label, menu_seconds), Ok)
}

fn set_default(root: &mut Dictionary, label: &str) {
    edit(root, "Boot", |boot| {
        boot.extend(dictionary([
            ("DefaultLoader", grub_path().into()),
            ("DefaultVolume", label.into()),
        ]));
    });
}

fn set_menu(root: &mut Dictionary, seconds: Option<u16>) {
    edit(root, "Boot", |boot| {
        boot.insert("Fast".into(), seconds.is_none().into());
        match seconds {
            Some(seconds) => boot.insert("Timeout".into(), seconds.into()),
            None => boot.remove("Timeout"),
        };
    });
}

fn add_entry(root: &mut Dictionary, label: &str) {
    let entry = dictionary([
        ("Disabled", false.into()),
        ("Hidden", false.into()),
        ("Path", grub_path().into()),
        ("Title", "Home Assistant OS".into()),
        ("Type", "Linux".into()),
        ("Volume", label.into()),
    ]);
    edit(root, "GUI", |gui| {
        edit(gui, "Custom", |custom| {
            let others = custom.get("Entries").and_then(Value::as_array).cloned();
            let entries = [vec![entry.into()], others.unwrap_or_default()].concat();
            custom.insert("Entries".into(), entries.into());
        });
    });
}

/// Changes the dictionary called `name`, which is made if there is none.
fn edit(parent: &mut Dictionary, name: &str, change: impl FnOnce(&mut Dictionary)) {
    let mut child = parent.get(name).and_then(Value::as_dictionary).cloned().unwrap_or_default();
    change(&mut child);
    parent.insert(name.into(), child.into());
}

fn encode(root: Dictionary) -> Result<Vec<u8>> {
    let mut xml = Vec::new();
    Value::from(root).to_writer_xml(&mut xml).map_err(Error::refusal)?;
    xml.push(b'\n');
    Ok(xml)
}

fn settings_in(file: &[u8]) -> Option<Settings> {
    plist_file::parse(file).ok().map(|(root, _)| Settings::of(&root))
}

/// Why Clover's own parser, which is far stricter than XML, would pass over a valid
/// plist and wait at its menu. Each case was seen with r5161.
pub fn unreadable_for_clover(file: &[u8], encoding: PlistForm) -> Option<&'static str> {
    let text = String::from_utf8_lossy(file);
    let fast = text.split_once("<key>Fast</key>").map(|(_, value)| value.trim_start());
    match encoding {
        PlistForm::Binary => Some("it is a binary plist"),
        PlistForm::Text(Wide) => Some("it is in UTF-16 or UTF-32"),
        PlistForm::Text(MarkedUtf8) => Some("it starts with a byte-order mark"),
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
    fn check_default(&self, volume: &GrubVolume) -> Result<()> {
        let (name, grub) = (self.default_volume.as_deref().unwrap_or_default(), grub_path());
        ensure!(
            volume.is_called(name),
            "its DefaultVolume is \"{name}\", not {}, so Clover would wait at its menu",
            volume.label
        );
        let loader = self.default_loader.as_deref().unwrap_or(&grub);
        ensure!(
            key(&grub).contains(&key(loader)),
            "its DefaultLoader is {loader}, not HAOS's GRUB"
        );
        Ok(())
    }

    fn offers_grub(&self, volume: &GrubVolume) -> bool {
        let is_there =
            |entry: &&MenuEntry| entry.volume.as_deref().is_none_or(|v| volume.is_called(v));
        self.entries.iter().filter(is_there).any(|entry| key(&entry.path) == key(&grub_path()))
    }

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
