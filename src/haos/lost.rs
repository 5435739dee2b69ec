//! Finds HAOS's partitions where the table has no entry for them, or a wrong one. The evidence
//! is the roster's: place, size and content.

use std::collections::BTreeSet;

use super::filling::Filling;
use super::places::{
    ESP_STARTS, KERNEL_STARTS, data_in_a_usual_place, esp_at, has_a_fat_in_the_gap, places_from,
};
use super::{DATA, Role, Roster, data, former, overflashed};
use crate::base::storage::is_zero;
use crate::base::{Bytes, Extent, Readable, Result, Sectors, finding};
use crate::format::ext4::{Sighting, Spare, Superblock};
use crate::format::gpt::{BACKUP_LEN, PRIMARY_ENTRIES, Partition, Table};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    /// Only right beside the partitions that are known.
    Near,
    /// Also wherever the overlay or the data may have been moved to.
    Far,
}

/// `table` with what was found, and the roster of that. No partition that it has is overlapped.
pub fn find(disk: &dyn Readable, table: &Table, reach: Reach) -> Result<(Table, Roster)> {
    let mut search = Search::new(disk, table.clone(), reach)?;
    if reach == Reach::Far
        && let Some(table) = former::if_its_data_survives(disk, table, &search.roster)?
    {
        search = Search::new(disk, table, reach)?;
    } else if let Some(table) = search.with_every_entry_placed_anew()? {
        search = Search::new(disk, table, reach)?;
    }
    let (result, roster) = search.run()?;
    if reach == Reach::Far
        && let Some(former) = overflashed::former_table(disk, table, &roster)?
    {
        return Search::new(disk, former, reach)?.run();
    }
    Ok((result, roster))
}

/// The data in its usual place, if it has lost its first superblock as well as its entry.
pub fn remains_of_the_data(
    disk: &dyn Readable,
    table: &Table,
    roster: &Roster,
) -> Result<Option<Extent>> {
    let (Some(overlay), None) = (roster.extent(Role::Overlay), roster.get(Role::Data)) else {
        return Ok(None);
    };
    let starts = table.partitions.iter().map(|partition| partition.extent.start);
    let end = starts.filter(|start| *start >= overlay.end()).min();
    let room = Extent::between(overlay.end(), end.unwrap_or(disk.size().whole_sectors()));
    // What still has its first superblock was left out for a reason.
    if matches!(Filling::read(disk, room, Role::Data)?, Filling::Volume(_)) {
        return Ok(None);
    }
    let found = Spare::find(disk, room)?.map(|spare| spare.of);
    Ok(found
        .filter(|found| found.label.starts_with(DATA) && found.extent.len <= room.len)
        .map(|found| found.extent))
}

struct Search<'a> {
    disk: &'a dyn Readable,
    table: Table,
    roster: Roster,
    reach: Reach,
    is_from_nothing: bool,
    /// Entries that have the wrong place, but tell a length.
    outdated: Roster,
}

impl<'a> Search<'a> {
    fn new(disk: &'a dyn Readable, table: Table, reach: Reach) -> Result<Self> {
        let roster = Roster::of(disk, &table)?;
        let (is_from_nothing, outdated) = (roster.is_empty(), Roster::default());
        Ok(Self { disk, table, roster, reach, is_from_nothing, outdated })
    }

    fn run(mut self) -> Result<(Table, Roster)> {
        while self.round()? {}
        Ok((self.table, self.roster))
    }

    /// In a table from before a conversion, each entry is in the way of another's right place.
    /// An entry that has a volume of its own never moves.
    fn with_every_entry_placed_anew(&self) -> Result<Option<Table>> {
        match self.roster.extent(Role::Overlay) {
            Some(overlay) if !self.has_a_volume(overlay, Role::Overlay)? => {}
            _ => return Ok(None),
        }
        let mut strangers = self.table.clone();
        strangers.partitions.retain(|partition| self.roster.role_of(partition).is_none());
        let afresh = Self::new(self.disk, strangers.clone(), Reach::Near)?;
        let (_, found) = Self { outdated: self.roster.clone(), ..afresh }.run()?;
        let mut table = Some(strangers);
        for (role, listed) in self.roster.iter() {
            let first = Extent::new(listed.extent.start, Sectors(1));
            let may_move = !self.has_a_volume(listed.extent, role)?
                || found.iter().any(|(other, own)| other != role && own.extent.overlaps(first));
            table = match found.extent(role) {
                Some(extent) if may_move || extent.start == listed.extent.start => {
                    let entry = Partition { extent, ..listed.clone() };
                    table.and_then(|table| table.with(entry, self.len()))
                }
                None if may_move && role == Role::Data => table,
                _ => None,
            };
        }
        Ok(table)
    }

