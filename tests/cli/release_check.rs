//! `scripts/test-release`, against a loopback mirror that serves the fixture.

use std::fs;

use crate::downloads::{CLOVER, Mirror};
use crate::product::{BINARY, Ran, finish};
use crate::server::Reply;
use crate::support::{Scene, assert_has, image, real_clover, tools};

fn try_release(scene: Scene, flags: &str) -> Ran {
    let scene = scene.packed();
    let mirror = Mirror::new();
    let packed = fs::read(&scene.source).unwrap();
    mirror.publish("18.5", "haos_generic-x86-64-18.5.img.xz", &packed);
    mirror.server.route(CLOVER, [Reply::File(fs::read(real_clover()).unwrap())]);
    tools::run("strip", &[&"-o", &scene.path("program"), &BINARY]);
    let mut command =
        scene.command_for(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/test-release"), &[]);
    command
        .args(flags.split(' '))
        .env_remove("HAOS_CLOVER_RELEASE")
        .env_remove("HAOS_CLOVER_OFFLINE");
    command.env("HAOS_CLOVER_MIRROR", &mirror.server.url).env("TMPDIR", scene.path(""));
    finish(command.env("HAOS_CLOVER_PROGRAM", scene.path("program")))
}

#[test]
#[ignore = "needs the real Clover"]
fn the_fixture_passes_through_real_clover() {
    let table = try_release(Scene::new().with_fixture("haos-18.img"), "18.5").ok().out;
    assert_eq!(
        (table.matches("| ok |").count(), table.matches("init-started").count()),
        (12, 5),
        "{table}"
    );
}

#[test]
#[ignore = "needs the real Clover"]
fn an_image_that_breaks_assumptions_fails_with_real_clover() {
    let scene = Scene::new().with_fixture("haos-18.img");
    crate::used::sgdisk(&scene.source, "-c 6:haos-bootstate");
    image::edit_file(&scene.source, "EFI/BOOT/grub.cfg", "load_env", "sleep 1\nload_env");
    let table = try_release(scene, "--no-boot 18.5").exits(1).out;
    for row in [
        "Layout | FAILED | found 6 haos-bootstate",
        "Boot script | FAILED | grub:",
        "Kernel partition | ok",
        "and boot | not run",
    ] {
        assert_has(&table, row);
    }
}
