//! The `haos-clover` command: it reads arguments, calls the library and prints.

mod args;
mod guide;
mod output;
#[cfg(target_os = "linux")]
mod stick;
mod terminal;

use std::process::ExitCode;

use args::{Cli, Command, WritingArgs};
use clap::{CommandFactory, Parser};
use haos_clover::{Job, Result};
use output::Output;
use terminal::Terminal;

fn main() -> ExitCode {
    #[cfg(target_os = "linux")]
    if stick::is_the_first_process() {
        return stick::init();
    }
    let cli = (!guide::was_double_clicked()).then(Cli::parse);
    let succeeded = match &cli {
        #[cfg(target_os = "linux")]
        Some(Cli { command: Command::StickInit, .. }) => return stick::init(),
        #[cfg(target_os = "linux")]
        Some(Cli { command: Command::StickMenu { first }, .. }) => return stick::menu(*first),
        None | Some(Cli { command: Command::Guide, .. }) => {
            let succeeded = guide::interview().is_some_and(|answers| {
                let succeeded = run(&answers.command, answers.wifi_password.clone());
                if !succeeded {
                    answers.tell_the_other_way();
                }
                succeeded
            });
            guide::keep_the_window_open();
            succeeded
        }
        Some(cli) => run(cli, None),
    };
    if succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn run(cli: &Cli, wifi_password: Option<String>) -> bool {
    let output = Output { json: cli.json };
    let mut job = cli.command.job();
    if let Some((job, _)) = &mut job {
        // Before Ctrl-C is caught, so that it still ends the question.
        job.first_boot.wifi_password = wifi_password.or_else(|| terminal::wifi_password(job));
    }
    let terminal = Terminal::new(cli.quiet);
    let result = match &job {
        Some((job, args)) => write(job, args, &output, &terminal),
        None => inspect(cli, &output, &terminal),
    };
    result.unwrap_or_else(|error| {
        terminal.clear_progress();
        output.error(&error, job.is_some());
        false
    })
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
        Command::Completions { shell } => Ok(output::print(&completions(*shell))),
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

fn completions(shell: clap_complete::Shell) -> String {
    let all = Cli::command();
    let for_users = all.get_subcommands().filter(|command| !command.is_hide_set());
    let mut command = clap::Command::new("haos-clover")
        .version(env!("CARGO_PKG_VERSION"))
        .args(all.get_arguments())
        .subcommands(for_users);
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "haos-clover", &mut script);
    // For bash, the crate takes the hyphen in our name for a subcommand in half of the script.
    String::from_utf8_lossy(&script).replace("haos__subcmd__clover", "haos__clover")
}

fn write(job: &Job, args: &WritingArgs, output: &Output, terminal: &Terminal) -> Result<bool> {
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
