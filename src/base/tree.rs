//! Files and folders in memory. Names keep their case and are looked up without it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::error::{ensure, ensure_within};
use super::{Bytes, Result};

pub const MAX_DEPTH: usize = 32;
pub const MAX_ENTRIES: usize = 20_000;
pub const MAX_CONTENT: Bytes = Bytes::mib(64);
const MAX_PATH_BYTES: usize = 1024;

pub type Content = Arc<[u8]>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// From the root, with `/` between names and none at either end.
    pub path: String,
    /// `None` for a folder.
    pub content: Option<Content>,
}

/// Adding to a tree enforces the limits above, whatever format it is read from.
#[derive(Clone, Debug)]
pub struct Tree {
    entries: BTreeMap<String, Entry>,
    content_size: Bytes,
    room: Bytes,
}

impl Default for Tree {
    fn default() -> Self {
        Self::with_room_for(MAX_CONTENT)
    }
}

impl PartialEq for Tree {
    fn eq(&self, other: &Self) -> bool {
        self.entries == other.entries
    }
}

/// The form in which two paths are compared.
pub fn key(path: &str) -> String {
    path.to_ascii_lowercase()
}

pub fn join(folder: &str, name: &str) -> String {
    if folder.is_empty() { name.into() } else { format!("{folder}/{name}") }
}

impl Entry {
    pub fn name(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or_default()
    }

    pub fn size(&self) -> Bytes {
        Bytes::of(self.content.as_deref().unwrap_or_default())
    }
}

impl Tree {
    pub fn with_room_for(content: Bytes) -> Self {
        Self { entries: BTreeMap::new(), content_size: Bytes(0), room: content }
    }

    pub fn get(&self, path: &str) -> Option<&Entry> {
        self.entries.get(&key(path))
    }

    pub fn has_folder(&self, path: &str) -> bool {
        self.get(path).is_some_and(|entry| entry.content.is_none())
    }

    pub fn file(&self, path: &str) -> Option<&Content> {
        self.get(path)?.content.as_ref()
    }

    /// Every entry, each folder before what it holds.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values()
    }

    pub fn files(&self) -> impl Iterator<Item = &Entry> {
        self.entries().filter(|entry| entry.content.is_some())
    }

    /// Everything under `folder` (`""` is the root), with its path from there.
    pub fn below(&self, folder: &str) -> impl Iterator<Item = (&str, &Entry)> + use<'_> {
        let prefix = key(&join(folder, ""));
        let skipped = prefix.len();
        self.entries
            .range(prefix.clone()..)
            .take_while(move |(path, _)| path.starts_with(&prefix))
            .map(move |(_, entry)| (&entry.path[skipped..], entry))
    }

    pub fn children(&self, folder: &str) -> impl Iterator<Item = &Entry> + use<'_> {
        self.below(folder).filter(|(rest, _)| !rest.contains('/')).map(|(_, entry)| entry)
    }

    /// The few files that take the most room, in words.
    pub fn largest_files(&self) -> String {
        let mut files: Vec<_> = self.files().collect();
        files.sort_by_key(|file| std::cmp::Reverse(file.size()));
        let named = files.iter().take(3).map(|file| format!("/{} ({})", file.path, file.size()));
        named.collect::<Vec<_>>().join(", ")
    }

    /// Fails unless a file of `size` at `path` stays within the limit.
    pub fn ensure_room(&self, path: &str, size: Bytes) -> Result<()> {
        let others = self.content_size - self.get(path).map_or(Bytes(0), Entry::size);
        ensure_within!(
            size <= self.room - others,
            "its files add up to more than the limit of {}: /{path} ({size}), {}",
            self.room,
            self.largest_files()
        );
        Ok(())
    }

    pub fn add_file(&mut self, path: &str, content: impl Into<Content>) -> Result<()> {
        self.add(path, Some(content.into()))
    }

    /// Adds an entry and any missing parents. An existing file gets the new
    /// content and keeps its spelling.
    pub fn add(&mut self, path: &str, content: Option<Content>) -> Result<()> {
        let names: Vec<&str> = path.split('/').filter(|name| !matches!(*name, "" | ".")).collect();
        ensure!(!names.contains(&".."), "the name `{path}` leads out of its folder");
        ensure_within!(
            names.len() <= MAX_DEPTH,
            "the folders in /{} nest deeper than the limit of {MAX_DEPTH}",
            names[0]
        );
        ensure_within!(
            path.len() <= MAX_PATH_BYTES,
            "the path /{path:.60}... is over the limit of {MAX_PATH_BYTES} bytes"
        );
        let mut parent = String::new();
        for (index, name) in names.iter().enumerate() {
            let content = if index + 1 == names.len() { content.clone() } else { None };
            parent = self.add_one(Entry { path: join(&parent, name), content })?;
        }
        Ok(())
    }

    fn add_one(&mut self, mut entry: Entry) -> Result<String> {
        self.ensure_room(&entry.path, entry.size())?;
        if let Some(old) = self.get(&entry.path) {
            let same_kind = old.content.is_some() == entry.content.is_some();
            ensure!(same_kind, "`{}` is needed both as a file and as a folder", old.path);
            entry.path = old.path.clone();
            self.content_size = self.content_size - old.size();
        } else {
            ensure_within!(
                self.entries.len() < MAX_ENTRIES,
                "with /{}, it has more files and folders than the limit of {MAX_ENTRIES}",
                entry.path
            );
        }
        self.content_size += entry.size();
        let path = entry.path.clone();
        self.entries.insert(key(&path), entry);
        Ok(path)
    }

    /// The first of `name(1)`, `name(2)` and so on that is not taken.
    pub fn free_name(&self, name: impl Fn(u32) -> String) -> String {
        (1..).map(name).find(|path| self.get(path).is_none()).unwrap_or_default()
    }

    /// Removes `path` and everything under it.
    pub fn remove(&mut self, path: &str) {
        let (itself, prefix) = (key(path), key(&join(path, "")));
        self.entries.retain(|path, _| *path != itself && !path.starts_with(&prefix));
        self.content_size = self.entries().map(Entry::size).sum();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_keep_their_first_spelling() {
        let mut tree = Tree::default();
        tree.add_file("EFI/Boot/a", *b"1").unwrap();
        tree.add_file("./efi/BOOT/A", *b"2").unwrap();
        let paths: Vec<_> = tree.entries().map(|entry| entry.path.as_str()).collect();
        assert_eq!(paths, ["EFI", "EFI/Boot", "EFI/Boot/a"]);
        assert_eq!(**tree.file("efi/boot/a").unwrap(), *b"2");
    }

    #[test]
    fn limits_and_escapes_are_refused() {
        let mut tree = Tree::default();
        let refusal = |result: Result<()>| result.unwrap_err().to_string();
        assert!(refusal(tree.add("a/../../b", None)).contains("leads out"));
        assert!(refusal(tree.add(&"a/".repeat(MAX_DEPTH + 1), None)).contains("nest deeper"));
        assert!(refusal(tree.ensure_room("a", MAX_CONTENT + Bytes(1))).contains("64 MiB"));
        let many = (0..=MAX_ENTRIES).try_for_each(|index| tree.add(&index.to_string(), None));
        assert!(refusal(many).contains("20000"));
    }
}
