//! The least that converting an `.xz` can cost: our decoder, on every core, over just
//! the blocks that hold the first END bytes, with the output thrown away.
//! `scripts/benchmark` times it. Usage: `decode_floor FILE.xz END`
#![allow(unused, missing_docs)]

#[path = "../src/base/mod.rs"]
mod base;
#[path = "../src/format/mod.rs"]
mod format;

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::sync::Mutex;

use base::{Bytes, Readable};
use format::xz::{BlockReader, read_index};

struct Packed(Mutex<File>, Bytes);

impl Readable for Packed {
    fn size(&self) -> Bytes {
        self.1
    }

    fn read_within(&self, at: Bytes, buffer: &mut [u8]) -> base::Result<()> {
        let mut file = self.0.lock().unwrap();
        file.seek(SeekFrom::Start(at.0))
            .and_then(|_| file.read_exact(buffer))
            .map_err(base::Error::failure)
    }
}

fn main() {
    let [_, path, end] = &std::env::args().collect::<Vec<_>>()[..] else {
        return println!("This is one part of the benchmark: run scripts/benchmark.");
    };
    let file = File::open(path).unwrap();
    let (size, end) = (Bytes(file.metadata().unwrap().len()), Bytes(end.parse().unwrap()));
    let packed = Packed(Mutex::new(file), size);
    let blocks = read_index(&packed).unwrap();
    let queue = Mutex::new(blocks.iter().filter(|block| block.unpacked.start < end));
    let decode = || {
        let mut buffer = vec![0; 256 << 10];
        let next = || queue.lock().unwrap().next();
        while let Some(block) = next() {
            let mut reader = BlockReader::new(&packed, block).unwrap();
            for piece in Bytes::of(&buffer).pieces_of(block.unpacked.clone()) {
                reader.fill(&mut buffer[..(piece.end - piece.start).len()]).unwrap();
            }
            reader.finish().unwrap();
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().unwrap().get() {
            scope.spawn(decode);
        }
    });
}
