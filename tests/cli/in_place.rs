//! `convert --in-place`. Power cuts are in `src/tests/power_cuts.rs`.

use std::fs;
use std::path::Path;

use crate::support::image::{self, digest, digest_all, esp_files, write_at};
use crate::support::tools::{self, run};
use crate::support::{MIB, Scene, assert_has, pack, sample};
use crate::used::{Used, zero_in};

const CONFIG: &str = "EFI/CLOVER/config.plist";

#[test]
fn only_the_tables_and_the_esp_change() {
    let scene = Scene::new();
    let disk = &scene.source;
    image::put(disk, "rauc.db", b"[slot.boot.0]");
    let rest = || digest(disk, 33 * MIB, 31 * MIB - 33 * 512);
    let (files, payload, before, whole) =
        (esp_files(disk), image::payload(disk), rest(), digest_all(disk));
    assert_has(&scene.in_place(disk, "--dry-run").ok().out, "(sectors 34 to 2047) is empty");
    scene.run(&[&"convert", &"--in-place", disk]).refuses("not confirmed", "--yes");
    assert_eq!(digest_all(disk), whole);

    scene.in_place(disk, "").ok();
    assert_eq!(image::span(disk, 1), (40 * 512, 33 * MIB - 40 * 512));
    assert_eq!((rest(), image::payload(disk)), (before, payload));
    image::assert_keeps(&esp_files(disk), &files);
}

#[test]
fn a_nearly_full_esp_is_kept_or_refused_whole() {
    for (mib, fits) in [(30, true), (31, false)] {
        let scene = Scene::new();
        image::put(&scene.source, "large", &sample::noise(1, mib << 20));
        scene.write("clover/EFI/CLOVER/more", vec![1; 1 << 20]);
        let files = esp_files(&scene.source);
        let ran = scene.in_place(&scene.source, "");
        if fits {
            ran.ok()
        } else {
            ran.refuses("the largest are /large (31 MiB)", "Convert a copy")
        };
        image::assert_keeps(&esp_files(&scene.source), &files);
    }
}

#[test]
fn a_converted_disk_changes_only_as_asked() {
    let scene = Scene::new();
    let copy = scene.convert("");
    scene.in_place(&scene.source, "").ok();
    for disk in [&copy, &scene.source] {
        // As HAOS adds its files: at the end of the folder.
        image::put(disk, "a.db", b"status");
        let (before, modified) = (esp_files(disk), fs::metadata(disk).unwrap().modified().unwrap());
        assert_has(&scene.run(&[&"convert", &"--in-place", disk]).ok().out, "Nothing was written");
        assert_eq!(fs::metadata(disk).unwrap().modified().unwrap(), modified);

        let table = digest(disk, 512, 33 * 512);
        assert_has(
            &scene.in_place(disk, "--stage2 boot6 --driver XhciDxe").ok().err,
            "replaced 439.5 KiB /boot",
        );
        let after = esp_files(disk);
        let changed: Vec<_> =
            after.keys().filter(|path| before.get(*path) != after.get(*path)).collect();
        assert_eq!(
            changed,
            ["EFI/CLOVER/drivers/BIOS/XhciDxe.efi", "EFI/CLOVER/haos-clover.json", "boot"]
        );
        assert_eq!(digest(disk, 512, 33 * 512), table);

        assert_has(
            &scene.in_place(disk, "").ok().err,
            "undoes the earlier `--stage2 boot6 --driver XhciDxe`",
        );
        assert!(esp_files(disk) == before);
    }
}

#[test]
fn an_edited_config_is_kept_or_saved() {
    let scene = Scene::new();
    let disk = scene.convert("");
    let generated = String::from_utf8(esp_files(&disk)[CONFIG].clone()).unwrap();
    for (number, title) in [(1, "Mine"), (2, "Ours")] {
        let edited = generated.replace("Home Assistant OS", title).into_bytes();
        image::put(&disk, CONFIG, &edited);
        scene.in_place(&disk, "--keep-config").ok();
        assert_eq!(esp_files(&disk)[CONFIG], edited);
        let saved = format!("EFI/CLOVER/config.saved-{number}.plist");
        assert_has(&scene.in_place(&disk, "--quiet").ok().err, &format!("It is saved as /{saved}"));
        assert_eq!(
            (&esp_files(&disk)[&saved], &esp_files(&disk)[CONFIG][..]),
            (&edited, generated.as_bytes())
        );
    }
    scene.in_place(&disk, "--menu 4").ok();
    assert!(!scene.in_place(&disk, "").ok().err.contains("edited"));
}

#[test]
fn a_run_that_was_killed_after_the_switch_still_erases_the_old_boot_sector() {
    let scene = Scene::new();
    let disk = &scene.source;
    let (mbr, old_boot_sector) = (image::read_at(disk, 0, 512), image::read_at(disk, MIB, 512));
    scene.in_place(disk, "").ok();
    let finished = digest_all(disk);
    write_at(disk, 0, &mbr);
    write_at(disk, MIB, &old_boot_sector);
    scene.in_place(disk, "").ok();
    assert_eq!(digest_all(disk), finished);
}

/// Adds partition 9 over the gap.
fn fill_gap(disk: &Path, type_guid: &[u8; 16]) {
    image::add_partition(disk, 9, type_guid, 34, 2047);
    image::edit_gpt(disk, |header, _| header[40..48].copy_from_slice(&34u64.to_le_bytes()));
}

