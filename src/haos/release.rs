//! Finds a HAOS release and its published checksum.

use std::path::Path;

use serde_json::Value;

use super::record::Record;
use super::{CMDLINE, cmdline};
use crate::base::choice::choice;
use crate::base::tree::Tree;
use crate::base::{Error, ErrorKind, Result, sha256};
use crate::download::{Cache, Client, Download};

const STABLE: &str = "https://version.home-assistant.io/stable.json";
const DOWNLOADS: &str = "https://github.com/home-assistant/operating-system/releases/download";
const RELEASE_API: &str =
    "https://api.github.com/repos/home-assistant/operating-system/releases/tags";
const PASSED: &str = "as the source";

choice! {
    /// The kind of machine that a HAOS image is built for.
    Board {
        /// A PC.
        #[default]
        Generic = "generic-x86-64",
        /// A virtual machine. It adds the drivers of Hyper-V, VMware and Xen.
        Ova = "ova",
    }
}

impl Board {
    const ALL: [Self; 2] = [Self::Generic, Self::Ova];

    /// By the name that a release gives its files.
    pub(crate) fn in_name(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy();
        Self::ALL.into_iter().find(|board| name.starts_with(&format!("haos_{board}-")))
    }

    /// By the updater's record; or else by the serial console that only the `ova` board ships with.
    pub(crate) fn by_its_esp(esp: &Tree) -> Option<Self> {
        let named =
            |compatible: &str| Self::ALL.into_iter().find(|board| board.compatible() == compatible);
        let by_console = || {
            let arguments = cmdline::in_force(esp.file(CMDLINE)?);
            arguments.starts_with("console=ttyS0 console=tty").then_some(Self::Ova)
        };
        Record::of(esp).compatibles().find_map(named).or_else(by_console)
    }

    /// Its name in an update.
    pub(crate) fn compatible(self) -> String {
        format!("haos-{self}")
    }

    /// Its `cmdline.txt` as shipped.
    pub(crate) fn cmdline(self) -> &'static str {
        if self == Self::Ova { "console=ttyS0 console=tty0\n" } else { "console=tty0\n" }
    }

    fn image_url(self, version: &str) -> String {
        let form = if self == Self::Ova { "qcow2" } else { "img" };
        format!("{DOWNLOADS}/{version}/haos_{self}-{version}.{form}.xz")
    }
}

/// What the user said about the checksum.
#[derive(Clone, Copy)]
pub enum Checksum<'a> {
    Given(&'a str),
    Published,
    PublishedIfAny,
}

/// The release that `source` names, unless a file has that name.
pub fn named_by(source: &Path) -> Option<&str> {
    source.to_str().and_then(name_in).filter(|_| !source.exists() || source.is_dir())
}

/// The release that `word` names: `latest`, a version such as `18.2` or `18.0.rc1`, or the
/// address of a release's image or page.
fn name_in(word: &str) -> Option<&str> {
    let page = word.trim_end_matches('/').strip_prefix(DOWNLOADS.trim_end_matches("download"));
    let name = match page.map(|rest| rest.split('/').collect::<Vec<_>>()).as_deref() {
        Some(["download", version, _])
            if Board::ALL.iter().any(|board| word == board.image_url(version)) =>
        {
            version
        }
        Some(["tag", name] | [name]) => name,
        _ => word,
    };
    (name == "latest" || is_version(name)).then_some(name)
}

/// By the name that a release gives its files.
pub fn version_in_name(path: &Path) -> Option<String> {
    let name = path.file_name()?.to_string_lossy();
    let rest = name.strip_prefix(&format!("haos_{}-", Board::in_name(path)?))?;
    let mut ends = rest.match_indices('.').map(|(at, _)| &rest[..at]);
    ends.rfind(|version| is_version(version)).map(String::from)
}

pub fn ensure_no_url(source: &Path) -> Result<()> {
    let is_url = |text: &str| ["https://", "http://"].iter().any(|scheme| text.starts_with(scheme));
    if !source.to_str().is_some_and(is_url) {
        return Ok(());
    }
    Err(Error::refusal(format!(
        "{} is not the address of a HAOS .img.xz for generic-x86-64 or .qcow2.xz for ova",
        source.display()
    ))
    .with_help("Name a version such as 18.2, or `latest`; or download the file and name that."))
}

