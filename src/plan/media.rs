//! Plans a stick or a CD that starts a HAOS on another disk.

use super::work::{FIRST_MIB, Work, filling};
use super::{Action, Changes, Fate, PartitionChange, chain, volume};
use crate::base::tree::Tree;
use crate::base::{Bytes, Extent, Result, Sectors};
use crate::clover::{
    self, BootOptions, CD_LABEL, MEDIA_LABEL, MEDIA_SERIAL, Medium, Release, Stage2,
};
use crate::format::fat::{BootSector, Run};
use crate::format::iso::BootableCd;
use crate::format::mbr::{CODE_BYTES, FAT32_TYPE, Mbr, MbrEntry};

pub const STICK_SIZE: Bytes = Bytes::mib(64);
/// The smallest FAT32, which spares us a second kind of FAT.
const CD_VOLUME: Sectors = Bytes::mib(33).whole_sectors();

/// `len` is the size of the whole stick, of which the first [`STICK_SIZE`] is used.
pub fn stick(len: Sectors, release: &Release, options: &BootOptions) -> Result<Changes> {
    let extent = Extent::between(FIRST_MIB.end(), STICK_SIZE.whole_sectors());
    let mut changes = Changes::new(Action::Stick);
    let runs = clover_volume(&mut changes, extent, release, options, Medium::Stick)?;
    let mbr = mbr_of_a_stick(&Mbr::salvage(&[0; _]), release.stage0(options.stage0)?, extent);
    changes.partitions.push(PartitionChange {
        number: 1,
        name: MEDIA_LABEL.into(),
        guid: None,
        before: None,
        after: Some(extent),
        content: Fate::Formatted,
    });
    let head = vec![(Sectors(0), mbr.encode()?)];
    changes.work = Some(Work::replacing(len, filling(extent, runs), None, head));
    Ok(changes)
}

/// `old`, with `code`, and with its one active entry over `volume`.
pub fn mbr_of_a_stick(old: &Mbr, code: [u8; CODE_BYTES], volume: Extent) -> Mbr {
    let others = old.partitions().filter(|entry| !entry.extent.overlaps(volume));
    let mut entries = vec![MbrEntry { active: true, kind: FAT32_TYPE, extent: volume }];
    entries.extend(others.map(|entry| MbrEntry { active: false, ..*entry }));
    Mbr { code, disk_signature: MEDIA_SERIAL, entries }
}

pub fn cd(release: &Release, options: &BootOptions) -> Result<Changes> {
    let bios_image = release.cd_image(options.stage2)?;
    let cd = BootableCd { label: CD_LABEL, bios_image: &bios_image, efi_image_len: CD_VOLUME };
    let image = cd.efi_image();
    let mut changes = Changes::new(Action::Cd);
    // The image is a disk of its own, so it is laid out from sector 0 and then moved.
    let runs = clover_volume(
        &mut changes,
        Extent::new(Sectors(0), image.len),
        release,
        options,
        Medium::Cd,
    )?;
    let moved = runs.into_iter().map(|(at, data)| (image.start + at, data));
    let steps = filling(
        Extent::new(Sectors(0), image.end()),
        moved.chain([(Sectors(0), cd.encode())]).collect(),
    );
    let mut ignored = options.clone();
    if options.stage2 == Stage2::Grub {
        ignored.stage2 = Stage2::default();
    }
    if let flags @ [_, ..] = &ignored.stage_flags()[..] {
        changes.warnings.push(format!("`{}` has no effect on a CD.", flags.join(" ")));
    }
    changes.work = Some(Work::new(image.end().bytes(), vec![steps]));
    Ok(changes)
}

fn clover_volume(
    changes: &mut Changes,
    extent: Extent,
    release: &Release,
    options: &BootOptions,
    medium: Medium,
) -> Result<Vec<Run>> {
    let installed = clover::install(&Tree::default(), release, options, medium)?;
    changes.boot_chain = chain::in_words(medium, options);
    changes.record_files(&Tree::default(), &installed);
    let mut boot = BootSector::format(extent, MEDIA_LABEL, u32::from_le_bytes(MEDIA_SERIAL))?;
    if medium == Medium::Stick {
        boot = boot.with_code(release.stage1(options.stage1)?);
    }
    volume::fresh(boot, extent, &installed.tree, None).map_err(|error| {
        error.explained("Clover does not fit the medium", "Use the pinned release.")
    })
}
