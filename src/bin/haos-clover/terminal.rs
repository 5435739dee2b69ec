//! The person at the terminal: progress, the question, and Ctrl-C.

use std::io::{IsTerminal, stderr, stdin};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use haos_clover::{Activity, Job, Observer, Plan};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use signal_hook::consts;

use crate::output::tell;

/// Anything smaller is over before a bar could be read.
const MIN_BAR_BYTES: u64 = 16 << 20;
const BAR: &str = "[{wide_bar}] {percent:>3}% {bytes_per_sec:>13} {eta:>3} left";

pub struct Terminal {
    pub quiet: bool,
    interrupted: Arc<AtomicBool>,
    bar: Mutex<Option<ProgressBar>>,
}

impl Terminal {
    pub fn new(quiet: bool) -> Self {
        let interrupted = Arc::default();
        // Without a handler the job is merely ended sooner, which it also survives.
        let catch = |signal, flag: &Arc<AtomicBool>| {
            drop(signal_hook::flag::register(signal, flag.clone()))
        };
        catch(consts::SIGINT, &interrupted);
        catch(consts::SIGTERM, &interrupted);
        #[cfg(unix)]
        {
            // Turns a file size limit into an ordinary write error.
            catch(consts::SIGXFSZ, &Arc::default());
            if !runs_under_nohup() {
                catch(consts::SIGHUP, &interrupted);
            }
        }
        Self { quiet, interrupted, bar: Mutex::default() }
    }

    /// Shows what is at stake, and asks unless `yes` has answered already.
    pub fn consent(&self, plan: &Plan, yes: bool) -> bool {
        self.clear_progress();
        let must_ask = plan.needs_consent() && !yes;
        if must_ask || !self.quiet {
            tell(&plan.overview());
        }
        tell(&plan.warnings());
        !must_ask || (stdin().is_terminal() && stderr().is_terminal() && self.ask())
    }

    fn ask(&self) -> bool {
        tell("\nGo ahead? [y/N] ");
        // Reading blocks through a signal, so it gets a thread that can be left behind.
        let (sender, answers) = channel();
        std::thread::spawn(move || sender.send(stdin().lines().next().and_then(Result::ok)));
        let answer = loop {
            match answers.recv_timeout(Duration::from_millis(50)) {
                Err(RecvTimeoutError::Timeout) if !self.cancelled() => {}
                other => break other.ok().flatten(),
            }
        };
        if answer.is_none() {
            tell("\n");
        }
        answer.is_some_and(|text| ["y", "yes"].contains(&text.trim().to_lowercase().as_str()))
    }

    pub fn clear_progress(&self) {
        *self.bar() = None;
    }

    fn bar(&self) -> MutexGuard<'_, Option<ProgressBar>> {
        self.bar.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observer for Terminal {
    fn advanced(&self, activity: Activity<'_>, done_bytes: u64, total_bytes: u64) {
        let mut bar = self.bar();
        if done_bytes == 0 {
            *bar = None;
            let is_long = total_bytes >= MIN_BAR_BYTES;
            if !self.quiet && (is_long || matches!(activity, Activity::Downloading(_))) {
                tell(&format!("{activity}...\n"));
                *bar = is_long.then(|| new_bar(total_bytes));
            }
        } else if let Some(bar) = &*bar {
            // A resumed download's first step is not speed.
            let is_first = bar.position() == 0;
            bar.set_position(done_bytes.max(bar.position()));
            if is_first {
                bar.reset_eta();
            }
        }
    }

    fn notice(&self, text: &str) {
        self.clear_progress();
        if !self.quiet {
            tell(&format!("{text}\n"));
        }
    }

    fn warning(&self, text: &str) {
        self.clear_progress();
        tell(&format!("warning: {text}\n"));
    }

    fn cancelled(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }
}

/// Then a hang-up is ignored, and must stay so. Where Linux cannot say, the missing terminal does.
#[cfg(unix)]
fn runs_under_nohup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored = ignored.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    ignored.map_or(!stderr().is_terminal(), |mask| mask >> (consts::SIGHUP - 1) & 1 == 1)
}

/// Asks for the password, without echo, if the job needs one and somebody is there.
pub fn wifi_password(job: &Job) -> Option<String> {
    let settings = &job.first_boot;
    let can_ask = stdin().is_terminal() && stderr().is_terminal();
    let name =
        settings.wifi.as_ref().filter(|_| can_ask && settings.wifi_password_file.is_none())?;
    tell(&format!("Password of the Wi-Fi {name:?} (it is not shown): "));
    console::Term::stderr().read_secure_line().ok()
}

/// It draws itself only on a terminal.
fn new_bar(total_bytes: u64) -> ProgressBar {
    let style = ProgressStyle::with_template(BAR).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(total_bytes)
        .with_style(style.progress_chars("=> "))
        .with_finish(ProgressFinish::AndClear)
}
