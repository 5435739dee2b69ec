//! Boots disks in QEMU, with no help from the product, and returns the serial output.

use std::io::Write;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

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

    pub fn in_format(disk: &Path, format: &str, devices: &str) -> Self {
        let mut boot = Self::new(disk, devices);
        boot.args[1] = boot.args[1].replace("format=raw", &format!("format={format}"));
        boot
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

    /// The first drive.
    pub fn write_protected(mut self) -> Self {
        self.args[1] += ",readonly=on";
        self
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
    pub fn run_until(self, last_words: &[&str]) -> Logs {
        let mut machine = self.start();
        machine.wait(|machine| {
            machine.is_off() || last_words.iter().any(|w| machine.log("serial").contains(w))
        });
        Logs { serial: machine.log("serial"), bios: machine.log("bios") }
    }

    /// Runs until either Linux speaks, or most of the screen has the colour of Clover's menu.
    pub fn shows_clovers_menu(self) -> bool {
        let mut machine = self.start();
        machine.wait(|machine| {
            let screen = machine.screen();
            let is_menu = screen.iter().filter(|byte| **byte > 0x80).count() > screen.len() / 2;
            is_menu || machine.log("serial").contains("fixture:")
        });
        !machine.log("serial").contains("fixture:")
    }

    pub fn start(self) -> Machine {
        let folder = tempfile::tempdir().unwrap();
        let fixed = "-accel tcg -machine q35 -m 1024 -nodefaults -nic none -vga std -display none -no-reboot \
                     -monitor stdio -serial chardev:port -chardev pipe,id=port,path=port,logfile=serial \
                     -debugcon file:bios -global isa-debugcon.iobase=0x402";
        super::tools::run("mkfifo", &[&folder.path().join("port.in")]);
        std::fs::write(folder.path().join("port.out"), "").unwrap();
        let mut command = Command::new("qemu-system-x86_64");
        command.args(fixed.split_whitespace()).args(&self.args).current_dir(folder.path());
        let qemu = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
        let mut machine = Machine { qemu, folder, heard: 0 };
        if let Some(key) = self.key {
            machine.wait(|machine| machine.log("bios").contains("Booting from 0000:7c00"));
            machine.press(key);
        }
        machine
    }
}

pub struct Machine {
    qemu: Child,
    folder: TempDir,
    /// How much of the serial output [`Machine::expect`] has passed.
    heard: usize,
}

impl Machine {
    pub fn log(&self, name: &str) -> String {
        String::from_utf8_lossy(&std::fs::read(self.folder.path().join(name)).unwrap_or_default())
            .into()
    }

    pub fn is_off(&mut self) -> bool {
        self.qemu.try_wait().unwrap().is_some()
    }

    #[track_caller]
    pub fn wait(&mut self, is_done: impl Fn(&mut Self) -> bool) {
        let started = Instant::now();
        while !is_done(self) {
            let goes_on = started.elapsed() < TIME_LIMIT && (!self.is_off() || is_done(self));
            assert!(goes_on, "the machine hung or stopped after:\n{}", self.log("serial"));
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// Waits for `words` on the serial port, and returns what was new up to them.
    #[track_caller]
    pub fn expect(&mut self, words: &str) -> String {
        self.wait(|machine| machine.log("serial")[machine.heard..].contains(words));
        let new = self.log("serial").split_off(self.heard);
        let len = new.find(words).unwrap() + words.len();
        self.heard += len;
        new[..len].into()
    }

    /// Gives QEMU's monitor a command.
    pub fn tell(&mut self, command: &str) {
        let _ = writeln!(self.qemu.stdin.as_mut().unwrap(), "{command}");
    }

    /// Keys by QEMU's names, with spaces between them.
    pub fn press(&mut self, keys: &str) {
        keys.split(' ').for_each(|key| self.tell(&format!("sendkey {key} 20")));
    }

    /// Types a line of small letters and digits on the keyboard.
    pub fn enter(&mut self, line: &str) {
        line.chars().for_each(|key| self.press(&key.to_string()));
        self.press("ret");
    }

    pub fn send_over_serial(&self, text: &str) {
        std::fs::write(self.folder.path().join("port.in"), text).unwrap();
    }

    /// Saves the screen for a person to look at, if `HAOS_CLOVER_SCREENS` names a folder.
    pub fn keep_screen(&mut self) {
        if let Some(folder) = std::env::var_os("HAOS_CLOVER_SCREENS") {
            let name = format!("{}-{:06}.png", self.qemu.id(), self.heard);
            std::thread::sleep(Duration::from_millis(500));
            self.tell(&format!("screendump {} -f png", Path::new(&folder).join(name).display()));
        }
    }

    /// What the screen shows, while it is in the BIOS's text mode.
    pub fn text(&mut self) -> String {
        self.tell("pmemsave 0xB8000 4000 text");
        let cells = std::fs::read(self.folder.path().join("text")).unwrap_or_default();
        cells.iter().step_by(2).map(|letter| char::from(*letter)).collect()
    }

    /// As a PPM image.
    pub fn screen(&mut self) -> Vec<u8> {
        self.tell("screendump screen");
        std::thread::sleep(Duration::from_millis(300));
        std::fs::read(self.folder.path().join("screen")).unwrap_or_default()
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        let _ = self.qemu.kill();
        let _ = self.qemu.wait();
    }
}

pub struct Logs {
    pub serial: String,
    pub bios: String,
}
