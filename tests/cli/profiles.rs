//! Ready profiles and keys: what we accept, NetworkManager and Dropbear must read the same.

use serde_json::{Value, json};

use crate::first_boot::{PROFILE, by_nmcli, scene, settings};
use crate::product::finish;
use crate::support::{Scene, assert_has, image, tools};

const CABLE: &str = "[connection]\nid=cable\nuuid=d55162b4-6152-4310-9312-8f4c54d86afa\ntype=802-3-ethernet\nllmnr=2\nmdns=2\n\
    permissions=\n\n[ethernet]\nmtu=1400\n\n[ipv4]\nmethod=manual\naddress1=10.0.0.5/24,10.0.0.1\ndns=10.0.0.2;10.0.0.3;\n\
    dns-search=\n\n[ipv6]\naddr-gen-mode=stable-privacy\nmethod=auto\ndns=fd00::2;\n";
const HIDDEN: &str = "[connection]\nid=hidden\ntype=wifi\n[wifi]\nssid=72;105;\nhidden=true\n[wifi-security]\nauth-alg=open\n\
    key-mgmt=sae\npsk=back\\\\slash\\s1\n[ipv4]\nmethod=auto\n[ipv6]\nmethod=manual\naddress1=fd00::5/64\ngateway=fd00::1\n";
const MISTAKES: [(&str, &str); 14] = [
    ("/24", "/255.255.255.0"),
    (";10.0.0.3", ",10.0.0.3"),
    (";10.0.0.3", "; 10.0.0.3"),
    ("=manual", "=static"),
    ("=manual", "=manual # fixed"),
    ("10.0.0.1", "10.0.0.256"),
    ("-6152-", "-615-"),
    ("ssid=Café\n", ""),
    ("wpa-psk", "wpa2-psk"),
    ("802-3-ethernet", "Ethernet"),
    ("sesame-", "sesame\\-"),
    ("=true", "=yes"),
    ("address1", "adress1"),
    ("[ipv4]", "[IPv4]"),
];

/// What the plan says of `profile`, unless it is refused.
fn planned(scene: &Scene, profile: &str) -> Option<Value> {
    scene.write("in/network/mine", profile);
    let ran = scene.convert_to(&scene.path("out.img"), "--config in -n --json");
    assert!(!ran.err.contains("sesame"), "{}", ran.err);
    (ran.code != Some(1)).then(|| ran.ok().json()["first_boot"]["networks"][0].clone())
}

/// The same facts, by NetworkManager.
fn facts_in(written: &str) -> Value {
    let value = |section: &str, key: &str| {
        let body = written.split_once(&format!("[{section}]\n"))?.1.split("\n[").next()?;
        body.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('='))
    };
    let fixed =
        ["ipv4", "ipv6"].into_iter().find(|family| value(family, "method") == Some("manual"));
    let mut address = fixed
        .and_then(|family| value(family, "address1"))
        .unwrap_or_default()
        .split_terminator(',');
    let servers = ["ipv4", "ipv6"].map(|family| value(family, "dns").unwrap_or_default()).concat();
    let name = value("wifi", "ssid").map(|name| {
        match name.split_terminator(';').map(str::parse).collect() {
            Ok::<Vec<u8>, _>(bytes) if name.ends_with(';') => {
                String::from_utf8_lossy(&bytes).into_owned()
            }
            _ => name.replace(r"\\;", ";").replace(r"\s", " ").replace(r"\\", r"\"),
        }
    });
    json!({
        "type": value("connection", "type"), "wifi": name, "address": address.next(), "gateway": address.next(),
        "dns": Vec::from_iter(servers.split_terminator(';')),
    })
}

fn changed(profile: &str, random: &mut fastrand::Rng) -> String {
    let mut lines = Vec::from_iter(profile.lines().map(String::from));
    let (at, other) = (random.usize(..lines.len()), random.usize(..lines.len()));
    let mut letters = Vec::from_iter(lines[at].chars());
    let place = random.usize(..=letters.len());
    match random.u8(..6) {
        0 => letters.clear(),
        1 => letters = lines[other].chars().collect(),
        2 if place < letters.len() => drop(letters.remove(place)),
        3 => letters.truncate(place),
        _ => letters.insert(
            place,
            random.choice(" ,;./\\#\"=:-019aZ".chars().collect::<Vec<_>>()).unwrap(),
        ),
    }
    lines[at] = String::from_iter(letters);
    lines.join("\n") + "\n"
}

