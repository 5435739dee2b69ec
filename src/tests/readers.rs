//! The fuzz targets with a fixed seed, and the readers' limits.

use std::io::{Cursor, Write};

use fastrand::Rng;

use super::support::{Scene, assert_has, image, pack, sample};
use crate::base::{Bytes, Extent, Sectors};
use crate::clover::config;
use crate::format::fat::BootSector;
use crate::format::iso::BootableCd;
use crate::format::{archive, fat, iso, plist, xz};
use crate::fuzzing::READERS;

/// Small valid inputs for a reader.
fn seeds(reader: &str) -> Vec<Vec<u8>> {
    let files: image::Files =
        sample::esp_files().into_iter().filter(|(_, data)| data.len() < 3000).collect();
    let text = pack::tar(&files);
    match reader {
        "gpt" => vec![image::read_at(&Scene::new().source, 0, 4 * 512)],
        "fat" => vec![small_fat12(&files), small_fat32(&files)],
        "grub" => vec![files["EFI/BOOT/grub.cfg"].clone()],
        "vm" => {
            let vmdk = [&b"KDMV"[..], &[1; 24], &[1], &[0; 483], b"monolithicSparse"].concat();
            vec![vmdk, b"QFI\xFB\0\0\0\x03".into(), b"conectix".into()]
        }
        "ext4" => vec![include_bytes!("../../tests/samples/ext4-head").into()],
        "slot" => {
            vec![sample::squashfs(b"kernel"), include_bytes!("../../tests/samples/erofs").into()]
        }
        "elf" => vec![small_elf()],
        "settings" => [
            include_str!("../../tests/samples/key.pub"),
            include_str!("../../tests/samples/key-putty.pub"),
            include_str!("../../tests/samples/profile"),
        ]
        .map(Vec::from)
        .into(),
        "records" => {
            let stick = r#"{"format":2,"kernel_checksum":"","options":{},"second_way":"grub","esp_mib":100,
                "image":{"name":"a","stored_bytes":3,"file_bytes":9,"pieces":[{"start":2,"end":5}],"checksum":""},
                "unattended":false,"sha256":{}}"#;
            vec![stick.into(), include_bytes!("../../tests/samples/manifest-1.json").into()]
        }
        "iso" => {
            let cd = BootableCd { label: "SEED", bios_image: &text, efi_image_len: Sectors(0) };
            vec![cd.encode().split_off(iso::FIRST_DESCRIPTOR * iso::BLOCK)]
        }
        "xz" => vec![
            pack::xz(&text, 1000),
            [pack::xz(&text, 9000), vec![0; 8], pack::xz(b"more", 2)].concat(),
        ],
        "archive" => vec![
            pack::zip(&files),
            pack::seven_zip(&pack::one("a", &text)),
            pack::lzma(&text),
            pack::xz(&text, 9000),
            text,
        ],
        _ => {
            let xml = config::generate("hassos-boot", Some(3)).unwrap();
            let mut binary = Vec::new();
            ::plist::Value::from_reader_xml(&xml[..])
                .unwrap()
                .to_writer_binary(&mut binary)
                .unwrap();
            let wide =
                String::from_utf8_lossy(&xml).encode_utf16().flat_map(u16::to_le_bytes).collect();
            vec![xml, binary, wide]
        }
    }
}

/// The header of an x86-64 program that needs nothing.
fn small_elf() -> Vec<u8> {
    let mut header = [&b"\x7FELF\x02\x01\x01"[..], &[0; 113]].concat();
    // Its machine, and one empty segment to load.
    (header[18], header[32], header[54], header[56], header[64]) = (62, 64, 56, 1, 1);
    header
}

fn small_fat12(files: &image::Files) -> Vec<u8> {
    let mut volume = vec![0; 24 << 10];
    fatfs::format_volume(
        Cursor::new(&mut volume),
        fatfs::FormatVolumeOptions::new().max_root_dir_entries(16),
    )
    .unwrap();
    let system = fatfs::FileSystem::new(Cursor::new(&mut volume), fatfs::FsOptions::new()).unwrap();
    system.root_dir().create_dir("EFI").unwrap().create_dir("BOOT").unwrap();
    files.iter().for_each(|(path, data)| {
        system.root_dir().create_file(path).unwrap().write_all(data).unwrap()
    });
    drop(system);
    volume
}

