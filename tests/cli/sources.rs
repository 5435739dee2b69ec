//! Wrong and damaged sources. Each gets its own message, and the target stays as it was.

use std::fs;
use std::path::Path;

use crate::support::image::{self, flip, read_at, write_at};
use crate::support::{MIB, Scene, assert_has, pack, sample, tools};

#[track_caller]
fn refused(scene: &Scene, source: &Path, cause: &str, help: &str) {
    let target = scene.write("precious.img", "precious");
    scene.run(&[&"convert", &source, &target, &"--yes"]).refuses(cause, help);
    assert_eq!(fs::read(target).unwrap(), b"precious");
    let mut names = scene.path("").read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    assert!(!names.any(|name| name.to_string_lossy().starts_with(".haos-clover")));
}

#[track_caller]
fn spoilt(spoil: impl FnOnce(&Path), cause: &str, help: &str) {
    let scene = Scene::new();
    spoil(&scene.source);
    refused(&scene, &scene.source, cause, help);
}

#[test]
fn cut_and_corrupt_downloads() {
    let scene = Scene::new();
    let raw = fs::read(&scene.source).unwrap();
    let packed = pack::xz(&raw, 4 << 20);
    for len in [7, 12, 1000, packed.len() / 8 * 4, packed.len() - 4, packed.len() - 1] {
        refused(
            &scene,
            &scene.write("cut.xz", &packed[..len]),
            "truncated",
            "Download the image again",
        );
    }
    for len in [40 << 20, raw.len() - 512] {
        refused(
            &scene,
            &scene.write("cut.img", &raw[..len]),
            "is truncated",
            "Download the image again",
        );
    }
    for block_len in [4 << 20, usize::MAX] {
        let packed = scene.write("corrupt.xz", pack::xz(&raw, block_len));
        flip(&packed, fs::metadata(&packed).unwrap().len() * 9 / 10);
        refused(&scene, &packed, "is corrupt", "Download the image again");
    }
    let page = scene.write("haos.img.xz", "\n<!DOCTYPE html><title>Not Found</title>");
    refused(&scene, &page, "is a web page (HTML)", "saved a page");
    refused(&scene, &scene.write("empty", ""), "is empty", "generic-x86-64");
    refused(&scene, &scene.path("absent"), "No such file", "spelling");
    refused(&scene, &scene.clover, "is a folder", "Name the image file");
}

#[test]
fn a_corrupt_block_among_identical_blocks_of_zeros() {
    let scene = Scene::new();
    let raw = fs::read(&scene.source).unwrap();
    let mut streams: Vec<_> = raw.chunks(1 << 20).map(|mib| pack::xz(mib, usize::MAX)).collect();
    // Slot B is MiB 39 to 44. Its last block gets a wrong checksum.
    assert_eq!(streams[39], streams[44]);
    let checksum = streams[44].len() - 25;
    streams[44][checksum] ^= 1;
    refused(
        &scene,
        &scene.write("zeros.xz", streams.concat()),
        "is corrupt",
        "Download the image again",
    );
}

#[test]
fn no_corrupt_block_of_a_packed_disk_passes_verify() {
    let scene = Scene::new();
    let disk = scene.convert("--esp-size 33M");
    let streams: Vec<_> =
        fs::read(&disk).unwrap().chunks(1 << 20).map(|mib| pack::xz(mib, usize::MAX)).collect();
    scene.verify(&scene.write("whole.xz", streams.concat())).ok();
    let starts = (1..=8).map(|number| image::span(&disk, number).0);
    for at in starts.chain([0, image::span(&disk, 8).0 + 2 * MIB]) {
        let mut spoilt = streams.clone();
        // The block's checksum, which is reached only after the bytes that `verify` looks at.
        let stream = &mut spoilt[(at / MIB) as usize];
        let checksum = stream.len() - 29;
        stream[checksum] ^= 1;
        let ran = scene.run(&[&"verify", &scene.write("bad.xz", spoilt.concat()), &"--json"]);
        assert_eq!(ran.fails("is corrupt", "again").json()["error"]["kind"], "io");
    }
}

