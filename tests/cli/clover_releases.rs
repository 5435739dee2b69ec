//! The forms that `--clover` takes, and the releases that it refuses.

use std::fs;

use crate::support::image::{self, Files, digest_all};
use crate::support::{PINNED, Scene, assert_has, pack, real_clover, sample, tools};

/// The ISO's layout as `CloverV2-N.zip` has it, packed on a Mac.
fn as_v2(files: &Files) -> Files {
    let moved = |path: &str| {
        path.replace("usr/standalone/i386/x64", "Bootloaders/x64")
            .replace("usr/standalone/i386", "BootSectors")
    };
    let mut v2: Files = files
        .iter()
        .map(|(path, data)| (format!("CloverV2/{}", moved(path)), data.clone()))
        .collect();
    v2.insert("__MACOSX/CloverV2/EFI/CLOVER/._CLOVERX64.efi".into(), vec![0]);
    v2.insert("CloverV2/EFI/CLOVER/.DS_Store".into(), vec![0]);
    v2
}

#[test]
fn archives_and_folders_are_recognised_by_content() {
    let mut scene = Scene::new();
    let expected = digest_all(&scene.convert(""));
    let files = pack::folder(&scene.clover);
    files
        .iter()
        .for_each(|(path, data)| drop(scene.write(&format!("outer/Clover 5161/{path}"), data)));
    files.iter().for_each(|(path, data)| {
        drop(scene.write(&format!("upper/{}", path.to_uppercase()), data))
    });
    for release in [
        scene.path("outer"),
        scene.write("a.iso", pack::zip(&as_v2(&files))),
        scene.write("b.zip", pack::seven_zip(&pack::one("a", &pack::tar(&files)))),
        scene.write("c", pack::lzma(&pack::tar(&files))),
        scene.write("d.tar.lzma", pack::xz(&pack::tar(&files), usize::MAX)),
    ] {
        scene.clover = release;
        assert_eq!(digest_all(&scene.convert("")), expected, "{:?}", scene.clover);
    }
    scene.clover = scene.path("upper");
    assert!(
        image::esp_files(&scene.convert("--driver XhciDxe"))
            .contains_key("EFI/CLOVER/DRIVERS/BIOS/XHCIDXE.efi")
    );
}

#[test]
fn each_missing_or_spoilt_piece_is_named() {
    let scene = Scene::new();
    let out = scene.path("out.img");
    let mut for_32_bits = sample::efi_program("");
    for_32_bits[0x44..0x46].copy_from_slice(&[0x4C, 0x01]);
    for (path, spoilt, problem) in [
        ("usr/standalone/i386/boot0af", vec![1; 100], "not a 512-byte master boot record"),
        ("usr/standalone/i386/boot1f32", scene.code("boot0af"), "not Clover's FAT32 boot sector"),
        ("usr/standalone/i386/x64/boot7", vec![1; 491_520], "only 491008 can be loaded"),
        ("usr/standalone/i386/x64/boot7", vec![1; 1000], "cut short"),
        ("EFI/CLOVER/CLOVERX64.efi", for_32_bits, "not a 64-bit x86 program"),
        ("EFI/CLOVER/CLOVERX64.efi", b"<html>".into(), "not an EFI program"),
    ] {
        let file = scene.clover.join(path);
        let good = fs::read(&file).unwrap();
        fs::write(&file, spoilt).unwrap();
        scene.convert_to(&out, "").refuses(problem, "a whole release");
        fs::remove_file(&file).unwrap();
        let name = path.rsplit('/').next().unwrap();
        scene.convert_to(&out, "").refuses("lacks", "a whole release").refuses(name, "");
        fs::write(&file, good).unwrap();
    }
    assert!(!out.exists());
}

#[test]
fn other_files_and_unknown_or_harmful_drivers_are_refused() {
    let mut scene = Scene::new();
    let out = scene.path("out.img");
    scene
        .convert_to(&out, "--driver Nope")
        .refuses("no driver named Nope", "NvmExpressDxe, XhciDxe.");
    scene
        .convert_to(&out, "--driver Ps2MouseDxe")
        .refuses("would stop every boot", "Leave that --driver out");
    let archive = pack::seven_zip(&pack::one("a", &pack::tar(&pack::folder(&scene.clover))));
    for (content, problem) in [
        (&b"<html>"[..], "it is a web page"),
        (&archive[..archive.len() / 2], "damaged or cut short"),
        (&pack::zip(&pack::one("readme", b"hi")), "holds no EFI/CLOVER folder"),
    ] {
        scene.clover = scene.write("release", content);
        scene.convert_to(&out, "").refuses(problem, "a whole release");
    }
}

#[test]
#[ignore = "needs the real Clover"]
fn every_form_of_the_real_clover_gives_the_same_disk() {
    let mut scene = Scene::new().with_real_clover();
    assert_has(&scene.convert_to(&scene.path("out.img"), "--dry-run").ok().out, "Clover r5161");
    let expected = digest_all(&scene.convert(""));
    let into = |folder: &str| format!("-o{}", scene.path(folder).display());
    tools::run("7z", &[&"x", &into("iso"), &real_clover()]);
    let iso = scene.path("iso").join(PINNED.trim_end_matches(".7z"));
    tools::run("7z", &[&"x", &"-tiso", &into("tree"), &iso]);
    tools::run("7z", &[&"a", &scene.path("tree.7z"), &scene.path("tree")]);
    let tar = pack::tar(&pack::one("Clover-5161-X64.iso", &fs::read(&iso).unwrap()));
    for release in [
        iso.clone(),
        scene.path("tree"),
        scene.path("tree.7z"),
        scene.write("CloverISO-5161.tar.lzma", pack::lzma(&tar)),
    ] {
        scene.clover = release;
        assert_eq!(digest_all(&scene.convert("")), expected, "{:?}", scene.clover);
    }

    // 7-Zip's view of the release against mtools's view of the disk.
    let installed = tools::mtools_files(&tools::extract_esp(&scene.path("out.img")));
    let mut release = pack::folder(&scene.path("tree"));
    scene.clover = scene.write("CloverV2-5161.zip", pack::zip(&as_v2(&release)));
    assert!(image::esp_files(&scene.convert("")) == installed);
    release.retain(|path, _| {
        path.starts_with("EFI/CLOVER")
            && !path.contains("BIOS")
            && !path.ends_with("R/config.plist")
    });
    assert_eq!(release.len(), 40);
    image::assert_keeps(&installed, &release);

    scene.clover = scene.write("cut.iso", image::read_at(&iso, 0, 5_000_000));
    scene.convert_to(&scene.path("x.img"), "").refuses("the ISO is cut short", "a whole release");
    scene.run(&[&"convert", &iso, &"x.img"]).refuses("is the Clover ISO", "--clover");
}
