//! One entry point for each reader, shared by `fuzz/` and the seeded tests. None may
//! panic, hang or run away with memory. This is not built into the product.

use std::path::Path;

use crate::base::memory::MemoryDisk;
use crate::base::tree::Tree;
use crate::base::{Bytes, Disk, Extent, Readable, SECTOR, Sectors};
use crate::clover::chooser::Ways;
use crate::clover::config;
use crate::clover::manifest::{self, Manifest};
use crate::disk::{DiskName, Kind};
use crate::format::fat::{self, BootSector, Placement};
use crate::format::mbr::{Mbr, MbrEntry};
use crate::format::vm::VmFormat;
use crate::format::{
    archive, erofs, ext4, gpt, grub_image, grubenv, iso, magic, pe, plist, signature, squashfs,
    ssh_key, text_file, xz,
};
use crate::haos::record::Record;
use crate::haos::script::{self, Script};
use crate::haos::{CMDLINE, Holds, Slot, UPDATE_RECORD, cmdline};
use crate::installer::{Instructions, Note};

/// Returns whether the input was accepted.
pub type Reader = fn(&[u8]) -> bool;

pub const READERS: [(&str, Reader); 13] = [
    ("gpt", gpt),
    ("fat", fat),
    ("iso", iso),
    ("xz", xz),
    ("archive", archive),
    ("plist", plist),
    ("grub", grub),
    ("slot", slot),
    ("elf", elf),
    ("ext4", ext4),
    ("vm", vm),
    ("settings", settings),
    ("records", records),
];

/// The input is the start of a 64 MiB disk. Checksums are made right, or nothing would get past them.
pub fn gpt(input: &[u8]) -> bool {
    let mut head = input.to_vec();
    head.resize(34 * SECTOR, 0);
    if head[0] == 0 {
        let entries = crc32fast::hash(&head[2 * SECTOR..]);
        head[SECTOR + 88..][..4].copy_from_slice(&entries.to_le_bytes());
        gpt::seal_header(&mut head[SECTOR..]);
    }
    let disk = padded(&head);
    let mut contents = crate::disk::survey(&disk).expect("any disk can be surveyed");
    let _ = Holds::of(&disk, &mut contents);
    let Ok((found, _)) =
        crate::haos::read_table(&disk, &DiskName::new(Path::new("fuzz"), Kind::Device))
    else {
        return false;
    };
    let esp = Extent::new(Sectors::MIB, Bytes::mib(100).whole_sectors());
    let table = crate::plan::copy::Arrangement::shifted(&found.table, 1, esp).table;
    table.encode_backup().is_ok()
}

/// Whatever can be salvaged must also come through a rebuild whole.
pub fn fat(input: &[u8]) -> bool {
    let extent = Extent::new(Sectors(0), Bytes::mib(64).whole_sectors());
    crate::disk::survey(&padded(input)).expect("any disk can be surveyed");
    let _ = signature::measure(&padded(input), Sectors(0));
    let Ok(old) = fat::salvage(&padded(input), extent) else { return false };
    let small = Extent::new(Sectors(0), Bytes::mib(33).whole_sectors());
    let boot = BootSector::format(small, "fuzz", 0).expect("33 MiB holds FAT32");
    let like = Placement::Fresh { like: Some(&old) };
    if let Ok(laid) = crate::plan::volume::lay_out(boot, Sectors(0), &old.tree, like) {
        let rebuilt = MemoryDisk::blank(small.len.bytes());
        laid.into_runs()
            .iter()
            .for_each(|(at, data)| rebuilt.write(at.bytes(), data).expect("it is in memory"));
        fat::cross_check(&rebuilt, small, &old.tree).expect("fatfs reads what we wrote");
    }
    old.damage.is_none()
}

/// The input starts at the first volume descriptor.
pub fn iso(input: &[u8]) -> bool {
    let image = [&[0; iso::FIRST_DESCRIPTOR * iso::BLOCK], input].concat();
    iso::boot_images(&&image[..]).is_ok() | iso::read_tree(&&image[..]).is_ok()
}

/// Also tries the input with the checksums of its last index and footer made right.
pub fn xz(input: &[u8]) -> bool {
    let decode = |file: &[u8]| {
        let blocks = xz::read_index(&file)?;
        let mut small = blocks.iter().take(8).filter(|block| block.unpacked_len() <= Bytes::mib(1));
        small.try_for_each(|block| {
            let mut reader = xz::BlockReader::new(&file, block)?;
            reader.fill(&mut vec![0; block.unpacked_len().len()])?;
            reader.finish()
        })
    };
    let _ = resealed_xz(input).map(|file| decode(&file));
    decode(input).is_ok()
}

