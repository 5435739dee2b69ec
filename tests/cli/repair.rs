//! What `repair` keeps. What it mends is in `advice.rs`, and its power cuts in `src/tests`.

use std::fs;

use crate::support::image::{self, digest_all, esp_files, grubenv, put, remove, write_at};
use crate::support::{MIB, Scene, assert_has, sample};

const CONFIG: &str = "EFI/CLOVER/config.plist";
const GRUBENV: &str = "EFI/BOOT/grubenv";
const MANIFEST: &str = "EFI/CLOVER/haos-clover.json";
const PROGRAM: &str = "EFI/CLOVER/CLOVERX64.efi";
const EVERY_OPTION: &str =
    "--stage0 boot0ss --stage2 boot6 --mbr protective --driver XhciDxe --menu 5";

#[test]
fn a_sound_disk_needs_neither_clover_nor_a_write() {
    let mut scene = Scene::new();
    let disk = scene.convert(EVERY_OPTION);
    let modified = fs::metadata(&disk).unwrap().modified().unwrap();
    scene.clover = scene.path("absent");
    assert_has(&scene.run(&[&"repair", &disk]).ok().out, "Nothing was written");
    assert_has(&scene.repair(&disk, EVERY_OPTION).ok().out, "Nothing was written");
    assert_eq!(fs::metadata(&disk).unwrap().modified().unwrap(), modified);

    put(&disk, GRUBENV, b"ORDER=A B");
    let before = digest_all(&disk);
    assert_has(&scene.repair(&disk, "--dry-run").ok().out, "Mends grubenv: GRUB cannot switch");
    scene.run(&[&"repair", &disk]).refuses("not confirmed", "--yes");
    assert_eq!(digest_all(&disk), before);
    assert_has(&scene.repair(&disk, "").ok().out, "is repaired, read back and checked");
}

#[test]
fn every_option_and_an_edited_config_outlive_a_repair() {
    let scene = Scene::new();
    let disk = scene.convert(EVERY_OPTION);
    image::edit_file(&disk, CONFIG, "Home Assistant OS", "Mine");
    put(&disk, "EFI/CLOVER/drivers/BIOS/ByHand.efi", &sample::efi_program(""));
    remove(&disk, "EFI/CLOVER/tools/Shell64.efi");
    let (files, mbr) = (esp_files(&disk), image::read_at(&disk, 0, 512));
    remove(&disk, "boot");
    write_at(&disk, 0, &[0; 440]);
    scene.repair(&disk, "").ok();
    assert!(esp_files(&disk) == files);
    assert_eq!(image::read_at(&disk, 0, 512), mbr);
}

#[test]
fn an_option_changes_that_option_alone() {
    let scene = Scene::new();
    let disk = scene.path("mine.img");
    scene.convert_to(&disk, EVERY_OPTION).ok();
    let mut flags = EVERY_OPTION.to_owned();
    for (change, old, new) in [
        ("--stage2 boot7", "--stage2 boot6", ""),
        ("--stage1 boot1f32alt", "--menu", "--stage1 boot1f32alt --menu"),
        ("--mbr hybrid", "--mbr protective", ""),
        ("--menu 9", "--menu 5", "--menu 9"),
        ("--driver nvmexpressdxe.efi", "XhciDxe", "NvmExpressDxe"),
        ("--stage0 boot0af", "--stage0 boot0ss", ""),
        ("--stage1 boot1f32", "--stage1 boot1f32alt", ""),
        ("--no-drivers", "--driver NvmExpressDxe", ""),
        ("--no-menu", "--menu 9", ""),
    ] {
        scene.repair(&disk, change).ok();
        flags = flags.replace(old, new);
        assert_has(&scene.in_place(&disk, &flags).ok().out, "Nothing was written");
    }
}

#[test]
fn an_edited_config_keeps_its_settings_when_it_must_be_rewritten() {
    let scene = Scene::new();
    let disk = scene.convert("");
    let forms = crate::verify::config_forms(&esp_files(&disk)[CONFIG]);
    for ((config, _), number) in forms.iter().filter(|(_, problem)| problem.is_some()).zip(1..) {
        put(&disk, CONFIG, config);
        scene.repair(&disk, "").ok();
        assert_eq!(&esp_files(&disk)[&format!("EFI/CLOVER/config.saved-{number}.plist")], config);
        assert_has(&String::from_utf8_lossy(&esp_files(&disk)[CONFIG]), "Maison été");
    }
    scene.repair(&disk, "--menu 4").ok();
    assert_has(&scene.verify(&disk).out, r"edited; starts \EFI\BOOT\bootx64.efi after 4 s");
    assert!(!scene.in_place(&disk, "--keep-config").ok().err.contains("undoes"));
}