#[test]
#[ignore = "needs nmcli"]
fn what_is_accepted_of_seeded_changes_networkmanager_reads_the_same() {
    let scene = scene();
    let seeds = std::env::var("HAOS_CLOVER_SEEDS").map_or(240, |count| count.parse().unwrap());
    let (mut accepted, good) = (0, [PROFILE, CABLE, HIDDEN]);
    let seeded = (0..seeds)
        .map(|seed| changed(good[seed as usize % 3], &mut fastrand::Rng::with_seed(seed)));
    for profile in good.map(String::from).into_iter().chain(seeded) {
        let Some(ours) = planned(&scene, &profile) else {
            assert!(!good.contains(&&*profile), "{profile}");
            continue;
        };
        accepted += 1;
        eprintln!("{profile}");
        let written = settings(&scene, "--config in").remove("CONFIG/network/mine").unwrap();
        let read = by_nmcli(&scene, &written, &[]);
        assert_eq!(ours, facts_in(&read), "{read}");
        assert_eq!(
            read.contains("\npsk="),
            String::from_utf8_lossy(&written)
                .lines()
                .any(|line| line.trim_start().starts_with("psk"))
        );
    }
    assert!(accepted > seeds / 8, "{accepted}");
}

#[test]
#[ignore = "needs nmcli"]
fn an_empty_value_is_accepted_only_where_networkmanager_takes_it() {
    let scene = scene();
    let (lists, others) = (
        "connection.secondaries wifi.mac-address-blacklist wifi.seen-bssids wifi-security.group \
         wifi-security.pairwise wifi-security.proto ipv4.dns-search ipv6.dns-options",
        "connection.master ipv4.dhcp-hostname ipv6.token wifi-security.leap-username \
         connection.interface-name connection.type ipv4.gateway ipv4.address2 wifi-security.psk-flags",
    );
    for name in lists.split_whitespace().chain(others.split_whitespace()) {
        let (section, key) = name.split_once('.').unwrap();
        let profile = format!("{HIDDEN}[{section}]\n{key}=\n");
        assert_eq!(planned(&scene, &profile).is_some(), lists.contains(name), "{name}");
        if lists.contains(name) {
            assert_has(&by_nmcli(&scene, profile.as_bytes(), &[]), "key-mgmt=sae");
        }
    }
}

#[test]
fn the_usual_mistakes_are_refused_and_what_is_doubtful_is_said() {
    let scene = scene();
    for (right, wrong) in MISTAKES {
        let profile =
            [CABLE, PROFILE, HIDDEN].into_iter().find(|profile| profile.contains(right)).unwrap();
        assert_eq!(planned(&scene, &profile.replacen(right, wrong, 1)), None, "{wrong}");
    }
    for (added, doubt) in [
        ("[connection]\nautoconnect=false", "will not come up"),
        ("[connection]\nautoconnect-priority=100", "undoes your later changes"),
        ("[connection]\nmdns=0", "may not answer to its .local name"),
        (
            "[connection]\ninterface-name=eth0\n[ethernet]\nmac-address=02:00:00:00:00:01",
            "address 02:00",
        ),
        ("[ipv4]\nmethod=auto", "needs method=manual"),
        ("[ethernet]\nmtu=150", "too small to work"),
        ("[ipv6]\nmay-fail=false", "on a network without that"),
        ("[ipv4]\nnever-default=true", "uses no gateway"),
        ("[ipv4]\nmethod=auto\nignore-auto-routes=true", "uses no gateway"),
        ("[ipv4]\ndns=10.0.0.5;\n[ipv6]\ndns=", "no name server outside the PC"),
        ("[ipv4]\nmethod=auto\nignore-auto-dns=true\ndns=\n[ipv6]\ndns=", "no name server outside"),
        ("[ipv4]\nroute1=10.1.0.0/16", "cannot check, in line"),
    ] {
        scene.write("in/network/mine", format!("{CABLE}{added}\n"));
        assert_has(&scene.convert_to(&scene.path("out.img"), "--config in -n").ok().out, doubt);
    }
    for (route, lacks_a_gateway) in [("0.0.0.0/0", false), ("10.1.0.0/16", true)] {
        let ipv4 =
            format!("method=manual\naddress1=10.0.0.5/24\nroute1={route},10.0.0.1\ndns=10.0.0.1");
        scene.write("in/network/mine", format!("[connection]\ntype=ethernet\n[ipv4]\n{ipv4}\n"));
        let out = scene.convert_to(&scene.path("out.img"), "--config in -n").ok().out;
        assert_eq!(out.contains("no gateway"), lacks_a_gateway, "{out}");
    }
    for (kind, needs_the_port) in [("ethernet", true), ("wireguard", false), ("bond", false)] {
        let profile = format!("[connection]\ntype={kind}\ninterface-name=net0\n[{kind}]\n");
        scene.write("in/network/mine", profile);
        let out = scene.convert_to(&scene.path("out.img"), "--config in -n").ok().out;
        assert_eq!(out.contains("only if HAOS has the port net0"), needs_the_port, "{out}");
    }
}

