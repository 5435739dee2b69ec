//! Whether a slot is whole, which one a repair has HAOS start, and where a new one comes from.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use crate::support::image::{self, digest_all, edit_file, flip, put, remove, span, write_at};
use crate::support::{MIB, assert_has, pack, sample, tools};
use crate::used::{
    Change, GRUBENV, MACHINE_ID, Used, contents, fill_slot, set_grubenv, slot_image, text_of,
    zero_in,
};

/// The slots' part of `grubenv`.
fn marks(disk: &Path) -> String {
    let text = text_of(disk, GRUBENV);
    let marks = BTreeSet::from_iter(text.lines().filter(|line| line.starts_with(['A', 'B', 'O'])));
    Vec::from_iter(marks).join(" ")
}

fn lose_both_kernels(disk: &Path) {
    [2, 4].into_iter().for_each(|number| zero_in(disk, number, 0, 4096));
}

#[test]
#[ignore = "needs system tools"]
fn a_sound_disk_is_said_to_be_just_as_sound_as_was_checked() {
    for system in ["erofs", "squashfs"] {
        let used = Used::with(system, false);
        let report = used.report();
        assert_has(&report, "Slot A HAOS 17.0; its tables are whole");
        assert_has(&report, "Slot B HAOS 17.1; it matches its checksums in rauc.db");
        assert_has(&report, "the files in slot A, for which no checksum is recorded");
        assert!(!report.contains("files in slot B"));
        assert_has(
            &used.scene().repair(&used.disk, "--haos absent").ok().out,
            "Nothing was written",
        );
    }
}

#[test]
#[ignore = "needs system tools"]
fn the_samples_file_system_is_one_to_unsquashfs_too() {
    let scene = crate::support::Scene::new();
    let content = sample::noise(1, 300_000);
    let image = scene.write("slot", sample::squashfs(&content));
    tools::run("unsquashfs", &[&"-d", &scene.path("root"), &image]);
    assert!(fs::read(scene.path("root/bzImage")).unwrap() == content);
}

#[test]
#[ignore = "needs system tools"]
fn damage_in_the_slot_in_use_fails_and_the_other_slot_takes_over() {
    for system in ["erofs", "squashfs"] {
        let used = Used::with(system, false);
        let other = slot_image(used.scene(), system, 7);
        let without_record = |spoil: &dyn Fn(&Path), disk: &Path| {
            remove(disk, "rauc.db");
            spoil(disk);
        };
        let half_written = |disk: &Path| {
            zero_in(disk, 5, 0, 4 * MIB);
            write_at(disk, span(disk, 5).0, &other[..other.len() / 2]);
        };
        let spoils: [Change; 7] = [
            &|disk| flip(disk, span(disk, 5).0 + 300_000),
            &|disk| flip(disk, span(disk, 4).0 + 300_000),
            &|disk| edit_file(disk, "rauc.db", "status=ok", "status=pending"),
            &|disk| {
                let record =
                    crate::used::text_of(disk, "rauc.db") + "[slot.kernel.1]\nbundle.version=99\n";
                image::put(disk, "rauc.db", record.as_bytes());
            },
            &|disk| without_record(&|disk| zero_in(disk, 5, 300_000, 32_768), disk),
            &|disk| without_record(&|disk| zero_in(disk, 4, 300_000, 32_768), disk),
            &|disk| without_record(&half_written, disk),
        ];
        for spoil in spoils {
            spoil(used.reset());
            assert_eq!(used.findings(), "warning slot-b, failed grubenv");
            used.assert_is_mended();
            assert_eq!(marks(&used.disk), "A_OK=1 A_TRY=0 B_OK=0 B_TRY=0 ORDER=B A");
        }

        // The idle slot stops no boot, but must not be fallen back on.
        zero_in(used.reset(), 3, 300_000, 32_768);
        assert_eq!(used.findings(), "warning slot-a");
        used.assert_is_mended();
        assert_eq!(marks(&used.disk), "A_OK=0 A_TRY=0 B_OK=1 B_TRY=0 ORDER=B A");
    }
}

#[test]
#[ignore = "needs system tools"]
fn a_slot_that_was_written_past_the_record_is_not_known_and_is_left_alone() {
    let used = Used::new();
    used.scene().write(
        "root/more",
        Vec::from_iter(std::iter::repeat_with(|| fastrand::u8(..)).take(99_000)),
    );
    fill_slot(used.scene(), &used.disk, 1, "erofs", 9);
    let findings = used.scene().findings(&used.disk);
    assert_eq!((findings.len(), &findings[0]["state"]), (1, &"unknown".into()));
    let before = digest_all(&used.disk);
    assert_has(&used.scene().repair(&used.disk, "--haos haos.img").ok().out, "has no known fault");
    assert_eq!(digest_all(&used.disk), before);
}

