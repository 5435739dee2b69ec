//! Public SSH keys, as OpenSSH writes them and as PuTTY does (RFC 4716).

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use memchr::memmem::find;
use sha2::{Digest, Sha256};

use super::text_file::{self, Encoding};
use crate::base::error::ensure;
use crate::base::{Error, Result};

/// The types that are still in use, and the number of fields that follow the name in each.
const TYPES: [(&str, usize); 7] = [
    ("ssh-ed25519", 1),
    ("ssh-rsa", 2),
    ("ecdsa-sha2-nistp256", 2),
    ("ecdsa-sha2-nistp384", 2),
    ("ecdsa-sha2-nistp521", 2),
    ("sk-ssh-ed25519@openssh.com", 2),
    ("sk-ecdsa-sha2-nistp256@openssh.com", 3),
];
const ED25519_BYTES: usize = 32;
const MIN_RSA_BITS: usize = 1024;
const MAX_LINE: usize = 3000;
/// In base64, each key begins with the same three zero bytes.
const KEY_START: &str = " AAAA";
const BLOCK_START: &str = "BEGIN SSH2 PUBLIC KEY";
const BLOCK_END: &str = "END SSH2 PUBLIC KEY";

#[derive(Clone, PartialEq, Eq)]
pub struct PublicKey {
    /// The restrictions in front of it, such as `from="..."`.
    options: String,
    kind: &'static str,
    blob: Vec<u8>,
    comment: String,
}

pub fn holds_a_private_key(lines: &[String]) -> bool {
    lines.iter().any(|line| {
        (line.contains("BEGIN ") && line.contains("PRIVATE KEY"))
            || line.contains("PuTTY-User-Key-File")
    })
}

/// No complaint quotes the file, which could be a secret given by mistake.
pub fn parse(lines: &[String]) -> Result<Vec<PublicKey>> {
    let mut keys = Vec::new();
    // A key that was copied from a web page or a mail can have no-break spaces.
    let lines: Vec<String> = lines.iter().map(|line| line.replace('\u{A0}', " ")).collect();
    let mut lines = lines.iter().map(|line| line.trim()).zip(1..);
    while let Some((line, number)) = lines.next() {
        let key = match line {
            _ if line.is_empty() || line.starts_with('#') => continue,
            _ if line.contains(BLOCK_START) && !line.contains(KEY_START) => {
                let rest = lines.by_ref().map(|(line, _)| line);
                PublicKey::from_block(rest.take_while(|line| !line.contains(BLOCK_END)))
            }
            _ => PublicKey::from_line(line),
        };
        keys.push(key.map_err(|problem| Error::damage(format!("line {number} {problem}")))?);
    }
    ensure!(!keys.is_empty(), "it holds no key");
    Ok(keys)
}

/// The same for a file that reaches the server unchanged.
pub fn parse_as_it_is(file: &[u8]) -> Result<Vec<PublicKey>> {
    let keys = parse(&text_file::lines(file))?;
    let is_plain = |key: &PublicKey| {
        let words = format!("{} {}", key.kind, STANDARD.encode(&key.blob));
        let words = format!("{} {words}", key.options);
        let mut lines = file.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii_start);
        lines.any(|line| line.starts_with(words.trim_start().as_bytes()))
    };
    let is_unmarked = text_file::decode(file).1 == Encoding::Bytes;
    ensure!(
        is_unmarked && keys.iter().all(is_plain),
        "it is not in OpenSSH's form and plain UTF-8; give the key with --ssh-key"
    );
    Ok(keys)
}

impl PublicKey {
    fn from_line(line: &str) -> Result<Self> {
        let is_a_type = |word: &str| ["ssh-", "ecdsa-", "sk-"].iter().any(|t| word.starts_with(t));
        let (options, rest) = if is_a_type(line) { ("", line) } else { first_word(line) };
        let (kind, rest) = first_word(rest);
        let (encoded, comment) = first_word(rest);
        ensure!(is_a_type(kind), "is not a public key");
        ensure!(!kind.contains("-cert-"), "is a certificate, which HAOS's Dropbear cannot use");
        check_options(options)?;
        let key = Self::new(options, encoded, comment)?;
        ensure!(key.kind == kind, "names another type of key than it holds");
        Ok(key)
    }

