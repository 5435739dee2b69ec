//! Prints results and errors. Colour is stripped unless a terminal wants it.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use clap::builder::styling::AnsiColor;
use haos_clover::Error;
use serde::Serialize;

const MARKS: [(&str, AnsiColor); 7] = [
    ("error:", AnsiColor::Red),
    ("FAIL ", AnsiColor::Red),
    ("warning:", AnsiColor::Yellow),
    ("warn ", AnsiColor::Yellow),
    ("help:", AnsiColor::Cyan),
    ("ok ", AnsiColor::Green),
    ("Done:", AnsiColor::Green),
];

pub struct Output {
    pub json: bool,
}

impl Output {
    /// Returns whether it could be printed. `hushed` drops the words, but never the JSON.
    pub fn result(&self, result: &(impl Display + Serialize), hushed: bool) -> bool {
        if self.json { print_json(result) } else { hushed || print(&coloured(&result.to_string())) }
    }

    pub fn error(&self, error: &Error, had_target: bool) {
        let state = if had_target { format!(" {}", error.target_state()) } else { String::new() };
        tell(&format!("error: {error}\nhelp: {}{state}\n", error.help()));
        if self.json {
            print_json(error);
        }
    }
}

/// To standard output. Returns whether it could be printed.
pub fn print(text: &str) -> bool {
    match anstream::stdout().write_all(text.as_bytes()) {
        // A reader such as `head` has seen enough.
        Err(error) if error.kind() == ErrorKind::BrokenPipe => true,
        printed => succeeded("print the result", printed),
    }
}

/// To standard error, where a failure has nowhere to be reported.
pub fn tell(text: &str) {
    let _ = anstream::stderr().write_all(coloured(text).as_bytes());
}

pub fn succeeded(action: &str, result: io::Result<()>) -> bool {
    let report = |error: &io::Error| {
        tell(&format!("error: cannot {action}: {error}\nhelp: Choose another place.\n"))
    };
    result.inspect_err(report).is_ok()
}

fn print_json(value: &impl Serialize) -> bool {
    serde_json::to_string_pretty(value).is_ok_and(|json| print(&(json + "\n")))
}

fn coloured(text: &str) -> String {
    let paint = |line: &str| {
        let marked = MARKS.iter().find_map(|(mark, colour)| {
            let style = colour.on_default().bold();
            line.strip_prefix(mark).map(|rest| format!("{style}{mark}{style:#}{rest}"))
        });
        marked.unwrap_or_else(|| line.into())
    };
    text.split_inclusive('\n').map(paint).collect()
}
