//! Each fault that `verify` can report is made, and its remedy is run as it was printed.

use std::path::Path;

use crate::downloads::Mirror;
use crate::product::{BINARY, commands_in, finish};
use crate::support::image::{self, edit_file, flip, grubenv, put, remove, span, write_at};
use crate::support::{MIB, Scene, assert_has, sample, tools};

const CONFIG: &str = "EFI/CLOVER/config.plist";
const GRUBENV: &str = "EFI/BOOT/grubenv";
const SCRIPT: &str = "EFI/BOOT/grub.cfg";
const USED: &str = "ORDER=B A;MACHINE_ID=0123456789abcdef0123456789abcdef;A_OK=1;B_OK=1";

/// How to make a fault, the findings that it gives, and words from the report.
type Case<'a> = (&'a dyn Fn(&Path), &'a str, &'a str);

/// Spoils a used disk that was converted with `flags`, in each way in turn.
fn follow_the_advice(flags: &str, cases: &[Case]) {
    let mirror = Mirror::new();
    let scene = &mirror.scene;
    scene.write("clover/EFI/CLOVER/drivers/off/OpenRuntime.efi", sample::efi_program(""));
    // Large enough for its file system to have a spare superblock.
    image::set_entry(&scene.source, 8, 40, &(63 * 2048 - 1u64).to_le_bytes());
    let (sound, disk) = (scene.convert(flags), scene.path("it's mine.img"));
    image::fill_slot_b(&sound);
    put(&sound, GRUBENV, &grubenv(USED));
    let data = scene.write("data/precious", sample::noise(3, 99_000));
    let (at, len) = span(&sound, 8);
    let (place, size) = (format!("-Eoffset={at}"), (len / 1024).to_string());
    let options = "mkfs.ext4 -qF -b 1024 -g 8192 -L hassos-data -d \"$@\"";
    tools::shell(options, &[&data.with_file_name(""), &place, &sound, &size]).unwrap();

    for (spoil, expected, words) in cases {
        tools::sparse_copy(&sound, &disk);
        spoil(&disk);
        let findings = scene.findings(&disk);
        let named = findings.iter().map(|check| format!("{} {}", check["status"], check["id"]));
        assert_eq!(named.collect::<Vec<_>>().join(", ").replace('"', ""), *expected);
        assert_has(&scene.verify(&disk).out, words);

        let remedy = findings.last().unwrap()["remedy"].as_str().unwrap();
        let (harmless, last_resort) =
            remedy.split_once("Only if that fails").unwrap_or((remedy, "ERASES"));
        assert!(!harmless.contains("convert latest") && last_resort.contains("ERASES"));
        let said: Vec<_> =
            commands_in(harmless).iter().map(|line| mirror.paste(line).out).collect();
        let left = scene.findings(&disk);
        assert!(left.is_empty(), "{expected}: {left:?} after {remedy}\n{}", said.concat());

        let values = String::from_utf8(image::esp_files(&disk)[GRUBENV].clone()).unwrap();
        USED.split(';').take(2).for_each(|value| assert_has(&values, value));
        let volume = format!("{}?offset={}", disk.display(), span(&disk, 8).0);
        let read = "debugfs -R 'cat precious' \"$1\" | cmp - \"$2\"";
        assert!(tools::shell(read, &[&volume, &data]).is_some(), "{expected}: the data changed");
        tools::assert_spotless_fat(&tools::extract_esp(&disk));
    }
}

fn flip_in(disk: &Path, name: &str, at: usize) {
    let mut content = image::esp_files(disk)[name].clone();
    content[at] ^= 1;
    put(disk, name, &content);
}

