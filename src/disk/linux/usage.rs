//! Why a device must not be written to.

use std::path::Path;

use super::loops_over;
use super::sysfs::{Device, System};
use crate::base::text::{our_name, shell_word};
use crate::base::{Error, SECTOR, Sectors};

pub fn obstacle(system: &System, device: &Device) -> Option<Error> {
    not_whole(device).or_else(|| in_use(system, device)).or_else(|| unfit(device))
}

pub fn not_whole(device: &Device) -> Option<Error> {
    let disk = device.parent()?.node();
    let cause = format!("{} is a partition, not a whole disk", device.node().display());
    Some(Error::refusal(cause).with_help(format!("The disk that holds it is {}.", disk.display())))
}

pub fn wrong_sector_size(node: &Path, bytes: u64) -> Error {
    Error::refusal(format!("{} has {bytes}-byte sectors, and HAOS needs {SECTOR}", node.display()))
        .with_help("Use another disk. If this one is in a USB case, try it without: some cases change the size.")
}

fn unfit(device: &Device) -> Option<Error> {
    let node = device.node();
    if device.len() == Sectors(0) {
        let cause = format!("{} is empty: no medium is present", node.display());
        return Some(
            Error::refusal(cause).with_help(format!("`{} disks` lists the disks.", our_name())),
        );
    }
    if device.number("ro") == Some(1) {
        let help = "Check its write-protect switch, or choose another disk.";
        return Some(Error::refusal(format!("{} is read-only", node.display())).with_help(help));
    }
    odd_sector_size(device).map(|size| wrong_sector_size(&node, size))
}

pub fn odd_sector_size(device: &Device) -> Option<u64> {
    device.number("queue/logical_block_size").filter(|size| *size != SECTOR as u64)
}

/// Looks at the disk, its partitions, and other loop devices over the same file.
pub fn in_use(system: &System, disk: &Device) -> Option<Error> {
    let mut disks = vec![disk.clone()];
    disks.extend(disk.backing_file().iter().flat_map(|file| loops_over(system, file)));
    let mut parts = disks.iter().flat_map(|disk| [vec![disk.clone()], disk.partitions()].concat());
    parts.find_map(|part| {
        let (state, help) = mounted(system, &part)
            .or_else(|| swapped_on(system, &part))
            .or_else(|| held(&part))
            .or_else(|| backs_a_loop(system, &part))?;
        let cause =
            format!("{} is in use: {} {state}", disk.node().display(), part.node().display());
        Some(Error::refusal(cause).with_help(format!("If this is the right disk, {help}.")))
    })
}

/// What a device is doing, and how to end that.
type Use = Option<(String, String)>;

fn mounted(system: &System, device: &Device) -> Use {
    let number = device.attribute("dev")?;
    let point = system.proc_file("self/mountinfo").lines().find_map(|line| {
        let (mount, file_system) = line.split_once(" - ")?;
        let fields: Vec<&str> = mount.split(' ').collect();
        // btrfs reports a made-up device number, so the source's name counts too.
        let by_name = || names(system, file_system.split(' ').nth(1).unwrap_or_default(), device);
        (*fields.get(2)? == number || by_name()).then_some(unescape(fields.get(4)?))
    })?;
    let help = format!("unmount it with `sudo umount {}`", shell_word(Path::new(&point)));
    Some((format!("is mounted on {point}"), help))
}

fn swapped_on(system: &System, device: &Device) -> Use {
    let swaps = system.proc_file("swaps");
    let mut areas = swaps.lines().skip(1).filter_map(|line| line.split_whitespace().next());
    let help = format!("run `sudo swapoff {}`", device.node().display());
    areas.any(|area| names(system, area, device)).then(|| ("is active swap".into(), help))
}

fn held(device: &Device) -> Use {
    let holder = device.holders().into_iter().next()?;
    let name = holder.attribute("dm/name").unwrap_or_else(|| holder.name());
    let word = shell_word(Path::new(&name));
    let (kind, command) = match holder.attribute("dm/uuid").unwrap_or_default() {
        uuid if uuid.starts_with("LVM-") => ("LVM", format!("lvchange -an /dev/mapper/{word}")),
        uuid if uuid.starts_with("CRYPT-") => ("dm-crypt", format!("cryptsetup close {word}")),
        _ if holder.name().starts_with("md") => ("RAID", format!("mdadm --stop /dev/{word}")),
        _ => ("another device", format!("dmsetup remove {word}")),
    };
    Some((format!("is held by {kind} ({name})"), format!("release it with `sudo {command}`")))
}

