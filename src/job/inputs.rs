//! Turns what the user named into files on this machine, downloading as needed.

use std::path::{Path, PathBuf};

use super::Job;
use crate::base::progress::Observer;
use crate::base::{Error, Result, sha256};
use crate::clover::{self, Release};
use crate::disk::FileDisk;
use crate::download::{Cache, Client, Download};
use crate::haos::release::{self, Checksum};

pub struct Inputs<'a> {
    job: &'a Job,
    client: &'a Client<'a>,
    cache: Cache<'a>,
    observer: &'a dyn Observer,
    /// In a dry run, the downloads that were left out. `None` in a real run.
    pub postponed: Option<Vec<Download>>,
    pub warnings: Vec<String>,
}

impl<'a> Inputs<'a> {
    pub fn new(
        job: &'a Job,
        client: &'a Client<'a>,
        dry_run: bool,
        observer: &'a dyn Observer,
    ) -> Self {
        let cache = Cache::new(job.cache_dir.as_deref(), client);
        Self {
            job,
            client,
            cache,
            observer,
            postponed: dry_run.then(Vec::new),
            warnings: Vec::new(),
        }
    }

    /// `None` if it is postponed.
    pub fn clover(&mut self) -> Result<Option<(PathBuf, Release)>> {
        let path = match &self.job.clover {
            Some(path) => Some(path.clone()),
            None => self.obtain(clover::pinned())?,
        };
        path.map(|path| clover::load(&path).map(|release| (path, release))).transpose()
    }

    /// `None` if it is postponed.
    pub fn source(&mut self, given: &Path) -> Result<Option<PathBuf>> {
        let expected = self.job.sha256.as_deref().map(parse_sha256).transpose()?;
        let Some(name) = release_name(given) else {
            expected.map_or(Ok(()), |expected| self.check_file(given, &expected))?;
            return Ok(Some(given.into()));
        };
        let checksum = match &expected {
            Some(sum) => Checksum::Given(sum),
            None if self.job.allow_unchecked => Checksum::PublishedIfAny,
            None => Checksum::Published,
        };
        let download = release::locate(name, checksum, self.client, &self.cache)?;
        if download.sha256.is_none() {
            self.warnings.push(format!(
                "{} is not checked against a published checksum.",
                download.file_name()
            ));
        }
        self.obtain(download)
    }

    fn obtain(&mut self, download: Download) -> Result<Option<PathBuf>> {
        match (self.cache.find(&download)?, &mut self.postponed) {
            (Some(path), _) => Ok(Some(path)),
            (None, None) => self.cache.fetch(&download).map(Some),
            (None, Some(postponed)) => {
                postponed.push(download);
                Ok(None)
            }
        }
    }

    fn check_file(&self, path: &Path, expected: &str) -> Result<()> {
        if path.exists() && !path.is_file() {
            return Err(Error::refusal(format!(
                "{} is not a file, so it has no checksum",
                path.display()
            ))
            .with_help("Leave --sha256 out."));
        }
        match sha256::of_file(&FileDisk::open(path)?, self.observer)? {
            found if found == expected => Ok(()),
            found => Err(Error::damage(format!(
                "{} has the SHA-256 {found}, not {expected}",
                path.display()
            ))
            .with_help("Download the image again.")),
        }
    }
}

/// The release that `source` names, unless a file has that name.
pub fn release_name(source: &Path) -> Option<&str> {
    source
        .to_str()
        .filter(|name| release::is_release_name(name) && (!source.exists() || source.is_dir()))
}

fn parse_sha256(text: &str) -> Result<String> {
    sha256::parse(text).ok_or_else(|| {
        Error::refusal(format!("`{text}` is not a SHA-256"))
            .with_help("Give 64 hexadecimal digits.")
    })
}
