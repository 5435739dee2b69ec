//! Boots in QEMU. No key is pressed unless a test says so.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::product::finish;
use crate::support::image::{self, digest, digest_all};
use crate::support::qemu::{AHCI, Boot};
use crate::support::tools::{self, Loop};
use crate::support::{MIB, Scene, assert_has, pack};

const CONFIG: &str = "EFI/CLOVER/config.plist";

pub fn real_scene(fixture: &str) -> Scene {
    Scene::new().with_real_clover().with_fixture(fixture)
}

#[track_caller]
pub fn assert_boots(serial: &str, slot_and_version: &str) {
    for line in
        [&format!("fixture: booted {slot_and_version}"), "fixture: fsck exit=0", "fixture: done"]
    {
        assert_has(serial, line);
    }
}

/// The `boot` part of the report.
#[track_caller]
pub fn verify_boot(scene: &Scene, disk: &Path, flags: &str, code: i32) -> Value {
    let mut command = scene.command(&[&"verify", &disk, &"--boot", &"--json"]);
    finish(command.args(flags.split_whitespace())).exits(code).json()["boot"].clone()
}

#[test]
#[ignore = "needs QEMU"]
fn seabios_loads_the_test_loader_whole() {
    let scene = Scene::new();
    let last_words =
        |disk: &Path| Boot::new(disk, AHCI).run_until(&["boot ok", "corrupt", "error"]).serial;
    for flags in ["", "--mbr protective", "--esp-size 300"] {
        assert_has(&last_words(&scene.convert(flags)), "test-loader: boot ok");
    }
    scene.in_place(&scene.source, "").ok();
    scene.run(&[&"boot-media", &"stick.img"]).ok();
    for disk in [&scene.source, &scene.path("stick.img")] {
        assert_has(&last_words(disk), "test-loader: boot ok");
    }
    scene.in_place(&scene.source, "--stage2 boot6").ok();
    assert_has(&last_words(&scene.source), "test-loader: boot corrupt");
}

#[test]
#[ignore = "needs QEMU and the fixture"]
fn a_converted_disk_still_boots_on_uefi() {
    let scene = Scene::new().with_fixture("haos-18.img");
    assert_boots(&Boot::new(&scene.convert(""), AHCI).uefi().run(), "slot=A version=1");
}

#[test]
#[ignore = "needs the real Clover and loop devices"]
fn as_root_real_clover_boots_a_device_written_from_xz() {
    let scene = real_scene("haos-18.img").packed();
    let backing = scene.write("disk", vec![0xEE; 500 << 20]);
    image::resize(&backing, 3000 * MIB);
    let device = Loop::over(&backing, &[]);
    assert_has(&scene.convert_to(&device.0, "").ok().out, "homeassistant.local");
    assert_boots(&Boot::new(&device.0, AHCI).run(), "slot=A version=1");
}

/// The disk is moved to a larger one, boots, updates itself, and survives a bad slot.
pub fn live_a_life(scene: &Scene, disk: &Path, machine: &str) {
    let boot = |args| {
        let serial = Boot::new(disk, AHCI).args(machine).args(args).run();
        scene.verify(disk).ok();
        serial
    };
    image::resize(disk, 4096 * MIB);
    scene.verify(disk).ok();
    let (mbr, data_before) = (image::read_at(disk, 0, 512), image::span(disk, 8).1);
    assert_boots(&boot(""), "slot=A version=1");
    assert!(image::span(disk, 8).1 > data_before + 2048 * MIB);

    assert_has(&boot("-fw_cfg name=opt/fixture/action,string=update"), "fixture: updated");
    assert_has(&scene.verify(disk).out, "slot B will boot");
    assert!(image::esp_files(disk)["EFI/BOOT/grub.cfg"].starts_with(b"# fixture version 2"));
    assert_has(&scene.repair(disk, "").ok().out, "Nothing was written");
    assert_boots(&boot(""), "slot=B version=2");

    image::write_at(disk, image::span(disk, 5).0, &[0; 4096]);
    for _ in 0..3 {
        assert_has(&boot(""), "Unable to mount root fs");
    }
    assert_has(&scene.verify(disk).out, "slot A will boot");
    assert_boots(&boot(""), "slot=A version=1");
    assert_eq!(image::read_at(disk, 0, 512), mbr);
    tools::assert_sound_gpt(disk);
}

#[test]
#[ignore = "needs the real Clover"]
fn the_life_of_a_copy_through_real_clover() {
    let scene = real_scene("haos-18.img");
    live_a_life(&scene, &scene.convert(""), "");
}

