//! The disks of virtual machines, judged by `qemu-img`.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::boots::{assert_boots, real_scene, verify_boot};
use crate::downloads::Mirror;
use crate::product::{commands_in, finish};
use crate::support::image::{self, digest_all};
use crate::support::qemu::{AHCI, Boot};
use crate::support::tools::{self, run};
use crate::support::{MIB, Scene, assert_has, pack};

/// Each extension, and the name that QEMU has for its format.
const FORMATS: [(&str, &str); 5] =
    [("qcow2", "qcow2"), ("VMDK", "vmdk"), ("vdi", "vdi"), ("Vhd", "vpc"), ("vhdx", "vhdx")];

/// The source in another format.
pub fn image_as(scene: &Scene, name: &str, flags: &str) -> PathBuf {
    let line = format!("qemu-img convert -f raw {flags} \"$1\" \"$2\"");
    run("sh", &[&"-c", &line, &"sh", &scene.source, &scene.path(name)]);
    scene.path(name)
}

pub fn as_raw(image: &Path, format: &str) -> PathBuf {
    let raw = image.with_extension("raw");
    run("qemu-img", &[&"convert", &"-f", &format, &"-Oraw", &image, &raw]);
    raw
}

pub fn names_in(folder: &Path) -> Vec<String> {
    let names =
        fs::read_dir(folder).unwrap().map(|e| e.unwrap().file_name().into_string().unwrap());
    names.collect()
}

#[test]
#[ignore = "needs qemu-img"]
fn each_format_is_written_sparse_whole_and_large_enough() {
    let scene = Scene::new();
    // With a setting, even the test loader's disk gets the next steps.
    let key = scene.write("key.pub", crate::first_boot::KEY);
    scene.convert_to(&scene.path("first.qcow2"), &format!("--ssh-key {}", key.display())).ok();
    let reference = as_raw(&scene.path("first.qcow2"), "qcow2");
    assert_eq!(image::payload(&reference), image::payload(&scene.source));
    tools::assert_sound_gpt(&reference);
    for (extension, format) in FORMATS {
        let name = format!("-my, vm.{extension}");
        let target = scene.write(&format!("{format}/{name}"), "an older file");
        let steps = scene.convert_to(&target, &format!("--ssh-key {}", key.display())).ok().out;
        assert_has(
            &steps,
            match format {
                "vpc" | "vhdx" => "generation 1",
                "qcow2" => "a virtio controller",
                _ => "with a BIOS",
            },
        );
        assert!(!steps.contains("IDE or SATA"));
        assert_eq!(names_in(&scene.path(format)), [name.as_str()]);
        let info: Value =
            serde_json::from_str(&run("qemu-img", &[&"info", &"--output=json", &target])).unwrap();
        assert_eq!(
            (&info["format"], &info["virtual-size"]),
            (&format.into(), &(32u64 << 30).into())
        );
        assert!(image::len(&target) < 64 * MIB, "{info}");
        // QEMU has no map of a VHDX, and compares its zeros far more slowly than it converts them.
        let (kind, file) = if format == "vhdx" {
            ("raw", as_raw(&target, format))
        } else {
            (format, target.clone())
        };
        run("qemu-img", &[&"compare", &"-fraw", &"-F", &kind, &reference, &file]);
        match format {
            // QEMU has no check for it.
            "vpc" => {}
            _ => assert_has(&run("qemu-img", &[&"check", &target]), "No errors"),
        }
        if format == "vmdk" {
            let descriptor =
                String::from_utf8_lossy(&image::read_at(&target, 512, 1024)).into_owned();
            [&name, "adapterType = \"lsilogic\""]
                .iter()
                .for_each(|text| assert_has(&descriptor, text));
        }
        scene.verify(&target).ok();
    }
}

