//! The pieces in which a source hands over its bytes.

use std::ops::Range;

use crate::base::{Bytes, Result};

/// Fills each buffer it is given with the next bytes.
pub type Fill<'a> = &'a mut dyn FnMut(&mut [u8]) -> Result<()>;

/// A run of the source's bytes, within one of the extents that were asked for.
pub struct Segment<'a> {
    pub extent_index: usize,
    pub range: Range<Bytes>,
    /// `None` for a hole, which is all zeros.
    pub fill: Option<Fill<'a>>,
}

pub type Consumer<'a> = &'a (dyn Fn(Segment) -> Result<()> + Sync);
