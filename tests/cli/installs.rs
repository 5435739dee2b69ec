//! An installer stick at work in QEMU, with 1 GiB of RAM and no network.

use std::path::{Path, PathBuf};

use crate::boots::{assert_boots, real_scene, verify_boot};
use crate::installer::{files_on, span};
use crate::support::image::{self, digest, digest_all};
use crate::support::qemu::{AHCI, Boot, Machine};
use crate::support::tools;
use crate::support::{MIB, Scene, assert_has};

pub const STICK: &str =
    "-device qemu-xhci,id=usb -device usb-storage,id=stick,bus=usb.0,drive=d0,bootindex=0";
pub const SATA: &str = "-device ide-hd,bus=ide.0,drive=d1,serial=FIRST";
pub const CHOOSE: &str = "Type a number, then press Enter:";
const OLD_ATOM: &str = "-smbios type=4,processor-id=0xbfebfbff000106ca -cpu core2duo";

/// On that Atom, HAOS's GRUB falls back on its legacy loader. The fixture's GRUB takes the same
/// branch only for a kernel that is no EFI program.
fn for_the_legacy_loader(scene: Scene) -> Scene {
    let script = "cd \"$1\"; unsquashfs -q -o $2 -d kernel haos.img; printf XX | dd of=kernel/bzImage conv=notrunc
        mksquashfs kernel kernel.img -quiet -comp lzo";
    let at = image::span(&scene.source, 2).0;
    tools::run("sh", &[&"-ec", &script, &"sh", &scene.path(""), &at.to_string()]);
    image::write_at(&scene.source, at, &std::fs::read(scene.path("kernel.img")).unwrap());
    scene
}

pub fn disk(scene: &Scene, name: &str) -> PathBuf {
    image::resize(&scene.path(name), 1200 * MIB);
    scene.path(name)
}

pub fn pc(stick: &Path, disks: &[&Path], devices: &str) -> Boot {
    disks.iter().fold(Boot::new(stick, STICK), |pc, disk| pc.drive(disk, "")).args(devices)
}

/// Waits for a question, and returns the screen that asks it.
#[track_caller]
pub fn screen(machine: &mut Machine, question: &str) -> String {
    let shown = machine.expect(question);
    let screen = shown.rsplit("\x1b[2J").next().unwrap().to_owned();
    let fits = screen.lines().count() <= 25 && screen.lines().all(|l| l.chars().count() <= 80);
    assert!(fits, "this does not fit 80 by 25:\n{screen}");
    machine.keep_screen();
    screen
}

#[track_caller]
pub fn answer(machine: &mut Machine, question: &str, keys: &str) -> String {
    let shown = screen(machine, question);
    machine.enter(keys);
    shown
}

