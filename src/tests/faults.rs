//! A copy onto a disk full of old data, with each write and sync spoilt in turn.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::support::{MIB, Scene, assert_has};
use super::{Call, Mishap, Spy, read_image};
use crate::base::memory::MemoryDisk;
use crate::base::progress::Observer;
use crate::base::storage::is_zero;
use crate::base::{Bytes, Disk, Readable, Result};
use crate::clover::{self, BootOptions};
use crate::disk::{DiskName, Kind, Purpose, Source, capacity, unfinished};
use crate::format::gpt;
use crate::haos::slots;
use crate::plan::copy::{self, Arrangement, CopyPlanner};
use crate::plan::work::{FIRST_MIB, Work};
use crate::write::Writer;
use crate::write::read_back::{Expectation, ReadBack};
use xxhash_rust::xxh3::xxh3_64;

const DISK: Bytes = Bytes::mib(70);

struct Setup {
    _scene: Scene,
    source: Source<'static>,
    work: Work,
    old_data: Vec<u8>,
}

impl Setup {
    fn new() -> Self {
        let scene = Scene::new();
        let source = Source::open(&scene.source, Purpose::Copy, &()).unwrap();
        let image = read_image(&source);
        let esp = copy::esp_extent(Bytes::mib(33)).unwrap();
        let arrangement =
            Arrangement::shifted(&image.gpt.table, 1, esp).on(DISK.whole_sectors()).unwrap();
        let release = clover::load(&scene.clover).unwrap();
        let copy = CopyPlanner {
            image: &image,
            files: &image.volume.tree,
            arrangement: &arrangement,
            data: None,
            in_use: &slots::in_use(&source, &image.roster, &Default::default()).unwrap(),
        };
        let work = copy.plan(&release, &BootOptions::default()).unwrap().work.unwrap();
        Self { _scene: scene, source, work, old_data: vec![0xEE; DISK.len()] }
    }

    /// Returns the result and the calls, once `inspect` has seen the disk.
    fn run(
        &self,
        fault: Mishap,
        observer: &dyn Observer,
        inspect: impl FnOnce(&dyn Disk),
    ) -> (Result<()>, Vec<Call>) {
        let old_data = &self.old_data[..];
        let disk = MemoryDisk::over(&old_data);
        let spy = Spy::on(&disk, fault);
        let result = Writer { disk: &spy, source: Some(&self.source), read_back: true, observer }
            .carry_out(&self.work);
        inspect(&disk);
        (result, spy.calls())
    }

    fn sound_calls(&self) -> Vec<Call> {
        let (result, calls) = self.run(Mishap::None, &(), |disk| assert!(looks_finished(disk)));
        result.unwrap();
        calls
    }
}

fn looks_finished(disk: &dyn Disk) -> bool {
    gpt::read_copy(disk, gpt::PRIMARY_HEADER).is_ok()
}

fn touches_first_mib(call: &Call) -> bool {
    matches!(call, Call::Write(at, _) | Call::Zero(at, _) if at.0 < MIB)
}

#[test]
fn the_first_mib_is_blanked_first_and_written_last() {
    let calls = Setup::new().sound_calls();
    let epochs: Vec<_> =
        calls.split(|call| *call == Call::Sync).filter(|epoch| !epoch.is_empty()).collect();
    let [blank, between @ .., head] = &epochs[..] else { panic!("too few syncs") };
    let (tail, mark) = (DISK - Bytes::mib(8), DISK - Bytes(1024));
    let expected = [
        Call::Zero(Bytes(0), Bytes::mib(1)),
        Call::Zero(tail, mark - tail),
        Call::Write(mark, unfinished::mark()),
        Call::Zero(DISK - Bytes(512), Bytes(512)),
    ];
    assert_eq!(*blank, expected);
    assert!(!between.concat().iter().any(touches_first_mib));
    assert!(head.iter().all(touches_first_mib));
    assert_eq!(calls.last(), Some(&Call::Sync));
}

