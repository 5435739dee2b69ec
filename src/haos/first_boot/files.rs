//! Reads the user's files as people save them. HAOS copies them as they are, so they are
//! brought to UTF-8 and LF here.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::doubts::priority_of;
use super::profile::Profile;
use super::{FOLDER, FOLDERS, KEYS, MADE_UP, NETWORK, TIME};
use crate::base::error::{ensure, ensure_within};
use crate::base::text::{printable, shell_word};
use crate::base::tree::{MAX_ENTRIES, Tree, join, key};
use crate::base::{Bytes, Error, Result};
use crate::format::keyfile::Keyfile;
use crate::format::ssh_key::{self, PublicKey};
use crate::format::text_file;

pub const MAX_FILE: Bytes = Bytes::mib(1);
const MAX_FOLDER: Bytes = Bytes::mib(4);
const LITTER: [&str; 6] =
    ["__macosx", "thumbs.db", "desktop.ini", "system volume information", "$recycle.bin", "icon\r"];

pub struct ReadyFolder {
    pub keys: Vec<PublicKey>,
    pub others: Tree,
}

pub fn read_keys(path: &Path) -> Result<Vec<PublicKey>> {
    let path = with_hidden_extension(path);
    let is_pasted = !path.exists()
        && ssh_key::parse(&[path.to_string_lossy().into()]).is_ok_and(|keys| !keys.is_empty());
    if is_pasted || path.is_dir() {
        let given = if is_pasted { "the key itself" } else { "a folder" };
        return Err(Error::refusal(format!("--ssh-key takes a file, and was given {given}"))
            .with_help("Name the file that holds the public key, such as id_ed25519.pub."));
    }
    let keys = read_lines(&path, path.display()).and_then(|lines| {
        refuse_a_private_key(&path, &lines)?;
        ssh_key::parse(&lines)
    });
    keys.map_err(|error| {
        let help = "Give the public key's own file, such as id_ed25519.pub, or what PuTTYgen's \
                    \"Save public key\" writes. It can be Ed25519, ECDSA or RSA.";
        error.explained(format!("{} is not a file of public SSH keys", path.display()), help)
    })
}

/// No message names the file, for what was given in its place may be the password itself.
pub fn read_password(path: &Path) -> Result<String> {
    const NAME: &str = "the Wi-Fi password file";
    let password = read_lines(&with_hidden_extension(path), NAME).and_then(|mut lines| {
        lines.retain(|line| !line.trim().is_empty());
        ensure!(lines.len() <= 1, "it has {} lines", lines.len());
        Ok(lines.pop().unwrap_or_default())
    });
    let help = "Save the password alone, as one line of plain text.";
    password.map_err(|error| error.explained(format!("{NAME} is unusable"), help))
}

pub fn read_folder(given: &Path, warnings: &mut Vec<String>) -> Result<ReadyFolder> {
    if given.is_file() {
        return Err(Error::refusal(format!(
            "{} is a file, and --config takes a folder",
            given.display()
        ))
        .with_help(
            "Put a profile in a folder named network, and give the folder that holds that. A Home Assistant \
             backup is not given here: upload it on Home Assistant's first page.",
        ));
    }
    let mut entries = list(given)?;
    if let Some((_, inner)) =
        entries.iter().find(|(n, path)| key(n) == key(FOLDER) && path.is_dir())
    {
        let is_a_setting = |name: &str| {
            [KEYS, TIME].contains(&name) || FOLDERS.iter().any(|(known, _)| *known == name)
        };
        for (_, beside) in entries.iter().filter(|(name, _)| is_a_setting(&key(name))) {
            warnings.push(printable(format!(
                "{} is left out, because it is not in {}.",
                beside.display(),
                inner.display()
            )));
        }
        entries = list(&inner.clone())?;
    }
    let mut ready = ReadyFolder { keys: Vec::new(), others: Tree::with_room_for(MAX_FOLDER) };
    let mut ignored = Vec::new();
    for (name, path) in entries {
        match &*key(&name) {
            KEYS if !path.is_dir() => {
                refuse_a_stray_key(&path)?;
                ready.keys.extend(read_keys(&path)?);
            }
            TIME if !path.is_dir() => add_file(&mut ready.others, TIME, &path)?,
            kind if path.is_dir() && FOLDERS.iter().any(|(known, _)| *known == kind) => {
                for (name, path) in list(&path)? {
                    match name_that_is_read(kind, &name).filter(|_| path.is_file()) {
                        Some(name) => add_file(&mut ready.others, &join(kind, &name), &path)?,
                        None => ignored.push(path),
                    }
                }
            }
            _ => ignored.push(path),
        }
    }
    let imported = format!(
        "HAOS imports only {KEYS}, {TIME}, the profiles in {NETWORK}, the .conf files in modules and modprobe, and the .rules files in udev."
    );
    for path in ignored {
        refuse_a_stray_key(&path)?;
        warnings.push(format!("{} is left out. {imported}", printable(path.display())));
    }
    let empty = ready.others.files().filter(|file| file.size() == Bytes(0));
    warnings
        .extend(empty.map(|file| format!("The settings file {} is empty.", printable(&file.path))));
    if ready.others.file(TIME).is_some_and(|file| memchr::memmem::find(file, b"[Time]").is_none()) {
        warnings.push(format!("{TIME} has no line [Time], so it has no effect."));
    }
    if ready.keys.is_empty() && ready.others.files().next().is_none() {
        let is_one_of_them = given
            .file_name()
            .is_some_and(|own| FOLDERS.iter().any(|(known, _)| own.eq_ignore_ascii_case(known)));
        let folder =
            if is_one_of_them { "above this one" } else { "that holds those, or make one" };
        return Err(Error::refusal(format!("{} holds no settings", given.display()))
            .with_help(format!("Give the folder {folder}: {imported}")));
    }
    Ok(ready)
}

