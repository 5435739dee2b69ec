//! Moving HAOS to another disk, when the old one is all that its owner has.

use std::path::PathBuf;

use crate::support::image::{self, digest_all, span};
use crate::support::tools::{Loop, run};
use crate::support::{MIB, Scene, assert_has, sample};
use crate::used::{Used, format, format_ext4, sgdisk};
use crate::used_only::data_of;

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
    let refuses = |target: &PathBuf| {
        let before = digest_all(target);
        scene
            .run(&[&"convert", &used.disk, target, &"--yes"])
            .refuses("the copy would need what this erases", "Name another target");
        assert_eq!(digest_all(target), before);
    };
    refuses(&data);
    refuses(&Loop::over(&data, &[]).0);
    sgdisk(&used.disk, "-d8");
    sgdisk(&data, "-Z");
    refuses(&data);
    // A HAOS with data of its own needs no data disk.
    let question = scene.run(&[&"convert", &used.sound, &data, &"-n"]).ok().out;
    assert_has(&question, "That includes the data of a HAOS");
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
    assert_eq!(plan["source_data"]["bytes"].as_u64().unwrap() / MIB, 3);
}
