//! The HAOS image as a stick stores it.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use crate::base::error::ensure;
use crate::base::progress::{Activity, Meter, Observer};
use crate::base::storage::is_zero;
use crate::base::{Bytes, Error, Extent, Readable, Result, Sectors};
use crate::disk::{Source, Window};
use crate::format::dos;

/// The image starts this far into its partition, or firmware would find HAOS's table there.
pub const IMAGE_MARGIN: Sectors = Sectors::MIB;
/// Each piece of this size is stored or left out as a whole.
const GRAIN: Bytes = Bytes(256 << 10);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredImage {
    pub name: String,
    pub stored_bytes: u64,
    file_bytes: u64,
    /// The parts of the file that are not zeros, as offsets. Format 1 has one, from the start.
    #[serde(default)]
    pieces: Vec<Range<u64>>,
    checksum: String,
}

impl StoredImage {
    /// Of a file of `len`, in which only the first `used` bytes of `source` matter.
    pub fn of(
        name: String,
        source: &Source,
        [used, len]: [Bytes; 2],
        observer: &dyn Observer,
    ) -> Result<Self> {
        let meter = Meter::start(observer, Activity::CheckingImage, used);
        let (mut hasher, mut pieces) = (Xxh3::new(), Vec::<Range<u64>>::new());
        for grain in GRAIN.pieces_of(Bytes(0)..used) {
            let size = grain.end - grain.start;
            meter.advance(size)?;
            let extent = Extent::new(grain.start.whole_sectors(), GRAIN.whole_sectors());
            if size == GRAIN && source.data_in(&[extent]) == Bytes(0) {
                continue;
            }
            let data = source.read_vec(grain.start, size)?;
            if is_zero(&data) {
                continue;
            }
            hasher.update(&data);
            match pieces.last_mut().filter(|last| last.end == grain.start.0) {
                Some(last) => last.end = grain.end.0,
                None => pieces.push(grain.start.0..grain.end.0),
            }
        }
        let stored_bytes = pieces.iter().map(|piece| piece.end - piece.start).sum();
        Ok(Self { name, stored_bytes, file_bytes: len.0, pieces, checksum: in_hex(&hasher) })
    }

    /// All but the last are whole sectors.
    pub fn pieces(&self) -> impl Iterator<Item = Range<Bytes>> {
        let whole = self.pieces.is_empty().then_some(0..self.stored_bytes);
        self.pieces.iter().cloned().chain(whole).map(|piece| Bytes(piece.start)..Bytes(piece.end))
    }

    pub fn window(&self, stick: &dyn Readable) -> Result<Window> {
        let (mut end, mut total) = (Bytes(0), Bytes(0));
        for piece in self.pieces() {
            let is_in_order = end <= piece.start && piece.start < piece.end;
            ensure!(
                is_in_order && piece.end.0 <= self.file_bytes,
                "the list of the image's pieces is damaged"
            );
            (end, total) = (piece.end, total + (piece.end - piece.start));
        }
        ensure!(total.0 == self.stored_bytes, "the list of the image's pieces is incomplete");
        Ok(Window::new(self.place_on(stick)?.start, self.pieces(), Bytes(self.file_bytes)))
    }

    pub fn check(&self, stick: &dyn Readable, observer: &dyn Observer) -> Result<()> {
        self.window(stick)?;
        let is_whole = checksum(stick, self.place_on(stick)?, observer)? == self.checksum;
        ensure!(is_whole, "the HAOS image on the stick is corrupt");
        Ok(())
    }

    fn place_on(&self, stick: &dyn Readable) -> Result<Range<Bytes>> {
        let partitions = dos::read(stick, &stick.read_sector(Sectors(0))?)?;
        let place = partitions.iter().find(|p| p.number == 3).and_then(|partition| {
            let start = (partition.extent.start + IMAGE_MARGIN).bytes();
            Some(start..Bytes(start.0.checked_add(self.stored_bytes)?))
        });
        place
            .filter(|place| place.end <= stick.size())
            .ok_or_else(|| Error::damage("the stick ends before its image does"))
    }
}

/// XXH3, which even the oldest CPU computes faster than a stick is read.
pub fn checksum(
    disk: &dyn Readable,
    range: Range<Bytes>,
    observer: &dyn Observer,
) -> Result<String> {
    let meter = Meter::start(observer, Activity::CheckingImage, range.end - range.start);
    let mut hasher = Xxh3::new();
    meter.read(disk, range, |piece| hasher.update(piece))?;
    Ok(in_hex(&hasher))
}

fn in_hex(hasher: &Xxh3) -> String {
    format!("{:032x}", hasher.digest128())
}
