//! Checks that HAOS finds its overlay and its data. Nothing here reads a file of theirs.

use super::advice::{Advisor, REINSTALL};
use super::finding::Findings;
use super::link::Link;
use crate::base::{Extent, Readable, Result, Sectors, finding};
use crate::disk::DiskName;
use crate::format::ext4::{self, Sighting, Spare, Superblock};
use crate::format::gpt::{BACKUP_LEN, Partition};
use crate::haos::data::{self, Whereabouts};
use crate::haos::filling::Filling;
use crate::haos::{self, Installation, Role, lost, places};

const LINK: Link = Link::DataLabels;
const IF_MOVED: &str = "None, if you used \"Move data disk\": keep that disk attached. Otherwise: ";

pub fn check(
    findings: &mut Findings,
    advisor: &Advisor,
    disk: &dyn Readable,
    haos: &Installation,
) -> Result<()> {
    let before = findings.list.len();
    let data = haos.roster.extent(Role::Data).map(|extent| Filling::read(disk, extent, Role::Data));
    // The partition was wiped, or has another use now.
    let is_replaced = data.transpose()?.is_some_and(|data| !data.is_that_of(Role::Data))
        && has_a_data_disk(advisor);
    for role in Role::LABELLED {
        match haos.roster.extent(role) {
            Some(_) if role == Role::Data && is_replaced => {}
            Some(extent) => {
                let volume = Ext4Check { advisor, disk, haos, role, extent };
                volume.check(findings)?;
                volume.check_for_namesakes(findings)?;
            }
            None if role == Role::Data => without_a_data_partition(findings, advisor, disk, haos)?,
            None => findings.fail(
                LINK,
                format!("there is no {}", role.name()),
                "haos-clover cannot bring it back: see the line about the partitions.".to_owned(),
            ),
        }
    }
    if findings.list.len() == before {
        findings.pass(
            LINK,
            match haos.condition.data {
                Whereabouts::Here if !is_replaced => Role::LABELLED.map(Role::name).join(", "),
                _ => "the data was moved to another disk, which must stay attached".into(),
            },
        );
    }
    let data =
        if haos.condition.data.is_elsewhere() { "the data disk" } else { "the data partition" };
    findings.unchecked.push(format!("the content of the overlay and {data}"));
    Ok(())
}

fn has_a_data_disk(advisor: &Advisor) -> bool {
    let is_one =
        |disk: &haos::Attached| disk.holds == haos::Holds::HaosData && disk.has_live_data();
    advisor.name.is_device() && haos::attached().is_ok_and(|disks| disks.iter().any(is_one))
}

fn without_a_data_partition(
    findings: &mut Findings,
    advisor: &Advisor,
    disk: &dyn Readable,
    haos: &Installation,
) -> Result<()> {
    let (detail, has_run) =
        ("there is no data partition", haos.condition.data != Whereabouts::Lost);
    if has_run && has_a_data_disk(advisor) {
        return Ok(());
    }
    let if_moved = if has_run { IF_MOVED } else { "" };
    let search = format!(
        "A recovery tool such as TestDisk searches everywhere; haos-clover looks only at whole MiB \
         within {}.",
        places::SEARCHED
    );
    if let Some(extent) = lost::remains_of_the_data(disk, &haos.table, &haos.roster)? {
        let rebuild =
            Ext4Check { advisor, disk, haos, role: Role::Data, extent }.way_to_rebuild()?;
        findings.fail(
            LINK,
            format!("{detail}, but a damaged one lies in {extent}"),
            format!("{if_moved}{rebuild}"),
        );
    } else if let Some((extent, other)) = overlapped_data(disk, haos)? {
        findings.fail(
            LINK,
            format!(
                "{detail}, but its file system lies in {extent}, partly under another partition"
            ),
            format!("{if_moved}{}", way_to_clear(other)),
        );
    } else if has_run {
        findings.doubt(
            LINK,
            format!("{detail}, so HAOS starts only with a data disk"),
            format!("{IF_MOVED}The data was not found, so write nothing to the disk. {search}"),
        );
    } else {
        findings.fail(LINK, detail, format!("{search} {REINSTALL}"));
    }
    Ok(())
}

/// In its usual place, where it would have got an entry had the room been free.
fn overlapped_data<'a>(
    disk: &dyn Readable,
    haos: &'a Installation,
) -> Result<Option<(Extent, &'a Partition)>> {
    let behind_the_overlay = haos.roster.extent(Role::Overlay).map(Extent::end);
    let usual = places::data_in_a_usual_place(disk)?.first().map(|data| data.start);
    let Some(start) = usual.or(behind_the_overlay) else { return Ok(None) };
    let mut found = Sighting::at(disk, start)?;
    // Within another partition, a spare superblock is only what formatting has left.
    let first = Extent::new(start, Sectors(1));
    if found.is_none() && !haos.table.partitions.iter().any(|other| other.extent.overlaps(first)) {
        let rest = Extent::between(start, disk.size().whole_sectors().max(start));
        found = Spare::find(disk, rest)?.map(|spare| spare.of);
    }
    let extent = found.filter(|found| found.label == Role::Data.name()).map(|found| found.extent);
    Ok(extent.and_then(|extent| {
        let mut all = haos.table.partitions.iter();
        Some((extent, all.find(|other| other.extent.overlaps(extent))?))
    }))
}

