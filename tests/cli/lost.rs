//! A partition table that is lost.

use std::path::Path;

use crate::support::image::{self, digest_all, read_at, span, write_at};
use crate::support::tools::{self, Loop};
use crate::support::{MIB, Scene, assert_has};
use crate::used::{Change, Used, contents, format, sgdisk, wipefs, zero_in};

fn zero_the_first_mib(disk: &Path) {
    write_at(disk, 0, &[0; 1 << 20]);
}

/// Copies a partition's content further on, and leaves what that does not cover.
pub fn copy_on(disk: &Path, (at, len): (u64, u64), by: u64) {
    write_at(disk, at + by, &read_at(disk, at, len));
}

#[test]
#[ignore = "needs system tools"]
fn a_table_comes_back_from_whatever_is_left_of_it_with_its_strangers() {
    let used = Used::new();
    sgdisk(&used.sound, "-n 9:-8M:0 -c 9:photos");
    format(used.scene(), &used.sound, span(&used.sound, 9), "mkfs.ext4 -qF -L photos");
    let end = image::len(&used.sound);
    let spoils: [Change; 5] = [
        &zero_the_first_mib,
        &wipefs,
        &|disk| [512, end - 512].into_iter().for_each(|at| write_at(disk, at, &[0; 512])),
        &|disk| [1024, end - 512].into_iter().for_each(|at| write_at(disk, at, &[0; 512])),
        &|disk| [512 + 40, 1024 + 300].into_iter().for_each(|at| image::flip(disk, at)),
    ];
    for spoil in spoils {
        spoil(used.reset());
        assert_has(&used.report(), "a HAOS survives");
        used.scene().in_place_refuses(&used.disk, "a HAOS survives", "haos-clover repair");
        assert_has(&used.follow_the_advice(), "keeps all its data");
        assert_eq!(used.findings(), "warning data-growth");
        assert_eq!(image::payload(&used.disk), image::payload(&used.sound));
        assert!(image::esp_files(&used.disk) == image::esp_files(&used.sound));
        tools::assert_sound_gpt(&used.disk);
    }
}

#[test]
#[ignore = "needs system tools"]
fn the_first_mib_takes_an_esp_with_it_that_has_grown_in_place() {
    let used = Used::with("erofs", true);
    zero_the_first_mib(&used.disk);
    // Without an image, Linux at least finds the data again.
    assert_has(&used.scene().repair(&used.disk, "").exits(1).out, "--haos latest");
    assert_eq!(image::payload(&used.disk), image::payload(&used.sound));
    assert_has(&used.scene().repair(&used.disk, "").exits(1).out, "Nothing was written");
    used.assert_is_mended();
    zero_the_first_mib(used.reset());
    used.assert_is_mended();
}

