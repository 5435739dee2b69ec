//! The command line. Help, man pages and completions all come from here.

use std::ffi::OsString;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use clap::builder::{FalseyValueParser, PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueHint, value_parser};
use haos_clover::{BootTest, Bus, Job, MbrStyle, Stage0, Stage1, Stage2};

const EXAMPLES: &str = "\
Examples:
  sudo haos-clover disks                        Find the disk's name
  sudo haos-clover installer latest /dev/sdb    Make a stick that installs HAOS
  sudo haos-clover convert latest /dev/sda      Erase it and install HAOS
  sudo haos-clover convert --in-place /dev/sda  Convert it and keep its data
  sudo haos-clover verify /dev/sda              See why it does not boot
  sudo haos-clover repair /dev/sda              Mend it, and keep its settings
  sudo haos-clover boot-media /dev/sdb          Make a stick that starts HAOS";

const CONVERT_EXAMPLES: &str = "\
Examples:
  sudo haos-clover convert latest /dev/sda
  haos-clover convert haos_generic-x86-64-18.2.img.xz bios.img --dry-run
  sudo haos-clover convert --in-place /dev/sda --stage2 boot6";

const VERIFY_EXAMPLES: &str = "\
Examples:
  sudo haos-clover verify /dev/sda
  haos-clover verify bios.img --boot --bus ide";

const REPAIR_EXAMPLES: &str = "\
Examples:
  sudo haos-clover repair /dev/sda
  sudo haos-clover repair /dev/sda --stage2 boot6";
const INSTALLER_EXAMPLES: &str = "\
Examples:
  sudo haos-clover installer latest /dev/sdb
  haos-clover installer latest stick.img --unattended";
const MEDIA_EXAMPLES: &str = "\
Examples:
  sudo haos-clover boot-media /dev/sdb
  haos-clover boot-media clover.iso";

/// Make Home Assistant OS boot on a PC that has only a legacy BIOS
#[derive(Parser)]
#[command(name = "haos-clover", version, before_help = EXAMPLES, max_term_width = 80)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Print the result as JSON
    #[arg(long, global = true, help_heading = "Output")]
    pub json: bool,
    /// Print no progress, and no summary after a job that went well
    #[arg(short, long, global = true, help_heading = "Output")]
    pub quiet: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Make a stick that installs HAOS on the PC that starts it
    #[command(before_help = INSTALLER_EXAMPLES)]
    Installer(Installer),
    /// Write a BIOS-bootable copy of HAOS, or convert a disk in place
    #[command(
        before_help = CONVERT_EXAMPLES,
        override_usage = "haos-clover convert [OPTIONS] <SOURCE> <TARGET>\n       \
                          haos-clover convert [OPTIONS] --in-place <DISK>"
    )]
    Convert(Convert),
    /// Check each link of a disk's boot chain, without changing it
    #[command(before_help = VERIFY_EXAMPLES)]
    Verify(Verify),
    /// Mend what verify finds, and keep every setting
    #[command(before_help = REPAIR_EXAMPLES)]
    Repair(Repair),
    /// Judge this PC, and list the disks that could be a target
    Disks,
    /// Make a stick or CD that starts an untouched HAOS on another disk
    #[command(before_help = MEDIA_EXAMPLES)]
    BootMedia(BootMedia),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write the man pages into a folder
    #[command(hide = true)]
    ManPages { folder: PathBuf },
    /// Be the first process on an installer stick
    #[command(hide = true)]
    StickInit,
    /// Show an installer stick's menu
    #[command(hide = true)]
    StickMenu {
        #[arg(long)]
        first: bool,
    },
}

#[derive(Args)]
pub struct Convert {
    /// An image (raw or .xz), a disk, `latest`, or a version such as 18.2
    #[arg(value_hint = ValueHint::FilePath)]
    source: PathBuf,
    /// The disk or file to write; what it holds is lost
    #[arg(required_unless_present = "in_place", value_hint = ValueHint::FilePath)]
    target: Option<PathBuf>,
    /// Convert the one disk or image named, and keep all its data
    #[arg(long, conflicts_with_all = ["target", "esp_size", "sha256", "no_checksum"])]
    in_place: bool,
    #[command(flatten)]
    layout: Layout,
    /// Leave the disk's own config.plist in force
    #[arg(long, conflicts_with = "menu")]
    keep_config: bool,
    #[command(flatten)]
    checksum: Checksum,
    #[command(flatten)]
    chain: Chain,
    #[command(flatten)]
    pub writing: Writing,
}

