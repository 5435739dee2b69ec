//! The choices that shape the boot chain.

use serde::{Deserialize, Serialize};

use crate::base::choice::choice;
use crate::base::text::shell_text;
use crate::haos::Slot;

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
        /// Waits two seconds for the key 6, 7 or 8, which picks that second stage.
        Boot1f32alt = "boot1f32alt",
    }
}

choice! {
    /// What `/boot` is: one of the two UEFIs that Clover runs in RAM, or GRUB.
    Stage2 {
        /// Uses its own drivers, for IDE and AHCI only.
        Boot6 = "boot6",
        /// Reaches disks through the BIOS.
        #[default]
        Boot7 = "boot7",
        /// No UEFI, but a BIOS GRUB that runs HAOS's script: for boards where Clover hangs.
        Grub = "grub",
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
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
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

/// The options that a repair changes. Whatever is not set stays as the disk has it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BootChanges {
    /// The code in the MBR.
    pub stage0: Option<Stage0>,
    /// The code in the boot sector.
    pub stage1: Option<Stage1>,
    /// What `/boot` is.
    pub stage2: Option<Stage2>,
    /// What the MBR lists.
    pub mbr: Option<MbrStyle>,
    /// All the drivers that Clover is to load.
    pub drivers: Option<Vec<String>>,
    /// Show Clover's menu for this long; 0 for no menu.
    pub menu_seconds: Option<u16>,
    /// Start this slot from now on.
    pub slot: Option<Slot>,
}

impl BootChanges {
    pub(crate) fn all_of(options: &BootOptions) -> Self {
        let BootOptions { stage0, stage1, stage2, mbr, drivers, menu_seconds, .. } =
            options.clone();
        let (stage0, stage1, stage2, mbr) = (Some(stage0), Some(stage1), Some(stage2), Some(mbr));
        Self { stage0, stage1, stage2, mbr, drivers: Some(drivers), menu_seconds, slot: None }
    }

    /// The flags of a repair that makes them.
    pub(crate) fn flags(&self) -> Vec<String> {
        let drivers =
            self.drivers.iter().flatten().map(|name| format!("--driver {}", shell_text(name)));
        let others = [
            self.stage0.map(|stage| format!("--stage0 {stage}")),
            self.stage1.map(|stage| format!("--stage1 {stage}")),
            self.stage2.map(|stage| format!("--stage2 {stage}")),
            self.mbr.map(|style| format!("--mbr {style}")),
            self.menu_seconds.map(|seconds| {
                if seconds == 0 { "--no-menu".into() } else { format!("--menu {seconds}") }
            }),
            self.slot.map(|slot| format!("--slot {slot}")),
            self.drivers.as_ref().filter(|all| all.is_empty()).map(|_| "--no-drivers".into()),
        ];
        others.into_iter().flatten().chain(drivers).collect()
    }

    pub(crate) fn applied_to(&self, options: BootOptions) -> BootOptions {
        BootOptions {
            stage0: self.stage0.unwrap_or(options.stage0),
            stage1: self.stage1.unwrap_or(options.stage1),
            stage2: self.stage2.unwrap_or(options.stage2),
            mbr: self.mbr.unwrap_or(options.mbr),
            drivers: self.drivers.clone().unwrap_or(options.drivers),
            menu_seconds: self.menu_seconds.map_or(options.menu_seconds, |s| (s > 0).then_some(s)),
            keep_config: options.keep_config,
        }
    }
}

impl Stage2 {
    pub(crate) const ALL: [Self; 3] = [Self::Boot6, Self::Boot7, Self::Grub];

    /// The file that `boot1f32alt` loads for the key that ends its name. That key is
    /// not put in upper case, so it must be a digit.
    pub(crate) fn keyed_file(self) -> &'static str {
        if self == Self::Grub { "boot8" } else { self.name() }
    }

    /// That key.
    pub(crate) fn digit(self) -> u8 {
        self.keyed_file().bytes().last().unwrap_or_default()
    }

    pub(crate) fn with_digit(digit: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|stage| stage.digit() == digit)
    }
}

impl BootOptions {
    /// What was chosen here, and is left at its default in `other`.
    pub(crate) fn missing_from(mut self, other: &Self) -> Self {
        fn unless_set<T: Default + PartialEq>(own: T, others: T) -> T {
            if others == T::default() { own } else { T::default() }
        }
        self.drivers.retain(|own| !other.drivers.iter().any(|name| name.eq_ignore_ascii_case(own)));
        Self {
            stage0: unless_set(self.stage0, other.stage0),
            stage1: unless_set(self.stage1, other.stage1),
            stage2: unless_set(self.stage2, other.stage2),
            mbr: unless_set(self.mbr, other.mbr),
            drivers: self.drivers,
            menu_seconds: unless_set(self.menu_seconds, other.menu_seconds),
            keep_config: false,
        }
    }

    /// The flags that choose all of this.
    pub(crate) fn flags(&self) -> Vec<String> {
        let drivers = self.drivers.iter().map(|name| format!("--driver {name}"));
        let config = match self.keep_config {
            true => Some("--keep-config".into()),
            false => self.menu_seconds.map(|seconds| format!("--menu {seconds}")),
        };
        self.stage_flags().into_iter().chain(drivers).chain(config).collect()
    }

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
