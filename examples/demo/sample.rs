//! A small disk with HAOS's layout, and the test loader laid out like a Clover release.
//! The tests use both too. Neither can start Home Assistant.

use std::fs::{self, File};
use std::io::{self, Cursor, Seek, SeekFrom, Write};
use std::path::Path;

use gpt::disk::LogicalBlockSize::Lb512;
use gpt::partition::Partition;
use gpt::partition_types::{EFI, LINUX_FS};

const MIB: u64 = 1 << 20;
const SECTOR: u64 = 512;
const IMAGE_BYTES: u64 = 64 * MIB;
const ESP_BYTES: u64 = 32 * MIB;

/// Name, GUID, size in MiB, and what it starts with.
const PARTITIONS: [(&str, &str, u64, Filling); 8] = [
    ("hassos-boot", "b3dd0952-733c-4c88-8cba-cab9b8b4377f", 32, Filling::Esp),
    ("hassos-kernel0", "26700fc6-b0bc-4ccf-9837-ea1a4cba3e65", 2, Filling::Image),
    ("hassos-system0", "8d3d53e3-6d49-4c38-8349-aff6859e82fd", 4, Filling::Image),
    ("hassos-kernel1", "fc02a4f0-5350-406f-93a2-56cbed636b5f", 2, Filling::Zeros),
    ("hassos-system1", "a3ec664e-32ce-4665-95ea-7ae90ce9aa20", 4, Filling::Zeros),
    ("hassos-bootstate", "33236519-7f32-4dff-8002-3390b62c309d", 1, Filling::Zeros),
    ("hassos-overlay", "f1326040-5236-40eb-b683-aaa100a9afcf", 2, Filling::Labelled),
    ("hassos-data", "a52a4597-fa3a-4851-aefd-2fbe9f849079", 8, Filling::Labelled),
];

#[derive(Clone, Copy)]
enum Filling {
    Esp,
    Zeros,
    /// A squashfs with one file of noise.
    Image,
    /// Noise, behind an ext4 superblock with the partition's name as label.
    Labelled,
}

pub fn write_image(path: &Path) -> io::Result<()> {
    write_image_with(path, &esp_files())
}

/// The files of HAOS's ESP.
pub fn esp_files() -> Vec<(String, Vec<u8>)> {
    let grubenv = format!("{:#<1024}", "# GRUB Environment Block\nORDER=A B\nA_OK=1\nA_TRY=0\n");
    let files = [
        ("cmdline.txt", b"console=tty0\n".to_vec()),
        ("EFI/BOOT/bootx64.efi", [efi_program("sample GRUB"), noise(1, 40_000)].concat()),
        ("EFI/BOOT/grub.cfg", include_bytes!("../../tests/fixture/grub/grub.cfg").to_vec()),
        ("EFI/BOOT/grubenv", grubenv.into()),
    ];
    files.map(|(path, content)| (path.into(), content)).into()
}

pub fn write_image_with(path: &Path, esp_files: &[(String, Vec<u8>)]) -> io::Result<()> {
    let mut file = File::options().read(true).write(true).create(true).truncate(true).open(path)?;
    file.set_len(IMAGE_BYTES)?;
    let last = IMAGE_BYTES / SECTOR - 1;
    gpt::mbr::ProtectiveMBR::with_lb_size(last as u32)
        .overwrite_lba0(&mut file)
        .map_err(io::Error::other)?;

    let mut start = MIB;
    for (index, (name, guid, mib, filling)) in (0..).zip(PARTITIONS) {
        let mut content = match filling {
            Filling::Esp => fat16(esp_files)?,
            Filling::Zeros => Vec::new(),
            Filling::Image => squashfs(&noise(index, (mib * MIB / 2) as usize)),
            Filling::Labelled => noise(index, (mib * MIB / 2) as usize),
        };
        if let Filling::Labelled = filling {
            content[1024..2048].fill(0);
            // Its length in KiB, its magic number, the mark of a clean one, and its label.
            content[1028..1032].copy_from_slice(&(mib as u32 * 1024).to_le_bytes());
            content[1080..1083].copy_from_slice(&[0x53, 0xEF, 1]);
            content[1144..1160].copy_from_slice(format!("{name:\0<16}").as_bytes());
        }
        file.seek(SeekFrom::Start(start))?;
        file.write_all(&content)?;
        let partition = Partition {
            part_type_guid: if index == 0 { EFI } else { LINUX_FS },
            part_guid: guid.parse().map_err(io::Error::other)?,
            first_lba: start / SECTOR,
            last_lba: (start + mib * MIB) / SECTOR - 1,
            flags: 0,
            name: name.into(),
        };
        for array in [2, last - 32] {
            partition.write_to_device(&mut file, index, array, Lb512, 128)?;
        }
        start += mib * MIB;
    }
    let mut builder = gpt::header::HeaderBuilder::new();
    builder
        .disk_guid(uuid::Uuid::from_bytes(*b"haos-clover demo"))
        .backup_lba(last)
        .first_usable(2048);
    let primary =
        builder.build(Lb512).and_then(|mut header| header.write_primary(&mut file, Lb512));
    let backup = builder
        .primary(false)
        .build(Lb512)
        .and_then(|mut header| header.write_backup(&mut file, Lb512));
    primary.and(backup).map(drop).map_err(io::Error::other)
}

