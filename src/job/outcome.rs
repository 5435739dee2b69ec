//! What a finished job has to say.

use std::fmt::{self, Display};
use std::path::Path;

use serde::Serialize;

use crate::base::text::wrap;
use crate::base::{Bytes, JSON_SCHEMA};
use crate::disk::{DiskName, Kind, vm};
use crate::format::vm::VmFormat;
use crate::haos::Stock;
use crate::haos::first_boot::Summary;
use crate::plan::{Action, Plan};
use crate::verify::Report;

/// A finished job. It displays as a summary with the next steps, and serialises as JSON.
#[derive(Clone, Debug, Serialize)]
pub struct Outcome {
    schema: u32,
    plan: Plan,
    read_back: bool,
    #[serde(rename = "verify")]
    report: Report,
    #[serde(skip)]
    target: DiskName,
}

impl Outcome {
    pub(super) fn new(plan: Plan, report: Report, read_back: bool, target: &Path) -> Self {
        let target = DiskName::new(target, plan.target.kind);
        Self { schema: JSON_SCHEMA, plan, read_back, report, target }
    }

    /// The check of the finished target.
    pub fn report(&self) -> &Report {
        &self.report
    }

    pub(crate) fn first_boot(&self) -> &Summary {
        &self.plan.first_boot
    }

    pub(crate) fn needs_a_data_disk(&self) -> bool {
        self.plan.changes.has_data_elsewhere
    }

    fn next_steps(&self) -> Vec<String> {
        let settings = match self.plan.vm_format {
            Some(_) => self.first_boot().without_wifi(),
            None => self.first_boot().clone(),
        };
        let (mut steps, start) =
            match vm::named_by(&self.target.path).filter(|_| !self.target.is_device()) {
                Some(format) if self.plan.changes.action == Action::Copy => {
                    (self.steps_for_a_vm(format), "the VM".into())
                }
                Some(_) if self.plan.is_in_place() => (
                    vec!["In the VM's settings, choose a BIOS as its firmware.".into()],
                    "the VM".into(),
                ),
                _ => (self.steps_to_start_it(), format!("the PC {}", settings.connection())),
            };
        steps.push(format!("Start {start}. After some minutes, open {}", settings.web_address()));
        let has_run = self.plan.changes.source_data.is_some_and(Stock::has_run);
        let keep = has_run.then(|| {
            "Keep the old disk, unplugged, until you have seen that all your data is there.".into()
        });
        let first = Vec::from_iter(settings.warning_of_a_rival());
        [first, steps, settings.further_steps(), keep.into_iter().collect()].concat()
    }

    fn steps_for_a_vm(&self, format: VmFormat) -> Vec<String> {
        const ANY: &str = "a 64-bit Linux VM with a BIOS";
        let (machine, controller) = match format {
            VmFormat::Vhd | VmFormat::Vhdx => ("a VM of generation 1", "an IDE"),
            VmFormat::Vmdk => (ANY, "an IDE"),
            VmFormat::Vdi => (ANY, "a SATA"),
            VmFormat::Qcow2 => (ANY, "a virtio"),
        };
        vec![
            format!("Make {machine}, with 2 GB of RAM or more and a bridged network."),
            format!(
                "Attach {} as its first disk, on {controller} controller.",
                self.target.as_typed()
            ),
        ]
    }

    fn steps_with_an_installer(&self) -> impl Iterator<Item = &str> {
        let [start, again, end] = match self.plan.changes.is_unattended {
            false => [
                "Plug the stick into the old PC, and start the PC from it. Its boot menu is often behind F12, F9 or Esc.",
                "If the screen stops, switch the PC off and on, and start it from the stick again.",
                "The installer's menu leads on from there. Remove the stick when it says so.",
            ],
            true => [
                "Plug the stick into the old PC, and switch the PC on. Its BIOS must be set to start from USB.",
                "If it is still on after half an hour, switch it off and on once.",
                "It switches itself off when it has installed HAOS. Then remove the stick. If it stays on, \
                 haos-clover-log.txt on the stick says why, provided that the stick was started.",
            ],
        };
        [Some(start), self.plan.changes.second_way.map(|_| again), Some(end)].into_iter().flatten()
    }

