//! Runs another program, and stops it when the user asks to stop.

use std::io::{self, Read};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use super::os;
use crate::base::memory::lock;
use crate::base::{Error, Result};

const POLL: Duration = Duration::from_millis(5);

/// Is shown, often, all that the program has printed so far. Its error ends the program.
pub type Watch<'a> = &'a dyn Fn(&[u8]) -> Result<()>;

pub struct Ended {
    pub status: ExitStatus,
    pub printed: Vec<u8>,
    complaints: Vec<u8>,
}

pub fn run(
    command: &mut Command,
    cannot_start: impl Fn(io::Error) -> Error,
    watch: Watch,
) -> Result<Ended> {
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    os::end_with_this_thread(command);
    let mut child = command.spawn().map_err(&cannot_start)?;
    let (output, errors) = (child.stdout.take(), child.stderr.take());
    let (printed, complaints) = (Mutex::default(), Mutex::default());
    let status = thread::scope(|scope| {
        scope.spawn(|| output.map(|pipe| listen(pipe, &printed)));
        scope.spawn(|| errors.map(|pipe| listen(pipe, &complaints)));
        let status = loop {
            let watched = watch(&lock(&printed));
            match watched.and_then(|()| child.try_wait().map_err(&cannot_start)).transpose() {
                Some(status) => break status,
                None => thread::sleep(POLL),
            }
        };
        let _ = child.kill().and_then(|()| child.wait());
        status
    })?;
    let [printed, complaints] =
        [printed, complaints].map(|heard| std::mem::take(&mut *lock(&heard)));
    Ok(Ended { status, printed, complaints })
}

fn listen(mut pipe: impl Read, heard: &Mutex<Vec<u8>>) {
    let mut buffer = [0; 8192];
    while let Ok(len @ 1..) = pipe.read(&mut buffer) {
        lock(heard).extend(&buffer[..len]);
    }
}

impl Ended {
    /// Fails with the program's first complaint, unless its exit code is `accepted`.
    pub fn ensure(&self, program: &str, accepted: &[i32]) -> Result<()> {
        if self.status.code().is_some_and(|code| accepted.contains(&code)) {
            return Ok(());
        }
        let complaints = String::from_utf8_lossy(&self.complaints);
        let is_its_version = |line: &&str| line.starts_with(&format!("{program} "));
        let first = complaints.lines().find(|line| !is_its_version(line) && !line.is_empty());
        let reason = first.map_or(self.status.to_string(), |line| {
            line.trim_start_matches(&format!("{program}: ")).into()
        });
        Err(Error::failure(format!("{program} failed ({reason})")))
    }
}
