//! A flash or a copy that was broken off, over a HAOS that was in use.

use std::path::Path;

use crate::support::image::{self, digest_all, read_at, span, write_at};
use crate::support::tools;
use crate::support::{MIB, Scene, assert_has};
use crate::used::{Change, Used, contents, format, format_ext4, sgdisk, wipefs, zero_in};

#[test]
#[ignore = "needs system tools"]
fn a_strangers_entry_outlasts_a_flash_that_was_broken_off_and_a_stale_backup() {
    let used = Used::new();
    let (scene, end) = (used.scene(), image::len(&used.sound) - 33 * 512);
    let (front, backup) = (read_at(&used.sound, 0, 34 * 512), read_at(&used.sound, end, 33 * 512));
    sgdisk(&used.sound, "-n 9:150M:+8M -c 9:photos");
    format(scene, &used.sound, span(&used.sound, 9), "mkfs.ext4 -qF -L photos");
    let spoils: [Change; 2] = [&|disk| write_at(disk, 0, &front), &|disk| {
        write_at(disk, end, &backup);
        write_at(disk, 512, &[0; 512]);
    }];
    for spoil in spoils {
        spoil(used.reset());
        assert_has(&used.report(), "HAOS would grow its data over it");
        scene.in_place_refuses(&used.disk, "partition", "haos-clover repair");
        assert_has(&scene.convert_to(&used.disk, "-n").ok().out, "photos");
        used.follow_the_advice();
        assert_eq!(used.findings(), "warning data-growth");
        assert_eq!(span(&used.disk, 9), span(&used.sound, 9));
        assert_eq!(contents(&used.disk, &[7, 8, 9]), contents(&used.sound, &[7, 8, 9]));
        tools::assert_sound_gpt(&used.disk);
    }
}

#[test]
#[ignore = "needs system tools"]
fn data_outlasts_a_flash_that_was_broken_off_just_in_front_of_it() {
    let used = Used::new();
    let (source, data) = (&used.scene().source, span(&used.sound, 8));
    format_ext4(used.scene(), source, 8, "hassos-data");
    write_at(&used.disk, 0, &read_at(source, 0, data.0));
    used.scene().in_place_refuses(&used.disk, "lacks a partition", "haos-clover repair");
    assert!(!used.follow_the_advice().contains("lies behind the data"));
    assert_eq!((used.findings(), span(&used.disk, 8)), ("".into(), data));
    assert_eq!(contents(&used.disk, &[8]), contents(&used.sound, &[8]));
}

#[test]
#[ignore = "needs system tools"]
fn what_has_taken_the_place_of_moved_data_outlasts_a_flash_that_was_broken_off() {
    let used = Used::new();
    let (scene, overlay) = (used.scene(), span(&used.sound, 7).0);
    let flashed = read_at(&scene.convert("--esp-size 33"), 0, 34 * MIB);
    let mount = format!("debugfs -wR 'ssv mtime @1800000000' \"$1?offset={overlay}\"");
    tools::run("sh", &[&"-c", &mount, &"sh", &used.sound]);
    zero_in(&used.sound, 8, 0, span(&used.sound, 8).1);
    sgdisk(&used.sound, "-d8");
    for mkfs in [Some("mkfs.ext4 -qF -L photos"), Some("mkswap"), None] {
        let disk = used.reset();
        if let Some(mkfs) = mkfs {
            sgdisk(
                disk,
                &format!("-n 8:{}:+60M -c 8:photos", span(disk, 7).1 / 512 + overlay / 512),
            );
            format(scene, disk, span(disk, 8), mkfs);
        }
        let before = image::payload(disk);
        write_at(disk, 0, &flashed);
        scene.repair(disk, "").ok();
        assert_eq!(image::payload(disk), before, "{mkfs:?}");
        assert_has(&crate::used::text_of(disk, crate::used::GRUBENV), "MACHINE_ID=");
        tools::assert_sound_gpt(disk);
    }
}

