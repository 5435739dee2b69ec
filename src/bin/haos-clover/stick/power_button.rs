//! The PC's power button, which Linux reports as a key and does not act on.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use rustix::fs::OFlags;

/// An event is a time of 16 bytes, then its kind, code and value: here a key, KEY_POWER and down.
const PRESS: [u8; 8] = [1, 0, 116, 0, 1, 0, 0, 0];
const EVENT_BYTES: usize = 24;

pub struct PowerButton(Vec<File>);

impl PowerButton {
    pub fn open() -> Self {
        let inputs = fs::read_dir("/sys/class/input").into_iter().flatten().flatten();
        let buttons = inputs.filter(|input| {
            fs::read(input.path().join("device/name")).is_ok_and(|name| name == b"Power Button\n")
        });
        let flags = OFlags::NONBLOCK.bits() as i32;
        let open = |input: fs::DirEntry| {
            let node = Path::new("/dev/input").join(input.file_name());
            File::options().read(true).custom_flags(flags).open(node).ok()
        };
        Self(buttons.filter_map(open).collect())
    }

    /// Since the last call.
    pub fn was_pressed(&self) -> bool {
        let (mut event, mut was_pressed) = ([0; EVENT_BYTES], false);
        for mut button in &self.0 {
            while button.read_exact(&mut event).is_ok() {
                was_pressed |= event.ends_with(&PRESS);
            }
        }
        was_pressed
    }
}
