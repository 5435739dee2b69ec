//! What an earlier use leaves on a disk: the question shows it, and the plan names what it takes.

use std::path::Path;

use serde_json::json;

use crate::product::commands_in;
use crate::support::image::{self, digest, read_at, write_at};
use crate::support::tools::{self, Loop, blkid, run};
use crate::support::{MIB, Scene, assert_has, sample};

const BIOS_BOOT: &[u8; 16] = b"Hah!IdontNeedEFI";

/// Each row of the question as `number file-system label`.
fn rows(scene: &Scene, disk: &Path) -> Vec<String> {
    let row = |c: &serde_json::Value| {
        json!([c["number"], c["file_system"], c["label"]]).to_string().replace('"', "")
    };
    scene.contents(disk).iter().map(row).collect()
}

/// Puts what `mkfs` makes of a file of `mib` at `sector`.
fn format(scene: &Scene, disk: &Path, sector: u64, mib: u64, mkfs: &str) {
    let volume = scene.write("volume", "");
    image::resize(&volume, mib * MIB);
    run("sh", &[&"-c", &format!("{mkfs} \"$1\""), &"sh", &volume]);
    write_at(disk, sector * 512, &std::fs::read(volume).unwrap());
}

#[test]
#[ignore = "needs system tools"]
fn the_question_shows_logical_partitions_and_what_lies_under_a_table() {
    let scene = Scene::new();
    let disk = scene.path("disk.img");
    run("xorriso", &[&"-as", &"mkisofs", &"-V", &"UBUNTU", &"-o", &disk, &scene.clover]);
    image::resize(&disk, 64 * MIB);
    tools::partition(
        &disk,
        "label: dos\nx2: start=4096,size=8M,type=c\nx4: start=24576,size=40M,type=5\n\
         x5: start=26624,size=8M\nx6: start=45056,size=8M\nx7: start=63488,size=8M\n",
    );
    format(&scene, &disk, 4096, 8, "mkfs.fat -n OLD");
    run("mlabel", &[&"-i", &format!("{}@@2M", disk.display()), &"::PHOTOS"]);
    write_at(&disk, 2 * MIB + 43, b"NO NAME    ");
    format(&scene, &disk, 26624, 8, "mkfs.ntfs -qFf -L Sicherung");
    format(&scene, &disk, 45056, 8, "mkfs.exfat -L Videos");
    format(&scene, &disk, 63488, 8, "mkfs.ext4 -qF -L home");
    let expected = [
        "[2,fat,PHOTOS]",
        "[4,null,]",
        "[5,ntfs,Sicherung]",
        "[6,exfat,Videos]",
        "[7,ext,home]",
        "[null,iso9660,UBUNTU]",
    ];
    assert_eq!(rows(&scene, &disk), expected);
    let question = scene.run(&[&"boot-media", &disk]).refuses("not confirmed", "").err;
    assert_has(&question, "4 40 MiB extended partition 5 8 MiB ntfs, label \"Sicherung\"");
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_an_arrays_label_is_named_and_cleared_before_the_data_grows_over_it() {
    for (array, name) in
        [("md 0.90", "RAID"), ("md 1.0", "RAID"), ("Intel RAID", "Intel RAID"), ("ZFS", "ZFS")]
    {
        for is_converted in [false, true] {
            let scene = Scene::new();
            let disk = if is_converted { scene.convert("") } else { scene.source.clone() };
            image::resize(&disk, 200 * MIB);
            image::label_as_member(&disk, array);
            let member = || blkid(&disk, (0, 200 * MIB)).remove("TYPE");
            assert_has(&member().unwrap(), "_member");
            let payload = image::payload(&disk);
            assert_has(
                &scene.verify(&disk).exits(1).out,
                &format!("FAIL Old labels a {name} label"),
            );
            assert_has(
                &scene.in_place(&disk, "").ok().err,
                &format!("An old {name} label behind the last partition"),
            );
            assert_eq!((member(), image::payload(&disk)), (None, payload));
            assert!(!scene.verify(&disk).ok().out.contains("warn GPT"));
        }
    }

    // Within a partition it is not ours to clear.
    let scene = Scene::new();
    let disk = scene.convert("");
    let data = image::span(&disk, 8);
    format(&scene, &disk, data.0 / 512, 8, "mkfs.ext4 -qF -L hassos-data");
    let device =
        Loop::over(&disk, &["--offset", &data.0.to_string(), "--sizelimit", &data.1.to_string()]);
    image::label_as_member(&device.0, "md 0.90");
    drop(device);
    assert_eq!(blkid(&disk, data)["TYPE"], "linux_raid_member");
    let before = digest(&disk, data.0, data.1);
    let report = scene.in_place(&disk, "").exits(1).out;
    assert_eq!(digest(&disk, data.0, data.1), before);
    scene.paste(commands_in(&report)[0]).ok();
    assert_eq!(blkid(&disk, data)["LABEL"], "hassos-data");
    scene.verify(&disk).ok();
}

#[test]
fn what_the_backup_table_replaces_is_named_and_the_rest_is_left_alone() {
    let scene = Scene::new();
    let disk = &scene.source;
    write_at(disk, 64 * MIB, &sample::noise(3, 6 << 20));
    let rest = || digest(disk, 33 * MIB, 37 * MIB - 33 * 512);
    let before = rest();
    let said = scene.in_place(disk, "").ok().err;
    assert_has(&said, "(sectors 143327 to 143359), and replaces unknown data");
    assert_eq!(rest(), before);
}

#[test]
#[ignore = "needs system tools"]
fn a_fixed_vhd_is_refused_in_place_and_the_advice_copies_it() {
    let scene = Scene::new();
    let vhd = scene.path("haos.vhd");
    run("qemu-img", &[&"convert", &"-fraw", &"-Ovpc", &"-osubformat=fixed", &scene.source, &vhd]);
    let ran = scene.in_place_refuses(&vhd, "is a VHD image", "Make a copy");
    scene.paste(ran.advice()[0]).ok();
    run("qemu-img", &[&"convert", &"-fvpc", &scene.path("haos-bios-1.vhd"), &scene.path("raw")]);
    assert_eq!(image::payload(&scene.path("raw")), image::payload(&scene.source));
    assert_eq!(read_at(&vhd, image::len(&vhd) - 512, 8), b"conectix");
    assert_has(&scene.convert_to(&vhd, "--dry-run").ok().out, "a VHD image");
}

#[test]
#[ignore = "needs system tools"]
fn a_partition_behind_the_data_is_dropped_if_it_is_dead_and_otherwise_warned_of() {
    let scene = Scene::new();
    let modules = (0..300).map(|number| (format!("boot/grub/i386-pc/m{number}.mod"), vec![1; 100]));
    sample::write_image_with(
        &scene.source,
        &sample::esp_files().into_iter().chain(modules).collect::<Vec<_>>(),
    )
    .unwrap();
    let (out, never) = (scene.path("out.img"), "Partition 9 lies behind the data partition");
    image::add_partition(&scene.source, 9, &[1; 16], 126_976, 129_023);
    assert_has(&scene.convert_to(&out, "").ok().err, never);
    assert_eq!(image::partitions(&out).len(), 9);
    assert_has(&scene.installer_to("stick.img", "-n").ok().out, never);

    image::add_partition(&scene.source, 9, BIOS_BOOT, 126_976, 129_023);
    let plan = scene.convert_to(&out, "--dry-run").ok().out;
    for line in [
        "Partition 9, a BIOS GRUB's, is left out",
        "removed 29.3 KiB 300 files in /boot ",
        "300 files in /boot.saved-1",
    ] {
        assert_has(&plan, line);
    }
    assert!(plan.lines().count() < 70, "{plan}");
    assert_eq!(image::partitions(&scene.convert("")).len(), 8);

    let ran = scene.in_place(&scene.source, "").ok();
    assert_has(&ran.err, never);
    let advice = commands_in(&ran.out).into_iter().find(|line| line.contains("sgdisk")).unwrap();
    scene.paste(advice).ok();
    assert!(!scene.verify(&scene.source).ok().out.contains("Room to grow"));
}

#[test]
#[ignore = "needs system tools"]
fn a_disk_whose_start_was_zeroed_is_not_blank() {
    let scene = Scene::new();
    for mib in [101, 4097] {
        let disk = scene.write("disk.img", "");
        image::resize(&disk, 5000 * MIB);
        crate::used::format(&scene, &disk, (mib * MIB, 16 * MIB), "mkfs.ext4 -qF -L home");
        assert_eq!(scene.contents(&disk)[0]["label"], "home");
    }
}
