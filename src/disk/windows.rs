//! What Windows does otherwise than `portable.rs` assumes. It too writes only files.

use std::ffi::c_void;
use std::fs::{File, OpenOptions};
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::ptr::null_mut;

pub use portable::*;

use crate::base::{Bytes, Result};

#[allow(dead_code, reason = "the functions below take the place of some")]
#[path = "portable.rs"]
mod portable;

#[allow(unsafe_code)]
#[link(name = "kernel32")]
unsafe extern "system" {
    fn GetDiskFreeSpaceExW(
        folder: *const u16,
        ours: *mut u64,
        total: *mut u64,
        free: *mut u64,
    ) -> i32;
    fn DeviceIoControl(
        file: *mut c_void,
        code: u32,
        input: *mut c_void,
        input_len: u32,
        output: *mut c_void,
        output_len: u32,
        returned: *mut u32,
        overlapped: *mut c_void,
    ) -> i32;
}

/// Refuses `\\.\PhysicalDrive1`, `E:` and the like, before anything opens them.
pub fn ensure_within_reach(path: &Path) -> Result<()> {
    let text = path.to_string_lossy().replace('/', r"\");
    let plain = text.strip_prefix(r"\\?\").unwrap_or(&text);
    let is_a_drive = matches!(plain.trim_end_matches('\\').as_bytes(), [_, b':']);
    let is_on_a_volume =
        plain == text || plain.get(1..3) == Some(r":\") || plain.starts_with("UNC");
    // Windows turns names such as NUL into that form too.
    let is_a_device =
        std::path::absolute(path).is_ok_and(|p| p.to_string_lossy().starts_with(r"\\.\"));
    if is_a_drive || is_a_device || !is_on_a_volume || text.starts_with(r"\dev\") {
        return Err(linux_only(path.display()));
    }
    Ok(())
}

/// A lock would keep our own check from reading the file, so other writers are kept out instead.
pub fn target_options() -> OpenOptions {
    const SHARE_READ: u32 = 1;
    File::options().share_mode(SHARE_READ).clone()
}

/// Or NTFS would write out every zero. Best effort: FAT has no holes.
pub fn make_sparse(file: &File) {
    const FSCTL_SET_SPARSE: u32 = 0x0009_00C4;
    let (handle, none, mut returned) = (file.as_raw_handle(), null_mut(), 0);
    // SAFETY: the handle is open, this code takes no buffers, and `returned` outlives the call.
    #[allow(unsafe_code)]
    unsafe {
        DeviceIoControl(handle, FSCTL_SET_SPARSE, none, 0, none, 0, &raw mut returned, none);
    }
}

pub fn free_space(folder: &Path) -> Option<Bytes> {
    let name: Vec<u16> = folder.join("").as_os_str().encode_wide().chain([0]).collect();
    let mut ours = 0;
    // SAFETY: the name ends in NUL, `ours` outlives the call, and the other two may be null.
    #[allow(unsafe_code)]
    let is_known =
        unsafe { GetDiskFreeSpaceExW(name.as_ptr(), &raw mut ours, null_mut(), null_mut()) };
    (is_known != 0).then_some(Bytes(ours))
}
