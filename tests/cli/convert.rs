//! What a copy holds.

use std::fs;

use crate::product::finish;
use crate::support::image::{self, digest_all, esp_files, read_at};
use crate::support::{MIB, Scene, assert_has, pack, sample, tools};

#[test]
fn partitions_are_shifted_and_otherwise_the_same() {
    let scene = Scene::new();
    image::set_entry(&scene.source, 6, 48, &(1u64 << 60 | 5).to_le_bytes());
    let out = scene.convert("");
    assert_eq!(image::span(&out, 1), (MIB, 100 * MIB));
    assert_eq!(image::payload(&out), image::payload(&scene.source));
    for number in 2..=8 {
        assert_eq!(image::span(&out, number).0, image::span(&scene.source, number).0 + 68 * MIB);
    }
    let (old, new) = (&image::partitions(&scene.source)[&1], &image::partitions(&out)[&1]);
    assert_eq!(
        (&old.name, old.part_guid, &old.part_type_guid),
        (&new.name, new.part_guid, &new.part_type_guid)
    );
    assert_eq!(
        read_at(&out, 512 + 56, 16),
        read_at(&scene.source, 512 + 56, 16),
        "the disk's GUID"
    );
    assert_eq!(read_at(&out, 512 + 40, 8), 34u64.to_le_bytes(), "the first usable sector");
    assert_eq!(read_at(&out, fs::metadata(&out).unwrap().len() - 512, 8), b"EFI PART");
}

#[test]
fn the_boot_chain_is_installed() {
    let scene = Scene::new();
    let out = scene.convert("");
    let mbr = read_at(&out, 0, 512);
    assert_eq!(mbr[..440], scene.code("boot0af")[..440]);
    assert_eq!(mbr[446..462], [0, 0, 2, 0, 0xEE, 32, 32, 0, 1, 0, 0, 0, 255, 7, 0, 0]);
    assert_eq!(mbr[462..478], [0x80, 32, 33, 0, 0x0C, 223, 19, 12, 0, 8, 0, 0, 0, 32, 3, 0]);

    let (sector, code) = (read_at(&out, MIB, 512), scene.code("boot1f32"));
    assert_eq!((&sector[..3], &sector[90..]), (&code[..3], &code[90..]));
    assert_eq!(sector[28..32], 2048u32.to_le_bytes());
    assert_eq!(sector[67..90], *b"\xCD\xAB\x34\x12hassos-bootFAT32   ");
    assert_eq!(read_at(&out, MIB + 6 * 512, 1024), read_at(&out, MIB, 1024));

    let files = esp_files(&out);
    image::assert_keeps(&files, &esp_files(&scene.source));
    assert!(files["boot"] == scene.code("x64/boot7"));
    let added: Vec<_> = files.keys().filter_map(|path| path.strip_prefix("EFI/CLOVER/")).collect();
    let expected = [
        "CLOVERX64.efi",
        "config.plist",
        "drivers/off/NvmExpressDxe.efi",
        "haos-clover.json",
        "tools/Shell64.efi",
    ];
    assert_eq!(added, expected);
    assert_eq!(boot_settings(&files)["Fast"], true.into());
}

fn boot_settings(files: &image::Files) -> plist::Dictionary {
    let config = plist::Value::from_reader_xml(&files["EFI/CLOVER/config.plist"][..]).unwrap();
    config.as_dictionary().unwrap()["Boot"].as_dictionary().unwrap().clone()
}

#[test]
fn every_option_shapes_the_result() {
    let scene = Scene::new();
    let out = scene.convert(
        "--esp-size 40M --stage0 boot0ss --stage1 boot1f32alt --stage2 boot6 --mbr protective \
         --driver xhcidxe --driver NvmExpressDxe.efi --menu 7",
    );
    assert_eq!(image::span(&out, 1).1, 40 * MIB);
    let mbr = read_at(&out, 0, 512);
    assert_eq!(mbr[..440], scene.code("boot0ss")[..440]);
    assert_eq!((mbr[446], mbr[450], &mbr[462..510]), (0, 0xEE, &[0; 48][..]));
    assert_eq!(read_at(&out, MIB + 90, 422), scene.code("boot1f32alt")[90..]);
    let files = esp_files(&out);
    for (file, code) in [("boot", "x64/boot6"), ("boot6", "x64/boot6"), ("boot7", "x64/boot7")] {
        assert!(files[file] == scene.code(code), "{file}");
    }
    let drivers: Vec<_> =
        files.keys().filter_map(|path| path.strip_prefix("EFI/CLOVER/drivers/BIOS/")).collect();
    assert_eq!(drivers, ["NvmExpressDxe.efi", "XhciDxe.efi"]);
    let settings = boot_settings(&files);
    assert_eq!((&settings["Fast"], &settings["Timeout"]), (&false.into(), &7.into()));
}

