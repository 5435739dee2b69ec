//! Boots disks in QEMU, with no help from the product, and returns the serial output.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const TIME_LIMIT: Duration = Duration::from_secs(150);
const OVMF: &str = "/usr/share/ovmf/OVMF.fd";
pub const AHCI: &str = "-device ide-hd,bus=ide.0,drive=d0";

pub struct Boot {
    args: Vec<String>,
    drives: usize,
    key: Option<&'static str>,
}

impl Boot {
    /// The disk is `d0`, and is attached by `devices`. The guest's writes are kept.
    pub fn new(disk: &Path, devices: &str) -> Self {
        Self { args: Vec::new(), drives: 0, key: None }.drive(disk, "").args(devices)
    }

    /// Adds the next drive: `d1`, and so on.
    pub fn drive(mut self, file: &Path, options: &str) -> Self {
        let id = self.drives;
        self.args.extend([
            "-drive".into(),
            format!("id=d{id},if=none,format=raw,file={}{options}", file.display()),
        ]);
        Self { drives: id + 1, ..self }
    }

    pub fn args(mut self, args: &str) -> Self {
        self.args.extend(args.split_whitespace().map(String::from));
        self
    }

    pub fn uefi(self) -> Self {
        self.args("-bios").args(OVMF)
    }

    /// Presses a key as soon as the BIOS hands over.
    pub fn pressing(self, key: &'static str) -> Self {
        Self { key: Some(key), ..self }
    }

    /// Runs the fixture until it switches off.
    pub fn run(self) -> String {
        self.run_until(&[]).serial
    }

    /// Runs until the guest switches off or prints one of `last_words`.
    pub fn run_until(mut self, last_words: &[&str]) -> Logs {
        let folder = tempfile::tempdir().unwrap();
        let fixed = "-accel tcg -machine q35 -m 1024 -nodefaults -nic none -vga std -display none -no-reboot \
                     -monitor stdio -serial file:serial -debugcon file:bios -global isa-debugcon.iobase=0x402";
        let mut command = Command::new("qemu-system-x86_64");
        command.args(fixed.split_whitespace()).args(&self.args).current_dir(folder.path());
        let mut qemu = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
        let log = |name| {
            String::from_utf8_lossy(&std::fs::read(folder.path().join(name)).unwrap_or_default())
                .into_owned()
        };
        let started = Instant::now();
        let finished = loop {
            std::thread::sleep(Duration::from_millis(50));
            if let Some(key) = self.key.take_if(|_| log("bios").contains("Booting from 0000:7c00"))
            {
                writeln!(qemu.stdin.as_mut().unwrap(), "sendkey {key}").unwrap();
            }
            let finished = qemu.try_wait().unwrap().is_some()
                || last_words.iter().any(|w| log("serial").contains(w));
            if finished || started.elapsed() > TIME_LIMIT {
                break finished;
            }
        };
        let _ = qemu.kill();
        qemu.wait().unwrap();
        assert!(finished, "the boot hung after:\n{}", log("serial"));
        Logs { serial: log("serial"), bios: log("bios") }
    }
}

pub struct Logs {
    pub serial: String,
    pub bios: String,
}
