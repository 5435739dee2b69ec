//! Screens and questions, for 80 columns and 25 rows.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::Console;
use crate::base::memory::lock;
use crate::base::progress::{Activity, Observer};
use crate::base::text::{printable, wrap};
use crate::base::{Bytes, Error, ErrorKind};
use crate::disk::DiskSummary;
use crate::disk::os::KernelLog;

/// Leaves a row for the question, and one for the cursor after its answer.
const ROWS: usize = 23;
const CLEAR: &str = "\x1b[H\x1b[2J";
const POLL: Duration = Duration::from_secs(1);

pub struct Dialogue<'a> {
    pub console: &'a dyn Console,
    kernel: KernelLog,
    rows_used: Mutex<usize>,
    /// When the present activity began, and the percentage that is on the screen.
    progress: Mutex<Option<(Instant, u64)>>,
}

impl<'a> Dialogue<'a> {
    pub fn on(console: &'a dyn Console) -> Self {
        let kernel = KernelLog::open("/dev/kmsg".as_ref());
        Self { console, kernel, rows_used: Mutex::default(), progress: Mutex::default() }
    }

    /// Returns the messages that were new.
    pub fn log_the_kernel(&self) -> String {
        let news = self.kernel.news();
        self.console.log(&news);
        news
    }

    pub fn begin(&self, title: &str) {
        self.end_progress();
        self.console.show(CLEAR);
        self.console.log("\n");
        *lock(&self.rows_used) = 0;
        self.say(title);
        self.say("");
    }

    pub fn say(&self, text: &str) {
        self.item("", text);
    }

    pub fn item(&self, lead: &str, text: &str) {
        self.lines(&wrapped(lead, text));
    }

    /// Shows text that is wrapped already. Nothing scrolls away unread.
    pub fn lines(&self, text: &str) {
        self.end_progress();
        for line in text.lines() {
            self.take_a_row();
            self.console.say(&format!("{line}\n"));
        }
    }

    /// One short line, in red.
    pub fn alert(&self, line: &str) {
        self.end_progress();
        self.take_a_row();
        self.console.show(&format!("\x1b[1;31m{line}\x1b[m\n"));
        self.console.log(&format!("{line}\n"));
    }

    fn take_a_row(&self) {
        if *lock(&self.rows_used) >= ROWS {
            self.ask("Press Enter for more.");
            self.console.show(CLEAR);
            *lock(&self.rows_used) = 0;
        }
        *lock(&self.rows_used) += 1;
    }

    /// The same where nobody may be there to press a key.
    pub fn scroll(&self, text: &str) {
        self.end_progress();
        self.console.say(text);
    }

    pub fn error(&self, error: &Error, disk: &DiskSummary) {
        let said = self.log_the_kernel();
        self.begin("That did not work");
        self.item("Disk:  ", &disk.short_headline());
        self.item("Error: ", &format!("{error}. {}", error.target_state()));
        // A message is its level, two more fields and a semicolon before its text.
        let complaints = said
            .lines()
            .rev()
            .filter(|line| line.starts_with(['0', '1', '2', '3']) && line[1..].starts_with(','));
        let mut help = error.help();
        if let Some((_, last)) = complaints.filter_map(|line| line.split_once(';')).next() {
            self.item("Linux: ", &format!("{:.140}", printable(last)));
            if error.kind() == ErrorKind::Io {
                help = "A disk or its cable may be failing. Check the cables and try again, or use another disk.";
            }
        }
        self.say("");
        self.item("Help:  ", help);
        if help.contains('`') {
            self.item(
                "       ",
                "Such a command needs a Linux live stick, or this disk in another PC.",
            );
        }
        self.say("");
        self.say("For a bug report, the stick has a log: haos-clover-log.txt.");
    }

    pub fn ask(&self, question: &str) -> String {
        self.ask_until(question, &|| false).unwrap_or_default()
    }

    /// `None` as soon as the question `is_outdated`.
    pub fn ask_until(&self, question: &str, is_outdated: &dyn Fn() -> bool) -> Option<String> {
        self.end_progress();
        self.log_the_kernel();
        self.console.save_log();
        self.console.forget_typing();
        self.console.say(&format!("{question} "));
        *lock(&self.rows_used) += 1;
        loop {
            match self.console.hear(POLL) {
                Some(answer) => return Some(answer.trim().to_lowercase()),
                None if is_outdated() => return None,
                None => {}
            }
        }
    }

    /// Lists `choices` by number, and asks until one is named or the question `is_outdated`.
    pub fn choose<T: Clone>(
        &self,
        choices: &[(String, T)],
        is_outdated: &dyn Fn() -> bool,
    ) -> Option<T> {
        self.choose_with_care(choices, |_| false, is_outdated)
    }

    /// The same, where a choice that `erases` stands out.
    pub fn choose_with_care<T: Clone>(
        &self,
        choices: &[(String, T)],
        erases: fn(&T) -> bool,
        is_outdated: &dyn Fn() -> bool,
    ) -> Option<T> {
        for ((label, choice), number) in choices.iter().zip(1..) {
            match (format!("{number:>3}  "), erases(choice)) {
                (lead, true) => self.alert(&(lead + label)),
                (lead, false) => self.item(&lead, label),
            }
        }
        self.say("");
        loop {
            let answer = self.ask_until("Type a number, then press Enter:", is_outdated)?;
            let index = answer.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
            if let Some((_, choice)) = index.and_then(|index| choices.get(index)) {
                return Some(choice.clone());
            }
            let named =
                if answer.is_empty() { "Enter alone".into() } else { format!("\"{answer:.20}\"") };
            self.scroll(&format!("{named} is no choice. They go from 1 to {}.\n", choices.len()));
        }
    }

    fn end_progress(&self) {
        if lock(&self.progress).take().is_some() {
            self.console.show("\r\x1b[K");
        }
    }
}

pub fn wrapped(lead: &str, text: &str) -> String {
    let mut lines = String::new();
    // Writing to a `String` cannot fail.
    let _ = wrap(&mut lines, lead, text);
    lines
}

impl Observer for Dialogue<'_> {
    fn advanced(&self, activity: Activity<'_>, done_bytes: u64, total_bytes: u64) {
        const WIDTH: usize = 30;
        // Anything smaller is over before it could be read.
        if Bytes(total_bytes) < Bytes::mib(4) {
            return;
        }
        let mut shown = lock(&self.progress);
        let percent = done_bytes.min(total_bytes) * 100 / total_bytes;
        let began = match *shown {
            Some((_, before)) if done_bytes > 0 && percent <= before => return,
            Some((began, _)) if done_bytes > 0 => began,
            _ => Instant::now(),
        };
        *shown = Some((began, percent));
        let bar = "#".repeat(percent as usize * WIDTH / 100);
        let left = match (began.elapsed().as_secs() * (100 - percent)).checked_div(percent) {
            Some(seconds @ 60..) => format!(", about {} min left", seconds.div_ceil(60)),
            _ => String::new(),
        };
        self.console.show(&format!("\r{activity:19}[{bar:WIDTH$}] {percent:3}%{left}\x1b[K"));
    }

    fn notice(&self, text: &str) {
        self.scroll(&wrapped("", text));
    }
}