#[test]
fn the_same_content_gives_the_same_bytes_from_every_kind_of_source() {
    let mut scene = Scene::new();
    let first = scene.path("first.img");
    fs::rename(scene.convert(""), &first).unwrap();
    let raw = fs::read(&scene.source).unwrap();
    let (front, back) = raw.split_at(35 * MIB as usize + 333);
    let in_place = scene.write("in-place.img", &raw);
    scene.in_place(&in_place, "--stage1 boot1f32alt --driver XhciDxe").ok();
    for source in [
        scene.write("HAOS.IMG.XZ", pack::xz(&raw, 3 << 20)),
        scene.write("one block.img", pack::xz(&raw, usize::MAX)),
        scene.write(
            "dossier été/streams",
            [pack::xz(front, 999_999), vec![0; 8], pack::xz(back, 1 << 20), vec![0; 5000]].concat(),
        ),
        scene.write("raw.xz", &raw),
        scene.write("18.2", &raw).file_name().unwrap().into(),
        first.clone(),
        in_place,
    ] {
        scene.source = source;
        assert_eq!(digest_all(&scene.convert("")), digest_all(&first), "{:?}", scene.source);
    }
}

#[test]
fn an_image_with_room_keeps_its_size_and_is_sparse() {
    let scene = Scene::new();
    let backup = read_at(&scene.source, 64 * MIB - 33 * 512, 33 * 512);
    image::write_at(&scene.source, 1024 * MIB - 33 * 512, &backup);
    image::edit_gpt(&scene.source, |header, _| {
        if header[24] == 1 {
            header[32..40].copy_from_slice(&(2048 * 1024 - 1u64).to_le_bytes());
        }
    });
    let metadata = fs::metadata(scene.convert("")).unwrap();
    assert_eq!(metadata.len(), 1024 * MIB);
    #[cfg(unix)]
    assert!(std::os::unix::fs::MetadataExt::blocks(&metadata) * 512 < 16 * MIB);
}

#[test]
fn the_dry_run_tells_the_plan_and_writes_nothing() {
    let scene = Scene::new();
    let target = scene.path(&"a long name ".repeat(9));
    let text = scene.convert_to(&target, "--dry-run").ok().out;
    for expected in [
        "2 hassos-kernel0 67584 2 MiB 206848 2 MiB copied",
        "-> /boot: boot7",
        "To write",
        "test loader",
    ] {
        assert_has(&text, expected);
    }
    assert!(text.lines().all(|line| line.chars().count() <= 80), "{text}");

    let plan = scene.convert_to(&target, "--dry-run --json").ok().json();
    assert!(!target.exists() && !scene.path("cache").exists());
    assert_eq!((&plan["schema"], &plan["action"]), (&1.into(), &"copy".into()));
    assert_eq!(
        plan["partitions"][0]["after"],
        serde_json::json!({ "start": 2048, "sectors": 204_800 })
    );
    let outcome = scene.convert_to(&target, "--json").ok().json();
    assert_eq!(outcome["plan"], plan);
    assert_eq!(outcome["verify"]["passed"], true);
    assert_eq!(plan["result_bytes"], fs::metadata(&target).unwrap().len());
}

#[test]
fn usage_errors_exit_with_2_and_quiet_runs_print_nothing() {
    let scene = Scene::new();
    for words in [
        "",
        "convert a",
        "convert --in-place a b",
        "convert a b --stage2 boot8",
        "verify a --bus ide",
    ] {
        finish(scene.command(&[]).args(words.split_whitespace())).exits(2);
    }
    assert!(scene.run(&[&"--help"]).ok().out.starts_with("Examples:"));
    assert_eq!(scene.convert_to(&scene.path("quiet.img"), "--quiet").ok().out, "");
    let failure = scene.run(&[&"convert", &"nothing", &"x.img", &"--json"]).exits(1).json();
    assert_eq!(failure["error"]["target"], "untouched");
}

