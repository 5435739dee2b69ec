//! Shrinks a temporary copy of the data, for a target that is smaller than its file system.

use super::data::Data;
use crate::base::extents::without;
use crate::base::progress::{Activity, Observer};
use crate::base::{Bytes, Error, Extent, Readable, Result, Sectors};
use crate::disk::{Scratch, Source, e2fsprogs};
use crate::format::ext4::Usage;
use crate::plan::work::{Move, Step, Work};
use crate::write::Writer;

pub struct Shrinking {
    /// The data partition of the source.
    from: Extent,
    to: Sectors,
    /// How far that is below the length that is sure to do.
    may_lack: Sectors,
    /// Where the bitmaps are trusted.
    used: Option<Vec<Extent>>,
    copy: Scratch,
    /// About what the result will take up.
    pub estimate: Usage,
    pub in_words: String,
}

pub struct Shrunk {
    pub usage: Usage,
    pub warning: Option<String>,
}

impl Shrinking {
    /// Checks that the tools and the room are there.
    pub fn prepare(source: &Source, data: &Data, to: Sectors) -> Result<Self> {
        e2fsprogs::ensure_installed()?;
        let block = data.superblock.as_ref().map_err(Error::clone)?;
        let selection = data.select(source, data.extent.len, true)?;
        let used = selection.usage.map(|usage| usage.used);
        let least = block.shrinks_to().min(to);
        let total = |extents: &[Extent]| extents.iter().map(|extent| extent.len).sum::<Sectors>();
        // What lies behind the new end is there twice for a time.
        let needed = used.as_ref().map_or(least + least, |used| {
            total(used) + total(&without(used, &[Extent::new(Sectors(0), to)])).min(least)
        });
        let copy = Scratch::for_shrinking(data.extent.len.bytes(), needed.bytes())?;
        let room = match selection.free_space.and_then(|free| free.obstacle) {
            None => format!("about {}", needed.bytes()),
            Some(why) => format!("up to {}, because {why}", data.extent.len.bytes()),
        };
        let in_words = format!(
            "It is copied to {}, which takes {room}. That copy is checked, and shrunk to {} at most. \
             The source is only read.",
            copy.shown.display(),
            to.bytes()
        );
        let estimate = Usage { used: vec![Extent::new(Sectors(0), least)], zeros: Vec::new() };
        let may_lack = block.shrinks_to() - least;
        Ok(Self { from: data.extent, to, may_lack, used, copy, estimate, in_words })
    }

    /// Afterwards `source` has the shrunk data in place of its own.
    pub fn carry_out(&self, source: &mut Source, observer: &dyn Observer) -> Result<Shrunk> {
        let has_mended = self.shrink(source, observer).map_err(|error| {
            let way_out = match self.may_lack {
                Sectors(0) => {
                    "Use a larger disk, unless it is the temporary folder that is full.".into()
                }
                lack => {
                    format!("Use a larger disk: {} more is enough.", (lack + Sectors::MIB).bytes())
                }
            };
            error.explained(
                "the copy of the data cannot be shrunk",
                format!("The source is as it was. {way_out}"),
            )
        })?;
        let file = self.copy.disk()?;
        let data =
            Data::at(&file, Extent::new(Sectors(0), file.size().whole_sectors().min(self.to)))?;
        let len = data.superblock.as_ref().map_err(Error::clone)?.len();
        let all = || Usage { used: vec![Extent::new(Sectors(0), len)], zeros: Vec::new() };
        let usage = data.select(&file, self.to, true)?.usage.unwrap_or_else(all);
        source.replace(self.from, file);
        let warning = has_mended.then(|| {
            "The data had errors, which e2fsck has mended in the copy. Files may be missing, or be \
             in lost+found, so keep the old disk."
                .into()
        });
        Ok(Shrunk { usage, warning })
    }

    /// Returns whether there were errors to mend.
    fn shrink(&self, source: &Source, observer: &dyn Observer) -> Result<bool> {
        observer.notice("Copying the data to the temporary file, and checking it there.");
        let whole = [Extent::new(Sectors(0), self.from.len)];
        let first = self.used.as_deref().unwrap_or(&whole);
        self.fetch(source, first, observer)?;
        if self.used.is_none() {
            e2fsprogs::recover(&self.copy, observer)?;
        }
        let has_mended = !e2fsprogs::is_sound(&self.copy, observer)?;
        // The fault may be in the bitmaps, which then have hidden some of the data.
        if has_mended {
            self.fetch(source, &without(&whole, first), observer)?;
        }
        // `resize2fs` insists on this, even for what is sound.
        e2fsprogs::mend(&self.copy, observer)?;
        observer.notice("Shrinking that copy. This shows no progress, and can take as long again.");
        e2fsprogs::resize(&self.copy, self.to, observer)?;
        match e2fsprogs::is_sound(&self.copy, observer)? {
            true => Ok(has_mended),
            false => Err(Error::failure("e2fsck finds errors in it afterwards")),
        }
    }

    fn fetch(&self, source: &Source, parts: &[Extent], observer: &dyn Observer) -> Result<()> {
        let moves = parts.iter().map(|part| Move::new(part.moved_by(self.from.start), part.start));
        let work = Work::new(Bytes(0), vec![vec![Step::Copy(moves.collect())]]);
        let observer = &NotTheTarget(observer);
        Writer { disk: &self.copy.disk()?, source: Some(source), read_back: false, observer }
            .carry_out(&work)
    }
}

/// "Writing" would look as if the target were being erased already.
struct NotTheTarget<'a>(&'a dyn Observer);

impl Observer for NotTheTarget<'_> {
    fn advanced(&self, _: Activity<'_>, done_bytes: u64, total_bytes: u64) {
        self.0.advanced(Activity::CopyingAside, done_bytes, total_bytes);
    }

    fn cancelled(&self) -> bool {
        self.0.cancelled()
    }
}
