//! The things that are checked.

use crate::haos::Slot;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    MbrCode,
    ActiveEntry,
    HybridEntry,
    Gpt,
    GptBackup,
    DataGrowth,
    OldLabels,
    BootSector,
    SpareBootSector,
    FileSystem,
    BootFile,
    Clover,
    Drivers,
    Config,
    Grub,
    Slot(Slot),
    Grubenv,
    RootType,
    MachineId,
    Cmdline,
    RootGuids,
    Partitions,
    DataLabels,
    EspLabel,
    EspRoom,
    OtherDisks,
    Capacity,
    SectorSize,
    MediumLabel,
    ElTorito,
    Cdboot,
    Installer,
    InstallerKernel,
    InstallerImage,
}

impl Link {
    /// Scripts go by this.
    pub fn id(self) -> &'static str {
        self.names().0
    }

    pub fn title(self) -> &'static str {
        self.names().1
    }

    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::MbrCode => ("mbr-code", "MBR code"),
            Self::ActiveEntry => ("active-entry", "Active entry"),
            Self::HybridEntry => ("hybrid-entry", "Hybrid entry"),
            Self::Gpt => ("gpt", "GPT"),
            Self::GptBackup => ("gpt-backup", "GPT backup"),
            Self::DataGrowth => ("data-growth", "Room to grow"),
            Self::OldLabels => ("old-labels", "Old labels"),
            Self::BootSector => ("boot-sector", "Boot sector"),
            Self::SpareBootSector => ("boot-sector-backup", "Its backup"),
            Self::FileSystem => ("fat32", "File system"),
            Self::BootFile => ("boot-file", "/boot"),
            Self::Clover => ("clover", "CLOVERX64.efi"),
            Self::Drivers => ("drivers", "Drivers"),
            Self::Config => ("config", "config.plist"),
            Self::Grub => ("grub", "HAOS's GRUB"),
            Self::Slot(Slot::A) => ("slot-a", "Slot A"),
            Self::Slot(Slot::B) => ("slot-b", "Slot B"),
            Self::RootType => ("root-type", "Root type"),
            Self::MachineId => ("machine-id", "Machine id"),
            Self::Grubenv => ("grubenv", "grubenv"),
            Self::Cmdline => ("cmdline", "cmdline.txt"),
            Self::RootGuids => ("root-guids", "Root GUIDs"),
            Self::Partitions => ("partitions", "Partitions"),
            Self::DataLabels => ("data-labels", "Data labels"),
            Self::EspLabel => ("esp-label", "ESP label"),
            Self::EspRoom => ("esp-room", "Room on ESP"),
            Self::OtherDisks => ("other-haos", "Other disks"),
            Self::Capacity => ("capacity", "Capacity"),
            Self::SectorSize => ("sector-size", "Sector size"),
            Self::MediumLabel => ("esp-label", "Label"),
            Self::ElTorito => ("el-torito", "El Torito"),
            Self::Cdboot => ("cdboot", "cdboot"),
            Self::Installer => ("installer", "Installer"),
            Self::InstallerKernel => ("kernel", "Kernel"),
            Self::InstallerImage => ("image", "Image"),
        }
    }
}