#[test]
fn completions_and_man_pages_come_from_the_definitions() {
    let scene = Scene::new();
    for shell in ["bash", "zsh", "fish"] {
        assert_has(&scene.run(&[&"completions", &shell]).ok().out, "esp-size");
    }
    scene.write("script", scene.run(&[&"completions", &"bash"]).out);
    let offered = |words: &str| {
        let tab = format!(
            ". ./script; COMP_WORDS=(haos-clover {words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
             _haos__clover haos-clover \"${{COMP_WORDS[-1]}}\" \"${{COMP_WORDS[-2]}}\"; echo \"${{COMPREPLY[*]}}\""
        );
        crate::product::finish(&mut scene.command_for("bash", &[&"-c", &tab])).ok().out
    };
    let typed = ["repair --sl", "repair x --stage2 gr", "verify --js", "stick"];
    assert_eq!(typed.map(offered), ["--slot\n", "grub\n", "--json\n", "\n"]);
    scene.run(&[&"man-pages", &"."]).ok();
    assert_has(&fs::read_to_string(scene.path("haos-clover-convert.1")).unwrap(), r"esp\-size");
}

#[test]
#[ignore = "needs system tools"]
fn outside_tools_accept_the_result_with_its_litter_names_and_times() {
    let scene = Scene::new();
    let litter = [
        "._cmdline.txt",
        ".DS_Store",
        ".fseventsd/0000",
        ".Spotlight-V100/Store-V2/x",
        "$RECYCLE.BIN/desktop.ini",
        "System Volume Information/IndexerVolumeGuid",
        "CONFIG/network/my-Network",
        "ÉTÉ.TXT",
        "lower.txt",
        "empty",
    ];
    let esp = tools::mtools_esp(&scene.source);
    for path in litter {
        let file = scene.write(&format!("litter/{path}"), if path == "empty" { "" } else { path });
        tools::run("touch", &[&"-d", &"2019-03-04 05:06", &file]);
    }
    for top in scene.path("litter").read_dir().unwrap() {
        tools::run("mcopy", &[&"-s", &"-m", &"-i", &esp, &top.unwrap().path(), &"::/"]);
    }
    tools::run("mattrib", &[&"-i", &esp, &"+h", &"+s", &"::/lower.txt"]);

    let out = scene.convert("");
    tools::assert_sound_gpt(&out);
    let volume = tools::extract_esp(&out);
    tools::assert_spotless_fat(&volume);
    let identity = tools::run("blkid", &[&"-p", &volume]);
    for field in [
        r#"LABEL_FATBOOT="hassos-boot""#,
        r#" LABEL="hassos-boot""#,
        r#"UUID="1234-ABCD""#,
        "FAT32",
    ] {
        assert_has(&identity, field);
    }
    image::assert_keeps(
        &tools::mtools_files(&volume),
        &tools::mtools_files(&tools::extract_esp(&scene.source)),
    );
    let listing = |image: &dyn AsRef<std::ffi::OsStr>| {
        tools::run("mdir", &[&"-/", &"-a", &"-i", image])
            + &tools::run("mattrib", &[&"-i", image, &"::/lower.txt"])
    };
    let new = listing(&volume);
    let old = listing(&esp);
    let of_files =
        old.lines().filter(|line| line.contains("2019-03-04") || line.contains("::/lower"));
    assert!(of_files.clone().count() > litter.len());
    of_files
        .for_each(|line| assert!(new.lines().any(|kept| kept == line), "{line} is not in\n{new}"));
}

#[test]
#[ignore = "needs system tools"]
fn short_names_that_fsck_would_change_are_renewed() {
    let scene = Scene::new();
    // fatfs gives this one a short name that starts with a space.
    sample::write_image_with(
        &scene.source,
        &[sample::esp_files(), vec![("._x".into(), vec![1])]].concat(),
    )
    .unwrap();
    let volume = tools::extract_esp(&scene.convert(""));
    tools::assert_spotless_fat(&volume);
    assert_eq!(tools::mtools_files(&volume)["._x"], [1]);
}
