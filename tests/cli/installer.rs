//! Making and checking an installer stick. `installs.rs` starts one.

use std::fs;
use std::path::PathBuf;

use crate::product::{BINARY, Ran, commands_in, finish};
use crate::support::image::{self, Files, digest_all};
use crate::support::tools::{self, Loop};
use crate::support::{MIB, Scene, assert_has, pack};

impl Scene {
    pub fn installer_to(&self, target: &str, flags: &str) -> Ran {
        let mut command = self.command(&[&"installer", &self.source, &target, &"--yes"]);
        finish(command.args(flags.split_whitespace()))
    }

    /// Makes `stick.img` from the source.
    #[track_caller]
    pub fn installer(&self, flags: &str) -> PathBuf {
        self.installer_to("stick.img", flags).ok();
        self.path("stick.img")
    }

    pub fn packed(mut self) -> Self {
        let packed = pack::xz_quickly(&fs::read(&self.source).unwrap(), 12 << 20);
        self.source = self.write("haos.img.xz", packed);
        self
    }
}

/// A partition's offset and length in bytes, by the MBR.
pub fn span(stick: &std::path::Path, number: usize) -> (u64, u64) {
    let entry = &mbrman::MBR::read_from(&mut fs::File::open(stick).unwrap(), 512).unwrap()[number];
    (u64::from(entry.starting_lba) * 512, u64::from(entry.sectors) * 512)
}

pub fn files_on(stick: &std::path::Path) -> Files {
    image::with_volume(stick, span(stick, 1), image::files_in)
}

#[test]
fn a_stick_holds_the_image_and_haoss_own_grub_and_kernel() {
    let raw = Scene::new();
    let (grub, (at, len)) = (
        image::esp_files(&raw.source)["EFI/BOOT/bootx64.efi"].clone(),
        image::span(&raw.source, 2),
    );
    let kernel = image::digest(&raw.source, at, len);
    let scene = raw.packed();
    let first = digest_all(&scene.installer(""));
    let stick = scene.installer("");
    assert_eq!(digest_all(&stick), first);

    let files = files_on(&stick);
    assert!(files["EFI/BOOT/bootx64.efi"] == grub);
    assert!(files["haos-clover/haos-clover"] == fs::read(BINARY).unwrap());
    assert!(!String::from_utf8_lossy(&files["EFI/BOOT/grub.cfg"]).contains("initrd"));
    assert_eq!(image::digest(&stick, span(&stick, 2).0, len), kernel);
    let stored = image::digest(&stick, span(&stick, 3).0 + MIB, image::len(&scene.source));
    assert_eq!(stored, digest_all(&scene.source));
    assert_has(&scene.verify(&stick).ok().out, "is an installer stick");
}

#[test]
fn of_a_raw_image_only_the_data_is_stored() {
    let scene = Scene::new();
    let data = image::len(&scene.source).div_ceil(MIB);
    let nonzero = (0..data - 1)
        .filter(|mib| image::read_at(&scene.source, mib * MIB, 1 << 20) != [0; 1 << 20]);
    let most = (nonzero.count() as u64 + 2) * MIB;
    assert!(most < image::len(&scene.source) * 3 / 4);
    assert!(span(&scene.installer(""), 3).1 <= most);
}

#[test]
fn what_would_fail_on_the_pc_is_refused_on_the_laptop() {
    let scene = Scene::new();
    scene.installer_to("stick.iso", "").refuses("not the .iso file", ".img");
    scene.installer_to("stick.img", "--esp-size 10").refuses("too small for FAT32", "--esp-size");
    scene.installer_to("stick.img", "--driver Absent").refuses("no driver named", "XhciDxe");
    scene.installer_to("stick.img", "--program haos.img").refuses("cannot be the", "static build");
    scene.installer_to("stick.img", "--program /bin/sh").refuses("not this version", "--program");
    scene.installer_to("stick.img", "--disk-serial X").exits(2);
    scene.installer_to("haos.img", "").refuses("same as the source", "another target");
    fs::copy(BINARY, scene.path("program")).unwrap();
    scene.installer_to("program", "--program program").refuses("same as the program", "another");
    image::write_at(&scene.source, image::span(&scene.source, 2).0, &[0; 4096]);
    scene.installer_to("stick.img", "").refuses("no GRUB and kernel", "latest");
    assert!(!scene.path("stick.img").exists());

    let scene = Scene::new().packed();
    image::flip(&scene.source, image::len(&scene.source) * 9 / 10);
    scene.installer_to("stick.img", "").refuses("cannot be unpacked", "again");
}

#[test]
#[ignore = "needs GRUB"]
fn the_plan_says_whether_there_is_a_second_way() {
    let scene = Scene::new();
    let plan =
        |flags: &str| scene.installer_to("stick.img", &format!("-n --json {flags}")).ok().json();
    assert_eq!(plan("")["second_way"], "grub");
    for stage in ["boot6", "boot7", "grub"] {
        assert!(plan(&format!("--stage2 {stage}"))["second_way"].is_null());
    }
    let mut command = scene.command(&[&"installer", &scene.source, &"stick.img"]);
    let ran = finish(command.env("PATH", "nowhere")).ok();
    assert_has(&ran.err, "The stick has no second way to start");
    assert!(!ran.out.contains("off and on"));
    assert_has(&scene.verify(&scene.path("stick.img")).ok().out, "boot7, at every start");
}