fn resealed_xz(input: &[u8]) -> Option<Vec<u8>> {
    let mut file = input.to_vec();
    let (body, footer) = file.split_at_mut(input.len().checked_sub(12)?);
    let checksum = crc32fast::hash(&footer[4..10]);
    footer[..4].copy_from_slice(&checksum.to_le_bytes());
    let index_len = u32::from_le_bytes(*footer[4..].first_chunk()?) as usize * 4;
    let (before, stored) = body.split_last_chunk_mut::<4>()?;
    *stored = crc32fast::hash(&before[before.len().checked_sub(index_len)?..]).to_le_bytes();
    Some(file)
}

/// A 7z archive's header checksums are made right.
pub fn archive(input: &[u8]) -> bool {
    magic::identify_packed(input);
    let _ = resealed_7z(input).map(|file| archive::unpack(&file));
    archive::unpack(input).is_ok()
}

fn resealed_7z(input: &[u8]) -> Option<Vec<u8>> {
    let field = |at: usize| Some(u32::from_le_bytes(*input.get(at..)?.first_chunk()?) as usize);
    let header =
        input.get(32 + field(12)?..)?.get(..field(20)?).filter(|_| input.starts_with(b"7z"))?;
    let mut file = input.to_vec();
    file[28..32].copy_from_slice(&crc32fast::hash(header).to_le_bytes());
    let checksum = crc32fast::hash(&file[12..32]);
    file[8..12].copy_from_slice(&checksum.to_le_bytes());
    Some(file)
}

pub fn plist(input: &[u8]) -> bool {
    let Ok((root, encoding)) = plist::parse(input) else { return false };
    config::Settings::of(&root);
    config::unreadable_for_clover(input, encoding);
    let volume = crate::verify::media::ANOTHER_DISK;
    let mended = config::mended(input, &volume, None, None).expect("there is always a config");
    config::describe(&mended, &volume).is_ok()
}

/// The input is a script, and an environment block too.
pub fn grub(input: &[u8]) -> bool {
    let salvaged = grubenv::salvage(input);
    assert_eq!(grubenv::parse(&grubenv::encode(&salvaged)).ok().as_ref(), Some(&salvaged));
    script::without_root_type(input);
    let script = Script::of(input.into());
    let _ = (script.roots(), script.tries_allowed());
    script.state.is_ok()
}

/// The input is a slot's file system, an EFI program, and the updater's record too.
pub fn slot(input: &[u8]) -> bool {
    let mut esp = Tree::default();
    esp.add_file(UPDATE_RECORD, input).expect("it is small");
    let record = Record::of(&esp);
    let _ = Slot::ALL.map(|slot| (record.version(slot), record.checksum(slot.system())));
    let is_grub = pe::sections(input).and_then(|sections| grub_image::check(&sections)).is_ok();
    squashfs::check(input).is_ok() | erofs::check(input).is_ok() | is_grub
}

/// The input is an image, and a VHDX's region table too. It is accepted if it stands alone.
pub fn vm(input: &[u8]) -> bool {
    let vhdx = [&[0; 192 << 10], input].concat();
    VmFormat::Vhdx.dependence(&&vhdx[..]).expect("it is in memory");
    VmFormat::id_of(&input).expect("it is in memory");
    VmFormat::ALL.iter().all(|format| {
        format.dependence(&input).and(format.parent(&input)).and(format.snapshots(&input)).is_ok()
    }) && matches!(magic::identify(input), Some(magic::Format::Vm(format)) if matches!(format.dependence(&input), Ok(None)))
}

