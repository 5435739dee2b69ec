//! `boot-media`. Its boots are in `boots.rs`.

use crate::product::commands_in;
use crate::support::image::{self, digest_all, read_at};
use crate::support::tools::{self, run};
use crate::support::{MIB, Scene, assert_has};

fn boot_entries(cd: &std::path::Path) -> String {
    // Without the prefix it takes a file under /dev/shm for a drive.
    run("xorriso", &[&"-indev", &format!("stdio:{}", cd.display()), &"-report_el_torito", &"plain"])
}

#[test]
fn a_stick_has_a_plain_mbr_and_only_clover() {
    let scene = Scene::new();
    let stick = scene.path("stick.img");
    assert_has(&scene.run(&[&"boot-media", &stick, &"--dry-run"]).ok().out, "NvmExpressDxe.efi");
    assert!(!stick.exists());
    scene.run(&[&"boot-media", &stick, &"--stage2", &"boot6"]).ok();
    let mbr = read_at(&stick, 0, 1024);
    assert_eq!(
        (mbr[446], mbr[450], &mbr[462..510], &mbr[512..]),
        (0x80, 0x0C, &[0; 48][..], &[0; 512][..])
    );
    assert_eq!(read_at(&stick, MIB + 71, 11), b"HAOS-CLOVER");
    let files = image::with_volume(&stick, (MIB, 63 * MIB), image::files_in);
    assert!(files["boot"] == scene.code("x64/boot6"));
    assert!(files.contains_key("EFI/CLOVER/drivers/BIOS/NvmExpressDxe.efi"));
    assert!(files.keys().all(|path| path == "boot" || path.starts_with("EFI/CLOVER/")));

    assert_has(&scene.verify(&stick).ok().out, "is a boot stick");
    scene.run(&[&"convert", &stick, &"x.img"]).refuses("is a boot stick, not a HAOS", "latest");
    scene.in_place_refuses(&stick, "is a boot stick", "the command that made it");
    scene.run(&[&"verify", &stick, &"--boot"]).fails("holds no HAOS", "--haos-disk");
    image::with_volume(&stick, (MIB, 63 * MIB), |root| root.remove("boot").unwrap());
    assert_has(&scene.verify(&stick).exits(1).out, "haos-clover repair");
}

#[test]
fn a_cd_is_reproducible_and_its_damage_is_found() {
    let scene = Scene::new();
    let (cd, again) = (scene.path("clover.iso"), scene.path("AGAIN.ISO"));
    scene.run(&[&"boot-media", &cd]).ok();
    assert_has(
        &scene.run(&[&"boot-media", &again, &"--stage0", &"boot0ss"]).ok().err,
        "has no effect",
    );
    assert_eq!(digest_all(&cd), digest_all(&again));
    assert_has(&scene.verify(&cd).ok().out, "is a boot CD");
    scene.run(&[&"convert", &cd, &"x.img"]).refuses("is an ISO (CD) image", "no installer CD");
    for (block, finding) in [(100, "FAIL cdboot"), (22, "FAIL El Torito")] {
        image::flip(&cd, block * 2048 + 5);
        assert_has(&scene.verify(&cd).exits(1).out, finding);
    }
}

#[test]
#[ignore = "needs GRUB"]
fn a_cd_with_grub_is_checked_and_made_anew_with_it() {
    let scene = Scene::new();
    let cd = scene.path("grub.iso");
    assert!(!scene.run(&[&"boot-media", &cd, &"--stage2", &"grub"]).ok().err.contains("no effect"));
    assert_has(&scene.verify(&cd).ok().out, "a BIOS GRUB");
    assert_has(&boot_entries(&cd), "1 BIOS y none");
    let whole = digest_all(&cd);
    image::flip(&cd, 50 * 2048);
    scene.paste(commands_in(scene.findings(&cd)[0]["remedy"].as_str().unwrap())[0]).ok();
    assert_eq!(digest_all(&cd), whole);
    image::resize(&cd, image::len(&cd) - MIB);
    assert_has(&scene.verify(&cd).exits(1).out, "add any that you gave, such as --stage2 grub");
}

#[test]
#[ignore = "needs system tools"]
fn a_medium_that_is_packed_or_misnamed_is_made_anew_under_another_name() {
    let scene = Scene::new();
    scene.installer("");
    let spoil =
        "haos-clover boot-media a.iso && mv a.iso cd.bin && haos-clover boot-media boot.img &&
        mdel -i boot.img@@1M ::boot && xz -0 boot.img && xz -0 stick.img";
    scene.paste(spoil).ok();
    std::fs::hard_link(&scene.source, scene.path("latest")).unwrap();
    for (old, new, kind) in [
        ("cd.bin", "cd.bin-bios-1.iso", "a boot CD"),
        ("boot.img.xz", "boot-bios-1.img", "a boot stick"),
        ("stick.img.xz", "stick-bios-1.img", "an installer stick"),
    ] {
        scene.paste(scene.repair(old.as_ref(), "").refuses("", "Make a new one").advice()[0]).ok();
        assert_has(&scene.verify(new.as_ref()).ok().out, kind);
    }
}

#[test]
fn erasing_haos_for_a_stick_is_warned_of() {
    let scene = Scene::new();
    let ran = scene.run(&[&"boot-media", &scene.source]).refuses("not confirmed", "--yes");
    assert_has(&ran.err, "holds HAOS, which this erases");
}

#[test]
#[ignore = "needs system tools"]
fn outside_tools_read_the_cd() {
    let scene = Scene::new();
    let cd = scene.path("clover.iso");
    scene.run(&[&"boot-media", &cd]).ok();
    let report = boot_entries(&cd);
    for entry in ["1 BIOS y none 0x0000 0x00 4 23", "2 UEFI y none", "2 /EFIBOOT.IMG"] {
        assert_has(&report, entry);
    }
    let said = report
        + &run("7z", &[&"l", &cd])
        + &run("7z", &[&"x", &format!("-o{}", scene.path("cd").display()), &cd]);
    for complaint in ["warning", "sorry", "failure", "error"] {
        assert!(!said.to_lowercase().contains(complaint), "{said}");
    }
    assert!(std::fs::read(scene.path("cd/CDBOOT.BIN")).unwrap() == scene.code("cdboot"));
    tools::assert_spotless_fat(&scene.path("cd/EFIBOOT.IMG"));
    assert!(
        tools::mtools_files(&scene.path("cd/EFIBOOT.IMG")).contains_key("EFI/CLOVER/config.plist")
    );
}