#[test]
#[ignore = "needs qemu-img"]
fn every_form_that_haos_publishes_is_read_by_content() {
    let mut scene = Scene::new();
    let expected = digest_all(&scene.convert(""));
    let read = |flags: &str| fs::read(image_as(&scene, "made", flags)).unwrap();
    let bare =
        ["-Oqcow2", "-Ovmdk", "-Ovdi", "-Ovhdx", "-Ovpc -oforce_size", "-Oqcow2 -c"].map(read);
    let mut packed = vec![pack::xz(&bare[0], 1 << 20)];
    for disk in &bare[1..4] {
        packed.push(pack::zip(
            &[pack::one("notes", b"text"), pack::one("haos", disk)].into_iter().flatten().collect(),
        ));
    }
    let mut appliance = pack::one("haos.vmdk", &read("-Ovmdk -osubformat=streamOptimized"));
    appliance.insert("haos.ovf".into(), b"<Envelope/>".into());
    packed.push(pack::tar(&appliance));

    let temporary = scene.write("tmp/keep", "").with_file_name("");
    let convert = |scene: &Scene| {
        finish(
            scene
                .command(&[&"convert", &scene.source, &"out.img", &"-y"])
                .env("TMPDIR", &temporary),
        )
    };
    for (index, file) in bare.iter().chain(&packed).enumerate() {
        scene.source = scene.write("in.bin", file);
        convert(&scene).ok();
        assert_eq!(digest_all(&scene.path("out.img")), expected, "form {index}");
        image::resize(&scene.source, file.len() as u64 * 3 / 4);
        convert(&scene).refuses("in.bin cannot be", "again");
        assert_eq!(names_in(&temporary), ["keep"]);
    }
}

#[test]
#[ignore = "needs qemu-img"]
fn an_image_that_names_another_file_is_refused_and_that_file_left_shut() {
    let scene = Scene::new();
    let create = |line: &str| {
        run("sh", &[&"-c", &format!("cd \"$1\" && qemu-img create {line}"), &"sh", &scene.path("")])
    };
    let patched =
        |name, flags, at, byte| image::write_at(&image_as(&scene, name, flags), at, &[byte]);
    image_as(&scene, "base.vmdk", "-Ovmdk");
    create("-f qcow2 -F raw -b haos.img backed.qcow2");
    create("-f vmdk -F vmdk -b base.vmdk child.vmdk");
    image_as(
        &scene,
        "external.qcow2",
        &format!("-Oqcow2 -odata_file={}", scene.path("data").display()),
    );
    image_as(&scene, "flat.vmdk", "-Ovmdk -osubformat=monolithicFlat");
    image_as(&scene, "split.vmdk", "-Ovmdk -osubformat=twoGbMaxExtentSparse");
    patched("child.vdi", "-Ovdi", 76, 4);
    patched("child.vhd", "-Ovpc", 63, 4);
    patched("child.vhdx", "-Ovhdx", 3 * MIB + (64 << 10) + 4, 2);
    scene.write(
        "child.zip",
        pack::zip(&pack::one("a", &fs::read(scene.path("backed.qcow2")).unwrap())),
    );

    // Had any image reached qemu-img, this stand-in would have said so.
    let spy =
        scene.write("spy/qemu-img", "#!/bin/sh\n[ \"$1\" = --version ] || echo \"$@\" >called\n");
    run("chmod", &[&"+x", &spy]);
    for (name, cause, help) in [
        ("backed.qcow2", "has a backing file", "qemu-img convert"),
        ("external.qcow2", "its data in another file", "qemu-img convert"),
        ("child.vmdk", "a snapshot", "qemu-img convert"),
        ("flat.vmdk", "extents that are in other files", "qemu-img convert"),
        ("split-s001.vmdk", "split over several files", "qemu-img convert"),
        ("child.vdi", "a snapshot", "one file"),
        ("child.vhd", "a snapshot", "one file"),
        ("child.vhdx", "a snapshot", "one file"),
        ("child.zip", "has a backing file", "one file"),
    ] {
        finish(scene.command(&[&"verify", &name]).env("PATH", scene.path("spy")))
            .fails(cause, help);
        let refusal = scene.run(&[&"convert", &name, &"out.img", &"-y"]).refuses(cause, help);
        if help != "one file" {
            scene.paste(refusal.advice()[0]).ok();
            let merged = refusal.advice()[0].rsplit(' ').next().unwrap();
            scene.run(&[&"convert", &merged, &"out.img", &"-n"]).ok();
        }
    }
    assert!(!scene.path("called").exists() && !scene.path("out.img").exists());
}

