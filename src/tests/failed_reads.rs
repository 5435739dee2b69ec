//! Whole jobs and checks, with each read of a file failing in turn.

use std::collections::BTreeMap;
use std::error::Error as _;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::UNIX_EPOCH;

use super::repair_cuts::{supplied, used_disk};
use super::support::{MIB, Scene, assert_has, image, pack, tools};
use crate::base::memory::lock;
use crate::{Error, ErrorKind, Job, Result, TargetState, verify};

/// For each file that is watched, how many more reads succeed before one fails.
static COUNTDOWNS: Mutex<BTreeMap<PathBuf, usize>> = Mutex::new(BTreeMap::new());

/// Every read of a file or device asks this first, in test builds.
pub fn intercept(path: &Path) -> Result<()> {
    let mut countdowns = lock(&COUNTDOWNS);
    match countdowns.get_mut(path) {
        Some(0) => {
            countdowns.remove(path);
            return Err(Error::io("read the disk", std::io::Error::other("injected")));
        }
        Some(left) => *left -= 1,
        None => {}
    }
    Ok(())
}

/// Runs `act` on a fresh copy of `original` once for every read that it makes of it.
fn fail_each_read(original: &Path, act: impl Fn(&Path) -> Result<()>) {
    fail_reads(1, original, act);
}

/// The same for every `step`th read.
fn fail_reads(step: usize, original: &Path, act: impl Fn(&Path) -> Result<()>) {
    let disk = original.canonicalize().unwrap().with_extension("flaky");
    let is_fresh = || fs::metadata(&disk).is_ok_and(|file| file.modified().unwrap() == UNIX_EPOCH);
    for index in (0..).step_by(step) {
        // Most reads come before the first write, and copying is what takes the time.
        if index == 0 || !is_fresh() {
            tools::sparse_copy(original, &disk);
            fs::File::open(&disk).unwrap().set_modified(UNIX_EPOCH).unwrap();
        }
        lock(&COUNTDOWNS).insert(disk.clone(), index);
        let result = act(&disk);
        if lock(&COUNTDOWNS).remove(&disk).is_some() {
            assert!(index > 3, "it hardly read the disk");
            return result.unwrap();
        }
        let error = result.expect_err(&format!("failed read {index} went unnoticed"));
        assert_eq!(error.kind(), ErrorKind::Io, "read {index}: {error}");
        assert_eq!(error.source().unwrap().to_string(), "injected");
        assert_has(error.help(), "its cable");
        assert!(error.target_state() != TargetState::Untouched || is_fresh());
    }
}

fn run(scene: &Scene, mut job: Job) -> Result<()> {
    job.clover = Some(scene.clover.clone());
    job.esp_mib = 33;
    job.run(&(), |_| true).map(|outcome| assert!(outcome.report().passed()))
}

fn check(disk: &Path) -> Result<()> {
    verify(disk, &()).map(drop)
}

#[test]
#[cfg(unix)]
fn no_copy_succeeds_over_a_failed_read() {
    let scene = Scene::new();
    let (out, packed) = (scene.path("out.img"), scene.path("haos.xz"));
    fs::write(&packed, pack::xz(&fs::read(&scene.source).unwrap(), 1 << 20)).unwrap();
    for source in [&scene.source, &packed] {
        fail_each_read(source, |disk| run(&scene, Job::convert(disk, &out)));
    }
    // What the target holds must be known too, for the question.
    fail_each_read(&out, |disk| {
        let mut erase = Job::boot_media(disk);
        erase.clover = Some(scene.clover.clone());
        erase.dry_run(&()).map(drop)
    });
}

#[test]
#[cfg(unix)]
fn no_change_in_place_succeeds_over_a_failed_read() {
    let scene = Scene::new();
    let in_place = |disk: &Path| run(&scene, Job::convert_in_place(disk));
    image::resize(&scene.source, 70 * MIB);
    fail_each_read(&scene.source, in_place);
    in_place(&scene.source).unwrap();
    image::remove(&scene.source, "boot");
    let primary = image::read_at(&scene.source, 512, 512);
    image::write_at(&scene.source, 512, &[0; 512]);
    // Most of these reads are the search for volumes that the backup lacks.
    fail_reads(7, &scene.source, in_place);

    image::write_at(&scene.source, 512, &primary);
    image::put(&scene.source, "EFI/BOOT/grubenv", b"junk");
    fail_each_read(&scene.source, |disk| run(&scene, Job::repair(disk)));
}

#[test]
#[cfg(unix)]
fn no_repair_takes_a_failed_read_for_damage() {
    let scene = Scene::new();
    let (sound, disk, donor) =
        (scene.path("sound.img"), scene.path("disk.img"), scene.path("donor.img"));
    used_disk(&scene, &sound);
    let spoils: [&dyn Fn(&Path); 3] = [
        // The table, an entry and the first FAT.
        &|disk| {
            image::set_entry(disk, 6, 0, &[0; 128]);
            image::write_at(disk, 0, &[0; 1 << 20]);
            image::write_at(disk, MIB + 8 * 512, &[0; 2048]);
        },
        &|disk| image::write_at(disk, MIB, &[0; 1 << 20]),
        &|disk| {
            [2, 4]
                .into_iter()
                .for_each(|number| image::write_at(disk, image::span(disk, number).0, &[0; 512]))
        },
    ];
    for spoil in spoils {
        tools::sparse_copy(&sound, &disk);
        spoil(&disk);
        // The searches make up to four thousand reads, in long runs from one place in the code.
        fail_reads(17, &disk, |disk| run(&scene, supplied(&scene, Job::repair(disk))));
    }
    // Nor one of the image that a slot comes from.
    tools::sparse_copy(&scene.source, &donor);
    fail_each_read(&donor, |donor| {
        let mut job = Job::repair(&disk);
        job.haos = Some(donor.into());
        run(&scene, job)
    });
}

#[test]
#[cfg(unix)]
fn no_check_passes_or_blames_the_disk_over_a_failed_read() {
    let scene = Scene::new();
    let [copy, stick, cd] = ["copy.img", "stick.img", "cd.iso"].map(|name| scene.path(name));
    for job in [Job::convert(&scene.source, &copy), Job::boot_media(&stick), Job::boot_media(&cd)] {
        run(&scene, job).unwrap();
    }
    let blank = scene.write("blank.img", [0; 99_999]);
    for disk in [&scene.source, &copy, &stick, &cd, &blank] {
        fail_each_read(disk, check);
    }
}
