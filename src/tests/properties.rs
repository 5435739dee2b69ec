//! Seeded random arrangements and trees, judged by our own reader and by outside tools.

use std::fs::File;
use std::path::Path;

use fastrand::Rng;
use uuid::Uuid;

use super::support::image::Files;
use super::support::tools;
use crate::base::memory::MemoryDisk;
use crate::base::tree::{Tree, join};
use crate::base::{Bytes, Disk, Extent, Sectors};
use crate::disk::FileDisk;
use crate::format::fat::{self, BootSector, Run};
use crate::format::gpt::{self, Partition, Table};
use crate::format::mbr::{Mbr, MbrEntry, PROTECTIVE_TYPE};
use crate::plan::{copy, volume};

/// An old table with gaps, odd sizes and shuffled numbers; its ESP's number; and the new table.
fn random_tables(seed: u64) -> (Table, u32, Table) {
    let mut random = Rng::with_seed(seed);
    let mut numbers: Vec<u32> = (1..=128).collect();
    random.shuffle(&mut numbers);
    let mut next = Sectors(34);
    let mut partitions = Vec::new();
    for &number in &numbers[..random.usize(1..20)] {
        let extent =
            Extent::new(next + Sectors(random.u64(..5000)), Sectors(random.u64(1..400_000)));
        next = extent.end();
        let name = (0..random.usize(..=36))
            .map(|_| random.choice(['a', 'Z', '-', 'é', '家']).unwrap())
            .collect();
        let (type_guid, guid) =
            (Uuid::from_u128(random.u128(1..)), Uuid::from_u128(random.u128(..)));
        partitions.push(Partition {
            number,
            type_guid,
            guid,
            extent,
            attributes: random.u64(..),
            name,
        });
    }
    let esp_number = partitions[random.usize(..partitions.len())].number;
    partitions.sort_by_key(|partition| partition.number);
    let disk_len = next + gpt::BACKUP_LEN + Sectors(random.u64(..2) * random.u64(..9_000_000));
    let old = Table {
        disk_guid: Uuid::from_u128(random.u128(..)),
        first_usable: Sectors(34),
        disk_len,
        partitions,
    };
    let new = copy::Arrangement::shifted(
        &old,
        esp_number,
        copy::esp_extent(Bytes::mib(random.u64(33..=2048))).unwrap(),
    )
    .table;
    (old, esp_number, new)
}

fn table_runs(table: &Table) -> Vec<Run> {
    let extent = Extent::between(Sectors(1), table.disk_len);
    let entries = vec![MbrEntry { active: false, kind: PROTECTIVE_TYPE, extent }];
    vec![
        (Sectors(0), Mbr { code: [0; _], disk_signature: [0; _], entries }.encode().unwrap()),
        (Sectors(1), table.encode_primary_header(Sectors(2)).unwrap()),
        (Sectors(2), table.encode_entries().unwrap()),
        table.encode_backup().unwrap(),
    ]
}

fn apply(disk: &dyn Disk, runs: &[Run]) {
    runs.iter().for_each(|(at, data)| disk.write(at.bytes(), data).unwrap());
}

fn save(path: &Path, len: Sectors, runs: &[Run]) {
    let file = File::create(path).unwrap();
    file.set_len(len.bytes().0).unwrap();
    apply(&FileDisk::new(file, path).unwrap(), runs);
}

#[test]
fn layouts_keep_identities_align_and_are_stable() {
    for seed in 0..500 {
        let (old, esp_number, new) = random_tables(seed);
        for (before, after) in old.partitions.iter().zip(&new.partitions) {
            assert_eq!(*after, Partition { extent: after.extent, ..before.clone() });
            assert_eq!(after.extent.start.0 % 2048, 0, "seed {seed}");
            assert!(after.number == esp_number || after.extent.len == before.extent.len);
        }
        assert_eq!(
            copy::Arrangement::shifted(&new, esp_number, new.numbered(esp_number).unwrap().extent)
                .table,
            new
        );
        let disk = MemoryDisk::blank(new.disk_len.bytes());
        apply(&disk, &table_runs(&new));
        for header in [gpt::PRIMARY_HEADER, new.backup_header()] {
            assert_eq!(gpt::read_copy(&disk, header).unwrap().table, new, "seed {seed}");
        }
    }
}

