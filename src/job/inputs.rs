//! Turns what the user named into files on this machine, downloading as needed.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::{Job, guards};
use crate::base::progress::Observer;
use crate::base::text::printable;
use crate::base::tree::{Content, Tree};
use crate::base::{Error, Result, sha256};
use crate::clover::{self, BootOptions, Medium, Release, Stage1, Stage2, bios_grub};
use crate::disk::{FileDisk, Intent, Purpose, Source};
use crate::download::{Cache, Client, Download};
use crate::haos::cmdline;
use crate::haos::first_boot::{self, ConfigFolder, Past, Summary, Vintage};
use crate::haos::release::{self, Board, Checksum};
use crate::plan::Plan;

#[derive(Clone)]
pub enum Input<T> {
    Here(T),
    /// Only in a dry run, which fetches nothing.
    ToDownload,
}

pub struct Inputs<'a> {
    job: &'a Job,
    client: &'a Client<'a>,
    cache: Cache<'a>,
    intent: Intent,
    observer: &'a dyn Observer,
    /// Once it has been asked for.
    clover: Option<Input<Rc<Release>>>,
    pub settings: ConfigFolder,
    /// With those that the ESP has waiting, once that has been read.
    summary: Summary,
    pub kernel_args: cmdline::Edits,
    to_download: Vec<Download>,
    warnings: Vec<String>,
}

impl<'a> Inputs<'a> {
    pub fn new(
        job: &'a Job,
        client: &'a Client<'a>,
        intent: Intent,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let settings = ConfigFolder::gather(&job.first_boot)?;
        let kernel_args = cmdline::Edits::of(&job.kernel_args, &job.removed_kernel_args)?;
        let summary = settings.summary()?;
        let cache = Cache::new(job.cache_dir.as_deref(), client);
        let (clover, to_download, warnings) = Default::default();
        Ok(Self {
            job,
            client,
            cache,
            intent,
            observer,
            clover,
            settings,
            summary,
            kernel_args,
            to_download,
            warnings,
        })
    }

    /// Says in `plan` what was used, and what a real run would fetch.
    pub fn record_in(self, plan: &mut Plan) {
        if let Some(Input::Here(release)) = self.clover {
            plan.clover = Some(release.summary.clone());
        }
        plan.downloads = self.to_download;
        plan.changes.warnings.extend(self.warnings.into_iter().chain(self.settings.warnings));
        plan.changes.warnings.extend(self.summary.warnings.clone());
        plan.first_boot = self.summary;
        let release =
            plan.source.as_ref().and_then(|source| release::version_in_name(source.path.as_ref()));
        if let (Vintage::Unknown, Some(version)) = (&plan.first_boot.vintage, release) {
            plan.first_boot.vintage = Vintage::Release(version);
        }
        plan.kernel_args = self.kernel_args;
    }

    /// What an ESP that holds `old` is to hold, besides Clover.
    pub fn esp_files(&mut self, old: &Tree, past: Past) -> Result<Tree> {
        let mut new = self.settings.added_to(old, first_boot::FOLDER)?;
        if past == Past::Certain || (past == Past::Possible && !self.settings.is_empty()) {
            self.warnings.extend(first_boot::losses(&new));
        }
        for (name, _) in old
            .below(first_boot::FOLDER)
            .filter(|(_, entry)| entry.content.as_ref() != new.file(&entry.path))
        {
            self.warnings.push(format!(
                "The setting {}, which was waiting for HAOS, gives way to yours.",
                printable(name)
            ));
        }
        let shipped = Board::by_its_esp(old).unwrap_or_default().cmdline();
        self.warnings.extend(self.kernel_args.apply(&mut new, shipped)?);
        self.summary = Summary::of(&new, first_boot::FOLDER);
        if past == Past::Certain {
            self.summary.vintage = Vintage::InUse;
        }
        Ok(new)
    }

    /// The release, with a BIOS GRUB if the job's options have a use for one.
    pub fn clover(&mut self, medium: Medium) -> Result<Input<Rc<Release>>> {
        self.clover_for(&self.job.boot, medium)
    }

