//! Sets of sectors, as sorted lists of extents that do not overlap.

use super::{Extent, Sectors};

/// The set that `extents` cover, with every gap up to `bridged` filled in.
pub fn merged(extents: impl IntoIterator<Item = Extent>, bridged: Sectors) -> Vec<Extent> {
    let mut all: Vec<Extent> =
        extents.into_iter().filter(|extent| extent.len > Sectors(0)).collect();
    all.sort_by_key(|extent| extent.start);
    all.dedup_by(|next, kept| {
        let joins = next.start <= kept.end() + bridged;
        if joins {
            *kept = Extent::between(kept.start, kept.end().max(next.end()));
        }
        joins
    });
    all
}

pub fn without(set: &[Extent], removed: &[Extent]) -> Vec<Extent> {
    let mut rest = Vec::new();
    for extent in set {
        let mut start = extent.start;
        let holes = &removed[removed.partition_point(|hole| hole.end() <= start)..];
        for hole in holes.iter().take_while(|hole| hole.start < extent.end()) {
            rest.push(Extent::between(start, hole.start));
            start = hole.end();
        }
        rest.push(Extent::between(start, extent.end()));
    }
    rest.retain(|extent| extent.len > Sectors(0));
    rest
}
