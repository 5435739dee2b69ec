//! PCs, as mocks of `/sys` and `/proc`, and what is said of them.

use std::os::unix::fs::symlink;

use super::support::{Scene, assert_has};
use crate::DiskList;
use crate::disk::os::sysfs::System;
use crate::haos::{Attached, Holds, pc};

const MODERN: &str = "fpu lm cx16 lahf_lm popcnt pni ssse3 sse4_1 sse4_2";
const SATA: &str = "ata1/host0/0:0:0:0";

/// The warnings for a disk at `port` of a controller with `driver`, which `disks` must show too.
fn warnings(flags: &str, kib: u32, driver: &str, port: &str, files: &[(&str, &[u8])]) -> String {
    let scene = Scene::new();
    scene.write("proc/cpuinfo", format!("model name\t: Old   CPU\nflags\t\t: {flags}\n"));
    scene.write("proc/meminfo", format!("MemTotal:  {kib} kB\n"));
    files.iter().for_each(|(path, content)| drop(scene.write(path, content)));
    let controller = "sys/devices/pci0/0000:00:1f.2";
    let disk = format!("{controller}/{port}/block/sdq");
    scene.write(&format!("{disk}/size"), "976773168\n");
    std::fs::create_dir(scene.path("sys/block")).unwrap();
    symlink(scene.path(&disk), scene.path("sys/block/sdq")).unwrap();
    symlink("drivers/sd", scene.path(&format!("{controller}/{port}/driver"))).unwrap();
    symlink(format!("drivers/{driver}"), scene.path(&format!("{controller}/driver"))).unwrap();

    let system = System(scene.path(""));
    let (host, disk) = (system.host(), system.disks().unwrap()[0].summary(None));
    let (warnings, listing) = (
        pc::warnings(&host, &disk),
        DiskList::of(&host, &[Attached { summary: disk, holds: Holds::Other }]).to_string(),
    );
    assert_has(&listing, "This PC: Old CPU");
    warnings.iter().for_each(|warning| assert_has(&listing, warning));
    warnings.join("\n")
}

#[test]
fn what_no_loader_can_cure_is_said_of_an_internal_disk() {
    assert_eq!(warnings(MODERN, 1_790_000, "ahci", SATA, &[]), "");
    assert_eq!(warnings("fpu lm", 900_000, "xhci_hcd", "usb1/1-1/host3/3:0:0:0", &[]), "");
    assert_has(&warnings(MODERN, 4_000_000, "sata_nv", SATA, &[]), "controller, sata_nv");
    assert_has(
        &warnings(MODERN, 4_000_000, "megaraid_sas", "host0/0:2:0:0", &[]),
        "SATA mode to AHCI",
    );
    assert_has(
        &warnings("fpu lm cx16 lahf_lm pni ssse3 sse4_1", 4_000_000, "ahci", SATA, &[]),
        "x86-64-v2",
    );
    assert_has(&warnings(MODERN, 1_000_000, "ata_piix", SATA, &[]), "needs 2 GB");
}

#[test]
fn only_a_uefi_of_its_own_counts() {
    let efi = ("sys/firmware/efi/systab", &b""[..]);
    let by_clover = ("dev/kmsg", &b"6,1,0,-;efi: EFI v2.31 by CLOVER\n"[..]);
    let mut record = [0; 0x18];
    (record[1], record[0x13]) = (0x18, 0x08);
    let behind_a_csm = ("sys/firmware/dmi/entries/0-0/raw", &record[..]);
    for (files, has_uefi) in
        [(&[efi][..], true), (&[behind_a_csm], true), (&[efi, by_clover], false)]
    {
        assert_eq!(
            warnings(MODERN, 4_000_000, "ahci", SATA, files).contains("needs no conversion"),
            has_uefi
        );
    }
}

#[test]
fn of_an_emmc_only_the_disk_is_offered() {
    let scene = Scene::new();
    for name in ["mmcblk0", "mmcblk0boot0", "mmcblk0boot1", "mmcblk0rpmb"] {
        scene.write(&format!("sys/block/{name}/size"), "8192\n");
    }
    let offered =
        System(scene.path("")).disks().unwrap().into_iter().filter(|disk| disk.is_offered());
    assert_eq!(Vec::from_iter(offered.map(|disk| disk.name())), ["mmcblk0"]);
}
