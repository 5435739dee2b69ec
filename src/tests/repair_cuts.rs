//! Repairs of each kind, cut at every point.

use std::path::Path;

use fastrand::Rng;

use super::power_cuts::{cut_states, record, save};
use super::support::{MIB, Scene, image};
use crate::base::memory::MemoryDisk;
use crate::disk::{FileDisk, Purpose, Source};
use crate::format::partitioning::{self, Partitioning};
use crate::{Job, Slot, Stage2};

const GRUBENV: &str = "EFI/BOOT/grubenv";

pub fn supplied(scene: &Scene, mut job: Job) -> Job {
    (job.clover, job.haos, job.esp_mib) =
        (Some(scene.clover.clone()), Some(scene.source.clone()), 33);
    job
}

/// A converted disk that runs slot B, and has a file of its owner's.
pub fn used_disk(scene: &Scene, disk: &Path) {
    supplied(scene, Job::convert(&scene.source, disk)).run(&(), |_| true).unwrap();
    image::fill_slot_b(disk);
    image::put(disk, GRUBENV, &image::grubenv("ORDER=B A;A_OK=1;B_OK=1;MACHINE_ID=1234"));
    image::put(disk, "mine", &[7; 200_000]);
}

/// Spoils a used disk, and cuts its repair. After each cut a second run must finish, with the
/// overlay and the data as they were; `check` then looks at the rest.
fn cut(spoil: &dyn Fn(&Path), choose: fn(&mut Job), check: &dyn Fn(&Scene, &Path)) {
    let scene = Scene::new();
    let (broken, cut) = (scene.path("broken.img"), scene.path("cut.img"));
    let repair = |disk: &Path| {
        let mut job = supplied(&scene, Job::repair(disk));
        choose(&mut job);
        job
    };
    used_disk(&scene, &broken);
    let data = image::payload(&broken).split_off(5);
    spoil(&broken);

    let work = repair(&broken).dry_run(&()).unwrap().changes.work.unwrap();
    let (base, donor) =
        (FileDisk::open(&broken).unwrap(), Source::open(&scene.source, Purpose::Inspect, &()));
    let epochs = record(&MemoryDisk::over(&base), &work, Some(&donor.unwrap()));
    let is_seen_by_linux = |disk: &Path| {
        let read = partitioning::read(&FileDisk::open(disk).unwrap()).unwrap();
        matches!(read, Partitioning::Gpt(found) if found.hidden_from_linux().is_none())
    };
    let (states, was_seen) =
        (cut_states(&epochs, &mut Rng::with_seed(8)), is_seen_by_linux(&broken));
    assert!(states.len() > 2);
    for state in states {
        save(&broken, &state, &cut);
        assert!(is_seen_by_linux(&cut) || !was_seen);
        let outcome = repair(&cut).run(&(), |_| true).unwrap();
        assert!(outcome.report().passed(), "{outcome}");
        assert_eq!(image::payload(&cut)[5..], data);
        check(&scene, &cut);
    }
}

fn keeps_its_files(_: &Scene, disk: &Path) {
    let files = image::esp_files(disk);
    let values = String::from_utf8_lossy(&files[GRUBENV]);
    assert!(values.contains("ORDER=B A\n") && values.contains("MACHINE_ID=1234\n"));
    assert!(files["mine"] == [7; 200_000]);
}

fn slot_b_is_the_images(scene: &Scene, disk: &Path) {
    let content = |disk, number| {
        let (at, len) = image::span(disk, number);
        image::digest(disk, at, len)
    };
    assert_eq!([4, 5].map(|n| content(disk, n)), [2, 3].map(|n| content(&scene.source, n)));
    keeps_its_files(scene, disk);
}

#[test]
fn of_many_faults_at_once() {
    let spoil = |disk: &Path| {
        image::put(disk, GRUBENV, b"ORDER=B A\r\nMACHINE_ID=1234\r\n");
        image::set_entry(disk, 6, 56, b"x");
        [2, 4]
            .into_iter()
            .for_each(|number| image::write_at(disk, image::span(disk, number).0, &[7; 4096]));
        image::write_at(disk, MIB + 65, &[1]);
        image::write_at(disk, 0, &[0; 440]);
    };
    cut(&spoil, |job| job.changes.stage2 = Some(Stage2::Boot6), &slot_b_is_the_images);
}

#[test]
fn of_a_slot_that_the_user_names() {
    let spoil = |disk: &Path| image::write_at(disk, image::span(disk, 5).0 + MIB, &[0; 65_536]);
    cut(&spoil, |job| job.changes.slot = Some(Slot::B), &slot_b_is_the_images);
}

#[test]
fn by_the_second_table_and_the_spare_boot_sector() {
    let spoil = |disk: &Path| {
        [0, 8, 9, 10, 12]
            .into_iter()
            .for_each(|sector| image::write_at(disk, MIB + sector * 512, &[0; 512]))
    };
    cut(&spoil, |_| (), &keeps_its_files);
}

#[test]
fn of_a_lost_table_with_lost_entries() {
    let spoil = |disk: &Path| {
        [6, 8].into_iter().for_each(|number| image::set_entry(disk, number, 0, &[0; 128]));
        image::write_at(disk, 0, &[0; 1 << 20]);
    };
    cut(&spoil, |_| (), &keeps_its_files);
}

#[test]
fn of_a_lost_esp() {
    let has_the_images_grub = |scene: &Scene, disk: &Path| {
        let mut files = image::esp_files(&scene.source);
        files.remove(GRUBENV);
        image::assert_keeps(&image::esp_files(disk), &files);
    };
    cut(&|disk| image::write_at(disk, MIB, &[9; 1 << 20]), |_| (), &has_the_images_grub);
}
