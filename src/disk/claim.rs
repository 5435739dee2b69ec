//! Makes sure that nothing else uses a file or device, and keeps it so.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::Duration;

use super::os;
use crate::base::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Others may read it too.
    Shared,
    Exclusive,
}

/// The claim lasts until `file` is closed.
pub fn claim(file: &File, path: &Path, access: Access) -> Result<()> {
    os::ensure_not_attached(path)?;
    // This is the lock that keeps out a second haos-clover, and that udev respects.
    let try_lock =
        || if access == Access::Shared { file.try_lock_shared() } else { file.try_lock() };
    // udev holds it for a moment whenever it looks at a disk.
    let is_held = || matches!(try_lock(), Err(TryLockError::WouldBlock));
    let still_held =
        |_| is_held().then(|| std::thread::sleep(Duration::from_millis(100))).is_some();
    if (0..20).all(still_held) {
        return Err(Error::refusal(format!(
            "{} is in use: it is locked by another program",
            path.display()
        ))
        .with_help("Wait for that program to finish, then try again."));
    }
    if cfg!(windows) {
        // There a lock would keep out our own reads too. A target is opened unshared instead.
        let _ = file.unlock();
    }
    if os::is_locked_by_bytes(file, path) {
        return Err(Error::refusal(format!(
            "{} is in use: another program, such as a running virtual machine, has locked it",
            path.display()
        ))
        .with_help("Shut that machine down, then try again."));
    }
    if access == Access::Exclusive {
        os::lock_bytes(file);
    }
    Ok(())
}
