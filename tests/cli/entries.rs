//! Entries that are missing or wrong, in a partition table that is there.

use std::path::Path;

use crate::lost::copy_on;
use crate::support::image::{self, span, write_at};
use crate::support::tools::{self, Loop};
use crate::support::{MIB, Scene, assert_has};
use crate::used::{Change, Used, contents, format, format_ext4, sgdisk, zero_in};

#[test]
#[ignore = "needs system tools"]
fn deleted_entries_come_back() {
    let used = Used::new();
    for edit in ["-d1", "-d2", "-d4 -d5", "-d6", "-d7 -d8", "-d6 -d7 -d8", "-d8"] {
        sgdisk(used.reset(), edit);
        assert_has(&used.findings(), "failed partitions");
        used.assert_is_mended();
        assert_eq!(image::payload(&used.disk), image::payload(&used.sound), "{edit}");
    }
}

#[test]
#[ignore = "needs system tools"]
fn entries_that_were_typed_wrongly_or_saved_before_the_conversion_are_put_right() {
    for is_converted_in_place in [true, false] {
        let used = Used::with("erofs", is_converted_in_place);
        let saved = used.scene().path("table.gpt");
        sgdisk(&used.scene().source, &format!("-b {}", saved.display()));
        let set = |disk: &Path, number: u32, field, sector: u64| {
            image::set_entry(disk, number as usize, field, &sector.to_le_bytes())
        };
        let start = |number| span(&used.sound, number).0 / 512;
        let spoils: [Change; 5] = [
            &|disk| sgdisk(disk, &format!("-l {}", saved.display())),
            &|disk| set(disk, 1, 32, start(1) + 2008),
            &|disk| set(disk, 1, 40, start(2) - 4097),
            &|disk| set(disk, 4, 32, start(4) + 64),
            &|disk| [3, 5].into_iter().for_each(|number| set(disk, number, 32, start(number) + 8)),
        ];
        for spoil in spoils {
            spoil(used.reset());
            assert_has(&used.findings(), "failed partitions");
            used.assert_is_mended();
            assert_eq!(image::payload(&used.disk), image::payload(&used.sound));
            assert!(image::esp_files(&used.disk) == image::esp_files(&used.sound));
        }
    }
}

#[test]
#[ignore = "needs system tools"]
fn an_esp_that_a_partition_editor_made_anew_needs_only_its_name() {
    let used = Used::with("erofs", true);
    for is_formatted in [false, true] {
        sgdisk(used.reset(), "-d1 -n 1:2048:67583 -t 1:ef00");
        if is_formatted {
            format(used.scene(), &used.disk, span(&used.disk, 1), "mkfs.fat -F16");
        }
        assert_has(&used.report(), "give it the name hassos-boot on the disk");
        assert_eq!(used.follow_the_advice(), "");
        sgdisk(&used.disk, "-c 1:hassos-boot");
        used.follow_the_advice();
        used.follow_the_advice();
        used.scene().verify(&used.disk).ok();
        assert_eq!(contents(&used.disk, &[7, 8]), contents(&used.sound, &[7, 8]));
        assert!(is_formatted || image::esp_files(&used.disk) == image::esp_files(&used.sound));
    }
}

#[test]
#[ignore = "needs system tools"]
fn data_that_was_moved_is_found_by_its_superblock() {
    let used = Used::new();
    let data = span(&used.sound, 8);
    // Far, near, over itself; and with the entry left where the data was.
    // The last is counted from the disk's end.
    for (by, is_erased, is_deleted) in [
        (64 * MIB, true, true),
        (64 * MIB, false, true),
        (2 * MIB, false, true),
        (3 * MIB, true, false),
        (64 * MIB - 40 * 512, false, true),
    ] {
        let disk = used.reset();
        copy_on(disk, data, by);
        if is_erased {
            zero_in(disk, 8, 0, data.1.min(by));
        }
        if is_deleted {
            sgdisk(disk, "-d8");
        }
        used.assert_is_mended();
        assert_eq!(span(disk, 8), (data.0 + by, data.1));
    }
}

