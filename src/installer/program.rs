//! Finds the Linux build of this program for a stick, and the libraries that it needs.

use std::path::{Path, PathBuf};

use super::{Instructions, PROGRAM};
use crate::base::error::ensure;
use crate::base::tree::{Tree, join};
use crate::base::{Bytes, Error, Result};
use crate::disk::FileDisk;
use crate::format::elf::{self, Needs};

pub const LIBRARIES: &str = "lib";
/// Room for a build with all its debugging information.
pub const MAX_BYTES: Bytes = Bytes::mib(512);
/// What the static build is called, where it comes with a build for another system.
const BESIDE: [&str; 2] = ["haos-clover-linux-x86_64", "haos-clover"];
const LIBRARY_FOLDERS: [&str; 6] = [
    "/lib/x86_64-linux-gnu",
    "/usr/lib/x86_64-linux-gnu",
    "/lib64",
    "/usr/lib64",
    "/lib",
    "/usr/lib",
];
const USE_STATIC: &str = "Give --program the static build of this version for x86-64 Linux, which \
                          comes with each release; scripts/package makes it too.";

/// The files, by their paths on the stick.
pub fn gather(given: Option<&Path>) -> Result<Tree> {
    let own = std::env::current_exe().unwrap_or_default();
    let path = given.map(Into::into).unwrap_or_else(|| {
        let can_run_on_a_pc = cfg!(all(target_os = "linux", target_arch = "x86_64"));
        let mut others =
            BESIDE.iter().map(|name| own.with_file_name(name)).filter(|path| path.is_file());
        let is_suitable = can_run_on_a_pc && read(&own).is_ok_and(|program| has_the_mark(&program));
        others.next().filter(|_| !is_suitable).unwrap_or(own.clone())
    });
    let context = format!("{} cannot be the stick's program", path.display());
    with_libraries(&path).map_err(|error| error.explained(context, USE_STATIC))
}

fn with_libraries(path: &Path) -> Result<Tree> {
    let program = read(path)?;
    let Needs { interpreter, libraries: mut missing, .. } = portable(&program, "it")?;
    ensure!(
        has_the_mark(&program),
        "it is not this version of haos-clover, built for every x86-64 CPU"
    );
    let mut files = Tree::with_room_for(MAX_BYTES);
    files.add_file(PROGRAM, program)?;
    if let Some(interpreter) = &interpreter {
        let loader = read(interpreter.as_ref())?;
        portable(&loader, interpreter)?;
        files.add_file(interpreter, loader)?;
    }
    let folders = library_folders();
    while let Some(name) = missing.pop() {
        let is_the_loader =
            interpreter.as_ref().is_some_and(|path| path.ends_with(&format!("/{name}")));
        if is_the_loader || files.get(&join(LIBRARIES, &name)).is_some() {
            continue;
        }
        let mut copies = folders.iter().filter_map(|folder| read(&folder.join(&name)).ok());
        let library = copies.find(|library| elf::needs(library).is_ok());
        let library =
            library.ok_or_else(|| Error::refusal(format!("its library {name} was not found")))?;
        missing.extend(portable(&library, &name)?.libraries);
        files.add_file(&join(LIBRARIES, &name), library)?;
    }
    Ok(files)
}

fn portable(file: &[u8], name: &str) -> Result<Needs> {
    let needs = elf::needs(file)?;
    ensure!(!needs.newer_cpu, "{name} is built for newer CPUs than an old PC may have");
    Ok(needs)
}

/// Only the command line's binary has these words, and only if it is built for every CPU.
fn has_the_mark(program: &[u8]) -> bool {
    let mark = format!(
        "haos-clover runs sticks of format {}.",
        std::hint::black_box(Instructions::FORMAT)
    );
    memchr::memmem::find(program, mark.as_bytes()).is_some()
}

/// Where our own libraries came from, less the variants for newer CPUs; then the usual places.
fn library_folders() -> Vec<PathBuf> {
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap_or_default();
    let loaded = maps
        .lines()
        .filter_map(|line| Some(&line[line.find('/')?..]))
        .filter(|path| path.contains(".so"));
    let folders =
        loaded.filter_map(|path| path.split_once("/glibc-hwcaps/").or(path.rsplit_once('/')));
    let mut folders: Vec<PathBuf> =
        folders.map(|(folder, _)| folder).chain(LIBRARY_FOLDERS).map(Into::into).collect();
    folders.dedup();
    folders
}

fn read(path: &Path) -> Result<Vec<u8>> {
    FileDisk::read_whole(path, MAX_BYTES)
}
