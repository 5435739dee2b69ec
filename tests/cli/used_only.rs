//! Copies of used disks, with real ext4 in them, judged by e2fsprogs.

use std::path::{Path, PathBuf};

use fastrand::Rng;
use serde_json::Value;

use crate::boots::{assert_boots, real_scene};
use crate::product::commands_in;
use crate::support::image::{self, Files};
use crate::support::qemu::{AHCI, Boot};
use crate::support::tools::{self, Loop, run};
use crate::support::{MIB, Scene, assert_has, pack, sample};

const OLD_DATA: u8 = 0xEE;

/// The sample, with a real file system that fills a data partition of `mib`.
pub struct Filled {
    pub scene: Scene,
    pub files: Files,
}

impl Filled {
    /// The file system is made at `first_mib`, and then grown. Some of its files are deleted again.
    pub fn new(seed: u64, options: &str, first_mib: u64, mib: u64) -> Self {
        let (scene, mut random) = (Scene::new(), Rng::with_seed(seed));
        let (volume, mut files, mut script) = (scene.path("ext4"), Files::new(), String::new());
        let line = format!(
            "mkfs.ext4 -qF -L hassos-data {options} \"$1\" {first_mib}M; truncate -s {mib}M \"$1\""
        );
        run("sh", &[&"-ec", &line, &"sh", &volume]);
        run("resize2fs", &[&volume]);
        for index in 0..60 {
            let content = sample::noise(random.u64(..), 1 << random.u32(4..21));
            let name = format!("d{}/f{index}", index % 6);
            if index < 6 {
                script += &format!("mkdir d{index}\n");
            }
            let path = scene.write(&format!("in/{name}"), &content);
            script += &format!("cd /d{}\nwrite {} f{index}\ncd /\n", index % 6, path.display());
            files.insert(name, content);
        }
        files.retain(|name, _| random.bool() || (script += &format!("rm {name}\n"), false).1);
        run("debugfs", &[&"-wf", &scene.write("script", script), &volume]);
        run("e2fsck", &[&"-fn", &volume]);

        let (disk, start) = (&scene.source, image::span(&scene.source, 8).0);
        image::resize(disk, start + (mib + 1) * MIB);
        run("sgdisk", &[&"-e", &disk]);
        image::set_entry(disk, 8, 40, &((start + mib * MIB) / 512 - 1).to_le_bytes());
        image::write_at(disk, start, &[0; 8 << 20]);
        // It skips the holes, of which there may be a terabyte.
        let window = format!("driver=raw,offset={start},file.filename={}", disk.display());
        run(
            "qemu-img",
            &[&"convert", &"-nfraw", &"--target-is-zero", &"--target-image-opts", &volume, &window],
        );
        Self { scene, files }
    }

    /// A device of `len`, full of old data and signatures.
    pub fn target(&self, len: u64) -> Loop {
        let backing = self.scene.write("target", vec![OLD_DATA; len as usize]);
        ["ZFS", "md 1.0"].iter().for_each(|of| image::label_as_member(&backing, of));
        Loop::over(&backing, &[])
    }

    /// Returns the plan.
    #[track_caller]
    fn copy_to(&self, target: &Path, flags: &str) -> Value {
        self.scene.convert_to(target, &format!("--json {flags}")).ok().json()["plan"].clone()
    }

    #[track_caller]
    fn assert_arrived_on(&self, target: &Path) {
        let [before, after] = [&*self.scene.source, target].map(data_of);
        assert_eq!(run("dumpe2fs", &[&after]), run("dumpe2fs", &[&before]));
        self.assert_files_are_on(target);
    }

    #[track_caller]
    pub fn assert_files_are_on(&self, target: &Path) {
        tools::assert_sound_gpt(target);
        let before_the_data = |disk| crate::used::contents(disk, &[2, 3, 4, 5, 6, 7]);
        assert_eq!(before_the_data(target), before_the_data(&self.scene.source));
        self.assert_has_its_files(target);
    }