#[test]
fn other_formats_are_named_bare_or_packed() {
    let scene = Scene::new();
    let with = |at: usize, magic: &[u8]| [&vec![0; at], magic, &[0; 4096]].concat();
    let iso = |label: &str| with(32768, format!("\x01CD001\x01\0{:32}{label:32}", "").as_bytes());
    let bundle = with(0, b"hsqs");
    let zip = pack::zip(&pack::one("disk", &bundle));
    for form in [pack::xz(&bundle, usize::MAX), pack::gzip(&bundle), zip, bundle] {
        refused(
            &scene,
            &scene.write("download", form),
            "an update bundle (.raucb)",
            "generic-x86-64",
        );
    }
    let appliance = pack::tar(&pack::one("home-assistant.ovf", b"x"));
    refused(&scene, &scene.write("a.xz", pack::xz(&appliance, 999)), "is an OVA", "Unpack it");
    refused(&scene, &scene.write("a.gz", pack::gzip(&with(0, b"KDMV"))), "is a VMDK", "Unpack it");
    refused(&scene, &scene.write("c.iso", iso("CLOVERCD")), "is the Clover ISO", "--clover");
    refused(&scene, &scene.write("u.iso", iso("Ubuntu")), "is an ISO", "no installer CD");
    refused(
        &scene,
        &scene.write("c.7z", pack::seven_zip(&pack::one("c.iso", b"x"))),
        "7z",
        "--clover",
    );
    refused(
        &scene,
        &scene.write("i.gz", pack::gzip(&read_at(&scene.source, 0, MIB))),
        "gzip",
        "Unpack it first",
    );
}

#[test]
fn other_boards_and_old_releases() {
    let with_files = |names: &'static [&str]| {
        let files: Vec<_> =
            names.iter().map(|name| (name.to_string(), sample::efi_program(""))).collect();
        move |path: &Path| sample::write_image_with(path, &files).unwrap()
    };
    let arm = "is HAOS for an ARM board; a PC needs x86-64";
    spoilt(with_files(&["EFI/BOOT/bootaa64.efi", "EFI/BOOT/grub.cfg"]), arm, "generic-x86-64");
    spoilt(with_files(&["config.txt", "u-boot.bin"]), arm, "generic-x86-64");
    let as_mbr_disk = |path: &Path| {
        with_files(&["config.txt", "u-boot.bin"])(path);
        write_at(path, 446, &[0, 0, 0, 0, 0x0C, 0, 0, 0, 0, 8, 0, 0, 0, 0, 1, 0]);
        write_at(path, 512, &[0; 512]);
    };
    spoilt(as_mbr_disk, arm, "generic-x86-64");
    spoilt(
        with_files(&["EFI/BOOT/BOOTx64.EFI", "EFI/barebox/state.dtb"]),
        "from before GRUB",
        "HAOS 8 or later",
    );
    for (kept, lost) in [
        (&["EFI/BOOT/bootx64.efi"][..], "grub.cfg"),
        (&["EFI/BOOT/bootx64.efi", "EFI/BOOT/grubenv", "EFI/barebox/state.dtb"], "grub.cfg"),
        (&["EFI/BOOT/grub.cfg"], "bootx64.efi"),
    ] {
        spoilt(with_files(kept), &format!("has no /EFI/BOOT/{lost}, which"), "--haos latest");
    }
}