#[test]
#[ignore = "needs the real Clover"]
fn the_life_of_a_used_disk_converted_in_place_through_real_clover() {
    let scene = real_scene("haos-18.img");
    assert_boots(&Boot::new(&scene.source, AHCI).uefi().run(), "slot=A version=1");
    scene.in_place(&scene.source, "").ok();
    live_a_life(&scene, &scene.source, "");
}

#[test]
#[ignore = "needs the real Clover"]
fn disks_with_a_past_boot_through_real_clover_once_converted_in_place() {
    let flashed_by_windows = |scene: &Scene| {
        image::edit_gpt(&scene.source, |header, _| {
            header[40..48].copy_from_slice(&2048u64.to_le_bytes())
        });
        image::move_entries(&scene.source, 2016);
    };
    let without_its_end = |scene: &Scene| {
        image::resize(&scene.source, 1100 * MIB);
        scene.in_place(&scene.source, "").ok();
        image::resize(&scene.source, 1100 * MIB - 2113 * 512);
    };
    let once_in_arrays = |scene: &Scene| {
        image::resize(&scene.source, 1100 * MIB);
        ["ZFS", "md 0.90", "Intel RAID"]
            .iter()
            .for_each(|of| image::label_as_member(&scene.source, of));
    };
    let pasts: [&dyn Fn(&Scene); 3] = [&flashed_by_windows, &without_its_end, &once_in_arrays];
    for past in pasts {
        let scene = real_scene("haos-18.img");
        let disk = &scene.source;
        past(&scene);
        scene.verify(disk).exits(1);
        scene.in_place(disk, "").ok();
        assert_boots(&Boot::new(disk, AHCI).run(), "slot=A version=1");
        assert_eq!(tools::blkid(disk, image::span(disk, 8))["LABEL"], "hassos-data");
        scene.verify(disk).ok();
    }
}

#[test]
#[ignore = "needs the real Clover"]
fn every_other_option_boots_through_real_clover() {
    let scene = real_scene("haos-17.img");
    let flags = "--stage0 boot0ss --stage2 boot6 --mbr protective --menu 2 --esp-size 300 --driver EnglishDxe";
    assert_boots(&Boot::new(&scene.convert(flags), AHCI).run(), "slot=A version=1");
    // boot6 cannot see a virtio disk, so this boots only if the key picks boot7.
    let disk = scene.convert("--stage1 boot1f32alt --stage2 boot6");
    assert_boots(
        &Boot::new(&disk, "-device virtio-blk-pci,drive=d0").pressing("7").run(),
        "slot=A version=1",
    );
    let report = scene.verify(&disk).ok().out;
    assert_has(&report, "Boot sector boot1f32alt");
    assert_has(&report, "/boot boot6");
}

#[test]
#[ignore = "needs the real Clover"]
fn media_start_an_untouched_haos_through_real_clover() {
    let stick = "-device qemu-xhci,id=usb -device usb-storage,bus=usb.0,drive=d1,bootindex=0";
    let cd = "-device ide-cd,bus=ide.1,drive=d1,bootindex=0";
    // As on Intel boards, the card's slot comes before the SATA controller.
    let card =
        "-device pcie-root-port,id=rp,chassis=1,addr=1c.0 -device nvme,serial=x,drive=d0,bus=rp";
    // With a strict boot order, SeaBIOS leaves the NVMe disk alone.
    let hidden = &format!("{card} -boot strict=on");
    let offered_after_sata = "-device ahci,addr=3 -device nvme,serial=x,drive=d0,addr=9";
    for (medium, options, devices, disk) in [
        ("s.img", "", stick, AHCI),
        ("s.img", "", stick, hidden),
        ("s.img", "", stick, offered_after_sata),
        ("c.iso", ",media=cdrom", cd, AHCI),
    ] {
        let scene = real_scene("haos-18.img");
        scene.run(&[&"boot-media", &medium]).ok();
        let logs = Boot::new(&scene.source, disk)
            .drive(&scene.path(medium), options)
            .args(devices)
            .run_until(&[]);
        assert_boots(&logs.serial, "slot=A version=1");
        assert_has(&logs.serial, "A_TRY=1");
        if disk == hidden {
            assert_eq!(
                logs.bios.matches("PCHS=").count(),
                1,
                "the BIOS offers only the stick:\n{}",
                logs.bios
            );
        }
        assert_has(&scene.verify(&scene.source).out, "is not converted");
    }
}