#[test]
#[ignore = "needs system tools"]
fn for_boot_code_and_tables() {
    let both_sectors =
        |disk: &Path| [200, 6 * 512 + 200].iter().for_each(|at| flip(disk, MIB + at));
    let old_grub = |disk: &Path| {
        let first = (image::len(disk) - MIB) / 512;
        image::add_partition(disk, 9, b"Hah!IdontNeedEFI", first, first + 99);
    };
    follow_the_advice(
        "",
        &[
            (&|disk| write_at(disk, 0, &[0; 440]), "failed mbr-code", "nothing to start"),
            (&|disk| flip(disk, 20), "failed mbr-code", "not what was installed"),
            (
                &|disk| write_at(disk, 510, &[0; 2]),
                "failed mbr-code, failed active-entry, failed hybrid-entry",
                "no valid MBR",
            ),
            (
                &|disk| write_at(disk, 0, &[0; 512]),
                "failed mbr-code, failed active-entry, failed hybrid-entry",
                "no 0xEE entry",
            ),
            (&|disk| write_at(disk, 462, &[0]), "warning active-entry", "if the BIOS skips"),
            (
                &|disk| flip(disk, 470),
                "failed active-entry, failed hybrid-entry",
                "but the volume is at",
            ),
            (&|disk| flip(disk, 474), "failed hybrid-entry", "but the GPT's ESP"),
            (&|disk| flip(disk, 1100), "failed gpt", "Linux does not use the backup"),
            (&|disk| flip(disk, image::len(disk) - 500), "warning gpt-backup", "checksum"),
            (
                &|disk| image::resize(disk, image::len(disk) - MIB + 33 * 512),
                "failed gpt, warning gpt-backup",
                "Linux rejects it",
            ),
            (
                &|disk| image::label_as_member(disk, "md 0.90"),
                "failed old-labels",
                "can hide the data",
            ),
            (&old_grub, "warning data-growth", "sgdisk -d 9"),
            (
                &|disk| flip(disk, MIB + 200),
                "failed boot-sector, warning boot-sector-backup",
                "installed",
            ),
            (
                &|disk| flip(disk, MIB + 6 * 512 + 200),
                "warning boot-sector-backup",
                "has other code",
            ),
            (&both_sectors, "failed boot-sector", "not what was installed"),
            (
                &|disk| write_at(disk, MIB, &[0; 512]),
                "failed boot-sector, failed fat32",
                "no FAT boot sector",
            ),
            (&|disk| write_at(disk, MIB + 65, &[1]), "warning fat32", "dirty"),
            (
                &|disk| write_at(disk, MIB + 8 * 512 + 90_000, &[0xFF; 4]),
                "warning fat32",
                "tables differ",
            ),
            (&|disk| write_at(disk, MIB + 71, b"HASSOS"), "warning esp-label", "copy differs"),
        ],
    );
}

#[test]
#[ignore = "needs system tools"]
fn for_clovers_files() {
    let driver = |name: &str| format!("EFI/CLOVER/drivers/BIOS/{name}.efi");
    let hidden = "<key>Hidden</key><true/><key>#</key>";
    follow_the_advice(
        "--stage1 boot1f32alt --stage2 boot6 --driver XhciDxe",
        &[
            (&|disk| remove(disk, "boot"), "failed boot-file", "bare cursor"),
            (&|disk| flip_in(disk, "boot", 300_000), "failed boot-file", "not what was installed"),
            (&|disk| remove(disk, "boot7"), "warning boot-file", "/boot7 is missing"),
            (&|disk| remove(disk, "EFI/CLOVER/CLOVERX64.efi"), "failed clover", "missing"),
            (&|disk| put(disk, &driver("PS2MOUSEDXE"), b"x"), "failed drivers", "a mouse driver"),
            (
                &|disk| remove(disk, &driver("XhciDxe")),
                "warning drivers",
                "missing or damaged: XhciDxe",
            ),
            (&|disk| put(disk, &driver("XhciDxe"), b"MZ"), "warning drivers", "missing or damaged"),
            (
                &|disk| put(disk, &driver("OpenRuntime"), &sample::efi_program("")),
                "warning drivers",
                "--driver XhciDxe`",
            ),
            (&|disk| remove(disk, CONFIG), "failed config", "missing"),
            (&|disk| edit_file(disk, CONFIG, "</dict>", ""), "failed config", "not a valid"),
            (
                &|disk| edit_file(disk, CONFIG, "<true/>", "<false/>"),
                "failed config",
                "neither Fast",
            ),
            (
                &|disk| edit_file(disk, CONFIG, "hassos-boot", "HASSOS-BOOT"),
                "failed config",
                "DefaultVolume",
            ),
            (
                &|disk| edit_file(disk, CONFIG, "bootx64", "grubx64"),
                "failed config",
                "DefaultLoader",
            ),
            (
                &|disk| edit_file(disk, CONFIG, "<key>Hidden</key>", hidden),
                "failed config",
                "no visible",
            ),
        ],
    );
    follow_the_advice("--mbr protective", &[(&|_| (), "warning active-entry", "--mbr hybrid`")]);
}