#[test]
fn bad_tables() {
    let no_table =
        |path: &Path| [512, 64 * MIB - 512].iter().for_each(|at| write_at(path, *at, &[0; 512]));
    spoilt(no_table, "a HAOS survives", "haos-clover repair");
    let set = |number, offset, value: u64| {
        move |path: &Path| image::set_entry(path, number, offset, &value.to_le_bytes())
    };
    spoilt(set(3, 32, 67_584), "partitions 2 and 3 overlap", "again");
    spoilt(set(8, 40, 200_000), "partition 8 is out of range", "again");
    spoilt(set(8, 40, u64::MAX), "partition 8 is out of range", "again");
    spoilt(set(8, 40, 5), "partition 8 ends before it starts", "again");
    let header = |at: usize, value: u32| {
        move |path: &Path| {
            image::edit_gpt(path, |header, _| {
                header[at..at + 4].copy_from_slice(&value.to_le_bytes())
            })
        }
    };
    spoilt(header(80, u32::MAX), "over the limit of 1024", "generic-x86-64");
    spoilt(header(84, 256), "not 128 bytes long", "generic-x86-64");
    let reused = |path: &Path| {
        for number in 1..=8 {
            [16, 56].into_iter().for_each(|at| image::set_entry(path, number, at, b"x"));
            write_at(path, image::span(path, number as u32).0, &[7; 8192]);
        }
    };
    spoilt(reused, "does not hold HAOS", "haos-clover disks");
}

#[test]
fn a_damaged_primary_table_gives_way_to_the_backup() {
    let expected = image::digest_all(&Scene::new().convert(""));
    for at in [512, 512 + 60, 1024 + 200] {
        let scene = Scene::new();
        flip(&scene.source, at);
        // As when the image has been flashed onto a larger disk.
        image::resize(&scene.source, 70 * MIB);
        let out = scene.path("out.img");
        assert_has(&scene.convert_to(&out, "").ok().err, "warning: The primary GPT is damaged");
        assert_eq!(image::digest_all(&out), expected);
    }
}

#[test]
fn a_damaged_esp() {
    // In the sample, /EFI is cluster 3 and bootx64.efi starts at 5.
    let link = |cluster: u64, next: u16| {
        move |path: &Path| write_at(path, MIB + 512 + cluster * 2, &next.to_le_bytes())
    };
    spoilt(|path| write_at(path, MIB, &[0; 512]), "has no FAT boot sector", "haos-clover repair");
    spoilt(link(3, 3), "chain of /EFI loops", "haos-clover repair");
    spoilt(link(6, 1), "bootx64.efi is broken", "haos-clover repair");
    spoilt(link(6, 0xFFFF), "part of /EFI/BOOT/bootx64.efi is missing", "haos-clover repair");
    let deep = [sample::esp_files(), vec![("d/".repeat(40) + "f", vec![])]].concat();
    spoilt(
        |path| sample::write_image_with(path, &deep).unwrap(),
        "the folders in /d nest deeper than the limit of 32",
        "It is not damaged",
    );
}

#[test]
fn esp_sizes_that_do_not_fit() {
    let scene = Scene::new();
    let out = scene.path("out.img");
    scene.convert_to(&out, "--esp-size 32M").refuses("too small for FAT32", "from 33 MiB to 2 GiB");
    scene
        .convert_to(&out, "--esp-size 2049M")
        .refuses("more than 2 GiB is over the limit", "from 33 MiB to 2 GiB");
    scene.write("clover/EFI/CLOVER/large", vec![1; 33 << 20]);
    scene
        .convert_to(&out, "--esp-size 33M")
        .refuses("the files do not fit in 33 MiB", "larger --esp-size");
    assert!(!out.exists());
}