#[test]
fn a_name_that_promises_another_format_and_a_missing_qemu_img_are_refused() {
    let scene = Scene::new();
    for name in ["a.iso", "a.OVA", "a.zip", "a.img.gz", "a.qcow2.xz", "a.qed"] {
        scene.convert_to(&scene.path(name), "").refuses("would be a raw image", ".img");
        assert!(!scene.path(name).exists());
    }
    scene.write("in.qcow2", b"QFI\xFB");
    for words in ["haos.img a.vhd", "in.qcow2 a.img", "latest a.img --board ova"] {
        finish(scene.command(&[&"convert"]).args(words.split(' ')).env("PATH", "nowhere"))
            .refuses("qemu-img is not installed", "qemu-utils");
    }
}

#[test]
#[ignore = "needs qemu-img"]
fn a_failure_of_qemu_img_leaves_the_old_file_and_nothing_else() {
    let scene = Scene::new();
    let target = scene.write("vm/haos.vdi", "the old file");
    for (script, cause) in [
        ("echo no luck >&2; exit 1", "no luck"),
        ("kill $PPID; exec /bin/sleep 600", "interrupted"),
    ] {
        let body = format!(
            "#!/bin/sh\n[ \"$1\" = --version ] && exit\nfor last; do :; done\necho half >$last\n{script}\n"
        );
        run("chmod", &[&"+x", &scene.write("bad/qemu-img", body)]);
        let mut command = scene.command(&[&"convert", &scene.source, &target, &"-y"]);
        finish(command.env("PATH", scene.path("bad"))).refuses(cause, "");
        assert_eq!(pack::folder(&scene.path("vm")), pack::one("haos.vdi", b"the old file"));
    }
}

#[test]
#[ignore = "needs root"]
fn as_root_free_space_is_checked_first() {
    let scene = Scene::new();
    image_as(&scene, "in.vdi", "-Ovdi");
    fs::create_dir(scene.path("small")).unwrap();
    for (words, help) in [("haos.img small/a.qcow2", "more room"), ("in.vdi a.img", "TMPDIR")] {
        let line =
            format!("mount -t tmpfs -o size=20M none small && TMPDIR=small \"$0\" convert {words}");
        finish(
            &mut scene
                .command_for("unshare", &[&"-m", &"sh", &"-c", &line, &crate::product::BINARY]),
        )
        .refuses("has only 20 MiB free", help);
    }
}

#[test]
#[ignore = "needs qemu-img"]
fn in_place_and_repairs_go_by_way_of_a_copy() {
    let scene = Scene::new();
    let vm = image_as(&scene, "haos.vmdk", "-Ovmdk");
    assert_has(&scene.verify(&vm).exits(1).out, "is not converted");
    scene.repair(&vm, "").refuses("is a VMDK image", "haos-clover convert");
    let packed = scene.write("haos.vmdk.xz", pack::xz(&fs::read(&vm).unwrap(), 4 << 20));
    scene.in_place(&packed, "").refuses("is a VMDK image, packed in an xz file", "Make a copy");
    let refusal = scene.in_place(&vm, "--dns 10.0.0.1").refuses("is a VMDK image", "Make a copy");
    scene.paste(refusal.advice()[0]).ok();
    let files = image::esp_files(&as_raw(&scene.path("haos-bios-1.vmdk"), "vmdk"));
    assert!(files.contains_key("CONFIG/network/haos-clover-wired"));
    assert_eq!(
        image::payload(&as_raw(&scene.path("haos-bios-1.vmdk"), "vmdk")),
        image::payload(&scene.source)
    );

    image::put(&scene.source, "EFI/BOOT/grubenv", b"ORDER=A B\nMACHINE_ID=abc\n");
    scene.in_place(&scene.source, "").exits(1);
    let findings = scene.findings(&image_as(&scene, "broken.qcow2", "-Oqcow2"));
    for command in commands_in(findings[0]["remedy"].as_str().unwrap()) {
        scene.paste(command);
    }
    assert!(scene.findings(&scene.path("broken-bios-1.qcow2")).is_empty());
}