#[test]
#[ignore = "needs system tools"]
fn for_haos_files_and_slots() {
    let with = |disk: &Path, more: &str| put(disk, GRUBENV, &grubenv(&format!("{USED};{more}")));
    let garble =
        |disk: &Path, number| write_at(disk, span(disk, number).0, &sample::noise(9, 8192));
    let clover = sample::efi_program("Clover revision: 5161");
    let fill_with_many = |disk: &Path| {
        for number in (0..).take_while(|_| image::free_on_esp(disk) > 110 << 10) {
            put(disk, &format!("backup [{number}].tar"), &vec![1; 100 << 10]);
        }
    };
    let fill_up = |disk: &Path| {
        let free = image::free_on_esp(disk);
        put(disk, "my backup.tar", &vec![1; free as usize - 2048]);
    };
    follow_the_advice(
        "--esp-size 33",
        &[
            (
                &|disk| put(disk, "EFI/BOOT/bootx64.efi", &clover),
                "failed grub",
                "overwritten with Clover",
            ),
            (&|disk| remove(disk, "EFI/BOOT/bootx64.efi"), "failed grub", "is missing"),
            (&|disk| put(disk, SCRIPT, b""), "failed grub", "starts no system"),
            (
                &|disk| edit_file(disk, SCRIPT, "timeout=1", "timeout=-1"),
                "failed grub",
                "waits at its menu",
            ),
            (
                &|disk| edit_file(disk, SCRIPT, "=8d3d", "=0d3d"),
                "failed root-guids",
                "--haos latest",
            ),
            (
                &|disk| put(disk, GRUBENV, &[&grubenv(USED)[..], b"\n"].concat()),
                "failed grubenv",
                "padding",
            ),
            (
                &|disk| edit_file(disk, GRUBENV, "\n", "\r\n"),
                "failed grubenv",
                "cannot switch slots",
            ),
            (
                &|disk| edit_file(disk, GRUBENV, "=B A", "=\"B A\""),
                "failed grubenv",
                "its ORDER is",
            ),
            (&|disk| with(disk, "A_TRY=3;B_TRY=3"), "failed grubenv", "rescue shell"),
            (&|disk| with(disk, "A_OK=0;B_OK=0"), "warning grubenv", "falls back on A"),
            (&|disk| with(disk, "timeout=-1"), "failed grubenv", "wait at its menu"),
            (
                &|disk| garble(disk, 4),
                "warning slot-b, failed grubenv",
                "slot B would boot, but it is without a kernel",
            ),
            (
                &|disk| garble(disk, 5),
                "warning slot-b, warning grubenv",
                "slot A boots after 3 failed boots",
            ),
            (
                &|disk| {
                    with(disk, "A_OK=0;B_OK=0");
                    [2, 3]
                        .iter()
                        .for_each(|number| write_at(disk, span(disk, *number).0, &[0; 4096]));
                },
                "warning slot-a, failed grubenv",
                "slot A would boot, but it is blank",
            ),
            (
                &|disk| [3, 4].into_iter().for_each(|number| garble(disk, number)),
                "warning slot-a, warning slot-b, failed grubenv",
                "neither slot",
            ),
            (
                &|disk| put(disk, "cmdline.txt", b"console=tty0 haos.wipe=1\n"),
                "failed cmdline",
                "ERASES all data",
            ),
            (
                &|disk| put(disk, "cmdline.txt", b"console=tty0 root=/dev/sda1\n"),
                "failed cmdline",
                "needs its own root",
            ),
            (&|disk| remove(disk, "cmdline.txt"), "warning cmdline", "missing"),
            (&fill_up, "failed esp-room", "2 KiB is free"),
            (&fill_with_many, "failed esp-room", "mcopy"),
        ],
    );
}

