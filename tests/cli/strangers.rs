//! Which partitions are HAOS's, and that no other is ever renamed or written.

use std::path::Path;

use crate::support::image::{self, digest, span};
use crate::support::{MIB, assert_has, tools};
use crate::used::{Used, contents, format, sgdisk, zero_in};

pub fn blank_names(disk: &Path) {
    image::edit_gpt(disk, |_, all| all.chunks_mut(128).for_each(|entry| entry[56..].fill(0)));
}

/// Fails if a repair with an image at hand changes any entry, or anything behind the ESP.
#[track_caller]
fn assert_is_left_alone(used: &Used) {
    let (disk, behind) = (&used.disk, span(&used.disk, 2).0);
    let state = || (tools::sfdisk(disk), digest(disk, behind, image::len(disk) - behind));
    let before = state();
    used.follow_the_advice();
    used.scene().repair(disk, "--haos haos.img").exits(1);
    assert_eq!(state(), before);
}

#[test]
#[ignore = "needs system tools"]
fn volumes_in_the_place_of_the_slots_are_never_taken_for_them() {
    let used = Used::new();
    let kinds = ["mkfs.fat -n PHOTOS", "mkfs.ext4 -qF -L home", "mkswap", "mkfs.ext4 -qF"];
    // Of other sizes, and of the very same.
    for sizes in [[3, 3, 2, 3, 2, 2], [2, 4, 2, 4, 1, 2]] {
        let disk = used.reset();
        sgdisk(disk, "-d2 -d3 -d4 -d5 -d6 -d7");
        for ((number, mib), mkfs) in (2..).zip(sizes).zip(kinds.iter().cycle()) {
            let start = span(disk, number - 1);
            sgdisk(disk, &format!("-n {number}:{}:+{mib}M", (start.0 + start.1) / 512));
            format(used.scene(), disk, span(disk, number), mkfs);
        }
        assert_is_left_alone(&used);
    }
}

#[test]
#[ignore = "needs system tools"]
fn a_slot_that_somebody_has_formatted_is_theirs_whatever_its_guid_or_name() {
    let used = Used::new();
    for renaming in ["-c 3:photos -c 5:more", "-c 3: -c 5:", "-u 6:R"] {
        let disk = used.reset();
        for number in [3, 5] {
            format(used.scene(), disk, span(disk, number), "mkfs.ext4 -qF -L photos");
        }
        sgdisk(disk, renaming);
        assert_is_left_alone(&used);
    }
    let disk = used.reset();
    image::write_at(disk, span(disk, 3).0, &crate::support::sample::noise(9, 1 << 20));
    sgdisk(disk, "-c 3:vault");
    assert_is_left_alone(&used);
}

#[test]
#[ignore = "needs system tools"]
fn a_copy_with_the_label_of_the_data_fails_until_it_has_another() {
    let used = Used::new();
    sgdisk(&used.disk, "-n 9:150M:+8M");
    crate::used::format_ext4(used.scene(), &used.disk, 9, "hassos-data");
    assert_has(&used.report(), "has the label of hassos-data");
    used.follow_the_advice();
    assert_eq!(used.findings(), "warning data-growth");
    assert_eq!(contents(&used.disk, &[7, 8]), contents(&used.sound, &[7, 8]));
}

#[test]
#[ignore = "needs system tools"]
fn a_copy_with_the_label_of_the_esp_fails_until_it_has_another() {
    let used = Used::new();
    sgdisk(&used.disk, "-n 9:150M:+8M");
    format(used.scene(), &used.disk, span(&used.disk, 9), "mkfs.fat -n hassos-boot");
    assert_has(&used.report(), "partition 9 has the label hassos-boot too");
    used.follow_the_advice();
    assert_eq!(used.findings(), "warning data-growth");
    assert_eq!(contents(&used.disk, &[1, 7, 8]), contents(&used.sound, &[1, 7, 8]));
}

