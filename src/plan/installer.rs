//! Plans a stick that installs HAOS on the PC that starts it.

use super::work::{FIRST_MIB, Move, Step, Work, filling};
use super::{Action, Changes, Fate, PartitionChange, chain, volume};
use crate::base::tree::{Tree, join};
use crate::base::{Bytes, Error, Extent, Result, SECTOR, Sectors, sha256};
use crate::clover::{INSTALLER_LABEL, Release, chooser};
use crate::format::fat::BootSector;
use crate::format::mbr::{FAT32_TYPE, Mbr, MbrEntry};
use crate::haos::{BY_A_BACKUP, GRUB, GRUB_32, GRUB_CONFIG};
use crate::installer::{self, IMAGE_MARGIN, Instructions, Note, StoredImage};

const LINUX_TYPE: u8 = 0x83;
/// For data with no file system, which no system offers to format.
const RAW_TYPE: u8 = 0xDA;
/// For Clover, FAT's own tables and the log.
const SPARE_ROOM: Bytes = Bytes::mib(48);

pub struct Contents<'a> {
    /// The image's ESP.
    pub haos: &'a Tree,
    pub kernel: Vec<u8>,
    /// The end of the stored image, where that is no whole sector.
    pub image_tail: Vec<u8>,
    /// The program, and the settings for HAOS.
    pub carried: Tree,
    pub release: &'a Release,
    pub instructions: Instructions,
}

/// `len` is the size of the stick, unless that is a file.
pub fn plan(contents: Contents, len: Option<Sectors>) -> Result<Changes> {
    let (release, options) = (contents.release, &contents.instructions.options);
    let ((own, signature), ways) = (own_files(&contents)?, contents.instructions.ways());
    let installed = chooser::install(&own, release, options, ways, signature)?;
    let content: Bytes = installed.tree.entries().map(|entry| entry.size()).sum();
    let stored = Bytes(contents.instructions.image.stored_bytes);
    let after = |start: Sectors, size: Bytes| {
        Extent::new(start, Sectors(size.0.div_ceil(SECTOR as u64)).aligned_to_mib())
    };
    let files = after(FIRST_MIB.end(), content + SPARE_ROOM);
    let kernel = after(files.end(), Bytes::of(&contents.kernel));
    let image = after(kernel.end(), IMAGE_MARGIN.bytes() + stored);
    if u32::try_from(image.end().0).is_err() {
        return Err(Error::limit("the source is too large for a stick")
            .with_help("Use `latest` as the source."));
    }

    let boot = BootSector::format(files, INSTALLER_LABEL, signature)?
        .with_code(release.stage1(options.stage1)?);
    let mut body = filling(files, volume::fresh(boot, files, &installed.tree, None)?);
    let copied = Extent::new(image.start + IMAGE_MARGIN, stored.whole_sectors());
    body.extend(filling(
        Extent::between(kernel.start, copied.start),
        vec![(kernel.start, contents.kernel)],
    ));
    body.push(Step::Copy(in_a_row(&contents.instructions.image, copied.start)));
    let mut tail = contents.image_tail;
    tail.resize(tail.len().next_multiple_of(SECTOR), 0);
    body.extend(filling(Extent::between(copied.end(), image.end()), vec![(copied.end(), tail)]));

    let mut changes = Changes::new(Action::Installer);
    let mut mbr = Mbr {
        code: release.stage0(options.stage0)?,
        disk_signature: signature.to_le_bytes(),
        entries: Vec::new(),
    };
    let partitions = [
        (files, FAT32_TYPE, INSTALLER_LABEL, Fate::Formatted),
        (kernel, LINUX_TYPE, "(HAOS's kernel)", Fate::Copied),
        (image, RAW_TYPE, "(the image)", Fate::Copied),
    ];
    for ((extent, kind, name, content), number) in partitions.into_iter().zip(1..) {
        mbr.entries.push(MbrEntry { active: number == 1, kind, extent });
        let (name, after) = (name.into(), Some(extent));
        changes.partitions.push(PartitionChange {
            number,
            name,
            guid: None,
            before: None,
            after,
            content,
        });
    }
    changes.boot_chain = chain::of_an_installer(options, ways);
    changes.second_way = ways.second;
    changes.is_unattended = contents.instructions.unattended;
    changes.record_files(&Tree::default(), &installed);
    changes.warnings.extend(what_it_does_unasked(&contents.instructions));
    let len = len.unwrap_or_default().max(image.end());
    let head = vec![(Sectors(0), mbr.encode()?), (Note::PLACE, Note::new(signature).0.into())];
    changes.work = Some(Work::replacing(len, body, None, head));
    Ok(changes)
}

fn in_a_row(image: &StoredImage, mut place: Sectors) -> Vec<Move> {
    let mut moves = Vec::new();
    for piece in image.pieces() {
        let from = Extent::between(piece.start.whole_sectors(), piece.end.whole_sectors());
        moves.extend((from.len > Sectors(0)).then(|| Move::new(from, place)));
        place += from.len;
    }
    moves
}

/// Everything on the volume but the Clover that starts it; and the disk signature.
fn own_files(contents: &Contents) -> Result<(Tree, u32)> {
    let mut tree = contents.carried.clone();
    for path in [GRUB, GRUB_32] {
        contents.haos.file(path).map(|program| tree.add_file(path, program.clone())).transpose()?;
    }
    installer::MOUNT_POINTS.iter().try_for_each(|folder| tree.add(folder, None))?;
    for (path, entry) in contents.release.files() {
        tree.add(&join(installer::CLOVER, &path), entry.content.clone())?;
    }
    contents
        .release
        .grub
        .iter()
        .try_for_each(|grub| tree.add_file(installer::BIOS_GRUB, grub.clone()))?;

    let digests = tree
        .files()
        .filter_map(|file| Some((file.path.clone(), sha256::of(file.content.as_ref()?))));
    let mut instructions =
        Instructions { sha256: digests.collect(), ..contents.instructions.clone() };
    // From the content, so that the output is reproducible. To Linux, 0 is no signature.
    instructions.signature = crc32fast::hash(&instructions.encode()?).max(1);
    let script = installer::grub_script(&instructions);
    instructions.sha256.insert(GRUB_CONFIG.into(), sha256::of(script.as_bytes()));
    tree.add_file(GRUB_CONFIG, script.as_bytes())?;
    tree.add_file(Instructions::PATH, instructions.encode()?)?;
    Ok((tree, instructions.signature))
}

fn what_it_does_unasked(instructions: &Instructions) -> Option<String> {
    let disk = match &instructions.disk_serial {
        Some(serial) => format!(
            "ERASES the disk with the serial number {serial}, unless that holds HAOS, and installs HAOS there"
        ),
        None => "installs HAOS on the PC's one internal disk, if that is blank".into(),
    };
    let backup = instructions.disk_serial.as_ref().map_or(String::new(), |_| {
        format!(" If Home Assistant runs from that disk, {}.", BY_A_BACKUP)
    });
    instructions.unattended.then(|| {
        format!("On any PC that starts it, this stick {disk}. It asks no question.{backup}")
    })
}