/// FAT32 in shape only, like `mkfs.fat -F 32` on a small partition.
fn small_fat32(files: &image::Files) -> Vec<u8> {
    let mut boot = BootSector::format(Extent::new(Sectors(0), Sectors(70_000)), "seed", 1).unwrap();
    boot.0[32..40].copy_from_slice(&[64, 0, 0, 0, 1, 0, 0, 0]);
    let mut tree = crate::base::tree::Tree::default();
    files.iter().for_each(|(path, data)| tree.add_file(path, &data[..]).unwrap());
    let mut volume = vec![0; 64 * 512];
    for (at, data) in
        crate::plan::volume::lay_out(boot, Sectors(0), &tree, fat::Placement::Fresh { like: None })
            .unwrap()
            .into_runs()
    {
        volume[at.bytes().len()..][..data.len()].copy_from_slice(&data);
    }
    volume
}

fn mutated(seed: &[u8], random: &mut Rng) -> Vec<u8> {
    let mut input = seed.to_vec();
    let used: Vec<usize> = (0..input.len()).filter(|at| input[*at] != 0).collect();
    for _ in 0..random.usize(1..4) {
        let at = (used[random.usize(..used.len())] + random.usize(..4)).min(input.len() - 1);
        let values = [0, 1, 2, 0x7F, 0x80, 0xFF, random.u8(..)];
        input[at] = random.choice(values).unwrap();
    }
    input.truncate(if random.u8(..10) == 0 { random.usize(..input.len()) } else { usize::MAX });
    input
}

/// `scripts/fuzz` sets `HAOS_CLOVER_FUZZ_CORPUS` to have the seeds written out.
#[test]
fn mutated_inputs_are_accepted_or_refused_but_never_panic() {
    for (name, read) in READERS {
        let mut random = Rng::with_seed(1);
        for (index, seed) in seeds(name).iter().enumerate() {
            assert!(read(seed), "{name} refuses seed {index}");
            if let Some(corpus) = std::env::var_os("HAOS_CLOVER_FUZZ_CORPUS") {
                let folder = std::path::Path::new(&corpus).join(name);
                std::fs::create_dir_all(&folder).unwrap();
                std::fs::write(folder.join(format!("seed-{index}")), seed).unwrap();
            }
            let refused = (0..1500).filter(|_| !read(&mutated(seed, &mut random))).count();
            assert!(refused > 0, "{name} accepts anything");
        }
    }
}

#[test]
fn bombs_are_refused_at_their_limits() {
    let refusal = |archive: &[u8]| archive::unpack(archive).unwrap_err().to_string();
    let zeros = pack::xz(&vec![0; Bytes::mib(8).len()], usize::MAX);
    assert_has(&refusal(&zeros.repeat(100)), "more than the limit of 64 MiB");
    let many = (0..20_001).map(|index| (index.to_string(), Vec::new())).collect();
    assert_has(&refusal(&pack::tar(&many)), "limit of 20000");
    assert_has(&refusal(&pack::zip(&many)), "limit of 20000");
    let long_names = (0..1500).map(|index| (format!("{index:0900}"), Vec::new())).collect();
    assert_has(&refusal(&pack::seven_zip(&long_names)), "limit of 2 MiB");
    assert_has(&refusal(&pack::zip(&pack::one("../../escape", b""))), "leads out of its folder");

    let streams = pack::xz(b"x", 1).repeat(10_001);
    assert_has(&xz::read_index(&&streams[..]).unwrap_err().to_string(), "limit of 10000");
    let deep = format!("<plist>{}</plist>", "<array>".repeat(100_000));
    assert_has(&plist::parse(deep.as_bytes()).unwrap_err().to_string(), "limit of 64");
}

#[test]
fn an_xz_dictionary_over_the_memory_limit_is_refused() {
    let mut file = pack::xz(b"data", 4);
    // The block header follows the stream's 12 bytes. Property 40 asks for 4 GiB.
    file[16] = 40;
    let checksum = crc32fast::hash(&file[12..20]);
    file[20..24].copy_from_slice(&checksum.to_le_bytes());
    let file = &file[..];
    let blocks = xz::read_index(&file).unwrap();
    let error = xz::BlockReader::new(&file, &blocks[0]).unwrap().fill(&mut [0; 4]).unwrap_err();
    assert_has(&error.to_string(), "more memory than the limit of 96 MiB");
}