#[test]
fn options_that_may_leave_the_pc_out_of_reach_are_warned_of_in_their_own_terms() {
    let scene = scene();
    let said = |name: &str, password: &str, flags: &str| {
        scene.write("password", password);
        let mut command = scene.command(&[&"convert", &"haos.img", &"out.img", &"-n"]);
        command.args(["--wifi", name, "--wifi-password-file", "password"]);
        let out = finish(command.args(flags.split_whitespace())).ok().out;
        assert!(!out.contains("The profile"), "{out}");
        out
    };
    for (name, oddity) in [
        ("Home ", "a space at one end"),
        ("Home\u{A0}", "an invisible character"),
        ("My\u{200B}Home", "an invisible character"),
        ("'Home'", "quotes around it"),
        ("“Home”", "quotes around it"),
    ] {
        assert_has(&said(name, "sesame-1234", ""), &format!("a Wi-Fi name with {oddity}"));
    }
    assert_has(&said("Home", "secret pass ", ""), "a Wi-Fi password with a space at one end");
    let street = "[connection]\ntype=wifi\n[wifi]\nssid=a\n[wifi-security]\nkey-mgmt=wpa-psk\npsk=Main Street # 12";
    let with = |profile: &str| {
        scene.write("street/network/a", profile);
        scene.convert_to(&scene.path("street.img"), "--config street")
    };
    with(street).refuses(r"write \s for the space before it", "Correct");
    with(&street.replace(" #", r"\s#")).ok();
    assert!(!said("Zoë's \"Home\"", "secret pass", "").contains("counts as part"));
    assert_has(&said("Home", "\"sesame-1234\" ", ""), "a space and quotes around it");
    let fixed = |more| said("Home", "sesame-1234", &format!("--ip 10.0.0.5/8 {more}"));
    assert_has(&fixed(""), "uses no gateway");
    assert_has(
        &scene.convert_to(&scene.path("dns.img"), "--dns 9.9.9.9").ok().out,
        "may keep an earlier address",
    );
    assert_has(&fixed("--gateway 10.0.0.1 --dns 10.0.0.5"), "no name server outside the PC");
    assert!(!fixed("--gateway 10.0.0.1").contains("Internet"));
    let beside_its_router = "--ip 192.168.1.1/24 --gateway 192.168.1.254";
    assert!(!said("Home", "sesame-1234", beside_its_router).contains("usually"));
    for (address, doubt) in [
        ("192.168.1.50/32", "the prefix /32"),
        ("192.168.1.50/2", "the prefix /2,"),
        ("172.30.233.9/24", "172.30.232.0/23, which HAOS's own Docker"),
        ("172.30.33.9/24", "172.30.32.0/23, which HAOS's own Docker"),
        ("203.0.113.7/24", "begins with 192.168"),
        ("192.168.1.1/24 --gateway 192.168.1.50", "usually the router's"),
    ] {
        assert_has(&said("Home", "sesame-1234", &format!("--ip {address}")), doubt);
    }
}

#[test]
#[ignore = "needs root and Dropbear"]
fn as_root_a_key_is_accepted_just_if_dropbear_lets_it_in() {
    let scene = scene();
    tools::run("ssh-keygen", &[&"-q", &"-ted25519", &"-N", &"", &"-f", &scene.path("id")]);
    tools::run("dropbearkey", &[&"-t", &"ed25519", &"-f", &scene.path("host")]);
    let public = std::fs::read_to_string(scene.path("id.pub")).unwrap();
    // In a network of its own, and with another home for root.
    let login = "ip link set lo up; mount -t tmpfs -o mode=700 none ~root; install -D -m 600 keys ~root/.ssh/authorized_keys
        dropbear -s -r host -p 127.0.0.1:22222 -P \"$PWD/pid\" 2>/dev/null; trap 'kill $(cat pid)' EXIT
        ssh -F none -i id -p 22222 -o BatchMode=yes -o StrictHostKeyChecking=no root@127.0.0.1 true";
    for options in [
        "",
        "restrict",
        "No-Pty,no-port-forwarding",
        r#"command="true ,\"a\"""#,
        r#"permitopen="a:80""#,
        "restrict,pty",
        r#"from="127.0.0.1""#,
        r#"environment="A=b""#,
        r#"expiry-time="20990101""#,
        "no-user-rc",
        r#"permitopen="a""#,
    ] {
        scene.write("keys", format!("{options} {public}").trim_start());
        let is_accepted =
            scene.convert_to(&scene.path("out.img"), "-n --ssh-key keys").code == Some(0);
        let ran = finish(&mut scene.command_for("unshare", &[&"-mn", &"sh", &"-ec", &login]));
        assert_eq!(ran.code == Some(0), is_accepted, "{options}: {}", ran.err);
    }
}

