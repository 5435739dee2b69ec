//! An ESP that is damaged, formatted or gone.

use std::path::Path;

use crate::support::image::{self, esp_files, put, read_at, span, write_at};
use crate::support::{MIB, assert_has, sample, tools};
use crate::used::{Change, Used, format, zero_in};

/// Where each allocation table starts within the ESP, and how long it is.
pub fn tables(disk: &Path) -> ([u64; 2], u64) {
    let boot = read_at(disk, span(disk, 1).0, 512);
    let first = u64::from(u16::from_le_bytes([boot[14], boot[15]])) * 512;
    let len = u64::from(u32::from_le_bytes(boot[36..40].try_into().unwrap())) * 512;
    ([first, first + len], len)
}

#[test]
#[ignore = "needs system tools"]
fn the_copies_that_a_volume_keeps_bring_every_file_back_with_no_image() {
    for is_converted_in_place in [false, true] {
        let used = Used::with("erofs", is_converted_in_place);
        put(&used.sound, "mine", &sample::noise(4, 300_000));
        let (files, ([first, second], len)) = (esp_files(&used.sound), tables(&used.sound));
        let lose_two_clusters = |disk: &Path| {
            for table in [first, second] {
                write_at(disk, span(disk, 1).0 + table + len / 2, &[0xFF; 8]);
            }
        };
        let spoils: [Change; 7] = [
            &|disk| zero_in(disk, 1, 0, 4096),
            &|disk| zero_in(disk, 1, first + 512, 16 * 512),
            &|disk| write_at(disk, span(disk, 1).0 + first, &sample::noise(5, len as usize)),
            &|disk| [first, second + 2048].into_iter().for_each(|at| zero_in(disk, 1, at, 2048)),
            &|disk| {
                lose_two_clusters(disk);
                zero_in(disk, 1, 0, 512);
            },
            &|disk| [0, first].into_iter().for_each(|at| zero_in(disk, 1, at, 1024)),
            // The root folder is said to start in an empty cluster.
            &|disk| write_at(disk, span(disk, 1).0 + 44, &60_000u32.to_le_bytes()),
        ];
        for spoil in spoils {
            spoil(used.reset());
            let report = used.report();
            assert_has(&report, "all files that it lists can be saved");
            assert!(!report.contains("fsck") && !report.contains("--haos"), "{report}");
            assert_has(&used.assert_is_mended(), "keeps all its data");
            assert!(esp_files(&used.disk) == files);
        }
    }
}

#[test]
#[ignore = "needs system tools"]
fn no_wrong_byte_in_the_boot_sectors_figures_stands_in_the_way_of_a_repair() {
    let used = Used::new();
    let (files, (start, _)) = (esp_files(&used.sound), span(&used.sound, 1));
    image::remove(&used.sound, "boot");
    for at in 11..52 {
        write_at(used.reset(), start + at, &[0x7F]);
        assert_has(&used.scene().repair(&used.disk, "").ok().err, "keeps all its data");
        assert_eq!((at, used.findings()), (at, "".into()));
        assert!(esp_files(&used.disk) == files, "{at}");
    }
}

#[test]
#[ignore = "needs system tools"]
fn an_esp_that_blkid_does_not_find_by_its_label_fails_and_is_mended() {
    let used = Used::new();
    let (start, ([_, second], len)) = (span(&used.sound, 1).0, tables(&used.sound));
    let clusters = read_at(&used.sound, start + second + len, 4 * MIB);
    let entry = clusters.chunks(32).position(|slot| slot.starts_with(b"hassos-boot\x08")).unwrap();
    let label = second + len + 32 * entry as u64;
    let is_found = || {
        let probe = format!("blkid -p -O {start} -s LABEL -o value \"$0\" || true");
        tools::run("sh", &[&"-c", &probe, &used.disk]).trim() == "hassos-boot"
    };
    let into_the_fat = u8::try_from(second / 512 - len / 512).unwrap();
    // The medium, both marks of the summary, and the label's attributes and cluster.
    let bytes = [21, 512, 512 + 484, label + 11, label + 20, label + 26].map(|at| (at, 0x18));
    for (at, value) in bytes.into_iter().chain([(48, into_the_fat)]) {
        write_at(used.reset(), start + at, &[value]);
        assert!(!is_found(), "{at}");
        assert_has(&used.findings(), "failed esp-label");
        used.assert_is_mended();
        assert!(is_found() && esp_files(&used.disk) == esp_files(&used.sound), "{at}");
    }
}

