//! The choices that shape the boot chain.

use serde::Serialize;

use crate::base::choice::choice;

choice! {
    /// The code in the MBR.
    Stage0 {
        /// Starts the active partition first.
        #[default]
        Boot0af = "boot0af",
        /// Scans for Clover's boot sector first.
        Boot0ss = "boot0ss",
    }
}

choice! {
    /// The code in the ESP's boot sector.
    Stage1 {
        /// Loads `/boot` at once.
        #[default]
        Boot1f32 = "boot1f32",
        /// Waits two seconds for the key 6 or 7, which picks that second stage.
        Boot1f32alt = "boot1f32alt",
    }
}

choice! {
    /// The UEFI that Clover runs in RAM.
    Stage2 {
        /// Uses its own drivers, for IDE and AHCI only.
        Boot6 = "boot6",
        /// Reaches disks through the BIOS.
        #[default]
        Boot7 = "boot7",
    }
}

choice! {
    /// What the MBR of a GPT disk lists.
    MbrStyle {
        /// Also an active entry for the ESP, which many BIOSes insist on.
        #[default]
        Hybrid = "hybrid",
        /// Only the GPT's placeholder.
        Protective = "protective",
    }
}

/// How the boot chain is put together. The default suits most PCs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct BootOptions {
    /// The code in the MBR.
    pub stage0: Stage0,
    /// The code in the boot sector.
    pub stage1: Stage1,
    /// What `/boot` is.
    pub stage2: Stage2,
    /// What the MBR lists. Boot media always have a plain MBR.
    pub mbr: MbrStyle,
    /// The release's drivers that Clover is to load, by name.
    pub drivers: Vec<String>,
    /// Show Clover's menu for this long.
    pub menu_seconds: Option<u16>,
    /// Leave an existing `config.plist` in force.
    pub keep_config: bool,
}

impl BootOptions {
    /// The flags that choose a boot code other than the default.
    pub(crate) fn stage_flags(&self) -> Vec<String> {
        let flags = [
            (self.stage0 != Stage0::default()).then(|| format!("--stage0 {}", self.stage0)),
            (self.stage1 != Stage1::default()).then(|| format!("--stage1 {}", self.stage1)),
            (self.stage2 != Stage2::default()).then(|| format!("--stage2 {}", self.stage2)),
            (self.mbr != MbrStyle::default()).then(|| format!("--mbr {}", self.mbr)),
        ];
        flags.into_iter().flatten().collect()
    }
}
