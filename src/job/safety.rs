//! The refusals and warnings that need more than one party to a job.

use std::path::Path;

use crate::base::text::shell_word;
use crate::base::{Bytes, Error, Readable, Result};
use crate::disk::{self, Content, DiskSummary, Kind, Purpose, Source, Target, os};
use crate::format::magic;
use crate::haos::{self, RECOMMENDED_DISK};

pub fn ensure_apart(input: &Path, role: &str, target: &Path) -> Result<()> {
    if !os::same_storage(input, target) {
        return Ok(());
    }
    let cause =
        format!("the target {} is the same as the {role} {}", target.display(), input.display());
    Err(Error::refusal(cause)
        .with_help("Name another target. To convert a disk where it stands, use --in-place."))
}

/// A download is never a target: we write no xz, and it may be the only copy.
pub fn ensure_not_packed(source: &Path, target: &Target, path: &Path) -> Result<()> {
    let head = target
        .existing()
        .filter(|_| target.summary.kind == Kind::File)
        .map(|file| file.read_head());
    if head.transpose()?.is_some_and(|head| magic::identify(&head) == Some(magic::Kind::Xz)) {
        return Err(swapped(source, path, "is a packed image"));
    }
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xz")) {
        return Err(Error::refusal(format!(
            "{} would be a raw image, not an xz file",
            path.display()
        ))
        .with_help("End the name in .img, and pack it afterwards if you wish."));
    }
    Ok(())
}

/// Replaces the source's error with a better one if the target is what the source should be.
pub fn blame_the_order(error: Error, source: &Path, target: &Path) -> Error {
    let holds_haos = |path: &Path| {
        let opened = Source::open(path, Purpose::Inspect, &());
        opened.is_ok_and(|disk| haos::read_table(&disk, path, disk.kind).is_ok())
    };
    // A file that is in no known format, or a disk, could have been meant as the target.
    let could_be_a_target = match Source::open(source, Purpose::Inspect, &()) {
        Ok(disk) if disk.is_xz() => false,
        Ok(disk) => {
            let is_plain = disk.read_head().is_ok_and(|head| magic::identify(&head).is_none());
            !has_haos_names(&disk::survey(&disk)) && (disk.kind == Kind::Device || is_plain)
        }
        Err(_) => !source.exists(),
    };
    if could_be_a_target && target.is_file() && holds_haos(target) {
        let wrong_order = swapped(source, target, "holds HAOS");
        return Error::refusal(format!("{error}; {wrong_order}")).with_help(wrong_order.help());
    }
    error
}

fn swapped(source: &Path, target: &Path, evidence: &str) -> Error {
    Error::refusal(format!(
        "the target {} {evidence}, so source and target look swapped",
        target.display()
    ))
    .with_help(format!(
        "The source comes first: `haos-clover convert {} {}`.",
        shell_word(target),
        shell_word(source)
    ))
}

pub fn ensure_fits(target: &DiskSummary, needed: Bytes, help: &str) -> Result<()> {
    if target.kind != Kind::Device || target.size >= needed {
        return Ok(());
    }
    let (path, size) = (&target.path, target.size);
    let cause = format!(
        "{path} is too small: it has {size} ({} bytes) and needs {needed} ({} bytes)",
        size.0, needed.0
    );
    Err(Error::limit(cause).with_help(help))
}

/// About a disk that HAOS is to run from.
pub fn haos_warnings(target: &DiskSummary) -> Vec<String> {
    if target.kind != Kind::Device {
        return Vec::new();
    }
    let mut warnings = Vec::new();
    if target.size < RECOMMENDED_DISK {
        let (size, wanted) = (target.size.as_sold(), RECOMMENDED_DISK.as_sold());
        warnings
            .push(format!("{} has {size}; Home Assistant needs {wanted} or more.", target.path));
    }
    let attached = disk::disks().map(|list| list.disks).unwrap_or_default();
    let holds_haos = |disk: &&DiskSummary| disk.contents.as_deref().is_some_and(has_haos_names);
    warnings.extend(attached.iter().filter(|disk| disk.path != target.path).filter(holds_haos).map(|other| {
        format!(
            "{} holds another HAOS. Unplug it before you boot: HAOS mixes the two up, and disables \
             the other disk's data.",
            other.path
        )
    }));
    warnings
}

/// A user who types `sdb` for `/dev/sdb` gets a file.
pub fn forgotten_dev(target: &DiskSummary, path: &Path) -> Option<String> {
    let device = Path::new("/dev").join(path.strip_prefix("dev").unwrap_or(path));
    let exists = device.metadata().is_ok_and(|metadata| os::is_block_device(&metadata));
    let warning = format!("{} is a file. The disk is {}.", target.path, device.display());
    (target.kind != Kind::Device && exists).then_some(warning)
}

/// A boot medium is a second disk, which is easy to misunderstand.
pub fn medium_over_haos(target: &DiskSummary) -> Option<String> {
    let warning =
        format!("{} holds HAOS, which this erases. The medium is a second disk.", target.path);
    target.contents.as_deref().is_some_and(has_haos_names).then_some(warning)
}

fn has_haos_names(contents: &[Content]) -> bool {
    contents.iter().any(|content| haos::is_partition_name(&content.name))
}
