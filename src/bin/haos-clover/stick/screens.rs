//! The screen and the first serial port, as one console, and the log of what they showed.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use haos_clover::setup::Console;
use rustix::fs::OFlags;
use rustix::mount::{MountFlags, mount_remount};
use rustix::termios::{self, ControlModes, InputModes, LocalModes, OptionalActions, QueueSelector};

const TERMINALS: [&str; 2] = ["/dev/tty1", "/dev/ttyS0"];
const LOG: &str = "/haos-clover-log.txt";
/// A longer log is begun anew.
const MAX_LOG_BYTES: u64 = 2 << 20;
const PAUSE: Duration = Duration::from_millis(20);
/// Scroll Lock stops a screen for good, and must not stop the job.
const PAUSES_FOR_OUTPUT: usize = 50;

pub struct Screens {
    terminals: Vec<File>,
    unsaved: Mutex<String>,
}

impl Screens {
    pub fn open() -> Self {
        Self {
            terminals: TERMINALS.into_iter().filter_map(open_terminal).collect(),
            unsaved: Mutex::default(),
        }
    }
}

/// `None` for a port that the PC does not have.
fn open_terminal(path: &str) -> Option<File> {
    let flags = (OFlags::NOCTTY | OFlags::NONBLOCK).bits() as i32;
    let terminal = File::options().read(true).write(true).custom_flags(flags).open(path).ok()?;
    let mut modes = termios::tcgetattr(&terminal).ok()?;
    // No key sends a signal or stops the output, and no modem line is waited for.
    modes.local_modes -= LocalModes::ISIG;
    modes.input_modes -= InputModes::IXON;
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
        self.terminals.iter().for_each(|terminal| write_patiently(terminal, text.as_bytes()));
    }

    fn log(&self, text: &str) {
        self.unsaved.lock().unwrap_or_else(PoisonError::into_inner).push_str(text);
    }

    /// The stick is writable only for this moment, so that it can be pulled out at any question.
    /// A stick that cannot be written to is no reason to stop.
    fn save_log(&self) {
        let text =
            std::mem::take(&mut *self.unsaved.lock().unwrap_or_else(PoisonError::into_inner));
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

    fn hear(&self, patience: Duration) -> Option<String> {
        let (began, mut line) = (Instant::now(), [0; 4096]);
        while began.elapsed() < patience {
            for (index, mut terminal) in self.terminals.iter().enumerate() {
                // Ctrl-D hands over a line that has no end, and is no answer.
                let len = terminal.read(&mut line).unwrap_or(0);
                if let Some(typed) = line[..len].strip_suffix(b"\n") {
                    let typed: String =
                        String::from_utf8_lossy(typed).replace(char::is_control, "?");
                    let others =
                        self.terminals.iter().enumerate().filter(|(other, _)| *other != index);
                    others.for_each(|(_, other)| {
                        write_patiently(other, format!("{typed}\n").as_bytes())
                    });
                    self.log(&format!("{typed}\n"));
                    return Some(typed);
                }
            }
            std::thread::sleep(PAUSE);
        }
        None
    }

    fn forget_typing(&self) {
        for terminal in &self.terminals {
            let _ = termios::tcflush(terminal, QueueSelector::IFlush);
        }
    }
}
