//! Runs QEMU and listens to it.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::qmp::Qmp;
use super::{Bus, Layout};
use crate::base::progress::Observer;
use crate::base::{Bytes, Error, Result};
use crate::disk::os;
use crate::format::fat::Run;

const PROGRAM: &str = "qemu-system-x86_64";
const COMPLAINTS: &str = "errors.log";
/// Always emulated: /dev/kvm can exist and still hang its guests. Reset and
/// power-off freeze the machine, so that the screen can still be saved.
const FIXED_ARGUMENTS: &str = "-accel tcg -cpu Nehalem -m 1024 -nodefaults -no-user-config -nic none \
    -vga std -display none -no-reboot -no-shutdown -S -qmp stdio -serial file:serial.log \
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
    _process: Process,
    folder: TempDir,
    qmp: Qmp,
    bios: Log,
    serial: Log,
    reads: Log,
}

struct Process(Child);

impl Qemu {
    pub fn start(machine: &Machine, observer: &dyn Observer) -> Result<Self> {
        let failed = |error| Error::io("prepare a temporary folder for QEMU", error);
        let folder = tempfile::Builder::new().prefix("haos-clover-").tempdir().map_err(failed)?;
        let complaints = File::create(folder.path().join(COMPLAINTS)).map_err(failed)?;
        let mut command = Command::new(PROGRAM);
        command.args(arguments(machine)?).current_dir(folder.path()).env("TMPDIR", folder.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(complaints);
        os::end_with_this_thread(&mut command);
        let mut process = Process(command.spawn().map_err(cannot_start)?);
        let pipes = process.0.stdin.take().zip(process.0.stdout.take());
        let (commands, answers) = pipes.ok_or_else(|| Error::failure("QEMU has no pipes"))?;
        let [bios, serial, reads] = ["bios", "serial", "reads"].map(|name| Log {
            path: folder.path().join(format!("{name}.log")),
            file: None,
            pending: Vec::new(),
        });
        let qmp = Qmp::over(commands, answers)?;
        let mut qemu = Self { _process: process, folder, qmp, bios, serial, reads };

        qemu.ask("qmp_capabilities", json!({}), observer)?;
        for (at, data) in &machine.patches {
            fs::write(qemu.folder.path().join("patch"), data).map_err(failed)?;
            // QMP has no command of its own for this.
            let write =
                format!("qemu-io haos \"write -q -s patch {} {}\"", at.bytes().0, data.len());
            let said =
                qemu.ask("human-monitor-command", json!({ "command-line": write }), observer)?;
            if let Some(complaint) = said.as_str().filter(|said| !said.is_empty()) {
                return Err(qemu.trouble(Error::failure(complaint.trim())));
            }
        }
        // What QEMU has read so far was not read by the guest.
        qemu.reads.new_lines();
        qemu.ask("cont", json!({}), observer)?;
        Ok(qemu)
    }

    pub fn news(&mut self, observer: &dyn Observer) -> Result<News> {
        let stopped = self.ask("query-status", json!({}), observer)?["status"] == "shutdown";
        // The reads come first, so that none is newer than the BIOS's word that it has begun.
        let reads = self.reads.new_lines().lines().filter_map(parse_read).collect();
        let (bios, serial) = (self.bios.new_lines(), self.serial.new_lines());
        Ok(News { bios, serial, reads, stopped })
    }

    /// The screen, as a PPM image.
    pub fn screen(&mut self, observer: &dyn Observer) -> Result<Vec<u8>> {
        self.ask("screendump", json!({ "filename": "screen.ppm" }), observer)?;
        fs::read(self.folder.path().join("screen.ppm"))
            .map_err(|error| Error::io("read the screen", error))
    }

    fn ask(&mut self, command: &str, arguments: Value, observer: &dyn Observer) -> Result<Value> {
        self.qmp.ask(command, arguments, observer).map_err(|error| self.trouble(error))
    }

    fn trouble(&self, error: Error) -> Error {
        let said = fs::read_to_string(self.folder.path().join(COMPLAINTS)).unwrap_or_default();
        let reason = said.lines().rfind(|line| line.contains(PROGRAM));
        error.explained(
            format!("QEMU failed{}", reason.map(|line| format!(" ({line})")).unwrap_or_default()),
            "Check that no virtual machine uses the disk, and that QEMU and SeaBIOS are installed in full.",
        )
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn cannot_start(error: std::io::Error) -> Error {
    match error.kind() {
        ErrorKind::NotFound => Error::refusal(format!("{PROGRAM} is not installed")).with_help(
            match cfg!(windows) {
true => "Install QEMU for Windows and add its folder to the PATH, or leave out --boot.",
false => "Install the package qemu-system-x86 (Debian, Ubuntu, Fedora, Arch), or leave out --boot.",
}
        ),
        _ => Error::io(format!("start {PROGRAM}"), error),
    }
}

/// Clover hangs without the 32-bit SMBIOS entry point, which QEMU 8.1 and 8.2 leave out
/// unless asked. Before 7.0 there was no other, and no such setting.
fn machine_type(bus: Bus) -> Result<String> {
    const SETTING: &str = "smbios-entry-point-type";
    let name = if bus == Bus::Ide { "pc" } else { "q35" };
    let mut help = Command::new(PROGRAM);
    let settings =
        help.args(["-machine", &format!("{name},help")]).output().map_err(cannot_start)?;
    let has_it = String::from_utf8_lossy(&settings.stdout).contains(SETTING);
    Ok(if has_it { format!("{name},{SETTING}=32") } else { name.into() })
}

fn arguments(machine: &Machine) -> Result<Vec<String>> {
    let mut words: Vec<String> = FIXED_ARGUMENTS.split_whitespace().map(String::from).collect();
    let mut add = |flag: &str, value: &str| words.extend([flag.into(), value.into()]);
    add("-machine", &machine_type(machine.bus)?);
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
