//! HAOS's own GRUB and its script: what is broken, what is only not understood, and what fits.

use crate::support::image::{self, digest_all, edit_file, esp_files, put, remove};
use crate::support::{assert_has, sample};
use crate::used::{SCRIPT, Used, set_grubenv, text_of};

const GRUB: &str = "EFI/BOOT/bootx64.efi";

#[test]
#[ignore = "needs the fixture"]
fn a_real_grub_with_a_piece_missing_fails() {
    let used = Used::new();
    let copy = used.scene().path("fixture.img");
    crate::support::tools::sparse_copy(&crate::support::fixture("haos-18.img"), &copy);
    let grub = esp_files(&copy).remove(GRUB).unwrap();
    put(&used.sound, GRUB, &grub);
    used.reset();
    assert_eq!(used.findings(), "");
    let (len, noise) = (grub.len(), sample::noise(1, 1 << 20));
    let zeros = vec![0; len];
    for (range, with) in [
        (65_536..len, &zeros),
        (8192..24_576, &zeros),
        (300_000..308_192, &zeros),
        (len - 4096..len, &zeros),
        (200_000..400_000, &noise),
    ] {
        let mut spoilt = grub.clone();
        spoilt[range.clone()].copy_from_slice(&with[..range.len()]);
        put(used.reset(), GRUB, &spoilt);
        assert_eq!(used.findings(), "failed grub", "{range:?}");
    }
    used.assert_is_mended();
}

#[test]
#[ignore = "needs system tools"]
fn a_script_that_is_cut_anywhere_before_the_end_of_slot_bs_entry_fails() {
    let used = Used::new();
    let script = text_of(&used.disk, SCRIPT);
    let end = script.find("rauc.slot=B\n").unwrap() + "rauc.slot=B\n".len();
    let entries = script.find("menuentry").unwrap();
    for len in (0..entries).step_by(97).chain((entries..=end).step_by(5)).chain([end]) {
        put(&used.disk, SCRIPT, &script.as_bytes()[..len]);
        assert_eq!(used.findings(), "failed grub", "{}", &script[..len]);
    }
    used.assert_is_mended();
    assert_eq!(text_of(&used.disk, SCRIPT), script);
    edit_file(used.reset(), SCRIPT, "load_env", "");
    assert_has(&used.report(), "it never starts slot B");
}

#[test]
#[ignore = "needs system tools"]
fn a_script_that_is_not_understood_is_said_to_be_so_and_never_replaced() {
    let used = Used::new();
    let (scene, disk) = (used.scene(), &used.disk);
    edit_file(disk, SCRIPT, "load_env", "sleep 1\nload_env");
    let findings = scene.findings(disk);
    assert_eq!((findings.len(), &findings[0]["state"]), (1, &"unknown".into()));
    assert_has(&used.report(), "Whether it boots is not known");
    let before = digest_all(disk);
    assert_has(&scene.repair(disk, "--haos haos.img").ok().out, "Nothing was written");
    assert_eq!(digest_all(disk), before);

    // It does not hide a slot that is out of tries.
    set_grubenv(disk, "ORDER=B A;A_OK=1;A_TRY=3;B_OK=1;B_TRY=3");
    assert_has(&used.findings(), "failed grubenv");

    // A later release may have such a script itself.
    edit_file(&scene.source, SCRIPT, "load_env", "sleep 2\nload_env");
    remove(disk, SCRIPT);
    scene.repair(disk, "--haos haos.img").ok();
    assert_has(&scene.repair(disk, "--haos haos.img").ok().out, "Nothing was written");
    assert!(!esp_files(disk).keys().any(|name| name.contains("saved")));
}

#[test]
#[ignore = "needs system tools"]
fn a_new_script_fits_both_slots() {
    let used = Used::with("squashfs", false);
    let (scene, disk) = (used.scene(), &used.disk);
    let fitting = text_of(disk, SCRIPT);
    let of_release_18 = fitting.replace("rootwait ", "rootwait rootfstype=erofs ");
    for script in [&of_release_18, &of_release_18.replace("load_env", "load_env; sleep 0")] {
        put(&scene.source, SCRIPT, script.as_bytes());
        remove(used.reset(), SCRIPT);
        assert_has(&scene.repair(disk, "--haos haos.img").ok().err, "rootfstype=erofs is left out");
        assert_eq!(text_of(disk, SCRIPT).replace("; sleep 0", ""), fitting);
    }
    for (file, text) in
        [(SCRIPT, &*of_release_18), ("cmdline.txt", "console=tty0 rootfstype=erofs\n")]
    {
        put(used.reset(), file, text.as_bytes());
        assert_eq!(used.findings(), "failed root-type");
        used.assert_is_mended();
    }

    // Release 8's passes over a slot that has used one try.
    put(&scene.source, SCRIPT, crate::verify::ONE_TRY.as_bytes());
    set_grubenv(used.reset(), "ORDER=B A;A_OK=1;A_TRY=0;B_OK=1;B_TRY=1");
    remove(disk, SCRIPT);
    scene.repair(disk, "--haos haos.img").ok();
    assert_has(&used.report(), "slot B will boot (0 of 1");
    assert_eq!(image::payload(disk), image::payload(&used.sound));
}