    fn steps_to_start_it(&self) -> Vec<String> {
        let target = self.target.as_typed();
        let is_file = self.plan.target.kind != Kind::Device;
        let flash = |what: &str| match self.plan.vm_format {
            Some(_) => format!(
                "Attach {target} to a VM as its first disk. It cannot be flashed: for {what}, make \
                 a file whose name ends in .img."
            ),
            None => {
                format!("Flash {target} to {what} with an image writer, such as Etcher or Rufus.")
            }
        };
        if self.plan.changes.action == Action::Installer {
            let first = is_file.then(|| flash("a USB stick"));
            return first
                .into_iter()
                .chain(self.steps_with_an_installer().map(String::from))
                .collect();
        }
        let size = self.plan.changes.work.as_ref().map(|work| work.size);
        let is_larger = |size: &Bytes| {
            self.plan
                .source
                .as_ref()
                .is_some_and(|source| source.is_a_device && *size > source.size)
        };
        let at_least =
            size.filter(is_larger).map_or("", |_| ", which must be larger than the old one,");
        let leave_live = "Shut down, and unplug the live USB stick.";
        let (first, device) = match self.plan.changes.action {
            Action::Cd => {
                (format!("Burn {target} to a CD, or attach it as a virtual one."), "the CD")
            }
            Action::Stick if is_file => (flash("a USB stick"), "the stick"),
            Action::Stick => {
                (format!("{leave_live} Keep this stick plugged in for good."), "this stick")
            }
            _ if is_file => (flash(&format!("the PC's disk{at_least}")), "that disk"),
            _ if self.needs_a_data_disk() => {
                (format!("{leave_live} Keep the data disk attached."), "this disk")
            }
            _ => (format!("{leave_live} Unplug any other HAOS disk too."), "this disk"),
        };
        vec![
            first,
            format!(
                "In the BIOS setup, put {device} first in the boot order, and set SATA to AHCI."
            ),
        ]
    }
}

impl Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = &self.plan.target.path;
        if !self.report.is_spotless() {
            writeln!(f, "{}", self.report)?;
        }
        let is_a_repair = self.plan.changes.action == Action::Repair;
        if is_a_repair && self.plan.writes_nothing() {
            let state = match self.report.passed() {
                true if self.report.is_certain() => "needs no repair",
                true => "has no known fault",
                false => "needs the fix above",
            };
            wrap(f, "", &format!("{path} {state}. Nothing was written."))?;
            return if self.report.is_spotless() { self.report.write_unchecked(f) } else { Ok(()) };
        }
        if !self.report.passed() {
            let state = match self.plan.writes_nothing() {
                true => format!("Nothing was written to {path}, and"),
                false => format!("{path} was written, but"),
            };
            return wrap(f, "", &format!("{state} what fails above is still to be mended."));
        }
        if self.plan.writes_nothing() {
            return wrap(f, "", &format!("{path} is already as asked. Nothing was written."));
        }
        let read_back = if self.read_back { ", read back" } else { "" };
        let done = if is_a_repair { "repaired" } else { "written" };
        wrap(f, "", &format!("Done: {path} is {done}{read_back} and checked."))?;
        if self.plan.clover.as_ref().is_some_and(|clover| clover.test_loader) {
            wrap(f, "", "It holds the test loader, so it will not start HAOS.")?;
            if self.first_boot().in_words().next().is_none() {
                return Ok(());
            }
        }
        if is_a_repair {
            return if self.report.is_spotless() { self.report.write_unchecked(f) } else { Ok(()) };
        }
        writeln!(f, "\nNext:")?;
        for (step, number) in self.next_steps().iter().zip(1..) {
            wrap(f, &format!("  {number}. "), step)?;
        }
        writeln!(f)?;
        wrap(f, "", &format!("If it does not boot, run {}", self.target.ours("verify")))
    }
}
