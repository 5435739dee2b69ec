//! Just enough of the VM disk formats to tell whether an image stands alone. `qemu-img` reads
//! and writes them, but opens whatever file an image names, so this is asked first.

use memchr::memmem::find;

use super::le::{u16_at, u32_at, u64_at};
pub use super::magic::VmFormat;
use super::magic::{self, Format};
use crate::base::storage::is_zero;
use crate::base::{Bytes, Readable, Result, SECTOR};

/// How a snapshot refers to the disk that it builds on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Parent {
    Named(String),
    WithId([u8; 16]),
}

// Of a qcow2.
const VERSION_LOW_BYTE: usize = 7;
const FEATURES_LOW_BYTE: usize = 79;

const VMDK_PARENT_KEY: &str = "parentFileNameHint";
const PARENT: &str = "is a snapshot or a linked clone of another file";

impl VmFormat {
    pub const ALL: [Self; 5] = [Self::Qcow2, Self::Vmdk, Self::Vdi, Self::Vhd, Self::Vhdx];

    pub fn extension(self) -> &'static str {
        match self {
            Self::Qcow2 => "qcow2",
            Self::Vmdk => "vmdk",
            Self::Vdi => "vdi",
            Self::Vhd => "vhd",
            Self::Vhdx => "vhdx",
        }
    }

    pub fn name(self) -> &'static str {
        Format::Vm(self).name()
    }

    /// How `image` depends on another file, if it does.
    pub fn dependence(self, image: &dyn Readable) -> Result<Option<&'static str>> {
        let head = padded(image, 0, SECTOR)?;
        match self {
            Self::Qcow2 => Ok(of_qcow2(&head)),
            Self::Vmdk => of_vmdk(image, &head),
            Self::Vdi => Ok(of_vdi(&head)),
            Self::Vhd => Ok(of_vhd(&head)),
            Self::Vhdx => of_vhdx(image),
        }
    }

    /// Not for a VHDX, whose snapshots are known by their names.
    pub fn parent(self, image: &dyn Readable) -> Result<Option<Parent>> {
        const VDI_PARENTS_ID: usize = 424;
        const VHD_PARENTS_ID: usize = SECTOR + 40;
        let head = padded(image, 0, 21 * SECTOR)?;
        let name = |bytes: &[u8]| Parent::Named(String::from_utf8_lossy(bytes).into());
        Ok(match self {
            Self::Qcow2 => {
                let (at, len) = (u64_at(&head, 8).swap_bytes(), u32_at(&head, 16).swap_bytes());
                (at != 0)
                    .then(|| padded(image, at, len.min(1024) as usize))
                    .transpose()?
                    .map(|text| name(&text))
            }
            Self::Vmdk => find(&head, VMDK_PARENT_KEY.as_bytes())
                .and_then(|at| head[at..].split(|byte| *byte == b'"').nth(1))
                .map(name),
            Self::Vdi => of_vdi(&head).map(|_| Parent::WithId(id_at(&head, VDI_PARENTS_ID))),
            Self::Vhd => of_vhd(&head).map(|_| Parent::WithId(id_at(&head, VHD_PARENTS_ID))),
            Self::Vhdx => None,
        })
    }

    /// What a snapshot of a VDI or a VHD refers to it by.
    pub fn id_of(image: &dyn Readable) -> Result<Option<[u8; 16]>> {
        const VDI_ID: usize = 392;
        const VHD_ID: usize = 68;
        let head = padded(image, 0, SECTOR)?;
        let footer = padded(image, image.size().0.saturating_sub(SECTOR as u64), SECTOR)?;
        Ok(match [&head, &footer].map(|sector| magic::identify(sector)) {
            [Some(Format::Vm(Self::Vdi)), _] => Some(id_at(&head, VDI_ID)),
            [_, Some(Format::Vm(Self::Vhd))] => Some(id_at(&footer, VHD_ID)),
            _ => None,
        })
    }

    /// Whether its VM has crashed, and left counts to be redone that no reading goes by.
    pub fn has_stale_counts(self, image: &dyn Readable) -> Result<bool> {
        const DIRTY: u8 = 1;
        let head = padded(image, 0, SECTOR)?;
        Ok(self == Self::Qcow2
            && head[VERSION_LOW_BYTE] != 2
            && head[FEATURES_LOW_BYTE] & DIRTY != 0)
    }

    /// How many it keeps within its own file.
    pub fn snapshots(self, image: &dyn Readable) -> Result<u32> {
        const QCOW2_COUNT: usize = 60;
        let head = padded(image, 0, SECTOR)?;
        Ok(if self == Self::Qcow2 { u32_at(&head, QCOW2_COUNT).swap_bytes() } else { 0 })
    }
}