/// The input is the start of a 64 MiB partition. Its checksums and counts are made right, as far
/// as it has blocks of 1 KiB and descriptors of 32 bytes.
pub fn ext4(input: &[u8]) -> bool {
    const BLOCK: usize = 1024;
    let mut head = input.to_vec();
    head.resize(head.len().max(3 * BLOCK).next_multiple_of(BLOCK), 0);
    let seed = ext4::checksum(!0, &head[BLOCK + 0x68..][..16]);
    let number = |head: &[u8], at: usize| usize::from(u16::from_le_bytes([head[at], head[at + 1]]));
    let bitmap_len = (number(&head, BLOCK + 0x20) / 8).min(BLOCK);
    let groups = number(&head, BLOCK + 0x04).saturating_sub(1).div_ceil(8 * bitmap_len.max(1));
    let mut all_free = 0;
    for (at, group) in (2 * BLOCK..3 * BLOCK).step_by(32).zip(0u32..) {
        let bitmap = head.chunks(BLOCK).nth(number(&head, at)).unwrap_or(&[0; BLOCK]);
        let bitmap = bitmap[..bitmap_len].to_vec();
        let free: u32 = bitmap.iter().map(|byte| byte.count_zeros()).sum();
        all_free += if (group as usize) < groups { free } else { 0 };
        let descriptor = &mut head[at..][..32];
        let set =
            |field: &mut [u8], value: u32| field[..2].copy_from_slice(&value.to_le_bytes()[..2]);
        set(&mut descriptor[0x0C..], free);
        set(&mut descriptor[0x18..], ext4::checksum(seed, &bitmap));
        set(&mut descriptor[0x1E..], 0);
        let sum = ext4::checksum(ext4::checksum(seed, &group.to_le_bytes()), descriptor);
        set(&mut descriptor[0x1E..], sum);
    }
    head[BLOCK + 0x0C..][..4].copy_from_slice(&all_free.to_le_bytes());
    let sum = ext4::checksum(!0, &head[BLOCK..2 * BLOCK - 4]);
    head[2 * BLOCK - 4..][..4].copy_from_slice(&sum.to_le_bytes());
    let (disk, partition) =
        (padded(&head), Extent::new(Sectors(0), Bytes::mib(64).whole_sectors()));
    let _ = (ext4::Sighting::at(&disk, Sectors(0)), ext4::Spare::find(&disk, partition));
    let Ok(superblock) = ext4::read_recounted(&disk, partition) else { return false };
    let _ =
        (ext4::check_descriptors(&disk, Sectors(0), &superblock), superblock.history().to_string());
    assert!(superblock.content() <= superblock.shrinks_to().bytes());
    let Ok(usage) = ext4::Usage::read(&disk, Sectors(0), &superblock) else { return false };
    let mut all = [usage.used, usage.zeros].concat();
    all.sort_by_key(|extent| extent.start);
    assert!(all.windows(2).all(|pair| pair[0].end() <= pair[1].start));
    assert!(all.iter().all(|extent| extent.end() <= superblock.len()));
    true
}

pub fn elf(input: &[u8]) -> bool {
    crate::format::elf::needs(input).is_ok()
}

/// The input is a file of SSH keys, and a network profile too.
pub fn settings(input: &[u8]) -> bool {
    let lines = text_file::lines(input);
    let keys = ssh_key::parse(&lines);
    for key in keys.iter().flatten() {
        let again = ssh_key::parse(&[key.line()]).expect("we read what we write");
        assert_eq!(again[0].describe().get(..50), key.describe().get(..50));
    }
    keys.is_ok() | crate::haos::first_boot::Profile::parse(&lines.join("\n")).is_ok()
}

/// The input is each of our own small files, a stick's note and chooser, and `cmdline.txt`.
pub fn records(input: &[u8]) -> bool {
    let mut esp = Tree::default();
    for path in [manifest::PATH, CMDLINE] {
        esp.add_file(path, input).expect("it is small");
    }
    let edits =
        cmdline::Edits::of(&["nomodeset".into()], &["quiet".into()]).expect("they are plain");
    let _ = (edits.apply(&mut esp, ""), cmdline::without_harm(input), Ways::of(input));
    let _ = Note::read(&padded(input)).map(|note| note.map(|note| note.drives()));
    let stick = Instructions::parse(input).inspect(|instructions| {
        let (start, len) = (Sectors::MIB, Bytes::mib(60).whole_sectors());
        let entry = MbrEntry { active: false, kind: 0xDA, extent: Extent::new(start, len) };
        let mbr = Mbr { entries: vec![entry; 3], ..Mbr::salvage(&[0; SECTOR]) };
        let _ = instructions.image.window(&padded(&mbr.encode().expect("it has three entries")));
    });
    stick.is_ok() | Manifest::read(&esp).is_some()
}

fn padded(input: &[u8]) -> impl Readable + use<> {
    let disk = MemoryDisk::blank(Bytes::mib(64));
    disk.write(Bytes(0), input).expect("it is in memory");
    disk
}
