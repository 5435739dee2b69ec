//! Used disks with one to three seeded injuries, whose owner pastes whatever is printed.

use std::path::Path;

use fastrand::Rng;
use serde_json::Value;

use crate::boots::real_scene;
use crate::esp_damage::tables;
use crate::product::Ran;
use crate::support::image::{self, digest, put, remove, span, write_at};
use crate::support::qemu::{AHCI, Boot};
use crate::support::{MIB, Scene, assert_has, sample, tools};
use crate::used::{GRUBENV, SCRIPT, Used, commands_for, contents, format, set_grubenv, sgdisk};

const FILES: [&str; 9] = [
    "EFI/BOOT/bootx64.efi",
    SCRIPT,
    GRUBENV,
    "rauc.db",
    "cmdline.txt",
    "boot",
    "EFI/CLOVER/CLOVERX64.efi",
    "EFI/CLOVER/config.plist",
    "EFI/CLOVER/haos-clover.json",
];

struct Patient<'a> {
    scene: &'a Scene,
    disk: &'a Path,
    random: Rng,
    /// Of each partition as it was, by number.
    spans: Vec<(u64, u64)>,
    fats: ([u64; 2], u64),
    /// What must never change: the overlay, the data, and each stranger's partition.
    precious: Vec<(u64, u64)>,
}

