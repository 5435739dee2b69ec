//! Checks Clover's program, drivers and settings.

use super::finding::{Findings, Remedy};
use super::link::Link;
use crate::base::Error;
use crate::clover::config::{self, GrubVolume};
use crate::clover::{
    CONFIG, CloverDefect, Present, RISK, Stage2, is_harmful_driver, is_risky_driver, pieces,
};

/// `starts` is the volume that Clover is to start GRUB from.
pub fn check(findings: &mut Findings, present: &Present, starts: &GrubVolume, is_medium: bool) {
    let all = |findings: &mut Findings| {
        program(findings, present);
        drivers(findings, present, is_medium);
        let missing = || Error::damage("missing, so Clover would wait at its menu");
        let file = present.tree.file(CONFIG).ok_or_else(missing);
        findings.judge(
            Link::Config,
            file.and_then(|file| config::describe(file, starts)),
            CloverDefect::Config,
        );
    };
    if present.options().stage2 == Stage2::Grub {
        findings.off_the_path(all)
    } else {
        all(findings)
    }
}

fn program(findings: &mut Findings, present: &Present) {
    let link = Link::Clover;
    let lost = present.has_lost_its_manifest().then_some(CloverDefect::Manifest);
    match (present.program(), lost) {
        (Err(damage), lost) => findings.fail(
            link,
            damage,
            Vec::from_iter(lost.into_iter().chain([CloverDefect::Program])),
        ),
        (Ok(_), Some(lost)) => findings.warn(
            link,
            "the record of what was installed is lost, so damage would not show",
            lost,
        ),
        (Ok(program), None) if pieces::is_test_loader(program) => {
            findings.warn(
                link,
                "the test loader, not Clover: it will not start HAOS",
                Remedy::Convert,
            );
        }
        (Ok(program), None) => findings.pass(link, pieces::describe(program)),
    }
    if present.manifest.is_none() {
        findings.unchecked.push("Clover's boot code and files beyond their form".into());
    }
}

fn drivers(findings: &mut Findings, present: &Present, is_medium: bool) {
    let link = Link::Drivers;
    let loaded: Vec<&str> = present.drivers().into_iter().map(|(name, _)| name).collect();
    let those =
        |that: fn(&str) -> bool| loaded.iter().copied().filter(|n| that(n)).collect::<Vec<_>>();
    let (harmful, risky) = (those(is_harmful_driver), those(is_risky_driver));
    let broken = present.broken_drivers(is_medium);
    let unfit = harmful.iter().map(|name| (*name).into()).chain(broken.iter().cloned());
    let defects: Vec<_> = unfit.map(CloverDefect::Driver).collect();
    if !harmful.is_empty() {
        let (names, folder) = (harmful.join(" and "), present.driver_folder());
        findings.fail(
            link,
            format!("{names} in /{folder}: a mouse driver stops GRUB's countdown for good"),
            defects,
        );
    } else if !broken.is_empty() {
        findings.warn(link, format!("missing or damaged: {}", broken.join(", ")), defects);
    } else if let Some(driver) = risky.first() {
        let others = present.chosen_drivers(is_medium).into_iter().filter(|n| !is_risky_driver(n));
        let flags = others.map(|name| format!("--driver {name}")).collect::<Vec<_>>().join(" ");
        let flags = if flags.is_empty() { "--no-drivers".into() } else { flags };
        findings.warn(link, format!("{driver} {RISK}"), Remedy::Choose(flags));
    } else if loaded.is_empty() {
        findings.pass(link, "none");
    } else {
        findings.pass(link, loaded.join(", "));
    }
}