#[test]
fn another_clover_revision_is_kept_or_asked_for() {
    let (scene, old) = (Scene::new(), Scene::new());
    old.write(&format!("clover/{PROGRAM}"), sample::efi_program("Clover revision: 5100"));
    image::flip(&old.clover.join("usr/standalone/i386/x64/boot7"), 9000);
    let disk = old.convert("--menu 2");
    let files = esp_files(&disk);
    // This piece is the same in both.
    write_at(&disk, 0, &[0; 440]);
    scene.repair(&disk, "").ok();

    remove(&disk, "boot");
    scene
        .repair(&disk, "")
        .refuses("needs boot7 of Clover r5100", "--clover")
        .refuses("", "--menu 2`");
    let mut unnamed = scene.command(&[&"repair", &disk, &"--yes"]);
    crate::product::finish(unnamed.env_remove("HAOS_CLOVER_RELEASE"))
        .refuses("of Clover r5100", "--clover");
    assert_has(&scene.in_place(&disk, "-n").ok().out, "This replaces Clover r5100");
    old.repair(&disk, "").ok();
    assert!(esp_files(&disk) == files);
}

/// Converted disks must stay readable for good, so the sample is never to be updated.
#[test]
fn a_format_1_manifest_is_understood_and_left_as_it_is() {
    let scene = Scene::new();
    let flags = "--mbr protective --driver NvmExpressDxe --menu 5";
    let disk = scene.convert(flags);
    put(&disk, MANIFEST, include_bytes!("../samples/manifest-1.json"));
    let files = esp_files(&disk);
    assert_has(&scene.repair(&disk, "").ok().out, "Nothing was written");
    put(&disk, "boot", &[1; 99 * 1024]);
    assert_has(&scene.verify(&disk).exits(1).out, "FAIL /boot it is not what was installed");
    [CONFIG, "EFI/CLOVER/drivers/BIOS/NvmExpressDxe.efi"]
        .iter()
        .for_each(|file| remove(&disk, file));
    write_at(&disk, 446, &[0; 64]);
    scene.repair(&disk, "").ok();
    assert!(esp_files(&disk) == files);
    assert_has(&scene.verify(&disk).out, "the MBR is protective");

    scene.repair(&disk, "--menu 6").ok();
    let manifest: serde_json::Value = serde_json::from_slice(&esp_files(&disk)[MANIFEST]).unwrap();
    assert_eq!(
        (&manifest["format"], &manifest["options"]["mbr"]),
        (&2.into(), &"protective".into())
    );
}

#[test]
fn the_slot_in_use_gets_its_tries_back() {
    let scene = Scene::new();
    let disk = scene.convert("");
    image::fill_slot_b(&disk);
    let record = "[slot.kernel.0]\nactivated.timestamp=2025-01-09T10:00:00Z\n\
                  [slot.kernel.1]\nactivated.timestamp=2026-03-01T10:00:00Z\n";
    put(&disk, "rauc.db", record.as_bytes());
    let edited = |settings| [&grubenv(settings)[..], b"\n"].concat();
    for (block, slot) in [
        (grubenv("ORDER=B A;A_OK=1;B_OK=1;A_TRY=3;B_TRY=3"), "B"),
        (grubenv("ORDER=A B;A_OK=1;B_OK=1;A_TRY=3;B_TRY=3"), "A"),
        // It has rolled back, and that stands.
        (edited("ORDER=B A;A_OK=1;B_OK=1;A_TRY=1;B_TRY=3;own=kept"), "A"),
        (vec![0; 1024], "B"),
    ] {
        put(&disk, GRUBENV, &block);
        scene.repair(&disk, "").ok();
        assert_has(&scene.verify(&disk).ok().out, &format!("slot {slot} will boot (0 of 3"));
        let has_own = |block: &[u8]| String::from_utf8_lossy(block).contains("own=kept");
        assert_eq!(has_own(&esp_files(&disk)[GRUBENV]), has_own(&block));
    }
}

#[test]
fn an_untouched_disk_is_converted_only_if_it_is_broken() {
    let scene = Scene::new();
    let (disk, payload) = (&scene.source, image::payload(&scene.source));
    scene.repair(disk, "").refuses("is not converted", "convert --in-place");
    write_at(disk, 0, &[0; 512]);
    write_at(disk, MIB + 37, &[1]);
    scene.in_place_refuses(disk, "has no 0xEE entry", "haos-clover repair");
    assert_has(&scene.repair(disk, "").ok().err, "the repair converts it too");
    assert_eq!((image::payload(disk), scene.findings(disk).len()), (payload, 0));
}