#[derive(Args)]
pub struct BootMedia {
    /// A stick or an image file for one; a name ending in .iso makes a CD
    #[arg(value_hint = ValueHint::FilePath)]
    target: PathBuf,
    #[command(flatten)]
    chain: Chain,
    #[command(flatten)]
    pub writing: Writing,
}

#[derive(Args)]
pub struct Installer {
    /// An image (.xz or raw), `latest`, or a version such as 18.2
    #[arg(value_hint = ValueHint::FilePath)]
    source: PathBuf,
    /// The stick or image file to write; what it holds is lost
    #[arg(value_hint = ValueHint::FilePath)]
    target: PathBuf,
    /// Install with no question if the PC's one internal disk is blank, then switch off
    #[arg(long)]
    unattended: bool,
    /// With --unattended: erase the disk with this serial number, unless it holds HAOS
    #[arg(long, value_name = "SERIAL", requires = "unattended")]
    disk_serial: Option<String>,
    /// The x86-64 Linux build of haos-clover to put on the stick, if not this one
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    program: Option<PathBuf>,
    #[command(flatten)]
    layout: Layout,
    #[command(flatten)]
    checksum: Checksum,
    #[command(flatten)]
    chain: Chain,
    #[command(flatten)]
    pub writing: Writing,
}

#[derive(Args)]
struct Layout {
    /// The ESP's size in a copy: 33M to 2G
    #[arg(long, value_name = "SIZE", default_value = "100M", value_parser = parse_mib)]
    esp_size: u32,
    /// Whether the MBR has an active entry for the ESP
    #[arg(long, default_value_t, value_parser = choice::<MbrStyle>(MbrStyle::NAMES))]
    mbr: MbrStyle,
}

#[derive(Args)]
pub struct Repair {
    /// A disk, an image or a boot stick
    #[arg(value_hint = ValueHint::FilePath)]
    disk: PathBuf,
    /// An image, `latest` or a version to restore HAOS's GRUB or system from
    #[arg(long, value_name = "SOURCE", value_hint = ValueHint::FilePath)]
    haos: Option<PathBuf>,
    /// Change whether the MBR has an active entry for the ESP
    #[arg(long, value_parser = choice::<MbrStyle>(MbrStyle::NAMES), help_heading = "Boot chain")]
    mbr: Option<MbrStyle>,
    /// Have Clover load no driver
    #[arg(long, conflicts_with = "driver", help_heading = "Boot chain")]
    no_drivers: bool,
    /// Have Clover show no menu
    #[arg(long, conflicts_with = "menu", help_heading = "Boot chain")]
    no_menu: bool,
    #[command(flatten)]
    checksum: Checksum,
    #[command(flatten)]
    chain: Chain,
    #[command(flatten)]
    pub writing: Writing,
}

#[derive(Args)]
struct Checksum {
    /// The checksum that the source file or download must have
    #[arg(long, value_name = "HEX")]
    sha256: Option<String>,
    /// Accept a download for which no checksum can be had
    #[arg(long, conflicts_with = "sha256")]
    no_checksum: bool,
}

// What is left out is the default, or for a repair what the disk has.
#[derive(Args)]
struct Chain {
    /// The code in the MBR; a new disk gets boot0af
    #[arg(long, value_parser = choice::<Stage0>(Stage0::NAMES), help_heading = "Boot chain")]
    stage0: Option<Stage0>,
    /// The boot sector; with boot1f32alt, the key 6, 7 or 8 picks the next stage
    #[arg(long, value_parser = choice::<Stage1>(Stage1::NAMES), help_heading = "Boot chain")]
    stage1: Option<Stage1>,
    /// Clover on the BIOS's disk drivers (boot7, as a new disk gets) or its own (boot6); or grub, where Clover hangs
    #[arg(long, value_parser = choice::<Stage2>(Stage2::NAMES), help_heading = "Boot chain")]
    stage2: Option<Stage2>,
    /// The folder of GRUB's i386-pc modules, if it is not the usual one
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "Boot chain")]
    grub: Option<PathBuf>,
    /// A driver of the release for Clover to load; may be repeated
    #[arg(long, value_name = "NAME", help_heading = "Boot chain")]
    driver: Vec<String>,
    /// Show Clover's menu for this long
    #[arg(long, value_name = "SECONDS", value_parser = value_parser!(u16).range(..=3600), help_heading = "Boot chain")]
    menu: Option<u16>,
}

