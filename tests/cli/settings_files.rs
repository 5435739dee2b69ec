//! The files and values that users give as settings: however they were saved, and their mistakes.

use std::fs;

use crate::first_boot::{KEY, PASSWORD, PROFILE, WIRED, scene, settings};
use crate::product::Ran;
use crate::support::assert_has;
use crate::support::image::digest_all;
use crate::support::tools::run;

const PUTTY_KEY: &str = include_str!("../samples/key-putty.pub");

/// The ways in which editors save `text`.
fn as_saved(text: &str) -> Vec<Vec<u8>> {
    let windows = text.replace('\n', "\r\n");
    let wide =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    vec![
        text.trim_end().into(),
        text.replace('\n', "\r").into(),
        format!("\u{FEFF}{windows}").into(),
        wide(&format!("\u{FEFF}{windows}"), u16::to_le_bytes),
        wide(&format!("\u{FEFF}{text}"), u16::to_be_bytes),
        wide(&windows, u16::to_le_bytes),
    ]
}

#[test]
fn files_get_the_ending_that_linux_reads_or_are_named() {
    let scene = scene();
    for name in
        ["modules/sensors", "modprobe/a.txt", "modprobe/b.CONF", "udev/99-x", "udev/old.rules.bak"]
    {
        scene.write(&format!("in/{name}"), "x\n");
    }
    let names = Vec::from_iter(settings(&scene, "--config in").into_keys())
        .join(" ")
        .replace("CONFIG/", "");
    assert_eq!(names, "modprobe/a.conf modprobe/b.conf modules/sensors.conf udev/99-x.rules");
    assert_has(
        &scene.convert_to(&scene.path("out.img"), "--config in").err,
        "old.rules.bak is left out",
    );
}

#[test]
#[ignore = "needs ssh-keygen"]
fn ssh_keygen_finds_the_keys_that_the_plan_lists() {
    let scene = scene();
    scene.write("putty.pub", PUTTY_KEY.replace(' ', "\u{A0}"));
    run("ssh-keygen", &[&"-q", &"-tecdsa", &"-N", &"", &"-f", &scene.path("id")]);
    let public = fs::read_to_string(scene.path("id.pub")).unwrap();
    scene.write("several", format!("# mine\n\n{KEY}no-pty,command=\"a, b\" {public}"));
    let flags = "--ssh-key key.pub --ssh-key putty.pub --ssh-key several";
    let keys = scene.write("keys", &settings(&scene, flags)["CONFIG/authorized_keys"]);
    let (listed, plan) =
        (run("ssh-keygen", &[&"-lf", &keys]), scene.convert_to(&keys, &format!("-n {flags}")));
    assert_eq!(listed.lines().count(), 3);
    listed.lines().for_each(|line| assert_has(&plan.out, line.split(' ').nth(1).unwrap()));
    assert_has(&listed, "rsa-key-20260101 (RSA)");

    let out = scene.path("out.img");
    scene.convert_to(&out, "--ssh-key id").refuses("id is a private key", "id.pub");
    scene.write("id.pub", "");
    run("chmod", &[&"644", &scene.path("id")]);
    let refusal = scene.convert_to(&out, "--ssh-key id").refuses("private key", "ssh-keygen -y");
    scene.paste(refusal.advice()[0]).ok();
    scene.convert("--ssh-key id.pub");
}

#[test]
fn files_give_the_same_bytes_however_they_were_saved() {
    let scene = scene();
    let files = [("key", KEY), ("putty", PUTTY_KEY), ("secret", "sesame-1234\n")];
    let folder = [("authorized_keys", KEY), ("network/home", PROFILE), ("udev/1.rules", "# a\n")];
    let digests = |form: usize, suffix: &str| {
        let _ = fs::remove_dir_all(scene.path("in"));
        for (name, text) in files.iter().chain(&folder) {
            let place =
                if folder.iter().any(|(n, _)| n == name) { "in/stick/Config" } else { "in" };
            scene.write(&format!("{place}/{name}{suffix}"), &as_saved(text)[form]);
        }
        for litter in [".DS_Store", "network/._home", "udev/Thumbs.db", "network/home~"] {
            scene.write(&format!("in/stick/Config/{litter}"), [form as u8; 99]);
        }
        let options = "--ssh-key in/key --ssh-key in/putty --wifi A --wifi-password-file in/secret";
        [options, "--config in/stick"].map(|flags| digest_all(&scene.convert(flags)))
    };
    let plain = digests(0, "");
    (1..6).for_each(|form| assert_eq!(digests(form, ".txt"), plain, "form {form}"));

    let written = settings(&scene, "--config in/stick/Config");
    assert_eq!(written["CONFIG/network/home"], PROFILE.as_bytes());
    assert_eq!(written["CONFIG/authorized_keys"], KEY.as_bytes());
    assert!(written.contains_key(WIRED) && written.len() == 4, "{:?}", written.keys());
}