#[test]
#[ignore = "needs system tools"]
fn every_whole_slot_that_was_not_marked_bad_can_be_fallen_back_on() {
    let used = Used::new();
    let both = "A_OK=1 A_TRY=0 B_OK=1 B_TRY=0 ORDER=B A";
    let cases: [(Change, &str); 4] = [
        (&|disk| set_grubenv(disk, "ORDER=B A;A_OK=1;A_TRY=3;B_OK=1;B_TRY=3"), both),
        (&|disk| put(disk, GRUBENV, &[0; 1024]), both),
        (&|disk| remove(disk, GRUBENV), both),
        (
            &|disk| set_grubenv(disk, "ORDER=B A;A_OK=0;B_OK=1;B_TRY=3"),
            "A_OK=0 B_OK=1 B_TRY=0 ORDER=B A",
        ),
    ];
    for (spoil, expected) in cases {
        spoil(used.reset());
        let has_an_order = image::esp_files(&used.disk)
            .get(GRUBENV)
            .is_some_and(|file| String::from_utf8_lossy(file).contains("ORDER="));
        assert_eq!(used.assert_is_mended().contains("guess"), !has_an_order);
        assert_eq!(marks(&used.disk), expected);
    }
}

#[test]
#[ignore = "needs system tools"]
fn a_guess_is_called_one_and_the_command_for_the_other_slot_works() {
    let used = Used::new();
    [GRUBENV, "rauc.db"].iter().for_each(|file| put(&used.disk, file, b""));
    let said = used.assert_is_mended();
    assert_has(&said, "it is a guess that slot B is to boot");
    used.mirror.paste(crate::product::commands_in(&said)[0]).ok();
    assert_has(&used.report(), "slot A will boot");
}

#[test]
#[ignore = "needs system tools"]
fn a_slot_that_haos_has_given_up_is_said_to_be() {
    let used = Used::new();
    set_grubenv(&used.disk, "ORDER=B A;A_OK=1;A_TRY=0;B_OK=1;B_TRY=3");
    assert_has(&used.report(), "checksums in rauc.db; it has used up its tries");
}

#[test]
#[ignore = "needs system tools"]
fn the_user_picks_a_slot() {
    let used = Used::new();
    let (scene, disk) = (used.scene(), &used.disk);
    assert_has(&scene.repair(disk, "--slot B").ok().out, "Nothing was written");
    assert_has(&scene.repair(disk, "--slot a").ok().err, "The next boot starts slot A (HAOS 17.0)");
    assert_eq!(marks(disk), "A_OK=1 A_TRY=0 B_OK=1 B_TRY=0 ORDER=A B");
    assert_has(&text_of(disk, GRUBENV), MACHINE_ID);
    assert_has(&scene.repair(disk, "--slot A").ok().out, "Nothing was written");
    assert_eq!(image::payload(disk), image::payload(&used.sound));
    scene.repair(disk, "--slot C").exits(2);

    flip(disk, span(disk, 5).0 + 300_000);
    let refusal = scene.repair(disk, "--slot B").refuses("fails the checksum", "--haos latest");
    let said = used.mirror.paste(refusal.advice()[0]).ok().out;
    assert_has(&said, "What slot B holds is overwritten");
    assert!(!said.contains("keeps all its data"));
    assert_has(&used.report(), "Slot B HAOS 18.4; it matches its checksums");
    assert_eq!(marks(disk), "A_OK=1 A_TRY=0 B_OK=1 B_TRY=0 ORDER=B A");
    assert_eq!(contents(disk, &[2, 3, 7, 8]), contents(&used.sound, &[2, 3, 7, 8]));

    // No check sees this in the slot that was flashed.
    flip(disk, span(disk, 3).0 + 300_000);
    scene.repair(disk, "--slot A --haos haos.img").ok();
    assert_eq!(contents(disk, &[2, 3]), contents(&scene.source, &[2, 3]));
    assert_has(&scene.repair(disk, "--slot A --haos haos.img").ok().out, "Nothing was written");
}

#[test]
#[ignore = "needs system tools"]
fn an_image_beats_a_slot_that_was_marked_bad() {
    let used = Used::new();
    let (scene, disk) = (used.scene(), &used.disk);
    set_grubenv(disk, "ORDER=B A;A_OK=0;A_TRY=0;B_OK=1;B_TRY=0");
    zero_in(disk, 4, 0, 4096);
    assert_has(&scene.repair(disk, "").exits(1).out, "Nothing was written");
    used.assert_is_mended();
    assert_eq!(marks(disk), "A_OK=0 A_TRY=0 B_OK=1 B_TRY=0 ORDER=B A");
    assert_eq!(contents(disk, &[4, 5]), contents(&scene.source, &[2, 3]));
}