#[test]
fn a_bios_grub_is_named_and_replaced() {
    for has_partition in [true, false] {
        let scene = Scene::new();
        let files =
            [sample::esp_files(), vec![("boot/grub/grub.cfg".into(), b"old".into())]].concat();
        sample::write_image_with(&scene.source, &files).unwrap();
        write_at(
            &scene.source,
            34 * 512,
            &[b"loading\0.\0\r\n\0Geom\0Read\0 Error\0", &[7; 50_000][..]].concat(),
        );
        if has_partition {
            fill_gap(&scene.source, b"Hah!IdontNeedEFI");
        }
        assert_has(&scene.in_place(&scene.source, "--dry-run").ok().out, "holds a BIOS GRUB");
        assert_has(&scene.in_place(&scene.source, "").ok().err, "warning: The BIOS GRUB");
        assert_eq!(image::partitions(&scene.source).len(), 8);
        assert_eq!(esp_files(&scene.source)["boot.saved-1/grub/grub.cfg"], b"old");
    }
}

#[test]
fn anything_else_is_refused_and_left_alone() {
    let refused = |spoil: &dyn Fn(&Path), cause: &str, help: &str| {
        let scene = Scene::new();
        spoil(&scene.source);
        scene.in_place_refuses(&scene.source, cause, help);
    };
    refused(
        &|disk| write_at(disk, 999 * 512, b"?"),
        "(sectors 34 to 2047) holds unknown data",
        "Convert a copy",
    );
    refused(&|disk| fill_gap(disk, &[1; 16]), "holds partition 9", "Convert a copy");
    let without_gap = |disk: &Path| {
        write_at(disk, 64 * 512, &image::read_at(disk, MIB, 32 * MIB));
        image::set_entry(disk, 1, 32, &64u64.to_le_bytes());
        image::edit_gpt(disk, |header, _| header[40..48].copy_from_slice(&34u64.to_le_bytes()));
    };
    refused(&without_gap, "the gap before the ESP is missing", "Convert a copy");
    refused(&|disk| write_at(disk, MIB + 37, &[1]), "it is dirty", "haos-clover repair");
    refused(
        &|disk| write_at(disk, MIB + 512 + 2000, &[0xFF; 2]),
        "allocation tables differ",
        "haos-clover repair",
    );
    refused(&|disk| write_at(disk, MIB + 512 + 12, &[1, 0]), "is damaged", "haos-clover repair");
    let packed =
        |disk: &Path| fs::write(disk, pack::xz(&fs::read(disk).unwrap(), 8 << 20)).unwrap();
    refused(&packed, "is packed", "Make a copy");
    let vhd = |disk: &Path| write_at(disk, 64 * MIB, &[&b"conectix"[..], &[0; 504]].concat());
    refused(&vhd, "is a VHD image", "Make a copy");
}

/// Reformats the ESP with `mkfs.fat` and copies the files and all of Clover in with mtools.
fn convert_by_hand(scene: &Scene, disk: &Path) {
    let (start, len) = image::span(disk, 1);
    let offset = format!("--offset={}", start / 512);
    run(
        "mkfs.fat",
        &[&"-F32", &"-s1", &"-n", &"HASSOS-BOOT", &offset, &disk, &(len / 1024).to_string()],
    );
    sample::esp_files()
        .iter()
        .for_each(|(path, content)| drop(scene.write(&format!("esp/{path}"), content)));
    let esp = tools::mtools_esp(disk);
    run(
        "mcopy",
        &[&"-s", &"-i", &esp, &scene.path("esp/EFI"), &scene.path("esp/cmdline.txt"), &"::/"],
    );
    run("mcopy", &[&"-s", &"-i", &esp, &scene.clover.join("EFI/CLOVER"), &"::/EFI/"]);
    run("mcopy", &[&"-i", &esp, &scene.clover.join("usr/standalone/i386/x64/boot7"), &"::/boot"]);
    write_at(disk, 0, &scene.code("boot0af")[..440]);
}

#[test]
#[ignore = "needs system tools"]
fn disks_converted_by_hand_are_explained_and_mended() {
    let scene = Scene::new();
    let enlarged = scene.convert("--mbr protective");
    convert_by_hand(&scene, &enlarged);
    // The same volume cut to 32 MiB, as `mkfs.fat -F 32` makes it on HAOS's own ESP.
    write_at(&scene.source, MIB, &image::read_at(&enlarged, MIB, 32 * MIB));
    write_at(&scene.source, MIB + 32, &65_536u32.to_le_bytes());
    for (disk, finding) in
        [(&enlarged, "FAIL Drivers Ps2MouseDxe"), (&scene.source, "clusters; Clover needs 65525")]
    {
        let report = scene.verify(disk).exits(1).out;
        for expected in [finding, "converted by hand", "FAIL ESP label \"HASSOS-BOOT\""] {
            assert_has(&report, expected);
        }
        assert_has(&scene.in_place(disk, "").ok().err, "config.plist was edited by hand");
        tools::assert_sound_gpt(disk);
        let volume = tools::extract_esp(disk);
        tools::assert_spotless_fat(&volume);
        image::assert_keeps(
            &tools::mtools_files(&volume),
            &sample::esp_files().into_iter().collect(),
        );
    }
}

#[test]
#[ignore = "needs system tools"]
fn a_run_that_changes_nothing_on_a_faulty_disk_does_not_say_that_it_wrote() {
    let used = Used::with("erofs", true);
    used.scene().in_place(&used.disk, "").ok();
    zero_in(&used.disk, 7, 0, 4096);
    let before = digest_all(&used.disk);
    assert_has(&used.scene().in_place(&used.disk, "").exits(1).out, "Nothing was written to");
    assert_eq!(digest_all(&used.disk), before);
}