#[test]
#[ignore = "needs the real Clover"]
fn verify_boot_follows_real_clover_to_init_and_changes_nothing() {
    let scene = real_scene("haos-18.img");
    let disk = scene.path("odd, name.img");
    fs::rename(scene.convert(""), &disk).unwrap();
    let before = digest_all(&disk);
    let result = verify_boot(&scene, &disk, "--bus nvme", 0);
    assert_eq!((&result["stage"], &result["bus"]), (&"init".into(), &"nvme".into()));
    assert_eq!(digest_all(&disk), before);

    scene.run(&[&"boot-media", &"c.iso"]).ok();
    let before = digest(&scene.source, 0, 40 * MIB);
    assert_eq!(
        verify_boot(&scene, &scene.path("c.iso"), "--haos-disk haos.img", 0)["stage"],
        "init"
    );
    assert_eq!(digest(&scene.source, 0, 40 * MIB), before);
}

#[test]
#[ignore = "needs the real Clover"]
fn verify_boot_tells_where_real_clover_stops() {
    let scene = real_scene("haos-18.img");
    let disk = scene.convert("");
    // A hang is what outlasts two whole boots on this host, however slow that is.
    let whole_boot = verify_boot(&scene, &disk, "", 0)["seconds"].as_f64().unwrap();
    let stop_on = |bus: &str| {
        let flags = format!("--bus {bus} --timeout {}", (2.0 * whole_boot).ceil());
        verify_boot(&scene, &disk, &flags, 1)["stage"].clone()
    };
    scene.in_place(&disk, "--stage2 boot6").ok();
    assert_eq!(stop_on("virtio"), "boot-file");
    scene.in_place(&disk, "").ok();
    let files = image::esp_files(&disk);
    image::put(
        &disk,
        "EFI/CLOVER/drivers/BIOS/Ps2MouseDxe.efi",
        &files["EFI/CLOVER/drivers/off/Ps2MouseDxe.efi"],
    );
    assert_eq!(stop_on("ahci"), "grub");
}

#[test]
#[ignore = "needs the real Clover"]
fn real_clover_reads_just_the_configs_that_verify_says_it_does() {
    let scene = real_scene("haos-18.img");
    let disk = scene.convert("");
    for (config, problem) in crate::verify::config_forms(&image::esp_files(&disk)[CONFIG]) {
        image::put(&disk, CONFIG, &config);
        // However slow the host, Clover ends up either starting GRUB or drawing its menu.
        let shows_menu = Boot::new(&disk, AHCI).shows_clovers_menu();
        assert_eq!(shows_menu, problem.is_some(), "{problem:?}");
    }
}

#[test]
#[ignore = "needs QEMU"]
fn a_failed_boot_leaves_a_screenshot_and_nothing_else() {
    let scene = Scene::new();
    let disk = scene.convert("");
    let temporary = scene.write("tmp/keep", "").with_file_name("");
    let report_after = |seconds: &str| {
        let mut command = scene.command(&[&"verify", &disk, &"--boot", &"--timeout", &seconds]);
        finish(command.env("TMPDIR", &temporary)).exits(1).out
    };
    // The test loader halts in its second stage. A slow host gets longer to reach that.
    let mut reports = ["3", "20", "120"].into_iter().map(report_after);
    let report = reports.find(|report| report.contains("last stage: the second stage")).unwrap();
    assert_has(&report, "the time ran out");
    assert_has(&report, "needs a longer --timeout");
    assert!(fs::read(scene.path("haos-clover-screen-1.png")).unwrap().starts_with(b"\x89PNG"));
    assert_eq!(pack::folder(&temporary), pack::one("keep", b""));
    assert!(!qemu_runs_on(&disk));

    image::write_at(&disk, 510, &[0; 2]);
    assert_eq!(verify_boot(&scene, &disk, "", 1)["ending"], "no-bootable-device");
}

#[test]
#[ignore = "needs QEMU"]
fn qemu_does_not_outlive_a_killed_verify() {
    let scene = Scene::new();
    let disk = scene.convert("");
    let becomes = |running| {
        let pause = || std::thread::sleep(std::time::Duration::from_millis(50));
        (0..600).inspect(|_| pause()).any(|_| qemu_runs_on(&disk) == running)
    };
    let mut child = scene
        .command(&[&"verify", &disk, &"--boot"])
        .env("TMPDIR", scene.path(""))
        .spawn()
        .unwrap();
    assert!(becomes(true));
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(becomes(false));
}

fn qemu_runs_on(disk: &Path) -> bool {
    let lines = fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| fs::read_to_string(entry.ok()?.path().join("cmdline")).ok());
    lines.filter(|line| line.starts_with("qemu")).any(|line| line.contains(disk.to_str().unwrap()))
}
