//! Shared by the tests in `tests/cli` and `src/tests`, each of which uses a part.
#![allow(dead_code)]

pub mod image;
pub mod pack;
pub mod qemu;
#[path = "../../examples/demo/sample.rs"]
pub mod sample;
pub mod tools;

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

pub const MIB: u64 = 1 << 20;
pub const PINNED: &str = "Clover-5161-X64.iso.7z";

/// A folder with the sample image and a stand-in for a whole Clover release.
pub struct Scene {
    folder: TempDir,
    pub source: PathBuf,
    pub clover: PathBuf,
}

impl Scene {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (source, clover) = (folder.path().join("haos.img"), folder.path().join("clover"));
        sample::write_image(&source).unwrap();
        write_release(&clover);
        Self { folder, source, clover }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    /// A piece of the release's boot code.
    pub fn code(&self, name: &str) -> Vec<u8> {
        fs::read(self.clover.join("usr/standalone/i386").join(name)).unwrap()
    }
}

/// The test loader, plus distinct stand-ins for everything else that a release has.
fn write_release(folder: &Path) {
    sample::write_test_loader(folder).unwrap();
    let variant = |name: &str, at: usize, bytes: &[u8]| {
        let mut code = fs::read(folder.join("usr/standalone/i386").join(name)).unwrap();
        code[at..][..bytes.len()].copy_from_slice(bytes);
        code
    };
    let boot6 = variant("x64/boot7", 0xA9, b"6");
    let cdboot = [&[1; 2044][..], &(boot6.len() as u32).to_le_bytes(), &boot6].concat();
    for (path, content) in [
        ("usr/standalone/i386/boot0ss", variant("boot0af", 430, b"boot0ss")),
        ("usr/standalone/i386/boot1f32alt", variant("boot1f32", 500, &[0xCD, 0x16])),
        ("usr/standalone/i386/x64/boot6", boot6),
        ("usr/standalone/i386/cdboot", cdboot),
        ("EFI/BOOT/BOOTX64.efi", sample::efi_program("Clover revision: 1")),
        ("EFI/CLOVER/config.plist", b"the release's own".into()),
        ("EFI/CLOVER/drivers/BIOS/Ps2MouseDxe.efi", sample::efi_program("mouse")),
        ("EFI/CLOVER/drivers/BIOS/XhciDxe.efi", sample::efi_program("xhci")),
        ("EFI/CLOVER/tools/Shell64.efi", sample::efi_program("shell")),
    ] {
        fs::create_dir_all(folder.join(path).parent().unwrap()).unwrap();
        fs::write(folder.join(path), content).unwrap();
    }
}

/// `scripts/test` sets this when it finds the release, and otherwise skips the tests that need it.
pub fn real_clover() -> PathBuf {
    std::env::var_os("HAOS_CLOVER_RELEASE")
        .expect("HAOS_CLOVER_RELEASE names no Clover release")
        .into()
}

/// One of the bootable images of `tests/fixture`, built if need be. It must not be changed.
pub fn fixture(name: &str) -> PathBuf {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let folder = root.join("target/fixture");
    tools::run(root.join("tests/fixture/build").to_str().unwrap(), &[&folder]);
    folder.join(name)
}

#[track_caller]
pub fn assert_has(text: &str, expected: &str) {
    let flat = text.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(flat.contains(expected), "`{expected}` is missing from:\n{text}");
}
