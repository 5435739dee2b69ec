//! The `haos-clover` command: it reads arguments, calls the library and prints.

mod args;
mod output;
#[cfg(target_os = "linux")]
mod stick;
mod terminal;

use std::io::IsTerminal;
use std::process::ExitCode;

use args::{Cli, Command, Writing};
use clap::{CommandFactory, Parser};
use haos_clover::{Job, Result};
use output::Output;
use terminal::Terminal;

fn main() -> ExitCode {
    if cfg!(windows) && std::env::args_os().len() == 1 && std::io::stdin().is_terminal() {
        return explain_a_double_click();
    }
    #[cfg(target_os = "linux")]
    if stick::is_the_first_process() {
        return stick::init();
    }
    let cli = Cli::parse();
    #[cfg(target_os = "linux")]
    match cli.command {
        Command::StickInit => return stick::init(),
        Command::StickMenu { first } => return stick::menu(first),
        _ => {}
    }
    let output = Output { json: cli.json };
    // Before Ctrl-C is caught, so that it still ends the question.
    let job = cli.command.job().map(|(job, args)| (terminal::with_wifi_password(job), args));
    let terminal = Terminal::new(cli.quiet);
    let result = match &job {
        Some((job, args)) => write(job, args, &output, &terminal),
        None => inspect(&cli, &output, &terminal),
    };
    let succeeded = result.unwrap_or_else(|error| {
        terminal.clear_progress();
        output.error(&error, job.is_some());
        false
    });
    if succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Its window would close before the help could be read.
fn explain_a_double_click() -> ExitCode {
    const BAD_USAGE: u8 = 2;
    output::tell(&format!(
        "{}\nThis program is used from a terminal. Right-click in its folder, choose \"Open in\n\
         Terminal\", and type:\n\n  .\\haos-clover.exe installer latest stick.img\n\n\
         Press Enter to close this. ",
        Cli::command().render_help()
    ));
    let _ = std::io::stdin().read_line(&mut String::new());
    BAD_USAGE.into()
}

/// The commands that have no target.
fn inspect(cli: &Cli, output: &Output, terminal: &Terminal) -> Result<bool> {
    match &cli.command {
        Command::Verify(args) => {
            let report = match args.boot_test() {
                Some(test) => haos_clover::verify_boot(&args.disk, &test, terminal)?,
                None => haos_clover::verify(&args.disk, terminal)?,
            };
            Ok(output.result(&report, cli.quiet && report.passed()) && report.passed())
        }
        Command::Disks => Ok(output.result(&haos_clover::disks()?, false)),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "haos-clover", &mut script);
            Ok(output::print(&String::from_utf8_lossy(&script)))
        }
        Command::BiosGrub { file } => {
            let written = std::fs::write(file, haos_clover::link_bios_grub(None)?);
            Ok(output::succeeded("write the BIOS GRUB", written))
        }
        Command::ManPages { folder } => Ok(output::succeeded(
            "write the man pages",
            clap_mangen::generate_to(Cli::command(), folder),
        )),
        _ => Ok(false),
    }
}

fn write(job: &Job, args: &Writing, output: &Output, terminal: &Terminal) -> Result<bool> {
    if args.dry_run {
        let plan = job.dry_run(terminal)?;
        terminal.clear_progress();
        return Ok(output.result(&plan, false)
            && (output.json || output::print("\nThis was a dry run: nothing was written.\n")));
    }
    let outcome = job.run(terminal, |plan| terminal.consent(plan, args.yes))?;
    terminal.clear_progress();
    let passed = outcome.report().passed();
    Ok(output.result(&outcome, terminal.quiet && passed) && passed)
}
