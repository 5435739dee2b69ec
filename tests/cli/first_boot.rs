//! Network and SSH settings, judged by NetworkManager's parser and by ssh-keygen.

use std::fs;
use std::io::Write;
use std::process::Stdio;

use crate::installer::files_on;
use crate::product::{BINARY, Ran, finish};
use crate::support::image::{self, Files, digest_all, esp_files};
use crate::support::tools::{self, run};
use crate::support::{Scene, assert_has};

pub const KEY: &str = include_str!("../samples/key.pub");
const PUTTY_KEY: &str = include_str!("../samples/key-putty.pub");
pub const PROFILE: &str = include_str!("../samples/profile");
const PASSWORD: &str = "sesame-1234";
const WIFI: &str = "CONFIG/network/haos-clover-wifi";
const WIRED: &str = "CONFIG/network/haos-clover-wired";

pub fn scene() -> Scene {
    let scene = Scene::new();
    scene.write("key.pub", KEY);
    scene.write("password", PASSWORD);
    scene
}

pub fn settings(scene: &Scene, flags: &str) -> Files {
    let mut files = esp_files(&scene.convert(flags));
    files.retain(|path, _| path.starts_with("CONFIG/"));
    files
}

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

/// The profile as NetworkManager writes it once it has read and checked it, with `changes`.
pub fn by_nmcli(scene: &Scene, profile: &[u8], changes: &[&str]) -> String {
    let mut command = scene.command_for("nmcli", &[&"--offline", &"connection", &"modify"]);
    command.args(["connection.autoconnect", "yes"]).args(changes).env("LC_ALL", "C.UTF-8");
    let input = fs::File::open(scene.write("profile", profile)).unwrap();
    finish(command.stdin(input)).ok().out
}

#[test]
#[ignore = "needs nmcli"]
fn networkmanager_reads_the_addresses_that_were_given() {
    let scene = scene();
    for (flags, expected) in [
        ("--ip 10.0.0.5/8 --gateway 10.1.0.1", "address1=10.0.0.5/8,10.1.0.1 dns=10.1.0.1;"),
        ("--ip 10.0.0.5/255.255.254.0 --dns 10.0.0.2,10.0.0.3", "/23 dns=10.0.0.2;10.0.0.3;"),
        ("--dns 10.0.0.2 --dns fd00::2", "dns=10.0.0.2; ignore-auto-dns=true method=auto"),
        ("--ip fd00::5/64 --gateway fe80::1", "address1=fd00::5/64,fe80::1"),
    ] {
        let files = settings(&scene, flags);
        assert_has(&by_nmcli(&scene, &files[WIRED], &[]), expected);
    }
    let files = settings(&scene, "--wifi Home --wifi-password-file password --ip 10.0.0.5/8");
    assert_has(&by_nmcli(&scene, &files[WIFI], &[]), "address1=10.0.0.5/8 method=manual");
    assert_has(&by_nmcli(&scene, &files[WIRED], &[]), "[ipv4] method=auto");
}

