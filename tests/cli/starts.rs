//! How an installer stick finds its way to start, and what it makes of the PC around it.

use std::path::Path;

use crate::boots::{assert_boots, real_scene};
use crate::installer::{files_on, span};
use crate::installs::{CHOOSE, SATA, STICK, answer, disk, pc, screen};
use crate::product::commands_in;
use crate::support::image::{self, digest_all, read_at};
use crate::support::qemu::{AHCI, Boot, Machine};
use crate::support::{MIB, Scene, assert_has, tools};
use crate::used::{format, sgdisk};
use crate::used_only::data_of;

const INSTRUCTION: &str = "If the screen stops, switch the PC off and on.";
const NVME: &str = "-device nvme,serial=N,drive=d1 -boot strict=on";
/// Where the stick's note has the last start's way, the count of drives, the BIOS's date and the drives.
const WAY: u64 = 512 + 12;
const DRIVE_COUNT: u64 = 512 + 15;
const BIOS_DATE: u64 = 512 + 16;
const DRIVES: u64 = 512 + 64;

/// Switches the PC off once the stick has noted its start, and returns the way that it took.
fn cut_short(stick: &Path, boot: Boot) -> char {
    image::write_at(stick, DRIVE_COUNT, &[0]);
    boot.start().wait(|_| read_at(stick, DRIVE_COUNT, 1) != [0]);
    read_at(stick, WAY, 1)[0].into()
}

fn log_on(stick: &Path) -> String {
    String::from_utf8_lossy(&files_on(stick)["haos-clover-log.txt"]).into()
}

#[test]
#[ignore = "needs QEMU and GRUB"]
fn the_chooser_takes_turns_until_a_start_succeeds_and_obeys_a_given_stage() {
    let scene = Scene::new();
    let (stick, other) = (scene.installer(""), disk(&scene, "disk"));
    let start = || cut_short(&stick, pc(&stick, &[&other], SATA));

    let mut machine = pc(&stick, &[&other], SATA).start();
    machine.wait(|machine| machine.text().contains(INSTRUCTION));
    machine.expect("test-loader: boot ok");
    drop(machine);
    let sizes = [&stick, &other].map(|disk| (image::len(disk) / 512).to_le_bytes());
    assert_eq!(
        (read_at(&stick, DRIVE_COUNT, 1), read_at(&stick, DRIVES, 16)),
        (vec![2], sizes.concat())
    );
    assert_eq!([start(), start()], ['8', '7']);
    // It is another PC now.
    image::flip(&stick, BIOS_DATE);
    assert_eq!(start(), '7');
    scene.verify(&stick).ok();

    for (stage, way) in [("boot7", '7'), ("boot6", '6'), ("grub", '8')] {
        scene.installer(&format!("--stage2 {stage}"));
        assert_eq!([start(), start()], [way; 2]);
    }
}

#[test]
#[ignore = "needs the real Clover"]
fn where_real_clover_hangs_the_second_start_installs_a_disk_that_updates() {
    const HOSTILE: &str = "-machine smbios-entry-point-type=64";
    let scene = real_scene("haos-18.img");
    let (stick, target) = (
        scene.installer("--kernel-arg unknown-to-linux --kernel-arg a=$b;c"),
        disk(&scene, "disk"),
    );
    let hostile = || pc(&stick, &[&target], SATA).args(HOSTILE);
    assert_eq!(cut_short(&stick, hostile()), '7');

    let mut machine = hostile().start();
    assert_has(&machine.expect("Looking for disks"), "unknown-to-linux a=$b;c");
    let menu = answer(&mut machine, CHOOSE, "1");
    assert_has(&menu, "A start through Clover did not reach this menu");
    answer(&mut machine, CHOOSE, "1");
    assert_has(&answer(&mut machine, "Anything else goes back:", "y"), "start through GRUB");
    answer(&mut machine, "Press Enter to restart", "m");
    assert_has(&screen(&mut machine, CHOOSE), "4 Restart, and try Clover again");
    let after_success = read_at(&stick, 512, 512);
    machine.enter("4");
    machine.wait(Machine::is_off);
    assert_eq!(cut_short(&stick, hostile()), '7');
    image::write_at(&stick, 512, &after_success);
    assert_eq!(cut_short(&stick, hostile()), '8');

    let boot = |args| Boot::new(&target, AHCI).args(HOSTILE).args(args).run();
    let serial = boot("-fw_cfg name=opt/fixture/action,string=update");
    assert_has(&serial, "console=tty0 unknown-to-linux a=$b;c rauc.slot=A");
    assert_boots(&boot(""), "slot=B version=2");
}

