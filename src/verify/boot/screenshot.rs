//! Saves QEMU's screen dump as a PNG, which not every QEMU can do itself.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::base::{Error, Result};

/// Without `chosen`, takes a free name in the current folder, or else in the temporary one.
pub fn save(ppm: &[u8], chosen: Option<&Path>) -> Result<PathBuf> {
    let png = to_png(ppm).ok_or_else(|| Error::failure("QEMU's screen dump cannot be read"))?;
    let created = match chosen {
        // Never over something else: it could be the disk itself.
        Some(path) if path.exists() && !is_png(path) => Err(io::ErrorKind::AlreadyExists.into()),
        Some(path) => File::create(path).map(|file| (path.to_owned(), file)),
        None => create_in(Path::new("")).or_else(|_| create_in(&std::env::temp_dir())),
    };
    let written = created.and_then(|(path, mut file)| file.write_all(&png).map(|()| path));
    written.map_err(|error| Error::io("save the screenshot", error))
}

fn is_png(path: &Path) -> bool {
    path.is_file()
        && path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png"))
}

fn create_in(folder: &Path) -> io::Result<(PathBuf, File)> {
    let mut names =
        (1..10_000).map(|number| folder.join(format!("haos-clover-screen-{number}.png")));
    let path = names.find(|path| !path.exists()).ok_or(io::ErrorKind::AlreadyExists)?;
    File::create_new(&path).map(|file| (path, file))
}

fn to_png(ppm: &[u8]) -> Option<Vec<u8>> {
    let mut parts = ppm.strip_prefix(b"P6\n")?.splitn(3, |byte| *byte == b'\n');
    let (width, height) = std::str::from_utf8(parts.next()?).ok()?.split_once(' ')?;
    let mut png = Vec::new();
    let mut encoder = png::Encoder::new(&mut png, width.parse().ok()?, height.parse().ok()?);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header().ok()?;
    writer.write_image_data(parts.nth(1)?).and_then(|()| writer.finish()).ok()?;
    Some(png)
}
