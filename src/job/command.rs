//! A job as the command that would run it, for remedies that keep the user's options.

use std::path::PathBuf;

use super::options::CopyOptions;
use super::{Job, Task};
use crate::base::text::{shell_text, shell_word};
use crate::disk::DiskName;

impl CopyOptions<'_> {
    pub fn as_a_command(&self, source: &DiskName, target: &DiskName) -> String {
        let of_a_copy = [
            self.exact_esp_mib.map(|mib| format!("--esp-size {mib}M")),
            self.used_only.then(|| "--used-only".into()),
            self.shrink.then(|| "--shrink".into()),
        ];
        let flags = Vec::from_iter(of_a_copy.into_iter().flatten().chain(self.other_flags.clone()));
        source.convert_command(target, &flags.join(" "))
    }

    pub fn as_a_command_in_place(&self, disk: &DiskName) -> String {
        disk.ours_with("convert --in-place", &self.other_flags.join(" "))
    }
}

impl Job {
    /// Without a mirror's address or the Wi-Fi's password, which are not for a screen.
    pub(super) fn common_flags(&self) -> Vec<String> {
        let settings = &self.first_boot;
        let repairs = matches!(self.task, Task::Repair);
        let paths: [(&str, &[PathBuf]); 7] = [
            ("--haos", if repairs { self.haos.as_slice() } else { &[] }),
            ("--grub", self.grub.as_slice()),
            ("--clover", self.clover.as_slice()),
            ("--cache-dir", self.cache_dir.as_slice()),
            ("--ssh-key", &settings.ssh_keys),
            ("--wifi-password-file", settings.wifi_password_file.as_slice()),
            ("--config", settings.config.as_slice()),
        ];
        let texts: [(&str, &[String]); 6] = [
            ("--kernel-arg", &self.kernel_args),
            ("--remove-kernel-arg", if repairs { &self.removed_kernel_args } else { &[] }),
            ("--ip", settings.ip.as_slice()),
            ("--gateway", settings.gateway.as_slice()),
            ("--dns", &settings.dns),
            ("--wifi", settings.wifi.as_slice()),
        ];
        let mut flags = if repairs { self.changes.flags() } else { self.boot.flags() };
        for (flag, values) in paths {
            flags.extend(values.iter().map(|path| format!("{flag} {}", shell_word(path))));
        }
        for (flag, values) in texts {
            flags.extend(values.iter().map(|text| format!("{flag} {}", shell_text(text))));
        }
        flags
    }
}
