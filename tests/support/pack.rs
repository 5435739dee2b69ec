//! Makes archives in memory.

use std::io::{Cursor, Read, Write};
use std::path::Path;

use liblzma::stream::{Action, Check, LzmaOptions, Status, Stream};

use super::image::Files;

/// One stream, with a block for every `block_len` bytes.
pub fn xz(data: &[u8], block_len: usize) -> Vec<u8> {
    let mut stream = Stream::new_easy_encoder(0, Check::Crc64).unwrap();
    let mut packed = Vec::with_capacity(data.len() + 4096);
    let blocks = data.chunks(block_len).map(|block| (block, Action::FullFlush));
    for (block, action) in blocks.chain([(&[][..], Action::Finish)]) {
        assert_eq!(stream.process_vec(block, &mut packed, action).unwrap(), Status::StreamEnd);
    }
    packed
}

/// Each block is a stream of its own, so that all those of zeros are packed only once.
pub fn xz_quickly(data: &[u8], block_len: usize) -> Vec<u8> {
    let zeros = vec![0; block_len];
    let of_zeros = xz(&zeros, usize::MAX);
    let pack = |block: &[u8]| if block == zeros { of_zeros.clone() } else { xz(block, usize::MAX) };
    Vec::from_iter(data.chunks(block_len).map(pack)).concat()
}

pub fn lzma(data: &[u8]) -> Vec<u8> {
    let stream = Stream::new_lzma_encoder(&LzmaOptions::new_preset(0).unwrap()).unwrap();
    read_all(liblzma::read::XzEncoder::new_stream(data, stream))
}

pub fn gzip(data: &[u8]) -> Vec<u8> {
    read_all(flate2::read::GzEncoder::new(data, flate2::Compression::fast()))
}

pub fn zip(files: &Files) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        writer.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        writer.write_all(content).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

pub fn seven_zip(files: &Files) -> Vec<u8> {
    let mut writer = sevenz_rust2::ArchiveWriter::new(Cursor::new(Vec::new())).unwrap();
    for (name, content) in files {
        writer
            .push_archive_entry(sevenz_rust2::ArchiveEntry::new_file(name), Some(&content[..]))
            .unwrap();
    }
    writer.finish().unwrap().into_inner()
}

pub fn tar(files: &Files) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, content) in files {
        let mut header = tar::Header::new_ustar();
        header.set_size(content.len() as u64);
        builder.append_data(&mut header, name, &content[..]).unwrap();
    }
    builder.into_inner().unwrap()
}

pub fn one(name: &str, content: &[u8]) -> Files {
    Files::from([(name.into(), content.into())])
}

pub fn folder(path: &Path) -> Files {
    let mut files = Files::new();
    for entry in path.read_dir().unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if entry.path().is_dir() {
            files.extend(
                folder(&entry.path())
                    .into_iter()
                    .map(|(rest, data)| (format!("{name}/{rest}"), data)),
            );
        } else {
            files.insert(name, std::fs::read(entry.path()).unwrap());
        }
    }
    files
}

fn read_all(mut reader: impl Read) -> Vec<u8> {
    let mut data = Vec::new();
    reader.read_to_end(&mut data).unwrap();
    data
}
