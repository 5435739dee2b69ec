//! Reads and spoils disk images without the product's code and without system tools.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use fscommon::StreamSlice;
use gpt::disk::LogicalBlockSize::Lb512;
use gpt::partition::Partition;

pub type Files = BTreeMap<String, Vec<u8>>;
pub type Folder<'a> = fatfs::Dir<'a, StreamSlice<File>>;

pub const MD_MAGIC: &[u8] = b"\xFC\x4E\x2B\xA9";

pub fn len(path: &Path) -> u64 {
    File::open(path).unwrap().seek(SeekFrom::End(0)).unwrap()
}

pub fn read_at(path: &Path, at: u64, len: u64) -> Vec<u8> {
    let mut file = File::open(path).unwrap();
    let mut data = vec![0; len as usize];
    file.seek(SeekFrom::Start(at)).and_then(|_| file.read_exact(&mut data)).unwrap();
    data
}

pub fn write_at(path: &Path, at: u64, data: &[u8]) {
    let mut file = File::options().write(true).open(path).unwrap();
    file.seek(SeekFrom::Start(at)).and_then(|_| file.write_all(data)).unwrap();
}

pub fn flip(path: &Path, at: u64) {
    write_at(path, at, &[!read_at(path, at, 1)[0]]);
}

pub fn resize(path: &Path, len: u64) {
    File::options()
        .write(true)
        .create(true)
        .truncate(false)
        .open(path)
        .unwrap()
        .set_len(len)
        .unwrap();
}

/// A digest of a range, so that a failed comparison prints briefly.
pub fn digest(path: &Path, at: u64, len: u64) -> u64 {
    const PIECE: usize = 64 << 10;
    static ZEROS: [u8; PIECE] = [0; PIECE];
    let (mut hasher, mut buffer) = (xxhash_rust::xxh3::Xxh3::with_seed(len), vec![0; PIECE]);
    let file = File::open(path).unwrap();
    for offset in (0..len).step_by(PIECE) {
        let piece = &mut buffer[..(len - offset).min(PIECE as u64) as usize];
        file.read_exact_at(piece, at + offset).unwrap();
        // Most of a disk is zeros, which are quicker to compare than to hash.
        if *piece != ZEROS[..piece.len()] {
            hasher.update(&offset.to_le_bytes());
            hasher.update(piece);
        }
    }
    hasher.digest()
}

pub fn digest_all(path: &Path) -> u64 {
    digest(path, 0, len(path))
}

pub fn partitions(path: &Path) -> BTreeMap<u32, Partition> {
    let header = gpt::header::read_header(path, Lb512).unwrap();
    gpt::partition::read_partitions(path, &header, Lb512).unwrap()
}

/// A partition's offset and length in bytes.
pub fn span(path: &Path, number: u32) -> (u64, u64) {
    let partition = &partitions(path)[&number];
    (partition.first_lba * 512, (partition.last_lba + 1 - partition.first_lba) * 512)
}

/// Everything about partitions 2 and up but their position.
pub fn payload(path: &Path) -> Vec<String> {
    let described = partitions(path).into_iter().skip(1).map(|(number, p)| {
        let (at, len) = span(path, number);
        let content = digest(path, at, len);
        format!(
            "{number} {} {} {} {} {len} {content:x}",
            p.name, p.part_guid, p.part_type_guid.guid, p.flags
        )
    });
    described.collect()
}

/// Edits the header and the entries of both GPT copies, and makes the checksums right.
pub fn edit_gpt(path: &Path, edit: impl Fn(&mut [u8], &mut [u8])) {
    let field =
        |sector: &[u8], at: usize| u64::from_le_bytes(sector[at..at + 8].try_into().unwrap()) * 512;
    for header_at in [field(&read_at(path, 512, 512), 32), 512] {
        let mut header = read_at(path, header_at, 92);
        let entries_at = field(&header, 72);
        let mut entries = read_at(path, entries_at, 16384);
        edit(&mut header, &mut entries);
        header[88..92].copy_from_slice(&crc32fast::hash(&entries).to_le_bytes());
        seal(&mut header);
        write_at(path, header_at, &header);
        write_at(path, entries_at, &entries);
    }
}

/// Moves the primary GPT's entries to `sector`, as Windows does with 2016.
pub fn move_entries(path: &Path, sector: u64) {
    let mut header = read_at(path, 512, 92);
    let now = u64::from_le_bytes(header[72..80].try_into().unwrap());
    write_at(path, sector * 512, &read_at(path, now * 512, 16384));
    header[72..80].copy_from_slice(&sector.to_le_bytes());
    seal(&mut header);
    write_at(path, 512, &header);
}

fn seal(header: &mut [u8]) {
    header[16..20].fill(0);
    let checksum = crc32fast::hash(header);
    header[16..20].copy_from_slice(&checksum.to_le_bytes());
}

/// Adds a partition with no name over these sectors.
pub fn add_partition(path: &Path, number: usize, type_guid: &[u8; 16], first: u64, last: u64) {
    let entry = [&type_guid[..], &[number as u8; 16], &first.to_le_bytes(), &last.to_le_bytes()];
    set_entry(path, number, 0, &entry.concat());
}