    #[track_caller]
    pub fn assert_has_its_files(&self, target: &Path) {
        let after = data_of(target);
        run("e2fsck", &[&"-fn", &after]);
        let folder = tempfile::tempdir().unwrap();
        run("debugfs", &[&"-R", &format!("rdump / {}", folder.path().display()), &after]);
        assert!(pack::folder(folder.path()) == self.files);
        assert_eq!(tools::blkid(target, image::span(target, 8))["TYPE"], "ext4");
    }

    /// Has the counts of free blocks agree with the bitmaps again.
    pub fn recount(&self) {
        let listing = run("dumpe2fs", &[&data_of(&self.scene.source)]);
        let lists = listing.lines().filter_map(|line| line.strip_prefix("  Free blocks: "));
        let len = |run: &str| {
            let (first, last) = run.split_once('-').unwrap_or((run, run));
            last.parse::<u64>().unwrap() + 1 - first.parse::<u64>().unwrap()
        };
        let counts =
            Vec::from_iter(lists.map(|list| list.split_terminator(", ").map(len).sum::<u64>()));
        let script = counts.iter().zip(0..).map(|(free, group)| {
            format!("set_bg {group} free_blocks_count {free}\nset_bg {group} checksum calc\n")
        });
        let total: u64 = counts.iter().sum();
        self.debugfs(&format!("{}ssv free_blocks_count {total}", script.collect::<String>()));
    }

    pub fn debugfs(&self, request: &str) {
        run(
            "debugfs",
            &[&"-wf", &self.scene.write("script", request), &data_of(&self.scene.source)],
        );
    }
}

/// How e2fsprogs names the data partition.
pub fn data_of(disk: &Path) -> PathBuf {
    format!("{}?offset={}", disk.display(), image::span(disk, 8).0).into()
}