#[test]
fn a_stick_is_repaired_and_a_cd_is_not() {
    let scene = Scene::new();
    let (stick, cd) = (scene.path("stick.img"), scene.path("cd.iso"));
    scene.run(&[&"boot-media", &stick, &"--stage2", &"boot6", &"--menu", &"2"]).ok();
    let volume = (MIB, 63 * MIB);
    let (files, mbr) =
        (image::with_volume(&stick, volume, image::files_in), image::read_at(&stick, 0, 512));
    for file in ["boot", CONFIG, "EFI/CLOVER/drivers/BIOS/NvmeArbiter.efi"] {
        image::with_volume(&stick, volume, |root| root.remove(file).unwrap());
    }
    write_at(&stick, 446, &[0]);
    assert_has(&scene.verify(&stick).exits(1).out, "fix: `haos-clover repair");
    scene.repair(&stick, "").ok();
    assert!(image::with_volume(&stick, volume, image::files_in) == files);
    assert_eq!(image::read_at(&stick, 0, 512), mbr);
    let ran = scene.repair(&stick, "--mbr protective").ok();
    assert_has(&(ran.err + &ran.out), "--mbr has no effect on a boot stick.");
    assert!(image::with_volume(&stick, volume, image::files_in) == files);

    scene.run(&[&"boot-media", &cd]).ok();
    scene.repair(&cd, "--menu 7").refuses("is a CD", "cd.iso --menu 7`");

    scene.installer_to("setup.img", "--kernel-arg nolapic --kernel-arg a=1 --menu 3").ok();
    scene
        .repair(&scene.path("setup.img"), "--stage2 boot6 --remove-kernel-arg a --kernel-arg b")
        .refuses("installer stick", "--stage2 boot6 --menu 3 --kernel-arg nolapic --kernel-arg b`");
}

#[test]
#[ignore = "needs system tools"]
fn a_packed_disk_gets_the_commands_that_make_the_change_in_a_copy() {
    use crate::used::{GRUBENV, Used, text_of};
    let used = Used::new();
    let scene = used.scene();
    scene.repair(&used.disk, "--menu 4 --kernel-arg nolapic").ok();
    for (packing, name, result) in [
        ("qemu-img convert -O qcow2 my*img vm.qcow2", "vm.qcow2", "vm-bios-1.qcow2"),
        ("xz -0c my*img > saved.img.xz", "saved.img.xz", "saved-bios-1.img"),
    ] {
        scene.paste(packing).ok();
        let refusal = scene
            .repair(name.as_ref(), "--slot A --stage2 boot6 --remove-kernel-arg nolapic")
            .refuses("in place", "Work on a copy");
        refusal.advice().into_iter().for_each(|line| drop(scene.paste(line).ok()));
        scene.paste(&format!("qemu-img convert -O raw {result} result.img")).ok();
        let result = &scene.path("result.img");
        assert_has(&text_of(result, GRUBENV), "ORDER=A B");
        assert!(!text_of(result, "cmdline.txt").contains("nolapic"));
        assert_has(&scene.in_place(result, "-n").ok().out, "--stage2 boot6 --menu 4");
    }
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_a_second_haos_and_a_data_disk_are_named() {
    use crate::support::tools::{self, Loop};
    let scene = Scene::new();
    let data = scene.path("data.img");
    image::resize(&data, 20 * MIB);
    tools::partition(&data, "label: gpt\nname=hassos-data-external\n");
    tools::run("mkfs.ext4", &[&"-qF", &"-Eoffset=1048576", &"-Lhassos-data", &data, &"8M"]);
    let devices = [&scene.convert(""), &scene.source, &data].map(|file| Loop::over(file, &[]));
    let [first, second, data] = [0, 1, 2].map(|index| devices[index].0.display().to_string());

    let plan = scene.in_place(second.as_ref(), "-n").ok().out;
    assert_has(&plan, &format!("{first} holds another HAOS"));
    assert_has(&plan, &format!("{data} is the data disk of a HAOS"));
    assert_has(&scene.verify(first.as_ref()).ok().out, "warn Other disks");
    assert_has(&scene.verify(data.as_ref()).exits(1).out, "is the data disk of a HAOS");
    let listing = scene.run(&[&"disks"]).ok().out;
    ["holds a second HAOS", "It is the data disk", "This PC:"]
        .iter()
        .for_each(|words| assert_has(&listing, words));

    image::relabel(second.as_ref(), 8, "hassos-data-old");
    assert!(!scene.in_place(second.as_ref(), "-n").ok().out.contains(&format!("{data} ")));
}

#[test]
fn a_record_that_is_made_anew_has_the_drivers_that_are_there() {
    let scene = Scene::new();
    let disk = scene.convert("--driver XhciDxe");
    put(&disk, MANIFEST, b"{");
    scene.repair(&disk, "").ok();
    assert_has(&scene.in_place(&disk, "--dry-run").ok().out, "--driver XhciDxe");
}

#[test]
fn a_second_stage_that_nothing_shows_is_not_replaced_in_silence() {
    let scene = Scene::new();
    let disk = scene.convert("--stage2 boot6");
    image::remove(&disk, "boot");
    assert!(!scene.repair(&disk, "-n").ok().out.contains("Nothing shows"));
    image::remove(&disk, MANIFEST);
    assert_has(&scene.repair(&disk, "").ok().err, "it gets boot7. If this PC needed another");
}

#[test]
fn a_dry_run_names_what_stays_broken() {
    let scene = Scene::new();
    let disk = scene.convert("");
    image::remove(&disk, "EFI/BOOT/bootx64.efi");
    assert_has(&scene.repair(&disk, "--dry-run").ok().out, "Without --haos, this stays broken");
}