#[test]
#[ignore = "needs system tools"]
fn a_volume_in_front_of_the_data_comes_back_and_is_not_said_to_be_grown_over() {
    let used = Used::new();
    let (disk, data) = (used.reset(), span(&used.sound, 8));
    copy_on(disk, data, 64 * MIB);
    format(used.scene(), disk, data, "mkfs.ext4 -qF -L photos");
    sgdisk(disk, "-d8");
    assert_has(&used.report(), "has no entry, so Linux does not find it");
    used.assert_is_mended();
    assert_eq!(span(disk, 9), data);
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_data_that_has_lost_its_entry_and_its_first_superblock_comes_back() {
    let used = Used::new();
    sgdisk(&used.sound, "-d8 -n 8:0:+24M -c 8:hassos-data");
    let data = span(&used.sound, 8);
    format(used.scene(), &used.sound, data, "mkfs.ext4 -qF -b 1024 -d files -L hassos-data");
    let covered = format!("-d8 -n 9:{}:+1M", (data.0 + data.1 - MIB) / 512);
    for edit in ["-d8", "-o", &covered] {
        let disk = used.reset();
        zero_in(disk, 8, 0, 2048);
        sgdisk(disk, edit);
        if edit == covered {
            assert_has(&used.scene().verify(disk).exits(1).out, "partly under another partition");
            sgdisk(disk, "-d9");
        }
        let said = used.scene().repair(disk, "").exits(1).out;
        assert_has(&said, "there is no data partition, but a damaged one lies in");
        (0..2).for_each(|_| drop(used.follow_the_advice()));
        assert_eq!(span(disk, 8), data);
        assert_has(&used.report(), "ok Data labels");
        let volume = format!("{}?offset={}", disk.display(), data.0);
        assert_has(&tools::run("debugfs", &[&"-R", &"stat precious", &volume]), "Size: 99000");
    }
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_data_comes_back_from_an_entry_that_fdisk_made_too_short_and_wiped() {
    let used = Used::new();
    sgdisk(&used.sound, "-d8 -n 8:0:+24M -c 8:hassos-data");
    let data = span(&used.sound, 8);
    format(used.scene(), &used.sound, data, "mkfs.ext4 -qF -b 1024 -d files -L hassos-data");
    for name in ["", " -c 8:hassos-data"] {
        let disk = used.reset();
        zero_in(disk, 8, 1080, 2);
        sgdisk(disk, &format!("-d8 -n 8:{}:+23M{name}", data.0 / 512));
        assert_has(&used.findings(), "failed data-labels");
        used.follow_the_advice();
        assert_eq!((used.findings(), span(disk, 8)), ("".into(), data));
        let volume = format!("{}?offset={}", disk.display(), data.0);
        tools::run("e2fsck", &[&"-fn", &volume]);
        assert_has(&tools::run("debugfs", &[&"-R", &"stat precious", &volume]), "Size: 99000");
    }
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_data_comes_back_from_a_later_spare_and_from_under_a_quick_format() {
    let used = Used::new();
    sgdisk(&used.sound, "-d8 -n 8:0:+60M -c 8:hassos-data");
    let (scene, data) = (used.scene(), span(&used.sound, 8));
    format(scene, &used.sound, data, "mkfs.ext4 -qF -b 1024 -d files -L hassos-data");
    let as_swap = |disk: &Path| {
        format(scene, disk, (data.0, 40 << 10), "mkswap");
        let report = used.report();
        assert_has(&report, "may survive beneath it");
        assert!(!report.contains("ERASES") && used.follow_the_advice().is_empty());
        tools::run("wipefs", &[&"-a", &Loop::over(disk, &["-o", &data.0.to_string()]).0]);
    };
    let spoils: [Change; 3] = [
        &|disk| zero_in(disk, 8, 2048, 1024),
        &|disk| [0, 8 * MIB].into_iter().for_each(|at| zero_in(disk, 8, at, 4096)),
        &as_swap,
    ];
    for spoil in spoils {
        spoil(used.reset());
        assert_eq!(used.findings(), "failed data-labels");
        used.follow_the_advice();
        assert_eq!(used.findings(), "");
        let volume = format!("{}?offset={}", used.disk.display(), data.0);
        assert_has(&tools::run("debugfs", &[&"-R", &"stat precious", &volume]), "Size: 99000");
    }
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_an_overlay_that_is_gone_costs_only_its_settings() {
    let used = Used::new();
    zero_in(&used.disk, 7, 0, 2 * MIB);
    assert_has(&used.report(), "none of Home Assistant's data");
    used.follow_the_advice();
    assert_eq!(
        (used.findings(), contents(&used.disk, &[8])),
        ("".into(), contents(&used.sound, &[8]))
    );
}

#[test]
#[ignore = "needs system tools"]
fn a_partition_that_is_shorter_than_its_file_system_fails() {
    let used = Used::new();
    let (at, len) = span(&used.sound, 8);
    let shorten =
        |disk: &Path| image::set_entry(disk, 8, 40, &((at + len / 2) / 512 - 1).to_le_bytes());
    shorten(&used.disk);
    assert_eq!(used.findings(), "failed partitions");
    used.assert_is_mended();

    shorten(used.reset());
    sgdisk(&used.disk, &format!("-n 9:{}:+8M", (at + len / 2) / 512));
    assert_has(&used.findings(), "failed data-labels");
    assert_has(&used.scene().repair(&used.disk, "").exits(1).out, "Nothing was written");
    sgdisk(&used.disk, "-d8");
    assert_has(&used.scene().verify(&used.disk).exits(1).out, "partly under another partition");
    sgdisk(&used.disk, "-d9");
    used.assert_is_mended();
}

#[test]
#[ignore = "needs system tools"]
fn a_disk_whose_data_is_on_a_data_disk_needs_no_data_partition() {
    let used = Used::new();
    let (scene, disk) = (used.scene(), &used.disk);
    let ends: [Change; 2] = [&|disk| format_ext4(scene, disk, 8, "hassos-data-old"), &|disk| {
        zero_in(disk, 8, 0, 8 * MIB)
    }];
    for end in ends {
        end(used.reset());
        sgdisk(disk, "-d8 -c 4:");
        let report = used.report();
        assert_has(&report, "partition 4 lacks its name, hassos-kernel1");
        assert!(!report.contains("nplug"), "{report}");
        used.follow_the_advice();
        assert_has(&scene.verify(disk).ok().out, "starts only with a data disk");
        assert_eq!(
            (image::partitions(disk).len(), &*image::partitions(disk)[&4].name),
            (7, "hassos-kernel1")
        );
        assert_eq!(contents(disk, &[7]), contents(&used.sound, &[7]));
    }

    // One that has never run cannot have moved it.
    let fresh = scene.convert("");
    zero_in(&fresh, 8, 0, 8 * MIB);
    sgdisk(&fresh, "-d8");
    assert_has(&scene.verify(&fresh).exits(1).out, "FAIL Data labels there is no data partition");
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_a_data_disk_that_was_disabled_is_switched_on_again() {
    let scene = Scene::new();
    let disk = scene.write("data.img", "");
    image::resize(&disk, 20 * MIB);
    sgdisk(&disk, "-n 1:0:+16M -c 1:hassos-data-external");
    format(&scene, &disk, span(&disk, 1), "mkfs.ext4 -qF -L hassos-data-dis");
    let refusal = scene.repair(&disk, "").refuses("is the data disk", "nothing is lost");
    scene.paste(refusal.advice()[0]).ok();
    assert_eq!(tools::blkid(&disk, span(&disk, 1))["LABEL"], "hassos-data");
    scene.repair(&disk, "").refuses("is the data disk", "Leave it as it is");
}

#[test]
#[ignore = "needs system tools"]
fn a_clone_that_lost_its_header_does_not_get_the_table_of_the_disk_beneath() {
    let used = Used::new();
    let disk = used.reset();
    image::resize(disk, 300 * MIB);
    sgdisk(disk, "-Z");
    sgdisk(disk, "-n 1:2048:+33M -t 1:ef00 -n 2:0:+16M -t 2:0c01 -n 3:0:0 -t 3:0700");
    write_at(disk, 0, &std::fs::read(&used.sound).unwrap());
    write_at(disk, 512, &[0; 512]);
    assert_has(&used.report(), "a HAOS survives");
    used.assert_is_mended();
    assert_eq!(image::payload(disk), image::payload(&used.sound));
}

#[test]
#[ignore = "needs the fixture"]
fn data_that_was_moved_and_deleted_gets_no_entry_over_a_later_volume() {
    let scene = &Scene::new().with_fixture("haos-18.img");
    let disk = &scene.convert("");
    crate::used::set_grubenv(disk, "ORDER=A B;A_OK=1;A_TRY=0");
    let at = span(disk, 8).0;
    format(scene, disk, (at, 40 * MIB), "mkfs.ext4 -qF -b 4096 -L hassos-data-old");
    let mine = (at + 20 * MIB, 30 * MIB);
    format(scene, disk, mine, "mkfs.ext4 -qF -b 4096 -L mine");
    sgdisk(disk, "-Z");
    scene.repair(disk, "").ok();
    assert_eq!(span(disk, 9), mine);
    assert_has(&scene.repair(disk, "").ok().out, "Nothing was written");
    tools::assert_sound_gpt(disk);
}

/// With 4 KiB blocks and a spare superblock, made in `year`.
fn format_in(year: u64, scene: &Scene, disk: &Path, place: (u64, u64), label: &str) {
    let time = (year - 1970) * 366 * 86_400;
    let options = "-qF -b 4096 -N 64 -O ^has_journal,^resize_inode";
    format(
        scene,
        disk,
        place,
        &format!("E2FSPROGS_FAKE_TIME={time} mkfs.ext4 {options} -L {label}"),
    );
}

#[test]
#[ignore = "needs the fixture"]
fn an_earlier_installations_data_within_the_present_one_is_not_taken_for_it() {
    let scene = &Scene::new().with_fixture("haos-18.img");
    let disk = &scene.convert("");
    crate::used::set_grubenv(disk, "ORDER=A B;A_OK=1;A_TRY=0");
    let at = span(disk, 8).0;
    let spoil = |label| {
        format_in(2026, scene, disk, (at, 200 * MIB), label);
        format_in(2023, scene, disk, (at + 21 * MIB, 8 * MIB), "hassos-data");
        sgdisk(disk, "-Z");
    };
    spoil("hassos-data-old");
    scene.repair(disk, "").ok();
    assert_eq!(span(disk, 8), (at, 200 * MIB));

    spoil("hassos-data");
    write_at(disk, at, &[0; 4096]);
    assert_has(&scene.repair(disk, "").exits(1).out, "but a damaged one lies in");
}

#[test]
#[ignore = "needs the fixture"]
fn the_data_gets_no_entry_over_a_volume_that_is_newer() {
    let scene = &Scene::new().with_fixture("haos-18.img");
    let disk = &scene.convert("");
    let at = span(disk, 8).0;
    for (year, code) in [(2023, 0), (2027, 1)] {
        format_in(2026, scene, disk, (at, 200 * MIB), "hassos-data");
        format_in(year, scene, disk, (at + 101 * MIB, 8 * MIB), "mine");
        sgdisk(disk, "-Z");
        let ran = scene.repair(disk, "").exits(code);
        assert_eq!((ran.out + &ran.err).contains("a newer volume lies within it"), code == 1);
    }
}

#[test]
#[ignore = "needs the fixture"]
fn an_esp_that_grew_in_place_is_found_without_its_entry_and_its_boot_sectors() {
    let scene = Scene::new().with_fixture("haos-18.img");
    let disk = &scene.source;
    scene.in_place(disk, "--kernel-arg nomodeset").ok();
    let (esp, files) = (span(disk, 1), image::esp_files(disk));
    sgdisk(disk, "-Z");
    write_at(disk, 0, &[0; 64 * 512]);
    scene.repair(disk, "").ok();
    assert_eq!(span(disk, 1), esp);
    assert!(image::esp_files(disk) == files);
}