#[test]
#[ignore = "needs the real Clover"]
fn keys_erase_an_ide_disk_and_install_through_real_clover() {
    let scene = for_the_legacy_loader(real_scene("haos-18.img")).packed();
    let (stick, target) = (scene.installer(""), disk(&scene, "disk"));
    tools::partition(&target, "label: dos\n,100M,c\n");
    tools::run("mkfs.fat", &[&"-F16", &"-n", &"PHOTOS", &"--offset", &"2048", &target, &"102400"]);
    let before = digest(&target, 0, 8 * MIB);

    let mut machine = pc(&stick, &[&target], SATA).args("-machine pc").args(OLD_ATOM).start();
    let menu = screen(&mut machine, CHOOSE);
    assert_has(&menu, "lacks x86-64-v2");
    assert_has(&menu, "1 sda: QEMU HARDDISK, serial FIRST");
    assert_has(&menu, "2 Restart");
    machine.press("ctrl-c ctrl-d ctrl-z ctrl-backslash ctrl-alt-delete alt-sysrq-b f1 ret");
    machine.expect("is no choice. They go from 1 to 3.");
    for typed in ["y", "sda"] {
        screen(&mut machine, CHOOSE);
        machine.press("kp_1 kp_enter");
        let choices = answer(&mut machine, CHOOSE, "1");
        assert_has(&choices, "- \"PHOTOS\", 104.9 MB (fat)");
        assert!(!choices.contains("iB") && choices.contains("\x1b[1;31m  1  ERASE"));
        assert_has(&answer(&mut machine, "Anything else goes back:", typed), "PHOTOS");
        if typed == "y" {
            assert_has(
                &answer(&mut machine, "Nothing was changed. Press Enter", ""),
                "You typed \"y\"",
            );
            assert_eq!(digest(&target, 0, 8 * MIB), before);
        }
    }
    machine.expect("Reading back");
    let farewell = screen(&mut machine, "Press Enter to restart");
    assert_has(&farewell, "Remove the stick");
    assert_has(&farewell, "http://homeassistant.local ");
    machine.tell("device_del stick");
    machine.enter("");
    machine.wait(Machine::is_off);
    assert!(!machine.log("serial").contains("Kernel panic"));

    assert_boots(&Boot::new(&target, AHCI).args("-machine pc").run(), "slot=A version=1");
    let log = String::from_utf8_lossy(&files_on(&stick)["haos-clover-log.txt"]).into_owned();
    for fact in ["Linux version", "PHOTOS", "Home Assistant OS is installed"] {
        assert_has(&log, fact);
    }
    scene.verify(&stick).ok();
    // Its note says that Clover has worked.
    assert_eq!(image::read_at(&stick, 512 + 12, 2), b"7\x01");
}

#[test]
#[ignore = "needs the real Clover"]
fn unattended_real_clover_installs_on_a_blank_nvme_disk_once() {
    let scene = real_scene("haos-18.img").packed();
    scene.write("key.pub", crate::first_boot::KEY);
    scene.write("password", "sesame-1234");
    let settings = "--wifi Home --wifi-password-file password --ip 10.0.0.5/8 --ssh-key key.pub";
    let (stick, target) =
        (scene.installer(&format!("--unattended {settings}")), disk(&scene, "disk"));
    let with_stick = || pc(&stick, &[&target], "-device nvme,serial=N,drive=d1");
    let serial = with_stick().run();
    assert_has(&serial, "open http://10.0.0.5 ");
    let log = String::from_utf8_lossy(&files_on(&stick)["haos-clover-log.txt"]).into_owned();
    assert!(log.contains("Home") && !(log + &serial).contains("sesame"));
    assert!(image::esp_files(&target) == image::esp_files(&scene.convert(settings)));
    assert_boots(&Boot::new(&target, "-device nvme,serial=N,drive=d0").run(), "slot=A version=1");

    let before = digest_all(&target);
    assert_has(&screen(&mut with_stick().start(), CHOOSE), "holds HAOS already");
    assert_eq!(digest_all(&target), before);
}

#[test]
#[ignore = "needs the real Clover"]
fn of_two_blank_disks_real_clovers_stick_takes_only_one_that_was_named() {
    let scene = real_scene("haos-18.img");
    let (first, second) = (disk(&scene, "first"), disk(&scene, "second"));
    let blank = digest_all(&first);
    let both = |stick: PathBuf| {
        pc(&stick, &[&first, &second], SATA).args("-device ide-hd,bus=ide.1,drive=d2,serial=SECOND")
    };
    let menu = screen(&mut both(scene.installer("--unattended")).start(), CHOOSE);
    assert_has(&menu, "2 internal disks to choose from");
    assert_eq!([digest_all(&first), digest_all(&second)], [blank; 2]);

    // Clover hangs on this machine, so the stick and the disk both depend on the BIOS GRUB.
    let hostile = "-machine smbios-entry-point-type=64";
    both(scene.installer("--unattended --disk-serial second --stage2 grub")).args(hostile).run();
    assert_eq!(digest_all(&first), blank);
    assert_has(&scene.verify(&second).ok().out, "a BIOS GRUB");
}

