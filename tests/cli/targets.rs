//! File targets: consent, wrong names, and what survives a failure.
#![cfg(target_os = "linux")]

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::product::{BINARY, Ran, finish};
use crate::support::{MIB, Scene, assert_has, image, pack, sample};

fn assert_only(scene: &Scene, names: &[&str]) {
    let mut found: Vec<_> =
        scene.path("").read_dir().unwrap().map(|entry| entry.unwrap().file_name()).collect();
    found.sort();
    assert_eq!(found, names);
}

#[test]
fn an_existing_file_needs_consent_and_a_new_one_does_not() {
    let scene = Scene::new();
    let target = scene.write("out.img", "precious");
    fs::set_permissions(&target, fs::Permissions::from_mode(0o600)).unwrap();
    let ran =
        scene.run(&[&"convert", &scene.source, &target]).refuses("was not confirmed", "--yes");
    assert_has(&ran.err, "The file will be REPLACED");
    assert_eq!(fs::read(&target).unwrap(), b"precious");
    scene.run(&[&"convert", &scene.source, &"new.img"]).ok();

    symlink("out.img", scene.path("link")).unwrap();
    scene.convert_to(&scene.path("link"), "").ok();
    assert!(scene.path("link").is_symlink());
    assert_eq!(image::digest_all(&target), image::digest_all(&scene.path("new.img")));
    assert_eq!(fs::metadata(&target).unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn the_source_is_never_the_target() {
    let mut scene = Scene::new();
    symlink(&scene.source, scene.path("soft")).unwrap();
    fs::hard_link(&scene.source, scene.path("hard")).unwrap();
    for target in ["haos.img", "clover/../haos.img", "soft", "hard"] {
        scene.convert_to(Path::new(target), "").refuses("is the same as the source", "--in-place");
    }
    scene.clover = scene.write("clover.iso", pack::zip(&pack::folder(&scene.clover)));
    scene
        .run(&[&"boot-media", &"clover.iso", &"--yes"])
        .refuses("is the same as the Clover release", "");
}

#[test]
fn every_command_that_writes_spares_a_download() {
    let scene = Scene::new();
    let packed = pack::xz(&fs::read(&scene.source).unwrap(), 8 << 20);
    let download = scene.write("download", &packed);
    for command in ["convert haos.img", "convert --in-place", "boot-media"] {
        let run =
            |target| finish(scene.command(&[]).args(command.split(' ')).args([target, "--yes"]));
        run("download").refuses("packed", "");
        run("/dev/haos-clover-no-such-disk").refuses("is not a disk", "");
    }
    scene.run(&[&"boot-media", &"new.img.xz"]).refuses("would be a raw image", ".img");
    assert!(fs::read(download).unwrap() == packed);
}

#[test]
#[ignore = "needs QEMU"]
fn an_image_that_qemu_has_open_is_neither_written_nor_copied() {
    let scene = Scene::new();
    let before = image::digest_all(&scene.source);
    let idle = "-S -nodefaults -display none -qmp stdio -drive if=ide,format=raw,file=haos.img";
    let mut command = scene.command_for("qemu-system-x86_64", &[]);
    let mut qemu = command.args(idle.split(' ')).stdin(Stdio::piped()).spawn().unwrap();
    // It answers a command only once it has set the machine up.
    qemu.stdin.as_mut().unwrap().write_all(b"{\"execute\":\"qmp_capabilities\"}\n").unwrap();
    let mut lines = BufReader::new(qemu.stdout.take().unwrap()).lines();
    lines.nth(1).unwrap().unwrap();

    let runs = [
        scene.in_place(&scene.source, ""),
        scene.in_place(&scene.source, "--dry-run"),
        scene.convert_to(Path::new("out.img"), ""),
        scene.run(&[&"boot-media", &scene.source, &"--yes"]),
    ];
    qemu.kill().and_then(|()| qemu.wait()).unwrap();
    for ran in runs {
        ran.refuses("is in use: another program, such as a running virtual machine", "Shut");
    }
    assert_eq!(image::digest_all(&scene.source), before);
    scene.in_place(&scene.source, "").ok();
}

#[test]
fn a_mistyped_name_never_becomes_a_file() {
    let scene = Scene::new();
    let typo = Path::new("/dev/haos-clover-no-such-disk");
    symlink(typo, scene.path("dangling")).unwrap();
    symlink("/dev", scene.path("devices")).unwrap();
    for target in [
        typo,
        &typo.join("x"),
        Path::new("dangling"),
        Path::new("devices/haos-clover-no-such-disk"),
    ] {
        scene.convert_to(target, "").refuses("is not a disk on this machine", "haos-clover disks");
    }
    assert!(!typo.exists());
    for folder in ["clover", "absent/"] {
        scene.convert_to(Path::new(folder), "").refuses("neither a disk nor a regular file", "");
    }
    scene.convert_to(Path::new("absent/out.img"), "").refuses("No such file", "spelling");
    scene.convert_to(Path::new("out.img.xz"), "").refuses("would be a raw image", ".img");
}

/// Swaps the source for one that takes seconds: its data partition is 2 GiB, and packed.
pub fn make_slow(scene: &mut Scene) {
    let start = image::span(&scene.source, 8).0;
    let end = start + 2048 * MIB;
    image::set_entry(&scene.source, 8, 40, &(end / 512 - 1).to_le_bytes());
    image::edit_gpt(&scene.source, |header, _| {
        header[32..40].copy_from_slice(&((end + 8 * MIB) / 512 - 1).to_le_bytes())
    });
    let front = pack::xz(&image::read_at(&scene.source, 0, start + MIB), 8 << 20);
    let filler = pack::xz(&sample::noise(0, 8 << 20), usize::MAX);
    fs::write(&scene.source, [front, filler.repeat(257)].concat()).unwrap();
}

/// Sends `signal` once a line that starts with `activity` is printed.
pub fn interrupted(mut command: Command, activity: &str, signal: Signal) -> Ran {
    let mut child = command.spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    lines.find(|line| line.starts_with(activity)).unwrap();
    kill_process(Pid::from_child(&child), signal).unwrap();
    let err = lines.collect::<Vec<_>>().join("\n");
    Ran { err, ..child.wait_with_output().unwrap().into() }
}

#[test]
fn an_existing_file_survives_a_signal_or_a_failed_write() {
    let mut scene = Scene::new();
    make_slow(&mut scene);
    let target = scene.write("out.img", "precious");
    for signal in [Signal::INT, Signal::TERM] {
        interrupted(
            scene.command(&[&"convert", &scene.source, &target, &"--yes"]),
            "Writing",
            signal,
        )
        .refuses("interrupted", "again");
    }
    let limited = format!("ulimit -f 1000; exec '{BINARY}' convert haos.img out.img --yes");
    finish(&mut scene.command_for("sh", &[&"-c", &limited]))
        .refuses("File too large", "allows large files");
    assert_eq!(fs::read(&target).unwrap(), b"precious");
    assert_only(&scene, &["clover", "haos.img", "out.img"]);
}

#[test]
#[ignore = "needs system tools"]
fn on_a_terminal_the_default_is_no_and_colour_can_be_turned_off() {
    let scene = Scene::new();
    let target = scene.write("out.img", "precious");
    let answering = |answer: &str, environment: &str| -> Ran {
        let line = format!("TERM=xterm {environment} '{BINARY}' convert haos.img out.img");
        let mut command = scene.command_for("script", &[&"-qec", &line, &"/dev/null"]);
        let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
        let mut keyboard = child.stdin.take().unwrap();
        keyboard.write_all(answer.as_bytes()).unwrap();
        child.wait_with_output().unwrap().into()
    };
    for answer in ["\n", "n\n", "yeah\n"] {
        let screen = answering(answer, "").exits(1).out;
        assert_has(&screen, "[y/N]");
        assert_has(&screen, "\x1b[31merror:");
    }
    assert!(!answering("\n", "NO_COLOR=1").exits(1).out.contains('\x1b'));
    assert_eq!(fs::read(&target).unwrap(), b"precious");
    answering("Y\n", "").ok();
    scene.verify(&target).ok();
}