    fn from_block<'a>(mut lines: impl Iterator<Item = &'a str>) -> Result<Self> {
        let (mut encoded, mut comment) = (String::new(), String::new());
        while let Some(line) = lines.next() {
            let mut line = line.to_owned();
            while line.ends_with('\\') {
                line.pop();
                line += lines.next().unwrap_or_default();
            }
            match line.split_once(':') {
                Some((name, value)) if name.eq_ignore_ascii_case("comment") => {
                    comment = value.trim().trim_matches('"').into();
                }
                Some(_) => {}
                None => encoded += &line,
            }
        }
        Self::new("", &encoded, &comment)
    }

    fn new(options: &str, encoded: &str, comment: &str) -> Result<Self> {
        let comment = comment.replace(char::is_control, " ").trim().to_owned();
        ensure!(!comment.contains(KEY_START), "has a second key, which needs a line of its own");
        let broken = || Error::damage("has a key that is cut short, or broken across lines");
        let blob = STANDARD_NO_PAD.decode(encoded.trim_end_matches('=')).map_err(|_| broken())?;
        let fields = fields(&blob).ok_or_else(broken)?;
        let (name, values) = fields.split_first().ok_or_else(broken)?;
        let known = TYPES.iter().find(|(kind, _)| kind.as_bytes() == *name);
        ensure!(
            find(name, b"-cert-").is_none(),
            "is a certificate, which HAOS's Dropbear cannot use"
        );
        let &(kind, count) = known
            .ok_or_else(|| Error::damage("has a DSA key or another type that is not accepted"))?;
        let is_whole = values.len() == count
            && values.iter().all(|value| !value.is_empty())
            && (!kind.contains("ed25519") || values[0].len() == ED25519_BYTES);
        if !is_whole {
            return Err(broken());
        }
        let bits = values
            .last()
            .map_or(0, |modulus| 8 * modulus.iter().skip_while(|byte| **byte == 0).count());
        ensure!(
            kind != "ssh-rsa" || bits >= MIN_RSA_BITS,
            "has an RSA key that is too short for HAOS's Dropbear"
        );
        let key = Self { options: options.into(), kind, blob, comment };
        ensure!(key.line().len() <= MAX_LINE, "is longer than HAOS's Dropbear reads");
        Ok(key)
    }

    /// As `authorized_keys` has it.
    pub fn line(&self) -> String {
        let Self { options, kind, blob, comment } = self;
        format!("{}\n", format!("{options} {kind} {} {comment}", STANDARD.encode(blob)).trim())
    }

    /// Whether its options leave it a shell with a prompt.
    pub fn gives_a_shell(&self) -> bool {
        let first = |rest| Some(up_to(rest, |c| c == ',')).filter(|(option, _)| !option.is_empty());
        let mut options = std::iter::successors(first(&self.options), |(_, rest)| first(rest));
        !options.any(|(option, _)| {
            let name = option.split('=').next().unwrap_or_default();
            ["command", "restrict", "no-pty"].iter().any(|known| known.eq_ignore_ascii_case(name))
        })
    }

    /// With the fingerprint that `ssh-keygen -l` shows.
    pub fn describe(&self) -> String {
        let fingerprint = STANDARD_NO_PAD.encode(Sha256::digest(&self.blob));
        format!("SHA256:{fingerprint} {}", self.comment).trim_end().into()
    }
}

fn first_word(text: &str) -> (&str, &str) {
    up_to(text, char::is_whitespace)
}

/// Up to the first separator outside quotes, and what follows.
fn up_to(text: &str, separates: fn(char) -> bool) -> (&str, &str) {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let ends_it = |c: char| {
        is_quoted ^= c == '"' && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        separates(c) && !is_quoted
    };
    text.split_once(ends_it).map_or((text, ""), |(word, rest)| (word, rest.trim_start()))
}

/// HAOS's server is Dropbear, which ignores a key that has an option it does not know.
fn check_options(options: &str) -> Result<()> {
    const FLAGS: [&str; 7] = [
        "no-port-forwarding",
        "no-agent-forwarding",
        "no-x11-forwarding",
        "no-pty",
        "restrict",
        "no-touch-required",
        "verify-required",
    ];
    const ONLY_OPENSSH: [&str; 12] = [
        "from",
        "environment",
        "expiry-time",
        "pty",
        "port-forwarding",
        "agent-forwarding",
        "x11-forwarding",
        "user-rc",
        "no-user-rc",
        "permitlisten",
        "principals",
        "tunnel",
    ];
    let (mut rest, mut commands) = (options, 0);
    while !rest.is_empty() {
        let option;
        (option, rest) = up_to(rest, |c| c == ',');
        let (name, value) =
            option.split_once('=').map_or((option, None), |(name, value)| (name, Some(value)));
        let (name, quoted) =
            (name.to_ascii_lowercase(), value.and_then(|v| v.strip_prefix('"')?.strip_suffix('"')));
        ensure!(
            name != "cert-authority",
            "names an authority for certificates, which HAOS's Dropbear cannot use"
        );
        ensure!(
            !ONLY_OPENSSH.contains(&&*name),
            "has the option {name}, for which HAOS's Dropbear would ignore the key"
        );
        commands += usize::from(name == "command");
        let has_a_port = |place: &str| {
            place.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok())
        };
        let is_known = match (&*name, quoted) {
            ("command", Some(text)) => commands == 1 && !text.replace("\\\"", "").contains('"'),
            ("permitopen", Some(place)) => has_a_port(place),
            _ => value.is_none() && FLAGS.contains(&&*name),
        };
        // It may be a host's name, from a file of known hosts.
        ensure!(
            is_known,
            "is not a public key, or has something in front that HAOS's Dropbear does not know"
        );
    }
    Ok(())
}

/// Each has its length in front.
fn fields(mut blob: &[u8]) -> Option<Vec<&[u8]>> {
    let mut fields = Vec::new();
    while let Some((len, rest)) = blob.split_first_chunk() {
        let (field, rest) = rest.split_at_checked(u32::from_be_bytes(*len) as usize)?;
        fields.push(field);
        blob = rest;
    }
    blob.is_empty().then_some(fields)
}