    fn has_a_volume(&self, extent: Extent, role: Role) -> Result<bool> {
        Ok(matches!(Filling::read(self.disk, extent, role)?, Filling::Volume(_)))
    }

    /// Returns whether it found anything, which may give others a place.
    fn round(&mut self) -> Result<bool> {
        // Those first that tell their own length.
        for role in
            Role::LABELLED.into_iter().chain(Role::ALL.into_iter().take(Role::Overlay as usize))
        {
            let found = match (role, self.roster.extent(role)) {
                (_, Some(listed))
                    if let Some(own) = self.up_to_a_covered_neighbour(role, listed)? =>
                {
                    Some(own)
                }
                (Role::Overlay, None) => {
                    self.file_system(role, None)?.or(self.room_of_the_overlay()?)
                }
                (Role::Overlay | Role::Data, listed) => self.file_system(role, listed)?,
                (Role::Boot, Some(listed)) => self.misplaced_esp(listed)?,
                (Role::Boot, None) => self.esp()?,
                (_, Some(listed)) if self.has_a_volume(listed, role)? => None,
                (_, listed) => self.fixed_part(role, listed)?,
            };
            if let Some(extent) = found
                && self.enter(role, extent)?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// An entry that was made anew with a partitioning tool's default end covers the next.
    fn up_to_a_covered_neighbour(&self, role: Role, listed: Extent) -> Result<Option<Extent>> {
        let next = role.after().filter(|next| self.roster.get(*next).is_none());
        let (Some(next), Some(usual)) = (next, role.usual_len()) else { return Ok(None) };
        let len = Sighting::at(self.disk, listed.start)?.map_or(usual, |own| own.extent.len);
        let rest = Extent::between(listed.start + len, listed.end());
        let is_covered =
            rest.len > Sectors(0) && Filling::read(self.disk, rest, next)?.is_that_of(next);
        Ok(is_covered.then(|| Extent::new(listed.start, len)))
    }

    /// For one whose file system is gone too.
    fn room_of_the_overlay(&self) -> Result<Option<Extent>> {
        let neighbours = self.roster.extent(Role::BootState).zip(self.roster.extent(Role::Data));
        let room = neighbours.map(|(before, after)| Extent::between(before.end(), after.start));
        let fits = |room: &Extent| {
            Some(room.len) == Role::Overlay.usual_len() && self.is_free(*room, Role::Overlay)
        };
        let Some(room) = room.filter(fits) else { return Ok(None) };
        Ok((!self.has_a_volume(room, Role::Overlay)?).then_some(room))
    }

    /// Returns whether the table has changed.
    fn enter(&mut self, role: Role, extent: Extent) -> Result<bool> {
        let entry = match self.roster.get(role) {
            Some(listed) => Partition { extent, ..listed.clone() },
            None if self.table.partitions.iter().any(|other| other.guid == role.guid()) => {
                return Ok(false);
            }
            None => role.new_entry(&self.table, extent),
        };
        let Some(table) = self.table.with(entry, self.len()).filter(|new| *new != self.table)
        else {
            return Ok(false);
        };
        let roster = Roster::of(self.disk, &table)?;
        let is_taken_up = roster.extent(role) == Some(extent);
        if is_taken_up {
            (self.table, self.roster) = (table, roster);
        }
        Ok(is_taken_up)
    }

    fn len(&self) -> Sectors {
        self.disk.size().whole_sectors()
    }

    /// Whether no partition lies there, but perhaps `role`'s own.
    fn is_free(&self, extent: Extent, role: Role) -> bool {
        let mut others = self.table.partitions.iter().filter(|p| Some(*p) != self.roster.get(role));
        extent.start >= PRIMARY_ENTRIES.end()
            && extent.end() + BACKUP_LEN <= self.len()
            && !others.any(|other| other.extent.overlaps(extent))
    }

    /// The room of the ESP's volume, if that starts at one of `starts`.
    fn esp_among(&self, starts: &[Sectors]) -> Result<Option<Extent>> {
        for start in starts {
            let whole = esp_at(self.disk, *start)?
                .map(|volume| Extent::between(*start, volume.end().aligned_to_mib()));
            if let Some(extent) = whole.filter(|extent| self.is_free(*extent, Role::Boot)) {
                return Ok(Some(extent));
            }
        }
        Ok(None)
    }

    /// Unless it is where it is `listed`, and as long.
    fn misplaced_esp(&self, listed: Extent) -> Result<Option<Extent>> {
        match esp_at(self.disk, listed.start)? {
            Some(volume) if volume.end() > listed.end() => self.esp_among(&[listed.start]),
            // Somebody has made one new partition of the whole disk, and not formatted it.
            Some(volume)
                if self.has_a_kernel_in(Extent::between(
                    volume.end().aligned_to_mib(),
                    listed.end(),
                ))? =>
            {
                self.esp_among(&[listed.start])
            }
            None if !self.has_a_volume(listed, Role::Boot)? => self.esp_among(&ESP_STARTS),
            _ => Ok(None),
        }
    }

    fn has_a_kernel_in(&self, room: Extent) -> Result<bool> {
        Ok(self.roster.get(Role::KernelA).is_none()
            && Filling::read(self.disk, room, Role::KernelA)?.is_that_of(Role::KernelA))
    }

    fn esp(&self) -> Result<Option<Extent>> {
        if let Some(extent) = self.esp_among(&ESP_STARTS)? {
            return Ok(Some(extent));
        }
        // Its volume is gone too, and the kernel tells where it ended.
        let Some(kernel) = self.roster.extent(Role::KernelA) else { return Ok(None) };
        let start =
            if has_a_fat_in_the_gap(self.disk)? { super::GROWN_START } else { Sectors::MIB };
        let extent = Extent::between(start, kernel.start);
        let is_vacant = extent.len >= Bytes::mib(32).whole_sectors()
            && self.is_free(extent, Role::Boot)
            && !self.has_a_volume(extent, Role::Boot)?;
        Ok(is_vacant.then_some(extent))
    }

    /// A slot's part, or the boot state. Only its content takes it from where it is `listed`.
    fn fixed_part(&self, role: Role, listed: Option<Extent>) -> Result<Option<Extent>> {
        let of = |role: Option<Role>| self.roster.extent(role?);
        let (start, end) =
            (of(role.before()).map(Extent::end), of(role.after()).map(|after| after.start));
        let between = start.zip(end).map(|(start, end)| Extent::between(start, end).len);
        let fills_its_room = role == Role::BootState || listed.is_some();
        let own = between.filter(|len| fills_its_room && Some(*len) <= role.usual_len());
        let Some(len) = own
            .or(of(role.twin()).or(self.outdated.extent(role)).map(|like| like.len))
            .or(role.usual_len())
        else {
            return Ok(None);
        };
        let is_unanchored = role == Role::KernelA && self.roster.is_empty();
        let may_be_blank = !is_unanchored && listed.is_none();
        let starts =
            [start, end.filter(|end| *end > len).map(|end| end - len)].into_iter().flatten();
        for start in starts.chain(KERNEL_STARTS.into_iter().filter(|_| is_unanchored)) {
            let extent = Extent::new(start, len);
            if len > Sectors(0) && Some(extent) != listed && self.is_free(extent, role) {
                let filling = Filling::read(self.disk, extent, role)?;
                if filling.is_that_of(role)
                    || (may_be_blank && is_all_zeros(self.disk, extent)?)
                    || (filling.is_unused(self.disk, extent)?
                        && self.is_wiped_in_its_place(role, start)?)
                {
                    return Ok(Some(extent));
                }
            }
        }
        Ok(None)
    }

    /// Whoever zeroes the start of a disk takes the table and the first slot, but leaves the
    /// overlay at its usual distance.
    fn is_wiped_in_its_place(&self, role: Role, start: Sectors) -> Result<bool> {
        let up_to_the_overlay =
            Role::ALL.into_iter().filter(|other| (role..Role::Overlay).contains(other));
        let distance: Sectors = up_to_the_overlay.filter_map(Role::usual_len).sum();
        let is_the_overlay = |found: Sighting| found.label == Role::Overlay.name();
        Ok(self.is_from_nothing
            && Sighting::at(self.disk, start + distance)?.is_some_and(is_the_overlay))
    }

    /// A file system that has only its start, as a flash leaves it that was broken off, may have
    /// a whole one where its rest would be.
    fn beneath_a_broken_flash(
        &self,
        listed: Extent,
        fits: impl Fn(&Sighting) -> bool,
    ) -> Result<Option<Sighting>> {
        let block = finding(Superblock::read(self.disk, listed))?;
        let Some(len) = block.ok().filter(|_| self.reach == Reach::Far).map(|block| block.len())
        else {
            return Ok(None);
        };
        for at in places_from(self.disk, listed.start, listed.start + len) {
            if let Some(whole) = Sighting::at(self.disk, at)?.filter(&fits) {
                return Ok(Some(whole));
            }
        }
        Ok(None)
    }

    /// The overlay or the data, unless it is where it is `listed`, and whole there.
    fn file_system(&self, role: Role, listed: Option<Extent>) -> Result<Option<Extent>> {
        let fits = |sighting: &Sighting| {
            sighting.label.starts_with(role.name()) && self.is_free(sighting.extent, role)
        };
        if let Some(listed) = listed {
            let is_cut = |sighting: &Sighting| sighting.extent.len > listed.len && fits(sighting);
            if self.has_a_volume(listed, role)? {
                return Ok(match Sighting::at(self.disk, listed.start)? {
                    Some(whole) => Some(whole).filter(is_cut),
                    None => self.beneath_a_broken_flash(listed, fits)?,
                }
                .map(|sighting| sighting.extent));
            } else if let Some(spare) = Spare::find(self.disk, listed)? {
                return Ok(Some(spare.of).filter(is_cut).map(|sighting| sighting.extent));
            }
        }
        let before = self
            .roster
            .iter()
            .filter(|(own, _)| *own < role)
            .map(|(_, partition)| partition.extent.end());
        let Some(start) = before.max() else { return Ok(None) };
        let mut places = BTreeSet::from([start]);
        if self.reach == Reach::Far {
            let ends = self.table.partitions.iter().map(|partition| partition.extent.end());
            for end in ends.filter(|end| *end >= start) {
                places.extend(places_from(self.disk, end, self.len()));
            }
        }
        let mut sightings = Vec::new();
        while let Some(at) = places.pop_first() {
            let is_open = self.is_free(Extent::new(at, Sectors(8)), role);
            let Some(sighting) =
                (if is_open { Sighting::at(self.disk, at)? } else { None }).filter(fits)
            else {
                continue;
            };
            // It may be what a move has left behind.
            if self.reach == Reach::Far {
                places.extend(places_from(self.disk, sighting.extent.end(), self.len()));
            }
            sightings.push(sighting);
        }
        // An earlier installation's may lie in the free space of one whose first superblock is lost.
        let rest = Extent::between(start, self.len().max(start));
        if sightings.iter().any(|other| other.extent.start != start)
            && let Some(Spare { of: own, .. }) =
                Spare::find(self.disk, rest)?.filter(|spare| fits(&spare.of))
        {
            sightings.retain(|other| {
                other.extent.start == start
                    || !other.extent.overlaps(own.extent)
                    || other.history.written >= own.history.written
            });
        }
        let likeliest = data::likeliest(&sightings);
        if let Some(overlay) = likeliest.filter(|_| role == Role::Overlay) {
            // A copy that was broken off has left it, and HAOS would write into the older data.
            if data_in_a_usual_place(self.disk)?
                .iter()
                .any(|data| overlay.extent.contains(data.start))
            {
                return Ok(None);
            }
        }
        // Whoever deleted the data that had moved meant it.
        Ok(likeliest
            .filter(|found| listed.is_some() || self.is_from_nothing || found.label != data::MOVED)
            .map(|found| found.extent))
    }
}

fn is_all_zeros(disk: &dyn Readable, extent: Extent) -> Result<bool> {
    for piece in Bytes::mib(4).pieces_of(extent.bytes()) {
        if !is_zero(&disk.read_vec(piece.start, piece.end - piece.start)?) {
            return Ok(false);
        }
    }
    Ok(true)
}
