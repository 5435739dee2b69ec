//! What HAOS is made of and depends on.

mod foreign;
mod image;
pub mod release;
pub mod slots;
mod table;

pub use image::{Image, fsck_command, unreadable_esp, unseen_by_firmware};
pub use table::{behind_the_data, cut_short, esp_of, is_as_shipped, read_table};

/// The ESP's GPT name and FAT label. HAOS finds the label only in lower case.
pub const ESP_LABEL: &str = "hassos-boot";

pub const GRUB: &str = "EFI/BOOT/bootx64.efi";
pub const GRUB_CONFIG: &str = "EFI/BOOT/grub.cfg";
pub const GRUB_ENV: &str = "EFI/BOOT/grubenv";
pub const CMDLINE: &str = "cmdline.txt";

/// The GPT names, from partition 1 on. Updates find their partitions by these.
pub const PARTITION_NAMES: [&str; 8] = [
    ESP_LABEL,
    "hassos-kernel0",
    "hassos-system0",
    "hassos-kernel1",
    "hassos-system1",
    "hassos-bootstate",
    OVERLAY,
    DATA,
];
pub const OVERLAY: &str = "hassos-overlay";
pub const DATA: &str = "hassos-data";

/// The partitions that are mounted by a file system label equal to their name.
pub const LABELLED: [&str; 2] = [OVERLAY, DATA];

/// The smallest disk that HAOS supports.
pub const RECOMMENDED_DISK: crate::base::Bytes = crate::base::Bytes(32_000_000_000);

pub fn is_partition_name(name: &str) -> bool {
    PARTITION_NAMES.contains(&name)
}

/// Whether `disk` has any of HAOS's partitions.
pub fn is_on(disk: &crate::disk::DiskSummary) -> bool {
    disk.contents.iter().flatten().any(|content| is_partition_name(&content.name))
}
