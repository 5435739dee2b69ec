//! Runs QEMU and listens to it.

use std::fs::{self, File};
use std::io::{ErrorKind, Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::{Bus, Layout, POLL};
use crate::base::progress::{Observer, checkpoint};
use crate::base::{Bytes, Error, Result};
use crate::disk::os;
use crate::format::fat::Run;

const PROGRAM: &str = "qemu-system-x86_64";
const ANSWER_LIMIT: Duration = Duration::from_secs(60);
/// Always emulated: /dev/kvm can exist and still hang its guests. Reset and
/// power-off freeze the machine, so that the screen can still be saved.
const FIXED_ARGUMENTS: &str = "-accel tcg -cpu Nehalem -m 1024 -nodefaults -no-user-config -nic none \
    -vga std -display none -no-reboot -no-shutdown -S -monitor stdio -serial file:serial.log \
    -debugcon file:bios.log -global isa-debugcon.iobase=0x402 -trace blk_co_preadv -D reads.log";

pub struct Machine<'a> {
    pub haos: &'a Path,
    pub bus: Bus,
    /// A stick or CD to boot from in place of the HAOS disk.
    pub medium: Option<(&'a Path, Layout)>,
    /// Written to the HAOS disk's overlay before the machine starts.
    pub patches: Vec<Run>,
}

/// What has happened since the last look. Text comes in whole lines.
#[derive(Default)]
pub struct News {
    pub bios: String,
    pub serial: String,
    pub reads: Vec<Range<Bytes>>,
    pub stopped: bool,
}

pub struct Qemu {
    child: Child,
    folder: TempDir,
    monitor: Log,
    bios: Log,
    serial: Log,
    reads: Log,
}

impl Qemu {
    pub fn start(machine: &Machine, observer: &dyn Observer) -> Result<Self> {
        let failed = |error| Error::io("prepare a temporary folder for QEMU", error);
        let folder = tempfile::Builder::new().prefix("haos-clover-").tempdir().map_err(failed)?;
        let output = File::create(folder.path().join("monitor.log")).map_err(failed)?;
        let mut command = Command::new(PROGRAM);
        command.args(arguments(machine)?).current_dir(folder.path()).env("TMPDIR", folder.path());
        command.stdin(Stdio::piped()).stderr(output.try_clone().map_err(failed)?).stdout(output);
        os::end_with_this_thread(&mut command);
        let child = command.spawn().map_err(|error| match error.kind() {
            ErrorKind::NotFound => Error::refusal(format!("{PROGRAM} is not installed")).with_help(
                "Install the package qemu-system-x86 (Debian, Ubuntu, Fedora, Arch), or leave out --boot.",
            ),
            _ => Error::io(format!("start {PROGRAM}"), error),
        })?;
        let [monitor, bios, serial, reads] = ["monitor", "bios", "serial", "reads"].map(|name| {
            Log { path: folder.path().join(format!("{name}.log")), file: None, pending: Vec::new() }
        });
        let mut qemu = Self { child, folder, monitor, bios, serial, reads };

        for (at, data) in &machine.patches {
            fs::write(qemu.folder.path().join("patch"), data).map_err(failed)?;
            let write = format!("qemu-io haos \"write -s patch {} {}\"", at.bytes().0, data.len());
            let answer = qemu.ask(&write, observer)?;
            if !answer.contains("wrote") {
                return Err(trouble("cannot write to its overlay", &answer));
            }
        }
        qemu.ask("info version", observer)?;
        // What QEMU has read so far was not read by the guest.
        qemu.reads.new_lines();
        qemu.send("cont");
        Ok(qemu)
    }

    pub fn news(&mut self) -> Result<News> {
        let said = self.hear()?;
        self.send("info status");
        // The reads come first, so that none is newer than the BIOS's word that it has begun.
        let reads = self.reads.new_lines().lines().filter_map(parse_read).collect();
        let (bios, serial) = (self.bios.new_lines(), self.serial.new_lines());
        Ok(News { bios, serial, reads, stopped: said.contains("paused (shutdown)") })
    }

    /// The screen, as a PPM image.
    pub fn screen(&mut self, observer: &dyn Observer) -> Result<Vec<u8>> {
        self.ask("screendump screen.ppm", observer)?;
        fs::read(self.folder.path().join("screen.ppm"))
            .map_err(|error| Error::io("read the screen", error))
    }

    /// Runs a monitor command to its end. Commands run in order, so the answer to
    /// a second, which asks for our own name for the machine, marks that end.
    fn ask(&mut self, command: &str, observer: &dyn Observer) -> Result<String> {
        self.send(command);
        self.send("info name");
        let (started, mut answer) = (Instant::now(), String::new());
        while !answer.contains(MACHINE_NAME) {
            checkpoint(observer)?;
            if started.elapsed() > ANSWER_LIMIT {
                return Err(trouble("does not answer", &answer));
            }
            std::thread::sleep(POLL / 4);
            answer += &self.hear()?;
        }
        Ok(answer)
    }

    fn send(&mut self, command: &str) {
        // If QEMU is gone, the next `hear` says why.
        let _ = self.child.stdin.as_mut().map(|monitor| writeln!(monitor, "{command}"));
    }

    fn hear(&mut self) -> Result<String> {
        if matches!(self.child.try_wait(), Ok(None)) {
            return Ok(self.monitor.new_lines());
        }
        Err(trouble("stopped", &fs::read_to_string(&self.monitor.path).unwrap_or_default()))
    }
}

impl Drop for Qemu {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

const MACHINE_NAME: &str = "haos-clover-boot-test";

fn arguments(machine: &Machine) -> Result<Vec<String>> {
    let mut words: Vec<String> = FIXED_ARGUMENTS.split_whitespace().map(String::from).collect();
    let mut add = |flag: &str, value: &str| words.extend([flag.into(), value.into()]);
    add("-name", MACHINE_NAME);
    add("-machine", if machine.bus == Bus::Ide { "pc" } else { "q35" });
    add("-drive", &drive("haos", machine.haos)?);
    let (controller, disk) = match machine.bus {
        Bus::Ide | Bus::Ahci => (None, "ide-hd,bus=ide.0"),
        Bus::Usb2 => (Some("usb-ehci,id=usb"), "usb-storage,bus=usb.0"),
        Bus::Usb3 => (Some("qemu-xhci,id=usb"), "usb-storage,bus=usb.0"),
        Bus::Virtio => (None, "virtio-blk-pci"),
        Bus::Scsi => (Some("virtio-scsi-pci"), "scsi-hd"),
        Bus::Nvme => (None, "nvme,serial=haos"),
    };
    controller.into_iter().for_each(|controller| add("-device", controller));
    let order = if machine.medium.is_some() { "" } else { ",bootindex=0" };
    add("-device", &format!("{disk},drive=haos{order}"));
    if let Some((path, layout)) = machine.medium {
        if layout == Layout::Cd {
            add("-drive", &(drive("medium", path)? + ",media=cdrom"));
            add("-device", "ide-cd,bus=ide.1,drive=medium,bootindex=0");
        } else {
            add("-drive", &drive("medium", path)?);
            add("-device", "qemu-xhci,id=stick");
            add("-device", "usb-storage,bus=stick.0,drive=medium,bootindex=0");
        }
    }
    Ok(words)
}

/// With `snapshot`, QEMU opens the disk read-only and keeps changes in a temporary file.
fn drive(id: &str, path: &Path) -> Result<String> {
    let absolute = std::path::absolute(path).ok();
    let name = absolute.as_deref().and_then(Path::to_str).ok_or_else(|| {
        Error::refusal(format!("QEMU cannot be given the name {}", path.display()))
            .with_help("Make a link to it with a plain name, and test that.")
    })?;
    Ok(format!("id={id},if=none,format=raw,snapshot=on,file={}", name.replace(',', ",,")))
}

/// From a trace line such as `blk_co_preadv blk 0x1 bs 0x2 offset 512 bytes 512 flags 0x0`.
fn parse_read(line: &str) -> Option<Range<Bytes>> {
    let field = |name| line.split(' ').skip_while(|word| *word != name).nth(1)?.parse::<u64>().ok();
    let start = field("offset")?;
    Some(Bytes(start)..Bytes(start.checked_add(field("bytes")?)?))
}

fn trouble(what: &str, output: &str) -> Error {
    let complaint = output.lines().rfind(|line| line.contains(PROGRAM) || line.contains("failed"));
    let complaint = complaint.map(|line| line.trim_start_matches("(qemu) ").trim());
    Error::failure(format!("QEMU {what}: {}", complaint.unwrap_or("it gave no reason")))
        .with_help("Check that no virtual machine uses the disk, and that QEMU and SeaBIOS are installed in full.")
}

/// A file that QEMU appends to.
struct Log {
    path: PathBuf,
    file: Option<File>,
    pending: Vec<u8>,
}

impl Log {
    fn new_lines(&mut self) -> String {
        if self.file.is_none() {
            self.file = File::open(&self.path).ok();
        }
        // A log that cannot be read is one that says nothing.
        let _ = self.file.as_mut().map(|file| file.read_to_end(&mut self.pending));
        let whole = self.pending.iter().rposition(|byte| *byte == b'\n').map_or(0, |at| at + 1);
        String::from_utf8_lossy(self.pending.drain(..whole).as_slice()).into()
    }
}
