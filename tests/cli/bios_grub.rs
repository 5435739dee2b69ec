//! `--stage2 grub`, on machines where Clover hangs.

use crate::boots::{assert_boots, live_a_life, real_scene, verify_boot};
use crate::product::{BINARY, finish};
use crate::support::image::{self, digest_all, esp_files};
use crate::support::qemu::{AHCI, Boot};
use crate::support::{Scene, assert_has, tools};

const CLOVER_HANGS: &str = "-machine smbios-entry-point-type=64";

#[test]
fn what_is_missing_is_named_before_any_write() {
    let scene = Scene::new();
    let out = scene.path("out.img");
    scene
        .convert_to(&out, "--stage2 grub --grub clover")
        .refuses("does not hold GRUB's", "grub-pc-bin");
    scene.write("modules/i386-pc/biosdisk.mod", "");
    let without_programs = |flags: &str| {
        let mut command = scene.command(&[&"convert", &scene.source, &out]);
        finish(command.args(flags.split(' ')).env("PATH", "nowhere"))
    };
    without_programs("--stage2 grub --grub modules")
        .refuses("grub-mkimage is not installed", "grub-common");
    assert!(!out.exists());
    assert_has(&without_programs("--stage1 boot1f32alt").ok().err, "but not 8");
}

#[test]
#[ignore = "needs GRUB"]
fn a_ready_one_needs_no_linker_and_is_found_beside_the_program() {
    let scene = Scene::new();
    let linked = digest_all(&scene.convert("--stage2 grub"));
    scene.run(&[&"bios-grub", &"ready"]).ok();
    let ready = std::fs::read(scene.path("ready")).unwrap();
    let convert = |program: &str, flags: &str| {
        let mut command = scene.command_for(program, &[&"convert", &scene.source, &"out.img"]);
        finish(
            command
                .args(["-y", "--stage2", "grub"])
                .args(flags.split_whitespace())
                .env("PATH", "nowhere"),
        )
    };
    convert(BINARY, "--grub ready").ok();
    assert_eq!(digest_all(&scene.path("out.img")), linked);
    let unused = scene.convert_to(&scene.path("out.img"), "--grub ready").ok();
    assert_has(&unused.err, "ignores what was set in grub");

    for (program, place) in
        [("zip/haos-clover", "zip"), ("usr/bin/haos-clover", "usr/lib/haos-clover")]
    {
        let file = scene.write(&format!("{place}/haos-clover-bios-grub.bin"), &ready);
        let program = scene.write(program, "");
        tools::run("install", &[&BINARY, &program]);
        convert(program.to_str().unwrap(), "").ok();
        assert_eq!(digest_all(&scene.path("out.img")), linked);
        image::flip(&file, 70_000);
        convert(program.to_str().unwrap(), "").refuses("it is damaged", "Each release has");
    }
    scene.write("cut", &ready[..ready.len() - 512]);
    for file in ["cut", "haos.img", "clover/usr/standalone/i386/x64/boot7", "/dev/null"] {
        convert(BINARY, &format!("--grub {file}")).refuses("not a ready BIOS GRUB", "--grub");
    }
}

#[test]
#[ignore = "needs GRUB"]
fn a_disk_goes_there_and_back() {
    let mut scene = Scene::new();
    let first = digest_all(&scene.convert("--stage2 grub"));
    let disk = scene.convert("--stage2 grub");
    assert_eq!(digest_all(&disk), first);
    let with_grub = esp_files(&disk);
    scene.in_place(&disk, "").ok();
    let with_clover = esp_files(&disk);

    let release = std::mem::replace(&mut scene.clover, "absent".into());
    scene.repair(&disk, "--stage2 grub").ok();
    image::remove(&disk, "boot");
    scene.repair(&disk, "").ok();
    assert!(esp_files(&disk) == with_grub);
    image::remove(&disk, "EFI/CLOVER/config.plist");
    assert_has(&scene.verify(&disk).ok().out, "the BIOS GRUB does not need it");
    scene.clover = release;
    scene.repair(&disk, "--stage2 boot7").ok();
    assert!(esp_files(&disk) == with_clover);
}

#[test]
#[ignore = "needs the real Clover"]
fn the_life_of_a_disk_on_which_real_clover_hangs() {
    let scene = real_scene("haos-18.img");
    scene.in_place(&scene.source, "--stage2 grub").ok();
    live_a_life(&scene, &scene.source, CLOVER_HANGS);
}

#[test]
#[ignore = "needs the real Clover"]
fn behind_real_clovers_boot_sector_cmdline_txt_is_in_force_as_text() {
    let scene = real_scene("haos-18.img");
    let disk = scene.convert("--stage2 grub");
    image::put(&disk, "cmdline.txt", b"console=tty0 mine=$root;halt\nsecond=line\n");
    assert_eq!(verify_boot(&scene, &disk, "--bus usb2", 0)["stage"], "init");
    for boot in [Boot::new(&disk, AHCI).args("-machine pc,acpi=off"), Boot::new(&disk, AHCI).uefi()]
    {
        let serial = boot.run();
        assert_boots(&serial, "slot=A version=1");
        assert_has(&serial, "console=tty0 mine=$root;halt rauc.slot=A");
    }
}

#[test]
#[ignore = "needs the real Clover"]
fn a_key_or_a_stick_starts_it_where_real_clover_hangs() {
    let scene = real_scene("haos-18.img");
    let disk = scene.convert("--stage1 boot1f32alt");
    assert_boots(
        &Boot::new(&disk, AHCI).args(CLOVER_HANGS).pressing("8").run(),
        "slot=A version=1",
    );

    scene.run(&[&"boot-media", &"stick.img", &"--stage2", &"grub"]).ok();
    let stick = "-device qemu-xhci,id=usb -device usb-storage,bus=usb.0,drive=d1,bootindex=0";
    let boot = Boot::new(&scene.source, AHCI).drive(&scene.path("stick.img"), "").args(stick);
    assert_has(&boot.args(CLOVER_HANGS).run(), "A_TRY=1");
}

#[test]
#[ignore = "needs the real Clover"]
fn its_cd_starts_in_the_drives_that_real_clovers_cannot() {
    let scene = real_scene("haos-18.img");
    scene.run(&[&"boot-media", &"cd.iso", &"--stage2", &"grub"]).ok();
    let usb = "-device usb-ehci,id=usb -device usb-storage,bus=usb.0,drive=d1,bootindex=0";
    for drive in ["-device ide-cd,bus=ide.1,drive=d1,bootindex=0", usb] {
        let boot = Boot::new(&scene.source, AHCI).drive(&scene.path("cd.iso"), ",media=cdrom");
        let serial = boot.args("-machine pc").args(drive).run();
        assert_boots(&serial, "slot=A version=1");
        assert_has(&serial, "A_TRY=1");
    }
}

#[test]
#[ignore = "needs QEMU and GRUB"]
fn a_cd_that_finds_no_haos_says_so() {
    let scene = Scene::new();
    scene.run(&[&"boot-media", &"cd.iso", &"--stage2", &"grub"]).ok();
    let pc = Boot::new(&scene.path("cd.iso"), "-device ide-cd,drive=d0").write_protected();
    pc.start()
        .wait(|machine| machine.text().contains("No HAOS is on any disk that the BIOS lists"));
}
