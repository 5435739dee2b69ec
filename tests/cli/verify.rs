//! `verify` on sound disks and edited configs. Its faults are in `advice.rs`.

use std::path::Path;

use crate::support::image::{self, digest_all, edit_file, fill_slot_b, grubenv, put, remove};
use crate::support::{Scene, assert_has};

const CONFIG: &str = "EFI/CLOVER/config.plist";
const GRUBENV: &str = "EFI/BOOT/grubenv";

/// A script that, like release 8's, gives a slot one try and has no rescue entries.
pub const ONE_TRY: &str = r#"timeout=1; default=0; ORDER="A B"; load_env
for s in $ORDER; do
  if [ $s == A -a "$A_OK" -eq 1 -a "$A_TRY" -eq 0 ]; then A_TRY=1; break; fi
  if [ $s == B -a "$B_OK" -eq 1 -a "$B_TRY" -eq 0 ]; then B_TRY=1; default=1; break; fi
done
save_env A_TRY B_TRY
menuentry A { linux (hd0,gpt2)/bzImage root=PARTUUID=8d3d53e3-6d49-4c38-8349-aff6859e82fd; }
menuentry B { linux (hd0,gpt4)/bzImage root=PARTUUID=a3ec664e-32ce-4665-95ea-7ae90ce9aa20; }
"#;

#[test]
fn the_states_that_haos_makes_itself_pass_and_need_no_repair() {
    let updated = |disk: &Path, tries: &str| {
        fill_slot_b(disk);
        put(disk, GRUBENV, &grubenv(&format!("ORDER=B A;A_OK=1;A_TRY=0;B_OK=1;B_TRY={tries}")));
    };
    let up_to_12 = |disk: &Path| {
        remove(disk, GRUBENV);
        put(disk, "EFI/BOOT/grubenv-A", &grubenv("ORDER=A B;A_OK=1;A_TRY=0"));
        put(disk, "EFI/BOOT/grubenv-B", &grubenv("ORDER=B A;B_OK=1;B_TRY=0"));
    };
    let release_8 = |disk: &Path, tries| {
        updated(disk, tries);
        put(disk, "EFI/BOOT/grub.cfg", ONE_TRY.as_bytes());
    };
    type Change<'a> = &'a dyn Fn(&Path);
    let states: [(Change, &str); 8] = [
        (&up_to_12, "slot A will boot"),
        (&|disk| put(disk, GRUBENV, &grubenv("MACHINE_ID=ab;A_OK=1;A_TRY=0")), "slot A will boot"),
        (&|disk| updated(disk, "2"), "slot B will boot (2 of 3 tries used)"),
        (&|disk| updated(disk, "3"), "slot A will boot"),
        (&|disk| release_8(disk, "0"), "slot B will boot (0 of 1 tries used)"),
        (&|disk| release_8(disk, "1"), "slot A will boot"),
        (
            &|disk| {
                image::relabel(disk, 8, "hassos-data-old");
                put(disk, GRUBENV, &grubenv("MACHINE_ID=ab;A_OK=1"));
            },
            "another disk, which must stay attached",
        ),
        (&|disk| put(disk, "cmdline.txt", b"console=tty0\nhaos.wipe=1\n"), "slot A will boot"),
    ];
    for (state, words) in states {
        let scene = Scene::new();
        state(&scene.source);
        let disk = scene.convert("");
        assert_eq!(scene.findings(&disk).len(), 0);
        assert_has(&scene.verify(&disk).out, words);
        assert_has(&scene.repair(&disk, "").ok().out, "needs no repair. Nothing was written");
    }
}

#[test]
fn a_conversion_warns_of_moved_data_a_wipe_and_a_risky_driver() {
    let scene = Scene::new();
    image::relabel(&scene.source, 8, "hassos-data-old");
    put(&scene.source, "cmdline.txt", b"console=tty0 haos.wipe=1\n");
    scene.write(
        "clover/EFI/CLOVER/drivers/off/OpenRuntime.efi",
        crate::support::sample::efi_program(""),
    );
    let plan = scene.convert_to(&scene.path("out.img"), "-n --driver openruntime").ok().out;
    for warning in [
        "the copy lacks the live data",
        "If you never moved",
        "the next boot ERASES all data",
        "hang Linux",
    ] {
        assert_has(&plan, warning);
    }
    assert_has(&scene.installer_to("stick.img", "-n").ok().out, "the copy lacks the live data");
}

#[test]
fn other_disks_are_explained_and_never_changed() {
    let scene = Scene::new();
    let before = digest_all(&scene.source);
    let report = scene.verify(&scene.source).exits(1).out;
    assert_has(&report, "is a HAOS disk that is not converted");
    assert_has(&report, "fix: `haos-clover convert --in-place");
    assert_eq!(digest_all(&scene.source), before);
    assert_has(&scene.verify(&scene.write("blank", [0; 9999])).exits(1).out, "no usable GPT");
    scene.verify(&scene.path("absent")).fails("No such file", "spelling");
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
    edit_file(&disk, CONFIG, "<true/>", "<ture/>");
    assert_has(&scene.verify(&disk).exits(1).out, "not a valid property list: look near line 12");
}

#[test]
fn a_missing_qemu_is_named_with_its_package() {
    let scene = Scene::new();
    let mut command = scene.command(&[&"verify", &scene.source, &"--boot"]);
    crate::product::finish(command.env("PATH", scene.path("nowhere")))
        .fails("is not installed", "qemu-system-x86");
}