fn is_version(word: &str) -> bool {
    let is_number =
        |part: &str| (1..=8).contains(&part.len()) && part.bytes().all(|b| b.is_ascii_digit());
    match word.split('.').collect::<Vec<_>>()[..] {
        [major, minor] => is_number(major) && is_number(minor),
        [major, minor, rc] => {
            is_number(major) && is_number(minor) && rc.strip_prefix("rc").is_some_and(is_number)
        }
        _ => false,
    }
}

pub fn locate(
    name: &str,
    board: Board,
    checksum: Checksum,
    client: &Client,
    cache: &Cache,
) -> Result<Download> {
    let version = if name == "latest" { latest(board, client)? } else { name.into() };
    let mut download =
        Download { url: board.image_url(&version), sha256: None, size: None, how_to_pass: PASSED };
    let file = download.file_name().to_owned();
    let known = match checksum {
        Checksum::Given(sum) => Some(sum.into()),
        _ => cache.recorded_sha256(&file),
    };
    if known.is_some() {
        return Ok(Download { sha256: known, ..download });
    }
    let lookup = published_checksum(&version, &file, client);
    let by_hand = format!(
        "{} Its checksum is on that release's page; up to 15.2 there is none, so give --no-checksum.",
        download.by_hand()
    );
    match (lookup, checksum) {
        (Ok(Some(sum)), _) => download.sha256 = Some(sum),
        (Err(error), _) if error.kind() == ErrorKind::Interruption => return Err(error),
        (_, Checksum::PublishedIfAny) => {}
        (Err(error), _) => {
            let help = format!("{by_hand} Or give the checksum with --sha256.");
            return Err(error.explained(format!("cannot get the checksum of {file}"), help));
        }
        (Ok(None), _) => {
            return Err(Error::refusal(format!("no checksum is published for {file}")).with_help(
                "Releases up to 15.2 have none. Give one with --sha256, or accept an unchecked download with --no-checksum.",
            ));
        }
    }
    Ok(download)
}

fn latest(board: Board, client: &Client) -> Result<String> {
    let version = client.text(STABLE).and_then(|text| {
        let listing: Value = serde_json::from_str(&text.unwrap_or_default()).unwrap_or_default();
        let version =
            listing["hassos"][board.name()].as_str().filter(|version| is_version(version));
        version
            .map(String::from)
            .ok_or_else(|| Error::failure("the server's answer names no version"))
    });
    version.map_err(|error| {
        let help = format!(
            "Name a version that is in the cache, or read hassos.{board} in {STABLE}, download {} \
             another way, and pass it {PASSED}.",
            board.image_url("VERSION")
        );
        error.explained("cannot find out the latest HAOS version", help)
    })
}

/// From the release's `SHA256SUMS`, or for older releases from GitHub's API.
fn published_checksum(version: &str, file: &str, client: &Client) -> Result<Option<String>> {
    let sums = client.text(&format!("{DOWNLOADS}/{version}/SHA256SUMS"))?.unwrap_or_default();
    if let Some(sum) = listed_checksum(&sums, file) {
        return Ok(Some(sum));
    }
    let Some(text) = client.text(&format!("{RELEASE_API}/{version}"))? else {
        return Err(Error::refusal(format!(
            "there is no HAOS release {version} (404), and no such file"
        ))
        .with_help("Check the version, or use `latest`."));
    };
    let release: Value =
        serde_json::from_str(&text).map_err(|_| Error::failure("the answer is not JSON"))?;
    let asset =
        release["assets"].as_array().into_iter().flatten().find(|asset| asset["name"] == file);
    Ok(asset.and_then(|asset| sha256::parse(asset["digest"].as_str()?)))
}

fn listed_checksum(sums: &str, file: &str) -> Option<String> {
    sums.trim_start_matches('\u{FEFF}').lines().find_map(|line| {
        let (sum, path) = line.trim().split_once(char::is_whitespace)?;
        let name = path.trim_start_matches([' ', '*']).rsplit('/').next()?;
        sha256::parse(sum).filter(|_| name == file)
    })
}