#[derive(Args)]
pub struct Writing {
    /// Print the plan and write nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
    /// Answer the question with yes; no guard is lifted
    #[arg(short, long)]
    pub yes: bool,
    /// Do not read back what was written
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

#[derive(Args)]
pub struct Verify {
    /// An image, a disk, or a boot stick or CD
    #[arg(value_hint = ValueHint::FilePath)]
    pub disk: PathBuf,
    /// Also start it in QEMU, until Linux starts its init
    #[arg(long)]
    boot: bool,
    /// How QEMU attaches the HAOS disk
    #[arg(long, requires = "boot", default_value_t, value_parser = choice::<Bus>(Bus::NAMES))]
    bus: Bus,
    /// How long the boot may take
    #[arg(long, requires = "boot", value_name = "SECONDS", default_value_t = BootTest::default().time_limit.as_secs())]
    timeout: u64,
    /// For a boot stick or CD: the disk that it is to start
    #[arg(long, requires = "boot", value_name = "DISK")]
    haos_disk: Option<PathBuf>,
    /// Where to save the screen if the boot fails
    #[arg(long, requires = "boot", value_name = "PNG")]
    screenshot: Option<PathBuf>,
}

impl Convert {
    pub fn job(&self) -> Job {
        let mut job = self.writing.applied_to(match &self.target {
            Some(target) => Job::convert(&self.source, target),
            None => Job::convert_in_place(&self.source),
        });
        (job.esp_mib, job.boot.mbr) = (self.layout.esp_size, self.layout.mbr);
        job.boot.keep_config = self.keep_config;
        self.checksum.applied_to(self.chain.applied_to(job))
    }
}

impl BootMedia {
    pub fn job(&self) -> Job {
        self.writing.applied_to(self.chain.applied_to(Job::boot_media(&self.target)))
    }
}

impl Installer {
    pub fn job(&self) -> Job {
        let mut job = self.writing.applied_to(Job::installer(&self.source, &self.target));
        (job.esp_mib, job.boot.mbr) = (self.layout.esp_size, self.layout.mbr);
        (job.unattended, job.disk_serial) = (self.unattended, self.disk_serial.clone());
        job.program = self.program.clone();
        self.checksum.applied_to(self.chain.applied_to(job))
    }
}

impl Repair {
    pub fn job(&self) -> Job {
        let mut job = self.checksum.applied_to(self.writing.applied_to(Job::repair(&self.disk)));
        let Chain { stage0, stage1, stage2, grub, driver, menu } = &self.chain;
        (job.haos, job.grub) = (self.haos.clone(), grub.clone());
        let changes = &mut job.changes;
        (changes.stage0, changes.stage1, changes.stage2) = (*stage0, *stage1, *stage2);
        changes.mbr = self.mbr;
        changes.drivers = (self.no_drivers || !driver.is_empty()).then(|| driver.clone());
        changes.menu_seconds = menu.or(self.no_menu.then_some(0));
        job
    }
}

impl Checksum {
    fn applied_to(&self, mut job: Job) -> Job {
        job.sha256 = self.sha256.clone();
        job.allow_unchecked = self.no_checksum;
        job
    }
}

impl Chain {
    fn applied_to(&self, mut job: Job) -> Job {
        job.boot.stage0 = self.stage0.unwrap_or_default();
        job.boot.stage1 = self.stage1.unwrap_or_default();
        job.boot.stage2 = self.stage2.unwrap_or_default();
        job.boot.drivers = self.driver.clone();
        job.boot.menu_seconds = self.menu;
        job.grub = self.grub.clone();
        job
    }
}

impl Writing {
    fn applied_to(&self, mut job: Job) -> Job {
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

impl Verify {
    pub fn boot_test(&self) -> Option<BootTest> {
        let mut test = BootTest::default();
        test.bus = self.bus;
        test.time_limit = Duration::from_secs(self.timeout);
        test.haos_disk = self.haos_disk.clone();
        test.screenshot = self.screenshot.clone();
        self.boot.then_some(test)
    }
}

fn choice<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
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