/// The sample was made by `289317c`, with stand-ins for Clover, HAOS and the program.
#[test]
fn a_stick_of_format_1_is_still_checked() {
    let (scene, packed) = (Scene::new(), include_bytes!("../samples/installer-1.img.xz"));
    let stick = scene.write("old.img", liblzma::decode_all(&packed[..]).unwrap());
    assert_has(&scene.verify(&stick).ok().out, "it installs with no question");
    assert!(scene.findings(&stick).is_empty());
    image::flip(&stick, span(&stick, 3).0 + 40 * MIB);
    assert_eq!(scene.findings(&stick)[0]["id"], "image");
}

#[test]
fn only_copies_share_a_signature() {
    let scene = Scene::new();
    let signature = |flags| image::read_at(&scene.installer(flags), 440, 4);
    assert_ne!(signature(""), signature("--unattended --disk-serial A"));
}

#[test]
fn a_stick_is_not_taken_for_a_haos_that_lost_its_table() {
    let scene = Scene::new();
    scene.in_place_refuses(
        &scene.installer(""),
        "is an installer stick",
        "the command that made it",
    );
}

#[test]
fn an_unattended_stick_is_announced() {
    let scene = Scene::new();
    let plan =
        |flags| scene.installer_to("stick.img", &format!("-n --unattended {flags}")).ok().out;
    assert_has(&plan(""), "if that is blank. It asks no question.");
    assert_has(&plan("--disk-serial WD-1"), "ERASES the disk with the serial number WD-1");
    assert_has(&plan("--disk-serial WD-1"), "make a backup");
    // With the test loader, only a job that has settings prints its next steps.
    let steps =
        |flags| scene.installer_to("stick.img", &format!("--dns 10.0.0.1 {flags}")).ok().out;
    assert_has(&steps("--unattended"), "It switches itself off");
    let menu = "The installer's menu";
    assert!(!steps("--unattended").contains(menu) && steps("").contains(menu));
}

#[test]
fn the_sticks_own_commands_do_nothing_elsewhere() {
    for command in ["stick-init", "stick-menu"] {
        Scene::new().run(&[&command]).fails("only on an installer stick", "installer");
    }
}

#[test]
#[ignore = "needs system tools"]
fn outside_tools_find_a_sound_stick_and_nothing_that_haos_looks_for() {
    let scene = Scene::new();
    let stick = scene.installer("");
    tools::assert_spotless_fat(&tools::extract_esp(&stick));
    assert_eq!(tools::sfdisk(&stick).len(), 3);
    let seen = [1, 2, 3].map(|number| tools::blkid(&stick, span(&stick, number)));
    assert_eq!(seen[0]["LABEL"], "HAOS-SETUP");
    assert!(seen[2].is_empty() && !format!("{seen:?}").contains("hassos"), "{seen:?}");
}

#[test]
#[ignore = "needs system tools"]
fn each_fault_of_a_stick_is_found_and_its_remedy_works() {
    let scene = Scene::new();
    fs::copy(&scene.source, scene.path("latest")).unwrap();
    let stick = scene.installer("");
    let remove = |path| image::with_volume(&stick, span(&stick, 1), |r| r.remove(path).unwrap());
    let faults: [(&str, &dyn Fn()); 8] = [
        ("image", &|| image::flip(&stick, span(&stick, 3).0 + 3 * MIB)),
        ("kernel", &|| image::flip(&stick, span(&stick, 2).0 + 999)),
        ("installer", &|| image::flip(&stick, 440)),
        ("installer", &|| remove("haos-clover/haos-clover")),
        ("installer", &|| image::write_at(&stick, 512, &[0; 512])),
        ("boot-file", &|| remove("boot7")),
        ("boot-file", &|| remove("boot8")),
        ("config", &|| remove("EFI/CLOVER/config.plist")),
    ];
    for (id, spoil) in faults {
        spoil();
        let findings = scene.findings(&stick);
        assert_eq!(findings[0]["id"], id);
        scene.repair(&stick, "").refuses("is not repaired", "installer latest");
        scene.paste(commands_in(findings[0]["remedy"].as_str().unwrap())[0]).ok();
        assert!(scene.findings(&stick).is_empty());
    }
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_a_device_is_read_back_and_a_small_one_refused() {
    let scene = Scene::new().packed();
    let backing = scene.write("stick", vec![0xEE; 40 << 20]);
    let install = || scene.installer_to(Loop::over(&backing, &[]).0.to_str().unwrap(), "");
    install().refuses("too small", "2 GB will do");
    image::resize(&backing, 2_000_000_000 / 512 * 512);
    assert_has(&install().ok().out, "read back and checked");
}

#[test]
fn a_stick_is_no_source() {
    let scene = Scene::new();
    scene.installer_to("stick.img", "").ok();
    let ran = scene.run(&[&"convert", &"stick.img", &scene.source, &"--yes"]);
    ran.refuses("is an installer stick", "Start the PC from it");
}