#[test]
fn mistakes_are_refused_by_name_and_no_secret_is_shown() {
    let scene = scene();
    scene.write("ppk", "PuTTY-User-Key-File-3: ssh-rsa\nsesame");
    scene.write("cut.pub", &KEY[..60]);
    scene.write("known_hosts", format!("example.org {KEY}"));
    scene.write("short", "sesame");
    scene.write("long", "sesame-".repeat(10));
    scene.write("accent", "sesame-é-1234");
    scene.write("lines", "Home\nsesame-1234\n");
    scene.write("rich", r"{\rtf1 sesame-1234}");
    scene.write("ready/network/home", PROFILE);
    scene.write("typo/networks/home", PROFILE);
    scene.write("weak/network/home", PROFILE.replace(PASSWORD, "sesame"));
    scene.write("loose/network/home", PROFILE.replace("psk=s", "s"));
    scene.write("wrong/network/home", PROFILE.replace(".111", ".1111"));
    scene.write("latin/network/home", b"[connection]\ntype=wifi\n[wifi]\nssid=Caf\xE9\n");
    for name in ["leaky/id_rsa", "misnamed/authorized_keys"] {
        scene.write(name, "-----BEGIN OPENSSH PRIVATE KEY-----\nsesame");
    }
    let (kind, rest) = KEY.split_once(' ').unwrap();
    let block = |comment: &str| {
        let key = rest.split(' ').next().unwrap();
        format!("---- BEGIN SSH2 PUBLIC KEY ----\nComment: {comment}\n{key}\n")
    };
    for (name, line) in [
        ("tabbed", format!("{} {}", KEY.trim(), KEY.replace(' ', "\t"))),
        ("glued", block(KEY.trim())),
        ("wordy", block(&"a".repeat(3000))),
        ("from", format!("from=\"10.0.0.1\" {KEY}")),
        ("pty", format!("restrict,pty {KEY}")),
        ("two", format!("{} {KEY}", KEY.trim())),
        ("certificate", format!("{kind}-cert-v01@openssh.com {rest}")),
    ] {
        scene.write(name, line);
    }
    scene.write("ending/network/home.config", PROFILE);
    scene.write("twins/network/a", PROFILE);
    scene.write("twins/network/b", PROFILE);
    let with = |file| format!("--wifi Home --wifi-password-file {file}");
    for (flags, cause, help) in [
        ("--ssh-key ppk", "is a private key", "PuTTYgen"),
        ("--ssh-key cut.pub", "line 1 has a key that is cut short", "id_ed25519.pub"),
        ("--ssh-key known_hosts", "not a public key", "id_ed25519.pub"),
        ("--ssh-key password", "not a public key", "id_ed25519.pub"),
        ("--ssh-key from", "the option from, for which", "id_ed25519.pub"),
        ("--ssh-key pty", "the option pty, for which", "id_ed25519.pub"),
        ("--ssh-key tabbed", "a second key", "id_ed25519.pub"),
        ("--ssh-key glued", "a second key", "id_ed25519.pub"),
        ("--ssh-key wordy", "longer than HAOS's Dropbear reads", "id_ed25519.pub"),
        ("--ssh-key two", "a second key", "id_ed25519.pub"),
        ("--ssh-key certificate", "is a certificate", "id_ed25519.pub"),
        ("--config ending", "passes over a file with that ending", "Correct"),
        ("--config twins", "a and b have one uuid", "Delete the line"),
        ("--ssh-key ready", "was given a folder", "id_ed25519.pub"),
        ("--ssh-key absent", "cannot read absent", "spelling"),
        ("--ip 192.168.178.9", "lacks its prefix", "--ip 192.168.178.9/24"),
        ("--ip 10.1.2.9/32 --gateway 10.1.2.3", "outside", "--gateway 10.1.2.3 --ip 10.1.2.9/24"),
        ("--ip http://10.0.5.9:8123", "not an IP address", "--ip 10.0.5.9/24"),
        ("--ip 10.0.5.9 --gateway 10.0.0.1", "lacks its prefix", "--ip 10.0.5.9/24"),
        ("--ip 192.168.7.256/24", "not an IP address", "--ip 192.168.7.50/24"),
        ("--ip 192.168.178.060/24", "not an IP address", "--ip 192.168.178.60/24"),
        ("--ip fd00::5", "in most homes is /64", "--ip fd00::5/64"),
        ("--ip fd00::5/64 --gateway fd01::1", "outside", "--gateway fe80::1 --ip fd00::5/64."),
        ("--ip 10.0.0.5/24 --dns 10.0.0.255", "broadcast", "--dns 10.0.0.1"),
        ("--ip 192.168.1.5/33", "not from 1 to 32", "--ip"),
        ("--ip 192.168.1.0/24", "the network itself", "--ip"),
        ("--ip 192.168.1.255/24", "broadcast", "--ip"),
        ("--ip 127.0.0.1/8", "no computer", "--ip"),
        ("--ip 10.0.0.5/24 --gateway 10.0.1.1", "outside", "10.0.1.5/24 only if your router shows"),
        ("--ip 10.0.0.5/24 --gateway 10.0.1.1", "outside", "--gateway 10.0.0.1 --ip 10.0.0.5/24"),
        ("--ip 10.0.0.5/24 --gateway fd00::1", "outside the network", "--gateway"),
        (
            "--ip 10.0.0.5/24 --gateway 10.0.0.5",
            "own address",
            "--gateway 10.0.0.1 --ip 10.0.0.5/24",
        ),
        ("--gateway 10.0.0.1", "needs --ip", "--ip"),
        ("--gateway 1.1.1.1", "needs --ip", "--ip 192.168.1.50/24"),
        ("--dns dns.example", "not an IP address", "--dns"),
        ("--wifi Home", "has no password", "--wifi-password-file"),
        (&format!("--wifi {}", "é".repeat(17)), "34 bytes", "--wifi"),
        (&with("short"), "too short", "router"),
        (&with("long"), "too long", "router"),
        (&with("accent"), "not printable ASCII", "router"),
        (&with("lines"), "2 lines", "one line"),
        (&with("rich"), "rich text", "plain text"),
        (&with(PASSWORD), "cannot read the Wi-Fi password file", "spelling"),
        ("--config ready --ip 10.0.0.5/8", "profiles of its own", "Leave out"),
        ("--config typo", "holds no settings", "network"),
        ("--config ready/network", "holds no settings", "the folder above this one"),
        ("--config weak", "too short", "Correct"),
        ("--config loose", "line 13", "Correct"),
        ("--config wrong", "address in [ipv4]", "Correct"),
        ("--config latin", "line 4 is not in UTF-8", "UTF-8"),
        ("--config leaky", "private key", "move it out of the folder"),
        ("--config misnamed", "private key", "move it out of the folder"),
    ] {
        let ran = scene.convert_to(&scene.path("out.img"), &format!("--json {flags}"));
        let Ran { out, err, .. } = ran.refuses(cause, help);
        assert!(!(out + &err).contains("sesame") && !scene.path("out.img").exists(), "{flags}");
    }
    let pasted = scene.run(&[&"convert", &"haos.img", &"out.img", &"--ssh-key", &KEY.trim()]);
    pasted.refuses("was given the key itself", "id_ed25519.pub");
}

#[test]
fn a_settings_file_is_no_target() {
    let scene = scene();
    for (file, flags) in
        [("key.pub", "--ssh-key"), ("password", "--wifi Home --wifi-password-file")]
    {
        let ran = scene.convert_to(&scene.path(file), &format!("{flags} {file}"));
        ran.refuses("is the same as the settings file", "another target");
    }
    assert_eq!(fs::read_to_string(scene.path("key.pub")).unwrap(), KEY);
}

#[test]
fn a_file_in_the_settings_folder_is_no_target() {
    let scene = scene();
    let profile = scene.write("ready/network/home", PROFILE);
    scene.convert_to(&profile, "--config ready").refuses("the settings file", "another target");
    assert_eq!(fs::read_to_string(profile).unwrap(), PROFILE);
}
