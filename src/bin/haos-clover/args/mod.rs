//! The command line. Help, man pages and completions all come from here.

mod examples;
mod groups;

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueHint};
pub use groups::WritingArgs;
use groups::{ChainArgs, ChecksumArgs, KernelArgs, LayoutArgs, SettingsArgs, choice};
use haos_clover::{Board, BootTest, Bus, Job, MbrStyle, Slot};

/// Make Home Assistant OS boot on a PC that has only a legacy BIOS
#[derive(Parser)]
#[command(name = "haos-clover", version, before_help = examples::of(examples::ALL), max_term_width = 80)]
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
    #[command(before_help = examples::of(examples::INSTALLER))]
    Installer(InstallerArgs),
    /// Write a BIOS-bootable copy of HAOS, or convert a disk in place
    #[command(
        before_help = examples::of(examples::CONVERT),
        override_usage = "haos-clover convert [OPTIONS] <SOURCE> <TARGET>\n       \
                          haos-clover convert [OPTIONS] --in-place <DISK>"
    )]
    Convert(ConvertArgs),
    /// Check each link of a disk's boot chain, without changing it
    #[command(before_help = examples::of(examples::VERIFY))]
    Verify(VerifyArgs),
    /// Mend what verify finds, and keep every setting
    #[command(before_help = examples::of(examples::REPAIR))]
    Repair(RepairArgs),
    /// Judge this PC, and list the disks that could be a target
    Disks,
    /// Make a stick or CD that starts an untouched HAOS on another disk
    #[command(before_help = examples::of(examples::BOOT_MEDIA))]
    BootMedia(BootMediaArgs),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write the man pages into a folder
    #[command(hide = true)]
    ManPages { folder: PathBuf },
    /// Ask the questions that a double click on Windows asks
    #[command(hide = true)]
    Guide,
    /// Link a ready BIOS GRUB from the host's modules
    #[command(hide = true)]
    BiosGrub { file: PathBuf },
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
pub struct ConvertArgs {
    /// An image (raw, .xz or a VM's), a disk, `latest`, or a version such as 18.2
    #[arg(value_hint = ValueHint::FilePath)]
    source: PathBuf,
    /// The disk or file to write (.img, .qcow2, .vmdk, .vdi, .vhd or .vhdx); what it holds is lost
    #[arg(required_unless_present = "in_place", value_hint = ValueHint::FilePath)]
    target: Option<PathBuf>,
    /// Convert the one disk or image named, and keep all its data
    #[arg(long, conflicts_with_all = ["target", "esp_size", "sha256", "no_checksum"])]
    in_place: bool,
    /// The image that `latest` or a version means; ova is for virtual machines
    #[arg(long, default_value_t, conflicts_with = "in_place", value_parser = choice::<Board>(Board::NAMES))]
    board: Board,
    /// Leave out the data partition's free blocks, which is much faster for a used disk
    #[arg(long, conflicts_with = "in_place")]
    used_only: bool,
    /// The same; and for a smaller target, shrink a temporary copy of the data to fit
    #[arg(long, conflicts_with = "in_place")]
    shrink: bool,
    #[command(flatten)]
    layout: LayoutArgs,
    /// Leave the disk's own config.plist in force
    #[arg(long, conflicts_with = "menu")]
    keep_config: bool,
    #[command(flatten)]
    settings: SettingsArgs,
    #[command(flatten)]
    checksum: ChecksumArgs,
    #[command(flatten)]
    chain: ChainArgs,
    #[command(flatten)]
    kernel: KernelArgs,
    #[command(flatten)]
    writing: WritingArgs,
}

#[derive(Args)]
pub struct BootMediaArgs {
    /// A stick or an image file for one; a name ending in .iso makes a CD
    #[arg(value_hint = ValueHint::FilePath)]
    target: PathBuf,
    #[command(flatten)]
    chain: ChainArgs,
    #[command(flatten)]
    writing: WritingArgs,
}

#[derive(Args)]
pub struct InstallerArgs {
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
    settings: SettingsArgs,
    #[command(flatten)]
    layout: LayoutArgs,
    #[command(flatten)]
    checksum: ChecksumArgs,
    #[command(flatten)]
    chain: ChainArgs,
    #[command(flatten)]
    kernel: KernelArgs,
    #[command(flatten)]
    writing: WritingArgs,
}

