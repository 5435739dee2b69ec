//! Runs the `haos-clover` binary, cut off from the network and the user's cache.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use serde_json::Value;

use crate::support::tools::{Arg, run};
use crate::support::{Scene, assert_has, image};

pub const BINARY: &str = env!("CARGO_BIN_EXE_haos-clover");

pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Scene {
    /// `program`, in the environment that the product gets.
    pub fn command_for(&self, program: &str, args: &[Arg]) -> Command {
        let mut command = Command::new(program);
        command.args(args.iter().map(|arg| arg.as_ref())).current_dir(self.path(""));
        command.env_clear().env("PATH", std::env::var_os("PATH").unwrap());
        command.env("HAOS_CLOVER_OFFLINE", "1").env("HAOS_CLOVER_CACHE", self.path("cache"));
        command.env("HAOS_CLOVER_RELEASE", &self.clover);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn command(&self, args: &[Arg]) -> Command {
        let mut command = self.command_for(BINARY, args);
        // As when it is installed. Its advice names it as it was started.
        command.arg0("haos-clover");
        command
    }

    pub fn run(&self, args: &[Arg]) -> Ran {
        finish(&mut self.command(args))
    }

    /// Converts the source into `out.img`.
    #[track_caller]
    pub fn convert(&self, flags: &str) -> PathBuf {
        let target = self.path("out.img");
        self.convert_to(&target, flags).ok();
        target
    }

    pub fn convert_to(&self, target: &Path, flags: &str) -> Ran {
        finish(
            self.command(&[&"convert", &self.source, &target, &"--yes"])
                .args(flags.split_whitespace()),
        )
    }

    pub fn in_place(&self, disk: &Path, flags: &str) -> Ran {
        finish(
            self.command(&[&"convert", &"--in-place", &disk, &"--yes"])
                .args(flags.split_whitespace()),
        )
    }

    /// In place must refuse, and change no byte.
    #[track_caller]
    pub fn in_place_refuses(&self, disk: &Path, cause: &str, help: &str) -> Ran {
        let before = image::digest_all(disk);
        let ran = self.in_place(disk, "").refuses(cause, help);
        assert_eq!(image::digest_all(disk), before);
        ran
    }

    /// What the question would say that `disk` holds.
    pub fn contents(&self, disk: &Path) -> Vec<Value> {
        let plan = self.run(&[&"boot-media", &disk, &"--dry-run", &"--json"]).ok().json();
        plan["target"]["contents"].as_array().unwrap().clone()
    }

    pub fn verify(&self, disk: &Path) -> Ran {
        self.run(&[&"verify", &disk])
    }

    pub fn repair(&self, disk: &Path, flags: &str) -> Ran {
        finish(self.command(&[&"repair", &disk, &"--yes"]).args(flags.split_whitespace()))
    }

    /// Every check that is not `ok`, but for the warning about the test loader.
    pub fn findings(&self, disk: &Path) -> Vec<Value> {
        let ran = self.run(&[&"verify", &disk, &"--json"]);
        let mut checks = ran.json()["checks"].as_array().unwrap().clone();
        let is_about_the_loader =
            |check: &Value| check["detail"].to_string().contains("test loader");
        checks.retain(|c| {
            c["status"] == "failed" || (c["status"] == "warning" && !is_about_the_loader(c))
        });
        ran.exits(checks.iter().any(|check| check["status"] == "failed").into());
        checks
    }

    /// Types a line into a terminal as it was printed, and answers any question with y.
    pub fn paste(&self, line: &str) -> Ran {
        self.paste_with(line, &[])
    }

    pub fn paste_with(&self, line: &str, variables: &[(&str, &str)]) -> Ran {
        let tools = self.path("bin");
        let sudo = self.write("bin/sudo", "#!/bin/sh\nexec \"$@\"\n");
        run("chmod", &[&"+x", &sudo]);
        run("ln", &[&"-sf", &BINARY, &tools]);
        let mut command = self.command_for("script", &[&"-qec", &line, &"/dev/null"]);
        let path = format!("{}:{}", tools.display(), std::env::var("PATH").unwrap());
        command.env("PATH", path).env("SHELL", "/bin/bash").env("NO_COLOR", "1");
        command.envs(variables.iter().copied());
        let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
        let mut keyboard = child.stdin.take().unwrap();
        keyboard.write_all(b"y\n").unwrap();
        child.wait_with_output().unwrap().into()
    }

    pub fn with_real_clover(self) -> Self {
        let mut scene = self;
        scene.clover = crate::support::real_clover();
        scene
    }

    pub fn with_fixture(self, name: &str) -> Self {
        crate::support::tools::sparse_copy(&crate::support::fixture(name), &self.source);
        self
    }
}

/// What stands in backticks.
pub fn commands_in(text: &str) -> Vec<&str> {
    text.split('`').skip(1).step_by(2).collect()
}

pub fn finish(command: &mut Command) -> Ran {
    command.output().unwrap().into()
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> Self {
        self.exits(0)
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}{}", self.out, self.err);
        self
    }

    /// Ends in one `error:` line that has `cause`, and one `help:` line that has `help`.
    #[track_caller]
    pub fn fails(self, cause: &str, help: &str) -> Self {
        let mut lines = self.err.lines().rev();
        let (last, before) = (lines.next().unwrap_or_default(), lines.next().unwrap_or_default());
        assert!(
            before.starts_with("error: ") && last.starts_with("help: "),
            "{}{}",
            self.out,
            self.err
        );
        assert_has(before, cause);
        assert_has(last, help);
        self.exits(1)
    }

    /// Fails like that, and says that the target is untouched.
    #[track_caller]
    pub fn refuses(self, cause: &str, help: &str) -> Self {
        self.fails(cause, help).fails(cause, "The target was not touched.")
    }

    /// The commands in the last line of an error.
    pub fn advice(&self) -> Vec<&str> {
        commands_in(self.err.lines().last().unwrap())
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap()
    }
}
