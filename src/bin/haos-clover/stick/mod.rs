//! This program as the only one on an installer stick. Linux panics if its first process
//! ends, so that one only watches over a second, which shows the menu.

mod power_button;
mod screens;
mod serial;

use std::io::Read;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode, Stdio};
use std::time::Duration;

use haos_clover::setup::{self, Console, Ending};
use rustix::mm::{MlockAllFlags, mlockall};
use rustix::mount::{MountFlags, UnmountFlags, mount, unmount};
use rustix::process::{Pid, getpid, getppid, pivot_root};
use rustix::system::{RebootCommand, reboot};
use screens::Screens;

/// `installer` looks for these words, so a build for newer CPUs never gets onto a stick.
const MARK: &str = match cfg!(target_feature = "sse3") {
    false => "haos-clover runs sticks of format 2.",
    true => "This build runs no stick.",
};
const RESTART: u8 = 10;
const POWER_OFF: u8 = 11;
/// To the volume that it has named on its standard error.
const MOVE: u8 = 12;

/// Linux puts the kernel arguments that it does not know in front of ours.
pub fn is_the_first_process() -> bool {
    getpid() == Pid::INIT && std::env::args_os().last().is_some_and(|last| last == "stick-init")
}

pub fn init() -> ExitCode {
    if getpid() != Pid::INIT {
        return refuse();
    }
    prepare_the_system();
    let mut is_first = true;
    loop {
        // Whatever goes wrong in here, the loop must go on.
        let _ = std::panic::catch_unwind(|| watch_over_the_menu(is_first));
        is_first = false;
        std::thread::sleep(Duration::from_secs(1));
    }
}

pub fn menu(is_first: bool) -> ExitCode {
    if getppid() != Some(Pid::INIT) || !std::path::Path::new("/haos-clover/installer.json").exists()
    {
        return refuse();
    }
    stay_in_memory();
    let screens = Screens::open();
    screens.log(&format!("\n==== {MARK} Version {}.\n", env!("CARGO_PKG_VERSION")));
    let ending = setup::run(&screens, is_first);
    // Then the root is a copy of the stick, which nobody has agreed to change.
    if !matches!(ending, Ok(Ending::MoveTo(_))) {
        screens.save_log();
    }
    match ending {
        Ok(Ending::Restart) => RESTART.into(),
        Ok(Ending::PowerOff) => POWER_OFF.into(),
        Ok(Ending::MoveTo(volume)) => {
            eprint!("{}", volume.display());
            MOVE.into()
        }
        Err(error) => {
            eprintln!("Error: {error}.\n{}", error.help());
            ExitCode::FAILURE
        }
    }
}

fn refuse() -> ExitCode {
    crate::output::tell(
        "error: this runs only on an installer stick\nhelp: Make one with `haos-clover installer`.\n",
    );
    ExitCode::FAILURE
}

/// Each step may have been done by the kernel, or can be done without.
fn prepare_the_system() {
    stay_in_memory();
    for (kind, place) in [("devtmpfs", "/dev"), ("proc", "/proc"), ("sysfs", "/sys")] {
        let _ = mount(kind, place, kind, MountFlags::empty(), None);
    }
    // The kernel's messages go to the log, and not across the menu.
    let _ = std::fs::write("/proc/sys/kernel/printk", "1");
    // Either would restart the PC in the middle of a write. A break on the serial line is SysRq.
    let _ = std::fs::write("/proc/sys/kernel/sysrq", "0");
    let _ = reboot(RebootCommand::CadOff);
}

/// The user is told to remove the stick while we still run from it.
fn stay_in_memory() {
    let _ = mlockall(MlockAllFlags::CURRENT);
}

/// Lets go of the present root, which may be the disk to install on. Returns only if it fails.
fn begin_again_from(volume: &str) -> std::io::Result<()> {
    const PLACE: &str = "/dev/new-root";
    std::fs::create_dir(PLACE)?;
    mount(volume, PLACE, "vfat", MountFlags::RDONLY, None)?;
    std::env::set_current_dir(PLACE)?;
    pivot_root(".", ".")?;
    unmount(".", UnmountFlags::DETACH)?;
    std::env::set_current_dir("/")?;
    Err(Command::new("/haos-clover/haos-clover").arg("stick-init").exec())
}

fn watch_over_the_menu(is_first: bool) {
    let mut command = Command::new("/proc/self/exe");
    command.arg("stick-menu").args(is_first.then_some("--first")).stderr(Stdio::piped());
    let mut complaint = String::new();
    let status = command.spawn().and_then(|mut menu| {
        let _ = menu.stderr.take().map(|mut said| said.read_to_string(&mut complaint));
        menu.wait()
    });
    let ending = match status.as_ref().ok().and_then(|status| status.code()?.try_into().ok()) {
        Some(RESTART) => RebootCommand::Restart,
        Some(POWER_OFF) => RebootCommand::PowerOff,
        Some(MOVE) => return drop(begin_again_from(&complaint)),
        _ => {
            let status = status.map_or_else(|error| error.to_string(), |status| status.to_string());
            let screens = Screens::open();
            screens.say(&format!("\n\nThe installer has stopped ({status}).\n{complaint}\n"));
            screens
                .say("If the stick is in, it has a log for a bug report: haos-clover-log.txt.\n");
            screens.save_log();
            screens.forget_typing();
            screens.show("Press Enter to try again, or type r to restart the PC: ");
            match std::iter::repeat_with(|| screens.hear(Duration::from_secs(60))).flatten().next()
            {
                Some(answer) if answer.trim().eq_ignore_ascii_case("r") => RebootCommand::Restart,
                _ => return,
            }
        }
    };
    end(ending);
}

fn end(how: RebootCommand) {
    rustix::fs::sync();
    let _ = reboot(how);
}
