//! A sparse disk in memory, blank or laid over something that is only read.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::storage::is_zero;
use super::{Bytes, Disk, Readable, Result};

const PAGE: usize = 4096;

pub struct MemoryDisk<'a> {
    size: Bytes,
    beneath: Option<&'a dyn Readable>,
    pages: Mutex<BTreeMap<Bytes, Vec<u8>>>,
}

impl<'a> MemoryDisk<'a> {
    pub fn blank(size: Bytes) -> Self {
        Self { size, beneath: None, pages: Mutex::default() }
    }

    /// Reads fall through to `beneath`; writes stay in memory.
    pub fn over(beneath: &'a dyn Readable) -> Self {
        Self { beneath: Some(beneath), ..Self::blank(beneath.size()) }
    }

    pub fn memory_used(&self) -> Bytes {
        Bytes((lock(&self.pages).len() * PAGE) as u64)
    }
}

impl Readable for MemoryDisk<'_> {
    fn size(&self) -> Bytes {
        self.size
    }

    fn read_within(&self, at: Bytes, buffer: &mut [u8]) -> Result<()> {
        let pages = lock(&self.pages);
        let is_covered =
            || page_spans(at, buffer.len()).all(|(page, ..)| pages.contains_key(&page));
        match self.beneath {
            Some(beneath) if !is_covered() => beneath.read_within(at, buffer)?,
            _ => buffer.fill(0),
        }
        for (page, in_page, in_buffer) in page_spans(at, buffer.len()) {
            if let Some(content) = pages.get(&page) {
                buffer[in_buffer].copy_from_slice(&content[in_page]);
            }
        }
        Ok(())
    }
}

impl Disk for MemoryDisk<'_> {
    fn write(&self, at: Bytes, data: &[u8]) -> Result<()> {
        let mut pages = lock(&self.pages);
        for (page, in_page, in_data) in page_spans(at, data.len()) {
            let data = &data[in_data];
            let mut content = match (pages.remove(&page), self.beneath) {
                (Some(content), _) => content,
                (None, None) if is_zero(data) => continue,
                (None, None) => vec![0; PAGE],
                (None, Some(_)) if data.len() == PAGE => vec![0; PAGE],
                (None, Some(beneath)) => {
                    beneath.read_vec(page, Bytes(PAGE as u64).min(self.size - page))?
                }
            };
            content[in_page].copy_from_slice(data);
            pages.insert(page, content);
        }
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        Ok(())
    }
}

/// Each page that a transfer touches, with the part of the page and of the buffer involved.
fn page_spans(at: Bytes, len: usize) -> impl Iterator<Item = (Bytes, Range<usize>, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let position = at.0 + done as u64;
        let offset = (position % PAGE as u64) as usize;
        let count = (PAGE - offset).min(len - done);
        done += count;
        let page = Bytes(position - offset as u64);
        (count > 0).then(|| (page, offset..offset + count, done - count..done))
    })
}

/// Locks a mutex. Poison is ignored: the thread that caused it reports its own panic.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
