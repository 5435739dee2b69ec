//! The cache folder. `NAME` appears only whole and checked; `NAME.part` is a
//! download in progress, `NAME.sha256` its checksum, and `NAME.lock` keeps two runs apart.

use std::fs::{self, File, TryLockError};
use std::io::{Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::http::Failure;
use super::{Client, Download};
use crate::base::progress::{Activity, Meter, checkpoint};
use crate::base::{Bytes, Error, Result, sha256};
use crate::disk::{FileDisk, ensure_room};

const MAX_DOWNLOAD: Bytes = Bytes::mib(8192);

pub struct Cache<'a> {
    folder: PathBuf,
    client: &'a Client<'a>,
}

impl<'a> Cache<'a> {
    pub fn new(chosen: Option<&Path>, client: &'a Client<'a>) -> Self {
        Self { folder: chosen.map_or_else(default_folder, Into::into), client }
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    /// The checksum that `name` had when it was downloaded.
    pub fn recorded_sha256(&self, name: &str) -> Option<String> {
        let line = fs::read_to_string(self.path_of(&format!("{name}.sha256"))).ok()?;
        sha256::parse(line.split_whitespace().next()?)
    }

    /// The cached copy, if there is a good one. Fails if one could not be fetched either.
    pub fn find(&self, download: &Download) -> Result<Option<PathBuf>> {
        let path = self.path_of(download.file_name());
        let mut problem = format!("is not in the cache ({})", self.folder.display());
        if path.is_file() {
            if self.mismatch(&path, download)?.is_none() {
                return Ok(Some(path));
            }
            problem = format!("in the cache ({}) fails its SHA-256 check", self.folder.display());
        }
        self.client.ensure_online().map_err(|offline| {
            Error::refusal(format!("{} {problem}, and {offline}", download.file_name()))
                .with_help(download.by_hand())
        })?;
        Ok(None)
    }

    /// Downloads what [`Cache::find`] did not find.
    pub fn fetch(&self, download: &Download) -> Result<PathBuf> {
        let name = download.file_name();
        fs::create_dir_all(&self.folder).map_err(|error| self.unwritable(error))?;
        let _lock = self.lock(name)?;
        let path = self.path_of(name);
        // Another run may have fetched it meanwhile.
        if self.find(download)?.is_some() {
            return Ok(path);
        }
        let part = self.path_of(&format!("{name}.part"));
        // What an earlier run left may be the fault, so it earns one fresh start.
        let left_over = part.exists();
        let fetched = self.fetch_part(download, &part).and_then(|mismatch| match mismatch {
            Some(_) if left_over => self.fetch_part(download, &part),
            other => Ok(other),
        });
        let checked = fetched.and_then(|mismatch| match mismatch {
            Some(found) => {
                Err(Error::damage(format!("what arrived has the wrong SHA-256, {found}")))
            }
            None => Ok(()),
        });
        checked.map_err(|e| e.explained(format!("cannot download {name}"), download.by_hand()))?;
        self.publish(download, &part, &path).map_err(|error| self.unwritable(error))?;
        Ok(path)
    }

    /// Completes `part`. If its checksum is wrong, removes it and returns that checksum.
    fn fetch_part(&self, download: &Download, part: &Path) -> Result<Option<String>> {
        let held = || Bytes(part.metadata().map_or(0, |metadata| metadata.len()));
        // Without a checksum, nothing would show that two halves do not belong together.
        let resume_at = || if download.sha256.is_some() { held() } else { Bytes(0) };
        let done = self.client.retrying(|| self.transfer(download, part, resume_at()), held)?;
        done.ok_or_else(|| Error::failure("the server has no such file (404)"))?;
        let mismatch = self.mismatch(part, download)?;
        if mismatch.is_some() {
            fs::remove_file(part).map_err(|error| self.unwritable(error))?;
        }
        Ok(mismatch)
    }

    fn transfer(&self, download: &Download, part: &Path, from: Bytes) -> Result<(), Failure> {
        let mut response = self.client.get(&download.url, from)?;
        let start = response.start;
        let stated = response.len.map(|len| start + len.min(MAX_DOWNLOAD)).or(download.size);
        let limit = download.size.unwrap_or(MAX_DOWNLOAD);
        let unwritable = |error| self.unwritable(error);
        let opened = File::options().write(true).create(true).truncate(false).open(part);
        let mut file = opened.map_err(unwritable)?;
        file.set_len(start.0).and_then(|()| file.seek(SeekFrom::End(0))).map_err(unwritable)?;
        self.ensure_room(download, stated.map_or(start, |total| total.max(start)) - start)?;

        let meter = Meter::start(
            self.client.observer,
            Activity::Downloading(download.file_name()),
            stated.unwrap_or_default(),
        );
        if start > Bytes(0) {
            meter.advance(start)?;
        }
        let mut held = start;
        while let Some(chunk) = response.next_chunk()? {
            held += Bytes::of(&chunk);
            if held > limit {
                let _ = fs::remove_file(part);
                return Err(Error::limit(format!("the server sent more than {limit}")).into());
            }
            file.write_all(&chunk).map_err(unwritable)?;
            meter.advance(Bytes::of(&chunk))?;
        }
        Ok(file.sync_all().map_err(unwritable)?)
    }

    fn ensure_room(&self, download: &Download, needed: Bytes) -> Result<()> {
        let help =
            "A live system keeps its files in RAM: use --cache-dir with a folder on a USB stick.";
        ensure_room(&self.folder, needed, download.file_name(), help)
    }

    /// The file's checksum, if it is not the expected one.
    fn mismatch(&self, path: &Path, download: &Download) -> Result<Option<String>> {
        let Some(expected) = &download.sha256 else { return Ok(None) };
        let found = sha256::of_file(&FileDisk::open(path)?, self.client.observer)?;
        Ok((found != *expected).then_some(found))
    }

    fn publish(&self, download: &Download, part: &Path, path: &Path) -> std::io::Result<()> {
        if let Some(sum) = &download.sha256 {
            let name = download.file_name();
            let record = self.path_of(&format!("{name}.sha256"));
            let draft = record.with_extension("sha256.part");
            fs::write(&draft, format!("{sum}  {name}\n"))?;
            fs::rename(draft, record)?;
        }
        fs::rename(part, path)
    }

    fn lock(&self, name: &str) -> Result<File> {
        let lock = File::create(self.path_of(&format!("{name}.lock")));
        let lock = lock.map_err(|error| self.unwritable(error))?;
        let mut waited = false;
        while let Err(TryLockError::WouldBlock) = lock.try_lock() {
            if !std::mem::replace(&mut waited, true) {
                self.client
                    .observer
                    .notice(&format!("Waiting for another run to download {name}."));
            }
            checkpoint(self.client.observer)?;
            std::thread::sleep(Duration::from_millis(100));
        }
        Ok(lock)
    }

    fn unwritable(&self, error: std::io::Error) -> Error {
        Error::failure(format!("cannot write to the cache in {}: {error}", self.folder.display()))
            .with_help("Use --cache-dir with a folder that you can write to and that has room.")
    }
}

fn default_folder() -> PathBuf {
    let variable = |name| std::env::var_os(name).map(PathBuf::from).filter(|p| p.is_absolute());
    let in_home = if cfg!(target_os = "macos") { "Library/Caches" } else { ".cache" };
    let base = variable(if cfg!(windows) { "LOCALAPPDATA" } else { "XDG_CACHE_HOME" })
        .or_else(|| std::env::home_dir().map(|home| home.join(in_home)));
    base.unwrap_or_else(|| in_home.into()).join("haos-clover")
}
