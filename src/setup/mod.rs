//! The program on an installer stick: a menu over the same jobs as the command line has.

mod actions;
mod bios;
mod describe;
mod dialogue;
mod menu;
mod origin;
mod stick;
mod unattended;
mod versions;
mod ways;

use std::path::PathBuf;
use std::time::Duration;

use crate::base::Result;
use dialogue::Dialogue;
use stick::Stick;

/// The PC's own screen and keyboard.
pub const SCREEN: &str = "/dev/tty1";

/// Wherever the user is.
pub trait Console: Sync {
    /// Shows `text`, and logs it.
    fn say(&self, text: &str);
    /// Shows `text` only.
    fn show(&self, text: &str);
    /// Logs `text` only.
    fn log(&self, text: &str);
    /// Puts the log on the stick.
    fn save_log(&self);
    /// The next line that is typed within `patience`.
    fn hear(&self, patience: Duration) -> Option<String>;
    /// Drops what has been typed, so that it answers no question that was not yet asked.
    fn forget_typing(&self);
}

/// What is to become of the PC.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Start it again.
    Restart,
    /// Switch it off.
    PowerOff,
    /// Make this volume Linux's root, and begin again.
    MoveTo(PathBuf),
}

/// Unless it `is_first` in this boot, it shows its menu whatever else it could do.
pub fn run(console: &dyn Console, is_first: bool) -> Result<Ending> {
    let dialogue = Dialogue::on(console);
    dialogue.log_the_kernel();
    crate::disk::os::make_the_number_pad_type_digits(SCREEN.as_ref());
    dialogue.begin(&format!("Home Assistant OS installer {}", env!("CARGO_PKG_VERSION")));
    dialogue.say("Looking for disks...");
    let stick = Stick::running(is_first)?;
    if let Some(volume) = stick.better_root().filter(|_| is_first) {
        return Ok(Ending::MoveTo(volume));
    }
    console.log(&crate::disks()?.to_string());

    let mut notice = None;
    if stick.instructions.unattended {
        match unattended::install(&dialogue, &stick) {
            Ok(()) => return Ok(Ending::PowerOff),
            Err(error) => {
                dialogue.log_the_kernel();
                let help = if error.is_explained() { error.help() } else { "" };
                notice = Some(format!(
                    "The unattended installation stopped: {error}. {} {help}",
                    error.target_state()
                ))
            }
        }
    }
    menu::run(&dialogue, &stick, notice)
}
