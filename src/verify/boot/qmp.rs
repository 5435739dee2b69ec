//! QEMU's machine protocol, over its standard input and output.

use std::io::{BufRead, BufReader, Write};
use std::process::{ChildStdin, ChildStdout};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::POLL;
use crate::base::progress::{Observer, checkpoint};
use crate::base::{Error, Result};

const ANSWER_LIMIT: Duration = Duration::from_secs(60);

pub struct Qmp {
    commands: ChildStdin,
    answers: Receiver<Value>,
}

impl Qmp {
    pub fn over(commands: ChildStdin, output: ChildStdout) -> Result<Self> {
        let (sender, answers) = channel();
        let listen = move || {
            let lines = BufReader::new(output).lines().map_while(Result::ok);
            let messages = lines.filter_map(|line| serde_json::from_str::<Value>(&line).ok());
            // The greeting and events have no id.
            messages.filter(|message| message.get("id").is_some()).try_for_each(|m| sender.send(m))
        };
        std::thread::Builder::new().spawn(listen).map_err(Error::failure)?;
        Ok(Self { commands, answers })
    }

    pub fn ask(
        &mut self,
        command: &str,
        arguments: Value,
        observer: &dyn Observer,
    ) -> Result<Value> {
        // If QEMU is gone, its output ends too.
        let _ = writeln!(
            self.commands,
            "{}",
            json!({ "execute": command, "arguments": arguments, "id": 0 })
        );
        let started = Instant::now();
        while started.elapsed() < ANSWER_LIMIT {
            checkpoint(observer)?;
            match self.answers.recv_timeout(POLL) {
                Ok(mut answer) => {
                    return match answer["error"]["desc"].as_str() {
                        Some(reason) => {
                            Err(Error::failure(format!("it refused {command} ({reason})")))
                        }
                        None => Ok(answer["return"].take()),
                    };
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(Error::failure("it stopped")),
            }
        }
        Err(Error::failure("it does not answer"))
    }
}