#[test]
#[ignore = "needs system tools"]
fn the_second_table_is_enough_when_all_in_front_of_it_is_gone() {
    let used = Used::with("erofs", true);
    let (starts, _) = tables(&used.sound);
    for len in [starts[0] + 512, starts[1]] {
        zero_in(used.reset(), 1, 0, len);
        assert!(!used.report().contains("--haos"));
        used.assert_is_mended();
        assert!(image::esp_files(&used.disk) == image::esp_files(&used.sound));
    }
}

#[test]
#[ignore = "needs system tools"]
fn with_both_tables_gone_the_boot_files_come_from_an_image() {
    let used = Used::new();
    let ([first, _], len) = tables(&used.disk);
    zero_in(&used.disk, 1, first, 2 * len);
    assert_has(&used.report(), "--haos latest");
    assert_has(&used.assert_is_mended(), "/rauc.db");
    let values = crate::used::text_of(&used.disk, crate::used::GRUBENV);
    assert_has(&values, crate::used::MACHINE_ID);
    assert_has(&used.report(), "slot B will boot");
    assert_eq!(image::payload(&used.disk), image::payload(&used.sound));
}

#[test]
#[ignore = "needs system tools"]
fn a_file_that_cannot_be_saved_is_named_before_the_question() {
    let used = Used::new();
    put(&used.disk, "mine", &sample::noise(4, 3_000_000));
    let (starts, _) = tables(&used.disk);
    starts.into_iter().for_each(|start| zero_in(&used.disk, 1, start + 16_384, 512));
    let question = used.scene().run(&[&"repair", &used.disk]).refuses("not confirmed", "").err;
    assert_has(&question, "lost in whole or in part: /mine.");
    assert!(!question.contains("keeps all its data"));
    let plan = used.scene().repair(&used.disk, "-n --json").ok().json();
    assert_eq!(plan["losses"][0]["kind"], "files");
    used.assert_is_mended();
}

#[test]
#[ignore = "needs system tools"]
fn so_is_one_of_clovers_that_no_start_needs() {
    let used = Used::new();
    put(&used.disk, "EFI/CLOVER/Shell.efi", &sample::noise(4, 3_000_000));
    let (starts, _) = tables(&used.disk);
    starts.into_iter().for_each(|start| zero_in(&used.disk, 1, start + 16_384, 512));
    assert_has(&used.assert_is_mended(), "lost in whole or in part: /EFI/CLOVER/Shell.efi.");
}

#[test]
#[ignore = "needs system tools"]
fn so_is_data_that_has_lost_its_name() {
    let used = Used::new();
    put(&used.disk, "PRECIOUS", &sample::noise(4, 300 << 10));
    let (at, len) = span(&used.disk, 1);
    let entry = memchr::memmem::find(&read_at(&used.disk, at, len), b"PRECIOUS   ").unwrap();
    zero_in(&used.disk, 1, entry as u64, 32);
    let question = used.scene().run(&[&"repair", &used.disk]).refuses("not confirmed", "").err;
    assert_has(&question, "300 KiB of data that no folder lists any more is given up");
    assert!(!question.contains("keeps all its data"));
}

#[test]
#[ignore = "needs system tools"]
fn an_esp_that_is_gone_is_rebuilt_from_an_image() {
    for is_converted_in_place in [false, true] {
        let used = Used::with("erofs", is_converted_in_place);
        let (scene, esp) = (used.scene(), span(&used.sound, 1));
        let cases: [(Change, &str); 5] = [
            (&|disk| zero_in(disk, 1, 0, esp.1), "what is left in it is lost"),
            (
                &|disk| write_at(disk, esp.0, &sample::noise(2, 3 << 20)),
                "what is left in it is lost",
            ),
            (
                &|disk| format(scene, disk, esp, "mkfs.exfat -L Films"),
                "ERASES the exfat volume \"Films\"",
            ),
            (&|disk| format(scene, disk, esp, "mkfs.fat"), "keeps all its data"),
            (&|disk| format(scene, disk, esp, "mkfs.fat -F32 -s1"), "keeps all its data"),
        ];
        for (spoil, words) in cases {
            spoil(used.reset());
            assert_has(&used.report(), "whose boot partition (ESP) shows none of HAOS's files");
            assert_has(&used.assert_is_mended(), words);
            assert_has(&used.report(), "is a converted HAOS disk");
            assert_has(&used.report(), "slot B will boot");
            assert_eq!(
                (span(&used.disk, 1), image::payload(&used.disk)),
                (esp, image::payload(&used.sound))
            );
        }
    }
}

