//! Links the BIOS GRUB with the host's own `grub-mkimage`.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::{TAKE_A_RELEASE, sealed};
use crate::base::tree::Content;
use crate::base::{Error, Result};
use crate::clover::pieces;
use crate::haos::ESP_LABEL;

/// A module with the one command that HAOS adds to GRUB.
const FILE_ENV: &[u8] = include_bytes!("../../../assets/bios-grub/file_env.bin");
/// Runs before `grub.cfg`, in a parser that knows no `if`.
const FIRST_SCRIPT: &str = "insmod (memdisk)/file_env.mod\nsource (memdisk)/find.cfg\n";

const LINKERS: [&str; 2] = ["grub-mkimage", "grub2-mkimage"];
const FOLDERS: [&str; 4] = [
    "/usr/lib/grub/i386-pc",
    "/usr/lib/grub2/i386-pc",
    "/usr/share/grub2/i386-pc",
    "/usr/local/lib/grub/i386-pc",
];
/// Those of HAOS's own GRUB, with the BIOS's disks, and what our own scripts take.
const MODULES: &str = "boot linux ext2 fat squash4 part_msdos part_gpt normal regexp loadenv echo \
                       cat test configfile smbios biosdisk memdisk tar search_label sleep reboot";
const PACKAGES: &str = match cfg!(target_os = "linux") {
    true => {
        "Install grub-common and grub-pc-bin (Debian, Ubuntu), grub2-tools and grub2-pc-modules \
         (Fedora) or grub (Arch)."
    }
    false => TAKE_A_RELEASE,
};

/// `modules` is the folder of the i386-pc modules, if not the usual.
pub fn link(modules: Option<&Path>) -> Result<Content> {
    let modules = find_modules(modules)?;
    let failed = |error| Error::io("prepare a temporary folder for GRUB", error);
    let scratch = tempfile::Builder::new().prefix("haos-clover-").tempdir().map_err(failed)?;
    let write = |name, content: &[u8]| std::fs::write(scratch.path().join(name), content);
    memdisk().and_then(|archive| write("memdisk", &archive)).map_err(failed)?;
    write("script", FIRST_SCRIPT.as_bytes()).map_err(failed)?;

    let code = sealed(&run_the_linker(&modules, scratch.path())?);
    pieces::check_stage2(&code).map_err(|error| {
        error.explained(format!("the GRUB made from {} is unusable", modules.display()), PACKAGES)
    })?;
    Ok(code.into())
}

/// GRUB finds `grub.cfg`, and HAOS's `grubenv`, by its prefix. A boot stick or CD has neither.
fn finding_script() -> String {
    format!(
        "if [ ! -e $prefix/grub.cfg -a ! -e $prefix/grubenv ]; then\n\
         if ! search.fs_label {ESP_LABEL} root; then\n\
         echo 'No HAOS is on any disk that the BIOS lists. The PC restarts in a minute.'\n\
         sleep 60\n\
         reboot\n\
         fi\n\
         set prefix=($root)/EFI/BOOT\n\
         fi\n"
    )
}

fn memdisk() -> std::io::Result<Vec<u8>> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, content) in [("file_env.mod", FILE_ENV), ("find.cfg", finding_script().as_bytes())] {
        let mut header = tar::Header::new_ustar();
        header.set_size(content.len() as u64);
        header.set_mode(0o644);
        archive.append_data(&mut header, name, content)?;
    }
    archive.into_inner()
}

fn find_modules(given: Option<&Path>) -> Result<PathBuf> {
    let candidates = match given {
        Some(folder) => vec![folder.into(), folder.join("i386-pc")],
        None => FOLDERS.map(PathBuf::from).into(),
    };
    let is_for_a_bios = |folder: &PathBuf| folder.join("biosdisk.mod").is_file();
    let Some(folder) = candidates.into_iter().find(is_for_a_bios) else {
        let cause = given.map_or("GRUB's i386-pc modules are not installed".into(), |folder| {
            format!("{} does not hold GRUB's i386-pc modules", folder.display())
        });
        let help = format!("{PACKAGES} --grub names an unusual folder, or a ready GRUB.");
        return Err(Error::refusal(cause).with_help(help));
    };
    // Our module passes arguments in registers, as every GRUB does that GCC has built.
    let built = std::fs::read_to_string(folder.join("modinfo.sh")).unwrap_or_default();
    if built.contains("grub_target_cflags") && !built.contains("regparm=3") {
        let cause = format!("the GRUB in {} was not built with GCC", folder.display());
        return Err(Error::refusal(cause).with_help(PACKAGES));
    }
    std::path::absolute(&folder)
        .map_err(|error| Error::io(format!("find {}", folder.display()), error))
}

fn run_the_linker(modules: &Path, scratch: &Path) -> Result<Vec<u8>> {
    for linker in LINKERS {
        let mut command = Command::new(linker);
        command.current_dir(scratch).stdin(Stdio::null()).arg("-d").arg(modules);
        // The prefix comes after the memdisk, which sets one too. It means the first
        // partition of the disk that the BIOS started, in a table of either kind.
        command.args([
            "-O",
            "i386-pc",
            "-c",
            "script",
            "-m",
            "memdisk",
            "-p",
            "(,1)/EFI/BOOT",
            "-o",
            "core",
        ]);
        match command.args(MODULES.split_whitespace()).output() {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => return Err(Error::io(format!("run {linker}"), error)),
            Ok(output) if output.status.success() => {
                return std::fs::read(scratch.join("core"))
                    .map_err(|e| Error::io("read the new GRUB", e));
            }
            Ok(output) => {
                let said = String::from_utf8_lossy(&output.stderr);
                let cause = format!(
                    "{linker} failed: {}",
                    said.lines().last().unwrap_or("it gave no reason")
                );
                let help = format!("It needs all the modules of its own version. {PACKAGES}");
                return Err(Error::failure(cause).with_help(help));
            }
        }
    }
    Err(Error::refusal("grub-mkimage is not installed").with_help(PACKAGES))
}
