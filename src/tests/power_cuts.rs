//! In-place conversions, cut at every point. Writes since the last sync are dropped,
//! reordered and torn at sector bounds.

use std::path::Path;

use fastrand::Rng;

use super::support::qemu::{AHCI, Boot};
use super::support::{self, MIB, Scene, assert_has, image, tools};
use super::{Call, Mishap, Spy, read_image};
use crate::base::memory::MemoryDisk;
use crate::base::{Bytes, Disk, Readable, SECTOR, Sectors};
use crate::clover::{self, BootOptions, Release, Stage1, Stage2};
use crate::disk::{FileDisk, Source};
use crate::format::fat::BootSector;
use crate::format::gpt;
use crate::plan::in_place;
use crate::plan::work::Work;
use crate::write::Writer;

/// Sectors that reached the disk.
type State = Vec<(Bytes, Vec<u8>)>;

/// Converts `disk`, and returns the sectors of each write, grouped by the syncs between them.
fn convert(disk: &dyn Disk, release: &Release, options: &BootOptions) -> Vec<Vec<State>> {
    let image = read_image(disk);
    let work =
        in_place::plan(disk, &image, &image.volume.tree, release, options).unwrap().work.unwrap();
    record(disk, &work, None)
}

pub fn record(disk: &dyn Disk, work: &Work, source: Option<&Source>) -> Vec<Vec<State>> {
    let spy = Spy::on(disk, Mishap::None);
    Writer { disk: &spy, source, read_back: true, observer: &() }.carry_out(work).unwrap();
    let sectors = |call: &Call| {
        let (at, data) = match call {
            Call::Write(at, data) => (at, data),
            Call::Zero(at, len) => (at, &vec![0; len.len()]),
            Call::Sync => unreachable!(),
        };
        data.chunks(SECTOR)
            .zip((at.0..).step_by(SECTOR))
            .map(|(sector, at)| (Bytes(at), sector.into()))
            .collect()
    };
    let calls = spy.calls();
    let epochs = calls.split(|call| *call == Call::Sync).filter(|epoch| !epoch.is_empty());
    epochs.map(|epoch| epoch.iter().map(sectors).collect()).collect()
}

/// What may have arrived of the writes between two syncs.
fn partial_arrivals(writes: &[State], random: &mut Rng) -> Vec<State> {
    let all = writes.concat();
    let subset = |keep: &mut dyn FnMut(usize) -> bool| {
        all.iter()
            .enumerate()
            .filter(|(index, _)| keep(*index))
            .map(|(_, sector)| sector.clone())
            .collect()
    };
    if all.len() <= 4 {
        return (1..1 << all.len())
            .map(|mask| subset(&mut |index| mask >> index & 1 == 1))
            .collect();
    }
    let mut states: Vec<State> = (0..6).map(|_| subset(&mut |_| random.bool())).collect();
    for (index, write) in writes.iter().enumerate() {
        let (front, back) = write.split_at(random.usize(..write.len()));
        states.push(writes[..=index].concat());
        states.push([&writes[..index].concat(), front].concat());
        states.push([&writes[index + 1..].concat(), back].concat());
    }
    states
}

pub fn cut_states(epochs: &[Vec<State>], random: &mut Rng) -> Vec<State> {
    let mut synced = State::new();
    let mut states = Vec::new();
    for epoch in epochs {
        states.extend(
            partial_arrivals(epoch, random).into_iter().map(|part| [synced.clone(), part].concat()),
        );
        synced.extend(epoch.concat());
    }
    states
}

fn in_state<'a>(base: &'a dyn Readable, state: &State) -> MemoryDisk<'a> {
    let disk = MemoryDisk::over(base);
    state.iter().for_each(|(at, sector)| disk.write(*at, sector).unwrap());
    disk
}

pub fn save(base: &Path, state: &State, to: &Path) {
    tools::sparse_copy(base, to);
    let file = FileDisk::new(std::fs::File::options().write(true).open(to).unwrap(), to).unwrap();
    state.iter().for_each(|(at, sector)| file.write(*at, sector).unwrap());
}

