//! Tests that need to reach inside: they fail, tear and record the writer's writes,
//! and feed the readers directly. `tests/cli` tests the product as users meet it.

pub mod failed_reads;
mod faults;
mod layers;
mod losses;
#[cfg(target_os = "linux")]
mod pcs;
mod power_cuts;
mod properties;
mod readers;
mod repair_cuts;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::path::Path;
use std::sync::Mutex;

use crate::base::memory::lock;
use crate::base::{Bytes, Disk, Error, Readable, Result};
use crate::disk::{DiskName, Kind};
use crate::haos::Image;

fn read_image(disk: &dyn Readable) -> Image {
    Image::read(disk, &DiskName::new(Path::new("disk"), Kind::File), |_| Ok(())).unwrap()
}

#[derive(Clone, Debug, PartialEq)]
enum Call {
    Write(Bytes, Vec<u8>),
    Zero(Bytes, Bytes),
    Sync,
}

#[derive(Clone, Copy, PartialEq)]
enum Mishap {
    None,
    /// The call with this index fails.
    FailOnce(usize),
    /// It and all later ones fail, as when a disk is pulled out.
    FailFrom(usize),
    /// It reports success and does nothing.
    Drop(usize),
}

/// Records every change to a disk, and spoils one if told to.
struct Spy<'a> {
    inner: &'a dyn Disk,
    fault: Mishap,
    calls: Mutex<Vec<Call>>,
}

impl<'a> Spy<'a> {
    fn on(inner: &'a dyn Disk, fault: Mishap) -> Self {
        Self { inner, fault, calls: Mutex::default() }
    }

    fn calls(&self) -> Vec<Call> {
        lock(&self.calls).clone()
    }

    fn pass_on(&self, call: Call, act: impl FnOnce() -> Result<()>) -> Result<()> {
        let mut calls = lock(&self.calls);
        let index = calls.len();
        calls.push(call);
        let failure = Err(Error::io("write to the disk", std::io::Error::other("injected")));
        match self.fault {
            Mishap::FailOnce(at) if index == at => failure,
            Mishap::FailFrom(at) if index >= at => failure,
            Mishap::Drop(at) if index == at => Ok(()),
            _ => act(),
        }
    }
}

impl Readable for Spy<'_> {
    fn size(&self) -> Bytes {
        self.inner.size()
    }

    fn read_within(&self, at: Bytes, buffer: &mut [u8]) -> Result<()> {
        self.inner.read_within(at, buffer)
    }
}

impl Disk for Spy<'_> {
    fn write(&self, at: Bytes, data: &[u8]) -> Result<()> {
        self.pass_on(Call::Write(at, data.into()), || self.inner.write(at, data))
    }

    fn zero(&self, at: Bytes, len: Bytes) -> Result<()> {
        self.pass_on(Call::Zero(at, len), || self.inner.zero(at, len))
    }

    fn sync(&self) -> Result<()> {
        self.pass_on(Call::Sync, || self.inner.sync())
    }
}
