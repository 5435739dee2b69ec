//! Downloads into a cache. Nothing else in the crate opens a connection.

mod cache;
mod http;
mod proxy;

use serde::Serialize;

pub use cache::Cache;
pub use http::Client;

use crate::base::Bytes;

/// A file to be had from the network.
#[derive(Clone, Debug, Serialize)]
pub struct Download {
    pub url: String,
    /// `None` only if the user chose to do without.
    pub sha256: Option<String>,
    #[serde(rename = "bytes")]
    pub size: Option<Bytes>,
    /// How to hand over a copy that was fetched some other way, as in "pass it {…}".
    #[serde(skip)]
    pub how_to_pass: &'static str,
}

impl Download {
    pub fn file_name(&self) -> &str {
        self.url.rsplit('/').next().unwrap_or_default()
    }

    pub fn by_hand(&self) -> String {
        let checksum = self.sha256.as_ref().map(|sum| format!(" (SHA-256 {sum})"));
        let Self { url, how_to_pass, .. } = self;
        format!(
            "Download {url}{} another way, and pass it {how_to_pass}.",
            checksum.unwrap_or_default()
        )
    }
}
