//! Seeded random disks with a history, as `sfdisk` and `blkid` see them and as we do.

use std::path::{Path, PathBuf};

use fastrand::Rng;
use serde_json::Value;

use crate::support::image::{self, digest, digest_all, read_at, write_at};
use crate::support::tools::{self, blkid, run};
use crate::support::{MIB, Scene, sample};

const SEEDS: u64 = 120;

struct Past {
    random: Rng,
    disk: PathBuf,
    /// Untouched, converted by a copy, and converted in place.
    images: [PathBuf; 3],
    told: Vec<&'static str>,
}

type Event = (&'static str, fn(&mut Past));

const EVENTS: [Event; 11] = [
    ("flashed", Past::flash),
    ("DOS table", |past| past.partition("dos")),
    ("other GPT", |past| past.partition("gpt")),
    ("entries moved", |past| {
        let has_room = read_at(&past.disk, 512, 48).ends_with(&2048u64.to_le_bytes());
        let place = past.random.choice([2016, 34, 500]).unwrap();
        has_room.then(|| image::move_entries(&past.disk, place));
    }),
    ("grown", |past| {
        image::resize(&past.disk, image::len(&past.disk) + past.random.u64(1..20_000) * 512)
    }),
    ("cut", |past| {
        let lost = past.random.choice([1, 33, 34, 2113, 20_000]).unwrap();
        image::resize(&past.disk, image::len(&past.disk) - lost * 512);
    }),
    ("header zeroed", |past| write_at(&past.disk, 512, &[0; 512])),
    ("entries damaged", |past| image::flip(&past.disk, past.random.u64(1024..2048))),
    ("start zeroed", |past| {
        write_at(&past.disk, 0, &vec![0; past.random.choice([512, 34 * 512]).unwrap()])
    }),
    ("in an array", |past| {
        image::label_as_member(
            &past.disk,
            past.random.choice(["md 0.90", "md 1.0", "Intel RAID", "ZFS"]).unwrap(),
        );
    }),
    ("formatted whole", |past| {
        drop(run("mkfs.ext4", &[&"-qF", &"-Enodiscard", &"-Lwhole", &past.disk]))
    }),
];

impl Past {
    fn flash(&mut self) {
        image::flash(&self.images[self.random.choice([0, 0, 1, 2]).unwrap()], &self.disk);
    }

    /// A table that is written over whatever was there, and volumes with data in them.
    fn partition(&mut self, kind: &str) {
        let blank = self.disk.with_extension("table");
        std::fs::write(&blank, "").unwrap();
        image::resize(&blank, image::len(&self.disk));
        let first = self.random.choice([2048, 8192]).unwrap();
        let rest =
            if kind == "dos" && self.random.bool() { ",,5\n22528,4M\n32768,4M\n" } else { ",4M\n" };
        let script = format!("label: {kind}\n{first},4M\n20480{rest}");
        if self.random.bool() {
            tools::partition(&self.disk, &script);
        } else {
            // As a tool does that knows nothing of GPT, or as an image of the table's start does.
            tools::partition(&blank, &script);
            write_at(
                &self.disk,
                0,
                &read_at(&blank, 0, if kind == "dos" { 512 } else { 34 * 512 }),
            );
            write_at(&self.disk, 20480 * 512, &read_at(&blank, 20480 * 512, 12 * MIB));
        }
        write_at(&self.disk, first * 512, &sample::noise(self.random.u64(..), 4 << 20));
        run("mkfs.fat", &[&"-n", &"PHOTOS", &format!("--offset={first}"), &self.disk, &"4096"]);
    }
}

/// The partitions that `sfdisk` lists, as number, offset and length.
fn by_sfdisk(disk: &Path) -> Vec<(u64, (u64, u64))> {
    let text = tools::shell("sfdisk -J \"$1\"", &[&disk]).unwrap_or_default();
    let table: Value =
        text.find('{').and_then(|at| serde_json::from_str(&text[at..]).ok()).unwrap_or_default();
    let listed = table["partitiontable"]["partitions"].as_array().into_iter().flatten();
    let partition = |p: &Value| {
        let number = p["node"].as_str().unwrap().rsplit("img").next().unwrap().parse().unwrap();
        (number, (p["start"].as_u64().unwrap() * 512, p["size"].as_u64().unwrap() * 512))
    };
    listed.filter(|p| p["type"] != "ee").map(partition).collect()
}

fn assert_we_see_what_they_see(scene: &Scene, disk: &Path) {
    let (ours, theirs) = (scene.contents(disk), by_sfdisk(disk));
    let numbered = ours.iter().filter(|row| !row["number"].is_null()).count();
    // Of a hybrid MBR whose GPT is lost, sfdisk numbers the entries, and Linux and we do not.
    let is_lost = read_at(disk, 450, 1) == [0xEE]
        && tools::shell("sfdisk --dump \"$1\" | grep 'label: dos'", &[&disk]).is_some();
    // Where they find no table, we still show what could be recovered.
    assert!(theirs.is_empty() || is_lost || numbered == theirs.len(), "{ours:?}\n{theirs:?}");
    let whole = (None, (0, image::len(disk)));
    for (number, span) in theirs.iter().map(|(number, span)| (Some(*number), *span)).chain([whole])
    {
        let row = ours.iter().find(|row| {
            (is_lost || row["number"].as_u64() == number) && row["start"] == span.0 / 512
        });
        assert!(
            number.is_none() || row.is_some_and(|row| row["bytes"] == span.1),
            "{number:?} is not in {ours:?}"
        );
        let found = blkid(disk, span);
        let Some(kind) = found.get("TYPE") else { continue };
        let name = match kind.as_str() {
            "vfat" => "\"fat\"",
            "linux_raid_member" => "\"RAID\"",
            // It is the whole disk's, and a partition that ends with the disk only seems to have it.
            "isw_raid_member" if number.is_some() => continue,
            "isw_raid_member" => "\"Intel RAID\"",
            "zfs_member" => "\"ZFS\"",
            "squashfs" => "\"squashfs\"",
            _ => "\"ext\"",
        };
        let row = row.unwrap_or_else(|| panic!("{kind} is not in {ours:?}"));
        assert!(row.to_string().contains(name), "{kind} is not in {row}");
        assert!(found.get("LABEL").is_none_or(|label| row["label"] == **label), "{found:?} {row}");
    }
}

/// Returns whether the disk was converted.
fn assert_in_place_loses_nothing(scene: &Scene, disk: &Path) -> bool {
    let original = scene.path("original.img");
    tools::sparse_copy(disk, &original);
    let ran = scene.in_place(disk, "--json");
    let outcome = ran.json();
    if outcome["error"].is_object() {
        assert_eq!(outcome["error"]["target"], "untouched");
        assert_eq!(digest_all(disk), digest_all(&original));
        return false;
    }
    // On a disk that has grown since its conversion, a sound backup stays for HAOS to move.
    if outcome["verify"].to_string().contains("HAOS will move it") {
        assert_eq!(outcome["plan"]["action"], "update");
        tools::run("sfdisk", &[&"--relocate", &"gpt-bak-std", &disk]);
    }
    tools::assert_sound_gpt(disk);
    // The ESP is as large as the volume that was really there says, whatever table was believed.
    let start = outcome["plan"]["partitions"][0]["before"]["start"].as_u64().unwrap() * 512;
    let sectors = u32::from_le_bytes(read_at(&original, start + 32, 4).try_into().unwrap());
    let esp = (start, u64::from(sectors) * 512);
    image::assert_keeps(
        &image::esp_files(disk),
        &image::with_volume(&original, esp, image::files_in),
    );

    let tail = image::len(disk) - MIB;
    let between = (esp.0 + esp.1, tail - esp.0 - esp.1);
    let live =
        by_sfdisk(&original).into_iter().chain(by_sfdisk(disk)).filter(|(number, _)| *number != 1);
    for (at, len) in live
        .map(|(_, span)| span)
        .chain([between].into_iter().filter(|_| !ran.err.contains("is erased")))
    {
        assert_eq!(digest(disk, at, len), digest(&original, at, len), "{len} bytes at {at}");
    }
    true
}

#[test]
#[ignore = "needs system tools"]
fn we_see_what_linux_sees_and_in_place_loses_nothing() {
    let scene = Scene::new();
    let images =
        [scene.source.clone(), scene.convert("--esp-size 40M"), scene.path("in-place.img")];
    tools::sparse_copy(&scene.source, &images[2]);
    scene.in_place(&images[2], "").ok();
    let (mut converted, mut failed) = (0, Vec::new());
    for seed in 0..SEEDS {
        let disk = scene.write("disk.img", "");
        let mut past =
            Past { random: Rng::with_seed(seed), disk, images: images.clone(), told: Vec::new() };
        image::resize(&past.disk, past.random.u64(66..80) * MIB);
        let (before, after) = (past.random.usize(..3), past.random.usize(..3));
        for index in 0..=before + after {
            let (name, happen) =
                if index == before { EVENTS[0] } else { past.random.choice(EVENTS).unwrap() };
            happen(&mut past);
            past.told.push(name);
        }
        println!("seed {seed}: {}", past.told.join(", "));
        let judged = std::panic::catch_unwind(|| {
            assert_we_see_what_they_see(&scene, &past.disk);
            assert_in_place_loses_nothing(&scene, &past.disk)
        });
        judged.map_or_else(
            |_| failed.push(seed),
            |is_converted| converted += u64::from(is_converted),
        );
    }
    assert!(failed.is_empty(), "these seeds fail: {failed:?}");
    println!("{converted} of {SEEDS} were converted");
    assert!((SEEDS / 3..SEEDS * 9 / 10).contains(&converted));
}
