//! Gets a release from a file, a folder or the pin.

use std::path::Path;

use super::Release;
use super::release::WHOLE_RELEASE;
use crate::base::error::ensure;
use crate::base::tree::{MAX_CONTENT, Tree, join};
use crate::base::{Bytes, Error, Result};
use crate::disk::FileDisk;
use crate::download::Download;
use crate::format::archive;

/// An ISO in a tar in an lzma file in a zip in a folder.
const MAX_WRAPPINGS: usize = 5;

/// The release that is used unless the user names another. Releases regress on
/// single boards, so this never follows "latest".
pub fn pinned() -> Download {
    let pin: serde_json::Value =
        serde_json::from_str(include_str!("../../assets/clover-pin.json")).unwrap_or_default();
    Download {
        url: pin["url"].as_str().unwrap_or_default().into(),
        sha256: Some(pin["sha256"].as_str().unwrap_or_default().into()),
        size: pin["bytes"].as_u64().map(Bytes),
        how_to_pass: "with --clover",
    }
}

pub fn pinned_revision() -> Option<u32> {
    pinned().url.rsplit('/').nth(1)?.parse().ok()
}

pub fn load(path: &Path) -> Result<Release> {
    let mut tree = Tree::default();
    let read = if path.is_dir() {
        add_folder(path, "", &mut tree).map(|()| tree)
    } else {
        read_file(path, &tree).and_then(|file| archive::unpack(&file))
    };
    let (tree, root) = read.and_then(unwrap).map_err(|error| {
        error.explained(format!("{} is not a usable Clover release", path.display()), WHOLE_RELEASE)
    })?;
    Release::new(tree, root, path)
}

/// Opens archives within `tree` until a release shows.
fn unwrap(mut tree: Tree) -> Result<(Tree, String)> {
    for _ in 0..MAX_WRAPPINGS {
        if let Some(root) = Release::root_in(&tree) {
            return Ok((tree, root));
        }
        let mut contents = tree.files().filter_map(|file| file.content.clone());
        let Some(inner) = contents.find(|content| archive::is_archive(content)) else { break };
        let ambiguous = contents.any(|content| archive::is_archive(&content));
        ensure!(!ambiguous, "it holds several archives");
        drop(contents);
        drop(tree);
        tree = archive::unpack(&inner)?;
    }
    Err(Error::refusal(format!("it holds no {} folder", super::FOLDER)))
}

fn add_folder(folder: &Path, within: &str, tree: &mut Tree) -> Result<()> {
    let failed = |error| Error::io(format!("read {}", folder.display()), error);
    let mut entries = Vec::new();
    for entry in folder.read_dir().map_err(failed)?.take(crate::base::tree::MAX_ENTRIES + 1) {
        entries.push(entry.map_err(failed)?);
    }
    entries.sort_by_key(|entry| entry.file_name());
    for entry in entries {
        let path = join(within, &entry.file_name().to_string_lossy());
        // Links to folders are not followed, so there are no loops.
        if entry.file_type().map_err(failed)?.is_dir() {
            tree.add(&path, None)?;
            add_folder(&entry.path(), &path, tree)?;
        } else if entry.path().is_file() {
            let content = read_file(&entry.path(), tree)?;
            tree.add_file(&path, content)?;
        }
    }
    Ok(())
}

fn read_file(path: &Path, beside: &Tree) -> Result<Vec<u8>> {
    let content = FileDisk::read_whole(path, MAX_CONTENT)?;
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    beside.ensure_room(&name, Bytes::of(&content)).map(|()| content)
}