#[test]
#[ignore = "needs the fixture"]
fn with_no_table_left_the_partitions_are_found_by_place_size_and_content() {
    let scene = Scene::new().with_fixture("haos-18.img");
    let (sound, disk) = (scene.convert(""), scene.path("disk.img"));
    image::resize(&sound, 1200 * MIB);
    let layout = |disk: &Path| Vec::from_iter((1..=8).map(|number| span(disk, number)));
    for edit in ["-Z", "-o", "-o -n 1:2048:0"] {
        tools::sparse_copy(&sound, &disk);
        sgdisk(&disk, edit);
        scene.repair(&disk, "").ok();
        assert_eq!(layout(&disk), layout(&sound));
        assert_eq!(scene.findings(&disk).len(), 0);
    }
    let first = |number| span(&sound, number).0 / 512;
    for edit in [
        format!("-d7 -d8 -n 7:{}:0", first(7)),
        format!("-d7 -d8 -n 7:{}:0 -c 7:hassos-overlay", first(7)),
        format!("-d2 -d3 -n 2:{}:{} -c 2:hassos-kernel0", first(2), first(4) - 1),
    ] {
        sgdisk(&disk, &edit);
        scene.repair(&disk, "").ok();
        assert_eq!(layout(&disk), layout(&sound), "{edit}");
    }
    let overlay = read_at(&disk, first(7) * 512, 4096);
    zero_in(&disk, 7, 0, 4096);
    sgdisk(&disk, "-d7");
    assert_has(&scene.repair(&disk, "").exits(1).out, "hassos-overlay holds no file system");
    write_at(&disk, first(7) * 512, &overlay);
    sgdisk(&disk, "-Z");
    write_at(&disk, 0, &vec![0; 130 << 20]);
    scene.repair(&disk, "--haos haos.img").ok();
    assert_eq!(
        (layout(&disk), contents(&disk, &[7, 8])),
        (layout(&sound), contents(&sound, &[7, 8]))
    );
    // HAOS would grow its data over a volume that the new table lacks.
    let photos = (1150 * MIB, 8 * MIB);
    sgdisk(&disk, "-Z");
    format(&scene, &disk, photos, "mkswap -L PHOTOS");
    scene.repair(&disk, "").refuses("so does another volume", "TestDisk");
    let question = scene.convert_to(&disk, "-n").ok().out;
    assert_has(&question, "That includes what is left of a HAOS.");
    assert_has(&question, "PHOTOS");

    // Two that tell their length, and are not aligned to a MiB.
    let (data_at, data_len) = span(&sound, 8);
    let [first, second] =
        [4096, 4096 + 8 * MIB].map(|offset| (data_at + data_len + offset, 8 * MIB));
    write_at(&disk, photos.0, &[0; 4096]);
    format(&scene, &disk, first, "mkfs.ext4 -qF -L photos");
    format(&scene, &disk, second, "mkfs.fat -n MORE");
    assert_has(&scene.convert_to(&disk, "-n").ok().out, "photos");
    assert_has(&scene.repair(&disk, "").ok().err, "Not every place there was searched");
    assert_eq!((layout(&disk), span(&disk, 9), span(&disk, 10)), (layout(&sound), first, second));
    tools::assert_sound_gpt(&disk);
}

#[test]
#[ignore = "needs system tools"]
fn a_strangers_partition_outlasts_first_sectors_that_were_saved_before_it_was_made() {
    let used = Used::new();
    let (scene, data, end) =
        (used.scene(), span(&used.sound, 8), image::len(&used.sound) - 33 * 512);
    let saved_after = |edit: &str| {
        sgdisk(used.reset(), edit);
        [(0, 34), (end, 33)].map(|(at, sectors)| (at, read_at(&used.disk, at, sectors * 512)))
    };
    let (grown, smaller) =
        (saved_after("-d8 -n 8:0:0 -c 8:hassos-data"), saved_after("-n 9:100M:+4M"));
    let elsewhere = saved_after("-n 9:90M:+20M");
    sgdisk(&used.sound, "-n 9:100M:+8M -c 9:photos");
    let photos = span(&used.sound, 9);
    // With the backup gone too, only a volume that tells its length can be found.
    for (mkfs, saved) in [
        ("mkswap", &grown[..1]),
        ("mkswap", &smaller[..1]),
        ("mkfs.ext4 -qF", &grown[..]),
        ("mkntfs -qFf", &grown[..]),
        ("mkfs.exfat", &grown[..]),
    ] {
        format(scene, &used.sound, photos, mkfs);
        let disk = used.reset();
        saved.iter().for_each(|(at, sectors)| write_at(disk, *at, sectors));
        assert_has(&used.findings(), "failed partitions");
        scene.in_place_refuses(disk, "partition", "haos-clover repair");
        used.follow_the_advice();
        assert_eq!(used.findings(), "warning data-growth", "{mkfs}");
        assert_eq!((span(disk, 8).0, span(disk, 9)), (data.0, photos), "{mkfs}");
        assert_eq!(contents(disk, &[9]), contents(&used.sound, &[9]));
        tools::assert_sound_gpt(disk);
    }
    write_at(used.reset(), 0, &elsewhere[0].1);
    scene.repair(&used.disk, "").refuses("only the backup lists partition 9", "TestDisk");
    scene.in_place_refuses(&used.disk, "only the backup lists partition 9", "TestDisk");
}