fn backs_a_loop(system: &System, device: &Device) -> Use {
    let node = loops_over(system, &device.node()).first()?.node();
    let node = node.display();
    Some((
        format!("is attached as {node}"),
        format!("unmount {node} if it is mounted, or else detach it with `sudo losetup -d {node}`"),
    ))
}

fn names(system: &System, escaped_path: &str, device: &Device) -> bool {
    let path = std::path::PathBuf::from(unescape(escaped_path));
    // Only names under /dev: a look at a dead network mount would hang.
    path.starts_with("/dev")
        && (path == device.node() || system.device_at(&path).as_ref() == Some(device))
}

fn unescape(field: &str) -> String {
    field.replace(r"\040", " ").replace(r"\011", "\t").replace(r"\012", "\n").replace(r"\134", r"\")
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;

    use super::*;

    const DISK: &str = "sys/devices/pci0/ata1/host0/block/sdq";

    /// A system with one SATA disk, `sdq`, and `extra` files. `holder` is built on `sdq1`.
    fn summary_with(extra: &[(&str, &str)], holder: Option<&str>) -> crate::disk::DiskSummary {
        let root = tempfile::tempdir().unwrap();
        let basics = [
            ("@/size", "976773168\n"),
            ("@/dev", "65:0\n"),
            ("@/device/vendor", "ATA     \n"),
            ("@/device/model", "Old\x1b[2JDisk  \n"),
            ("@/device/vpd_pg80", "\0\x01\0\x08   WX123"),
            ("@/sdq1/partition", "1\n"),
            ("@/sdq1/dev", "65:1\n"),
        ];
        for (path, content) in basics.iter().chain(extra) {
            let path = root.path().join(path.replace('@', DISK));
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, content).unwrap();
        }
        let link = |from: String, to: String| {
            fs::create_dir_all(root.path().join(&from).parent().unwrap()).unwrap();
            symlink(root.path().join(to), root.path().join(from)).unwrap();
        };
        link("sys/block/sdq".into(), DISK.into());
        if let Some(name) = holder {
            link(format!("{DISK}/sdq1/holders/{name}"), name.into());
        }
        let system = System(root.path().into());
        let disk = &system.disks().unwrap()[0];
        disk.summary(obstacle(&system, disk))
    }

    #[test]
    fn an_idle_disk_is_described_and_usable() {
        let summary = summary_with(&[], None);
        assert_eq!(
            summary.headline(),
            r"/dev/sdq: Old\u{1b}[2JDisk, serial WX123, 500.1 GB, SATA/IDE"
        );
        assert!(summary.obstacle.is_none());
    }

    #[test]
    fn each_use_is_named_with_its_way_out() {
        let mounts = "proc/self/mountinfo";
        let check = |files: &[(&str, &str)], holder, cause: &str, help: &str| {
            let error = summary_with(files, holder).obstacle.unwrap();
            assert!(error.to_string().contains(cause), "{error}");
            assert!(error.help().contains(help), "{}", error.help());
        };
        let ext4 = r"3 1 65:1 / /media/my\040data rw - ext4 /dev/root rw";
        check(&[(mounts, ext4)], None, "sdq1 is mounted on /media/my data", "'/media/my data'");
        let btrfs = "3 1 0:44 / /home rw shared:1 - btrfs /dev/sdq1 rw";
        check(&[(mounts, btrfs)], None, "mounted on /home", "umount /home");
        let swap = "Filename Type\n/dev/sdq1 partition 1 0 -2\n";
        check(&[("proc/swaps", swap)], None, "is active swap", "swapoff /dev/sdq1");
        let lvm = [("dm-0/dm/uuid", "LVM-abc"), ("dm-0/dm/name", "vg-root")];
        check(&lvm, Some("dm-0"), "held by LVM (vg-root)", "lvchange -an /dev/mapper/vg-root");
        let crypt = [("dm-0/dm/uuid", "CRYPT-LUKS2-x"), ("dm-0/dm/name", "safe")];
        check(&crypt, Some("dm-0"), "held by dm-crypt (safe)", "cryptsetup close safe");
        check(&[("md127/size", "1")], Some("md127"), "held by RAID", "mdadm --stop /dev/md127");
        check(&[("@/ro", "1")], None, "read-only", "write-protect");
        check(&[("@/queue/logical_block_size", "4096")], None, "4096-byte sectors", "another disk");
    }
}