#[test]
fn any_failed_call_is_reported_and_the_disk_never_looks_finished() {
    let setup = Setup::new();
    for index in 0..setup.sound_calls().len() {
        let (result, _) = setup.run(Mishap::FailOnce(index), &(), |disk| {
            assert!(!looks_finished(disk), "call {index}")
        });
        assert_has(&result.unwrap_err().to_string(), "injected");
    }
}

#[test]
fn a_disk_that_dies_is_blank_in_front_until_all_else_is_written() {
    let setup = Setup::new();
    let calls = setup.sound_calls();
    let head = calls.iter().position(|call| matches!(call, Call::Write(Bytes(0), _))).unwrap();
    let blanked = calls.iter().position(touches_first_mib).unwrap();
    for index in blanked + 1..=head {
        let is_blank = |disk: &dyn Disk| {
            assert!(is_zero(&disk.read_extent(FIRST_MIB).unwrap()), "call {index}")
        };
        assert!(setup.run(Mishap::FailFrom(index), &(), is_blank).0.is_err());
    }
}

#[test]
fn any_silently_dropped_write_is_caught() {
    let setup = Setup::new();
    let calls = setup.sound_calls();
    // The last call before the final sync zeroes what the first call already has.
    let writes =
        calls.iter().enumerate().take(calls.len() - 2).filter(|(_, call)| **call != Call::Sync);
    for (index, _) in writes {
        let (result, _) = setup
            .run(Mishap::Drop(index), &(), |disk| assert!(!looks_finished(disk), "call {index}"));
        assert_has(&result.unwrap_err().to_string(), "the read-back failed");
    }
}

#[test]
fn a_stop_at_any_moment_is_obeyed_at_once() {
    struct StopAfter(usize, AtomicUsize);
    impl Observer for StopAfter {
        fn cancelled(&self) -> bool {
            self.1.fetch_add(1, Ordering::Relaxed) >= self.0
        }
    }
    let setup = Setup::new();
    let never = StopAfter(usize::MAX, AtomicUsize::new(0));
    setup.run(Mishap::None, &never, |_| ()).0.unwrap();
    for moment in 0..never.1.into_inner() {
        let observer = StopAfter(moment, AtomicUsize::new(0));
        let (result, _) = setup.run(Mishap::None, &observer, |disk| assert!(!looks_finished(disk)));
        assert_eq!(result.unwrap_err().to_string(), "interrupted");
        // Once by each of the two threads.
        assert!(observer.1.into_inner() <= moment + 2);
    }
}

#[test]
fn spare_room_is_written_only_where_it_has_old_data_and_all_else_always() {
    let mut setup = Setup::new();
    let written = |setup: &Setup| {
        let mut result = Vec::new();
        let (outcome, calls) =
            setup.run(Mishap::None, &(), |disk| result = disk.read_vec(Bytes(0), DISK).unwrap());
        outcome.unwrap();
        let len = |call: &Call| match call {
            Call::Write(_, data) => Bytes::of(data),
            Call::Zero(_, len) => *len,
            Call::Sync => Bytes(0),
        };
        // The markers are written, and then zeroed. Behind the data nothing is.
        (calls.iter().map(len).sum::<Bytes>().0 >> 16, xxh3_64(&result[..57 << 20]))
    };
    let (all, spare) = (setup.work.bytes_to_write.0, setup.work.spare_bytes.0);
    let (on_old_data, result) = written(&setup);
    assert!(on_old_data.abs_diff(all >> 16) <= 1);
    // The free part of the ESP, the end of slot A's system, slot B and the boot state.
    assert!(spare.abs_diff((32 + 1 + 6 + 1) << 20) < 1 << 19, "{spare}");

    setup.old_data.fill(0);
    let (on_zeros, same) = written(&setup);
    assert!(on_zeros.abs_diff((all - spare) >> 16) <= 1 && same == result);
    setup.old_data[(20 << 20) + 7] = 1;
    assert_eq!(written(&setup), (on_zeros + 1, result));
}