#[derive(Args)]
pub struct RepairArgs {
    /// A disk, an image or a boot stick
    #[arg(value_hint = ValueHint::FilePath)]
    disk: PathBuf,
    /// An image, `latest` or a version to restore HAOS's GRUB or system from
    #[arg(long, value_name = "SOURCE", value_hint = ValueHint::FilePath)]
    haos: Option<PathBuf>,
    /// Start this slot from now on; verify shows what each holds
    #[arg(long, ignore_case = true, value_parser = PossibleValuesParser::new(Slot::NAMES).try_map(|name| name.to_uppercase().parse::<Slot>()))]
    slot: Option<Slot>,
    /// The image that `latest` or a version means, only where the disk does not tell its own
    #[arg(long, value_parser = choice::<Board>(Board::NAMES))]
    board: Option<Board>,
    /// Change whether the MBR has an active entry for the ESP
    #[arg(long, value_parser = choice::<MbrStyle>(MbrStyle::NAMES), help_heading = "Boot chain")]
    mbr: Option<MbrStyle>,
    /// Have Clover load no driver
    #[arg(long, conflicts_with = "driver", help_heading = "Boot chain")]
    no_drivers: bool,
    /// Have Clover show no menu
    #[arg(long, conflicts_with = "menu", help_heading = "Boot chain")]
    no_menu: bool,
    /// Take an argument out of cmdline.txt; may be repeated
    #[arg(long, value_name = "ARG", help_heading = "Boot chain")]
    remove_kernel_arg: Vec<String>,
    #[command(flatten)]
    checksum: ChecksumArgs,
    #[command(flatten)]
    chain: ChainArgs,
    #[command(flatten)]
    kernel: KernelArgs,
    #[command(flatten)]
    writing: WritingArgs,
}

#[derive(Args)]
pub struct VerifyArgs {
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

impl Command {
    /// `None` for a command that writes to no target.
    pub fn job(&self) -> Option<(Job, &WritingArgs)> {
        match self {
            Self::Installer(args) => Some((args.job(), &args.writing)),
            Self::Convert(args) => Some((args.job(), &args.writing)),
            Self::Repair(args) => Some((args.job(), &args.writing)),
            Self::BootMedia(args) => Some((args.job(), &args.writing)),
            _ => None,
        }
    }
}

impl ConvertArgs {
    fn job(&self) -> Job {
        let mut job = self.writing.applied_to(match &self.target {
            Some(target) => Job::convert(&self.source, target),
            None => Job::convert_in_place(&self.source),
        });
        job = self.settings.applied_to(self.layout.applied_to(job));
        (job.board, job.used_only, job.shrink) = (self.board, self.used_only, self.shrink);
        job.boot.keep_config = self.keep_config;
        job.kernel_args = self.kernel.kernel_arg.clone();
        self.checksum.applied_to(self.chain.applied_to(job))
    }
}

impl BootMediaArgs {
    fn job(&self) -> Job {
        self.writing.applied_to(self.chain.applied_to(Job::boot_media(&self.target)))
    }
}

impl InstallerArgs {
    fn job(&self) -> Job {
        let mut job = self.writing.applied_to(Job::installer(&self.source, &self.target));
        job = self.settings.applied_to(self.layout.applied_to(job));
        (job.unattended, job.disk_serial) = (self.unattended, self.disk_serial.clone());
        job.program = self.program.clone();
        job.exact_stage2 = self.chain.stage2.is_some();
        job.kernel_args = self.kernel.kernel_arg.clone();
        self.checksum.applied_to(self.chain.applied_to(job))
    }
}

impl RepairArgs {
    fn job(&self) -> Job {
        let mut job = self.checksum.applied_to(self.writing.applied_to(Job::repair(&self.disk)));
        let ChainArgs { stage0, stage1, stage2, grub, driver, menu } = &self.chain;
        (job.haos, job.grub) = (self.haos.clone(), grub.clone());
        job.board = self.board.unwrap_or_default();
        job.kernel_args = self.kernel.kernel_arg.clone();
        job.removed_kernel_args = self.remove_kernel_arg.clone();
        let changes = &mut job.changes;
        (changes.stage0, changes.stage1, changes.stage2) = (*stage0, *stage1, *stage2);
        (changes.mbr, changes.slot) = (self.mbr, self.slot);
        changes.drivers = (self.no_drivers || !driver.is_empty()).then(|| driver.clone());
        changes.menu_seconds = menu.or(self.no_menu.then_some(0));
        job
    }
}

impl VerifyArgs {
    pub fn boot_test(&self) -> Option<BootTest> {
        let mut test = BootTest::default();
        test.bus = self.bus;
        test.time_limit = Duration::from_secs(self.timeout);
        test.haos_disk = self.haos_disk.clone();
        test.screenshot = self.screenshot.clone();
        self.boot.then_some(test)
    }
}