/// Each starting point, with the options to convert it with.
fn for_each_start(check: impl Fn(&Scene, &Release, &BootOptions)) {
    let other = BootOptions {
        stage1: Stage1::Boot1f32alt,
        stage2: Stage2::Boot6,
        ..BootOptions::default()
    };
    let job = |scene: &Scene, mut job: crate::Job| {
        job.clover = Some(scene.clover.clone());
        job.esp_mib = 40;
        job.run(&(), |_| true).unwrap();
    };
    let starts: [&dyn Fn(&Scene); 9] = [
        &|_| (),
        // Freshly flashed: the backup table is not at the end.
        &|scene| image::resize(&scene.source, 80 * MIB),
        // Flashed by Windows, over the end of an array.
        &|scene| {
            image::resize(&scene.source, 80 * MIB);
            image::move_entries(&scene.source, 2016);
            image::write_at(&scene.source, 80 * MIB - 65_536, image::MD_MAGIC);
        },
        // Its entries lie where the new boot sector goes, and partly where they belong.
        &|scene| image::move_entries(&scene.source, 20),
        // The disk has lost its end, before a conversion and after one.
        &|scene| image::resize(&scene.source, 63 * MIB),
        &|scene| {
            job(scene, crate::Job::convert_in_place(&scene.source));
            image::resize(&scene.source, 63 * MIB);
        },
        // Used: its files are in fragments.
        &|scene| {
            (0..4).for_each(|n| image::put(&scene.source, &format!("{n}.tmp"), &[n; 5000]));
            [0, 2].iter().for_each(|n| image::remove(&scene.source, &format!("{n}.tmp")));
            image::put(&scene.source, "rauc.db", &support::sample::noise(7, 30_000));
        },
        &|scene| job(scene, crate::Job::convert_in_place(&scene.source)),
        &|scene| {
            job(scene, crate::Job::convert(&scene.source, scene.path("copy.img")));
            std::fs::rename(scene.path("copy.img"), &scene.source).unwrap();
        },
    ];
    for prepare in starts {
        let scene = Scene::new();
        prepare(&scene);
        check(&scene, &clover::load(&scene.clover).unwrap(), &other);
    }
}

#[test]
fn every_cut_leaves_the_old_disk_or_the_new_and_a_second_run_finishes() {
    for_each_start(|scene, release, options| {
        let base = FileDisk::open(&scene.source).unwrap();
        let (old, finished) = (read_image(&base), MemoryDisk::over(&base));
        let epochs = convert(&finished, release, options);
        let new = read_image(&finished);
        let others = &old.gpt.table.partitions[1..];
        let is_whole = |disk: &dyn Readable| {
            let now = read_image(disk);
            assert!(now.gpt.primary.is_ok(), "Linux would see no partitions");
            assert!(old.gpt.overhangs || now.gpt.hidden_from_linux().is_none());
            assert_eq!(now.volume.untidy, None);
            assert_eq!(now.gpt.table.partitions[1..], *others);
            assert!(now.volume.tree == old.volume.tree || now.volume.tree == new.volume.tree);
        };
        for (at, _) in epochs.concat().concat() {
            assert!(!others.iter().any(|partition| partition.extent.bytes().contains(&at)));
        }

        let mut random = Rng::with_seed(5);
        for state in cut_states(&epochs, &mut random) {
            let cut = in_state(&base, &state);
            is_whole(&cut);
            // The power fails again, somewhere in the second run.
            let again =
                cut_states(&convert(&MemoryDisk::over(&cut), release, options), &mut random);
            let disk = in_state(&cut, &random.choice(again).unwrap_or_default());
            is_whole(&disk);

            convert(&disk, release, options);
            let now = read_image(&disk);
            assert!(now.volume.tree == new.volume.tree);
            assert_eq!(
                (&now.gpt.table, now.mbr, now.volume.geometry),
                (&new.gpt.table, new.mbr.clone(), new.volume.geometry)
            );
            assert_eq!(
                gpt::read_copy(&disk, now.gpt.table.backup_header()).unwrap().table,
                new.gpt.table
            );
            assert!(
                now.gpt.has_primary_in_front() && now.gpt.stale_labels(&disk).unwrap().is_empty()
            );
            let former = BootSector(disk.read_sector(Sectors(2048)).unwrap());
            assert_eq!(former.is_fat(), now.esp.extent.start == Sectors(2048));
            assert!(convert(&disk, release, options).is_empty(), "a further run wrote something");
        }
    });
}

