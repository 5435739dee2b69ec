//! The options that several commands share.

use std::ffi::{OsStr, OsString};
use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{FalseyValueParser, PossibleValuesParser, StringValueParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::{Arg, Args, Command, ValueHint, value_parser};
use haos_clover::{Job, MbrStyle, Stage0, Stage1, Stage2};

const FIRST_BOOT: &str = "Network and SSH";

#[derive(Args)]
pub struct LayoutArgs {
    /// The ESP's size in a copy: 33M to 2G [default: 100M, or less if that does not fit]
    #[arg(long, value_name = "SIZE", value_parser = parse_mib)]
    esp_size: Option<u32>,
    /// Whether the MBR has an active entry for the ESP
    #[arg(long, default_value_t, value_parser = choice::<MbrStyle>(MbrStyle::NAMES))]
    mbr: MbrStyle,
}

#[derive(Args)]
pub struct ChecksumArgs {
    /// The checksum that the source file or download must have
    #[arg(long, value_name = "HEX")]
    sha256: Option<String>,
    /// Accept a download for which no checksum can be had
    #[arg(long, conflicts_with = "sha256")]
    no_checksum: bool,
}

// What is left out is the default, or for a repair what the disk has.
#[derive(Args)]
pub struct ChainArgs {
    /// The code in the MBR; a new disk gets boot0af
    #[arg(long, value_parser = choice::<Stage0>(Stage0::NAMES), help_heading = "Boot chain")]
    pub stage0: Option<Stage0>,
    /// The boot sector; with boot1f32alt, the key 6, 7 or 8 picks the next stage
    #[arg(long, value_parser = choice::<Stage1>(Stage1::NAMES), help_heading = "Boot chain")]
    pub stage1: Option<Stage1>,
    /// Clover on the BIOS's disk drivers (boot7, as a new disk gets) or its own (boot6); or grub, where Clover hangs
    #[arg(long, value_parser = choice::<Stage2>(Stage2::NAMES), help_heading = "Boot chain")]
    pub stage2: Option<Stage2>,
    /// A ready BIOS GRUB, or a folder of GRUB's i386-pc modules, if not the usual one
    #[arg(long, value_name = "PATH", value_hint = ValueHint::AnyPath, help_heading = "Boot chain")]
    pub grub: Option<PathBuf>,
    /// A driver of the release for Clover to load; may be repeated
    #[arg(long, value_name = "NAME", help_heading = "Boot chain")]
    pub driver: Vec<String>,
    /// Show Clover's menu for this long
    #[arg(long, value_name = "SECONDS", value_parser = value_parser!(u16).range(..=3600), help_heading = "Boot chain")]
    pub menu: Option<u16>,
}

#[derive(Args)]
pub struct KernelArgs {
    /// Add an argument such as nomodeset to cmdline.txt; may be repeated
    #[arg(long, value_name = "ARG", help_heading = "Boot chain")]
    pub kernel_arg: Vec<String>,
}

#[derive(Args)]
pub struct SettingsArgs {
    /// A file of public keys that may log in as root, on port 22222; may be repeated
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = FIRST_BOOT)]
    ssh_key: Vec<PathBuf>,
    /// A fixed address, such as 192.168.1.50/24; with --wifi, it is the Wi-Fi's
    #[arg(long, value_name = "ADDRESS/PREFIX", help_heading = FIRST_BOOT)]
    ip: Option<String>,
    /// The router, for --ip
    #[arg(long, value_name = "ADDRESS", help_heading = FIRST_BOOT)]
    gateway: Option<String>,
    /// A name server, in place of the router's for its version of IP; may be repeated
    #[arg(long, value_name = "ADDRESS", help_heading = FIRST_BOOT)]
    dns: Vec<String>,
    /// The Wi-Fi network to join; you are asked for its password
    #[arg(long, value_name = "NAME", allow_hyphen_values = true, value_parser = WifiName, help_heading = FIRST_BOOT)]
    wifi: Option<String>,
    /// Read that password from a file instead
    #[arg(long, value_name = "FILE", requires = "wifi", value_hint = ValueHint::FilePath, help_heading = FIRST_BOOT)]
    wifi_password_file: Option<PathBuf>,
    /// A ready CONFIG folder for HAOS to import
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = FIRST_BOOT)]
    config: Option<PathBuf>,
}

/// A name may begin with a hyphen, but one that is forgotten must not swallow `--dry-run`.
#[derive(Clone)]
struct WifiName;

impl TypedValueParser for WifiName {
    type Value = String;