#[test]
#[ignore = "needs system tools"]
fn data_whose_end_was_given_away_gets_it_back_once_that_partition_is_deleted() {
    let used = Used::new();
    let (disk, (start, len)) = (&used.disk, span(&used.disk, 8));
    format(used.scene(), disk, (start, len), "mkfs.ext4 -qF -g 1024 -b 1024 -L hassos-data");
    let (first, half) = (start / 512, len / 1024);
    sgdisk(disk, &format!("-d 8 -n 8:{first}:+{half} -c 8:hassos-data -n 9:0:+{}", half * 2));
    zero_in(disk, 9, 0, len);
    format(used.scene(), disk, span(disk, 9), "mkfs.ext4 -qF -L new");
    assert_has(&used.report(), "store nothing in partition 9");
    sgdisk(disk, "-d 9");
    assert_has(&used.report(), "give it its room back");
    used.follow_the_advice();
    assert_eq!((span(disk, 8), used.findings()), ((start, len), String::new()));
}

#[test]
#[ignore = "needs system tools"]
fn the_esp_survives_a_new_label_from_mtools() {
    let used = Used::new();
    let esp = format!("{}@@{}", used.disk.display(), span(&used.disk, 1).0);
    tools::run("mlabel", &[&"-i", &esp, &"::BOOT"]);
    assert_eq!(used.findings(), "failed esp-label");
}

#[test]
#[ignore = "needs system tools"]
fn another_systems_boot_code_is_a_loss() {
    let used = Used::new();
    sgdisk(&used.disk, "-n 9:150M:+8M");
    image::write_at(&used.disk, 0, &b"GRUB ".repeat(88));
    let question = used.scene().run(&[&"repair", &used.disk]).refuses("not confirmed", "").err;
    assert_has(&question, "will NO LONGER START");
    assert!(!question.contains("keeps all its data"));
}

#[test]
#[ignore = "needs system tools"]
fn another_systems_esp_is_not_haoss() {
    let used = Used::new();
    sgdisk(&used.disk, "-c 1:EFI -u 1:R");
    format(used.scene(), &used.disk, span(&used.disk, 1), "mkfs.fat -F32 -s1 -n SYSTEM");
    let before = digest(&used.disk, MIB, 33 * MIB);
    assert_is_left_alone(&used);
    assert_eq!(digest(&used.disk, MIB, 33 * MIB), before);
    assert_has(&used.report(), "hassos-boot");
}

#[test]
#[ignore = "needs system tools"]
fn any_one_kind_of_evidence_brings_names_and_guids_back() {
    let used = Used::new();
    let spoils: [&dyn Fn(&Path); 5] = [
        &blank_names,
        &|disk| sgdisk(disk, "-G"),
        &|disk| {
            [blank_names, |disk: &Path| sgdisk(disk, "-G")].iter().for_each(|spoil| spoil(disk))
        },
        &|disk| sgdisk(disk, "-c 2:hassos-kernel1 -c 4:hassos-kernel0"),
        &|disk| {
            [2, 3].into_iter().for_each(|number| zero_in(disk, number, 0, 2 * MIB));
            crate::used::set_grubenv(disk, "ORDER=B A;A_OK=0;B_OK=1");
            sgdisk(disk, "-c 2: -c 3: -u 2:R -u 3:R");
        },
    ];
    let names = |disk: &Path| Vec::from_iter(image::partitions(disk).into_values().map(|p| p.name));
    for spoil in spoils {
        spoil(used.reset());
        assert_has(&used.findings(), "failed");
        used.assert_is_mended();
        assert_eq!(names(&used.disk), names(&used.sound));
        assert_eq!(contents(&used.disk, &[4, 5]), contents(&used.sound, &[4, 5]));
    }
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_a_haos_without_its_names_is_still_a_haos_to_every_command() {
    let used = Used::new();
    blank_names(&used.disk);
    sgdisk(&used.disk, "-G");
    let (scene, device) = (used.scene(), tools::Loop::over(&used.disk, &[]));
    assert_has(
        &scene.run(&[&"boot-media", &device.0, &"-n"]).ok().out,
        "holds HAOS, which this erases",
    );
    let listing = scene.run(&[&"disks", &"--json"]).ok().json();
    let mut disks = listing["disks"].as_array().unwrap().iter();
    assert_eq!(
        disks.find(|disk| disk["path"] == device.0.to_str().unwrap()).unwrap()["holds"],
        "haos"
    );
}