    pub fn clover_for(
        &mut self,
        options: &BootOptions,
        medium: Medium,
    ) -> Result<Input<Rc<Release>>> {
        if let Some(known) = &self.clover {
            return Ok(known.clone());
        }
        let grub = match options.stage2 {
            Stage2::Grub => Some(self.grub()?),
            _ if medium == Medium::Cd => None,
            _ if medium == Medium::Installer => self.grub_if_any(true)?,
            _ => self.grub_if_any(options.stage1 == Stage1::Boot1f32alt)?,
        };
        let path = match &self.job.clover {
            Some(path) => Input::Here(path.clone()),
            None => self.obtain(clover::pinned(), guards::InputKind::Clover)?,
        };
        let release = match path {
            Input::Here(path) => {
                let mut release = clover::load(&path)?;
                release.grub = grub;
                Input::Here(Rc::new(release))
            }
            Input::ToDownload => Input::ToDownload,
        };
        Ok(self.clover.insert(release).clone())
    }

    pub fn is_for_a_dry_run(&self) -> bool {
        self.intent == Intent::DryRun
    }

    pub fn clover_as_released(&mut self) -> Result<Input<Rc<Release>>> {
        self.clover_for(&BootOptions::default(), Medium::HaosDisk)
    }

    pub fn grub(&self) -> Result<Content> {
        let carried = self.job.stick.as_ref().and_then(|stick| stick.grub.clone());
        carried.map_or_else(|| bios_grub::obtain(self.job.grub.as_deref()), Ok)
    }

    /// For a job that can do without one, unless the user has named it.
    pub fn grub_if_any(&self, is_welcome: bool) -> Result<Option<Content>> {
        match is_welcome.then(|| self.grub()) {
            Some(Err(_)) if self.job.grub.is_none() => Ok(None),
            made => made.transpose(),
        }
    }

    pub fn source(&mut self, given: &Path) -> Result<Input<PathBuf>> {
        self.source_for(self.job.board, given)
    }

    /// The same, where `latest` or a version means the image for `board`.
    pub fn source_for(&mut self, board: Board, given: &Path) -> Result<Input<PathBuf>> {
        let expected = self.job.sha256.as_deref().map(parse_sha256).transpose()?;
        let Some(name) = release::named_by(given) else {
            release::ensure_no_url(given)?;
            expected.map_or(Ok(()), |expected| self.check_file(given, &expected))?;
            return Ok(Input::Here(given.into()));
        };
        let checksum = match &expected {
            Some(sum) => Checksum::Given(sum),
            None if self.job.allow_unchecked => Checksum::PublishedIfAny,
            None => Checksum::Published,
        };
        let download = release::locate(
            name,
            Board::in_name(given).unwrap_or(board),
            checksum,
            self.client,
            &self.cache,
        )?;
        if download.sha256.is_none() {
            self.warnings.push(format!(
                "{} is not checked against a published checksum.",
                download.file_name()
            ));
        }
        self.obtain(download, guards::InputKind::Source)
    }

    /// On an installer stick, the source is the image that it stores.
    pub fn open<'s>(&self, source: &Path, observer: &'s dyn Observer) -> Result<Source<'s>> {
        match &self.job.stick {
            Some(stick) => {
                Source::within(source, stick.window.clone(), &stick.image_name, observer)
            }
            None => Source::open(source, Purpose::Copy, observer),
        }
    }

    /// A release's address names its board.
    pub fn board_of(&self, release: &Path) -> Board {
        Board::in_name(release).unwrap_or(self.job.board)
    }

    fn obtain(&mut self, download: Download, kind: guards::InputKind) -> Result<Input<PathBuf>> {
        let path = match self.cache.find(&download)? {
            Some(path) => path,
            None if self.intent == Intent::DryRun => {
                self.to_download.push(download);
                return Ok(Input::ToDownload);
            }
            None => self.cache.fetch(&download)?,
        };
        guards::ensure_apart(&path, kind, &self.job.target)?;
        Ok(Input::Here(path))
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

fn parse_sha256(text: &str) -> Result<String> {
    sha256::parse(text).ok_or_else(|| {
        Error::refusal(format!("`{text}` is not a SHA-256"))
            .with_help("Give 64 hexadecimal digits.")
    })
}
