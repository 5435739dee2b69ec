//! Block devices: loop devices over the tests' own files.
#![cfg(target_os = "linux")]

use std::fs::{self, File};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::Signal;

use crate::downloads::Mirror;
use crate::product::{BINARY, commands_in, finish};
use crate::support::image::{self, digest, digest_all, read_at};
use crate::support::tools::{self, Loop, run};
use crate::support::{MIB, Scene, assert_has, pack};
use crate::targets::{interrupted, make_slow};

const DISK: u64 = 160 * MIB;

fn used_disk(scene: &Scene) -> PathBuf {
    scene.write("disk", vec![0xEE; DISK as usize])
}

fn is_zero(disk: &Path, at: u64, len: u64) -> bool {
    read_at(disk, at, len).iter().all(|byte| *byte == 0)
}

/// Runs a command when dropped.
struct Undo(&'static str, PathBuf);

impl Drop for Undo {
    fn drop(&mut self) {
        let _ = Command::new(self.0).arg(&self.1).output();
    }
}

fn mount(scene: &Scene, what: &[tools::Arg]) -> Undo {
    let point = scene.path("my data");
    fs::create_dir(&point).unwrap();
    run("mount", &[what, &[&point]].concat());
    Undo("umount", point)
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_nothing_old_is_left_where_it_matters() {
    let mut scene = Scene::new();
    let file = scene.convert("");
    let raw = fs::read(&scene.source).unwrap();
    let source_device = Loop::over(&scene.write("attached.img", &raw), &[]);
    // The odd block size puts runs of zeros at unaligned offsets.
    for source in [
        scene.source.clone(),
        scene.write("packed", pack::xz(&raw, 1_234_567)),
        source_device.0.clone(),
    ] {
        let backing = used_disk(&scene);
        let device = Loop::over(&backing, &[]);
        scene.source = source;
        let ran = scene.convert_to(&device.0, "").ok();
        assert_has(&ran.out, "written, read back and checked");
        assert_has(&ran.err, "Home Assistant needs 32 GB");
        assert_has(&ran.err, &format!("{} holds another HAOS", source_device.0.display()));

        let (start, len) = image::span(&backing, 8);
        assert_eq!(
            digest(&backing, 17_408, start + len - 17_408),
            digest(&file, 17_408, start + len - 17_408)
        );
        assert!(is_zero(&backing, DISK - 8 * MIB, 8 * MIB - 33 * 512));
        assert_eq!(read_at(&backing, DISK - 512, 8), b"EFI PART");
        tools::assert_sound_gpt(&device.0);
    }
    let device = Loop::over(&used_disk(&scene), &[]);
    assert_eq!(scene.convert_to(&device.0, "--no-verify --json").ok().json()["read_back"], false);
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_a_sound_disk_fails_in_a_case_that_changes_its_sector_size() {
    let scene = Scene::new();
    let disk = scene.convert("");
    let findings = scene.findings(&Loop::over(&disk, &["--sector-size", "4096"]).0);
    let failed = findings.iter().filter(|check| check["status"] == "failed");
    assert_eq!(Vec::from_iter(failed.map(|check| &check["id"])), ["sector-size"]);
    scene.verify(&Loop::over(&disk, &[]).0).ok();
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_unfit_devices_are_refused_even_with_yes() {
    let scene = Scene::new();
    let backing = used_disk(&scene);
    let before = digest_all(&backing);
    for (flags, cause, help) in [
        (&["--read-only"][..], "is read-only", "write-protect"),
        (&["--sector-size", "4096"], "has 4096-byte sectors", "another disk"),
        (
            &["--sizelimit", "52428800"],
            "it has 50 MiB (52428800 bytes) and needs 56 MiB",
            "larger disk",
        ),
    ] {
        scene.convert_to(&Loop::over(&backing, flags).0, "").refuses(cause, help);
    }
    let device = Loop::over(&backing, &["--partscan"]);
    let ran = scene.run(&[&"convert", &scene.source, &device.0]).refuses("not confirmed", "--yes");
    assert_has(&ran.err, "EVERYTHING on it will be ERASED");
    scene.convert_to(&device.0, "--dry-run").ok();
    scene.convert_to(&backing, "").refuses("is in use as /dev/loop", "losetup -d");

    run("addpart", &[&device.0, &"1", &"2048", &"200000"]);
    let partition = PathBuf::from(format!("{}p1", device.0.display()));
    scene
        .convert_to(&partition, "")
        .refuses("is a partition, not a whole disk", device.0.to_str().unwrap());
    let claim = File::options()
        .read(true)
        .custom_flags(rustix::fs::OFlags::EXCL.bits() as i32)
        .open(&partition);
    scene.convert_to(&device.0, "").refuses("is in use by another program", "Close");
    drop(claim.unwrap());

    let copy = scene.write("haos-clover", fs::read(BINARY).unwrap());
    for path in [&copy, &scene.path("")] {
        fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
    }
    let mut as_nobody = scene
        .command_for(copy.to_str().unwrap(), &[&"convert", &scene.source, &device.0, &"--yes"]);
    finish(as_nobody.uid(65534).gid(65534)).refuses("Permission denied", "sudo");
    assert_eq!(digest_all(&backing), before);
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_devices_in_use_are_refused_and_listed() {
    let scene = Scene::new();
    let backing = used_disk(&scene);
    let device = Loop::over(&backing, &[]);
    let listed = || {
        let list = scene.run(&[&"disks", &"--json"]).ok().json();
        list["disks"]
            .as_array()
            .unwrap()
            .iter()
            .find(|disk| disk["path"] == device.0.to_str().unwrap())
            .unwrap()
            .clone()
    };
    run("mkfs.ext4", &[&"-qF", &"-L", &"photos", &device.0]);
    assert_eq!(
        (&listed()["contents"][0]["label"], &listed()["bytes"]),
        (&"photos".into(), &DISK.into())
    );
    assert!(listed()["unusable"].is_null());

    let mounted = mount(&scene, &[&device.0]);
    let place = format!("is mounted on {}", mounted.1.display());
    scene.convert_to(&device.0, "").refuses(&place, "sudo umount '");
    scene.in_place(&device.0, "").refuses(&place, "umount");
    scene.run(&[&"boot-media", &device.0, &"--yes"]).refuses(&place, "umount");
    scene.convert_to(&Loop::over(&backing, &[]).0, "").refuses(&place, "umount");
    scene.run(&[&"convert", &device.0, &"out.img"]).refuses(&place, "umount");
    assert_has(listed()["unusable"].as_str().unwrap(), &place);
    assert_has(&scene.run(&[&"disks"]).ok().out, "ext, label \"photos\" Cannot be used:");
    drop(mounted);

    run("mkswap", &[&device.0]);
    run("swapon", &[&device.0]);
    let _swap = Undo("swapoff", device.0.clone());
    scene.convert_to(&device.0, "").refuses("is active swap", "swapoff");
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_the_source_is_recognised_through_loop_devices() {
    let scene = Scene::new();
    let (first, second) = (Loop::over(&scene.source, &[]), Loop::over(&scene.source, &[]));
    scene.convert_to(&scene.path("out.img"), "").refuses("is in use as /dev/loop", "losetup -d");
    let stacked = Loop::over(&first.0, &[]);
    for (source, target) in [
        (&scene.source, &first.0),
        (&first.0, &scene.source),
        (&first.0, &second.0),
        (&scene.source, &stacked.0),
    ] {
        scene
            .run(&[&"convert", source, target, &"--yes"])
            .refuses("is the same as the source", "--in-place");
    }
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_a_failed_write_leaves_a_device_blank_in_front() {
    let mut scene = Scene::new();
    let backing = scene.convert("");
    image::resize(&backing, 3000 * MIB);
    let device = Loop::over(&backing, &[]);
    let partly = "The target is partly written";

    let sound = fs::read(&scene.source).unwrap();
    let corrupt = scene.write("corrupt.xz", pack::xz(&sound, 1 << 20));
    image::flip(&corrupt, fs::metadata(&corrupt).unwrap().len() * 9 / 10);
    scene.run(&[&"convert", &corrupt, &device.0, &"--yes"]).fails("is corrupt", partly);
    assert!(is_zero(&backing, 0, MIB));

    scene.convert_to(&device.0, "").ok();
    make_slow(&mut scene);
    interrupted(
        scene.command(&[&"convert", &scene.source, &device.0, &"--yes"]),
        "Writing",
        Signal::INT,
    )
    .fails("interrupted", partly);
    assert!(is_zero(&backing, 0, MIB));
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_a_full_disk_is_reported() {
    let scene = Scene::new();
    let small = mount(&scene, &[&"-t", &"tmpfs", &"-o", &"size=4m", &"tmpfs"]);
    let target = scene.write("my data/out.img", "precious");
    scene.convert_to(&target, "").refuses("No space left", "Free some space");
    assert_eq!(pack::folder(&small.1), pack::one("out.img", b"precious"));

    // A device over a file that cannot grow gives real I/O errors.
    image::resize(&target, DISK);
    scene
        .convert_to(&Loop::over(&target, &[]).0, "")
        .fails("cannot", "The target is partly written");

    let mirror = Mirror::new();
    let ran = finish(mirror.command("18.4").env("HAOS_CLOVER_CACHE", &small.1));
    ran.refuses("has only", "--cache-dir");
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_a_4_tb_disk_is_converted_in_place_and_a_stick_is_written() {
    let scene = Scene::new();
    let before = image::payload(&scene.source);
    image::resize(&scene.source, 4_000_787_030_016);
    let device = Loop::over(&scene.source, &[]);
    let outcome = scene.in_place(&device.0, "--json").ok().json();
    assert!(
        outcome["plan"]["bytes_to_write"].as_u64().unwrap() < 2 * MIB
            && outcome["read_back"] == true
    );
    assert_eq!(image::payload(&device.0), before);
    tools::assert_sound_gpt(&device.0);

    let stick = Loop::over(&used_disk(&scene), &[]);
    scene.run(&[&"boot-media", &stick.0]).refuses("not confirmed", "--yes");
    scene.run(&[&"boot-media", &stick.0, &"--yes"]).ok();
    assert!(is_zero(&stick.0, DISK - 8 * MIB, 8 * MIB));
    tools::assert_spotless_fat(&tools::extract_esp(&scene.path("disk")));
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_a_disk_that_has_lost_its_end_is_mended_or_left_alone() {
    let scene = Scene::new();
    let backing = scene.convert("");
    image::resize(&backing, DISK);
    let whole = Loop::over(&backing, &[]);
    scene.convert_to(&whole.0, "").ok();
    drop(whole);
    let payload = image::payload(&backing);

    let cut = Loop::over(&backing, &["--sizelimit", &(120 * MIB).to_string()]);
    let ran = scene.in_place_refuses(&cut.0, "is smaller than its table", "do not reinstall");
    assert!(!ran.err.contains("latest") && !ran.err.contains("ownload"), "{}", ran.err);
    drop(cut);

    let short = Loop::over(&backing, &["--sizelimit", &(DISK - 2113 * 512).to_string()]);
    let report = scene.verify(&short.0).exits(1).out;
    assert_has(&report, "FAIL GPT the disk is smaller than its table");
    scene.paste(commands_in(&report)[0]).ok();
    tools::assert_sound_gpt(&short.0);
    assert_eq!(image::payload(&short.0), payload);
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_a_disk_whose_start_comes_round_again_is_not_trusted() {
    let scene = Scene::new();
    image::resize(&scene.source, DISK);
    image::write_at(&scene.source, 128 * MIB, &read_at(&scene.source, 0, MIB));
    let device = Loop::over(&scene.source, &[]);
    scene.in_place_refuses(&device.0, "starts over after 134.2 MB", "counterfeit");
    assert_has(&scene.verify(&device.0).exits(1).out, "FAIL Capacity");
}
