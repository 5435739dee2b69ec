//! `verify`: each link is broken in turn.

use std::path::Path;

use crate::support::image::{self, digest_all, flip, put, remove, write_at};
use crate::support::{MIB, Scene, assert_has, sample};

const CONFIG: &str = "EFI/CLOVER/config.plist";

/// Every check that is not `ok`, as `status id`, but for the warning about the test loader.
fn findings(scene: &Scene, disk: &Path) -> Vec<String> {
    let ran = scene.run(&[&"verify", &disk, &"--json"]);
    let report = ran.json();
    let checks =
        report["checks"].as_array().unwrap().iter().filter(|check| check["status"] != "ok");
    let found: Vec<_> = checks
        .inspect(|check| assert!(check["remedy"].as_str().is_some_and(|remedy| !remedy.is_empty())))
        .map(|check| format!("{} {}", check["status"], check["id"]).replace('"', ""))
        .filter(|finding| finding != "warning clover")
        .collect();
    ran.exits(found.iter().any(|finding| finding.starts_with("failed")).into());
    found
}

fn grubenv(settings: &str) -> impl Fn(&Path) {
    let block = format!(
        "{:#<1024}",
        format!("# GRUB Environment Block\n{}\n", settings.replace(';', "\n"))
    );
    move |disk| put(disk, "EFI/BOOT/grubenv", block.as_bytes())
}

fn edit_file(name: &'static str, from: &'static str, to: &'static str) -> impl Fn(&Path) {
    move |disk| {
        let text = String::from_utf8(image::esp_files(disk)[name].clone()).unwrap();
        assert!(text.contains(from));
        put(disk, name, text.replace(from, to).as_bytes());
    }
}

type Spoil<'a> = &'a dyn Fn(&Path);

#[test]
fn each_broken_link_of_clovers_is_found_and_mended_in_place() {
    let scene = Scene::new();
    let mut damaged_boot = scene.code("x64/boot7");
    damaged_boot[300_000] ^= 1;
    let cases: &[(Spoil, &[&str])] = &[
        (&|disk| write_at(disk, 0, &[0; 440]), &["failed mbr-code"]),
        (&|disk| flip(disk, 20), &["failed mbr-code"]),
        (
            &|disk| write_at(disk, 510, &[0; 2]),
            &["failed mbr-code", "failed active-entry", "failed hybrid-entry"],
        ),
        (&|disk| write_at(disk, 462, &[0]), &["warning active-entry"]),
        (&|disk| flip(disk, 470), &["failed active-entry", "failed hybrid-entry"]),
        (&|disk| flip(disk, 474), &["failed hybrid-entry"]),
        (&|disk| flip(disk, 1100), &["failed gpt"]),
        (&|disk| flip(disk, 125 * MIB - 500), &["warning gpt-backup"]),
        (&|disk| flip(disk, MIB + 200), &["failed boot-sector", "warning boot-sector-backup"]),
        (&|disk| flip(disk, MIB + 6 * 512 + 200), &["warning boot-sector-backup"]),
        (&|disk| remove(disk, "boot"), &["failed boot-file"]),
        (&|disk| put(disk, "boot", &damaged_boot), &["failed boot-file"]),
        (&|disk| remove(disk, "EFI/CLOVER/CLOVERX64.efi"), &["failed clover"]),
        (&|disk| put(disk, "EFI/CLOVER/drivers/BIOS/PS2MOUSEDXE.EFI", b"x"), &["failed drivers"]),
        (&|disk| remove(disk, CONFIG), &["failed config"]),
        (&edit_file(CONFIG, "</dict>", ""), &["failed config"]),
        (&edit_file(CONFIG, "<true/>", "<false/>"), &["failed config"]),
        (&edit_file(CONFIG, "hassos-boot", "HASSOS-BOOT"), &["failed config"]),
        (&edit_file(CONFIG, "bootx64", "grubx64"), &["failed config"]),
        (
            &edit_file(CONFIG, "<key>Hidden</key>", "<key>Hidden</key><true/><key>#</key>"),
            &["failed config"],
        ),
        (&|disk| write_at(disk, MIB + 71, b"HASSOS"), &["warning esp-label"]),
    ];
    let disk = scene.convert("");
    assert_eq!(findings(&scene, &disk), [""; 0]);
    for (spoil, expected) in cases {
        spoil(&disk);
        assert_eq!(findings(&scene, &disk), *expected);
        scene.in_place(&disk, "").ok();
        assert_eq!(findings(&scene, &disk), [""; 0], "after mending {expected:?}");
    }
}

