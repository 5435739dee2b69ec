//! Works out what a `grub.cfg` will start, by running it. Only a small part of GRUB's
//! language is known; anything else is a refusal, and never a guess. A script that ends in
//! the middle of something is damage.

mod parse;
mod run;

pub use run::{Start, run};

use crate::base::Error;

fn not_understood(what: impl std::fmt::Display) -> Error {
    Error::refusal(format!("haos-clover does not follow {what:.40}"))
}