type Injury = (&'static str, fn(&mut Patient));

/// Those that need the files or the table to be readable come first. The boot fixture knows
/// nothing of a data disk, and so is spared the first two.
const INJURIES: [Injury; 21] = [
    ("data moved", |p| p.move_the_data()),
    ("data moved, and its partition deleted", |p| {
        p.move_the_data();
        sgdisk(p.disk, "-d8");
    }),
    ("marks", |p| {
        let [a, b] = [(); 2].map(|()| (p.pick([0, 1, 1]), p.pick([0, 1, 3, 3])));
        let order = p.pick(["A B", "B A"]);
        set_grubenv(
            p.disk,
            &format!("ORDER={order};A_OK={};A_TRY={};B_OK={};B_TRY={}", a.0, a.1, b.0, b.1),
        );
    }),
    ("grubenv edited", |p| {
        let (from, to) = p.pick([
            ("\n", "\r\n"),
            ("MACHINE_ID=", "#"),
            ("ORDER=", "ORDER=\""),
            ("# GRUB", "GRUB"),
        ]);
        image::edit_file(p.disk, GRUBENV, from, to);
    }),
    ("file cut", |p| p.edit_a_file(|content, at| content.truncate(at))),
    ("file ends in zeros", |p| p.edit_a_file(|content, at| content[at..].fill(0))),
    ("file deleted", |p| remove(p.disk, p.pick(FILES))),
    ("slot's start", |p| {
        let number = p.pick([2, 3, 4, 5]);
        p.overwrite(p.spans[number].0, 8192);
    }),
    ("slot's middle", |p| {
        let (number, offset) = (p.pick([2, 3, 4, 5]), p.random.u64(8..100) * 4096);
        write_at(p.disk, p.spans[number].0 + offset, &[0; 32_768]);
    }),
    ("bit in slot B", |p| {
        let number = p.pick([4, 5]);
        image::flip(p.disk, p.spans[number].0 + p.random.u64(..400_000));
    }),
    ("stranger in a partition", |p| {
        let (number, mkfs) =
            (p.pick([2, 3, 4, 5, 6]), p.pick(["mkfs.fat -n PHOTOS", "mkfs.ext4 -qF", "mkswap"]));
        format(p.scene, p.disk, p.spans[number], mkfs);
        let edit = p.pick(["-c N:photos", "-c N:", "-c N: -u N:R", "-c N:photos -u N:R", "-p"]);
        sgdisk(p.disk, &edit.replace('N', &number.to_string()));
        p.precious.push(p.spans[number]);
    }),
    ("stranger at the end", |p| {
        let end = (image::len(p.disk) - MIB, p.spans[8].0 + p.spans[8].1);
        if end.0 - 4 * MIB > end.1 {
            sgdisk(p.disk, &format!("-n 9:{}:+4M -c 9:photos", (end.0 - 4 * MIB) / 512));
            format(p.scene, p.disk, (end.0 - 4 * MIB, 4 * MIB), "mkfs.ext4 -qF");
            p.precious.push((end.0 - 4 * MIB, 4 * MIB));
        }
    }),
    ("names", |p| {
        let number = p.random.u32(1..8);
        sgdisk(
            p.disk,
            &p.pick(["-c N:", "-c N:x", "-c 2: -c 3: -c 4: -c 5: -c 7:"])
                .replace('N', &number.to_string()),
        );
    }),
    ("GUIDs or numbers", |p| sgdisk(p.disk, p.pick(["-G", "-u 5:R", "-r 2:3", "-r 4:7"]))),
    ("entry deleted", |p| image::set_entry(p.disk, p.random.usize(1..=8), 0, &[0; 128])),
    ("one FAT", |p| p.spoil_the_fats(1)),
    ("both FATs", |p| p.spoil_the_fats(2)),
    ("ESP's start", |p| {
        let len = p.pick([512, 512, 4096, 2 * MIB]);
        p.overwrite(p.spans[1].0, len);
    }),
    ("wipefs", |p| drop(tools::run("wipefs", &[&"-af", &p.disk]))),
    ("disk's start", |p| {
        write_at(p.disk, 0, &vec![0; p.pick([440, 512, 1024, 34 * 512, 1 << 20])])
    }),
    ("one GPT sector", |p| {
        let at = p.pick([512, 1024, image::len(p.disk) - 512, image::len(p.disk) - 33 * 512]);
        p.overwrite(at, 512);
    }),
];

impl<'a> Patient<'a> {
    fn injured(scene: &'a Scene, disk: &'a Path, seed: u64, from: usize) -> Self {
        let spans: Vec<_> =
            [(0, 0)].into_iter().chain((1..=8).map(|number| span(disk, number))).collect();
        let (random, precious) = (Rng::with_seed(seed), spans[7..].into());
        let mut patient = Self { scene, disk, random, spans, fats: tables(disk), precious };
        let count = patient.random.usize(1..=3);
        let mut chosen = patient.random.choose_multiple(from..INJURIES.len(), count);
        chosen.sort();
        println!(
            "seed {seed}: {:?}",
            Vec::from_iter(chosen.iter().map(|index| INJURIES[*index].0))
        );
        // The second includes the first.
        chosen.dedup_by(|next, kept| *next == 1 && std::mem::replace(kept, 1) == 0);
        chosen.into_iter().for_each(|index| INJURIES[index].1(&mut patient));
        patient
    }

    fn pick<T, const N: usize>(&mut self, choices: [T; N]) -> T {
        self.random.choice(choices).unwrap()
    }

    fn overwrite(&mut self, at: u64, len: u64) {
        let noise = sample::noise(self.random.u64(..), len as usize);
        write_at(self.disk, at, &if self.random.bool() { noise } else { vec![0; len as usize] });
    }

    fn move_the_data(&mut self) {
        tools::run(
            "e2label",
            &[&format!("{}?offset={}", self.disk.display(), self.spans[8].0), &"hassos-data-old"],
        );
    }

    fn edit_a_file(&mut self, edit: fn(&mut Vec<u8>, usize)) {
        let name = self.pick(FILES);
        let mut content = image::esp_files(self.disk).remove(name).unwrap();
        // The sample's GRUB has no form that its end could be missed by.
        let len = if name == FILES[0] && content.len() < 100_000 { 64 } else { content.len() };
        edit(&mut content, self.random.usize(..len.max(1)));
        put(self.disk, name, &content);
    }

    fn spoil_the_fats(&mut self, count: usize) {
        let (offset, len) = (self.random.u64(..12) * 512, self.random.u64(1..8) * 512);
        for start in self.random.choose_multiple(self.fats.0, count) {
            self.overwrite(self.spans[1].0 + start + offset, len);
        }
    }

    /// Follows the remedies for at most three steps. Returns whether the disk then passes.
    fn treat(&self, paste: &dyn Fn(&str) -> Ran) -> bool {
        let (scene, disk) = (self.scene, self.disk);
        let precious =
            || Vec::from_iter(self.precious.iter().map(|(at, len)| digest(disk, *at, *len)));
        let (before, mut findings, mut said) = (precious(), scene.findings(disk), String::new());
        for _ in 0..3 {
            if let commands @ [_, ..] = &commands_for(&findings)[..] {
                commands.iter().for_each(|line| said += &paste(line).out);
                findings = scene.findings(disk);
            }
        }
        assert_eq!(commands_for(&findings), [""; 0], "it goes round in circles:\n{said}");
        let failures: Vec<&Value> =
            findings.iter().filter(|check| check["status"] == "failed").collect();
        for failure in &failures {
            let remedy = failure["remedy"].as_str().unwrap();
            println!("  cannot: {}", failure["detail"]);
            assert!(
                ["cannot", "TestDisk", "leaves that partition alone"]
                    .iter()
                    .any(|words| remedy.contains(words)),
                "{failure}"
            );
        }
        assert!(!said.contains("panicked") && !said.contains("please report"), "{said}");
        assert_eq!(precious(), before, "{said}");

        let modified = || std::fs::metadata(disk).unwrap().modified().unwrap();
        let before = modified();
        let again = scene.repair(disk, "--haos haos.img");
        assert_eq!(modified(), before, "a second repair wrote:\n{}", again.err);
        failures.is_empty()
    }
}

/// From the variable, for a longer search by hand.
fn seeds(usual: u64) -> u64 {
    std::env::var("HAOS_CLOVER_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

#[test]
#[ignore = "needs system tools"]
fn the_remedies_lose_nothing_and_end_in_a_pass_or_an_honest_cannot() {
    let disks = [Used::with("erofs", false), Used::with("squashfs", true)];
    let (count, mut passes, mut failed) = (seeds(100), 0, Vec::new());
    for (seed, used) in (0..count).zip(disks.iter().cycle()) {
        let treated = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            Patient::injured(used.scene(), used.reset(), seed, 0)
                .treat(&|line| used.mirror.paste(line))
        }));
        treated.map_or_else(|_| failed.push(seed), |has_passed| passes += u64::from(has_passed));
    }
    assert!(failed.is_empty(), "these seeds fail: {failed:?}");
    println!("{passes} of {count} pass in the end");
    assert!(passes >= count * 3 / 4);
}

