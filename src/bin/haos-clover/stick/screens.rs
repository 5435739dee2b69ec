//! The screen and the first serial port, as one console, and the log of what they showed.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use haos_clover::setup::{self, Console};
use rustix::fs::OFlags;
use rustix::mount::{MountFlags, mount_remount};
use rustix::system::RebootCommand;
use rustix::termios::{self, ControlModes, InputModes, LocalModes, OptionalActions, QueueSelector};

use super::power_button::PowerButton;
use super::serial::Listener;

const LOG: &str = "/haos-clover-log.txt";
/// A longer log is begun anew.
const MAX_LOG_BYTES: u64 = 2 << 20;
const PAUSE: Duration = Duration::from_millis(20);
/// Scroll Lock stops a screen for good, and must not stop the job.
const PAUSES_FOR_OUTPUT: usize = 50;
const MAX_FORGOTTEN: usize = 1000;

pub struct Screens {
    keyboard: Option<File>,
    serial: Option<File>,
    listener: Mutex<Listener>,
    power_button: PowerButton,
    unsaved: Mutex<String>,
}

impl Screens {
    pub fn open() -> Self {
        let (listener, unsaved) = Default::default();
        let (keyboard, serial) = (open_terminal(setup::SCREEN), open_terminal("/dev/ttyS0"));
        Self { keyboard, serial, listener, power_button: PowerButton::open(), unsaved }
    }

    /// The next line that a person has sent over the serial port.
    fn hear_serial(&self) -> Option<String> {
        let port = self.serial.as_ref()?;
        let mut listener = lock(&self.listener);
        while !listener.is_deaf() {
            let line = next_line(port)?;
            if listener.believes(&line) {
                return Some(line);
            }
            if listener.is_deaf() {
                stop_echoing(port);
                self.log("\n(A device is on the serial port, which is no longer listened to.)\n");
            }
        }
        None
    }

    fn hear_a_line(&self) -> Option<String> {
        let (line, other) = match self.keyboard.as_ref().and_then(next_line) {
            Some(line) => {
                // The person is here, so whatever is on the port is not.
                if !line.is_empty() {
                    lock(&self.listener).stop_listening();
                }
                (line, &self.serial)
            }
            None => (self.hear_serial()?, &self.keyboard),
        };
        let line = line.replace(char::is_control, "?");
        other.iter().for_each(|other| write_patiently(other, format!("{line}\n").as_bytes()));
        self.log(&format!("{line}\n"));
        Some(line)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn next_line(mut terminal: &File) -> Option<String> {
    let mut line = [0; 4096];
    let len = terminal.read(&mut line).ok()?;
    // Ctrl-D hands over a line that has no end, and is no answer.
    Some(String::from_utf8_lossy(line[..len].strip_suffix(b"\n")?).into())
}

/// Two that echo each other would go on for good.
fn stop_echoing(terminal: &File) {
    if let Ok(mut modes) = termios::tcgetattr(terminal) {
        modes.local_modes -= LocalModes::ECHO;
        let _ = termios::tcsetattr(terminal, OptionalActions::Now, &modes);
    }
}

/// `None` for a port that the PC does not have.
fn open_terminal(path: &str) -> Option<File> {
    let flags = (OFlags::NOCTTY | OFlags::NONBLOCK).bits() as i32;
    let terminal = File::options().read(true).write(true).custom_flags(flags).open(path).ok()?;
    let mut modes = termios::tcgetattr(&terminal).ok()?;
    // No key sends a signal or stops the output, and no modem line is waited for.
    modes.local_modes -= LocalModes::ISIG;
    modes.input_modes = (modes.input_modes | InputModes::IGNBRK) - InputModes::IXON;
    modes.control_modes = (modes.control_modes | ControlModes::CLOCAL) - ControlModes::CRTSCTS;
    termios::tcsetattr(&terminal, OptionalActions::Now, &modes).ok()?;
    Some(terminal)
}

fn write_patiently(mut terminal: &File, mut text: &[u8]) {
    for _ in 0..PAUSES_FOR_OUTPUT {
        text = &text[terminal.write(text).unwrap_or(0)..];
        if text.is_empty() {
            return;
        }
        std::thread::sleep(PAUSE);
    }
}

impl Console for Screens {
    fn say(&self, text: &str) {
        self.show(text);
        self.log(text);
    }

    fn show(&self, text: &str) {
        lock(&self.listener).sent(text);
        for terminal in self.keyboard.iter().chain(&self.serial) {
            write_patiently(terminal, text.as_bytes());
        }
    }

    fn log(&self, text: &str) {
        lock(&self.unsaved).push_str(text);
    }

    /// The stick is writable only for this moment, so that it can be pulled out at any question.
    /// A stick that cannot be written to is no reason to stop.
    fn save_log(&self) {
        let text = std::mem::take(&mut *lock(&self.unsaved));
        if text.is_empty() || mount_remount("/", MountFlags::empty(), "").is_err() {
            return;
        }
        if std::fs::metadata(LOG).is_ok_and(|log| log.len() > MAX_LOG_BYTES) {
            let _ = std::fs::remove_file(LOG);
        }
        let log = File::options().create(true).append(true).open(LOG);
        let _ =
            log.and_then(|mut log| log.write_all(text.as_bytes()).and_then(|()| log.sync_all()));
        let _ = mount_remount("/", MountFlags::RDONLY, "");
    }

    /// Nothing is being written while a question is open, so the power button is obeyed here.
    fn hear(&self, patience: Duration) -> Option<String> {
        let began = Instant::now();
        while began.elapsed() < patience {
            if self.power_button.was_pressed() {
                self.say("\nThe PC switches off.\n");
                self.save_log();
                super::end(RebootCommand::PowerOff);
            }
            if let Some(line) = self.hear_a_line() {
                return Some(line);
            }
            std::thread::sleep(PAUSE);
        }
        None
    }

    fn forget_typing(&self) {
        // What has come in still tells who is there.
        std::iter::from_fn(|| self.hear_serial()).take(MAX_FORGOTTEN).for_each(drop);
        self.power_button.was_pressed();
        for terminal in self.keyboard.iter().chain(&self.serial) {
            let _ = termios::tcflush(terminal, QueueSelector::IFlush);
        }
    }
}