#[test]
fn each_broken_link_of_haos_is_found() {
    let scene = Scene::new();
    let swap_2_and_3 =
        |disk: &Path| image::edit_gpt(disk, |_, entries| entries[128..384].rotate_left(128));
    let cases: &[(Spoil, &str, &str)] = &[
        (
            &|disk| {
                put(disk, "EFI/BOOT/bootx64.efi", &sample::efi_program("Clover revision: 5161"))
            },
            "failed grub",
            "overwritten with Clover",
        ),
        (&|disk| put(disk, "EFI/BOOT/grubenv", b"junk"), "failed grubenv", "grub-editenv"),
        (&grubenv("ORDER=A B;A_OK=1;A_TRY=3"), "failed grubenv", "rescue shell"),
        (&grubenv("ORDER=B A;B_OK=1"), "failed grubenv", "slot B would boot, but it is blank"),
        (
            &grubenv("ORDER=B A;A_OK=1;B_OK=1;B_TRY=1"),
            "warning grubenv",
            "slot A boots after 2 failed tries",
        ),
        (
            &|disk| image::set_entry(disk, 5, 16, &[7; 16]),
            "failed root-guids",
            "sgdisk -u 5:a3ec664e",
        ),
        (
            &|disk| image::set_entry(disk, 6, 56, b"x"),
            "failed partitions",
            "sgdisk -c 6:hassos-bootstate",
        ),
        (&swap_2_and_3, "failed partitions", "sgdisk -r 3:2"),
        (
            &|disk| write_at(disk, image::span(disk, 8).0 + 1155, b"-dis"),
            "failed data-labels",
            "hassos-data-dis",
        ),
        (&|disk| write_at(disk, MIB + 65, &[1]), "warning fat32", "dirty"),
        (&|disk| write_at(disk, MIB + 8 * 512 + 8, &[1, 0, 0, 0]), "failed fat32", "fsck.fat -a"),
    ];
    for (spoil, finding, words) in cases {
        let disk = scene.convert("");
        spoil(&disk);
        assert_eq!(findings(&scene, &disk), [*finding]);
        assert_has(&scene.verify(&disk).out, words);
    }
}

#[test]
fn other_disks_are_explained_and_never_changed() {
    let scene = Scene::new();
    let before = digest_all(&scene.source);
    let report = scene.verify(&scene.source).exits(1).out;
    assert_has(&report, "is an untouched HAOS disk");
    assert_has(&report, "fix: `haos-clover convert --in-place");
    assert_eq!(digest_all(&scene.source), before);
    assert_has(&scene.verify(&scene.write("blank", [0; 9999])).exits(1).out, "no usable GPT");
    scene.verify(&scene.path("absent")).fails("No such file", "spelling");
}

#[test]
fn the_remedy_repeats_the_options_in_use() {
    let scene = Scene::new();
    let disk = scene.convert("--stage2 boot6 --menu 2");
    remove(&disk, "boot");
    assert_has(&scene.verify(&disk).exits(1).out, "out.img --stage2 boot6 --menu 2`");
}

/// Converted disks must stay readable for good, so this text is never to be updated.
#[test]
fn a_format_1_manifest_is_understood() {
    let scene = Scene::new();
    let disk = scene.convert("");
    let manifest =
        br#"{"format":1,"revision":null,"options":["--menu 9"],"sha256":{"boot7":"00"}}"#;
    put(&disk, "EFI/CLOVER/haos-clover.json", manifest);
    let report = scene.verify(&disk).exits(1).out;
    assert_has(&report, "FAIL /boot it is not what was installed");
    assert_has(&report, "--menu 9`");
}

/// An edited config in each form, and why Clover cannot read it, if it cannot.
pub fn config_forms(generated: &[u8]) -> Vec<(Vec<u8>, Option<&'static str>)> {
    let text = String::from_utf8_lossy(generated).replace("Home Assistant OS", "Maison été");
    let marked = format!("\u{FEFF}{text}");
    let mut binary = Vec::new();
    plist::Value::from_reader_xml(text.as_bytes()).unwrap().to_writer_binary(&mut binary).unwrap();
    vec![
        (text.replace('\n', "\r\n").chars().map(|c| c as u8).collect(), None),
        (text.replace("<key>Fast", "<!-- mine --><key>Fast").into(), None),
        (marked.clone().into(), Some("byte-order mark")),
        (marked.encode_utf16().flat_map(u16::to_le_bytes).collect(), Some("UTF-16")),
        (text.encode_utf16().flat_map(u16::to_be_bytes).collect(), Some("UTF-16")),
        (binary, Some("binary plist")),
        (text.replacen("<dict>", "<!-- mine --><dict>", 1).into(), Some("comment")),
        (text.replace("<true/>", "<true />").into(), Some("<true />")),
        (text.split_once('\n').unwrap().1.into(), Some("first line")),
    ]
}

#[test]
fn an_edited_config_is_read_in_any_encoding() {
    let scene = Scene::new();
    let disk = scene.convert("");
    for (config, problem) in config_forms(&image::esp_files(&disk)[CONFIG]) {
        put(&disk, CONFIG, &config);
        let report = scene.verify(&disk).exits(problem.is_some().into()).out;
        assert_has(&report, r"\EFI\BOOT\bootx64.efi with no menu");
        assert_has(&report, problem.unwrap_or("ok config.plist edited"));
    }
}

#[test]
fn a_typo_in_the_config_is_given_with_its_line() {
    let scene = Scene::new();
    let disk = scene.convert("");
    edit_file(CONFIG, "<true/>", "<ture/>")(&disk);
    assert_has(&scene.verify(&disk).exits(1).out, "not a valid property list: look near line 12");
}

#[test]
fn a_missing_qemu_is_named_with_its_package() {
    let scene = Scene::new();
    let mut command = scene.command(&[&"verify", &scene.source, &"--boot"]);
    crate::product::finish(command.env("PATH", scene.path("nowhere")))
        .fails("is not installed", "qemu-system-x86");
}