/// Every part of the file system that `dumpe2fs` says must be zeros, or hold a superblock.
fn assert_promises_are_kept(source: &Path, target: &Path) {
    let listing = run("dumpe2fs", &[&data_of(target)]);
    let number_after = |text: &str, words: &str| -> Option<u64> {
        let rest = text.split_once(words)?.1.trim_start();
        rest[..rest.find(|c: char| !c.is_ascii_digit())?].parse().ok()
    };
    let block = number_after(&listing, "Block size:").unwrap();
    let table_len = number_after(&listing, "Inode blocks per group:").unwrap() * block;
    let at =
        |disk, number: u64, len| image::digest(disk, image::span(disk, 8).0 + number * block, len);
    for group in listing.split("\nGroup ").filter(|group| group.contains("(Blocks")) {
        let table =
            number_after(group, "Inode table at").filter(|_| group.contains("ITABLE_ZEROED"));
        let copies =
            ["superblock at", "descriptors at", "descriptor at"].map(|w| number_after(group, w));
        let parts = copies.into_iter().flatten().map(|number| (number, block));
        for (number, len) in parts.chain(table.map(|number| (number, table_len))) {
            assert_eq!(at(target, number, len), at(source, number, len), "group {group}");
        }
    }
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_random_file_systems_arrive_whole_without_their_free_blocks() {
    let shapes = [
        "-b 4096 -E lazy_itable_init=0,lazy_journal_init=0",
        "-b 1024",
        "-b 1024 -O ^64bit -E nodiscard,lazy_itable_init=1",
        "-b 1024 -O meta_bg,^resize_inode -g 2048",
        "-b 4096 -O meta_bg,^resize_inode,^64bit -g 512 -N 4096",
        "-b 4096 -O ^flex_bg -g 4096 -i 4096",
        "-b 2048 -O sparse_super2,metadata_csum_seed,orphan_file -g 8192",
        "-b 1024 -O ^sparse_super,^resize_inode,^has_journal -G 4",
    ];
    for (options, seed) in shapes.into_iter().zip(1..) {
        let mut random = Rng::with_seed(seed);
        let mib = random.u64(200..330);
        let used =
            Filled::new(seed, options, if seed % 3 == 0 { mib } else { random.u64(40..90) }, mib);
        let target = used.target((mib + 140) * MIB);
        let plan = used.copy_to(&target.0, "--used-only");
        let saved = plan["free_space"]["bytes"].as_u64().unwrap();
        assert!(
            plan["free_space"]["left_out"] == true && saved > mib * MIB / 3,
            "{options}: {plan}"
        );
        used.assert_arrived_on(&target.0);
        assert_promises_are_kept(&used.scene.source, &target.0);

        let (at, len) = image::span(&target.0, 8);
        let data = image::read_at(&target.0, at, len);
        let is_old = |sector: &&[u8]| *sector == [OLD_DATA; 512];
        assert!(data.chunks(512).filter(is_old).count() as u64 * 512 > saved / 4);
        let ends = data[..4 << 20].chunks(512).chain(data[data.len() - (4 << 20)..].chunks(512));
        assert_eq!(ends.filter(is_old).count(), 0);
    }
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_a_blank_disk_is_spared_the_zeros_of_a_large_ones_tables() {
    let used =
        Filled::new(9, "-b 4096 -J size=32 -E lazy_itable_init=0,nodiscard", 40 << 10, 40 << 10);
    let backing = used.scene.path("blank");
    image::resize(&backing, 41 << 30);
    let target = Loop::over(&backing, &[]);
    let written = || {
        let counts = Path::new("/sys/block").join(target.0.file_name().unwrap()).join("stat");
        let counts = std::fs::read_to_string(counts).unwrap();
        counts.split_whitespace().nth(6).unwrap().parse::<u64>().unwrap() * 512
    };
    let before = written();
    let plan = used.copy_to(&target.0, "--used-only");
    let [all, spare] = ["bytes_to_write", "spare_bytes"].map(|key| plan[key].as_u64().unwrap());
    assert!(spare > 600 * MIB, "{plan}");
    // Linux writes whole pages of its cache.
    assert!((written() - before).abs_diff(all - spare) < 16 * MIB);
    used.assert_arrived_on(&target.0);
}

#[test]
#[ignore = "needs system tools"]
fn without_the_option_every_byte_is_copied_and_the_saving_is_named() {
    let mut used = Filled::new(1, "-b 4096", 60, 200);
    let out = used.scene.path("out.img");
    assert_has(&used.scene.convert_to(&out, "-n").ok().out, "--used-only would leave out about 1");
    assert_eq!(image::payload(&used.scene.convert("")), image::payload(&used.scene.source));

    let from_raw = image::digest_all(&used.scene.convert("--used-only"));
    used.assert_arrived_on(&out);
    used.scene = used.scene.packed();
    assert_eq!(image::digest_all(&used.scene.convert("--used-only")), from_raw);
}

#[test]
#[ignore = "needs system tools"]
fn bitmaps_that_cannot_be_trusted_mean_a_whole_copy_and_a_reason() {
    for (options, request, reason) in [
        ("", "feature needs_recovery", "its journal needs recovery"),
        ("", "ssv state 3", "it is not clean"),
        ("", "ssv last_orphan 12", "it is not clean"),
        ("", "feature FEATURE_C30", "does not know (0x40000000)"),
        ("-O bigalloc -C 8192", "stats", "does not know (0x200)"),
        ("-O ^metadata_csum", "stats", "no checksums"),
        ("", "set_bg 1 checksum 7", "descriptor of group 1 fails"),
        ("", "ssv free_blocks_count 7", "disagree on what is free"),
        ("", "ssv free_inodes_count 7", "disagree on what is free"),
        ("", "set_bg 0 flags 2\nset_bg 0 checksum calc", "group 0 counts more in use"),
        ("", "set_bg 0 itable_unused 2040\nset_bg 0 checksum calc", "group 0 counts more in use"),
        ("", "flip the bitmap", "bitmap of group 0 fails"),
        ("", "flip the superblock", "superblock is damaged"),
    ] {
        let used = Filled::new(2, &format!("-b 1024 {options}"), 80, 80);
        let (source, start) = (&used.scene.source, image::span(&used.scene.source, 8).0);
        let bitmap =
            u32::from_le_bytes(image::read_at(source, start + 2048, 4).try_into().unwrap());
        match request {
            "flip the bitmap" => image::flip(source, start + u64::from(bitmap) * 1024 + 900),
            "flip the superblock" => image::flip(source, start + 1024 + 0x30),
            _ => used.debugfs(request),
        }
        let out = used.scene.path("out.img");
        // Linux would not mount that one, so its copy fails the closing check.
        let status = (request == "flip the superblock").into();
        assert_has(&used.scene.convert_to(&out, "--used-only").exits(status).err, reason);
        assert_eq!(image::payload(&out), image::payload(source), "{reason}");
    }
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_data_that_is_not_clean_is_copied_whole_and_only_the_copy_is_checked() {
    let used = Filled::new(3, "-b 4096", 60, 120);
    let (source, block) = (&used.scene.source, used.scene.write("block", [0x42; 4096]));
    let script = format!("jo\njw -b 30000 {}\njc\n", block.display());
    run("debugfs", &[&"-wf", &used.scene.write("script", script), &data_of(source)]);
    let target = used.target(300 * MIB);
    for (request, flags, reason) in [
        ("stats", "--used-only", "its journal needs recovery"),
        ("ssv state 3", "--quiet", "marked as having errors"),
    ] {
        used.debugfs(request);
        let before = image::digest_all(source);
        let ran = used.scene.convert_to(&target.0, flags).ok();
        assert_has(&ran.err, reason);
        assert_eq!(image::payload(&target.0), image::payload(source));
        let checks = Vec::from_iter(
            commands_in(&ran.err).into_iter().filter(|line| line.contains("e2fsck")),
        );
        checks.iter().for_each(|line| drop(used.scene.paste(line).ok()));
        assert_has(&run("dumpe2fs", &[&"-h", &data_of(&target.0)]), "state: clean Errors");
        used.assert_files_are_on(&target.0);
        assert_eq!((checks.len(), image::digest_all(source)), (1, before));
    }
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_a_target_of_the_same_size_is_laid_out_as_in_place() {
    let used = Filled::new(4, "-b 4096", 60, 150);
    let (scene, len) = (&used.scene, image::len(&used.scene.source));
    for is_converted in [false, true] {
        let target = used.target(len);
        scene.convert_to(&target.0, "--esp-size 100M").refuses("too small", "Leave --esp-size out");
        used.copy_to(&target.0, if is_converted { "--used-only" } else { "" });
        used.assert_arrived_on(&target.0);
        scene.in_place(&scene.source, "").ok();
        assert_eq!(image::partitions(&target.0), image::partitions(&scene.source));
        assert!(image::esp_files(&target.0) == image::esp_files(&scene.source));
        let esp =
            scene.write("esp", image::read_at(&target.0, 40 * 512, image::span(&target.0, 1).1));
        tools::assert_spotless_fat(&esp);
    }
}

#[test]
#[ignore = "needs the real Clover and loop devices"]
fn as_root_a_disk_that_linux_has_grown_moves_shrinks_and_boots_through_real_clover() {
    let scene = real_scene("haos-18.img");
    image::resize(&scene.source, 3000 * MIB);
    assert_boots(&Boot::new(&scene.source, AHCI).uefi().run(), "slot=A version=1");
    let backing = scene.write("target", vec![OLD_DATA; 1200 << 20]);
    image::resize(&backing, 3000 * MIB);
    let target = Loop::over(&backing, &[]);
    assert_has(&scene.convert_to(&target.0, "--used-only").ok().err, "of free space is left out");
    run("e2fsck", &[&"-fn", &data_of(&target.0)]);
    let smaller = scene.path("smaller");
    image::resize(&smaller, 1300 * MIB);
    let (source, target) = (target, Loop::over(&smaller, &[]));
    assert_has(
        &scene.run(&[&"convert", &source.0, &target.0, &"--shrink", &"-y"]).ok().err,
        "Shrinking",
    );
    // The update comes from a signed bundle on the data partition.
    let update = Boot::new(&target.0, AHCI).args("-fw_cfg name=opt/fixture/action,string=update");
    assert_has(&update.run(), "fixture: updated");
}