#[test]
fn the_address_is_that_of_the_profile_which_wins() {
    let scene = scene();
    let fixed = |kind: &str, last: u8, more: &str| {
        format!(
            "[connection]\ntype={kind}\n{more}\n[ipv4]\nmethod=manual\naddress1=10.0.0.{last}/24\n"
        )
    };
    let wifi = |name| format!("[wifi]\nssid={name}");
    for (first, second, host) in [
        (fixed("wireguard", 2, "[wireguard]"), fixed("ethernet", 3, ""), "10.0.0.3"),
        (fixed("ethernet", 2, ""), fixed("wifi", 3, &wifi("a")) + "gateway=10.0.0.1\n", "10.0.0.3"),
        (
            format!("[connection]\ntype=wifi\n{}", wifi("a")),
            fixed("wifi", 3, &wifi("b")),
            "homeassistant.local",
        ),
        (fixed("ethernet", 2, ""), fixed("ethernet", 3, ""), "homeassistant.local"),
        (fixed("bridge", 2, "[bridge]"), fixed("ethernet", 3, ""), "10.0.0.3"),
        (
            fixed("bridge", 2, "[bridge]"),
            fixed("ethernet", 3, "interface-name=eth0"),
            "homeassistant.local",
        ),
        (fixed("ethernet", 2, ""), fixed("ethernet", 3, "autoconnect-priority=9"), "10.0.0.3"),
        (
            fixed("ethernet", 2, "autoconnect=false"),
            "[connection]\ntype=loopback\n[loopback]\n".into(),
            "homeassistant.local",
        ),
        (
            fixed("ethernet", 2, ""),
            "[connection]\ntype=ethernet\nautoconnect-priority=9\n".into(),
            "homeassistant.local",
        ),
        (
            fixed("ethernet", 2, "autoconnect-priority=-999"),
            fixed("ethernet", 3, "autoconnect=0"),
            "10.0.0.2",
        ),
    ] {
        scene.write("in/network/a", first);
        scene.write("in/network/b", second);
        let out = scene.convert_to(&scene.path("out.img"), "--config in").ok().out;
        assert_has(&out, &format!("open http://{host} "));
        assert_eq!(out.contains("Meanwhile,"), host != "homeassistant.local", "{out}");
    }
    let more = CABLE
        .replace("address1=10.0.0.5/24,", "address1=10.9.9.9/24\naddress2=10.0.0.5/24,")
        .replace("0.3;", "0.3#dns.example;");
    assert!(planned(&scene, &more).is_some());
    scene.write("in/network/mine", "[connection]\ntype=ethernet\n[ipv4]\nmethod=disabled\n");
    assert_has(
        &scene.convert_to(&scene.path("out.img"), "--config in -n").ok().out,
        "Cable: IPv4 is disabled",
    );
    scene.write("in/network/mine", fixed("ethernet", 2, "master=bond0\nslave-type=bond"));
    scene.write("in/network/twin", fixed("ethernet", 3, ""));
    let plan = scene.convert_to(&scene.path("out.img"), "--config in -n").ok().out;
    assert_has(&plan, "Cable: IPv4 is left to its bridge or bond");
    assert_has(&plan, "network/twin is for a cable, as another with the same priority");
}

