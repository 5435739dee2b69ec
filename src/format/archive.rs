//! Unpacks archives into memory. No name from an archive ever reaches the file system.

use std::io::{Cursor, Read};

use liblzma::stream::{CONCATENATED, Stream};
use sevenz_rust2::{Archive, ArchiveReader, Password};

use super::magic::{self, Format};
use super::{iso, xz};
use crate::base::error::ensure_within;
use crate::base::tree::{MAX_CONTENT, MAX_ENTRIES, Tree};
use crate::base::{Bytes, Error, Result};

const MAX_7Z_HEADER: Bytes = Bytes::mib(2);

/// Unpacks one level. A compressed stream gives a tree of one file.
pub fn unpack(archive: &[u8]) -> Result<Tree> {
    let mut out = Collector::default();
    match magic::identify(archive) {
        Some(Format::Iso) => return iso::read_tree(&archive),
        Some(Format::SevenZip) => seven_zip(archive, &mut out)?,
        Some(Format::Zip) => zip(archive, &mut out)?,
        Some(Format::Tar) => tar(archive, &mut out)?,
        Some(Format::Xz | Format::Lzma) => {
            let stream = Stream::new_auto_decoder(xz::MAX_DECODER_MEMORY.0, CONCATENATED);
            let stream = stream.map_err(Error::damage)?;
            out.add("unpacked", false, &mut liblzma::read::XzDecoder::new_stream(archive, stream))?;
        }
        Some(other) => return Err(Error::refusal(format!("it is {}", other.name()))),
        None => return Err(Error::refusal("it is not a 7z, zip, tar, lzma or ISO file")),
    }
    Ok(out.tree)
}

pub fn is_archive(file: &[u8]) -> bool {
    use Format::{Iso, Lzma, SevenZip, Tar, Xz, Zip};
    matches!(magic::identify(file), Some(Iso | SevenZip | Zip | Tar | Xz | Lzma))
}

/// Counts what is unpacked, and not what is kept: an archive can repeat one name.
#[derive(Default)]
struct Collector {
    tree: Tree,
    members: usize,
    unpacked: Bytes,
}

impl Collector {
    fn add(&mut self, name: &str, is_folder: bool, data: &mut dyn Read) -> Result<()> {
        self.members += 1;
        ensure_few(self.members)?;
        let mut content = Vec::new();
        let room = MAX_CONTENT - self.unpacked;
        data.take(room.0 + 1).read_to_end(&mut content).map_err(damaged)?;
        ensure_within!(
            Bytes::of(&content) <= room,
            "it unpacks to more than the limit of {MAX_CONTENT}"
        );
        self.unpacked += Bytes::of(&content);
        self.tree.add(&name.replace('\\', "/"), (!is_folder).then(|| content.into()))
    }
}

fn ensure_few(members: usize) -> Result<()> {
    ensure_within!(members <= MAX_ENTRIES, "it has more members than the limit of {MAX_ENTRIES}");
    Ok(())
}

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::damage(format!("it is damaged or cut short ({error})"))
}

fn seven_zip(archive: &[u8], out: &mut Collector) -> Result<()> {
    // The crate sizes its tables by the header, which may itself be a bomb.
    Archive::read_with_memory_limit(
        &mut Cursor::new(archive),
        &Password::empty(),
        MAX_7Z_HEADER.len() / 1024,
    )
    .map_err(refused_7z)?;
    let limit_kib = xz::MAX_DECODER_MEMORY.len() / 1024;
    let mut reader =
        ArchiveReader::new_with_memory_limit(Cursor::new(archive), Password::empty(), limit_kib)
            .map_err(refused_7z)?;
    reader.set_thread_count(1);
    let mut outcome = Ok(());
    let walked = reader.for_each_entries(|entry, data| {
        if outcome.is_ok() {
            outcome = out.add(entry.name(), entry.is_directory(), data);
        }
        Ok(outcome.is_ok())
    });
    outcome.and(walked.map_err(refused_7z))
}

fn refused_7z(error: sevenz_rust2::Error) -> Error {
    match error {
        sevenz_rust2::Error::MaxMemLimited { max_kb, .. } => Error::limit(format!(
            "decoding it needs more memory than the limit of {}",
            Bytes(max_kb as u64 * 1024)
        )),
        other => damaged(other),
    }
}

fn zip(archive: &[u8], out: &mut Collector) -> Result<()> {
    // The crate reads the whole list of members before we could count them.
    ensure_few(memchr::memmem::find_iter(archive, b"PK\x01\x02").count())?;
    let mut reader = zip::ZipArchive::new(Cursor::new(archive)).map_err(damaged)?;
    for index in 0..reader.len() {
        let mut member = reader.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(member.name_raw()).into_owned();
        if !member.is_symlink() {
            out.add(&name, member.is_dir(), &mut member)?;
        }
    }
    Ok(())
}

fn tar(archive: &[u8], out: &mut Collector) -> Result<()> {
    for member in tar::Archive::new(archive).entries().map_err(damaged)? {
        let mut member = member.map_err(damaged)?;
        let kind = member.header().entry_type();
        let name = String::from_utf8_lossy(&member.path_bytes()).into_owned();
        if kind.is_file() || kind.is_dir() {
            out.add(&name, kind.is_dir(), &mut member)?;
        }
    }
    Ok(())
}