#[test]
#[ignore = "needs system tools"]
fn no_slot_of_a_flash_that_was_broken_off_is_written_over_the_old_data() {
    let used = Used::with("erofs", true);
    let scene = used.scene();
    // Its slot A lies where the old overlay and data are.
    let flashed = read_at(&scene.convert("--esp-size 43"), 0, 8 * MIB);
    write_at(&used.disk, 0, &flashed);
    let plan = scene.convert_to(&used.disk, "-n --json").ok().json();
    assert!(plan["target_data"]["bytes"].as_u64() > Some(99_000), "{plan}");
    used.follow_the_advice();
    assert_eq!(used.findings(), "");
    assert_eq!(span(&used.disk, 8), span(&used.sound, 8));
    assert_eq!(contents(&used.disk, &[7, 8]), contents(&used.sound, &[7, 8]));

    // Nor if the old table is gone from the disk's end.
    write_at(used.reset(), 0, &flashed);
    write_at(&used.disk, image::len(&used.disk) - 512, &[0; 512]);
    let before = digest_all(&used.disk);
    scene.repair(&used.disk, "--haos haos.img").exits(1);
    assert_eq!(digest_all(&used.disk), before);
}

#[test]
#[ignore = "needs the fixture"]
fn the_overlay_of_a_broken_off_copy_is_not_put_over_the_older_data() {
    let scene = Scene::new().with_fixture("haos-18.img");
    let (copy, disk) = (scene.convert(""), &scene.source);
    let (overlay, data) = (span(&copy, 7), span(disk, 8));
    sgdisk(disk, "-Z");
    for at in (MIB..data.0).step_by(1 << 20) {
        write_at(disk, at, &read_at(&copy, at, MIB));
    }
    assert!(overlay.0 < data.0 && data.0 < overlay.0 + overlay.1);
    let question = scene.run(&[&"convert", &copy, disk, &"-n"]).ok().out;
    assert_has(&question, "That includes a HAOS");
    let before = image::digest(disk, data.0, data.1);
    scene.repair(disk, "").exits(1);
    let entry = span(disk, 7);
    assert_eq!((entry.0 + entry.1, span(disk, 8)), (data.0, data));
    assert_eq!(image::digest(disk, data.0, data.1), before);
}

#[test]
#[ignore = "needs the fixture"]
fn a_layout_comes_back_from_beneath_a_broken_flash_of_another_even_with_no_table() {
    let scene = Scene::new().with_fixture("haos-18.img");
    let start_of = |image: &Path| read_at(image, 0, 40 * MIB);
    let shipped = start_of(&scene.source);
    let large = start_of(&scene.convert("--esp-size 512"));
    let (copy, in_place) = (scene.path("copy.img"), scene.path("in place.img"));
    scene.convert_to(&copy, "").ok();
    let usual = start_of(&copy);
    tools::sparse_copy(&scene.source, &in_place);
    scene.in_place(&in_place, "").ok();
    for sound in [&copy, &in_place] {
        image::resize(sound, 2048 * MIB);
        sgdisk(sound, "-e");
    }
    let flash = |disk: &Path, start: &[u8], mib: usize| write_at(disk, 0, &start[..mib << 20]);
    let behead = |disk: &Path, number| zero_in(disk, number, 0, 4096);
    let spoils: [(&Path, Change); 6] = [
        (&in_place, &|disk| (wipefs(disk), flash(disk, &usual, 20)).1),
        (&in_place, &|disk| (wipefs(disk), flash(disk, &large, 20)).1),
        (&in_place, &|disk| (flash(disk, &usual, 40), wipefs(disk)).1),
        (&copy, &|disk| (sgdisk(disk, "-Z"), flash(disk, &shipped, 20)).1),
        (&copy, &|disk| (behead(disk, 8), flash(disk, &shipped, 20)).1),
        (&copy, &|disk| (behead(disk, 7), flash(disk, &shipped, 20)).1),
    ];
    let disk = scene.path("disk.img");
    for (index, (sound, spoil)) in spoils.into_iter().enumerate() {
        tools::sparse_copy(sound, &disk);
        spoil(&disk);
        let volumes = || {
            [7, 8].map(|number| span(sound, number)).map(|(at, len)| image::digest(&disk, at, len))
        };
        let (before, said) = (volumes(), scene.repair(&disk, "--haos haos.img").err);
        assert_eq!(volumes(), before, "{index}");
        for number in 2..=8 {
            assert_eq!(span(&disk, number).0, span(sound, number).0, "{index}: {said}");
        }
        // Only the file systems that were beheaded are left to their own tools.
        let left = scene.findings(&disk);
        assert!(
            left.iter().all(|check| index >= 4 && check["id"] == "data-labels"),
            "{index}: {left:?}"
        );
        if index == 3 {
            assert!(!said.contains("is written to slot"), "{said}");
            assert_has(&said, "Partition 1 gets sectors 40 to");
        }
    }
}
