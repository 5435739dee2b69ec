//! Virtual machines with a past: snapshots, extents, and disks that are large or in use.

use std::fs;
use std::path::Path;

use crate::product::{BINARY, finish};
use crate::support::image::{self, digest_all, read_at, span, write_at};
use crate::support::tools::run;
use crate::support::{Scene, assert_has};
use crate::vms::{image_as, names_in};

fn shell(scene: &Scene, line: &str) {
    run("sh", &[&"-ec", &format!("cd \"$1\"; {line}"), &"sh", &scene.path("")]);
}

/// Stands in for `qemu-img`: it runs `script`, and then the real one.
fn wrap_qemu_img(scene: &Scene, script: &str) -> String {
    let real = run("sh", &[&"-c", &"command -v qemu-img"]);
    let body = format!("#!/bin/sh\n{script}\nexec {} \"$@\"\n", real.trim());
    run("chmod", &[&"+x", &scene.write("wrapped/qemu-img", body)]);
    format!("{}:{}", scene.path("wrapped").display(), std::env::var("PATH").unwrap())
}

#[test]
#[ignore = "needs qemu-img"]
fn a_base_is_refused_and_the_printed_merge_has_the_newest_state() {
    let scene = Scene::new();
    let at = span(&scene.source, 8).0 + 8192;
    for (folder, flags, named, chain) in [
        ("vmware", "-Ovmdk", "vm.vmdk", ["vm.vmdk", "vm-000001.vmdk", "vm-000002.vmdk"]),
        (
            "esxi",
            "-Ovmdk -osubformat=monolithicFlat",
            "vm-flat.vmdk",
            ["vm.vmdk", "b.vmdk", "a.vmdk"],
        ),
        ("libvirt", "-Oqcow2", "vm.qcow2", ["vm.qcow2", "vm.before-update", "vm.1700000000"]),
    ] {
        fs::create_dir(scene.path(folder)).unwrap();
        image_as(&scene, &format!("{folder}/{}", chain[0]), flags);
        let format = if folder == "libvirt" { "qcow2" } else { "vmdk" };
        for (pair, value) in chain.windows(2).zip(1..) {
            let [parent, child] = [pair[0], pair[1]];
            shell(
                &scene,
                &format!(
                    "cd {folder}; qemu-img create -f {format} -F {format} -b {parent} {child}; \
                 qemu-io -f {format} -c 'write -P {value} {at} 512' {child}"
                ),
            );
        }
        for older in [named, chain[1]].map(|name| Path::new(folder).join(name)) {
            let refusal = scene
                .run(&[&"convert", &older, &"out.img", &"-y"])
                .refuses("an older state", chain[2]);
            scene.paste(refusal.advice()[0]).ok();
            let merged = refusal.advice()[0].rsplit(' ').next().unwrap();
            scene.run(&[&"convert", &merged, &"out.img", &"-y"]).ok();
            let out = scene.path("out.img");
            assert_eq!(read_at(&out, span(&out, 8).0 + 8192, 512), [2; 512]);
        }
        // Nor is it replaced or changed under its snapshots.
        let base = scene.path(folder).join(named);
        let before = digest_all(&base);
        scene.convert_to(&base, "").refuses("is part of a VM's disk", "a new file");
        let newest = scene.path(folder).join(chain[2]);
        scene.convert_to(&newest, "").refuses("is part of a VM's disk", "a new file");
        scene.in_place(&base, "").exits(1);
        assert_eq!(digest_all(&base), before);
        // The way to the older state.
        fs::copy(&base, scene.write(&format!("{folder}/own/{named}"), "")).unwrap();
        scene.run(&[&"convert", &format!("{folder}/own/{named}"), &"out.img", &"-n"]).ok();
    }
}

#[test]
#[ignore = "needs qemu-img"]
fn snapshots_that_only_their_host_can_merge_are_found_too() {
    let scene = Scene::new();
    let refuses = |base: &Path, child: &str| {
        let refusal = scene.run(&[&"convert", &base, &"out.img"]).refuses(child, "Export or clone");
        assert!(refusal.advice().is_empty());
    };
    let vhdx = image_as(&scene, "my_vm.vhdx", "-Ovhdx");
    scene.write("other_0F1E2D3C-4B5A-6978-8796-A5B4C3D2E1F0.avhdx", "");
    scene.run(&[&"convert", &vhdx, &"out.img", &"-n"]).ok();
    scene.write("my_vm_0F1E2D3C-4B5A-6978-8796-A5B4C3D2E1F0.avhdx", "");
    refuses(&vhdx, "E1F0.avhdx");

    // Where each format has its own id, its kind, and its parent's id.
    for (name, flags, own, kind, parents) in
        [("vm.vdi", "-Ovdi", 392, 76, 424), ("vm.vhd", "-Ovpc", 68, 63, 552)]
    {
        let base = image_as(&scene, name, flags);
        let child = scene.write(&format!("Snapshots/{{1}}-{name}"), read_at(&base, 0, 4096));
        write_at(&child, kind, &[4]);
        scene.run(&[&"convert", &base, &"out.img", &"-n"]).ok();
        write_at(&child, parents, &read_at(&base, own, 16));
        refuses(&base, "Snapshots");
    }

    // Only the VM knows which of two branches it is on.
    let base = image_as(&scene, "vm.qcow2", "-Oqcow2");
    shell(&scene, "for n in a b; do qemu-img create -f qcow2 -F qcow2 -b vm.qcow2 $n.qcow2; done");
    refuses(&base, "a.qcow2");
    // No merge works while a snapshot names the place where its base was.
    shell(&scene, "rm b.qcow2; qemu-img rebase -u -F qcow2 -b /moved/vm.qcow2 a.qcow2");
    refuses(&base, "a.qcow2");
}

