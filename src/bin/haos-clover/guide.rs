//! For whoever starts the program with a double click: a few questions, then the installer's job.

use std::ffi::OsString;
use std::io::{BufRead, IsTerminal, stderr, stdin};
use std::path::Path;

use clap::Parser;
use haos_clover::shell_text;

use crate::args::Cli;
use crate::output::tell;

const WELCOME: &str = "\
This makes the image of a USB stick that installs Home Assistant on an old PC.
It downloads about 550 MB, and needs 2 GB free. It erases no disk or stick here.
If Home Assistant runs on that PC now, download a backup and its key first.
";
const NOT_UNPACKED: &str = "\
error: a file that belongs beside this program is missing
help: Right-click the zip file, choose \"Extract All\", and start the program in
      the new folder.
";
const WITHOUT_A_SCREEN: &str = "
The stick will then ask nothing. It installs only if the PC has one disk, and
that is blank, and then switches the PC off. For a disk that has something on
it, borrow a screen, or see \"Without a screen\" in \"Getting started\".
";

pub struct Answers {
    pub command: Cli,
    flags: Vec<String>,
    pub wifi_password: Option<String>,
}

/// Explorer gives a program a console of its own. In a terminal, the shell is there too.
#[cfg(windows)]
#[allow(unsafe_code)]
pub fn was_double_clicked() -> bool {
    #[link(name = "kernel32")]
    unsafe extern "system" {
        fn GetConsoleProcessList(list: *mut u32, room: u32) -> u32;
    }
    let mut processes = [0; 2];
    // SAFETY: it writes at most as many ids as there is room for.
    let count = unsafe { GetConsoleProcessList(processes.as_mut_ptr(), 2) };
    count == 1 && std::env::args_os().len() == 1 && stdin().is_terminal()
}

#[cfg(not(windows))]
pub fn was_double_clicked() -> bool {
    false
}

/// `None` if there is nobody to answer, or no point in asking.
pub fn interview() -> Option<Answers> {
    let program = std::env::current_exe().ok()?;
    if cfg!(windows) && !program.with_file_name("haos-clover-linux-x86_64").is_file() {
        tell(NOT_UNPACKED);
        return None;
    }
    tell(WELCOME);
    let mut flags = Vec::new();
    let has_wifi =
        takes_the_second("How will the old PC reach your network?", "By a cable", "By Wi-Fi")?;
    let mut wifi_password = None;
    if has_wifi {
        let is_a_name = |name: &str| {
            let is_garbled = |c: char| c.is_control() || c == char::REPLACEMENT_CHARACTER;
            (1..=32).contains(&name.trim().len()) && !name.contains(is_garbled)
        };
        let name = ask_until(
            "\nThe Wi-Fi's name, as your phone shows it: ",
            is_a_name,
            "That is no name, or it came garbled. A name has 1 to 32 letters, of which an\naccented one counts as two or more.",
        )?;
        flags.push(format!("--wifi={}", name.trim()));
        wifi_password = Some(password()?);
    }
    if takes_the_second(
        "Will you set it up with a screen and a keyboard?",
        "With a screen",
        "Without one",
    )? {
        tell(WITHOUT_A_SCREEN);
        flags.push("--unattended".into());
    }
    tell("\n");
    let command = command(&program.with_file_name("stick.img"), flags.clone());
    Some(Answers { command, flags, wifi_password })
}

impl Answers {
    /// An error's advice is written for the command line.
    pub fn tell_the_other_way(&self) {
        let program = if cfg!(windows) { r".\haos-clover.exe" } else { "./haos-clover" };
        let options =
            String::from_iter(self.flags.iter().map(|flag| format!(" {}", shell_text(flag))));
        tell(&format!(
            "\nYou can start again. If the advice names an option or a file to pass, open a\n\
             terminal in this program's folder, and add it to this command. A downloaded\n\
             image takes the place of `latest`.\n  {program} installer latest stick.img{options}\n"
        ));
    }
}

/// By way of the command line, so that its defaults and variables apply.
fn command(target: &Path, flags: Vec<String>) -> Cli {
    let words = ["haos-clover", "installer", "latest"].map(OsString::from);
    let words = words.into_iter().chain([target.into()]).chain(flags.into_iter().map(Into::into));
    Cli::try_parse_from(words).unwrap_or_else(|error| {
        let _ = error.print();
        keep_the_window_open();
        std::process::exit(error.exit_code())
    })
}

pub fn keep_the_window_open() {
    line("\nPress Enter to close this window. ");
}

fn takes_the_second(question: &str, first: &str, second: &str) -> Option<bool> {
    tell(&format!("\n{question}\n  1  {first}\n  2  {second}\n"));
    let is_a_choice = |answer: &str| ["1", "2"].contains(&answer.trim());
    Some(
        ask_until("Type a number, then press Enter: ", is_a_choice, "That is neither 1 nor 2.")?
            .trim()
            == "2",
    )
}

/// Twice, since a PC with a wrong one cannot be reached to correct it.
fn password() -> Option<String> {
    let secret = |question: &str| match stderr().is_terminal() && stdin().is_terminal() {
        true => {
            tell(question);
            console::Term::stderr().read_secure_line().ok()
        }
        false => line(question),
    };
    loop {
        let password = secret("Its password (it is not shown): ")?;
        if !(8..=64).contains(&password.len()) || !password.is_ascii() {
            tell(
                "A Wi-Fi password has 8 to 63 characters, none of them accented.\nFor a Wi-Fi with none, close this window and use a cable at first.\n",
            );
        } else if secret("The password once more: ")? == password {
            return Some(password);
        } else {
            tell("The two differ.\n");
        }
    }
}

fn ask_until(question: &str, is_good: fn(&str) -> bool, complaint: &str) -> Option<String> {
    loop {
        match line(question)? {
            answer if is_good(&answer) => return Some(answer),
            _ => tell(&format!("{complaint}\n")),
        }
    }
}

fn line(question: &str) -> Option<String> {
    tell(question);
    let mut answer = Vec::new();
    stdin().lock().read_until(b'\n', &mut answer).ok().filter(|count| *count > 0)?;
    Some(String::from_utf8_lossy(&answer).trim_end_matches(['\r', '\n']).into())
}
