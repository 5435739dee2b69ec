//! Runs `qemu-img`. It is always told each format, for its guesses can be led astray.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use serde::Deserialize;

use crate::base::progress::{Activity, Meter, Observer};
use crate::base::{Bytes, Error, Result};
use crate::disk::os;
use crate::format::vm::VmFormat;

const PROGRAM: &str = "qemu-img";
const POLL: Duration = Duration::from_millis(20);
/// The last cluster of an image need not be there in full.
const LAST_CLUSTER: u64 = 64 << 10;
const MAX_SIZE: Bytes = Bytes(16 << 40);

pub fn ensure_installed() -> Result<()> {
    Command::new(PROGRAM).arg("--version").output().map(drop).map_err(cannot_start)
}

pub struct Input<'a> {
    /// Absolute, so that it is taken for neither an option nor a protocol.
    pub path: &'a Path,
    pub format: VmFormat,
    pub observer: &'a dyn Observer,
}

#[derive(Clone, Copy)]
pub struct Measure {
    pub size: Bytes,
    /// At most this much of it is not zeros.
    pub data: Bytes,
}

/// One line of `qemu-img map`.
#[derive(Deserialize)]
struct Run {
    length: u64,
    zero: bool,
    /// Where it lies in the file, unless it is compressed.
    offset: Option<u64>,
}

impl Input<'_> {
    /// Also fails for an image that is damaged or cut short, which QEMU would fill up with zeros.
    pub fn measure(&self, file_size: Bytes) -> Result<Measure> {
        const ONLY_LEAKS: i32 = 3;
        const NO_CHECK: i32 = 63;
        let ask = |verb: &str, accepted: &[i32]| {
            let words = [verb, "--output=json", "-f", driver(self.format)].map(OsStr::new);
            let meter = Meter::start(self.observer, Activity::ReadingVmDisk, Bytes(0));
            run(&[&words[..], &[self.path.as_os_str()]].concat(), accepted, &meter, Bytes(0))
        };
        ask("check", &[0, ONLY_LEAKS, NO_CHECK])?;
        let runs: Vec<Run> = serde_json::from_slice(&ask("map", &[0])?)
            .map_err(|_| Error::failure(format!("the answer of {PROGRAM} is not understood")))?;
        let stored = || runs.iter().filter(|run| !run.zero);
        let end = stored().filter_map(|run| Some(run.offset?.saturating_add(run.length))).max();
        if end.is_some_and(|end| end >= file_size.0 + LAST_CLUSTER) {
            return Err(Error::failure("it is truncated"));
        }
        let size = Bytes(runs.iter().fold(0, |sum, run| run.length.saturating_add(sum)));
        if size > MAX_SIZE {
            return Err(Error::limit(format!("its disk is over the limit of {MAX_SIZE}")));
        }
        let data = Bytes(stored().map(|run| run.length).sum());
        // A VHDX has no map, and is never compressed.
        Ok(Measure {
            size,
            data: if self.format == VmFormat::Vhdx { data.min(file_size) } else { data },
        })
    }

    pub fn write_raw(&self, raw: &Path, measure: Measure) -> Result<()> {
        let flags = ["-f", driver(self.format), "-O", "raw", "-n", "--target-is-zero"];
        convert(
            &flags,
            [self.path, raw],
            &Meter::start(self.observer, Activity::ReadingVmDisk, measure.data),
            measure.data,
        )
    }
}

/// Both paths are absolute. `data` is the work that the progress is measured in.
pub fn write(
    raw: &Path,
    to: &Path,
    format: VmFormat,
    data: Bytes,
    observer: &dyn Observer,
) -> Result<()> {
    let options = match format {
        // Or the size would be rounded to a geometry, and the backup GPT not be at the end.
        VmFormat::Vhd => &["-o", "subformat=dynamic,force_size=on"][..],
        // Small blocks keep the file small.
        VmFormat::Vhdx => &["-o", "subformat=dynamic,block_size=1M"],
        _ => &[],
    };
    let flags = [&["-f", "raw", "-O", driver(format)], options].concat();
    convert(&flags, [raw, to], &Meter::start(observer, Activity::MakingVmDisk, data), data)
}

fn convert(flags: &[&str], paths: [&Path; 2], meter: &Meter, total: Bytes) -> Result<()> {
    let words = ["convert", "-p"].iter().chain(flags).map(OsStr::new);
    run(&words.chain(paths.map(Path::as_os_str)).collect::<Vec<_>>(), &[0], meter, total).map(drop)
}

/// Returns what it printed. Its percentages advance `meter` towards `total`.
fn run(words: &[&OsStr], accepted: &[i32], meter: &Meter, total: Bytes) -> Result<Vec<u8>> {
    let mut command = Command::new(PROGRAM);
    command.args(words).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    os::end_with_this_thread(&mut command);
    let mut child = command.spawn().map_err(cannot_start)?;
    let (output, errors) = (child.stdout.take(), child.stderr.take());
    let (percent, mut printed, mut complaints) = (AtomicU64::new(0), Vec::new(), Vec::new());
    let status = std::thread::scope(|scope| {
        scope.spawn(|| output.map(|output| listen(output, &mut printed, &percent)));
        scope.spawn(|| errors.map(|mut errors| errors.read_to_end(&mut complaints)));
        let mut shown = 0;
        let status = loop {
            let now = percent.load(Ordering::Relaxed).max(shown);
            // A report of no progress would start the activity anew.
            let polled = match now - std::mem::replace(&mut shown, now) {
                0 => meter.checkpoint(),
                step => meter.advance(Bytes(total.0 / 100 * step)),
            };
            match polled.and_then(|()| child.try_wait().map_err(cannot_start)).transpose() {
                Some(status) => break status,
                None => std::thread::sleep(POLL),
            }
        };
        let _ = child.kill().and_then(|()| child.wait());
        status
    })?;
    if status.code().is_some_and(|code| accepted.contains(&code)) {
        return Ok(printed);
    }
    let complaints = String::from_utf8_lossy(&complaints);
    let reason = complaints
        .lines()
        .next()
        .map_or(status.to_string(), |line| line.trim_start_matches("qemu-img: ").into());
    Err(Error::failure(format!("{PROGRAM} failed ({reason})")))
}

/// Progress comes as `    (12.34/100%)`, each ended by a carriage return.
fn listen(output: impl Read, printed: &mut Vec<u8>, percent: &AtomicU64) {
    for piece in BufReader::new(output).split(b'\r').map_while(Result::ok) {
        let text = String::from_utf8_lossy(&piece);
        let number = text.trim().strip_prefix('(').and_then(|rest| rest.split('.').next());
        match number.and_then(|number| number.parse::<u64>().ok()) {
            Some(number) => percent.store(number.min(100), Ordering::Relaxed),
            None => printed.extend(piece),
        }
    }
}

pub fn driver(format: VmFormat) -> &'static str {
    if format == VmFormat::Vhd { "vpc" } else { format.extension() }
}

fn cannot_start(error: std::io::Error) -> Error {
    if error.kind() != ErrorKind::NotFound {
        return Error::io(format!("run {PROGRAM}"), error);
    }
    let help = match cfg!(windows) {
        true => "Install QEMU for Windows, and add its folder to the PATH.",
        false => "Install qemu-utils (Debian, Ubuntu), qemu-img (Fedora, Arch) or qemu (Homebrew).",
    };
    Error::refusal(format!("{PROGRAM} is not installed, and the disks of virtual machines need it"))
        .with_help(help)
}
