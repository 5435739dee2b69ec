//! Downloads, against a loopback mirror.

use std::fs;
use std::process::Command;

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::product::{Ran, finish};
use crate::server::{Reply, Server};
use crate::support::{PINNED, Scene, assert_has, image, pack, real_clover};

const FILE: &str = "haos_generic-x86-64-18.4.img.xz";
const IMAGE: &str = "/github.com/home-assistant/operating-system/releases/download/18.4/haos_generic-x86-64-18.4.img.xz";
const SUMS: &str = "/github.com/home-assistant/operating-system/releases/download/18.4/SHA256SUMS";
const API: &str = "/api.github.com/repos/home-assistant/operating-system/releases/tags/18.4";
const STABLE: &str = "/version.home-assistant.io/stable.json";
pub const CLOVER: &str =
    "/github.com/CloverHackyColor/CloverBootloader/releases/download/5161/Clover-5161-X64.iso.7z";
const CLOVER_SHA256: &str = "08bdc5f3b4f46fe45e0243c86580c07d1486b3110ace51e3ac75400878aed64b";

/// Serves the sample as HAOS 18.4.
pub struct Mirror {
    pub scene: Scene,
    pub server: Server,
    packed: Vec<u8>,
    sha256: String,
}

fn sha256_of(content: &[u8]) -> String {
    Sha256::digest(content).iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Mirror {
    pub fn new() -> Self {
        Self::serving(Scene::new())
    }

    pub fn serving(scene: Scene) -> Self {
        Self::on(Server::start(None), scene)
    }

    fn on(server: Server, scene: Scene) -> Self {
        let packed = pack::xz_quickly(&fs::read(&scene.source).unwrap(), 256 << 10);
        let sha256 = sha256_of(&packed);
        let stable = json!({ "homeassistant": { "generic-x86-64": "2026.12.1" }, "hassos": { "generic-x86-64": "18.4", "ova": "18.3" } });
        server.route(STABLE, [Reply::File(stable.to_string().into())]);
        server.route(
            SUMS,
            [Reply::File(
                format!("{}  {FILE}.other\r\n{sha256} *{FILE}\r\n", "0".repeat(64)).into(),
            )],
        );
        server.route(IMAGE, [Reply::File(packed.clone())]);
        Self { scene, server, packed, sha256 }
    }

    /// Adds a release that has one file.
    pub fn publish(&self, version: &str, name: &str, content: &[u8]) {
        let folder =
            format!("/github.com/home-assistant/operating-system/releases/download/{version}");
        let sums = format!("{}  {name}\n", sha256_of(content));
        self.server.route(&format!("{folder}/SHA256SUMS"), [Reply::File(sums.into())]);
        self.server.route(&format!("{folder}/{name}"), [Reply::File(content.into())]);
    }

    /// `convert` with these words, and then a target.
    pub fn command(&self, words: &str) -> Command {
        let mut command = self.scene.command(&[&"convert", &"--yes"]);
        command.args(words.split_whitespace()).arg("out.img");
        command.env_remove("HAOS_CLOVER_OFFLINE").env("HAOS_CLOVER_MIRROR", &self.server.url);
        command
    }

    pub fn paste(&self, line: &str) -> Ran {
        let online = [("HAOS_CLOVER_OFFLINE", "0"), ("HAOS_CLOVER_MIRROR", &self.server.url)];
        self.scene.paste_with(line, &online)
    }

    fn run(&self, words: &str) -> Ran {
        finish(&mut self.command(words))
    }

    fn with_pinned_clover(&self, words: &str) -> Ran {
        finish(self.command(words).env("HAOS_CLOVER_RELEASE", ""))
    }

    fn cached(&self) -> Option<Vec<u8>> {
        fs::read(self.scene.path("cache").join(FILE)).ok()
    }
}

#[test]
fn latest_is_found_through_a_redirect_checked_and_cached() {
    let mirror = Mirror::new();
    mirror.server.route(IMAGE, [Reply::Status(302, "Location: /objects/1\r\n".into())]);
    mirror.server.route("/objects/1", [Reply::File(mirror.packed.clone())]);
    let plan = mirror.run("latest --dry-run").ok().out;
    assert_has(&plan, &format!("https:/{IMAGE} SHA-256 {}", mirror.sha256));
    assert!(mirror.server.requests(IMAGE).is_empty() && !mirror.scene.path("cache").exists());

    assert_eq!(mirror.run("latest").ok().err.matches("Downloading").count(), 1);
    assert_eq!(image::payload(&mirror.scene.path("out.img")), image::payload(&mirror.scene.source));
    mirror.run("18.4 --offline").ok();
    assert_eq!(mirror.server.requests(IMAGE), [0]);

    image::flip(&mirror.scene.path("cache").join(FILE), 5000);
    mirror.run("18.4 --offline").refuses("fails its SHA-256 check", &mirror.sha256);
    mirror.run("18.4").ok();
    assert!(mirror.cached() == Some(mirror.packed));
}

#[test]
fn offline_opens_no_connection_and_says_what_to_fetch() {
    let mirror = Mirror::new();
    let by_hand =
        format!("https:/{CLOVER} (SHA-256 {CLOVER_SHA256}) another way, and pass it with --clover");
    mirror.with_pinned_clover("haos.img --offline").refuses("offline mode is on", &by_hand);
    mirror.run("18.4 --offline").refuses("offline mode is on", IMAGE);
    mirror.run("latest --offline").refuses("offline mode is on", STABLE);
    assert!(mirror.server.requests("").is_empty());

    let plan = mirror.with_pinned_clover("haos.img --dry-run --json").ok().json();
    assert_eq!(
        (&plan["downloads"][0]["sha256"], &plan["partitions"][7]["number"]),
        (&CLOVER_SHA256.into(), &8.into())
    );
    assert!(mirror.server.requests("").is_empty());
}

#[test]
fn a_cut_download_is_resumed_or_restarted() {
    let mirror = Mirror::new();
    let (file, cut) =
        (Reply::File(mirror.packed.clone()), Reply::CutAfter(mirror.packed.clone(), 1000));
    mirror.server.route(IMAGE, [vec![cut.clone(); 5], vec![file.clone()]].concat());
    mirror.run("18.4").ok();
    assert_eq!(mirror.server.requests(IMAGE), [0, 1000, 2000, 3000, 4000, 5000]);

    let ignoring = Reply::IgnoringRanges(mirror.packed.clone());
    for (left_over, replies) in [
        (&b""[..], vec![cut, ignoring]),
        (&mirror.packed[..500], vec![file.clone()]),
        (b"from another file", vec![file.clone()]),
        (&[&mirror.packed[..], b"more"].concat(), vec![file]),
    ] {
        fs::remove_dir_all(mirror.scene.path("cache")).unwrap();
        mirror.scene.write(&format!("cache/{FILE}.part"), left_over);
        mirror.server.route(IMAGE, replies);
        mirror.run("18.4").ok();
        assert!(mirror.cached().as_ref() == Some(&mirror.packed));
    }
}

#[test]
fn refusals_give_the_url_and_the_checksum() {
    let mirror = Mirror::new();
    let by_hand = format!(
        "https:/{IMAGE} (SHA-256 {}) another way, and pass it as the source",
        mirror.sha256
    );
    let status = |code, headers: &str| Reply::Status(code, headers.into());
    for (reply, cause) in [
        (status(404, ""), "no such file (404)"),
        (status(403, "X-RateLimit-Remaining: 0\r\n"), "rate limit"),
        (status(429, "Retry-After: 3600\r\n"), "rate limit"),
        (status(503, "Retry-After: 0\r\n"), "answered 503"),
        (status(302, &format!("Location: {IMAGE}\r\n")), "redirects"),
        (Reply::File(b"<html>".into()), "has the wrong SHA-256"),
    ] {
        mirror.server.route(IMAGE, [reply]);
        mirror.run("18.4").refuses(cause, &by_hand);
        assert!(mirror.cached().is_none());
    }
    mirror.run("18.5").refuses("there is no HAOS release 18.5", "Check the version");
    mirror.server.route(CLOVER, [Reply::File(vec![0; 2_000_000])]);
    mirror.with_pinned_clover("haos.img").refuses("the server sent more than", "--clover");

    let [too_many, forbidden] = [429, 403].map(|code| status(code, "Retry-After: 1\r\n"));
    mirror.server.route(IMAGE, [too_many, forbidden, Reply::File(mirror.packed.clone())]);
    assert_eq!(mirror.run("18.4").ok().err.matches("Trying again").count(), 2);
}

#[test]
fn a_release_can_be_named_by_its_address() {
    let mirror = Mirror::new();
    let releases = "https://github.com/home-assistant/operating-system/releases";
    for address in
        [format!("https:/{IMAGE}"), format!("{releases}/tag/18.4"), format!("{releases}/latest/")]
    {
        // A long path is broken over lines.
        assert_has(&mirror.run(&address).ok().err.replace(char::is_whitespace, ""), FILE);
    }
    for address in [
        format!("https:/{}", IMAGE.replace("generic-x86-64", "rpi4")),
        "http://127.0.0.1:1/a.img".into(),
    ] {
        mirror.run(&address).refuses("is not the address of a HAOS", "Name a version");
    }
}

#[test]
fn a_proxy_is_used_or_refused_and_never_passed_by() {
    let mirror = Mirror::new();
    let run = |variables: &[(&str, &str)]| {
        finish(mirror.command("latest -n").envs(variables.iter().copied()))
    };
    let socks = mirror.server.url.replace("http", "socks5");
    for broken in ["ftp://secret@127.0.0.1:1", "http://[", "a b"] {
        let ran =
            run(&[("ALL_PROXY", broken)]).refuses("ALL_PROXY does not name a proxy", "unset it");
        assert!(!ran.err.contains("secret"));
    }
    assert!(mirror.server.requests("").is_empty());

    run(&[("all_proxy", &socks)]).ok();
    assert_eq!(mirror.server.requests("SOCKS").len(), 2);
    run(&[("ALL_PROXY", &socks), ("NO_PROXY", "example.org, 127.0.0.1")]).ok();
    run(&[("ALL_PROXY", &socks), ("HTTP_PROXY", &mirror.server.url), ("https_proxy", "")]).ok();
    assert_eq!(mirror.server.requests("SOCKS").len(), 2);
    assert_eq!(mirror.server.requests(mirror.server.url.trim_start_matches("http://")).len(), 2);
}

#[test]
fn older_releases_need_a_digest_or_the_users_word() {
    let mirror = Mirror::new();
    let forget = || fs::remove_dir_all(mirror.scene.path("cache")).unwrap();
    let api = |digest| {
        [Reply::File(json!({ "assets": [{ "name": FILE, "digest": digest }] }).to_string().into())]
    };
    mirror.server.route(SUMS, []);
    mirror.server.route(API, api(None));
    mirror.run("18.4").refuses(
        "no checksum is published",
        "--sha256, or accept an unchecked download with --no-checksum",
    );
    mirror.run(&format!("18.4 --sha256 {}", "0".repeat(64))).refuses("wrong SHA-256", "");
    mirror.run(&format!("18.4 --sha256 {}", mirror.sha256.to_uppercase())).ok();
    forget();
    assert_has(
        &mirror.run("18.4 --no-checksum").ok().err,
        "is not checked against a published checksum",
    );
    forget();
    mirror.server.route(API, api(Some(format!("sha256:{}", mirror.sha256))));
    mirror.run("18.4").ok();

    mirror.run(&format!("cache/{FILE} --sha256 {}", mirror.sha256)).ok();
    mirror.run(&format!("haos.img --sha256 {}", mirror.sha256)).refuses("has the SHA-256", "again");
    mirror.run("haos.img --sha256 abc").refuses("is not a SHA-256", "64");
}

#[test]
fn two_runs_share_one_download() {
    let mirror = Mirror::new();
    // The pause before the retry keeps the first run busy until the second arrives.
    mirror.server.route(
        IMAGE,
        [Reply::Status(503, "Retry-After: 1\r\n".into()), Reply::File(mirror.packed.clone())],
    );
    let start = |folder| {
        fs::create_dir(mirror.scene.path(folder)).unwrap();
        mirror.command("18.4").current_dir(mirror.scene.path(folder)).spawn().unwrap()
    };
    for child in ["a", "b"].map(start) {
        Ran::from(child.wait_with_output().unwrap()).ok();
    }
    assert_eq!(mirror.server.requests(IMAGE), [0, 0]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_stalled_download_can_be_interrupted() {
    let mirror = Mirror::new();
    mirror.server.route(IMAGE, [Reply::Stall]);
    let ran = crate::targets::interrupted(
        mirror.command("18.4"),
        "Downloading",
        rustix::process::Signal::INT,
    );
    ran.refuses("interrupted", "again");
}

#[test]
fn proxy_variables_are_honoured() {
    let mirror = Mirror::new();
    // Nothing listens on port 1, so only the proxy can get the file.
    let mut command = mirror.command("18.4");
    finish(
        command
            .env("HAOS_CLOVER_MIRROR", "http://127.0.0.1:1")
            .env("http_proxy", &mirror.server.url),
    )
    .ok();
    assert!(!mirror.server.requests("127.0.0.1:1").is_empty());
    mirror
        .run("18.5 --mirror http://127.0.0.1:1")
        .refuses("the connection failed", "haos_generic-x86-64-18.5.img.xz");
}

#[test]
fn https_needs_a_trusted_certificate_and_never_falls_back_on_http() {
    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let key = rustls::pki_types::PrivatePkcs8KeyDer::from(identity.signing_key.serialize_der());
    #[allow(deprecated)] // As in the product.
    let config = rustls::ServerConfig::builder().with_no_client_auth();
    let config = config.with_single_cert(vec![identity.cert.der().clone()], key.into()).unwrap();
    let mirror = Mirror::on(Server::start(Some(config.into())), Scene::new());
    mirror.run("18.4").refuses("certificate", IMAGE);

    let roots = mirror.scene.write("roots.pem", identity.cert.pem());
    let trusting = || finish(mirror.command("18.4").env("SSL_CERT_FILE", &roots));
    let downgrade = Reply::Status(302, "Location: http://127.0.0.1:1/\r\n".into());
    mirror.server.route(IMAGE, [downgrade, Reply::File(mirror.packed.clone())]);
    trusting().refuses("https only", IMAGE);
    trusting().ok();
}

#[test]
#[ignore = "needs the real Clover"]
fn the_real_clover_is_downloaded_on_first_use_and_checked_on_reuse() {
    let mirror = Mirror::new();
    mirror.server.route(CLOVER, [Reply::File(fs::read(real_clover()).unwrap())]);
    assert_has(&mirror.with_pinned_clover("latest").ok().err, "Clover r5161");
    mirror.with_pinned_clover("haos.img --offline").ok();
    image::flip(&mirror.scene.path("cache").join(PINNED), 99);
    mirror
        .with_pinned_clover("haos.img --offline")
        .refuses("fails its SHA-256 check", CLOVER_SHA256);
    assert_eq!(mirror.server.requests(CLOVER), [0]);
}