#[test]
#[ignore = "needs the real Clover"]
fn real_clovers_stick_knows_what_the_bios_lists_and_is_not_driven_by_devices() {
    let scene = real_scene("haos-18.img");
    let (stick, target, card) =
        (scene.installer("--unattended"), disk(&scene, "disk"), scene.path("card"));
    image::resize(&card, 64 * MIB);
    let reader =
        "-drive id=slot,if=none -device usb-storage,id=reader,bus=usb.0,drive=slot,removable=on";
    let mut machine = pc(&stick, &[&target], NVME).args(reader).args("-device lsi53c895a").start();
    machine.wait(|machine| machine.text().contains(INSTRUCTION));
    machine.press("f12 f12 esc 6 spc ret");

    let menu = screen(&mut machine, CHOOSE);
    assert_has(&menu, "stopped: /dev/nvme0n1 might not start. The target was not touched.");
    assert_has(&menu, "blank; the BIOS cannot start it");
    assert_has(&menu, "If a disk is missing below");
    assert!(!menu.contains("GRUB") && !menu.contains("no driver"));
    assert_eq!(read_at(&target, 0, MIB), [0; 1 << 20]);

    // A device that sends a break, a b, what it has heard, and then the choice to restart.
    machine.tell("chardev-send-break port");
    machine.send_over_serial("b\r");
    machine.expect("is no choice");
    machine.expect(CHOOSE);
    machine.send_over_serial("Home Assistant OS installer, with haos.img\r2\r");
    machine.tell(&format!("change slot {} raw", card.display()));
    machine.expect("67.1 MB, USB");
    answer(&mut machine, CHOOSE, "1");
    assert_has(&answer(&mut machine, CHOOSE, "1"), "The BIOS does not list this disk");
    let question = answer(&mut machine, "Anything else goes back:", "y");
    assert_has(&question, "The PC will need a boot stick");
    assert_has(&screen(&mut machine, "Press Enter to restart"), "boot-media");
    machine.tell("system_powerdown");
    machine.expect("The PC switches off.");
    machine.wait(Machine::is_off);
    assert_has(&log_on(&stick), "A device is on the serial port");

    scene.paste(commands_in(&question)[0]).ok();
    assert_boots(&pc(&scene.path("boot.img"), &[&target], NVME).run(), "slot=A version=1");
}

#[test]
#[ignore = "needs the real Clover"]
fn real_clovers_stick_runs_from_itself_beside_its_copy_and_another_stick() {
    let scene = real_scene("haos-18.img");
    let (other, copy) = (scene.path("other.img"), scene.path("copy"));
    scene.installer_to("other.img", "--unattended --disk-serial FIRST").ok();
    let stick = scene.installer("");
    tools::sparse_copy(&stick, &copy);
    image::resize(&copy, 1200 * MIB);

    let devices = format!("{SATA} -device ide-hd,bus=ide.1,drive=d2");
    let mut machine = pc(&stick, &[&copy, &other], &devices).start();
    let menu = answer(&mut machine, CHOOSE, "1");
    assert_has(&menu, "1 sda: QEMU HARDDISK, serial FIRST, 1.3 GB, SATA/IDE: holds an installer");
    assert!(!menu.contains("USB") && !menu.contains("unattended"), "{menu}");
    assert!(!tools::run("mdir", &[&"-i", &format!("{}@@1M", copy.display())]).contains("log.txt"));
    answer(&mut machine, CHOOSE, "1");
    answer(&mut machine, "Anything else goes back:", "sda");
    answer(&mut machine, "Press Enter to restart", "m");
    assert_has(&answer(&mut machine, CHOOSE, "4"), "SATA/IDE: holds HAOS");
    machine.wait(Machine::is_off);
    assert_has(&scene.verify(&copy).ok().out, "slot A will boot");
    assert_has(&log_on(&stick), "is installed");
}

#[test]
#[ignore = "needs the real Clover"]
fn write_protected_real_clovers_stick_starts_and_spares_a_disk_its_damaged_file() {
    let scene = real_scene("haos-18.img");
    let (stick, target) = (scene.installer(""), disk(&scene, "disk"));
    image::with_volume(&stick, span(&stick, 1), |root| {
        let mut file = root.open_file("haos-clover/clover/usr/standalone/i386/x64/boot7").unwrap();
        std::io::Seek::seek(&mut file, std::io::SeekFrom::Start(99_999)).unwrap();
        std::io::Write::write_all(&mut file, b"rot").unwrap();
    });
    let mut machine = pc(&stick, &[&target], SATA).write_protected().start();
    let menu = answer(&mut machine, CHOOSE, "1");
    assert_has(&menu, "when it cannot be written to");
    assert!(!menu.contains("try Clover again") && !menu.contains("BIOS cannot"));
    answer(&mut machine, CHOOSE, "1");
    assert_has(
        &screen(&mut machine, "Press Enter to go back."),
        "boot7 on the stick is damaged. The target was not touched.",
    );
}