#[test]
#[ignore = "needs qemu-img"]
fn the_ova_board_is_downloaded_and_the_generic_one_warned_of() {
    let mirror = Mirror::new();
    let scene = &mirror.scene;
    let qcow2 = fs::read(image_as(scene, "made", "-Oqcow2")).unwrap();
    mirror.publish("18.3", "haos_ova-18.3.qcow2.xz", &pack::xz(&qcow2, 1 << 20));
    let warns = |words: &str| {
        mirror
            .paste(&format!("haos-clover convert {words}"))
            .ok()
            .out
            .contains("warning: The source")
    };
    assert!(!warns("latest haos.vhd --board ova"));
    assert_eq!(
        image::payload(&as_raw(&scene.path("haos.vhd"), "vpc")),
        image::payload(&scene.source)
    );
    assert!(
        warns("latest a.vhdx -n") && warns("haos.img a.vmdk -n") && !warns("haos.img a.qcow2 -n")
    );
    image::put(&scene.source, "cmdline.txt", b"console=ttyS0 console=tty0\n");
    assert!(!warns("haos.img a.vmdk -n"));
}

#[test]
#[ignore = "needs the real Clover"]
fn each_format_boots_through_real_clover() {
    let mut scene = real_scene("haos-18.img");
    scene.source = image_as(&scene, "in.qcow2", "-Oqcow2");
    for (extension, format) in FORMATS {
        let target = scene.path(&format!("vm.{extension}"));
        scene.convert_to(&target, "").ok();
        if format == "vpc" {
            assert_eq!(verify_boot(&scene, &target, "--bus ide", 0)["stage"], "init");
        }
        let boot = Boot::in_format(&target, format, AHCI).args("-machine pc");
        if format == "qcow2" {
            assert_boots(&boot.run(), "slot=A version=1");
            scene.verify(&target).ok();
        } else {
            assert_has(&boot.run_until(&["fixture: fsck"]).serial, "A_TRY=1");
        }
    }
}

#[test]
#[ignore = "needs qemu-img and loop devices"]
fn as_root_a_remedy_for_a_vms_disk_ends_in_one_that_is_mended() {
    use crate::used::{Change, Used, commands_for};
    let used = Used::new();
    let scene = used.scene();
    let faults: [(&str, &str, Change); 3] = [
        ("qcow2", "qcow2", &|disk| drop(scene.repair(disk, "--mbr protective").ok())),
        ("vhd", "vpc -o subformat=fixed,force_size=on", &|disk| image::remove(disk, "boot")),
        ("vdi", "vdi", &|disk| {
            let data = format!("{}?offset={}", disk.display(), image::span(disk, 8).0);
            run("e2label", &[&data, &"hassos-data-dis"]);
        }),
    ];
    for (ending, format, spoil) in faults {
        spoil(used.reset());
        scene.paste(&format!("qemu-img convert -O {format} my*img vm.{ending}")).ok();
        for line in commands_for(&scene.findings(&scene.path(&format!("vm.{ending}")))) {
            scene.paste(&line).ok();
        }
        assert_eq!(
            scene.findings(&scene.path(&format!("vm-bios-1.{ending}"))).len(),
            0,
            "{ending}"
        );
    }
}

#[test]
#[ignore = "needs the real Clover"]
fn real_clovers_stick_in_a_vms_format_is_not_said_to_be_for_flashing() {
    let scene = Scene::new().with_real_clover();
    let said = scene.run(&[&"boot-media", &"boot.vdi"]).ok().out;
    assert_has(&said, "Attach boot.vdi to a VM as its first disk. It cannot be flashed");
}
