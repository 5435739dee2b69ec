//! Every file that Linux finds on an ESP is read and kept.

use std::path::Path;

use crate::support::image::{self, esp_files, read_at, write_at};
use crate::support::{MIB, Scene, assert_has, sample, tools};

/// Turns the slots of `short_name`, and the long name before them, into end marks.
fn punch_out(disk: &Path, short_name: &[u8; 11]) {
    let start = image::span(disk, 1).0;
    let content = read_at(disk, start, 4 * MIB);
    let slot = content.chunks(32).rposition(|slot| slot.starts_with(short_name)).unwrap();
    write_at(disk, start + slot as u64 * 32 - 32, &[0; 64]);
}

#[test]
#[ignore = "needs system tools"]
fn a_file_behind_an_end_mark_is_kept() {
    let scene = Scene::new();
    image::put(&scene.source, "hole", b"");
    image::put(&scene.source, "rauc.db", b"precious");
    punch_out(&scene.source, b"HOLE       ");
    assert!(!esp_files(&scene.source).contains_key("rauc.db"));
    tools::assert_spotless_fat(&tools::extract_esp(&scene.source));

    let copy = scene.convert("");
    scene.in_place(&scene.source, "").ok();
    for disk in [&copy, &scene.source] {
        assert_eq!(esp_files(disk)["rauc.db"], b"precious");
    }
}

#[test]
fn a_link_of_the_chain_behind_an_end_mark_is_found_and_mended() {
    let scene = Scene::new();
    let disk = scene.convert("");
    image::remove(&disk, "cmdline.txt");
    image::put(&disk, "a long hole", b"");
    image::put(&disk, "hole", b"");
    image::put(&disk, "cmdline.txt", b"console=tty0\n");
    punch_out(&disk, b"HOLE       ");
    assert_has(&scene.verify(&disk).exits(1).out, "/cmdline.txt lies behind the end mark");
    scene.in_place(&disk, "").ok();
    assert_eq!(esp_files(&disk)["cmdline.txt"], b"console=tty0\n");
}

#[test]
fn whatever_fits_the_esp_is_read() {
    let mut scene = Scene::new();
    let disk = scene.path("full.img");
    scene.convert_to(&disk, "").ok();
    let large = sample::noise(1, 90 << 20);
    image::put(&disk, "backup.tar", &large);
    scene.verify(&disk).ok();
    scene.in_place(&disk, "--stage2 boot6").ok();
    scene.source = disk;
    assert!(esp_files(&scene.convert(""))["backup.tar"] == large);
    scene
        .convert_to(&scene.path("small.img"), "--esp-size 40M")
        .refuses("the largest are /backup.tar (90 MiB)", "larger --esp-size");
}
