//! The one error type: a cause, a way out, and the state of the target.

use std::fmt::{self, Display};
use std::io::{self, ErrorKind};

use super::text::printable;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure. It displays as one line that names the cause, and serialises as JSON.
#[derive(Clone, Debug)]
pub struct Error {
    cause: String,
    help: Option<String>,
    target: TargetState,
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
    /// An in-place change stopped part way. Nothing is lost; run it again.
    Resumable,
    /// Everything was written, and the failure came afterwards.
    Written,
}

impl Error {
    pub(crate) fn new(cause: impl Display) -> Self {
        Self { cause: printable(cause), help: None, target: TargetState::Untouched }
    }

    /// An operating system error met while trying to `action`.
    pub(crate) fn io(action: impl Display, error: &io::Error) -> Self {
        let help = match error.kind() {
            ErrorKind::NotFound => "Check the spelling of the path.",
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
            _ => "Check the disk and its cable (`sudo dmesg` may say more), then try again.",
        };
        Self::new(format!("cannot {action}: {error}")).with_help(help)
    }

    /// Sets the way out, unless a lower layer already knew a better one.
    pub(crate) fn with_help(mut self, help: impl Display) -> Self {
        self.help.get_or_insert_with(|| printable(help));
        self
    }

    /// Turns a format's bare complaint into a full error. Errors that already
    /// have a way out, such as a failed read, pass unchanged.
    pub(crate) fn explained(self, context: impl Display, help: impl Display) -> Self {
        if self.is_explained() {
            return self;
        }
        Self::new(format!("{context}: {}", self.cause)).with_help(help)
    }

    pub(crate) fn is_explained(&self) -> bool {
        self.help.is_some()
    }

    pub(crate) fn leaving(self, target: TargetState) -> Self {
        Self { target, ..self }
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

impl std::error::Error for Error {}

impl serde::Serialize for Error {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let error =
            serde_json::json!({ "cause": self.cause, "help": self.help(), "target": self.target });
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
                "The disk is partly converted and has lost nothing; the same command finishes it."
            }
            Self::Written => "The target was written in full.",
        })
    }
}

/// Returns a bare complaint, for a higher layer to [`Error::explained`].
macro_rules! ensure {
    ($condition:expr, $($cause:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::base::Error::new(format!($($cause)+)));
        }
    };
}

pub(crate) use ensure;