#[test]
#[ignore = "needs system tools"]
fn a_volume_that_only_the_hybrid_mbr_lists_gets_an_entry_or_stops_the_repair() {
    let used = Used::new();
    let (scene, disk) = (used.scene(), &used.disk);
    let in_the_mbr = |place: (u64, u64), mkfs| {
        format(scene, used.reset(), place, mkfs);
        let sectors = [place.0, place.1].map(|bytes| (bytes / 512) as u32).map(u32::to_le_bytes);
        write_at(disk, 478, &[[0; 4], [7, 0, 0, 0], sectors[0], sectors[1]].concat());
    };
    let photos = (100 * MIB, 8 * MIB);
    for mkfs in ["mkntfs -qFf", "mkswap"] {
        in_the_mbr(photos, mkfs);
        let before = read_at(disk, photos.0, photos.1);
        assert_has(&used.report(), "has no entry");
        scene.in_place_refuses(disk, "partition", "haos-clover repair");
        used.follow_the_advice();
        assert_eq!((used.findings(), span(disk, 9)), ("warning data-growth".into(), photos));
        assert!(read_at(disk, photos.0, photos.1) == before);
        tools::assert_sound_gpt(disk);
    }

    for lost_bytes in [33 * 512, 0] {
        in_the_mbr((image::len(disk) - 8 * MIB, 8 * MIB), "mkntfs -qFf");
        write_at(disk, 512, &vec![0; lost_bytes]);
        let before = digest_all(disk);
        scene.repair(disk, "").refuses("only the MBR of", "copy its files off and delete it");
        assert_eq!(digest_all(disk), before);
    }
    write_at(disk, 478, &[0; 16]);
    used.follow_the_advice();
    assert_eq!(used.findings(), "", "{}", used.report());
}

#[test]
#[ignore = "needs system tools"]
fn a_volume_behind_data_that_has_lost_its_entry_is_kept_even_if_it_is_a_copy() {
    let used = Used::new();
    let (scene, data) = (used.scene(), span(&used.sound, 8));
    let behind = (data.0 + data.1, 8 * MIB);
    for (label, edit) in [("photos", "-d8 -d9"), ("hassos-data", "-d8"), ("hassos-data", "-d8 -d9")]
    {
        let disk = used.reset();
        sgdisk(disk, &format!("-n 9:{}:+8M -c 9:mine", behind.0 / 512));
        format(scene, disk, behind, &format!("E2FSPROGS_FAKE_TIME=1000 mkfs.ext4 -qF -L {label}"));
        sgdisk(disk, edit);
        assert_has(&used.follow_the_advice(), "Not every place there was searched");
        assert_eq!((span(disk, 8), span(disk, 9)), (data, behind), "{label} {edit}");
        assert_eq!(used.findings(), "warning data-growth");
        assert_eq!(contents(disk, &[7, 8]), contents(&used.sound, &[7, 8]));
    }
}

#[test]
#[ignore = "needs system tools"]
fn a_backup_that_was_checked_or_looked_at_later_is_not_taken_for_the_data() {
    let used = Used::new();
    let data = span(&used.sound, 8);
    let record = |disk: &Path, at: u64, time: u32, fields: &str| {
        let commands = fields.split(';').map(|field| format!("ssv {field}\n")).collect::<String>();
        let line = format!("E2FSPROGS_FAKE_TIME={time} debugfs -w -f \"$2\" \"$1?offset={at}\"");
        tools::run("sh", &[&"-c", &line, &"sh", &disk, &used.scene().write("commands", commands)]);
    };
    record(&used.sound, data.0, 1_800_000_000, "mtime @1700000000;last_mounted /mnt/data");
    for later_use in ["lastcheck @1900000000", "mtime @1900000000;last_mounted /media/backup"] {
        let disk = used.reset();
        copy_on(disk, data, data.1);
        record(disk, data.0 + data.1, 1_900_000_000, later_use);
        sgdisk(disk, "-d8");
        assert_has(&used.report(), "hassos-data (last used on 2027-01-15)");
        assert_has(&used.follow_the_advice(), "is taken for it");
        assert_eq!((span(disk, 8), used.findings()), (data, "warning data-growth".into()));
        assert_eq!(contents(disk, &[8]), contents(&used.sound, &[8]));
    }

    // Nor does a copy of the ESP get the name that an update goes by.
    let (disk, esp) = (used.reset(), span(&used.sound, 1));
    copy_on(disk, esp, data.0 + data.1 - esp.0);
    sgdisk(disk, "-d8");
    used.follow_the_advice();
    assert_eq!(image::partitions(disk)[&9].name, "copy");
}

