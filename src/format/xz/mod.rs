//! The xz container, read block by block so that blocks can be skipped or decoded in parallel.

mod block;
mod index;

pub use block::{BlockReader, Decoding};
pub use index::{Block, read_index};

use crate::base::Bytes;

/// `xz -9` needs 65 MiB; HAOS's images need 5 MiB.
pub const MAX_DECODER_MEMORY: Bytes = Bytes::mib(96);