#[test]
#[ignore = "needs system tools"]
fn a_copy_is_refused_or_has_the_overlay_and_the_data() {
    let used = Used::new();
    let (scene, copy) = (used.scene(), used.scene().path("copy.img"));
    let (count, mut copied) = (seeds(40), 0);
    for seed in 0..count {
        let patient = Patient::injured(scene, used.reset(), seed, 2);
        let ran = scene.run(&[&"convert", &used.disk, &copy]);
        if !copy.exists() {
            ran.refuses("", "");
            continue;
        }
        let numbers = Vec::from_iter(image::partitions(&copy).into_keys());
        let arrived = contents(&copy, &numbers);
        for (at, len) in &patient.spans[7..] {
            assert!(arrived.contains(&digest(&used.disk, *at, *len)), "seed {seed}: {}", ran.err);
        }
        std::fs::remove_file(&copy).unwrap();
        copied += 1;
    }
    assert!(copied >= count / 4, "only {copied} were copied");
}

#[test]
#[ignore = "needs the real Clover"]
fn whatever_passes_before_or_after_boots_through_real_clover() {
    let scene = real_scene("haos-18.img");
    let (sound, disk, booted) =
        (scene.convert(""), scene.path("disk.img"), scene.path("booted.img"));
    assert_has(
        &Boot::new(&sound, AHCI).args("-fw_cfg name=opt/fixture/action,string=update").run(),
        "fixture: updated",
    );
    // A file wins over a version, so `--haos latest` needs no mirror.
    std::os::unix::fs::symlink(&scene.source, scene.path("latest")).unwrap();
    let assert_boots = || {
        tools::sparse_copy(&disk, &booted);
        // A slot without a system uses up its three tries first.
        assert!(
            (0..4).any(|_| Boot::new(&booted, AHCI).run().contains("fixture: done")),
            "{}",
            scene.verify(&disk).out
        );
    };
    let mut boots = [0; 2];
    for seed in 0..seeds(6) {
        tools::sparse_copy(&sound, &disk);
        let patient = Patient::injured(&scene, &disk, seed, 2);
        let (passes, before) = (scene.verify(&disk).code == Some(0), digest(&disk, 0, 102 * MIB));
        passes.then(assert_boots);
        let is_mended = patient.treat(&|line| scene.paste(line))
            && !(passes && digest(&disk, 0, 102 * MIB) == before);
        is_mended.then(assert_boots);
        boots = [boots[0] + u64::from(passes), boots[1] + u64::from(is_mended)];
    }
    println!("{boots:?} booted before and after");
    assert!(boots[0] > 0 && boots[1] > 2);
}