/// Linux reads only files with the right ending in these folders. One with none is given it.
fn name_that_is_read(folder: &str, name: &str) -> Option<String> {
    let ending = match folder {
        NETWORK => return Some(name.into()),
        "udev" => "rules",
        _ => "conf",
    };
    let (stem, given) = name.rsplit_once('.').unwrap_or((name, ending));
    given.eq_ignore_ascii_case(ending).then(|| format!("{stem}.{ending}"))
}

/// Of a file that lies at `path` within the folder that HAOS imports.
pub fn why_it_is_not_read(path: &str) -> Option<&'static str> {
    const NOT_COPIED: &str = "HAOS deletes it unread";
    let Some((kind, name)) = path.split_once('/') else {
        return (![KEYS, TIME].contains(&&*key(path))).then_some(NOT_COPIED);
    };
    let kind = key(kind);
    let is_known = FOLDERS.iter().any(|(known, _)| *known == kind);
    if !is_known || name.starts_with('.') || name.contains('/') {
        Some(NOT_COPIED)
    } else if kind == NETWORK {
        (is_passed_over(name) || name.ends_with('~'))
            .then_some("NetworkManager passes over a file with that ending")
    } else {
        (name_that_is_read(&kind, name).as_deref() != Some(name))
            .then_some("its name lacks the ending .conf or .rules that Linux wants there")
    }
}

/// NetworkManager takes these for temporary files, certificates or its own notes.
fn is_passed_over(profile: &str) -> bool {
    profile.rsplit_once('.').is_some_and(|(_, ending)| {
        (ending.len() == 6 && ending.bytes().all(|c| c.is_ascii_alphanumeric()))
            || ["pem", "der", "swp", "swpx"].contains(&&*key(ending))
    })
}

fn add_file(tree: &mut Tree, name: &str, path: &Path) -> Result<()> {
    let added = read_lines(path, path.display()).and_then(|lines| {
        if ssh_key::holds_a_private_key(&lines) {
            return Err(stray_key(path));
        }
        ensure!(
            tree.get(name).is_none(),
            "another file has the same name but for its case or a .txt"
        );
        let is_unfit = |c: char| c.is_control() || "\"*:<>?\\|".contains(c);
        ensure!(
            !name.contains(is_unfit) && !name.ends_with(['.', ' ']),
            "FAT cannot hold its name"
        );
        let mut text = tidied(&lines)?;
        if let Some(profile) = name.strip_prefix(&join(NETWORK, "")) {
            Profile::parse(&text)?;
            ensure!(
                !is_passed_over(profile),
                "NetworkManager passes over a file with that ending; end its name in .nmconnection"
            );
            let file = Keyfile::parse(&text)?;
            if file.get("connection", "id").is_none() {
                text += &format!("\n[connection]\nid={profile}\n");
            }
            // One that was exported may have that, and would not beat its like on the new PC.
            if priority_of(&file) == MADE_UP {
                text += &format!("\n[connection]\nautoconnect-priority={}\n", MADE_UP + 1);
            }
        }
        tree.add_file(name, text.as_bytes())
    });
    let help = "Correct it or its name, or take it out if it is no setting. It must be plain text in UTF-8.";
    added.map_err(|error| error.explained(format!("{} is unusable", path.display()), help))
}