/// Writes `image` over the start of `disk`, as `dd` does.
pub fn flash(image: &Path, disk: &Path) {
    write_at(disk, 0, &std::fs::read(image).unwrap());
}

/// Leaves at the disk's end what an array leaves there, in enough detail for `blkid`.
pub fn label_as_member(path: &Path, of: &str) {
    let len = len(path);
    match of {
        "md 0.90" => {
            let mut label = [MD_MAGIC, &[0, 0, 0, 0, 90], &[0; 4087]].concat();
            (label[20], label[33]) = (7, 1);
            write_at(path, len / 65_536 * 65_536 - 65_536, &label);
        }
        "md 1.0" => {
            let (at, mut label) =
                ((len - 8192) / 4096 * 4096, [MD_MAGIC, &[1], &[0; 251]].concat());
            label[144..152].copy_from_slice(&(at / 512).to_le_bytes());
            write_at(path, at, &label);
        }
        "Intel RAID" => write_at(path, len / 512 * 512 - 1024, b"Intel Raid ISM Cfg Sig. 1.0.00"),
        "ZFS" => {
            let uberblocks =
                [&0x00BA_B10Cu64.to_le_bytes()[..], &[1], &[0; 1015]].concat().repeat(128);
            for label in [1, 2] {
                write_at(path, (((len >> 18) - label) << 18) + (128 << 10), &uberblocks);
            }
        }
        _ => panic!("no label of {of}"),
    }
}

/// Sets the bytes at `offset` within a partition's GPT entry.
pub fn set_entry(path: &Path, number: usize, offset: usize, bytes: &[u8]) {
    edit_gpt(path, |_, entries| {
        entries[(number - 1) * 128 + offset..][..bytes.len()].copy_from_slice(bytes)
    });
}

pub fn with_esp<T>(path: &Path, act: impl FnOnce(Folder) -> T) -> T {
    with_volume(path, span(path, 1), act)
}

pub fn with_volume<T>(path: &Path, (at, len): (u64, u64), act: impl FnOnce(Folder) -> T) -> T {
    let file = File::options().read(true).write(true).open(path).unwrap();
    let volume = fatfs::FileSystem::new(
        StreamSlice::new(file, at, at + len).unwrap(),
        fatfs::FsOptions::new(),
    );
    act(volume.unwrap().root_dir())
}

/// Puts a file into an existing folder of the ESP.
pub fn put(path: &Path, name: &str, content: &[u8]) {
    with_esp(path, |root| {
        let mut file = root.create_file(name).unwrap();
        file.truncate().and_then(|()| file.write_all(content)).unwrap();
    });
}

pub fn remove(path: &Path, name: &str) {
    with_esp(path, |root| root.remove(name).unwrap());
}

pub fn esp_files(path: &Path) -> Files {
    with_esp(path, files_in)
}

pub fn files_in(folder: Folder) -> Files {
    let mut files = Files::new();
    for entry in folder.iter().map(Result::unwrap) {
        let name = entry.file_name();
        if entry.is_file() {
            entry.to_file().read_to_end(files.entry(name).or_default()).unwrap();
        } else if name != "." && name != ".." {
            files.extend(
                files_in(entry.to_dir())
                    .into_iter()
                    .map(|(path, data)| (format!("{name}/{path}"), data)),
            );
        }
    }
    files
}

#[track_caller]
pub fn assert_keeps(files: &Files, old: &Files) {
    for (path, content) in old {
        assert!(files.get(path) == Some(content), "{path} was lost or changed");
    }
}

/// `settings` are separated by semicolons.
pub fn grubenv(settings: &str) -> Vec<u8> {
    format!("{:#<1024}", format!("# GRUB Environment Block\n{}\n", settings.replace(';', "\n")))
        .into()
}

pub fn edit_file(path: &Path, name: &str, from: &str, to: &str) {
    let text = String::from_utf8(esp_files(path)[name].clone()).unwrap();
    assert!(text.contains(from), "{name} lacks {from}");
    put(path, name, text.replace(from, to).as_bytes());
}

/// Sets the label of the ext4 in a partition, as far as the sample has one.
pub fn relabel(path: &Path, number: u32, label: &str) {
    write_at(path, span(path, number).0 + 1144, format!("{label:\0<16}").as_bytes());
}

/// Copies slot A to slot B, as an update would.
pub fn fill_slot_b(path: &Path) {
    for (from, to) in [(2, 4), (3, 5)] {
        let (at, len) = span(path, from);
        write_at(path, span(path, to).0, &read_at(path, at, len));
    }
}

pub fn free_on_esp(path: &Path) -> u64 {
    let ((at, len), file) =
        (span(path, 1), File::options().read(true).write(true).open(path).unwrap());
    let slice = StreamSlice::new(file, at, at + len).unwrap();
    let stats = fatfs::FileSystem::new(slice, fatfs::FsOptions::new()).unwrap().stats().unwrap();
    u64::from(stats.free_clusters()) * u64::from(stats.cluster_size())
}
