//! Network and SSH settings, judged by NetworkManager's parser and by ssh-keygen.

use std::fs;
use std::io::Write;
use std::process::Stdio;

use crate::installer::files_on;
use crate::product::{BINARY, Ran, finish};
use crate::support::image::{self, Files, esp_files};
use crate::support::tools::{self, run};
use crate::support::{Scene, assert_has};

pub const KEY: &str = include_str!("../samples/key.pub");
pub const PROFILE: &str = include_str!("../samples/profile");
pub const PASSWORD: &str = "sesame-1234";
const WIFI: &str = "CONFIG/network/haos-clover-wifi";
pub const WIRED: &str = "CONFIG/network/haos-clover-wired";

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
        ("--ip 10.0.0.5/8 --gateway 10.1.0.1 --dns fd00::2", "dns=10.1.0.1;"),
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
        ["REPLACES", "with its network as before", "tied to its network adapter"]
            .iter()
            .for_each(|w| assert_has(&said(), w));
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
fn a_forgotten_wifi_name_swallows_no_option() {
    let scene = scene();
    scene.write("password", "sesame-1234");
    let with = |name| {
        let flags = format!("--wifi-password-file password --wifi {name}");
        scene.convert_to(&scene.path("out.img"), &flags)
    };
    for option in ["--dry-run", "-n", "-nq", "--stage2"] {
        assert_has(&with(option).exits(2).err, "is an option");
    }
    assert!(!scene.path("out.img").exists());
    assert_has(&with("--guests").ok().err, "Wi-Fi \"--guests\"");
}

#[test]
fn settings_for_a_disk_that_needs_a_repair_are_asked_for_again() {
    let scene = scene();
    let esp = image::span(&scene.source, 1);
    image::with_volume(&scene.source, esp, |root| root.remove("EFI/BOOT/bootx64.efi").unwrap());
    scene
        .in_place(&scene.source, "--dns 10.0.0.1")
        .refuses("has no /EFI", "run this command again");
    image::put(&scene.source, "EFI/BOOT/bootx64.efi", &crate::support::sample::efi_program(""));
    image::write_at(&scene.source, 0, &[0; 512]);
    for flags in ["--ssh-key key.pub", "--stage2 boot6"] {
        scene.in_place(&scene.source, flags).refuses("MBR", "run this command again");
    }
}