#[test]
#[ignore = "needs system tools"]
fn an_image_is_checked_before_anything_is_taken_from_it() {
    let used = Used::new();
    let (scene, disk, donor) = (used.scene(), &used.disk, used.scene().path("donor.img"));
    lose_both_kernels(disk);
    let before = digest_all(disk);
    let spoils: [(Change, &str); 3] = [
        (&|donor| zero_in(donor, 3, 300_000, 3 * MIB), "slot A is damaged"),
        (&|donor| set_grubenv(donor, "ORDER=A B;A_OK=0"), "slot A is marked bad"),
        (&|donor| put(donor, "cmdline.txt", b"console=ttyS0 console=tty0\n"), "is HAOS for ova"),
    ];
    for (spoil, cause) in spoils {
        tools::sparse_copy(&scene.source, &donor);
        spoil(&donor);
        scene.repair(disk, "--haos donor.img").refuses(cause, "latest");
    }
    scene.run(&[&"repair", disk, &"--haos", disk]).refuses("is the same as", "the word latest");
    let plan = scene.repair(disk, "--haos sound.img -n").ok().out;
    assert_has(&plan, "The system in the source's slot B is written");
    // The checksum of a block that nothing is taken from.
    let mut streams: Vec<_> = fs::read(&scene.source)
        .unwrap()
        .chunks(8 << 20)
        .map(|part| pack::xz(part, 8 << 20))
        .collect();
    let end = streams[6].len();
    streams[6][end - 30] ^= 1;
    scene.write("donor.xz", streams.concat());
    scene.repair(disk, "--haos donor.xz").refuses("cannot be unpacked", "again");
    assert_eq!(digest_all(disk), before);

    // Of a used disk, the slot that is whole will do.
    tools::sparse_copy(&used.sound, &donor);
    zero_in(&donor, 3, 300_000, 3 * MIB);
    scene.repair(disk, "--haos donor.img").ok();
    assert_eq!(contents(disk, &[4, 5]), contents(&used.sound, &[4, 5]));
}

#[test]
#[ignore = "needs system tools"]
fn a_virtual_machines_disk_gets_the_image_of_its_own_board() {
    let used = Used::new();
    let (scene, disk) = (used.scene(), &used.disk);
    fill_slot(scene, &scene.source, 0, "erofs", 5);
    tools::run("qemu-img", &[&"convert", &"-fraw", &"-Oqcow2", &scene.source, &scene.path("ova")]);
    used.mirror.publish(
        "18.3",
        "haos_ova-18.3.qcow2.xz",
        &pack::xz(&fs::read(scene.path("ova")).unwrap(), 8 << 20),
    );
    let is_ova = |disk: &Path| edit_file(disk, "rauc.db", "haos-generic-x86-64", "haos-ova");
    let is_silent = |disk: &Path| remove(disk, "rauc.db");
    let cases: [(Change, &str); 3] =
        [(&is_ova, ""), (&is_ova, "--board ova"), (&is_silent, "--board ova")];
    for (prepare, flag) in cases {
        prepare(used.reset());
        lose_both_kernels(disk);
        used.mirror.paste(&format!("haos-clover repair 'my disk.img' --haos latest {flag}")).ok();
        assert_eq!(contents(disk, &[4, 5]), contents(&scene.source, &[2, 3]));
        assert_has(&text_of(disk, "rauc.db"), "bundle.compatible=haos-ova bundle.version=18.3");
    }
    is_ova(used.reset());
    lose_both_kernels(disk);
    scene.repair(disk, "--haos haos.img").refuses("the disk's is for ova", "latest");
    used.assert_is_mended();
    lose_both_kernels(used.reset());
    scene.repair(disk, "--haos latest --board ova").refuses("not for ova", "Leave --board out");
}

#[test]
#[ignore = "needs system tools"]
fn a_disk_whose_data_has_moved_never_takes_a_boot_for_its_first() {
    let used = Used::new();
    crate::used::format_ext4(used.scene(), &used.sound, 8, "hassos-data-old");
    let spoils: [Change; 2] =
        [&|disk| edit_file(disk, GRUBENV, "MACHINE_ID", "MACHINE_XX"), &|disk| {
            remove(disk, GRUBENV)
        }];
    for spoil in spoils {
        spoil(used.reset());
        assert_has(&used.findings(), "failed machine-id");
        used.assert_is_mended();
        let text = text_of(&used.disk, GRUBENV);
        let id = text.lines().find_map(|line| line.strip_prefix("MACHINE_ID=")).unwrap();
        assert!(id.len() == 32 && id.chars().all(|c| c.is_ascii_hexdigit()));
    }
    // Nor if the old partition has found another use, or was wiped.
    let uses: [Change; 2] =
        [&|disk| crate::used::format_ext4(used.scene(), disk, 8, "photos"), &|disk| {
            zero_in(disk, 8, 0, span(disk, 8).1)
        }];
    for later_use in uses {
        later_use(used.reset());
        remove(&used.disk, GRUBENV);
        assert_has(&used.scene().repair(&used.disk, "").exits(1).out, "Move data disk");
        assert_has(&text_of(&used.disk, GRUBENV), "MACHINE_ID=");
    }
}