#[test]
fn no_setting_is_dropped_or_does_harm_in_silence() {
    let scene = scene();
    let said =
        |flags: &str| scene.convert_to(&scene.path("out.img"), &format!("-n {flags}")).ok().out;
    scene.write("in/CONFIG/network/home", PROFILE);
    scene.write("in/authorized_keys", crate::first_boot::KEY);
    assert_has(&said("--config in"), "authorized_keys is left out");

    for options in [r#"no-X11-forwarding,command="exit 1""#, "restrict"] {
        scene.write("bound", format!("{options} {}", crate::first_boot::KEY));
        let ran = scene.convert_to(&scene.path("out.img"), "--ssh-key bound").ok();
        assert_has(&ran.err, "denies it a usual login");
        assert!(!ran.out.contains("ssh -p"));
    }

    scene.in_place(&scene.source, "--config in --ssh-key key.pub").ok();
    let marked = format!("# joined\n\u{FEFF}{}", crate::first_boot::KEY);
    image::put(&scene.source, "CONFIG/authorized_keys", marked.as_bytes());
    assert_has(&said(""), "not in OpenSSH's form");
    assert_has(&said("--dns 10.0.0.1"), "network/home, which was waiting for HAOS, gives way");
    image::put(&scene.source, "CONFIG/authorized_keys", include_bytes!("../samples/key-putty.pub"));
    assert_has(&said(""), "not in OpenSSH's form");
    assert!(!said("").contains("next boot") && !said("").contains("SSH key SHA256"));
    // Only the time and the place of the overlay's last mount show that it has run.
    let superblock = image::span(&scene.source, 7).0 + 1024;
    image::write_at(&scene.source, superblock + 0x2C, &[1; 4]);
    image::write_at(&scene.source, superblock + 0x88, b"/mnt/overlay");
    assert_has(&said(""), "REPLACES all the disk's present network profiles");
    for name in ["home", "haos-clover-wired"] {
        image::remove(&scene.source, &format!("CONFIG/network/{name}"));
    }
    let ran = scene.convert_to(&scene.path("out.img"), "").ok();
    assert_has(&ran.err, "has no profile that is known to work");
    assert!(!ran.out.contains("as before"));

    let ours = settings(&scene, "--ip 10.0.0.5/8")
        .remove("CONFIG/network/haos-clover-wired-others")
        .unwrap();
    let edited =
        String::from_utf8(ours).unwrap().replace("multi-connect=3", "interface-name=enp3s0");
    scene.write("edited/network/haos-clover-wired-others", &edited);
    let files = settings(&scene, "--config edited");
    assert_eq!(files["CONFIG/network/haos-clover-wired-others"], edited.as_bytes());
    assert!(files.contains_key("CONFIG/network/haos-clover-wired-others-2"));
}

#[test]
#[ignore = "needs system tools"]
fn a_volume_that_haos_would_import_instead_is_warned_of() {
    let scene = scene();
    let disk = &scene.source;
    image::resize(disk, image::len(disk) + (4 << 20));
    crate::used::sgdisk(disk, "-e -n 9:0:+2M");
    crate::used::format(&scene, disk, image::span(disk, 9), "mkfs.fat -n CONFIG");
    assert!(!scene.in_place(disk, "-n").ok().out.contains("NO EFFECT"));
    assert_has(&scene.in_place(disk, "-n --ssh-key key.pub").ok().out, "NO EFFECT");
    let copy = scene.convert_to(&scene.path("out.img"), "-n --ssh-key key.pub").ok();
    assert_has(&copy.out, "NO EFFECT");
    let done = scene.in_place(disk, "--ssh-key key.pub").ok();
    assert_has(&done.out, "Next: 1. These settings take NO EFFECT");
}

#[test]
#[ignore = "needs system tools"]
fn an_esp_with_that_label_is_no_rival() {
    let scene = scene();
    let (disk, esp) = (&scene.source, image::span(&scene.source, 1));
    crate::support::tools::run(
        "mlabel",
        &[&"-i", &format!("{}@@{}", disk.display(), esp.0), &"::CONFIG"],
    );
    let said = scene.in_place(disk, "--ssh-key key.pub").ok().err;
    assert!(!said.contains("NO EFFECT"), "{said}");
    assert_eq!(crate::support::tools::blkid(disk, image::span(disk, 1))["LABEL"], "hassos-boot");
}

#[test]
fn a_fixed_address_of_the_cable_is_not_promised_over_the_wifi() {
    let scene = scene();
    let cable = "[connection]\ntype=ethernet\n[ipv4]\nmethod=manual\naddress1=10.0.0.2/24,10.0.0.1";
    scene.write("both/network/cable", cable);
    scene.write("both/network/wifi", "[connection]\ntype=wifi\n[wifi]\nssid=a");
    let said = scene.convert_to(&scene.path("out.img"), "--config both").ok().out;
    assert_has(&said, "with a network cable in");
    assert_has(&said, "http://10.0.0.2");
}
