//! The one error type: a kind, a cause, a way out, and the state of the target.

use std::fmt::{self, Display};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Sectors;
use super::text::printable;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure. It displays as one line that names the cause, and serialises as JSON. That line is
/// whole, with the operating system's words; `source` gives the same error for its kind or code.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    cause: String,
    help: Option<String>,
    target: TargetState,
    source: Option<Arc<io::Error>>,
    unreadable: Option<Box<(PathBuf, Sectors)>>,
    may_be_the_sources: bool,
}

/// Why something failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// Something could not be read, unpacked, fetched or written. This says nothing
    /// about what a disk holds.
    Io,
    /// The data was read, and is not what its format demands.
    Damage,
    /// The data may be sound, but is too large for a limit or for the room there is.
    Limit,
    /// The job is unsafe, was not agreed to, or was given the wrong input.
    Refusal,
    /// The observer asked to stop.
    Interruption,
}

/// What a failed job left on its target. It displays as a sentence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum TargetState {
    /// Nothing on the target changed.
    Untouched,
    /// The target's old content is gone and the new content is incomplete.
    Incomplete,
    /// An in-place change stopped part way. Nothing is lost that its plan did not name; run it again.
    Resumable,
    /// Everything was written, and the failure came afterwards.
    Written,
}

impl Error {
    fn new(kind: ErrorKind, cause: impl Display) -> Self {
        let target = TargetState::Untouched;
        Self {
            kind,
            cause: printable(cause),
            help: None,
            target,
            source: None,
            unreadable: None,
            may_be_the_sources: false,
        }
    }

    /// A failed transfer for which the operating system gave no error.
    pub(crate) fn failure(cause: impl Display) -> Self {
        Self::new(ErrorKind::Io, cause)
    }

    pub(crate) fn damage(cause: impl Display) -> Self {
        Self::new(ErrorKind::Damage, cause)
    }

    pub(crate) fn limit(cause: impl Display) -> Self {
        Self::new(ErrorKind::Limit, cause)
    }

    pub(crate) fn refusal(cause: impl Display) -> Self {
        Self::new(ErrorKind::Refusal, cause)
    }

    pub(crate) fn interruption() -> Self {
        Self::new(ErrorKind::Interruption, "interrupted")
            .with_help("Run the command again when ready.")
    }

