//! Public SSH keys, as OpenSSH writes them and as PuTTY does (RFC 4716).

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use sha2::{Digest, Sha256};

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
            _ if line.contains(BLOCK_START) => {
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

impl PublicKey {
    fn from_line(line: &str) -> Result<Self> {
        let is_a_type = |word: &str| ["ssh-", "ecdsa-", "sk-"].iter().any(|t| word.starts_with(t));
        let (options, rest) = if is_a_type(line) { ("", line) } else { first_word(line) };
        let (kind, rest) = first_word(rest);
        let (encoded, comment) = first_word(rest);
        ensure!(is_a_type(kind) && are_options(options), "is not a public key");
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
        let broken = || Error::damage("has a key that is cut short, or broken across lines");
        let blob = STANDARD_NO_PAD.decode(encoded.trim_end_matches('=')).map_err(|_| broken())?;
        let fields = fields(&blob).ok_or_else(broken)?;
        let (name, values) = fields.split_first().ok_or_else(broken)?;
        let known = TYPES.iter().find(|(kind, _)| kind.as_bytes() == *name);
        let &(kind, count) = known.ok_or_else(|| {
            Error::damage("has a DSA key, a certificate or another type that is not accepted")
        })?;
        let is_whole = values.len() == count
            && values.iter().all(|value| !value.is_empty())
            && (!kind.contains("ed25519") || values[0].len() == ED25519_BYTES);
        if !is_whole {
            return Err(broken());
        }
        let comment = comment.replace(char::is_control, " ");
        Ok(Self { options: options.into(), kind, blob, comment })
    }

    /// As `authorized_keys` has it.
    pub fn line(&self) -> String {
        let Self { options, kind, blob, comment } = self;
        format!("{}\n", format!("{options} {kind} {} {comment}", STANDARD.encode(blob)).trim())
    }

    /// With the fingerprint that `ssh-keygen -l` shows.
    pub fn describe(&self) -> String {
        let fingerprint = STANDARD_NO_PAD.encode(Sha256::digest(&self.blob));
        format!("SHA256:{fingerprint} {}", self.comment).trim_end().into()
    }
}

/// Up to the first space outside quotes, and what follows.
fn first_word(text: &str) -> (&str, &str) {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let ends_it = |c: char| {
        is_quoted ^= c == '"' && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        c.is_whitespace() && !is_quoted
    };
    text.split_once(ends_it).map_or((text, ""), |(word, rest)| (word, rest.trim_start()))
}

/// Any other word in front of a key, such as a host's name, makes the server pass over it.
fn are_options(word: &str) -> bool {
    const STARTS: [&str; 6] = ["no-", "restrict", "verify-required", "pty", "port-", "agent-"];
    word.is_empty() || word.contains("=\"") || STARTS.iter().any(|start| word.starts_with(start))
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