#[test]
#[ignore = "needs system tools"]
fn so_is_one_that_was_never_converted() {
    let used = Used::new();
    tools::sparse_copy(&used.scene().source, &used.disk);
    zero_in(&used.disk, 1, 0, 32 * MIB);
    used.assert_is_mended();
}

#[test]
#[ignore = "needs system tools"]
fn a_volume_that_was_formatted_as_fat16_and_got_its_files_back_is_made_fat32_again() {
    let used = Used::with("erofs", true);
    let scene = used.scene();
    let reformat = |disk: &Path, volume, label: &str| {
        let files = image::with_volume(disk, volume, image::files_in);
        files.iter().for_each(|(path, data)| drop(scene.write(&format!("{label}/{path}"), data)));
        format(scene, disk, volume, &format!("mkfs.fat -F16 -n {label}"));
        let copy = format!("cd \"$1\" && mcopy -s -i \"$2@@{}\" * ::", volume.0);
        tools::run("sh", &[&"-c", &copy, &"sh", &scene.path(label), &disk]);
        files
    };
    let files = reformat(&used.disk, span(&used.disk, 1), "hassos-boot");
    assert_has(&used.assert_is_mended(), "written back from memory");
    assert!(esp_files(&used.disk) == files);

    scene.run(&[&"boot-media", &used.disk, &"--yes", &"--stage2", &"boot6"]).ok();
    let stick = image::digest_all(&used.disk);
    reformat(&used.disk, (MIB, 63 * MIB), "HAOS-CLOVER");
    scene.repair(&used.disk, "").refuses("beyond a repair", "boot-media");
    used.follow_the_advice();
    assert_eq!(image::digest_all(&used.disk), stick);
}

#[test]
#[ignore = "needs system tools"]
fn a_disk_that_has_lost_clovers_files_is_said_to_be_that_and_is_ours_again_afterwards() {
    let used = Used::new();
    for (paths, words) in [
        ("::EFI/CLOVER", "that has lost Clover's files"),
        ("::EFI/CLOVER ::boot", "that has lost Clover's files"),
        ("::EFI/CLOVER/haos-clover.json", "the record of what was installed is lost"),
    ] {
        let esp = tools::mtools_esp(used.reset());
        tools::run("sh", &[&"-c", &format!("mdeltree -i \"$1\" {paths}"), &"sh", &esp]);
        assert_has(&used.report(), words);
        used.assert_is_mended();
        assert_has(&used.report(), "is a converted HAOS disk.");
        assert!(esp_files(&used.disk) == esp_files(&used.sound));
    }
}

#[test]
#[ignore = "needs system tools"]
fn a_virtual_machines_disk_that_no_conversion_takes_is_unpacked_for_its_repair() {
    let used = Used::new();
    let (scene, vm) = (used.scene(), used.scene().path("vm.qcow2"));
    zero_in(&used.disk, 1, 0, MIB);
    tools::run("qemu-img", &[&"convert", &"-fraw", &"-Oqcow2", &used.disk, &vm]);
    scene.repair(&vm, "").refuses("is a qcow2 image", "qemu-img convert");
    for line in crate::used::commands_for(&scene.findings(&vm)) {
        used.mirror.paste(&line).ok();
    }
    assert_eq!(scene.findings(&scene.path("vm-bios-1.qcow2")).len(), 0);
}

#[test]
#[ignore = "needs system tools"]
fn a_name_that_fat_forbids_is_damage_that_a_repair_mends() {
    let used = Used::new();
    let (start, len) = image::span(&used.sound, 1);
    let esp = image::read_at(&used.sound, start, len);
    for name in [&b"CMDLINE TXT"[..], b"GRUB    CFG"] {
        let at = memchr::memmem::find(&esp, name).unwrap() as u64;
        for letter in [b'\r', b'?'] {
            image::write_at(used.reset(), start + at + 1, &[letter]);
            assert_has(&used.report(), "an impossible name");
            used.assert_is_mended();
        }
    }
}
