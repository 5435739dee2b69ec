//! Starts a disk in QEMU and follows the boot, without changing the disk.
//!
//! The loaders say nothing on any port, so their progress is told from which
//! sectors they read. The kernel is heard on a serial console, which is added to
//! `cmdline.txt` in QEMU's throw-away overlay.

mod qemu;
mod qmp;
mod screenshot;
mod stage;

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::{Layout, Report, examine};
use crate::base::choice::choice;
use crate::base::progress::{Observer, checkpoint};
use crate::base::text::{printable, wrap};
use crate::base::{Error, Result, SECTOR};
use crate::disk::{Purpose, Source};
use crate::format::fat::{Run, Volume};
use crate::haos::slots::Depth;
use crate::haos::{CMDLINE, cmdline};
use qemu::{Machine, Qemu};
use stage::{Stage, Tracker};

const POLL: Duration = Duration::from_millis(100);
/// The kernel announces init before it knows that init exists, so a panic is given time to show.
const SETTLE: Duration = Duration::from_secs(1);

choice! {
    /// How a disk is attached to the emulated PC.
    Bus {
        /// Parallel ATA, on a PC of the 1990s.
        Ide = "ide",
        /// SATA.
        #[default]
        Ahci = "ahci",
        /// USB 2.
        Usb2 = "usb2",
        /// USB 3.
        Usb3 = "usb3",
        /// virtio-blk.
        Virtio = "virtio",
        /// virtio-scsi.
        Scsi = "scsi",
        /// NVMe.
        Nvme = "nvme",
    }
}

/// How [`verify_boot`] runs its machine.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BootTest {
    /// The bus of the disk that holds HAOS.
    pub bus: Bus,
    /// How long to wait for Linux to start its init.
    pub time_limit: Duration,
    /// When a boot medium is tested: the disk that it is to start.
    pub haos_disk: Option<PathBuf>,
    /// Where to save the screen on failure. By default, a new file in the current folder.
    pub screenshot: Option<PathBuf>,
}