#[test]
#[ignore = "needs qemu-img"]
fn the_disk_of_a_vm_that_crashed_is_read() {
    let scene = Scene::new();
    let vm = image_as(&scene, "vm.qcow2", "-Oqcow2 -olazy_refcounts=on");
    shell(
        &scene,
        "qemu-io -f qcow2 -c 'write 60M 1M' -c flush -c 'sigraise 9' vm.qcow2 || ! qemu-img check vm.qcow2",
    );
    scene.run(&[&"convert", &vm, &"out.img"]).ok();
    assert_eq!(image::payload(&scene.path("out.img")), image::payload(&scene.source));
}

#[test]
#[ignore = "needs qemu-img"]
fn snapshots_within_a_qcow2_are_named() {
    let scene = Scene::new();
    let vm = image_as(&scene, "vm.qcow2", "-Oqcow2");
    shell(&scene, "qemu-img snapshot -c one vm.qcow2; qemu-img snapshot -c two vm.qcow2");
    assert_has(
        &scene.run(&[&"convert", &vm, &"out.img", &"-q"]).ok().err,
        "has 2 snapshots within it",
    );
}

#[test]
#[ignore = "needs qemu-img"]
fn a_flat_vmdk_is_converted_in_place_for_its_vm() {
    let scene = Scene::new();
    image_as(&scene, "vm.vmdk", "-Ovmdk -osubformat=monolithicFlat");
    let key = format!("--ssh-key {}", scene.write("key.pub", crate::first_boot::KEY).display());
    let steps = scene.in_place(&scene.path("vm-flat.vmdk"), &key).ok().out;
    scene.convert_to(&scene.path("vm.vmdk"), "").refuses("only describes extents", "a new file");
    assert!(steps.contains("Start the VM") && !steps.contains("Flash"), "{steps}");
}

#[test]
#[ignore = "needs qemu-img"]
fn a_vms_disk_as_the_target_is_looked_into() {
    let scene = Scene::new();
    let vm = image_as(&scene, "my, vm.qcow2", "-Oqcow2");
    let question = scene.convert_to(&vm, "-n").ok().out;
    ["That includes a HAOS", "hassos-data", "a qcow2 image"]
        .iter()
        .for_each(|text| assert_has(&question, text));
    scene.run(&[&"convert", &"new.img", &vm]).refuses("look swapped", "The source comes first");
}

#[test]
#[ignore = "needs qemu-img"]
fn only_a_real_run_unpacks_it_all_and_a_signal_stops_that_and_leaves_nothing() {
    let scene = Scene::new();
    let vm = image_as(&scene, "vm.qcow2", "-Oqcow2");
    let folder = scene.write("out/keep.vdi", "the old file").with_file_name("");
    // Only a whole conversion is asked for its progress.
    let convert = |script: &str, launcher: &str, flag: &str| {
        let path = wrap_qemu_img(&scene, &format!("case \"$*\" in {script};; esac"));
        let args: [crate::support::tools::Arg; 5] =
            [&BINARY, &"convert", &vm, &"out/keep.vdi", &flag];
        // Whoever runs the tests may ignore some signals.
        let mut command = scene.command_for("env", &[&"--default-signal", &launcher]);
        finish(command.args(args.map(|arg| arg.as_ref())).env("PATH", path).env("TMPDIR", &folder))
    };
    convert("'convert -p'*) exit 1", "env", "-n").ok();
    for stage in ["raw", "vdi"] {
        for signal in ["INT", "HUP"] {
            let script =
                format!("'convert -p'*'-O {stage}'*) kill -{signal} $PPID; exec sleep 600");
            convert(&script, "env", "-y").refuses("interrupted", "");
            assert_eq!(names_in(&folder), ["keep.vdi"]);
            assert_eq!(image::len(&folder.join("keep.vdi")), 12);
        }
    }
    convert("'convert -p'*) kill -HUP $PPID", "nohup", "-y").ok();
}

#[test]
#[ignore = "needs qemu-img"]
fn no_remedy_is_for_one_file_of_several() {
    let scene = Scene::new();
    scene.paste("qemu-img convert -O qcow2 haos.img base.qcow2").ok();
    scene.paste("qemu-img create -f qcow2 -b base.qcow2 -F qcow2 now.qcow2").ok();
    let merge = "qemu-img convert -f qcow2 -O qcow2 now.qcow2 now.whole.qcow2";
    let remedies = crate::used::commands_for(&scene.findings(&scene.path("base.qcow2")));
    assert_eq!(
        remedies
            .iter()
            .map(|line| line.replace(scene.path("").to_str().unwrap(), ""))
            .collect::<Vec<_>>(),
        [merge]
    );
    for file in ["base.qcow2", "now.qcow2"].map(std::path::Path::new) {
        scene.in_place(file, "").refuses("VM", merge);
        scene.repair(file, "--slot A").refuses("VM", merge);
    }
}