#[test]
#[ignore = "needs system tools"]
fn every_cut_is_accepted_by_sfdisk_fsck_and_mtools() {
    for_each_start(|scene, release, options| {
        let base = FileDisk::open(&scene.source).unwrap();
        let mut haos_files = image::esp_files(&scene.source);
        haos_files.retain(|path, _| path != "boot" && !path.starts_with("EFI/CLOVER"));
        let states = cut_states(
            &convert(&MemoryDisk::over(&base), release, options),
            &mut Rng::with_seed(6),
        );
        let cut = scene.path("cut.img");
        for state in &states {
            save(&scene.source, state, &cut);
            // A table that is too large for its disk is rejected until it has been replaced.
            if read_image(&in_state(&base, state)).gpt.overhangs {
                continue;
            }
            assert_eq!(tools::sfdisk(&cut).len(), 8);
            let esp = tools::extract_esp(&cut);
            tools::run("fsck.fat", &[&"-n", &esp]);
            image::assert_keeps(&tools::mtools_files(&esp), &haos_files);
        }
        // The last state is the finished disk.
        tools::assert_sound_gpt(&cut);
        tools::assert_spotless_fat(&tools::extract_esp(&cut));
        println!("{} cut states", states.len());
    });
}

/// Cuts a conversion of the fixture after each of `phases`, boots that, and finishes the job.
fn boot_cuts(
    release: &Release,
    convert_first: bool,
    phases: &[usize],
    boot: impl Fn(Boot) -> Boot,
) {
    let scene = Scene::new();
    let (base, cut) = (scene.path("base.img"), scene.path("cut.img"));
    let open = |path: &Path| {
        FileDisk::new(std::fs::File::options().read(true).write(true).open(path).unwrap(), path)
            .unwrap()
    };
    tools::sparse_copy(&support::fixture("haos-18.img"), &base);
    image::resize(&base, 1200 * MIB);
    if convert_first {
        convert(&open(&base), release, &BootOptions::default());
    }
    let options = BootOptions { stage2: Stage2::Boot6, ..BootOptions::default() };
    let epochs = convert(&MemoryDisk::over(&open(&base)), release, &options);
    for &count in phases {
        // Half of the next phase has arrived too.
        let next = epochs[count].concat();
        save(&base, &[&epochs[..count].concat().concat(), &next[..next.len() / 2]].concat(), &cut);
        assert_has(&boot(Boot::new(&cut, AHCI)).run(), "fixture: done");
        convert(&open(&cut), release, &options);
        assert!(crate::verify(&cut, &()).unwrap().passed());
        tools::assert_sound_gpt(&cut);
    }
}

#[test]
#[ignore = "needs QEMU and the fixture"]
fn cut_conversions_boot_on_uefi_and_can_be_finished_afterwards() {
    let scene = Scene::new();
    // With the backup torn, with the header on the backup's entries, and with only the MBR to go.
    boot_cuts(&clover::load(&scene.clover).unwrap(), false, &[2, 5, 7], Boot::uefi);
}

#[test]
#[ignore = "needs the real Clover"]
fn cut_updates_boot_through_real_clover_and_can_be_finished_afterwards() {
    // On the second allocation table alone, and on the first alone.
    boot_cuts(&clover::load(&support::real_clover()).unwrap(), true, &[1, 3], |boot| boot);
}