impl Default for BootTest {
    fn default() -> Self {
        Self {
            bus: Bus::default(),
            time_limit: Duration::from_secs(300),
            haos_disk: None,
            screenshot: None,
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct BootResult {
    pub succeeded: bool,
    bus: Bus,
    /// The last stage that was reached.
    stage: Stage,
    seconds: f64,
    ending: BootEnd,
    meaning: Option<&'static str>,
    screenshot: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum BootEnd {
    InitStarted,
    TimeLimit,
    NoBootableDevice,
    KernelPanic,
    Reset,
}

/// Does what [`verify`](super::verify) does, then boots the disk in QEMU with SeaBIOS.
pub fn verify_boot(
    disk: impl AsRef<Path>,
    test: &BootTest,
    observer: &dyn Observer,
) -> Result<Report> {
    let first = open(disk.as_ref(), observer)?;
    let diagnosis = examine(&first, Depth::Thorough(observer), observer)?;
    let is_medium = matches!(diagnosis.layout, Layout::Stick | Layout::Cd);
    let second = match (&test.haos_disk, is_medium) {
        (Some(path), true) => Some(open(path, observer)?),
        (None, false) => None,
        (None, true) => {
            return Err(Error::refusal(format!(
                "{} is a boot medium, and holds no HAOS",
                first.name
            ))
            .with_help("Name the disk that it is to start with --haos-disk."));
        }
        (Some(_), false) => {
            return Err(Error::refusal(format!("{} is not a boot stick or CD", first.name))
                .with_help("Leave --haos-disk out."));
        }
    };
    let second_examined =
        second.as_ref().map(|disk| examine(disk, Depth::Quick, observer)).transpose()?;
    let haos = second.as_ref().unwrap_or(&first);
    let of_haos = second_examined.as_ref().unwrap_or(&diagnosis);
    let (haos_volume, table) =
        (of_haos.volume.as_ref(), of_haos.haos.as_ref().map(|haos| &haos.table));

    let machine = Machine {
        haos: haos.unpack()?,
        bus: test.bus,
        medium: is_medium.then_some((first.unpack()?, diagnosis.layout)),
        // An installer has a serial console as it is.
        patches: (haos_volume.filter(|_| diagnosis.layout != Layout::Installer))
            .map(|volume| serial_console(haos, volume))
            .transpose()?
            .unwrap_or_default(),
    };
    let first_stage = if diagnosis.layout == Layout::Cd { Stage::BootFile } else { Stage::Mbr };
    let tracker = Tracker::new(first_stage, diagnosis.volume.as_ref(), haos_volume, table);
    Ok(Report::of(&diagnosis).with_boot(run(&machine, tracker, test, observer)?))
}

fn open<'a>(path: &Path, observer: &'a dyn Observer) -> Result<Source<'a>> {
    let source = Source::open(path, Purpose::Inspect, observer)?;
    if source.is_xz() {
        return Err(Error::refusal(format!(
            "QEMU cannot start {}, which is packed",
            path.display()
        ))
        .with_help("Unpack it with 7-Zip or `xz -dk`, and test the result."));
    }
    Ok(source)
}

/// The writes that put a serial console in front of the kernel's arguments. The
/// screen stays last, and so stays init's console.
fn serial_console(disk: &Source, volume: &Volume) -> Result<Vec<Run>> {
    let present = volume.tree.file(CMDLINE).map_or("", |file| cmdline::in_force(file));
    let mut line = String::from("console=ttyS0,115200 ignore_loglevel");
    for word in present.split_whitespace() {
        if line.len() + word.len() + 2 <= SECTOR {
            line = format!("{line} {word}");
        }
    }
    let runs = volume.overwrite(disk, CMDLINE, format!("{line}\n").as_bytes())?;
    runs.map(Vec::from).ok_or_else(|| {
        Error::refusal(format!(
            "/{CMDLINE} on the ESP is missing or empty, so the kernel cannot be followed"
        ))
        .with_help("Mount the ESP and put `console=tty0` in that file, as HAOS has it.")
    })
}

fn run(
    machine: &Machine,
    mut tracker: Tracker,
    test: &BootTest,
    observer: &dyn Observer,
) -> Result<BootResult> {
    let mut qemu = Qemu::start(machine, observer)?;
    let started = Instant::now();
    let mut init_at = None;
    let ending = loop {
        checkpoint(observer)?;
        std::thread::sleep(POLL);
        let (before, news) = (tracker.stage, qemu.news(observer)?);
        tracker.follow(&news);
        if tracker.stage > before {
            observer.notice(&format!(
                "{:5.1} s  {}",
                started.elapsed().as_secs_f64(),
                tracker.stage.name()
            ));
        }
        if news.serial.contains("Kernel panic") {
            break BootEnd::KernelPanic;
        } else if tracker.stage == Stage::Init {
            if started.elapsed() >= *init_at.get_or_insert(started.elapsed()) + SETTLE {
                break BootEnd::InitStarted;
            }
        } else if news.bios.contains("No bootable device") {
            break BootEnd::NoBootableDevice;
        } else if news.stopped {
            break BootEnd::Reset;
        } else if started.elapsed() >= test.time_limit {
            break BootEnd::TimeLimit;
        }
    };
    let succeeded = ending == BootEnd::InitStarted;
    let elapsed = init_at.filter(|_| succeeded).unwrap_or(started.elapsed());
    let mut save =
        || qemu.screen(observer).and_then(|ppm| screenshot::save(&ppm, test.screenshot.as_deref()));
    let saved = (!succeeded)
        .then(|| save().inspect_err(|error| observer.notice(&format!("No screenshot: {error}"))));
    Ok(BootResult {
        succeeded,
        bus: test.bus,
        stage: tracker.stage,
        seconds: (elapsed.as_secs_f64() * 10.0).round() / 10.0,
        ending,
        meaning: (!succeeded).then(|| tracker.stage.meaning_of_a_stop()),
        screenshot: saved.and_then(Result::ok).map(|path| printable(path.display())),
    })
}

impl Display for BootResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { bus, seconds, .. } = self;
        let ending = match self.ending {
            BootEnd::InitStarted => "Linux started its init",
            BootEnd::TimeLimit => "the time ran out",
            BootEnd::NoBootableDevice => "the BIOS gave up",
            BootEnd::KernelPanic => "the kernel panicked",
            BootEnd::Reset => "the machine reset itself",
        };
        let mark = if self.succeeded { "ok" } else { "FAIL" };
        let lead = format!("{mark:5}{:15}", "Boot in QEMU");
        wrap(f, &lead, &format!("{ending} after {seconds} s, on {bus}"))?;
        if let Some(meaning) = self.meaning {
            wrap(f, "     last stage: ", self.stage.name())?;
            let if_slow = match self.ending {
                BootEnd::TimeLimit => " Or this computer is slow, and needs a longer --timeout.",
                _ => "",
            };
            wrap(f, "     meaning: ", &format!("{meaning}{if_slow}"))?;
        }
        self.screenshot.iter().try_for_each(|path| wrap(f, "     screen: ", path))
    }
}