#[test]
#[ignore = "needs system tools"]
fn a_haos_under_a_dos_table_is_named_before_it_is_erased() {
    let used = Used::new();
    let dos = "printf 'label: dos\\nstart=150M,size=8M' | sfdisk -q --wipe never \"$1\"";
    tools::run("sh", &[&"-c", &dos, &"sh", &used.disk]);
    let question = used.scene().convert_to(&used.disk, "-n").ok().out;
    assert_has(&question, "That includes what is left of a HAOS.");
    sgdisk(used.reset(), "-m 1:2:3:8");
    used.scene().repair(&used.disk, "").refuses("it has a DOS table", "do not reinstall");
    assert_has(&used.report(), "Remains of a HAOS are still on it");
}

#[test]
#[ignore = "needs the fixture"]
fn data_in_its_usual_place_is_named_whatever_lies_over_it() {
    let scene = Scene::new().with_fixture("haos-18.img");
    let disk = scene.path("disk.img");
    for sound in [scene.source.clone(), scene.convert("")] {
        for accident in [
            "mkfs.exfat \"$1\"",
            "sgdisk -Z \"$1\" && sgdisk -n 1:4096:0 \"$1\"",
            "sgdisk -Z \"$1\" && fallocate -p -l 690M \"$1\"",
        ] {
            tools::sparse_copy(&sound, &disk);
            tools::run("sh", &[&"-c", &accident, &"sh", &disk]);
            assert_has(
                &scene.convert_to(&disk, "-n").ok().out,
                "That includes what is left of a HAOS.",
            );
            assert_has(&scene.verify(&disk).exits(1).out, "Remains of a HAOS are still on it");
        }
        for edit in ["-d2 -d3 -d4 -d5 -d6 -d7 -d8 -n 2:0:0", "-d7 -d8 -n 7:0:0"] {
            tools::sparse_copy(&sound, &disk);
            sgdisk(&disk, edit);
            // Its own content would give the new partition away as HAOS's.
            let new = span(&disk, if edit.contains("-d2") { 2 } else { 7 });
            format(&scene, &disk, (new.0, 8 * MIB), "mkfs.ext4 -qF -L debian");
            assert!(scene.contents(&disk).iter().any(|found| found["label"] == "hassos-data"));
            assert_has(&scene.verify(&disk).exits(1).out, "partly under another partition");
        }
    }
}

#[test]
#[ignore = "needs system tools"]
fn a_table_is_not_revived_over_a_later_use_of_the_disk() {
    let used = Used::new();
    let (scene, esp) = (used.scene(), span(&used.sound, 1));
    let later_uses: [Change; 2] =
        [&|disk| format(scene, disk, esp, "mkfs.ext4 -qF -L photos"), &|disk| {
            write_at(disk, 0, b"LUKS\xBA\xBE\0\x02")
        }];
    for later_use in later_uses {
        zero_the_first_mib(used.reset());
        later_use(&used.disk);
        let before = digest_all(&used.disk);
        scene.repair(&used.disk, "--haos haos.img").refuses("no usable GPT", "");
        assert_eq!(digest_all(&used.disk), before);
    }
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_the_list_and_the_question_name_a_haos_that_survives() {
    let used = Used::new();
    zero_the_first_mib(&used.disk);
    let (scene, device) = (used.scene(), Loop::over(&used.disk, &[]));
    let question = scene.convert_to(&device.0, "-n").ok().out;
    assert_has(&question, "ERASED. That includes a HAOS. It now holds: 1 33 MiB hassos-boot");
    let listing = scene.run(&[&"disks"]).ok().out;
    let command = format!("sudo haos-clover repair {}", device.0.display());
    assert_has(&listing, &format!("a HAOS survives on it. Bring it back with `{command}`"));
    scene.paste(&command).ok();
    assert_eq!(image::payload(&device.0), image::payload(&used.sound));
}
