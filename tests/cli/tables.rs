//! Which partition table is in force, on disks that have held more than one.

use std::path::Path;

use crate::support::image::{self, digest_all, read_at, write_at};
use crate::support::{MIB, Scene, assert_has, tools};

/// One FAT32 partition at sector 8192, in slot 1.
fn write_dos_table(disk: &Path) {
    write_at(
        disk,
        446,
        &[&[0, 0, 0, 0, 0x0C, 0, 0, 0, 0, 32, 0, 0, 0, 0x80, 1, 0][..], &[0; 48], &[0x55, 0xAA]]
            .concat(),
    );
}

#[test]
fn a_gpt_counts_only_behind_an_mbr_that_announces_it() {
    for zeroed in [34, 1] {
        let scene = Scene::new();
        write_at(&scene.source, 0, &vec![0; zeroed * 512]);
        write_dos_table(&scene.source);
        scene.in_place_refuses(&scene.source, "it has a DOS table", "do not reinstall");
        scene.convert_to(&scene.path("out.img"), "").refuses("it has a DOS table", "");
        assert_has(&scene.verify(&scene.source).exits(1).out, "it has a DOS table");
        let contents = scene.contents(&scene.source);
        assert_eq!((contents.len(), &contents[0]["start"]), (1, &8192.into()));
    }
    let spoils: [&dyn Fn(&Path); 2] =
        [&|disk| write_at(disk, 0, &[0; 512]), &|disk| write_at(disk, 454, &[2])];
    for spoil in spoils {
        let scene = Scene::new();
        spoil(&scene.source);
        scene.in_place_refuses(
            &scene.source,
            "no 0xEE entry, so Linux ignores the GPT",
            "haos-clover repair",
        );
        scene.convert_to(&scene.path("out.img"), "").refuses("no 0xEE entry", "");
        assert_eq!(scene.contents(&scene.source).len(), 8);
    }
}

/// A converted disk with the smaller sample flashed over it, whose primary header is lost.
fn reflashed(scene: &Scene) -> std::path::PathBuf {
    let disk = scene.convert("");
    image::flash(&scene.source, &disk);
    write_at(&disk, 512, &[0; 512]);
    disk
}

#[test]
fn an_earlier_disks_backup_is_never_taken() {
    let scene = Scene::new();
    let disk = reflashed(&scene);
    scene.in_place_refuses(&disk, "the backups at sectors 131071 and 255999 disagree", "wipefs");
    // The MBR leads to no backup now, which does not make the other one right.
    write_at(&disk, 64 * MIB - 512, &[0; 512]);
    scene.in_place_refuses(
        &disk,
        "the backup at sector 255999 is an earlier disk's",
        "do not reinstall",
    );

    // A header that survives tells which backup is its own.
    image::flash(&scene.source, &disk);
    image::flip(&disk, 1024 + 700);
    scene.in_place(&disk, "").ok();
    assert_eq!(image::payload(&disk), image::payload(&scene.source));
}

#[test]
#[ignore = "needs system tools"]
fn the_advice_for_backups_that_disagree_leads_to_the_right_one() {
    let scene = Scene::new();
    let disk = reflashed(&scene);
    scene.paste(scene.in_place(&disk, "").advice()[0]).ok();
    scene.in_place(&disk, "").ok();
    assert_eq!(image::payload(&disk), image::payload(&scene.source));
    tools::assert_sound_gpt(&disk);
}

#[test]
fn entries_that_were_moved_go_back() {
    let expected = Scene::new();
    expected.in_place(&expected.source, "").ok();
    for (sector, old_place_is_zeroed) in [(2016, false), (2016, true), (40, false), (900, true)] {
        let scene = Scene::new();
        image::move_entries(&scene.source, sector);
        if old_place_is_zeroed {
            write_at(&scene.source, 1024, &[0; 16384]);
        }
        assert_has(
            &scene.in_place(&scene.source, "--dry-run").ok().out,
            "holds only the table's entries",
        );
        scene.in_place(&scene.source, "").ok();
        assert_eq!(read_at(&scene.source, 0, 34 * 512), read_at(&expected.source, 0, 34 * 512));
        assert!(image::esp_files(&scene.source) == image::esp_files(&expected.source));
    }
}

#[test]
#[ignore = "needs system tools"]
fn the_advice_for_an_occupied_gap_spares_the_table() {
    let scene = Scene::new();
    let (disk, payload) = (&scene.source, image::payload(&scene.source));
    image::move_entries(disk, 900);
    [63, 1500].iter().for_each(|sector| write_at(disk, sector * 512, b"stale"));
    let ran = scene.in_place_refuses(disk, "holds unknown data, in sectors 63 to 1500", "dd");
    assert_eq!(ran.advice().len(), 3);
    for command in ran.advice() {
        scene.paste(command).ok();
        tools::assert_sound_gpt(disk);
    }
    scene.in_place(disk, "").ok();
    assert_eq!(image::payload(disk), payload);
    assert_eq!(image::payload(&scene.path("haos-bios-1.img")), payload);
}

#[test]
fn a_clone_that_is_cut_short_is_never_taken_for_a_bad_download() {
    let scene = Scene::new();
    let disk = scene.convert("");
    let payload = image::payload(&disk);
    image::resize(&disk, 125 * MIB - 100 * 512);
    assert_has(&scene.verify(&disk).exits(1).out, "so Linux rejects it");
    assert_has(&scene.in_place(&disk, "").ok().err, "Linux finds no partitions on it now");
    assert_eq!(image::payload(&disk), payload);

    image::resize(&disk, 120 * MIB);
    let refusal =
        scene.in_place_refuses(&disk, "is smaller than its table", "do not reinstall").err;
    for text in [refusal, scene.verify(&disk).exits(1).out] {
        assert!(!text.contains("latest") && !text.contains("ownload"), "{text}");
    }
}

#[test]
fn a_header_of_unusual_length_is_read_as_linux_reads_it() {
    let scene = Scene::new();
    let expected = digest_all(&scene.convert(""));
    let mut header = read_at(&scene.source, 512, 512);
    header[12..20].copy_from_slice(&[0, 2, 0, 0, 0, 0, 0, 0]);
    let checksum = crc32fast::hash(&header);
    header[16..20].copy_from_slice(&checksum.to_le_bytes());
    write_at(&scene.source, 512, &header);
    let out = scene.path("out.img");
    assert!(!scene.convert_to(&out, "").ok().err.contains("damaged"));
    assert_eq!(digest_all(&out), expected);
}