#[test]
#[ignore = "needs system tools"]
fn sgdisk_and_sfdisk_accept_random_layouts() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for seed in 0..100 {
        let (_, _, new) = random_tables(seed);
        save(file.path(), new.disk_len, &table_runs(&new));
        tools::assert_sound_gpt(file.path());
        let seen = tools::sfdisk(file.path());
        assert_eq!(seen.len(), new.partitions.len());
        for (seen, partition) in seen.iter().zip(&new.partitions) {
            assert!(seen["node"].as_str().unwrap().ends_with(&partition.number.to_string()));
            assert_eq!(
                (&seen["start"], &seen["size"]),
                (&partition.extent.start.0.into(), &partition.extent.len.0.into())
            );
            assert_eq!(seen["uuid"], partition.guid.to_string().to_uppercase());
        }
    }
}

fn random_volume(seed: u64) -> (Tree, Extent, Vec<Run>) {
    const AWKWARD: [&str; 12] = [
        "._x",
        ".DS_Store",
        "LONGFI~1.TXT",
        "longfilename.txt",
        "longfilename2.txt",
        "a b.c.d",
        "UPPER.TXT",
        "Mixed.Txt",
        "naïve café",
        "家",
        "thirteen-char",
        "+,;=",
    ];
    let mut random = Rng::with_seed(seed);
    let mut tree = Tree::default();
    let mut folders = vec![String::new()];
    for _ in 0..random.usize(1..150) {
        let longest = if random.u8(..20) == 0 { 200 } else { 14 };
        let name = match random.bool() {
            true => random.choice(AWKWARD).unwrap().into(),
            false => format!(
                "x{}",
                (0..random.usize(..longest)).map(|_| random.alphanumeric()).collect::<String>()
            ),
        };
        let path = join(&folders[random.usize(..folders.len())], &name);
        if tree.get(&path).is_none() && random.u8(..6) == 0 && path.len() < 400 {
            tree.add(&path, None).unwrap();
            folders.push(path);
        } else if tree.get(&path).is_none() {
            let sizes = [0, 1, 511, 512, 513, 4096, random.usize(..100_000)];
            tree.add_file(
                &path,
                super::support::sample::noise(random.u64(..), random.choice(sizes).unwrap()),
            )
            .unwrap();
        }
    }
    let mib = random.choice([33, 34, 64, 65, 66, 100, 129, 130, 260]).unwrap();
    let extent = Extent::new(Sectors(0), Bytes::mib(mib).whole_sectors());
    let boot = BootSector::format(extent, "hassos-boot", random.u32(..)).unwrap();
    let runs = volume::fresh(boot, extent, &tree, None).unwrap();
    (tree, extent, runs)
}

#[test]
fn random_trees_survive_building_and_rebuilding() {
    for seed in 0..60 {
        let (tree, extent, runs) = random_volume(seed);
        let disk = MemoryDisk::blank(extent.len.bytes());
        apply(&disk, &runs);
        let read = fat::read(&disk, extent).unwrap();
        assert!(read.tree == tree && read.untidy.is_none(), "seed {seed}");
        assert!(
            volume::fresh(read.boot, extent, &tree, Some(&read)).unwrap() == runs,
            "seed {seed}"
        );
    }
}

#[test]
#[ignore = "needs system tools"]
fn fsck_and_mtools_accept_random_trees() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for seed in 0..60 {
        let (tree, extent, runs) = random_volume(seed);
        save(file.path(), extent.len, &runs);
        tools::assert_spotless_fat(file.path());
        let expected: Files =
            tree.files().map(|f| (f.path.clone(), f.content.as_deref().unwrap().into())).collect();
        assert!(tools::mtools_files(file.path()) == expected, "seed {seed}");
    }
}

#[test]
fn every_allowed_esp_size_is_a_proper_fat32() {
    for mib in (33..=270).chain([511, 512, 1024, 2048]) {
        let extent = copy::esp_extent(Bytes::mib(mib)).unwrap();
        let geometry = BootSector::format(extent, "x", 0).unwrap().geometry(extent.start).unwrap();
        assert!(geometry.clusters >= 65_525, "{mib} MiB");
    }
}