#[test]
#[ignore = "needs system tools"]
fn for_haos_partitions() {
    let entries =
        |disk: &Path, edit: fn(&mut [u8])| image::edit_gpt(disk, |_, entries| edit(entries));
    follow_the_advice(
        "",
        &[
            (&|disk| image::set_entry(disk, 5, 16, &[7; 16]), "failed root-guids", "a3ec664e"),
            (&|disk| image::set_entry(disk, 6, 56, b"x"), "failed partitions", "hassos-bootstate"),
            (
                &|disk| {
                    entries(disk, |all| all.chunks_mut(128).for_each(|entry| entry[56..].fill(0)))
                },
                "failed partitions",
                "repair",
            ),
            (
                &|disk| {
                    image::set_entry(
                        disk,
                        3,
                        16,
                        &[&[7; 16][..], &image::read_at(disk, 1024 + 288, 24), b"x"].concat(),
                    )
                },
                "failed root-guids, failed partitions",
                "system0",
            ),
            (
                &|disk| entries(disk, |all| all[128..384].rotate_left(128)),
                "failed partitions",
                "is number 3",
            ),
            (
                &|disk| entries(disk, |all| all[640..768].fill(0)),
                "failed partitions",
                "hassos-bootstate has no entry",
            ),
            (
                &|disk| entries(disk, |all| all[896..1024].fill(0)),
                "failed partitions",
                "hassos-data has no entry",
            ),
            (
                &|disk| {
                    entries(disk, |all| {
                        all.copy_within(272..288, 656);
                        all[272] ^= 1;
                    })
                },
                "failed root-guids",
                "8d3d53e3",
            ),
        ],
    );
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_for_file_systems() {
    let cut_chain = |disk: &Path| {
        put(disk, "last", &[1; 9000]);
        let table = image::read_at(disk, MIB + 8 * 512, 60_000);
        let last = table.chunks(4).rposition(|link| link != [0; 4]).unwrap() as u64;
        let table_len = u32::from_le_bytes(image::read_at(disk, MIB + 36, 4).try_into().unwrap());
        for table in [8, 8 + u64::from(table_len)] {
            write_at(disk, MIB + table * 512 + (last - 2) * 4, &[0xFF, 0xFF, 0xFF, 0x0F]);
        }
    };
    let label = |disk: &Path, label: &str| {
        tools::run("e2label", &[&format!("{}?offset={}", disk.display(), span(disk, 8).0), &label]);
    };
    let in_an_array = |disk: &Path| {
        let (at, len) = span(disk, 7);
        write_at(disk, at + len - 65_536, &[image::MD_MAGIC, &[0, 0, 0, 0, 90]].concat());
    };
    follow_the_advice(
        "",
        &[
            (&cut_chain, "failed fat32", "part of /last is missing"),
            (
                &|disk| label(disk, "hassos-data-dis"),
                "failed data-labels",
                "disabled by another HAOS",
            ),
            (&|disk| label(disk, "data"), "failed data-labels", "is labelled \"data\""),
            (
                &|disk| write_at(disk, span(disk, 8).0 + 1024, &[0; 1024]),
                "failed data-labels",
                "no file system",
            ),
            (&in_an_array, "failed old-labels", "wipefs"),
        ],
    );
}

#[test]
#[ignore = "needs system tools"]
fn for_a_program_that_was_only_unpacked() {
    let scene = Scene::new();
    write_at(&scene.convert(""), 0, &[0; 440]);
    tools::run("install", &[&"-D", &BINARY, &scene.path("my tools/haos-clover")]);
    let shell = |line: &str| finish(&mut scene.command_for("sh", &[&"-c", &line]));
    let report = shell("'./my tools/haos-clover' verify out.img --json").exits(1).json();
    let mut checks = report["checks"].as_array().unwrap().iter();
    let remedy = &checks.find(|check| check["id"] == "mbr-code").unwrap()["remedy"];
    shell(&format!("{} --yes", commands_in(remedy.as_str().unwrap())[0])).ok();
    assert!(scene.findings(&scene.path("out.img")).is_empty());
}
