//! System calls that `std` lacks. All the `unsafe` of a build for Linux is here.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use rustix::fs::{self, Advice, FallocateFlags, OFlags, SeekFrom};
use rustix::io::Errno;
use rustix::ioctl::{self, NoArg, Opcode, Setter};
use rustix::process::{Signal, set_parent_process_death_signal};

use crate::base::Bytes;

pub fn open_direct(path: &Path) -> Option<File> {
    File::options().read(true).custom_flags(OFlags::DIRECT.bits() as i32).open(path).ok()
}

/// The kernel's messages. Without the right to read them there are none.
pub struct KernelLog(Option<File>);

impl KernelLog {
    pub fn open(device: &Path) -> Self {
        let flags = OFlags::NONBLOCK.bits() as i32;
        Self(File::options().read(true).custom_flags(flags).open(device).ok())
    }

    /// Those since the last call.
    pub fn news(&self) -> String {
        // Each read gives one message, and fails if that does not fit.
        let (mut text, mut message) = (String::new(), [0; 8192]);
        while let Some(mut log) = self.0.as_ref() {
            match io::Read::read(&mut log, &mut message) {
                Ok(len @ 1..) => text += &String::from_utf8_lossy(&message[..len]),
                // Some were overwritten.
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
                _ => break,
            }
        }
        text
    }
}

/// Drops the file's clean pages. Only advice, so a failure does not matter.
pub fn drop_cache(file: &File) {
    let _ = fs::fadvise(file, 0, None, Advice::DontNeed);
}

/// Zeroes a range the fastest way that is guaranteed to read back as zeros, which a
/// discard is not. Returns false if the caller must write the zeros itself.
pub fn zero_out(file: &File, range: Range<Bytes>) -> io::Result<bool> {
    let flags = FallocateFlags::ZERO_RANGE | FallocateFlags::KEEP_SIZE;
    match fs::fallocate(file, flags, range.start.0, (range.end - range.start).0) {
        Ok(()) => Ok(true),
        Err(Errno::OPNOTSUPP | Errno::NODEV | Errno::NOSYS | Errno::INVAL | Errno::INTR) => {
            Ok(false)
        }
        Err(error) => Err(error.into()),
    }
}

/// The first run of data in `within`; empty, at its end, if it is all one hole.
pub fn next_data(file: &File, within: Range<Bytes>) -> Range<Bytes> {
    let clamped = |offset| Bytes(offset).clamp(within.start, within.end);
    match fs::seek(file, SeekFrom::Data(within.start.0)) {
        Ok(start) => {
            clamped(start)..fs::seek(file, SeekFrom::Hole(start)).map_or(within.end, clamped)
        }
        // A file that has shrunk gives the same answer, and must fail when it is read.
        Err(Errno::NXIO) if file.metadata().is_ok_and(|now| now.len() >= within.end.0) => {
            within.end..within.end
        }
        Err(_) => within,
    }
}

pub fn reread_table(device: &File) -> io::Result<()> {
    const BLKRRPART: Opcode = ioctl::opcode::none(0x12, 95);
    for _ in 0..10 {
        // SAFETY: BLKRRPART takes no argument and touches no memory of ours.
        #[allow(unsafe_code)]
        match unsafe { ioctl::ioctl(device, NoArg::<BLKRRPART>::new()) } {
            Err(Errno::BUSY) => std::thread::sleep(Duration::from_millis(100)),
            // The kernel keeps no partitions for this device, so none are stale.
            Ok(()) | Err(Errno::INVAL) => return Ok(()),
            Err(error) => return Err(error.into()),
        }
    }
    Err(Errno::BUSY.into())
}

/// Has the number pad of a screen type digits. Num Lock would turn a laptop's letters into digits too.
pub fn make_the_number_pad_type_digits(screen: &Path) {
    const KDSKBENT: Opcode = 0x4B47;
    /// From 0 to 9.
    const KEYS: [u8; 10] = [82, 79, 80, 81, 75, 76, 77, 71, 72, 73];
    let Ok(screen) =
        File::options().read(true).custom_flags(OFlags::NOCTTY.bits() as i32).open(screen)
    else {
        return;
    };
    for (key, digit) in KEYS.into_iter().zip(b'0'..) {
        // The table without modifiers, the key in it, and what that types.
        let entry = [u16::from_ne_bytes([0, key]), digit.into()];
        // SAFETY: KDSKBENT reads a `struct kbentry`, which has this layout, and keeps no pointer.
        #[allow(unsafe_code)]
        let _ = unsafe { ioctl::ioctl(&screen, Setter::<KDSKBENT, _>::new(entry)) };
    }
}

/// Whether another process has locked any bytes of the file.
pub(super) fn has_byte_locks(file: &File) -> bool {
    // Not rustix's call: it asserts that a lock has a process, which QEMU's kind has not.
    // SAFETY: all zeros are a valid `flock`, for the whole file, and it outlives the call.
    #[allow(unsafe_code)]
    unsafe {
        let mut lock = libc::flock { l_type: libc::F_WRLCK as _, ..std::mem::zeroed() };
        libc::fcntl(file.as_raw_fd(), libc::F_GETLK, &raw mut lock) == 0
            && lock.l_type != libc::F_UNLCK as libc::c_short
    }
}

/// Keeps QEMU from starting on the file. Best effort: not every file system has locks.
pub fn lock_bytes(file: &File) {
    // The usual kind of lock would end as soon as we closed any other handle to the file.
    // SAFETY: as above.
    #[allow(unsafe_code)]
    unsafe {
        let lock = libc::flock { l_type: libc::F_RDLCK as _, ..std::mem::zeroed() };
        libc::fcntl(file.as_raw_fd(), libc::F_OFD_SETLK, &raw const lock);
    }
}

pub fn free_space(folder: &Path) -> Option<Bytes> {
    let stats = fs::statvfs(folder).ok().filter(|stats| stats.f_blocks > 0)?;
    Some(Bytes(stats.f_bavail.saturating_mul(stats.f_frsize)))
}

/// Has the kernel end the child if we are killed before we can. Ctrl-C reaches only us.
pub fn end_with_this_thread(command: &mut Command) {
    command.process_group(0);
    // SAFETY: the closure makes one system call, and neither allocates nor locks.
    #[allow(unsafe_code)]
    unsafe {
        command.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::KILL))?));
    }
}

/// A statically linked glibc can crash in the host's name-service plug-ins, such as
/// mDNS. This keeps it to the two services that are built in.
pub fn prepare_name_lookup() {
    #[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
    #[allow(unsafe_code)]
    {
        use std::ffi::{c_char, c_int};
        unsafe extern "C" {
            fn __nss_configure_lookup(database: *const c_char, services: *const c_char) -> c_int;
        }
        static ONCE: std::sync::Once = std::sync::Once::new();
        // SAFETY: both arguments are static C strings, and no lookup of ours has started.
        ONCE.call_once(|| unsafe {
            __nss_configure_lookup(c"hosts".as_ptr(), c"files dns".as_ptr());
        });
    }
}

/// A path by which a child can open `file`, even once that has been deleted.
pub fn path_without_a_name(file: &File) -> Option<std::path::PathBuf> {
    let path =
        Path::new("/proc/self").canonicalize().ok()?.join(format!("fd/{}", file.as_raw_fd()));
    path.exists().then_some(path)
}

/// Every file can have holes.
pub fn make_sparse(_: &File) {}
