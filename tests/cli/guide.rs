//! The questions of a double click. `tests/wine/run` has the double click itself.

use std::fs::File;

use crate::downloads::Mirror;
use crate::installer::files_on;
use crate::product::{BINARY, Ran, finish};
use crate::support::{assert_has, tools};

fn answer(mirror: &Mirror, is_online: bool, typed: impl AsRef<[u8]>) -> Ran {
    let (scene, program) = (&mirror.scene, mirror.scene.path("folder/haos-clover"));
    tools::run("install", &[&"-D", &BINARY, &program]);
    let mut command = scene.command_for(program.to_str().unwrap(), &[&"guide"]);
    command.env("HAOS_CLOVER_OFFLINE", if is_online { "0" } else { "1" });
    command.env("HAOS_CLOVER_MIRROR", &mirror.server.url);
    finish(command.stdin(File::open(scene.write("typed", typed)).unwrap()))
}

#[test]
#[ignore = "needs system tools"]
fn the_answers_make_a_stick_beside_the_program_and_an_error_stays() {
    let mirror = Mirror::new();
    let stick = mirror.scene.path("folder/stick.img");
    assert_has(&answer(&mirror, true, b"2\nCaf\xE9\n").exits(1).err, "it came garbled");
    let failed = answer(&mirror, false, "2\n-Zoe's $5\nsesame-123\nsesame-123\n1\n").exits(1).err;
    assert!(failed.contains("error: ") && failed.ends_with("Press Enter to close this window. "));
    assert!(!stick.exists());
    let by_hand = failed.lines().find(|line| line.starts_with("  ./")).unwrap();
    let password = mirror.scene.write("password", "sesame-123");
    let by_hand = by_hand.replace("latest", "../haos.img");
    let by_hand = format!("cd folder && {by_hand} --wifi-password-file {}", password.display());
    let ran = finish(&mut mirror.scene.command_for("sh", &[&"-c", &by_hand])).ok();
    assert_has(&ran.err, "Wi-Fi \"-Zoe's $5\"");
    std::fs::remove_file(&stick).unwrap();

    let ran = answer(
        &mirror,
        true,
        "wifi\n2\n\n-My Home\nshort\nsesame-123\nsesame-124\nsesame-123\nsesame-123\n2\n",
    )
    .ok();
    for said in [
        "download a backup",
        "neither 1 nor 2",
        "1 to 32",
        "8 to 63",
        "The two differ",
        "Wi-Fi \"-My Home\"",
        "It asks no question",
    ] {
        assert_has(&ran.err, said);
    }
    assert_has(&ran.out, "stick.img to a USB stick with an image writer");
    assert_has(&ran.out, "open http://homeassistant.local ");
    let profile = &files_on(&stick)["haos-clover/first-boot/network/haos-clover-wifi"];
    assert_has(&String::from_utf8_lossy(profile), "psk=sesame-123");
}
