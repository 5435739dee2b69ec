//! `--kernel-arg`, and its way back. The stick's own are in `starts.rs`.

use std::path::Path;

use crate::support::image::{self, digest_all};
use crate::support::{Scene, assert_has};

fn cmdline(disk: &Path) -> String {
    String::from_utf8_lossy(&image::esp_files(disk)["cmdline.txt"]).into()
}

#[test]
fn an_argument_is_added_once_and_taken_out_again() {
    let scene = Scene::new();
    let plain = image::esp_files(&scene.convert(""));
    let disk = scene.convert("--kernel-arg nolapic --kernel-arg acpi=off");
    assert_eq!(cmdline(&disk), "console=tty0 nolapic acpi=off\n");
    let before = digest_all(&disk);
    assert_has(&scene.repair(&disk, "--kernel-arg nolapic").ok().out, "Nothing was written");
    scene.in_place(&disk, "").ok();
    assert_eq!(digest_all(&disk), before);

    let ran = scene.run(&[&"repair", &disk, &"-y", &"--kernel-arg", &" a=$b;c\u{A0} nomodeset"]);
    assert_has(&ran.ok().err, "Kernel arguments: a=$b;c nomodeset");
    scene.repair(&disk, "--remove-kernel-arg acpi --remove-kernel-arg a=$b;c").ok();
    assert_eq!(cmdline(&disk), "console=tty0 nolapic nomodeset\n");
    assert_has(&scene.repair(&disk, "--remove-kernel-arg lapic").ok().err, "has no lapic");
    scene.run(&[&"repair", &disk, &"-y", &"--remove-kernel-arg", &"nolapic nomodeset"]).ok();
    assert!(image::esp_files(&disk) == plain);
    let warned = scene.repair(&disk, "--remove-kernel-arg console").ok().err;
    assert_has(&warned, "--kernel-arg console=tty0 puts it back");
    scene.repair(&disk, "--kernel-arg console=tty0").ok();
    assert_eq!(cmdline(&disk), "console=tty0\n");
}

#[test]
fn it_goes_where_grub_reads_and_the_rest_of_the_file_stays() {
    let scene = Scene::new();
    let disk = scene.convert("");
    for (old, new) in [
        ("console=tty0\r\nmine\r\n", "console=tty0 nolapic\r\nmine\r\n"),
        ("quiet", "quiet nolapic\n"),
        ("", "nolapic\n"),
        ("\u{FEFF}quiet\n", "quiet nolapic\n"),
        ("\u{FEFF}haos.wipe=1", "nolapic\n"),
    ] {
        image::put(&disk, "cmdline.txt", old.as_bytes());
        scene.in_place(&disk, "--kernel-arg nolapic").ok();
        assert_eq!(cmdline(&disk), new);
    }
    for value in ["on", "off", "on"] {
        scene.repair(&disk, &format!("--kernel-arg iommu={value}")).ok();
    }
    assert_eq!(cmdline(&disk), "nolapic iommu=off iommu=on\n");
    for given in ["acpi_osi", "acpi_osi=\"Windows 2009\""] {
        image::put(&disk, "cmdline.txt", b"quiet acpi_osi=\"Windows 2009\" nolapic\n");
        scene.run(&[&"repair", &disk, &"-y", &"--remove-kernel-arg", &given]).ok();
        assert_eq!(cmdline(&disk), "quiet nolapic\n");
    }
    image::put(&disk, "cmdline.txt", b"\xFF\xFEa\0 \0b\0");
    assert_eq!(scene.findings(&disk)[0]["id"], "cmdline");
    scene.repair(&disk, "").ok();
    assert_eq!(cmdline(&disk), "a b");
    image::remove(&disk, "cmdline.txt");
    assert!(!scene.repair(&disk, "--kernel-arg nolapic").ok().err.contains("taken out"));
    assert_eq!(cmdline(&disk), "console=tty0 nolapic\n");
}

#[test]
fn what_would_do_harm_or_be_lost_is_refused() {
    let scene = Scene::new();
    let long = "x".repeat(1020);
    for (argument, cause, help) in [
        ("haos.wipe=1", "own system or data", "Leave it out"),
        ("quiet root=/dev/sda3", "own system or data", "Leave it out"),
        ("a -- b", "own system or data", "Leave it out"),
        ("acpi_osi=\"Linux\"", "would not pass on", "without quotes"),
        ("no\u{2011}lapic", "not ASCII", "Type it anew"),
        (" ", "is empty", "nomodeset"),
        (&long, "more than 1024", "fewer"),
    ] {
        scene
            .run(&[&"convert", &scene.source, &"out.img", &"--kernel-arg", &argument])
            .refuses(cause, help);
    }
    scene.run(&[&"boot-media", &"stick.img"]).ok();
    scene.repair(&scene.path("stick.img"), "--kernel-arg a").refuses("boot stick", "holds HAOS");
}
