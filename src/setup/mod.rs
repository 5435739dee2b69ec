//! The program on an installer stick: a menu over the same jobs as the command line has.

mod actions;
mod dialogue;
mod menu;
mod stick;
mod unattended;
mod versions;

use std::time::Duration;

use crate::base::Result;
use dialogue::Dialogue;
use stick::Stick;

/// The screen and the keyboard.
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
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Start it again.
    Restart,
    /// Switch it off.
    PowerOff,
}

/// Without `may_act_unasked`, an unattended stick shows its menu too.
pub fn run(console: &dyn Console, may_act_unasked: bool) -> Result<Ending> {
    let dialogue = Dialogue::on(console);
    console.log(&crate::disk::os::kernel_log("/dev/kmsg".as_ref()));
    let stick = Stick::running()?;
    dialogue.begin(&format!("Home Assistant OS installer {}", env!("CARGO_PKG_VERSION")));
    dialogue.say("Looking for disks...");
    let is_unattended = stick.instructions.unattended && may_act_unasked;
    stick.wait_for_disks(is_unattended);
    console.log(&crate::disks()?.to_string());

    let mut notice = None;
    if is_unattended {
        match unattended::install(&dialogue, &stick) {
            Ok(()) => return Ok(Ending::PowerOff),
            Err(error) => {
                notice = Some(format!(
                    "The unattended installation stopped: {error}. {}",
                    error.target_state()
                ))
            }
        }
    }
    menu::run(&dialogue, &stick, notice)
}