/// Its fields are big-endian.
fn of_qcow2(head: &[u8]) -> Option<&'static str> {
    const BACKING_NAME_OFFSET: std::ops::Range<usize> = 8..16;
    const EXTERNAL_DATA: u8 = 1 << 2;
    if !is_zero(&head[BACKING_NAME_OFFSET]) {
        return Some("has a backing file");
    }
    (head[VERSION_LOW_BYTE] != 2 && head[FEATURES_LOW_BYTE] & EXTERNAL_DATA != 0)
        .then_some("keeps its data in another file")
}

fn of_vmdk(image: &dyn Readable, head: &[u8]) -> Result<Option<&'static str>> {
    const CAPACITY: usize = 12;
    const DESCRIPTOR_SECTOR: usize = 28;
    const DESCRIPTOR_BYTES: usize = 20 * SECTOR;
    if !head.starts_with(b"KDMV") || u64_at(head, CAPACITY) == 0 {
        return Ok(Some("only describes extents that are in other files"));
    }
    let named = u64_at(head, DESCRIPTOR_SECTOR).saturating_mul(SECTOR as u64);
    let descriptor = padded(image, named, DESCRIPTOR_BYTES)?;
    // QEMU looks for a parent in the second sector, wherever the header points.
    let usual = padded(image, SECTOR as u64, DESCRIPTOR_BYTES)?;
    if [&descriptor, &usual].iter().any(|text| find(text, VMDK_PARENT_KEY.as_bytes()).is_some()) {
        return Ok(Some(PARENT));
    }
    let whole = [&b"monolithicSparse"[..], b"streamOptimized"];
    let is_whole = whole.iter().any(|kind| find(&descriptor, kind).is_some());
    Ok((!is_whole).then_some("is one extent of a disk that is split over several files"))
}

fn of_vdi(head: &[u8]) -> Option<&'static str> {
    const KIND: usize = 76;
    const DIFFERENCING: u32 = 4;
    const PARENTS_IDS: std::ops::Range<usize> = 424..456;
    (u32_at(head, KIND) == DIFFERENCING || !is_zero(&head[PARENTS_IDS])).then_some(PARENT)
}

/// QEMU would read such a disk as if its parent were blank.
fn of_vhd(head: &[u8]) -> Option<&'static str> {
    const KIND_LOW_BYTE: usize = 63;
    const DIFFERENCING: u8 = 4;
    (head[KIND_LOW_BYTE] == DIFFERENCING).then_some(PARENT)
}

fn of_vhdx(image: &dyn Readable) -> Result<Option<&'static str>> {
    const REGION_TABLE: u64 = 192 << 10;
    const TABLE_BYTES: usize = 64 << 10;
    const ENTRY_BYTES: usize = 32;
    const METADATA: uuid::Uuid = uuid::uuid!("8b7ca206-4790-4b9a-b8fe-575f050f886e");
    const PARENT_LOCATOR: uuid::Uuid = uuid::uuid!("a8d35f2d-b30b-454d-abf7-d3d84834ab0c");
    const FILE_PARAMETERS: uuid::Uuid = uuid::uuid!("caa16737-fa36-4d43-b3b6-33f0aa44e76b");
    const HAS_PARENT: u32 = 1 << 1;
    // An entry of either table has its id, and then where the thing lies.
    let place = |entries: &[u8], count: u16, id: uuid::Uuid| {
        let mut entries = entries.chunks(ENTRY_BYTES).take(count.into());
        entries.find(|entry| entry.starts_with(&id.to_bytes_le())).map(|entry| u64_at(entry, 16))
    };
    let regions = padded(image, REGION_TABLE, TABLE_BYTES)?;
    let Some(at) = place(&regions[16..], u16_at(&regions, 8), METADATA) else { return Ok(None) };
    let items = padded(image, at, TABLE_BYTES)?;
    let item = |id| place(&items[32..], u16_at(&items, 10), id).map(|offset| offset as u32);
    let parameters = item(FILE_PARAMETERS).map(|offset| at.saturating_add(offset.into()));
    let flags = parameters.map(|at| padded(image, at, 8)).transpose()?.unwrap_or_default();
    Ok((u32_at(&flags, 4) & HAS_PARENT != 0 || item(PARENT_LOCATOR).is_some()).then_some(PARENT))
}

fn id_at(sector: &[u8], at: usize) -> [u8; 16] {
    std::array::from_fn(|index| sector[at + index])
}

/// What lies beyond the end reads as zeros, as it does for QEMU.
fn padded(image: &dyn Readable, at: u64, len: usize) -> Result<Vec<u8>> {
    let at = Bytes(at).min(image.size());
    let mut data = image.read_vec(at, Bytes(len as u64).min(image.size() - at))?;
    data.resize(len, 0);
    Ok(data)
}
