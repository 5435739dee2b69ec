//! Checks Clover's program, drivers and settings.

use super::report::{Checks, Remedy};
use crate::base::Error;
use crate::clover::config::{self, Volume};
use crate::clover::{CONFIG, Present, RISK, Stage2, is_harmful_driver, is_risky_driver, pieces};

/// `starts` is the volume that Clover is to start GRUB from.
pub fn check(checks: &mut Checks, present: &Present, starts: &Volume, is_medium: bool) {
    let all = |checks: &mut Checks| {
        program(checks, present);
        drivers(checks, present, is_medium);
        let missing = || Error::damage("missing, so Clover would wait at its menu");
        let file = present.tree.file(CONFIG).ok_or_else(missing);
        checks.judge(
            ("config", "config.plist"),
            file.and_then(|file| config::describe(file, starts)),
        );
    };
    if present.options().stage2 == Stage2::Grub { checks.off_the_path(all) } else { all(checks) }
}

fn program(checks: &mut Checks, present: &Present) {
    let name = ("clover", "CLOVERX64.efi");
    match present.program() {
        Ok(program) if pieces::is_test_loader(program) => {
            let remedy =
                checks.advisor.usual.clone().unwrap_or_else(|| checks.advisor.conversion());
            checks.warn_with(name, "the test loader, not Clover: it will not start HAOS", remedy);
        }
        other => checks.judge(name, other.map(|program| pieces::describe(program))),
    }
}

fn drivers(checks: &mut Checks, present: &Present, is_medium: bool) {
    let name = ("drivers", "Drivers");
    let loaded: Vec<&str> = present.drivers().into_iter().map(|(name, _)| name).collect();
    let those =
        |that: fn(&str) -> bool| loaded.iter().copied().filter(|n| that(n)).collect::<Vec<_>>();
    let (harmful, risky) = (those(is_harmful_driver), those(is_risky_driver));
    if !harmful.is_empty() {
        let (names, folder) = (harmful.join(" and "), present.driver_folder());
        checks.fail(
            name,
            format!("{names} in /{folder}: a mouse driver stops GRUB's countdown for good"),
        );
    } else if let broken @ [_, ..] = &present.broken_drivers(is_medium)[..] {
        checks.warn(name, format!("missing or damaged: {}", broken.join(", ")));
    } else if let Some(driver) = risky.first() {
        let others = present.chosen_drivers(is_medium).into_iter().filter(|n| !is_risky_driver(n));
        let flags = others.map(|name| format!("--driver {name}")).collect::<Vec<_>>().join(" ");
        let flags = if flags.is_empty() { "--no-drivers".into() } else { flags };
        checks.warn_with(name, format!("{driver} {RISK}"), Remedy::Repair(flags));
    } else if loaded.is_empty() {
        checks.pass(name, "none");
    } else {
        checks.pass(name, loaded.join(", "));
    }
}
