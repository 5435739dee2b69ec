//! How a copy's partitions fit its target, and the way out if they do not.

use super::data::Data;
use super::guards;
use super::options::CopyOptions;
use crate::base::{Bytes, Error, Extent, Result, Sectors};
use crate::disk::{DiskName, Target};
use crate::format::ext4::Superblock;
use crate::haos::{Image, VM_DISK};
use crate::plan::copy::Arrangement;

const USE_A_LARGER_DISK: &str = "Use a larger disk";

pub enum Fit {
    AsItIs(Arrangement),
    /// The data's file system is longer than its partition there, or may be.
    OnceShrunk(Arrangement),
}

struct Fitting<'a> {
    data: &'a Data,
    len: Sectors,
}

/// The first arrangement that the target has room for: with the whole data partition if possible,
/// and with the ESP that was asked for if that is possible too.
pub fn find(
    options: &CopyOptions,
    esp: Extent,
    image: &Image,
    data: &Data,
    target: &Target,
) -> Result<Fit> {
    let shifted = Arrangement::shifted(&image.gpt.table, image.esp.number, esp);
    let own = shifted.table.disk_len;
    let of_a_vm = target.vm_format().map(|_| own.aligned_to_mib().bytes().max(VM_DISK));
    let len = target.capacity().or(of_a_vm).map_or(own, Bytes::whole_sectors);

    let all = Vec::from_iter([shifted].into_iter().chain(Arrangement::unmoved(image)));
    let is_exact = options.exact_esp_mib.is_some();
    let (allowed, fitting) = (if is_exact { &all[..1] } else { &all[..] }, Fitting { data, len });
    if let Some(arrangement) = fitting.as_it_is(allowed) {
        return Ok(Fit::AsItIs(arrangement));
    }
    // Close to its limit, `resize2fs` has the last word.
    let perhaps =
        || fitting.shrunk(&allowed[allowed.len() - 1..], |block| block.content().whole_sectors());
    match fitting.shrunk(allowed, Superblock::shrinks_to).or_else(perhaps) {
        Some(arrangement) if options.shrink => Ok(Fit::OnceShrunk(arrangement)),
        _ => Err(fitting.refusal(options, &image.name, target, allowed, &all)),
    }
}

impl Fitting<'_> {
    fn as_it_is(&self, arrangements: &[Arrangement]) -> Option<Arrangement> {
        let mut each = arrangements.iter().cloned();
        let whole = each.clone().find_map(|arrangement| arrangement.on(self.len));
        whole.or_else(|| {
            each.find_map(|arrangement| arrangement.cut_to(self.len, self.data.needs()?))
        })
    }

    /// With all the room that there is for the data, if that is the `least` it needs or more.
    fn shrunk(
        &self,
        arrangements: &[Arrangement],
        least: fn(&Superblock) -> Sectors,
    ) -> Option<Arrangement> {
        let least = least(self.data.superblock.as_ref().ok()?);
        arrangements.iter().find_map(|arrangement| {
            let room = arrangement.room_for_data(self.len)?;
            let room = Sectors(room.0 - room.0 % Sectors::MIB.0).min(self.data.extent.len);
            arrangement.clone().cut_to(self.len, Some(room).filter(|room| *room >= least)?)
        })
    }

    fn refusal(
        &self,
        options: &CopyOptions,
        source: &DiskName,
        target: &Target,
        allowed: &[Arrangement],
        all: &[Arrangement],
    ) -> Error {
        let needed = allowed.iter().map(|arrangement| arrangement.table.needed_len()).min();
        let error = guards::too_small(&target.summary, needed.unwrap_or_default().bytes());
        if self.as_it_is(all).is_some() {
            return error.with_help("Leave --esp-size out, and it fits.");
        }
        let tightest = &all[all.len() - 1];
        if tightest.data().is_some() && tightest.start_of_last_data().is_none() {
            return error.with_help(format!(
                "{USE_A_LARGER_DISK}. Another partition lies behind the data, which therefore cannot be shrunk to fit."
            ));
        }
        if let (Err(reason), Some(_)) = (&self.data.superblock, tightest.data()) {
            let or_mend = match options.can_paste_commands && !source.is_a_packed_source {
                true => format!(" If it is damaged, mend it with {}.", source.following_verify()),
                false => String::new(),
            };
            return error.with_help(format!(
                "{USE_A_LARGER_DISK}. The data partition cannot be shrunk to fit, because {reason}.{or_mend}"
            ));
        }
        let (Ok(block), Some(start), true) =
            (&self.data.superblock, tightest.start_of_last_data(), options.can_paste_commands)
        else {
            return error.with_help(format!("{USE_A_LARGER_DISK}."));
        };
        let (content, will) = match block.ensure_clean() {
            Ok(()) => (block.content().to_string(), "would"),
            Err(_) => (format!("{} by a count that may be outdated", block.content()), "may"),
        };
        let least = (start + block.shrinks_to() + Sectors::MIB + Sectors::MIB).bytes();
        let mut again = CopyOptions { shrink: true, ..options.clone() };
        if self.shrunk(allowed, Superblock::shrinks_to).is_none() {
            again.exact_esp_mib = None;
        }
        error.with_help(match self.shrunk(all, Superblock::shrinks_to) {
            Some(_) => format!(
                "Its files, about {content}, {will} fit. This shrinks a temporary copy of them, and only \
                 reads the source: {}.",
                again.as_a_command(source, &target.name)
            ),
            None => format!(
                "{USE_A_LARGER_DISK}: with data of about {content}, one of {least} ({} bytes) {will} take HAOS, but leave it no room to grow.",
                least.0
            ),
        })
    }
}
