//! The outside programs that judge our output.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use super::image::{self, Files};
use super::{assert_has, pack};

pub type Arg<'a> = &'a dyn AsRef<OsStr>;

/// Runs a program that must succeed, and returns all that it printed.
#[track_caller]
pub fn run(program: &str, args: &[Arg]) -> String {
    let mut command = Command::new(program);
    command.args(args.iter().map(|arg| arg.as_ref()));
    command.env("MTOOLS_SKIP_CHECK", "1").env("LC_ALL", "C.UTF-8").env("TZ", "UTC");
    let output =
        command.output().unwrap_or_else(|error| panic!("{program}: {error}; use scripts/test"));
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{command:?} failed:\n{text}");
    text
}

/// Runs a shell command, and returns its standard output if it succeeded.
pub fn shell(line: &str, args: &[Arg]) -> Option<String> {
    let mut command = Command::new("sh");
    let output = command
        .args(["-c", line, "sh"])
        .args(args.iter().map(|arg| arg.as_ref()))
        .output()
        .unwrap();
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into())
}

/// What `blkid` says of `len` bytes from `at`, by key.
pub fn blkid(disk: &Path, (at, len): (u64, u64)) -> BTreeMap<String, String> {
    let said =
        shell(&format!("blkid -p -o export -O {at} -S {len} \"$1\""), &[&disk]).unwrap_or_default();
    said.lines()
        .filter_map(|line| line.split_once('='))
        .map(|(k, v)| (k.into(), v.replace('\\', "")))
        .collect()
}

/// Writes a table from an `sfdisk` script, and leaves every old signature where it is.
#[track_caller]
pub fn partition(disk: &Path, script: &str) {
    let line = "printf %b \"$2\" | sfdisk --wipe never --wipe-partitions never \"$1\" 2>&1";
    run("sh", &[&"-c", &line, &"sh", &disk, &script]);
}

pub fn sparse_copy(from: &Path, to: &Path) {
    run("cp", &[&"--sparse=always", &from, &to]);
}

#[track_caller]
pub fn assert_sound_gpt(disk: &Path) {
    assert_has(&run("sgdisk", &[&"-v", &disk]), "No problems found");
}

/// The partitions as `sfdisk` sees them.
pub fn sfdisk(disk: &Path) -> Vec<Value> {
    let text = run("sfdisk", &[&"-J", &disk]);
    let json = serde_json::Deserializer::from_str(&text[text.find('{').unwrap()..])
        .into_iter::<Value>()
        .next();
    json.unwrap().unwrap()["partitiontable"]["partitions"].as_array().unwrap().clone()
}

/// The first partition by `sfdisk`, cut out into a file of its own beside the disk.
pub fn extract_esp(disk: &Path) -> PathBuf {
    let esp = &sfdisk(disk)[0];
    let bytes = |field: &str| esp[field].as_u64().unwrap() * 512;
    let path = disk.with_extension("esp");
    let (from, to) = (format!("if={}", disk.display()), format!("of={}", path.display()));
    let (skip, count) = (format!("skip={}", bytes("start")), format!("count={}", bytes("size")));
    run(
        "dd",
        &[&from, &to, &skip, &count, &"bs=64k", &"iflag=skip_bytes,count_bytes", &"conv=sparse"],
    );
    path
}

/// Fails unless `fsck.fat -a` finds nothing to say and changes no byte.
#[track_caller]
pub fn assert_spotless_fat(volume: &Path) {
    let before = image::digest_all(volume);
    let said = run("fsck.fat", &[&"-a", &volume]);
    assert_eq!(said.lines().count(), 2, "{said}");
    assert_eq!(image::digest_all(volume), before, "fsck.fat changed the volume");
}

/// A volume's files as mtools reads them.
pub fn mtools_files(volume: &Path) -> Files {
    let folder = tempfile::tempdir().unwrap();
    run("mcopy", &[&"-s", &"-i", &volume, &"::/", &folder.path()]);
    pack::folder(folder.path())
}

/// How mtools names a disk's ESP.
pub fn mtools_esp(disk: &Path) -> String {
    format!("{}@@{}", disk.display(), image::span(disk, 1).0)
}

/// A loop device over one of the test's own files.
pub struct Loop(pub PathBuf);

impl Loop {
    pub fn over(file: &Path, flags: &[&str]) -> Self {
        let mut args: Vec<Arg> = vec![&"--find", &"--show", &file];
        args.extend(flags.iter().map(|flag| flag as Arg));
        Self(run("losetup", &args).trim().into())
    }
}

impl Drop for Loop {
    fn drop(&mut self) {
        let _ = Command::new("losetup").arg("-d").arg(&self.0).output();
    }
}
