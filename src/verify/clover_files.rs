//! Checks Clover's program, drivers and settings.

use super::boot_code::as_installed;
use super::report::Checks;
use crate::base::error::ensure;
use crate::base::tree::{Tree, key};
use crate::base::{Error, Result};
use crate::clover::config::{self, Settings, Wait};
use crate::clover::manifest::Manifest;
use crate::clover::{
    BIOS_DRIVERS, CONFIG, OLD_BIOS_DRIVERS, PROGRAM, driver_name, is_harmful_driver, pieces,
};
use crate::format::gpt::Partition;
use crate::format::pe;
use crate::format::plist;
use crate::haos::ESP_LABEL;

/// `esp` is HAOS's ESP if that is where `tree` is from.
pub fn check(
    checks: &mut Checks,
    tree: &Tree,
    manifest: Option<&Manifest>,
    esp: Option<&Partition>,
) {
    program(checks, tree, manifest);
    drivers(checks, tree);
    let (id, title) = ("config", "config.plist");
    match settings(tree, esp) {
        Ok(detail) => checks.pass(id, title, detail),
        Err(problem) => checks.fail(id, title, problem),
    }
}

fn program(checks: &mut Checks, tree: &Tree, manifest: Option<&Manifest>) {
    let (id, title) = ("clover", "CLOVERX64.efi");
    let Some(program) = tree.file(PROGRAM) else { return checks.fail(id, title, "missing") };
    match pe::check_x86_64(program).and_then(|()| as_installed(manifest, program)) {
        Err(error) => checks.fail(id, title, error),
        Ok(()) if pieces::is_test_loader(program) => {
            checks.warn(id, title, "the test loader, not Clover: it will not start HAOS");
        }
        Ok(()) => checks.pass(id, title, pieces::describe(program)),
    }
}

fn drivers(checks: &mut Checks, tree: &Tree) {
    let (id, title) = ("drivers", "Drivers");
    let folder = if tree.get(BIOS_DRIVERS).is_some() { BIOS_DRIVERS } else { OLD_BIOS_DRIVERS };
    let loaded: Vec<&str> =
        tree.children(folder).filter_map(|entry| driver_name(entry.name())).collect();
    let harmful: Vec<&str> =
        loaded.iter().copied().filter(|name| is_harmful_driver(name)).collect();
    if !harmful.is_empty() {
        let names = harmful.join(" and ");
        checks.fail(
            id,
            title,
            format!("{names} in /{folder}: a mouse driver stops GRUB's countdown for good"),
        );
    } else if loaded.is_empty() {
        checks.pass(id, title, "none");
    } else {
        checks.pass(id, title, loaded.join(", "));
    }
}

/// What the settings do, or why they would leave the PC waiting.
fn settings(tree: &Tree, esp: Option<&Partition>) -> Result<String> {
    let file = tree
        .file(CONFIG)
        .ok_or_else(|| Error::damage("missing, so Clover would wait at its menu"))?;
    let (root, encoding) = plist::parse(file)?;
    let settings = Settings::of(&root);
    let grub = config::grub_path();
    let is_haos_volume = |name: &str| match esp {
        Some(esp) => name == ESP_LABEL || name == esp.guid.to_string().to_uppercase(),
        // A medium cannot know the other disk's GUID.
        None => name == ESP_LABEL || name.parse::<uuid::Uuid>().is_ok(),
    };

    let volume = settings.default_volume.as_deref().unwrap_or_default();
    ensure!(
        is_haos_volume(volume),
        "its DefaultVolume is \"{volume}\", not {ESP_LABEL}, so Clover would wait at its menu"
    );
    let loader = settings.default_loader.as_deref().unwrap_or(&grub);
    ensure!(key(&grub).contains(&key(loader)), "its DefaultLoader is {loader}, not HAOS's GRUB");
    let mut entries =
        settings.entries.iter().filter(|e| e.volume.as_deref().is_none_or(is_haos_volume));
    let offers_grub = entries.any(|entry| key(&entry.path) == key(&grub));
    ensure!(offers_grub, "it has no visible custom entry for {grub} on {ESP_LABEL}");
    let menu = match settings.wait {
        Wait::NoMenu | Wait::Seconds(0) => "with no menu".into(),
        Wait::Seconds(seconds) => format!("after {seconds} s"),
        Wait::ForEver => {
            return Err(Error::damage(
                "it has neither Fast nor a Timeout, so Clover would wait at its menu",
            ));
        }
    };
    if let Some(reason) = config::unreadable_for_clover(file, encoding) {
        return Err(Error::damage(format!(
            "it would start {grub} {menu}, but Clover cannot read it: {reason}"
        )));
    }
    let edited = if config::is_generated(file) { "" } else { "edited; " };
    Ok(format!("{edited}starts {grub} {menu}"))
}
