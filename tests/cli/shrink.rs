//! A target that is smaller than the source's file system.

use std::fs;
use std::path::Path;

use crate::product::{BINARY, Ran, finish};
use crate::support::image::{self, digest_all};
use crate::support::tools::{Loop, run};
use crate::support::{MIB, assert_has};
use crate::used::commands_for;
use crate::used_only::{Filled, data_of};

/// Pastes the one command of a refusal, which must leave the source as it is.
fn follow(used: &Filled, target: &Path, flags: &str) -> Ran {
    let (source, refusal) = (&used.scene.source, used.scene.convert_to(target, flags));
    let refusal = refusal.refuses("too small", "only reads the source");
    let [command] = refusal.advice()[..] else { panic!("{}", refusal.err) };
    // Any write changes this, also in a file that is too large to read.
    let modified = || fs::metadata(source).unwrap().modified().unwrap();
    let before = modified();
    let ran = used.scene.paste(command).ok();
    assert_eq!(modified(), before);
    used.assert_files_are_on(target);
    ran
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_a_terabyte_moves_to_a_small_ssd_with_one_pasted_command() {
    let used = Filled::new(5, "-b 4096 -E lazy_itable_init=1", 600, 953_000);
    let backing = used.scene.path("ssd");
    image::resize(&backing, 120_034_123_776);
    let ssd = Loop::over(&backing, &[]);
    let plan = used.scene.convert_to(&ssd.0, "--shrink -n").ok().out;
    assert_has(&plan, "That copy is checked, and shrunk to 111.7 GiB at most");
    assert_eq!(image::read_at(&backing, 0, MIB), [0; 1 << 20]);

    follow(&used, &ssd.0, "--stage0 boot0ss --kernel-arg nolapic");
    assert_eq!(image::esp_files(&ssd.0)["cmdline.txt"], b"console=tty0 nolapic\n");
    assert_has(&used.scene.verify(&ssd.0).ok().out, "boot0ss");
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_what_is_offered_is_what_resize2fs_accepts() {
    for (seed, options, mib) in [
        (1, "-b 4096", 2000),
        (2, "-b 1024", 400),
        (3, "-b 4096 -O ^flex_bg -g 4096", 900),
        // Its data fills several runs of groups, which `resize2fs` reckons too high.
        (4, "-b 4096 -g 256 -O ^resize_inode", 400),
    ] {
        let used = Filled::new(seed, options, 60, mib);
        let before = digest_all(&used.scene.source);
        let tiny = used.target(52 * MIB);
        used.scene.convert_to(&tiny.0, "--shrink").refuses("", "a larger disk");
        let refusal = used.scene.convert_to(&tiny.0, "").refuses("too small", "a larger disk");
        drop(tiny);
        let least = refusal.err.split_once(", one of ").unwrap().1.split_once(" MiB").unwrap().0;
        let least = (least.parse::<f64>().unwrap() * MIB as f64) as u64 / 512 * 512;
        // The smallest disk that is named, on which a larger ESP has no room.
        let target = used.target(least);
        assert!(!follow(&used, &target.0, "--esp-size 100M").out.contains("had errors"));
        assert_eq!(digest_all(&used.scene.source), before);

        let theirs = run("resize2fs", &[&"-P", &data_of(&used.scene.source)]);
        let blocks: u64 =
            theirs.lines().find_map(|line| line.split_once(": ")?.1.parse().ok()).unwrap();
        let bytes = blocks * options[3..7].parse::<u64>().unwrap();
        assert!(least < bytes + 90 * MIB, "{least} for {bytes}");
    }
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_faults_are_mended_in_the_copy_and_lose_no_file() {
    let used = Filled::new(6, "-b 4096", 60, 400);
    let target = used.target(250 * MIB + 512);
    // The bitmaps lack a file's blocks, and every count agrees with them.
    let (name, _) = used.files.iter().max_by_key(|(_, content)| content.len()).unwrap();
    let listed = run("debugfs", &[&"-R", &format!("blocks {name}"), &data_of(&used.scene.source)]);
    let blocks = listed.lines().next().unwrap().split_whitespace();
    used.debugfs(&blocks.map(|block| format!("freeb {block}\n")).collect::<String>());
    used.recount();
    assert_has(&follow(&used, &target.0, "--used-only").out, "e2fsck has mended in the copy");

    used.debugfs("feature needs_recovery\nssv state 0");
    assert_has(&follow(&used, &target.0, "").out, "because its journal needs recovery");

    // A power cut leaves the superblock's counts behind, which is no fault.
    let used = Filled::new(6, "-b 4096", 60, 400);
    used.debugfs("feature needs_recovery\nssv free_blocks_count 90000");
    assert!(!follow(&used, &target.0, "").out.contains("had errors"));
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_a_file_system_that_fits_is_not_shrunk() {
    let used = Filled::new(7, "-b 4096", 60, 100);
    let (start, _) = image::span(&used.scene.source, 8);
    image::resize(&used.scene.source, start + 401 * MIB);
    crate::used::sgdisk(&used.scene.source, "-e -d8 -n 8:0:+400M -c 8:hassos-data");
    let target = used.target(start + 101 * MIB);
    used.scene
        .convert_to(&target.0, "--esp-size 200M")
        .refuses("too small", "Leave --esp-size out");
    for flags in ["", "--shrink"] {
        assert!(!used.scene.convert_to(&target.0, flags).ok().err.contains("Shrinking"));
        used.assert_files_are_on(&target.0);
    }
}

#[test]
#[ignore = "needs root"]
fn as_root_the_room_for_the_copy_is_checked_before_the_question() {
    let used = Filled::new(8, "-b 4096", 60, 400);
    let (scene, target) = (&used.scene, used.target(250 * MIB));
    fs::create_dir(scene.path("small")).unwrap();
    let line = "mount -t tmpfs -o size=20M none small && TMPDIR=small \"$0\" convert haos.img \"$1\" --shrink";
    finish(&mut scene.command_for("unshare", &[&"-m", &"sh", &"-c", &line, &BINARY, &target.0]))
        .refuses("has only 20 MiB free", "a third disk");
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_data_that_lacks_its_superblock_is_mended_in_a_clone_and_then_shrunk() {
    let used = Filled::new(4, "-b 1024", 60, 400);
    let (scene, target) = (&used.scene, used.target(250 * MIB));
    image::write_at(&scene.source, image::span(&scene.source, 8).0, &[0; 4096]);
    let before = digest_all(&scene.source);
    let refusal =
        scene.convert_to(&target.0, "--shrink").refuses("too small", "If it is damaged, mend it");
    let [cloning, verify] = refusal.advice()[..] else { panic!("{}", refusal.err) };
    scene.paste(cloning).ok();
    scene.paste(verify).exits(1);
    let clone = scene.path(verify.split(' ').next_back().unwrap());
    for line in commands_for(&scene.findings(&clone)).iter().filter(|line| line.contains("e2fsck"))
    {
        scene.paste(line);
    }
    scene.run(&[&"convert", &clone, &target.0, &"--shrink", &"-y"]).ok();
    used.assert_files_are_on(&target.0);
    assert_eq!(digest_all(&scene.source), before);
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_no_fit_is_promised_by_the_count_of_unclean_data() {
    let used = Filled::new(4, "-b 1024", 60, 400);
    run("debugfs", &[&"-wR", &"feature needs_recovery", &data_of(&used.scene.source)]);
    let target = used.target(250 * MIB);
    used.scene.convert_to(&target.0, "").refuses("too small", "may be outdated, may fit");
    assert_has(&used.scene.convert_to(&target.0, "--shrink -n").ok().out, "at its last count");
}
