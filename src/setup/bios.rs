//! Whether the BIOS can start a disk. It tells its drives apart only by their sizes.

use crate::base::Sectors;
use crate::disk::DiskSummary;

/// Some BIOSes round down to whole cylinders, and keep one back.
const TOLERANCE: u64 = 2 * 255 * 63;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    NotOffered,
    /// It cannot be told from a disk that is offered.
    MayNotBeOffered,
}

/// `all` are the attached disks, the stick too. Without the BIOS's `drives`, nothing is known.
pub fn obstacle(disk: &DiskSummary, all: &[DiskSummary], drives: &[Sectors]) -> Option<Obstacle> {
    let has = |disk: &DiskSummary, size: Sectors| {
        disk.size.whole_sectors().0.abs_diff(size.0) <= TOLERANCE
    };
    let offered = drives.iter().filter(|drive| has(disk, **drive)).count();
    // A BIOS that starts NVMe, the newest kind, starts the older kinds too.
    let competes = |other: &&DiskSummary| {
        has(other, disk.size.whole_sectors()) && (disk.is_nvme() || !other.is_nvme())
    };
    // An old BIOS gives a large disk a wrong size. An empty card reader has none.
    let is_unmatched =
        |drive: &Sectors| drive.0 > TOLERANCE && !all.iter().any(|disk| has(disk, *drive));
    match (offered, drives.iter().any(is_unmatched)) {
        _ if drives.is_empty() || offered >= all.iter().filter(competes).count() => None,
        (_, true) if !disk.is_nvme() => None,
        // It may have been plugged in since the start.
        (0, false) if disk.is_internal => Some(Obstacle::NotOffered),
        _ => Some(Obstacle::MayNotBeOffered),
    }
}

impl Obstacle {
    pub fn in_brief(self) -> &'static str {
        match self {
            Self::NotOffered => "the BIOS cannot start it",
            Self::MayNotBeOffered => "the BIOS may be unable to start it",
        }
    }

    /// With the way out, which depends on whether Clover runs on this PC.
    pub fn in_words(self, disk: &DiskSummary, has_clover: bool) -> String {
        let (fact, will) = match self {
            Self::NotOffered => {
                ("The BIOS does not list this disk, so it cannot start it.", "will")
            }
            Self::MayNotBeOffered => {
                ("The BIOS may not list this disk, and then cannot start it.", "may")
            }
        };
        let way_out = if !disk.is_internal {
            "If it was plugged in late, restart with it in. Otherwise switch \"Fast Boot\" off \
             in the BIOS setup, or try another port."
                .into()
        } else if disk.is_nvme() && has_clover {
            format!(
                "The PC {will} need a boot stick that stays in for good. Make one on your laptop \
                 with `haos-clover boot-media boot.img`, and flash that to a stick."
            )
        } else if disk.is_nvme() {
            "A boot stick would help only if Clover ran on this PC. Use a SATA or USB disk.".into()
        } else {
            "Switch its port on in the BIOS setup, or attach it to a port of the mainboard.".into()
        };
        format!("{fact} {way_out}")
    }
}

#[cfg(test)]
mod tests {
    use super::Obstacle::*;
    use super::*;
    use crate::disk::Kind;

    const STICK: u64 = 7_821_312;
    const HALF_TB: u64 = 976_773_168;

    /// For each of `disks`, which are a size and whether that is NVMe.
    fn obstacles<const N: usize>(disks: [(u64, bool); N], drives: &[u64]) -> [Option<Obstacle>; N] {
        let summary = |(size, is_nvme): (u64, bool)| DiskSummary {
            is_internal: true,
            bus: is_nvme.then_some("NVMe"),
            ..DiskSummary::of_file("".as_ref(), Kind::Device, Sectors(size).bytes())
        };
        let all = Vec::from_iter(disks.into_iter().chain([(STICK, false)]).map(summary));
        let drives = Vec::from_iter(drives.iter().copied().map(Sectors));
        std::array::from_fn(|index| obstacle(&all[index], &all, &drives))
    }

    #[test]
    fn a_disk_is_told_by_its_size_as_far_as_that_goes() {
        let (sata, nvme) = ((HALF_TB, false), (HALF_TB, true));
        assert_eq!(obstacles([nvme], &[]), [None]);
        assert_eq!(obstacles([nvme], &[STICK, HALF_TB]), [None]);
        assert_eq!(obstacles([nvme], &[STICK, 0]), [Some(NotOffered)]);
        assert_eq!(obstacles([sata], &[STICK]), [Some(NotOffered)]);
        assert_eq!(obstacles([sata], &[STICK / 16065 * 16065, HALF_TB / 16065 * 16065]), [None]);
        assert_eq!(obstacles([sata, nvme], &[STICK, HALF_TB]), [None, Some(MayNotBeOffered)]);
        assert_eq!(obstacles([sata, sata], &[STICK, HALF_TB]), [Some(MayNotBeOffered); 2]);
        assert_eq!(obstacles([sata, nvme], &[STICK, HALF_TB, HALF_TB]), [None; 2]);
        assert_eq!(obstacles([sata, nvme], &[STICK, (1 << 28) - 1]), [None, Some(MayNotBeOffered)]);
    }
}