#[test]
#[ignore = "needs nmcli"]
fn every_port_comes_up_and_later_changes_win() {
    let scene = scene();
    scene.write("wifi/network/home", PROFILE);
    scene.write("cable/network/mine", "[connection]\ntype=ethernet\n");
    for flags in [
        "--ip 10.0.0.5/8",
        "--dns 10.0.0.2",
        "--wifi A --wifi-password-file password",
        "--config wifi",
        "--config cable",
    ] {
        let files = settings(&scene, flags);
        let mut for_every_port = 0;
        for (name, profile) in &files {
            let read = by_nmcli(&scene, profile, &[]);
            let priority = read.lines().find_map(|line| line.strip_prefix("autoconnect-priority="));
            let priority: i32 = priority.unwrap_or("0").parse().unwrap();
            // Between what NetworkManager makes up and what Home Assistant sets.
            assert!((-998..0).contains(&priority) || !name.contains("haos-clover"), "{name}");
            for_every_port +=
                usize::from(read.contains("multi-connect=3") && !read.contains("manual"));
        }
        assert_eq!(for_every_port, 1, "{flags}");
    }
    assert_has(
        &scene.convert_to(&scene.path("out.img"), "-n --ip 10.0.0.5/8").out,
        "10.0.0.5/8 Any further cable",
    );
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
fn settings_that_wait_on_the_source_are_listed_and_their_password_is_kept_private() {
    use std::os::unix::fs::PermissionsExt;
    let scene = scene();
    let mode = |name| fs::metadata(scene.path(name)).unwrap().permissions().mode() & 0o777;
    scene.convert("");
    fs::set_permissions(scene.path("out.img"), fs::Permissions::from_mode(0o644)).unwrap();
    assert_eq!((scene.convert(""), mode("out.img")).1, 0o644);
    image::with_esp(&scene.source, |root| {
        root.create_dir("CONFIG").unwrap().create_dir("network").unwrap();
    });
    image::put(&scene.source, "CONFIG/authorized_keys", KEY.as_bytes());
    for (profile, listed) in
        [(PROFILE, "Wi-Fi \"Café\""), ("psk=sesame-1234", "may not be able to use it")]
    {
        image::put(&scene.source, "CONFIG/network/home", profile.as_bytes());
        for ran in
            [scene.convert_to(&scene.path("out.img"), ""), scene.installer_to("stick.img", "")]
        {
            let said = ran.ok().err;
            [listed, "SSH key SHA256:", "password is readable"]
                .iter()
                .for_each(|fact| assert_has(&said, fact));
            assert!(!said.contains("sesame"));
        }
        assert_eq!([mode("out.img"), mode("stick.img")], [0o600; 2]);
    }
    assert_has(
        &scene.installer_to("wired.img", "--dns 10.0.0.1").ok().err,
        "waits there is readable",
    );
    assert_eq!(mode("wired.img"), 0o600);

    image::remove(&scene.source, "CONFIG/network/home");
    fs::set_permissions(&scene.source, fs::Permissions::from_mode(0o600)).unwrap();
    scene.convert_to(&scene.path("copy.img"), "").ok();
    assert_eq!(mode("copy.img"), 0o600);
}

#[test]
fn a_waiting_file_that_haos_will_not_read_is_no_setting() {
    let said_of = |paths: &[&str]| {
        let scene = scene();
        for path in paths.iter().map(|path| format!("CONFIG/{path}")) {
            image::with_esp(&scene.source, |root| {
                for (end, _) in path.match_indices('/') {
                    root.create_dir(&path[..end]).unwrap();
                }
            });
            image::put(&scene.source, &path, PROFILE.as_bytes());
        }
        let Ran { out, err, .. } = scene.convert_to(&scene.path("out.img"), "").ok();
        out + &err
    };
    for path in
        ["network/eth0.static", "network/a~", "network/.a", "network/old/a", "network", "udev/zw"]
    {
        let said = said_of(&[path]);
        assert_has(&said, &format!("has {path} waiting for HAOS, to no effect"));
        assert!(!said.contains("Settings ") && !said.contains("192.168"), "{said}");
    }
    assert_has(&said_of(&["network/a", "network/b"]), "network/b has the uuid of another");
}

#[test]
fn the_address_is_the_one_that_lasts() {
    let scene = scene();
    let said = |name: &str| {
        fs::copy(&scene.source, scene.path(name)).unwrap();
        let ran = scene.run(&[&"convert", &name, &"out.img", &"-y", &"--dns", &"10.0.0.1"]);
        ran.ok().out.replace(char::is_whitespace, " ")
    };
    for (version, port) in
        [("9.5", ":8123"), ("18.2", ":8123"), ("18.3", ""), ("18.10", ""), ("19.0.rc1", "")]
    {
        assert_has(
            &said(&format!("haos_generic-x86-64-{version}.img")),
            &format!("open http://homeassistant.local{port} "),
        );
    }
    assert_has(&said("haos_generic-x86-64-18.2.img"), "after your first login, leave out :8123");
    assert_has(&said("any.img"), "Add :8123 to the address for a HAOS before 18.3");
    image::put(&scene.source, "rauc.db", b"");
    assert_has(&said("haos_generic-x86-64-18.3.img"), "local:8123 4. If it had another name than");
}

#[test]
#[ignore = "needs qemu-img"]
fn a_vm_is_not_sought_at_the_address_of_a_wifi() {
    let scene = scene();
    scene.write("password", "sesame-1234");
    let flags = "--wifi Home --wifi-password-file password --ip 10.0.0.5/24 --gateway 10.0.0.1";
    let ran = scene.convert_to(&scene.path("out.qcow2"), flags).ok();
    assert_has(&ran.err, "A VM has no Wi-Fi");
    assert_has(&ran.out, "open http://homeassistant.local");
}

#[test]
#[ignore = "needs nmcli"]
fn any_name_and_password_stay_text() {
    let scene = scene();
    for (name, password) in [
        ("My Home", " spaces at both ends "),
        ("1;2;3;", r"back\slash\s\n\"),
        (" Café ☕ ", "#[ipv4];a=b,'\"$(x)`"),
        ("x\n[ipv4]\nmethod=disabled", &"aB".repeat(32)),
        ("-12345", "12345678"),
        (r"a\;b#", &"~".repeat(63)),
    ] {
        scene.write("password", format!("{password}\r\n"));
        let mut command = scene.command(&[&"convert", &"haos.img", &"out.img", &"-y"]);
        finish(command.args(["--wifi", name, "--wifi-password-file", "password"])).ok();
        let ours = &esp_files(&scene.path("out.img"))[WIFI];
        // Setting what it has read already changes nothing.
        let set = by_nmcli(&scene, ours, &["wifi.ssid", name, "wifi-sec.psk", password]);
        assert_eq!(by_nmcli(&scene, ours, &[]), set);
    }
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
fn every_job_lists_the_settings_and_never_the_password() {
    let scene = scene();
    let flags = "-y --wifi Home --wifi-password-file password --ip 10.0.0.5/8 --ssh-key key.pub";
    for job in
        ["convert haos.img out.img", "installer haos.img stick.img", "convert --in-place haos.img"]
    {
        for mode in ["--dry-run", "--dry-run --json", ""] {
            let words = format!("{job} {flags} {mode}");
            let Ran { out, err, .. } =
                finish(scene.command(&[]).args(words.split_whitespace())).ok();
            let all = format!("{out}{err}");
            assert!(!all.contains("sesame"), "{all}");
            ["10.0.0.5/8", "SHA256:", "Home", "readable"].iter().for_each(|f| assert_has(&all, f));
            if mode.is_empty() {
                assert_has(&out, "open http://10.0.0.5 ");
                assert_has(&out, "`ssh -p 22222 root@10.0.0.5`");
            }
        }
    }
    let carried =
        &files_on(&scene.path("stick.img"))["haos-clover/first-boot/network/haos-clover-wifi"];
    assert_eq!(
        [&esp_files(&scene.source)[WIFI], &esp_files(&scene.path("out.img"))[WIFI]],
        [carried; 2]
    );

    let mut job = haos_clover::Job::convert(&scene.source, scene.path("new.img"));
    (job.first_boot.wifi, job.first_boot.wifi_password) = (Some("A".into()), Some(PASSWORD.into()));
    job.clover = Some(scene.clover.clone());
    let shown = format!("{job:?}{:?}", job.dry_run(&()).unwrap());
    assert!(!shown.contains("sesame") && !shown.contains("115, 101, 115, 97, 109, 101"));
}

#[test]
fn a_used_disk_is_told_what_it_will_lose() {
    let scene = scene();
    let warnings = |flags| scene.convert_to(&scene.path("out.img"), flags).ok().err;
    assert!(!warnings("--dns 10.0.0.1").contains("next boot"));
    image::put(
        &scene.source,
        "EFI/BOOT/grubenv",
        &image::grubenv("ORDER=A B;A_OK=1;A_TRY=0;MACHINE_ID=1"),
    );
    assert!(!warnings("").contains("next boot"));
    assert_has(&warnings("--dns 10.0.0.1"), "REPLACES all the disk's present network profiles");
    assert_has(&warnings("--dns 10.0.0.1"), "DELETES any SSH keys");

    // Settings that still wait for their import give way only to their own kind.
    let disk = &scene.source;
    scene.in_place(disk, "--wifi Home --wifi-password-file password").ok();
    assert_has(&scene.in_place(disk, "--ssh-key key.pub").ok().err, "present SSH keys");
    assert!(esp_files(disk).contains_key(WIFI));
    scene.in_place(disk, "--dns 10.0.0.1").ok();
    let files = esp_files(disk);
    assert!(!files.contains_key(WIFI) && files.contains_key("CONFIG/authorized_keys"));
    assert_has(&scene.in_place(disk, "--dns 10.0.0.1").ok().out, "Nothing was written");
}

#[test]
#[ignore = "needs system tools"]
fn a_disk_has_not_run_just_because_a_laptop_mounted_it() {
    let scene = scene();
    let (disk, overlay) = (&scene.source, image::span(&scene.source, 7));
    let debugfs = |request: &str| {
        run("debugfs", &[&"-wR", &request, &format!("{}?offset={}", disk.display(), overlay.0)]);
    };
    let said = || {
        let copy = scene.convert_to(&scene.path("out.img"), "--ssh-key key.pub").ok();
        copy.err + &copy.out + &scene.in_place(disk, "-n --ssh-key key.pub").ok().out
    };
    for features in ["orphan_file", "^orphan_file"] {
        let mkfs = format!("mkfs.ext4 -qF -O {features} -L hassos-overlay");
        crate::used::format(&scene, disk, overlay, &mkfs);
        debugfs("ssv mtime @1800000000");
        debugfs("ssv last_mounted /media/me/hassos-overlay");
        assert!(!["next boot", "as before"].iter().any(|words| said().contains(words)));
        debugfs("mkdir etc");
        ["REPLACES", "with its network as before"].iter().for_each(|w| assert_has(&said(), w));
    }
}

#[test]
#[ignore = "needs system tools"]
fn the_password_is_asked_for_without_echo() {
    let scene = scene();
    let line = format!("{BINARY} convert haos.img out.img --wifi Home");
    let mut terminal = scene.command_for("script", &[&"-qfec", &line, &"screen"]);
    let mut child = terminal.stdin(Stdio::piped()).spawn().unwrap();
    let tty = format!("stty -a -F /proc/$(pgrep -P {})/fd/0 | grep -e '-echo '", child.id());
    while tools::shell(&tty, &[]).is_none() {
        assert!(child.try_wait().unwrap().is_none(), "it did not ask");
    }
    let mut keyboard = child.stdin.take().unwrap();
    writeln!(keyboard, "{PASSWORD}").unwrap();
    let screen = Ran::from(child.wait_with_output().unwrap()).ok().out;
    assert!(screen.contains("Password of the Wi-Fi") && !screen.contains(PASSWORD), "{screen}");
    assert_has(
        &String::from_utf8_lossy(&esp_files(&scene.path("out.img"))[WIFI]),
        "psk=sesame-1234",
    );
    tools::assert_spotless_fat(&tools::extract_esp(&scene.path("out.img")));
}

#[test]
fn a_file_in_the_settings_folder_is_no_target() {
    let scene = scene();
    let profile = scene.write("ready/network/home", PROFILE);
    scene.convert_to(&profile, "--config ready").refuses("the settings file", "another target");
    assert_eq!(fs::read_to_string(profile).unwrap(), PROFILE);
}

#[test]
fn settings_for_a_disk_that_needs_a_repair_are_asked_for_again() {
    let scene = scene();
    image::write_at(&scene.source, 0, &[0; 512]);
    for flags in ["--ssh-key key.pub", "--stage2 boot6"] {
        scene.in_place(&scene.source, flags).refuses("MBR", "run this command again");
    }
}
