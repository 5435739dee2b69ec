//! A repair of many faults at once, cut at every point.

use fastrand::Rng;

use super::power_cuts::{cut_states, record, save};
use super::read_image;
use super::support::{MIB, Scene, image};
use crate::base::memory::MemoryDisk;
use crate::disk::{FileDisk, Purpose, Source};
use crate::{Job, Stage2};

#[test]
fn every_cut_of_a_repair_loses_nothing_and_a_second_run_finishes() {
    let scene = Scene::new();
    let (broken, cut) = (scene.path("broken.img"), scene.path("cut.img"));
    let with_clover = |mut job: Job| {
        (job.clover, job.haos, job.esp_mib) =
            (Some(scene.clover.clone()), Some(scene.source.clone()), 33);
        job.changes.stage2 = Some(Stage2::Boot6);
        job
    };
    with_clover(Job::convert(&scene.source, &broken)).run(&(), |_| true).unwrap();
    image::put(&broken, "EFI/BOOT/grubenv", b"ORDER=B A\r\nMACHINE_ID=1234\r\n");
    image::set_entry(&broken, 6, 56, b"x");
    image::write_at(&broken, image::span(&broken, 2).0, &[7; 4096]);
    image::write_at(&broken, MIB + 65, &[1]);
    image::write_at(&broken, 0, &[0; 440]);
    let data = image::payload(&broken).split_off(5);

    let work = with_clover(Job::repair(&broken)).dry_run(&()).unwrap().changes.work.unwrap();
    let (base, donor) =
        (FileDisk::open(&broken).unwrap(), Source::open(&scene.source, Purpose::Inspect, &()));
    let epochs = record(&MemoryDisk::over(&base), &work, Some(&donor.unwrap()));
    let content = |disk, number| {
        let (at, len) = image::span(disk, number);
        image::digest(disk, at, len)
    };
    for state in cut_states(&epochs, &mut Rng::with_seed(8)) {
        save(&broken, &state, &cut);
        assert!(read_image(&FileDisk::open(&cut).unwrap()).gpt.hidden_from_linux().is_none());

        assert!(with_clover(Job::repair(&cut)).run(&(), |_| true).unwrap().report().passed());
        let values = String::from_utf8(image::esp_files(&cut)["EFI/BOOT/grubenv"].clone()).unwrap();
        assert!(values.contains("ORDER=B A\n") && values.contains("MACHINE_ID=1234\n"));
        assert_eq!(image::payload(&cut)[5..], data);
        assert_eq!([4, 5].map(|n| content(&cut, n)), [2, 3].map(|n| content(&scene.source, n)));
    }
}
