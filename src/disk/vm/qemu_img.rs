//! Runs `qemu-img`. It is always told each format, for its guesses can be led astray.

use std::ffi::OsStr;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::Deserialize;

use crate::base::extents::merged;
use crate::base::progress::{Activity, Meter, Observer, checkpoint};
use crate::base::{Bytes, Error, Extent, Readable, Result, Sectors};
use crate::disk::child;
use crate::format::vm::VmFormat;

const PROGRAM: &str = "qemu-img";
/// The last cluster of an image need not be there in full.
const LAST_CLUSTER: u64 = 64 << 10;
const MAX_SIZE: Bytes = Bytes(16 << 40);

pub fn ensure_installed() -> Result<()> {
    Command::new(PROGRAM).arg("--version").output().map(drop).map_err(cannot_start)
}

pub struct VmInput<'a> {
    /// Absolute, so that it is taken for neither an option nor a protocol.
    pub path: PathBuf,
    pub format: VmFormat,
    /// Whether the lock on it is our own.
    pub is_ours: bool,
    pub observer: &'a dyn Observer,
}

pub struct Measure {
    pub size: Bytes,
    /// At most this much of it is not zeros.
    pub data: Bytes,
    /// All else is zeros.
    pub stored: Vec<Extent>,
}

/// One line of `qemu-img map`.
#[derive(Deserialize)]
struct MapLine {
    start: u64,
    length: u64,
    zero: bool,
    /// Where it lies in the file, unless it is compressed.
    offset: Option<u64>,
}

impl VmInput<'_> {
    /// Also fails for an image that is damaged or cut short, which QEMU would fill up with zeros.
    pub fn measure(&self, file: &dyn Readable) -> Result<Measure> {
        const ONLY_LEAKS: i32 = 3;
        const NO_CHECK: i32 = 63;
        let ask = |verb: &str, accepted: &[i32]| {
            let options = self.as_options("");
            let image = match &options {
                Some(options) => vec!["--image-opts".as_ref(), options.as_ref()],
                None => vec!["-f".as_ref(), driver(self.format).as_ref(), self.path.as_os_str()],
            };
            let words = [&[verb, "--output=json"].map(OsStr::new)[..], &image].concat();
            run(&words, accepted, &|_| checkpoint(self.observer))
        };
        let file_size = file.size();
        if !self.format.has_stale_counts(file)? {
            ask("check", &[0, ONLY_LEAKS, NO_CHECK])?;
        }
        let runs: Vec<MapLine> = serde_json::from_slice(&ask("map", &[0])?)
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
        let place = |run: &MapLine| {
            let end = run.start.saturating_add(run.length);
            let [start, end] = [run.start, end].map(|at| Bytes(at).min(size).whole_sectors());
            Extent::between(start, end)
        };
        Ok(Measure {
            size,
            // A VHDX has no map, and is never compressed.
            data: if self.format == VmFormat::Vhdx { data.min(file_size) } else { data },
            stored: merged(stored().map(place), Sectors(0)),
        })
    }

    pub fn write_raw(&self, raw: &Path, data: Bytes) -> Result<()> {
        let flags = ["-f", driver(self.format), "-O", "raw", "-n", "--target-is-zero"];
        let meter = Meter::start(self.observer, Activity::ReadingVmDisk, data);
        convert(&flags, [&self.path, raw], &meter, data)
    }

    /// Writes `part` alone, to its place in `raw`. `None` if a path cannot stand in an option.
    pub fn write_part(&self, part: Extent, raw: &Path) -> Option<Result<()>> {
        let (at, len) = (part.start.bytes().0, part.len.bytes().0);
        let window = format!("driver=raw,offset={at},size={len}");
        let from = format!("{window},{}", self.as_options("file.")?);
        let to = format!("{window},file.driver=file,file.filename={}", as_a_value(raw)?);
        let flags = ["convert", "-n", "--target-is-zero", "--image-opts", "--target-image-opts"];
        let words = flags.into_iter().chain([&*from, &to]).map(OsStr::new);
        Some(run(&Vec::from_iter(words), &[0], &|_| checkpoint(self.observer)).map(drop))
    }

    /// Each name starts with `prefix`.
    fn as_options(&self, prefix: &str) -> Option<String> {
        let options = [
            format!("driver={}", driver(self.format)),
            "file.driver=file".into(),
            format!("file.locking={}", if self.is_ours { "off" } else { "auto" }),
            format!("file.filename={}", as_a_value(&self.path)?),
        ];
        Some(options.map(|option| format!("{prefix}{option}")).join(","))
    }
}

fn as_a_value(path: &Path) -> Option<String> {
    Some(path.to_str()?.replace(',', ",,"))
}

/// Both paths are absolute. `data` is the work that the progress is measured in.
pub fn write(
    raw: &Path,
    to: &Path,
    format: VmFormat,
    data: Bytes,
    observer: &dyn Observer,
) -> Result<()> {
    let meter = Meter::start(observer, Activity::MakingVmDisk, data);
    convert(&flags_to_write(format), [raw, to], &meter, data)
}

/// Those with which `qemu-img convert` makes that format of a raw image.
pub fn flags_to_write(format: VmFormat) -> Vec<&'static str> {
    let options = match format {
        // Or the size would be rounded to a geometry, and the backup GPT not be at the end.
        VmFormat::Vhd => &["-o", "subformat=dynamic,force_size=on"][..],
        // Small blocks keep the file small.
        VmFormat::Vhdx => &["-o", "subformat=dynamic,block_size=1M"],
        // As HAOS's own, for the sake of ESXi.
        VmFormat::Vmdk => &["-o", "adapter_type=lsilogic"],
        _ => &[],
    };
    [&["-f", "raw", "-O", driver(format)], options].concat()
}

fn convert(flags: &[&str], paths: [&Path; 2], meter: &Meter, total: Bytes) -> Result<()> {
    let words = ["convert", "-p"].iter().chain(flags).map(OsStr::new);
    let shown = AtomicU64::new(0);
    // Progress comes as `    (12.34/100%)`, each ended by a carriage return.
    let show = |printed: &[u8]| {
        let text =
            String::from_utf8_lossy(&printed[printed.len().saturating_sub(64)..]).into_owned();
        let last = text.rsplit('(').find_map(|piece| piece.split_once('.')?.0.parse::<u64>().ok());
        let now = last.unwrap_or(0).min(100);
        // A report of no progress would start the activity anew.
        match now.saturating_sub(shown.fetch_max(now, Ordering::Relaxed)) {
            0 => meter.checkpoint(),
            step => meter.advance(Bytes(total.0 / 100 * step)),
        }
    };
    run(&words.chain(paths.map(Path::as_os_str)).collect::<Vec<_>>(), &[0], &show).map(drop)
}

/// Returns what it printed.
fn run(words: &[&OsStr], accepted: &[i32], watch: child::Watch) -> Result<Vec<u8>> {
    let ended = child::run(Command::new(PROGRAM).args(words), cannot_start, watch)?;
    ended.ensure(PROGRAM, accepted).map(|()| ended.printed)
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