fn way_to_clear(Partition { number, .. }: &Partition) -> String {
    format!(
        "haos-clover cannot take the room from another partition. Do not reinstall, and store nothing in \
         partition {number}. Copy off any files that it has, delete it, and verify the disk again."
    )
}

struct Ext4Check<'a> {
    advisor: &'a Advisor,
    disk: &'a dyn Readable,
    haos: &'a Installation,
    role: Role,
    extent: Extent,
}

impl Ext4Check<'_> {
    /// Adds a finding only if something is wrong.
    fn check(&self, findings: &mut Findings) -> Result<()> {
        let (name, filling) = (self.role.name(), Filling::read(self.disk, self.extent, self.role)?);
        let if_moved = if self.role == Role::Data { IF_MOVED } else { "" };
        let (detail, remedy) = match filling.as_for(self.role).map(|found| found.label.as_str()) {
            Some(data::MOVED) if self.role == Role::Data => return Ok(()),
            Some(label) if label == name => return self.check_the_superblock(findings),
            Some(data::DISABLED) => (
                format!(
                    "{name} was disabled by another HAOS, which first booted with this disk attached"
                ),
                format!(
                    "Nothing is lost. Unplug the other HAOS, and run {}",
                    self.run("e2label", name)
                ),
            ),
            Some(label) => (
                format!("{name} is labelled \"{label}\""),
                format!(
                    "{if_moved}Do not reinstall, and store nothing there. If it holds Home Assistant's own files, and no others, run {}",
                    self.run("e2label", name)
                ),
            ),
            None if filling.is_foreign_to(self.role) => {
                let outlook = match self.role {
                    _ if ext4::has_a_spare(self.disk, self.extent)? => {
                        "Much of what was there may survive beneath it."
                    }
                    Role::Overlay => "Home Assistant's data was never in it.",
                    _ => "A recovery tool such as TestDisk may find what was there.",
                };
                let remedy = format!(
                    "{if_moved}Do not reinstall, and store nothing there. {outlook} haos-clover leaves that \
                     partition alone until its signature is wiped: copy off any files of yours, wipe that one \
                     partition with wipefs, and verify the disk again."
                );
                (format!("{name} holds {filling}"), remedy)
            }
            None if self.is_an_overlay_beyond_saving()? => (
                format!("{name} holds no file system"),
                format!(
                    "It had the system's own settings, such as the network and the SSH keys, and none of \
                     Home Assistant's data. This puts an empty one over what is left: {}",
                    self.run("mkfs.ext4 -q -I 256 -L hassos-overlay", "")
                ),
            ),
            None => (
                format!("{name} holds no file system"),
                format!("{if_moved}{}", self.way_to_rebuild()?),
            ),
        };
        findings.fail(LINK, detail, remedy);
        Ok(())
    }

    /// Only with the data right behind it is it certain that nothing else lies there.
    fn is_an_overlay_beyond_saving(&self) -> Result<bool> {
        let behind =
            self.haos.roster.extent(Role::Data).filter(|data| data.start == self.extent.end());
        let Some(data) = behind.filter(|_| Some(self.extent.len) <= self.role.usual_len()) else {
            return Ok(false);
        };
        let is_the_data = |found: Sighting| found.label.starts_with(Role::Data.name());
        Ok(Sighting::at(self.disk, data.start)?.is_some_and(is_the_data)
            && !ext4::has_a_spare(self.disk, self.extent)?)
    }

    /// HAOS mounts by label, and takes any one of those that have it.
    fn check_for_namesakes(&self, findings: &mut Findings) -> Result<()> {
        if !Filling::read(self.disk, self.extent, self.role)?.is_mounted_as(self.role) {
            return Ok(());
        }
        let name = self.role.name();
        for other in self.haos.namesakes_of(self.role) {
            let copy = Self { extent: other.extent, ..*self };
            let it = self.haos.describe(other);
            findings.fail(
                LINK,
                format!(
                    "{it} ({}) has the label of {name} ({}), so HAOS may mount either",
                    copy.history()?,
                    self.history()?
                ),
                format!(
                    "If {it} is the copy, give it another label, which changes no file: {}",
                    copy.run("e2label", "copy")
                ),
            );
        }
        Ok(())
    }

    fn history(&self) -> Result<String> {
        let block = finding(Superblock::read_first(self.disk, self.extent.start))?;
        Ok(block.map_or("damaged".into(), |block| block.history().to_string()))
    }

    fn check_the_superblock(&self, findings: &mut Findings) -> Result<()> {
        let name = self.role.name();
        match finding(Superblock::read_first(self.disk, self.extent.start))? {
            Ok(block) if block.fits(self.extent.len) => {
                if let Err(damage) =
                    finding(ext4::check_descriptors(self.disk, self.extent.start, &block))?
                {
                    findings.fail(LINK, format!("in {name}, {damage}"), self.way_to_rebuild()?);
                }
            }
            Ok(block) => {
                findings.fail(
                    LINK,
                    format!("{name} is shorter than its file system, so Linux refuses to mount it"),
                    self.way_to_make_room(block.len()),
                );
            }
            Err(damage) if ext4::has_a_spare(self.disk, self.extent)? => {
                findings.fail(LINK, format!("in {name}, {damage}"), self.way_to_rebuild()?);
            }
            Err(damage) => findings.doubt(
                LINK,
                format!("in {name}, {damage}, or is not understood"),
                format!(
                    "None, if the PC boots: make a backup in Home Assistant. Otherwise run {}.",
                    self.run("e2fsck -fy", "")
                ),
            ),
        }
        Ok(())
    }

    fn way_to_rebuild(&self) -> Result<String> {
        let first = match Spare::find(self.disk, self.extent)? {
            // `e2fsck` would write that superblock, and then give up.
            Some(spare) if spare.of.extent.len > self.extent.len => {
                return Ok(format!("It is longer than its partition, too. {}", self.way_to_make_room(spare.of.extent.len)));
            }
            Some(Spare { block, block_bytes, .. }) => {
                let flags = format!("-b {block} -B {} ", block_bytes.0);
                let rebuild = self.advisor.on_a_raw_disk(|name| name.checking(self.extent, &flags));
                format!(
                    "Rebuild it from a spare superblock with {rebuild}, and verify the disk again. That writes to \
                     it, so clone the disk first if you can. Only a look at the files tells whether all are back."
                )
            }
            None => "haos-clover cannot mend that, and found no spare superblock near its start. A recovery tool such as TestDisk may.".into(),
        };
        Ok(match self.role {
            Role::Overlay => {
                format!("{first} Home Assistant's data was never in it, so do not reinstall.")
            }
            _ => format!("{first} {REINSTALL}"),
        })
    }

    /// For a file system of `len`.
    fn way_to_make_room(&self, len: Sectors) -> String {
        let Self { advisor, haos, .. } = self;
        let needed = Extent::new(self.extent.start, len);
        let fits = needed.end() + BACKUP_LEN <= self.disk.size().whole_sectors();
        if !fits && needed.end() <= self.disk.size().whole_sectors() {
            return self.way_to_make_room_for_the_table();
        }
        let Some(own) = haos.roster.get(self.role).filter(|_| fits) else {
            return "haos-clover cannot mend that: the file system's end is gone. If this is a clone, \
                    clone it again to a larger disk. Otherwise copy off what can still be read, \
                    install HAOS anew, which ERASES the disk, and restore a backup."
                .into();
        };
        let mut listed = haos.found.table.partitions.iter();
        if let Some(other) = listed.find(|p| p.number != own.number && p.extent.overlaps(needed)) {
            return way_to_clear(other);
        }
        // Its far end was overwritten, so nothing proves that the room is still its own.
        let (Partition { number, guid, .. }, name) = (own, self.role.name());
        let (first, last) = (needed.start, needed.end() - Sectors(1));
        let lengthen = format!(
            "-a 1 -e -d {number} -n {number}:{first}:{last} -c {number}:{name} -u {number}:{guid}"
        );
        let both = advisor.on_a_raw_disk(|disk| {
            format!("{}, then {}", disk.sgdisk(&lengthen), disk.checking(needed, ""))
        });
        format!(
            "Do not reinstall. Something was written over its end. Unless you still need that, give it its \
             room back and mend it with {both}. That writes to the disk, so clone it first if \
             you can. Only a look at the files tells whether all are back."
        )
    }

    /// For a file system that was grown to the disk's very end.
    fn way_to_make_room_for_the_table(&self) -> String {
        let lengthen =
            |file: &DiskName| file.command(format!("truncate -s +1M {}", file.as_typed()));
        let name = &self.advisor.name;
        let way = match name.is_device() {
            true => DiskName { is_a_source: true, ..name.clone() }.changing(lengthen),
            false => self.advisor.on_a_raw_disk(lengthen),
        };
        format!(
            "Do not reinstall. It leaves no room for the partition table's backup at the disk's end. \
             Make room with {way}. Verify the lengthened image before you use it."
        )
    }

    fn run(&self, program: &str, rest: &str) -> String {
        self.advisor.on_partition(self.extent, program, rest)
    }
}
