//! A small disk with a past, whose file systems the field's own tools have made.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::downloads::Mirror;
use crate::product::commands_in;
use crate::support::image::{self, digest, grubenv, put, span, write_at};
use crate::support::{MIB, Scene, sample, tools};

pub const GRUBENV: &str = "EFI/BOOT/grubenv";
pub const SCRIPT: &str = "EFI/BOOT/grub.cfg";
pub const MACHINE_ID: &str = "MACHINE_ID=0123456789abcdef0123456789abcdef";
/// After one update.
pub const RUNS_B: &str = "ORDER=B A;A_OK=1;A_TRY=0;B_OK=1;B_TRY=0";

pub type Change<'a> = &'a dyn Fn(&Path);

/// A converted disk that has been updated from 17.0 to 17.1, and runs slot B. The mirror
/// serves the image that it came from as the latest.
pub struct Used {
    pub mirror: Mirror,
    pub disk: PathBuf,
    /// The disk before any test has spoilt it.
    pub sound: PathBuf,
}

impl Used {
    pub fn new() -> Self {
        Self::with("erofs", false)
    }

    pub fn with(system: &str, is_converted_in_place: bool) -> Self {
        let scene = Scene::new();
        fill_slot(&scene, &scene.source, 0, system, 1);
        format_ext4(&scene, &scene.source, 7, "hassos-overlay");
        format_ext4(&scene, &scene.source, 8, "hassos-data");
        let sound = scene.path("sound.img");
        if is_converted_in_place {
            tools::sparse_copy(&scene.source, &sound);
            scene.in_place(&sound, "").ok();
        } else {
            scene.convert_to(&sound, "--esp-size 33").ok();
        }
        image::resize(&sound, 160 * MIB);
        tools::run("sgdisk", &[&"-e", &sound]);
        let flashed = ["kernel", "rootfs"].map(|class| section(class, 0, "17.0")).concat();
        put(&sound, "rauc.db", (flashed + &fill_slot(&scene, &sound, 1, system, 2)).as_bytes());
        set_grubenv(&sound, RUNS_B);
        let used = Self { disk: scene.path("my disk.img"), sound, mirror: Mirror::serving(scene) };
        used.reset();
        used
    }

    pub fn scene(&self) -> &Scene {
        &self.mirror.scene
    }

    pub fn reset(&self) -> &Path {
        tools::sparse_copy(&self.sound, &self.disk);
        &self.disk
    }

    pub fn report(&self) -> String {
        self.scene().verify(&self.disk).out
    }

    /// As `status id, status id`.
    pub fn findings(&self) -> String {
        let findings = self.scene().findings(&self.disk);
        let named = findings.iter().map(|check| format!("{} {}", check["status"], check["id"]));
        named.collect::<Vec<_>>().join(", ").replace('"', "")
    }

    /// Pastes the commands of every remedy, and returns what they printed.
    pub fn follow_the_advice(&self) -> String {
        let pasted = commands_for(&self.scene().findings(&self.disk));
        pasted.iter().map(|line| self.mirror.paste(line).out).collect()
    }

    /// Fails unless one round of advice leaves no finding, and the overlay and data as they were.
    #[track_caller]
    pub fn assert_is_mended(&self) -> String {
        let said = self.follow_the_advice();
        assert_eq!(self.findings(), "", "{said}\n{}", self.report());
        assert_eq!(contents(&self.disk, &[7, 8]), contents(&self.sound, &[7, 8]));
        tools::assert_sound_gpt(&self.disk);
        tools::assert_spotless_fat(&tools::extract_esp(&self.disk));
        said
    }
}

/// Each command in the remedies, once.
pub fn commands_for(findings: &[Value]) -> Vec<String> {
    let mut commands = Vec::new();
    for line in findings.iter().flat_map(|check| commands_in(check["remedy"].as_str().unwrap())) {
        if !commands.iter().any(|known| known == line) {
            commands.push(line.to_owned());
        }
    }
    commands
}