/// A card that claims 64 GiB and has only `memory`. Beyond that it starts over, or forgets.
struct Counterfeit {
    memory: MemoryDisk<'static>,
    wraps: bool,
}

impl Counterfeit {
    fn place(&self, at: Bytes) -> Option<Bytes> {
        (self.wraps || at < self.memory.size()).then(|| Bytes(at.0 % self.memory.size().0))
    }
}

impl Readable for Counterfeit {
    fn size(&self) -> Bytes {
        Bytes::mib(64 << 10)
    }

    fn read_within(&self, at: Bytes, buffer: &mut [u8]) -> Result<()> {
        buffer.fill(0);
        self.place(at).map_or(Ok(()), |at| self.memory.read_within(at, buffer))
    }
}

impl Disk for Counterfeit {
    fn write(&self, at: Bytes, data: &[u8]) -> Result<()> {
        self.place(at).map_or(Ok(()), |at| self.memory.write(at, data))
    }

    fn sync(&self) -> Result<()> {
        Ok(())
    }
}

#[test]
fn a_card_with_less_room_than_it_claims_is_caught_even_without_read_back() {
    for (mib, wraps, fate) in [
        (4096, true, "sector 2048 is the same as sector"),
        (128, true, "sector 2048 is the same as sector"),
        (32 << 10, true, "sector 2048 is the same as sector 67110912"),
        (60 << 10, false, "forgot what was written"),
    ] {
        let disk = Counterfeit { memory: MemoryDisk::blank(Bytes::mib(mib)), wraps };
        let work = Work::replacing(disk.size().whole_sectors(), Vec::new(), None, Vec::new());
        let writer = Writer { disk: &disk, source: None, read_back: false, observer: &() };
        let error = writer.carry_out(&work).unwrap_err();
        assert_has(&error.to_string(), "does not have the 68.7 GB that it claims");
        assert_has(&error.to_string(), fate);

        disk.write(Bytes(0), b"a table").unwrap();
        let name = DiskName::new("/dev/card".as_ref(), Kind::Device);
        assert_eq!(capacity::check_by_reading(&disk, &name).is_err(), wraps);
    }
}

#[test]
fn a_read_back_that_follows_the_writes_misses_nothing() {
    const PIECE: Bytes = Bytes::mib(8);
    let len = Bytes::mib(160);
    // Writes it all, and waits for the follower after each batch.
    let write = |disk: &dyn Disk| {
        let spy = Spy::on(disk, Mishap::None);
        let read_back = ReadBack::of(&spy, &());
        read_back.following(|| {
            for (range, value) in PIECE.pieces_of(Bytes(0)..len).zip(1..) {
                let data = vec![value; PIECE.len()];
                disk.write(range.start, &data)?;
                read_back.expect(Expectation { range, hash: Some(xxh3_64(&data)) })?;
                // Its second sync comes after it has passed the first batch.
                let is_behind = || spy.calls().len() < usize::from(value) / 8;
                while is_behind() {
                    read_back.expect(Expectation { range: len..len, hash: None })?;
                    std::thread::sleep(std::time::Duration::from_millis(1));
                }
            }
            Ok(())
        })?;
        read_back.finish()
    };
    let sound = MemoryDisk::blank(len);
    write(&sound).unwrap();
    for dropped in [0, 10, 21] {
        let disk = MemoryDisk::blank(len);
        let error = write(&Spy::on(&disk, Mishap::Drop(dropped))).unwrap_err();
        assert_has(&error.to_string(), "the read-back failed");
    }
    // It starts over at no power of two, so its last writes land on what was checked long before.
    let counterfeit = Counterfeit { memory: MemoryDisk::blank(len - PIECE), wraps: true };
    assert_has(&write(&counterfeit).unwrap_err().to_string(), "bytes 0 to 4096");
}
