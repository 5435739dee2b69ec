//! What HAOS is made of and depends on.

mod foreign;
mod image;
pub mod release;
pub mod slots;

pub use image::{Image, esp_of, fsck_command, read_table};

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
    "hassos-overlay",
    "hassos-data",
];

/// The partitions that are mounted by a file system label equal to their name.
pub const LABELLED: [&str; 2] = ["hassos-overlay", "hassos-data"];

/// The smallest disk that HAOS supports.
pub const RECOMMENDED_DISK: crate::base::Bytes = crate::base::Bytes(32_000_000_000);

pub fn is_partition_name(name: &str) -> bool {
    PARTITION_NAMES.contains(&name)
}