    fn parse_ref(
        &self,
        command: &Command,
        arg: Option<&Arg>,
        value: &OsStr,
    ) -> Result<String, clap::Error> {
        let name = StringValueParser::new().parse_ref(command, arg, value)?;
        let options = || command.get_arguments();
        let is_short = |letter| options().any(|option| option.get_short() == Some(letter));
        let is_an_option = match name.strip_prefix("--") {
            Some(long) => options().any(|option| option.get_long() == Some(long)),
            None => name
                .strip_prefix('-')
                .is_some_and(|letters| !letters.is_empty() && letters.chars().all(is_short)),
        };
        if is_an_option {
            let advice =
                format!("{name} is an option: put the Wi-Fi's name between it and --wifi\n");
            return Err(clap::Error::raw(ErrorKind::InvalidValue, advice));
        }
        Ok(name)
    }
}

#[derive(Args)]
pub struct WritingArgs {
    /// Print the plan and write nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
    /// Answer the question with yes; no guard is lifted
    #[arg(short, long)]
    pub yes: bool,
    /// Do not read back what was written to a disk
    #[arg(long)]
    no_verify: bool,

    /// A Clover release (file or folder) in place of the pinned one
    #[arg(long, value_name = "PATH", env = "HAOS_CLOVER_RELEASE", value_hint = ValueHint::AnyPath, help_heading = "Downloads")]
    clover: Option<OsString>,
    /// Never open a connection
    #[arg(long, env = "HAOS_CLOVER_OFFLINE", value_parser = FalseyValueParser::new(), help_heading = "Downloads")]
    offline: bool,
    /// Where downloads are kept
    #[arg(long, value_name = "DIR", env = "HAOS_CLOVER_CACHE", value_hint = ValueHint::DirPath, help_heading = "Downloads")]
    cache_dir: Option<OsString>,
    /// Fetch each file from URL/HOST/PATH in place of HOST/PATH
    #[arg(long, value_name = "URL", env = "HAOS_CLOVER_MIRROR", value_parser = parse_mirror, help_heading = "Downloads")]
    mirror: Option<String>,
}

impl LayoutArgs {
    pub fn applied_to(&self, mut job: Job) -> Job {
        job.esp_mib = self.esp_size.unwrap_or(job.esp_mib);
        (job.exact_esp, job.boot.mbr) = (self.esp_size.is_some(), self.mbr);
        job
    }
}

impl SettingsArgs {
    pub fn applied_to(&self, mut job: Job) -> Job {
        let settings = &mut job.first_boot;
        (settings.ssh_keys, settings.config) = (self.ssh_key.clone(), self.config.clone());
        (settings.ip, settings.gateway) = (self.ip.clone(), self.gateway.clone());
        (settings.dns, settings.wifi) = (self.dns.clone(), self.wifi.clone());
        settings.wifi_password_file = self.wifi_password_file.clone();
        job
    }
}

impl ChecksumArgs {
    pub fn applied_to(&self, mut job: Job) -> Job {
        job.sha256 = self.sha256.clone();
        job.allow_unchecked = self.no_checksum;
        job
    }
}

impl ChainArgs {
    pub fn applied_to(&self, mut job: Job) -> Job {
        job.boot.stage0 = self.stage0.unwrap_or_default();
        job.boot.stage1 = self.stage1.unwrap_or_default();
        job.boot.stage2 = self.stage2.unwrap_or_default();
        job.boot.drivers = self.driver.clone();
        job.boot.menu_seconds = self.menu;
        job.grub = self.grub.clone();
        job
    }
}

impl WritingArgs {
    pub fn applied_to(&self, mut job: Job) -> Job {
        // An empty variable counts as unset.
        let path = |given: &Option<OsString>| {
            given.as_ref().filter(|text| !text.is_empty()).map(PathBuf::from)
        };
        job.clover = path(&self.clover);
        job.offline = self.offline;
        job.cache_dir = path(&self.cache_dir);
        job.mirror = self.mirror.clone().filter(|url| !url.is_empty());
        job.read_back = !self.no_verify;
        job
    }
}

pub fn choice<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err = haos_clover::Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse())
}

/// Partitions are laid out in whole MiB, so M, MB and MiB all mean that.
fn parse_mib(text: &str) -> Result<u32, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let factor = match unit.trim() {
        "" | "m" | "mb" | "mib" => Some(1),
        "g" | "gb" | "gib" => Some(1024),
        _ => None,
    };
    let mib = number
        .parse::<u32>()
        .ok()
        .zip(factor)
        .and_then(|(number, factor)| number.checked_mul(factor));
    mib.ok_or("give a whole number of MiB or GiB, such as 100M or 1G")
}

fn parse_mirror(text: &str) -> Result<String, &'static str> {
    let is_url = text.starts_with("http://") || text.starts_with("https://");
    (is_url || text.is_empty())
        .then(|| text.into())
        .ok_or("give a URL that starts with https:// or http://")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_people_write_them() {
        for text in ["100", "100M", "100m", "100MiB", "100 MB"] {
            assert_eq!(parse_mib(text), Ok(100), "{text}");
        }
        assert_eq!(parse_mib("1G"), Ok(1024));
        for text in ["", "M", "1.5G", "-1", "100K", "9999999G"] {
            assert!(parse_mib(text).is_err(), "{text}");
        }
    }
}