fn fat16(files: &[(String, Vec<u8>)]) -> io::Result<Vec<u8>> {
    let mut image = vec![0; ESP_BYTES as usize];
    let options =
        fatfs::FormatVolumeOptions::new().volume_label(*b"hassos-boot").volume_id(0x1234_ABCD);
    fatfs::format_volume(Cursor::new(&mut image), options)?;
    let volume = fatfs::FileSystem::new(Cursor::new(&mut image), fatfs::FsOptions::new())?;
    for (path, content) in files {
        for (end, _) in path.match_indices('/') {
            volume.root_dir().create_dir(&path[..end])?;
        }
        volume.root_dir().create_file(path)?.write_all(content)?;
    }
    volume.unmount()?;
    // fatfs gives `.` and `..` long names, which fsck.fat rejects.
    for sector in
        image.chunks_mut(SECTOR as usize).filter(|sector| sector[32..].starts_with(b".          "))
    {
        sector.copy_within(32..64, 0);
        sector.copy_within(96..128, 32);
        (sector[64], sector[96]) = (0xE5, 0xE5);
    }
    // Drop the zeros at the end, to keep the image sparse.
    let zeros = vec![0; MIB as usize];
    let used = image.chunks(zeros.len()).rposition(|chunk| chunk != zeros);
    image.truncate((used.unwrap_or(0) + 1) * MIB as usize);
    Ok(image)
}

/// A file system that holds `content` as `/bzImage`, with nothing packed.
pub fn squashfs(content: &[u8]) -> Vec<u8> {
    const BLOCK: usize = 128 << 10;
    let words = |words: &[usize]| {
        Vec::from_iter(words.iter().flat_map(|word| (*word as u32).to_le_bytes()))
    };
    let table = |data: &[u8]| [&(data.len() as u16 | 0x8000).to_le_bytes(), data].concat();
    let blocks = Vec::from_iter(content.chunks(BLOCK).map(|block| block.len() | 1 << 24));
    // Each inode: its kind and mode, owner, time and number. Then where its content is.
    let file =
        [words(&[0o644 << 16 | 2, 0, 0, 1, 96, 0xFFFF_FFFF, 0, content.len()]), words(&blocks)]
            .concat();
    let listing = [words(&[0, 0, 1, 0, 6 << 16 | 2]), b"bzImage".into()].concat();
    let root = words(&[0o755 << 16 | 1, 0, 0, 2, 0, 2, listing.len() + 3, 3]);

    let mut image = [&[0; 96], content].concat();
    let mut append = |data: &[u8]| {
        image.extend(data);
        image.len() - data.len()
    };
    let [inodes, folders, ids] =
        [[&file[..], &root].concat(), listing, vec![0; 4]].map(|data| append(&table(&data)));
    let (id_index, none) = (append(&words(&[ids, 0])), 0xFFFF_FFFF);
    let counts = words(&[
        0x7371_7368,
        2,
        0,
        BLOCK,
        0,
        17 << 16 | 1,
        1 << 16 | 0x211,
        4,
        file.len(),
        0,
        image.len(),
        0,
    ]);
    let places = words(&[id_index, 0, none, none, inodes, 0, folders, 0, ids, 0, none, none]);
    image[..96].copy_from_slice(&[counts, places].concat());
    image
}

/// Writes the test loader into `folder`, in the layout of Clover's ISO.
pub fn write_test_loader(folder: &Path) -> io::Result<()> {
    const BOOT7_BYTES: u32 = 450_048;
    let mbr = include_bytes!("../../assets/test-loader/mbr.bin").to_vec();
    let vbr = include_bytes!("../../assets/test-loader/vbr.bin").to_vec();
    // The second stage checks this filler as well as its own code.
    let mut boot = include_bytes!("../../assets/test-loader/stage2.bin").to_vec();
    let offsets = (boot.len() as u32..BOOT7_BYTES).step_by(4);
    boot.extend(offsets.flat_map(|offset| offset.wrapping_mul(2_654_435_761).to_le_bytes()));
    let stand_in = efi_program("haos-clover test-loader");
    for (path, content) in [
        ("usr/standalone/i386/boot0af", &mbr),
        ("usr/standalone/i386/boot1f32", &vbr),
        ("usr/standalone/i386/x64/boot7", &boot),
        ("EFI/CLOVER/CLOVERX64.efi", &stand_in),
        ("EFI/CLOVER/drivers/off/NvmExpressDxe.efi", &stand_in),
    ] {
        let path = folder.join(path);
        fs::create_dir_all(path.parent().unwrap_or(folder))?;
        fs::write(path, content)?;
    }
    Ok(())
}

/// The headers of an x86-64 EFI program with no code, followed by `text`.
pub fn efi_program(text: &str) -> Vec<u8> {
    let mut program = vec![0; 512];
    program[..2].copy_from_slice(b"MZ");
    program[0x3C] = 0x40;
    program[0x40..0x46].copy_from_slice(b"PE\0\0\x64\x86");
    program[0x58..0x5A].copy_from_slice(&[0x0B, 0x02]);
    [&program, text.as_bytes()].concat()
}

/// The same bytes for the same seed. Short repeats keep packing them quick.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    let words = std::iter::repeat_with(|| random.u32(1..).to_le_bytes().repeat(32));
    words.flatten().take(len).collect()
}