#[test]
#[ignore = "needs the real Clover"]
fn over_a_serial_line_real_clovers_stick_converts_and_repairs_a_used_haos() {
    let scene = real_scene("haos-18.img");
    let (stick, used) = (scene.installer(""), &scene.source);
    let update = "-fw_cfg name=opt/fixture/action,string=update";
    assert_has(&Boot::new(used, AHCI).uefi().args(update).run(), "fixture: updated");
    let data = image::payload(used);
    let talk = |steps: &[(&str, &str)]| {
        let mut machine = pc(&stick, &[used], SATA).start();
        let mut shown = String::new();
        for (question, line) in steps {
            shown += &screen(&mut machine, question);
            machine.send_over_serial(&format!("{line}\r"));
        }
        machine.wait(Machine::is_off);
        shown
    };
    let (agree, done) = (("Type y for yes", "y"), "Press Enter to restart");
    assert_has(&talk(&[(CHOOSE, "1"), (CHOOSE, "1"), agree, (done, "")]), "is converted.");
    scene.verify(used).ok();

    // The disk now has a Clover too, which the stick must not start.
    image::remove(used, "EFI/CLOVER/config.plist");
    let repair = [(CHOOSE, "1"), (CHOOSE, "1"), agree, (done, "m")];
    let another_way = [(CHOOSE, "1"), (CHOOSE, "2"), (CHOOSE, "1"), agree, (done, "m")];
    let other_version = [(CHOOSE, "1"), (CHOOSE, "3"), (CHOOSE, "1"), agree, (done, "")];
    let shown = talk(&[&repair[..], &another_way, &other_version].concat());
    assert_has(&shown, "The disk is repaired.");
    assert_eq!(shown.matches("http://homeassistant.local:8123").count(), 3);
    assert_has(&shown, "2 HAOS 2, in slot B: it starts now");
    assert_has(&scene.verify(used).ok().out, "/boot boot6");
    assert_eq!(image::payload(used), data);
    assert_boots(&Boot::new(used, AHCI).run(), "slot=A version=1");
}

#[test]
#[ignore = "needs the real Clover"]
fn on_uefi_real_clovers_stick_awaits_a_disk_and_spares_it_a_corrupt_image() {
    let scene = real_scene("haos-18.img").packed();
    let stick = scene.installer("");
    assert_eq!(verify_boot(&scene, &stick, "--bus usb3", 0)["stage"], "init");
    image::flip(&stick, span(&stick, 3).0 + MIB + image::len(&scene.source) * 9 / 10);
    let late = disk(&scene, "late");
    image::write_at(&late, 0, &[7; 1 << 20]);
    let before = digest_all(&late);

    let mut machine = pc(&stick, &[&late], "").uefi().start();
    let menu = screen(&mut machine, CHOOSE);
    assert_has(&menu, "No disk was found");
    assert_has(&menu, "This PC has UEFI");
    machine.tell("device_add usb-storage,bus=usb.0,drive=d1");
    machine.expect("holds data");
    answer(&mut machine, CHOOSE, "1");
    answer(&mut machine, CHOOSE, "1");
    answer(&mut machine, "Anything else goes back:", "sdb");
    let error = answer(&mut machine, "Press Enter to go back.", "");
    assert_has(&error, "image on the stick is corrupt. The target was not touched.");
    answer(&mut machine, CHOOSE, "3");
    machine.wait(Machine::is_off);
    assert_eq!(digest_all(&late), before);
}

#[test]
#[ignore = "needs the real Clover"]
fn a_failure_of_the_program_stays_on_real_clovers_screen() {
    let scene = real_scene("haos-18.img");
    let stick = scene.installer("");
    image::with_volume(&stick, span(&stick, 1), |root| {
        root.open_file("haos-clover/installer.json").unwrap().truncate().unwrap();
    });
    let mut machine = pc(&stick, &[], "").start();
    for key in ["", "r"] {
        assert_has(&machine.expect("or type r to restart the PC:"), "the stick is unusable");
        machine.keep_screen();
        machine.enter(key);
    }
    machine.wait(Machine::is_off);
    assert!(!machine.log("serial").contains("Kernel panic"));
}