pub fn contents(disk: &Path, numbers: &[u32]) -> Vec<u64> {
    numbers
        .iter()
        .map(|number| span(disk, *number))
        .map(|(at, len)| digest(disk, at, len))
        .collect()
}

pub fn sgdisk(disk: &Path, edits: &str) {
    tools::run("sh", &[&"-c", &format!("sgdisk {edits} \"$1\""), &"sh", &disk]);
}

pub fn wipefs(disk: &Path) {
    tools::run("wipefs", &[&"-a", &"-f", &disk]);
}

pub fn set_grubenv(disk: &Path, settings: &str) {
    put(disk, GRUBENV, &grubenv(&format!("{MACHINE_ID};{settings}")));
}

pub fn text_of(disk: &Path, file: &str) -> String {
    String::from_utf8_lossy(&image::esp_files(disk)[file]).into()
}

/// Zeroes `len` bytes at `offset` within a partition.
pub fn zero_in(disk: &Path, number: u32, offset: u64, len: u64) {
    write_at(disk, span(disk, number).0 + offset, &vec![0; len as usize]);
}

/// Puts what `mkfs` makes of a file of that length over `span`.
pub fn format(scene: &Scene, disk: &Path, (at, len): (u64, u64), mkfs: &str) {
    let volume = scene.write("volume", "");
    image::resize(&volume, len);
    tools::run("sh", &[&"-c", &format!("cd \"$1\" && {mkfs} volume"), &"sh", &scene.path("")]);
    write_at(disk, at, &fs::read(volume).unwrap());
}

/// With small groups, so that it has spare superblocks.
pub fn format_ext4(scene: &Scene, disk: &Path, number: u32, label: &str) {
    scene.write("files/precious", sample::noise(number.into(), 99_000));
    let mkfs = format!(
        "mkfs.ext4 -qF -b 1024 -g 1024 -N 64 -O ^has_journal,^resize_inode -d files -L {label}"
    );
    format(scene, disk, span(disk, number), &mkfs);
}

/// Writes a kernel and a system to the slot with this index, and returns what RAUC would record.
pub fn fill_slot(scene: &Scene, disk: &Path, index: u32, system: &str, seed: u64) -> String {
    let mut record = String::new();
    for (class, kind, number) in [("kernel", "squashfs", 2), ("rootfs", system, 3)] {
        let image = slot_image(scene, kind, seed);
        write_at(disk, span(disk, number + 2 * index).0, &image);
        let sum: String = Sha256::digest(&image).iter().map(|byte| format!("{byte:02x}")).collect();
        record += &section(class, index, "17.1");
        record += &format!("status=ok\nsha256={sum}\nsize={}\n", image.len());
        record += "activated.timestamp=2026-03-01T10:00:00Z\n";
    }
    record
}

/// About a MiB, made at a time that grows with `seed`.
pub fn slot_image(scene: &Scene, kind: &str, seed: u64) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    for name in ["bzImage", "usr/bin/a", "usr/lib/b"] {
        let words = std::iter::repeat_with(|| random.u32(..).to_le_bytes().repeat(4));
        scene.write(&format!("root/{name}"), words.flatten().take(600_000).collect::<Vec<_>>());
    }
    let time = 1_700_000_000 + seed;
    let make = match kind {
        "erofs" => format!("mkfs.erofs -zlz4 -T{time} slot root"),
        _ => format!(
            "mksquashfs root slot -noappend -comp lzo -Xalgorithm lzo1x_1 -mkfs-time {time}"
        ),
    };
    tools::run("sh", &[&"-c", &format!("cd \"$1\" && {make}"), &"sh", &scene.path("")]);
    fs::read(scene.path("slot")).unwrap()
}

fn section(class: &str, index: u32, version: &str) -> String {
    format!(
        "\n[slot.{class}.{index}]\nbundle.compatible=haos-generic-x86-64\nbundle.version={version}\n"
    )
}