#[test]
fn swapped_arguments() {
    let scene = Scene::new();
    let before = image::digest_all(&scene.source);
    let packed = scene.write("haos.img.xz", pack::xz(&fs::read(&scene.source).unwrap(), 8 << 20));
    for (source, target) in [
        (scene.path("new.img"), &scene.source),
        (scene.write("blank.img", [0; 4096]), &scene.source),
        (scene.source.clone(), &packed),
    ] {
        scene
            .run(&[&"convert", &source, target, &"--yes"])
            .refuses("look swapped", "The source comes first");
    }
    scene.run(&[&"convert", &"blank.img", &scene.source]).refuses("look swapped", "TestDisk");
    scene.run(&[&"convert", &"hoas.img", &scene.source]).refuses("hoas.img", "spelt");
    for image in ["haos.img", "haos.img.xz"] {
        let ran = scene.run(&[&"installer", &"stick.img", &image, &"--unattended"]);
        ran.refuses("look swapped", &format!("the same command with {image} before stick.img"));
    }
    scene.run(&[&"convert", &"latest", &packed]).refuses("such as a download", "a new file");
    assert_eq!(image::digest_all(&scene.source), before);
}

#[test]
fn a_fault_of_haos_itself_is_told_before_the_write_and_fails_the_check() {
    let scene = Scene::new();
    image::remove(&scene.source, "EFI/BOOT/grubenv");
    let ran = scene.convert_to(&scene.path("out.img"), "").exits(1);
    assert_has(&ran.err, "warning: HAOS itself has a fault");
    assert_has(&ran.out, "FAIL grubenv");
}

#[test]
fn text_from_a_disk_cannot_steer_the_terminal() {
    let scene = Scene::new();
    let name: Vec<u8> = "\x1b[2J\u{9b}\n\0".encode_utf16().flat_map(u16::to_le_bytes).collect();
    image::set_entry(&scene.source, 6, 56, &name);
    write_at(&scene.source, image::span(&scene.source, 8).0 + 1144, b"\x1b]0;x\x07");
    for ran in [
        scene.in_place(&scene.source, "--dry-run"),
        scene.in_place(&scene.source, "--dry-run --json"),
        scene.verify(&scene.source),
    ] {
        let text = ran.out + &ran.err;
        assert_has(&text, "u{1b}");
        assert!(!text.contains(|c: char| c.is_control() && c != '\n'), "{text:?}");
    }
}

#[test]
#[ignore = "needs system tools"]
fn what_the_xz_program_writes_is_read() {
    let mut scene = Scene::new();
    let expected = image::digest_all(&scene.convert(""));
    let raw = scene.source.clone();
    for flags in ["-3 -T2", "-9 -T1", "-0 --check=sha256", "--check=none --x86 --lzma2=preset=0"] {
        tools::run("sh", &[&"-c", &format!("xz -kf {flags} '{}'", raw.display())]);
        scene.source = raw.with_extension("img.xz");
        assert_eq!(image::digest_all(&scene.convert("")), expected, "{flags}");
    }
}

#[test]
#[ignore = "needs system tools"]
fn another_kind_of_home_assistant_is_shown_the_way_by_a_backup() {
    let scene = Scene::new();
    for first in ["backup.json", "core_mosquitto.tar.gz"] {
        scene.write(first, "{}");
        let tar = ["--format=pax", "-cf", "backup.tar", &format!("./{first}")].map(String::from);
        crate::product::finish(scene.command_for("tar", &[]).args(tar)).ok();
        scene
            .run(&[&"convert", &"backup.tar", &"out.img"])
            .refuses("a Home Assistant backup", "upload the backup");
    }
    for table in ["dos", "gpt"] {
        let debian = scene.write("debian.img", "");
        image::resize(&debian, 200 * MIB);
        crate::support::tools::partition(&debian, &format!("label: {table}\n2048,16M,,\n"));
        crate::used::format(&scene, &debian, (MIB, 16 * MIB), "mkfs.ext4 -qF");
        scene.in_place_refuses(
            &debian,
            "debian.img",
            "upload the backup on Home Assistant's first page",
        );
        let onto_haos = scene
            .run(&[&"convert", &debian, &scene.source])
            .refuses("debian.img", "upload the backup");
        assert!(!onto_haos.err.contains("swapped"));
        assert_has(
            &scene.convert_to(&debian, "-n").ok().out,
            "If Home Assistant runs on it, stop here",
        );
    }
}
