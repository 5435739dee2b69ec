//! Moving HAOS to another disk, when the old one is all that its owner has.

use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::Duration;

use crate::support::image::{self, digest_all, span};
use crate::support::tools::{Loop, run};
use crate::support::{MIB, Scene, assert_has, sample};
use crate::used::{Change, Used, contents, format, format_ext4, sgdisk, zero_in};
use crate::used_only::{Filled, data_of};

/// As "Move data disk" leaves it.
fn data_disk(scene: &Scene) -> PathBuf {
    let disk = scene.path("data.img");
    image::resize(&disk, 200 * MIB);
    sgdisk(&disk, "-n 1:0:+16M -c 1:hassos-data-external");
    format(scene, &disk, span(&disk, 1), "mkfs.ext4 -qF -L hassos-data");
    disk
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_the_sources_data_disk_is_never_the_target() {
    let used = Used::new();
    let (scene, data) = (used.scene(), data_disk(used.scene()));
    format_ext4(scene, &used.disk, 8, "hassos-data-old");
    let refuses = |target: &PathBuf, would: &str| {
        let before = digest_all(target);
        scene
            .run(&[&"convert", &used.disk, target, &"--yes"])
            .refuses(&format!("the copy {would} need what this erases"), "Name another target");
        assert_eq!(digest_all(target), before);
    };
    refuses(&data, "would");
    refuses(&Loop::over(&data, &[]).0, "would");
    format_ext4(scene, &used.disk, 8, "hassos-data-dis");
    refuses(&data, "may");
    format(scene, &used.disk, span(&used.disk, 8), "mkfs.ext4 -qF -L hassos-data-old");
    zero_in(&used.disk, 8, 0, 4096);
    refuses(&data, "would");
    sgdisk(&used.disk, "-d8");
    sgdisk(&data, "-Z");
    refuses(&data, "would");
    // A HAOS with data of its own needs no data disk.
    let question = scene.run(&[&"convert", &used.sound, &data, &"-n"]).ok().out;
    assert_has(&question, "That includes the data of a HAOS");
}

#[test]
#[ignore = "needs system tools"]
fn a_data_disk_is_spared_if_the_sources_data_has_only_its_spare_superblock() {
    let Filled { scene, .. } = Filled::new(1, "-b 1024", 60, 60);
    let data = data_disk(&scene);
    run("e2label", &[&data_of(&scene.source), &"hassos-data-old"]);
    zero_in(&scene.source, 8, 0, 4096);
    let before = digest_all(&data);
    scene
        .convert_to(&data, "")
        .refuses("the copy may need what this erases", "Name another target");
    assert_eq!(digest_all(&data), before);
}

#[test]
#[ignore = "needs system tools"]
fn a_source_whose_table_leaves_some_of_haos_out_is_mended_in_a_clone_first() {
    let used = Used::new();
    let (scene, data) = (used.scene(), span(&used.sound, 8));
    let shorten = format!("-d8 -n 8:{}:+1M -c 8:hassos-data", data.0 / 512);
    let spoils: [Change; 5] = [
        &|disk| sgdisk(disk, "-d8"),
        &|disk| sgdisk(disk, "-d7"),
        &|disk| sgdisk(disk, "-d5"),
        &|disk| sgdisk(disk, &shorten),
        // A flash that was broken off.
        &|disk| {
            image::write_at(disk, 0, &image::read_at(&scene.source, 0, span(&scene.source, 2).0))
        },
    ];
    for spoil in spoils {
        spoil(used.reset());
        let (before, cause) = (digest_all(&used.disk), "a copy would lack it");
        scene.run(&[&"installer", &used.disk, &"stick.img"]).refuses(cause, "haos-clover repair");
        let refusal = scene.run(&[&"convert", &used.disk, &"out.img"]).refuses(cause, "repair");
        refusal.advice().into_iter().for_each(|line| drop(scene.paste(line).ok()));
        let (clone, out) = (scene.path("my disk-bios-1.img"), scene.path("out.img"));
        scene.run(&[&"convert", &clone, &out]).ok();
        assert_eq!(contents(&out, &[7, 8]), contents(&used.sound, &[7, 8]));
        assert_eq!(digest_all(&used.disk), before);
        [clone, out].iter().for_each(|file| std::fs::remove_file(file).unwrap());
    }

    // Without its far end, a repair does not give the room back.
    sgdisk(used.reset(), &shorten);
    zero_in(&used.disk, 8, 2 * MIB, data.1 - 2 * MIB);
    let refusal = scene.run(&[&"convert", &used.disk, &"out.img"]).refuses("would lack", "verify");
    let [clone, verify] = refusal.advice()[..] else { panic!("{}", refusal.err) };
    scene.paste(clone).ok();
    assert_has(&scene.paste(verify).exits(1).out, "give it its room back");
}

#[test]
#[ignore = "needs system tools"]
fn the_question_shows_what_each_side_holds_and_warns_if_they_look_swapped() {
    let used = Used::new();
    let (scene, disk) = (used.scene(), &used.disk);
    scene.write("more/file", sample::noise(1, 3 << 20));
    format(scene, disk, span(disk, 8), "mkfs.ext4 -qF -L hassos-data -d more");
    run("debugfs", &[&"-wR", &"ssv mtime @2140000000", &data_of(disk)]);
    let ask = |source: &PathBuf, target: &PathBuf| {
        scene.run(&[&"convert", source, target]).refuses("was not confirmed", "--yes").err
    };

    let swapped = ask(&scene.source, disk);
    assert_has(&swapped, "KiB of data, never started.");
    assert_has(&swapped, "Its HAOS has about 3 MiB of data, last used on 2037-10-24");
    assert_has(&swapped, "The target looks MORE USED than the source");
    assert!(!ask(disk, &scene.source).contains("MORE USED"));
    // Nor does an earlier copy of the same disk.
    scene.run(&[&"convert", disk, &"copy.img"]).ok();
    assert!(!ask(disk, &scene.path("copy.img")).contains("MORE USED"));
    let plan = scene.run(&[&"convert", disk, &"copy.img", &"-n", &"--json"]).ok().json();
    assert_eq!(plan["source_data"], plan["target_data"]);
    let copy = scene.path("copy.img");
    run("debugfs", &[&"-wR", &"ssv mtime @2140000060", &data_of(&copy)]);
    assert_has(&ask(disk, &copy), "copy.img was used later that day");
    assert_eq!(plan["source_data"]["bytes"].as_u64().unwrap() / MIB, 3);

    // After a power cut, the superblock's count is that of the last boot.
    let script = scene.write("script", "feature needs_recovery\nssv free_blocks_count 6500");
    run("debugfs", &[&"-wf", &script, &data_of(disk)]);
    assert_has(
        &ask(&scene.source, disk),
        "about 3 MiB of data at its last count, last used on 2037-10-24 or later",
    );
}

/// A disk over `file` whose sector `bad` cannot be read. QEMU's block layer makes the fault.
struct Failing {
    disk: Option<Loop>,
    daemon: Child,
}

impl Failing {
    fn over(scene: &Scene, file: &Path, bad: u64) -> Self {
        Self::with(scene, file, &[bad])
    }

    fn with(scene: &Scene, file: &Path, bad: &[u64]) -> Self {
        let door = scene.write(&format!("failing-{}", bad.iter().sum::<u64>()), "");
        let faults = bad.iter().zip(0..).map(|(bad, n)| {
            format!("inject-error.{n}.event=none,inject-error.{n}.iotype=read,inject-error.{n}.sector={bad}")
        });
        let fault = Vec::from_iter(faults).join(",");
        let node = format!(
            "driver=blkdebug,node-name=n,image.driver=file,image.locking=off,image.filename={},{fault}",
            file.display()
        );
        let export = format!("type=fuse,id=e,node-name=n,mountpoint={}", door.display());
        let daemon = Command::new("qemu-storage-daemon")
            .args(["--blockdev", &node, "--export", &export])
            .spawn();
        let mut failing = Self { disk: None, daemon: daemon.unwrap() };
        while image::len(&door) == 0 {
            assert!(failing.daemon.try_wait().unwrap().is_none(), "this needs FUSE");
            std::thread::sleep(Duration::from_millis(20));
        }
        failing.disk = Some(Loop::over(&door, &["--read-only", "--direct-io=on"]));
        failing
    }

    fn path(&self) -> &Path {
        &self.disk.as_ref().unwrap().0
    }
}

impl Drop for Failing {
    fn drop(&mut self) {
        self.disk = None;
        let _ = Command::new("kill").arg(self.daemon.id().to_string()).status();
        let _ = self.daemon.wait();
    }
}

#[test]
#[ignore = "needs loop devices and FUSE"]
fn as_root_an_unreadable_sector_is_named_and_ddrescue_is_the_way_out() {
    let used = Filled::new(9, "-b 4096", 150, 150);
    let (scene, len) = (&used.scene, image::len(&used.scene.source));
    let sector = |number, offset: u64| (span(&scene.source, number).0 + offset) / 512;
    // In the idle slot, in free space, in the descriptors, and where the plan reads before the user has agreed.
    for (bad, name, room, is_straight) in [
        (sector(5, 3 * MIB), "partition 5 (hassos-system1)", len + 90 * MIB, true),
        (sector(8, 90 * MIB), "partition 8 (hassos-data)", len, true),
        (sector(8, 4096), "partition 8 (hassos-data)", len, false),
        (sector(4, 0), "partition 4 (hassos-kernel1)", len, false),
    ] {
        let (failing, target) = (Failing::over(scene, &scene.source, bad), used.target(room));
        let ran =
            scene.run(&[&"convert", &failing.path(), &target.0, &"-y", &"--stage0", &"boot0ss"]);
        let ran = ran.fails(&format!("at sector {bad}, in {name}"), "ddrescue");
        assert_eq!(ran.advice()[0].contains(target.0.to_str().unwrap()), is_straight);
        let (rewrite, steps): (Vec<_>, Vec<_>) =
            ran.advice().into_iter().partition(|line| line.ends_with("--slot B --haos latest"));
        steps.iter().for_each(|line| drop(scene.paste(line).ok()));
        assert_has(&scene.verify(&target.0).ok().out, "boot0ss");
        assert_eq!(rewrite.len(), usize::from(!name.contains("data")));
        used.assert_has_its_files(&target.0);
    }
    let failing = Failing::with(scene, &scene.source, &[sector(8, 4096), len / 512 - 1]);
    let ran =
        scene.run(&[&"convert", &failing.path(), &"end.img"]).refuses("cannot be read", "ddrescue");
    ran.advice().iter().for_each(|line| drop(scene.paste(line).ok()));
    used.assert_has_its_files(&scene.path("end.img"));

    let failing = Failing::over(scene, &scene.source, 0);
    scene
        .run(&[&"convert", &failing.path(), &"out.img"])
        .refuses("at sector 0", "ddrescue --idirect --sparse");
}

#[test]
#[ignore = "needs system tools"]
fn a_disk_that_was_zeroed_into_its_data_is_neither_blank_nor_swapped() {
    let used = Filled::new(1, "-b 1024", 60, 60);
    let (scene, old) = (&used.scene, &used.scene.source);
    let new = scene.convert("");
    image::write_at(old, span(old, 8).0, &[0; 4096]);
    let plan = scene.run(&[&"convert", old, &new, &"-n"]).ok().out;
    assert_has(&plan, "the source's data cannot be read. The source comes first");
    image::write_at(old, 0, &vec![0; (span(old, 8).0 + MIB) as usize]);
    let refusal = scene.run(&[&"convert", old, &new]).refuses("no usable GPT", "TestDisk");
    assert!(!refusal.err.contains("swapped"), "{}", refusal.err);
    let plan = scene.run(&[&"convert", &new, old, &"-n"]).ok().out;
    assert_has(&plan, "what is left of a HAOS");
}

#[test]
#[ignore = "needs system tools"]
fn data_that_was_grown_to_the_very_end_gets_room_for_the_table() {
    let used = Used::new();
    let (disk, start) = (&used.disk, span(&used.disk, 8).0);
    let backup = image::read_at(disk, image::len(disk) - 33 * 512, 33 * 512);
    format(used.scene(), disk, (start, image::len(disk) - start), "mkfs.ext4 -qF -L hassos-data");
    image::write_at(disk, image::len(disk) - 33 * 512, &backup);
    assert_has(&used.report(), "no room for the partition table's backup");
    used.follow_the_advice();
    used.follow_the_advice();
    used.scene().run(&[&"convert", disk, &"out.img"]).ok();
    run("e2fsck", &[&"-fn", &data_of(&used.scene().path("out.img"))]);
}

#[test]
#[ignore = "needs system tools"]
fn data_that_haos_has_mounted_is_not_called_never_started() {
    let used = Filled::new(1, "-b 1024", 60, 60);
    let plan = || used.scene.run(&[&"convert", &used.scene.source, &"out.img", &"-n"]).ok().out;
    assert_has(&plan(), "never started");
    run("debugfs", &[&"-wR", &"ssv last_mounted /mnt/data", &data_of(&used.scene.source)]);
    assert!(!plan().contains("never started"));
}

#[test]
#[ignore = "needs system tools"]
fn a_clone_that_is_too_short_leads_back_to_the_original() {
    let used = Used::new();
    image::resize(&used.disk, span(&used.disk, 8).0 + MIB);
    assert_has(&used.report(), "To move to a smaller disk, convert the original");
}

#[test]
#[ignore = "needs system tools"]
fn a_damaged_source_is_mended_in_a_clone() {
    let used = Used::new();
    let (scene, disk) = (used.scene(), &used.disk);
    let spoils: [Change; 4] = [
        &|disk| zero_in(disk, 1, 0, 512),
        &|disk| image::write_at(disk, 0, &[0; 512]),
        &|disk| drop(run("wipefs", &[&"-af", &disk])),
        &|disk| image::remove(disk, "EFI/BOOT/grub.cfg"),
    ];
    for (spoil, number) in spoils.into_iter().zip(1..) {
        spoil(used.reset());
        let before = digest_all(disk);
        let refusal = scene
            .run(&[&"convert", disk, &"out.img", &"-y"])
            .refuses("", "give that copy as the source");
        let commands = refusal.advice().into_iter().filter(|line| line.contains(' '));
        commands.for_each(|line| drop(used.mirror.paste(line).ok()));
        scene.run(&[&"convert", &format!("my disk-bios-{number}.img"), &"out.img", &"-y"]).ok();
        assert_eq!(digest_all(disk), before);
    }
    run("wipefs", &[&"-af", &used.reset()]);
    run("qemu-img", &[&"convert", &"-O", &"qcow2", disk, &scene.path("vm.qcow2")]);
    scene.run(&[&"convert", &"vm.qcow2", &"out.img", &"-y"]).refuses("", "verify vm.qcow2` prints");
}

#[test]
#[ignore = "needs loop devices and FUSE"]
fn as_root_a_copy_that_was_broken_off_never_passes_for_a_haos() {
    let scene = Scene::new().with_fixture("haos-18.img");
    let backing = scene.path("target");
    image::resize(&backing, 1200 * MIB);
    let target = Loop::over(&backing, &[]);
    scene.convert_to(&target.0, "").ok();
    let failing = Failing::over(&scene, &scene.source, span(&scene.source, 8).0 / 512 + 100_000);
    scene
        .run(&[&"convert", &failing.path(), &target.0, &"-y"])
        .fails("cannot be read", "partly written")
        .fails("cannot be read", "if it was the wrong disk, write nothing more");

    assert_has(&scene.verify(&target.0).exits(1).out, "a copy that was broken off");
    scene.repair(&target.0, "").refuses("a copy that was broken off", "Run that conversion again");
    assert_has(&scene.run(&[&"disks"]).ok().out, "It holds a copy that was broken off");
    // The manual's way for a disk that was the wrong one.
    std::fs::hard_link(&scene.source, scene.path("latest")).unwrap();
    for line in crate::manual::commands_on("docs/safety.md") {
        scene.paste(&line.replace("/dev/sdb", target.0.to_str().unwrap())).ok();
    }
    assert_eq!(scene.findings(&scene.path("clone.img")).len(), 0);
}