fn tidied(lines: &[String]) -> Result<String> {
    let mut text = String::new();
    for (line, number) in lines.iter().zip(1..) {
        let is_comment = line.trim_start().starts_with(['#', ';']);
        let is_unicode = !line.contains([char::REPLACEMENT_CHARACTER, '\0']);
        ensure!(
            is_comment || is_unicode,
            "line {number} is not in UTF-8, so its letters are uncertain"
        );
        // NetworkManager takes a space at the end for part of the value, which it is only in these.
        let name = line.split('=').next().unwrap_or_default().trim();
        let is_literal = ["ssid", "psk", "password"].contains(&name);
        text += if is_literal { line } else { line.trim_end() };
        text.push('\n');
    }
    Ok(text)
}

/// A file that cannot be read is no concern here.
fn refuse_a_stray_key(path: &Path) -> Result<()> {
    match path.is_file().then(|| read_lines(path, "")) {
        Some(Ok(lines)) if ssh_key::holds_a_private_key(&lines) => Err(stray_key(path)),
        _ => Ok(()),
    }
}

fn stray_key(path: &Path) -> Error {
    Error::refusal(format!("{} is a private key", path.display())).with_help(
        "It must stay on this computer, so move it out of the folder that --config names. To log \
         in with it, give its public half with --ssh-key.",
    )
}

fn refuse_a_private_key(path: &Path, lines: &[String]) -> Result<()> {
    if !ssh_key::holds_a_private_key(lines) {
        return Ok(());
    }
    let public = path.with_added_extension("pub");
    let instead = match lines.iter().any(|line| line.contains("PuTTY")) {
        // A try that failed has left it empty.
        _ if public.metadata().is_ok_and(|file| file.len() > 0) => {
            format!("Give its public half instead, {}.", public.display())
        }
        true => "Load it in PuTTYgen, and give the file that \"Save public key\" writes.".into(),
        false => {
            let (private, public) = (shell_word(path), shell_word(&public));
            // ssh-keygen refuses a key that others may read, as a copied one often is.
            let first = if cfg!(unix) { format!("chmod 600 {private}; ") } else { String::new() };
            format!(
                "Make its public half with `{first}ssh-keygen -y -f {private} > {public}`, and give that. \
                 It fails if an editor has changed the key; then fetch the .pub file from where the key was made."
            )
        }
    };
    Err(Error::refusal(format!("{} is a private key", path.display()))
        .with_help(format!("It must stay on this computer. {instead}")))
}

/// It may be a pipe.
fn read_lines(path: &Path, shown: impl std::fmt::Display) -> Result<Vec<String>> {
    let mut content = Vec::new();
    let read =
        File::open(path).and_then(|file| file.take(MAX_FILE.0 + 1).read_to_end(&mut content));
    read.map_err(|error| Error::io(format!("read {shown}"), error))?;
    ensure_within!(Bytes::of(&content) <= MAX_FILE, "it is over the limit of {MAX_FILE}");
    ensure!(!content.starts_with(br"{\rtf"), "it is rich text (RTF)");
    Ok(text_file::lines(&content))
}

/// Notepad adds `.txt`, and Explorer hides it.
fn with_hidden_extension(path: &Path) -> PathBuf {
    let longer = path.with_added_extension("txt");
    if !path.exists() && longer.is_file() { longer } else { path.into() }
}

/// The entries that are not litter, in order, each with the name that it was meant to have.
fn list(folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let paths = fs::read_dir(folder).and_then(|entries| {
        entries.take(MAX_ENTRIES + 1).map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()
    });
    let mut paths =
        paths.map_err(|e| Error::io(format!("read the folder {}", folder.display()), e))?;
    paths.sort();
    let named = paths.into_iter().filter_map(|path| {
        let mut name = path.file_name()?.to_string_lossy().into_owned();
        let is_litter =
            name.starts_with('.') || name.ends_with('~') || LITTER.contains(&&*key(&name));
        while key(&name).ends_with(".txt") {
            name.truncate(name.len() - ".txt".len());
        }
        (!is_litter).then_some((name, path))
    });
    Ok(named.collect())
}