#[test]
#[ignore = "needs the real Clover"]
fn real_clovers_stick_spares_a_data_disk_and_names_a_disk_that_fails() {
    let scene = real_scene("haos-18.img");
    let (stick, target, data) =
        (scene.installer("--unattended --stage2 grub"), disk(&scene, "disk"), disk(&scene, "data"));
    tools::partition(&data, "label: gpt\n2048,64M,,\n");
    format(&scene, &data, (MIB, 64 * MIB), "mkfs.ext4 -qF -L hassos-data");
    let before = digest_all(&data);
    let rules = scene.write(
        "rules",
        "[inject-error]\nevent = \"none\"\niotype = \"write\"\nsector = \"2048\"\n",
    );
    let failing = format!("blkdebug:{}:{}", rules.display(), target.display());
    let mut machine = Boot::new(&stick, STICK)
        .drive(failing.as_ref(), ",werror=report")
        .drive(&data, "")
        .args(SATA)
        .args("-device usb-storage,bus=usb.0,drive=d2")
        .start();
    assert_has(
        &answer(&mut machine, CHOOSE, "1"),
        "is the data disk of a HAOS. The target was not touched.",
    );
    answer(&mut machine, CHOOSE, "1");
    answer(&mut machine, "Anything else goes back:", "y");
    let error = screen(&mut machine, "Press Enter to go back.");
    assert_has(&error, "Disk: sda: QEMU HARDDISK, serial FIRST");
    assert_has(&error, "Linux: ");
    assert_has(&log_on(&stick), "I/O error, dev sda");
    assert_eq!(digest_all(&data), before);
}

#[test]
#[ignore = "needs the real Clover"]
fn real_clovers_stick_says_which_disks_are_worth_keeping() {
    let scene = real_scene("haos-18.img");
    let (stick, moved) = (scene.installer("--stage2 grub"), scene.convert(""));
    let (remains, data) = (scene.path("remains"), disk(&scene, "data"));
    tools::sparse_copy(&moved, &remains);
    sgdisk(&remains, "-Z");
    sgdisk(&remains, "-a1 -n1:34:32767 -t1:0c01");
    tools::run("e2label", &[&data_of(&moved), &"hassos-data-old"]);
    image::remove(&moved, "EFI/BOOT/grubenv");
    tools::partition(&data, "label: gpt\n2048,64M,,\n");
    format(&scene, &data, (MIB, 64 * MIB), "mkfs.ext4 -qF -L hassos-data");

    let others = "-device ide-hd,bus=ide.1,drive=d2 -device ide-hd,bus=ide.2,drive=d3";
    let mut machine = pc(&stick, &[&moved, &remains, &data], SATA).args(others).start();
    let menu = screen(&mut machine, CHOOSE).split_whitespace().collect::<Vec<_>>().join(" ");
    let number_of = |state: &str| {
        let before = menu.split_once(state).expect(&menu).0.rsplit_once(" sd").unwrap().0;
        before[before.len() - 1..].to_owned()
    };
    for (state, worth) in [
        ("holds what is left", "If you need its data, do not install"),
        ("holds the data", "starts from another disk, and needs it"),
    ] {
        machine.enter(&number_of(state));
        assert_has(&answer(&mut machine, CHOOSE, "2"), worth);
        screen(&mut machine, CHOOSE);
    }
    machine.enter(&number_of("holds HAOS"));
    answer(&mut machine, CHOOSE, "1");
    answer(&mut machine, "Anything else goes back:", "y");
    assert_has(&screen(&mut machine, "Press Enter to restart"), "Keep the data disk attached");
}

#[test]
#[ignore = "needs the real Clover"]
fn a_disk_whose_way_is_lost_gets_that_of_real_clovers_stick() {
    let scene = real_scene("haos-18.img");
    let (stick, target) =
        (scene.installer("--stage2 grub --kernel-arg nomodeset"), scene.convert(""));
    format(&scene, &target, image::span(&target, 1), "mkfs.fat -F32 -s1 -n hassos-boot");
    let mut machine = pc(&stick, &[&target], SATA).start();
    answer(&mut machine, CHOOSE, "1");
    answer(&mut machine, CHOOSE, "1");
    assert_has(&answer(&mut machine, "Press Enter for more.", ""), "start through GRUB");
    answer(&mut machine, "Anything else goes back:", "y");
    answer(&mut machine, "Press Enter to restart", "");
    machine.wait(Machine::is_off);
    assert_has(&scene.verify(&target).ok().out, "a BIOS GRUB");
    assert_eq!(image::esp_files(&target)["cmdline.txt"], b"console=tty0 nomodeset\n");
}