    /// An operating system error met while trying to `action`.
    pub(crate) fn io(action: impl Display, error: io::Error) -> Self {
        use io::ErrorKind;
        const SHARING_VIOLATION: i32 = 32;
        let help = match error.kind() {
            ErrorKind::NotFound => "Check the spelling of the path.",
            _ if cfg!(windows) && error.raw_os_error() == Some(SHARING_VIOLATION) => {
                "Close the program or virtual machine that has it open."
            }
            ErrorKind::PermissionDenied if cfg!(windows) => {
                "Use a folder of your own, such as Downloads."
            }
            ErrorKind::PermissionDenied => "Run the command again with sudo.",
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
                "Free some space there, or choose a place with more room."
            }
            ErrorKind::FileTooLarge => {
                "Choose a file system that allows large files (FAT32 stops at 4 GiB)."
            }
            ErrorKind::ReadOnlyFilesystem => "Choose a place that can be written to.",
            ErrorKind::IsADirectory | ErrorKind::NotADirectory | ErrorKind::InvalidFilename => {
                "Check that the path names a file or a disk."
            }
            _ if cfg!(windows) => "Check the disk and its cable, then try again.",
            _ => "Check the disk and its cable (`sudo dmesg` may say more), then try again.",
        };
        let failure = Self::failure(format!("cannot {action}: {error}")).with_help(help);
        Self { source: Some(error.into()), ..failure }
    }

    /// A read that fails at this sector, and does so again.
    pub(crate) fn bad_sector(disk: &Path, at: Sectors, error: io::Error) -> Self {
        let help = "Check the disk's cable, then try again. If the same sector fails, the disk is \
                    failing: write nothing to it, and copy it with ddrescue.";
        let failure = Self::io(format!("read sector {at} of {}", disk.display()), error);
        Self { help: Some(help.into()), unreadable: Some((disk.to_owned(), at).into()), ..failure }
    }

    pub(crate) fn unreadable_sector_of(&self, disk: &Path) -> Option<Sectors> {
        self.unreadable.as_deref().filter(|(path, _)| path == disk).map(|(_, at)| *at)
    }

    /// The same failure in other words.
    pub(crate) fn restated(self, cause: impl Display, help: impl Display) -> Self {
        Self { cause: printable(cause), help: Some(printable(help)), ..self }
    }

    /// Sets the way out, unless a lower layer already knew a better one.
    pub(crate) fn with_help(mut self, help: impl Display) -> Self {
        self.help.get_or_insert_with(|| printable(help));
        self
    }

    pub(crate) fn with_more_help(self, more: &str) -> Self {
        Self { help: Some(format!("{} {more}", self.help())), ..self }
    }

    /// Completes a bare complaint with what it is about, and the way out. An error
    /// that is complete already passes unchanged. The kind stays in either case.
    pub(crate) fn explained(self, context: impl Display, help: impl Display) -> Self {
        if self.is_explained() {
            return self;
        }
        Self { cause: printable(format!("{context}: {}", self.cause)), ..self }.with_help(help)
    }

    pub(crate) fn is_explained(&self) -> bool {
        self.help.is_some()
    }

    pub(crate) fn with_kind(self, kind: ErrorKind) -> Self {
        Self { kind, ..self }
    }

    /// For what was met while the source was read. A limit is never a sign of a corrupt one.
    pub(crate) fn suspecting_the_source(self) -> Self {
        Self { may_be_the_sources: self.kind != ErrorKind::Limit, ..self }
    }

    #[cfg(target_os = "linux")]
    pub(crate) fn may_be_the_sources(&self) -> bool {
        self.may_be_the_sources
    }

    pub(crate) fn leaving(self, target: TargetState) -> Self {
        Self { target, ..self }
    }

    /// Why it failed.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// What the user can do about it.
    pub fn help(&self) -> &str {
        self.help.as_deref().unwrap_or("Check the inputs, then try again.")
    }

    /// What became of the target.
    pub fn target_state(&self) -> TargetState {
        self.target
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.cause)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.source.as_deref().map(|error| error as _)
    }
}

// An `io::Error` is only ever read here, so a panic cannot leave it half changed.
impl std::panic::UnwindSafe for Error {}
impl std::panic::RefUnwindSafe for Error {}

/// Sets damage apart as a finding, in the inner result. Any other error stays one, so
/// that what could not be read is never taken for damaged, or for absent.
pub fn finding<T>(result: Result<T>) -> Result<Result<T>> {
    match result {
        Err(error) if error.kind != ErrorKind::Damage => Err(error),
        other => Ok(other),
    }
}

/// For a look at somebody's disk, on which what is beyond our limits is nothing of HAOS's.
pub fn or_nothing<T: Default>(result: Result<T>) -> Result<T> {
    match result {
        Err(error) if error.kind == ErrorKind::Limit => Ok(T::default()),
        other => other,
    }
}

impl serde::Serialize for Error {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let error = serde_json::json!({
            "kind": self.kind,
            "cause": self.cause,
            "help": self.help(),
            "target": self.target,
        });
        serde_json::json!({ "schema": super::JSON_SCHEMA, "error": error }).serialize(serializer)
    }
}

impl Display for TargetState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Untouched => "The target was not touched.",
            Self::Incomplete => {
                "The target is partly written and will not boot until a run finishes."
            }
            Self::Resumable => {
                "The disk is partly changed and has lost nothing that the plan did not name; the same command finishes it."
            }
            Self::Written => "The target was written in full.",
        })
    }
}

/// Returns damage as a bare complaint, for a higher layer to [`Error::explained`].
macro_rules! ensure {
    ($condition:expr, $($cause:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::base::Error::damage(format!($($cause)+)));
        }
    };
}

/// The same for a limit.
macro_rules! ensure_within {
    ($condition:expr, $($cause:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::base::Error::limit(format!($($cause)+)));
        }
    };
}

pub(crate) use {ensure, ensure_within};
