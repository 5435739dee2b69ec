//! What HAOS is made of and depends on.

pub mod choice;
pub mod cmdline;
mod condition;
pub mod data;
pub mod donor;
pub mod environment;
pub mod filling;
pub mod first_boot;
mod foreign;
mod former;
pub mod grub;
mod holdings;
mod image;
mod installation;
pub mod layout;
pub mod lost;
pub mod mend;
pub mod omission;
mod overflashed;
pub mod pc;
pub mod places;
pub mod record;
pub mod release;
mod role;
mod roster;
pub mod script;
pub mod slots;
mod stock;
mod survivor;
mod table;
pub mod unlisted;

pub use condition::{Condition, HaosDefect};
pub use foreign::{BY_A_BACKUP, has_linux};
pub use holdings::{Attached, Holds, Rival, attached};
pub use image::{Image, ensure_room_to_update, unreadable_esp, unseen_by_firmware};
pub use installation::Installation;
pub use role::{Role, Slot};
pub use roster::Roster;
pub use stock::Stock;
pub use table::{
    Recovered, UNFINISHED, behind_the_data, cut_short, esp_of, is_as_shipped, read_table, recover,
};

use crate::base::{Bytes, Sectors};

/// The ESP's GPT name and FAT label. HAOS finds the label only in lower case.
pub const ESP_LABEL: &str = "hassos-boot";
pub const GRUB: &str = "EFI/BOOT/bootx64.efi";
/// Some UEFIs on 64-bit PCs are 32-bit programs.
pub const GRUB_32: &str = "EFI/BOOT/bootia32.efi";
pub const GRUB_CONFIG: &str = "EFI/BOOT/grub.cfg";
pub const GRUB_ENV: &str = "EFI/BOOT/grubenv";
pub const CMDLINE: &str = "cmdline.txt";
/// Where the updater records what it installed.
pub const UPDATE_RECORD: &str = "rauc.db";
pub const OVERLAY: &str = "hassos-overlay";
pub const DATA: &str = "hassos-data";
/// Where an ESP starts that has grown in place: the first sector after the table that is aligned to 4 KiB.
pub const GROWN_START: Sectors = Sectors(40);
/// The smallest disk that HAOS supports.
pub const RECOMMENDED_DISK: Bytes = Bytes(32_000_000_000);
/// What HAOS gives a virtual machine.
pub const VM_DISK: Bytes = Bytes(32 << 30);
/// An update copies its files over those on the ESP, and they may have grown.
pub const ROOM_TO_UPDATE: Bytes = Bytes(256 << 10);
