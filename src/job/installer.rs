//! Gathers what an installer stick needs, and plans it.

use super::inputs::{Input, Inputs};
use super::options::InstallerOptions;
use super::planned::Planned;
use super::warnings::{about_moved_data, about_the_table};
use super::{copy, guards};
use crate::base::progress::Observer;
use crate::base::text::printable;
use crate::base::{Bytes, Error, Extent, Readable, Result, Sectors};
use crate::clover::{Medium, Stage2};
use crate::disk::{Source, Target};
use crate::haos::first_boot::{FOLDER, Past, Summary};
use crate::haos::record::Record;
use crate::haos::slots::{Depth, SlotState};
use crate::haos::{self, Image, Slot};
use crate::installer::{self, Instructions, StoredImage, program};
use crate::plan::copy::{Arrangement, CopyPlanner};
use crate::plan::installer::Contents;
use crate::plan::{self, Action, Changes, SourceSummary};
use crate::verify::inherited_faults;

const MAX_KERNEL: Bytes = Bytes::mib(256);

pub fn plan<'a>(
    options: &InstallerOptions,
    target: &Target,
    inputs: &mut Inputs,
    observer: &'a dyn Observer,
) -> Result<Planned<'a>> {
    // Whatever the PC would refuse is refused now.
    let esp = plan::copy::esp_extent(Bytes::mib(options.esp_mib.into()))?;
    let program = program::gather(options.program)?;
    let carried = inputs.settings.added_to(&program, installer::FIRST_BOOT)?;
    let (Input::Here(release), Input::Here(path)) =
        (inputs.clover(Medium::Installer)?, inputs.source(options.source)?)
    else {
        return Ok(Planned::of(Changes::new(Action::Installer)));
    };
    let (source, image) = copy::open(inputs, &path, observer)?;
    let arrangement = Arrangement::shifted(&image.gpt.table, image.esp.number, esp);
    let whole = source.has_quick_seeks().then_some(&source as &dyn Readable);
    let files = inputs
        .esp_files(&image.volume.tree, Past::of(whole, &image.roster, &image.volume.tree)?)?;
    CopyPlanner {
        image: &image,
        files: &files,
        arrangement: &arrangement,
        data: None,
        in_use: &Default::default(),
    }
    .plan(&release, options.boot)?;
    let mut kernel = kernel(&source, &image)?;
    kernel.resize(kernel.len().next_multiple_of(Bytes::mib(1).len()), 0);
    let mut warnings = inherited_faults(whole, &image)?;
    warnings.extend(about_the_table(&image.gpt, &image.roster, &arrangement.table));
    let may_choose = !options.exact_stage2 && options.boot.stage2 == Stage2::default();
    if may_choose && release.grub.is_none() {
        warnings.extend(inputs.grub().err().map(|error| {
            format!(
                "The stick has no second way to start, for PCs on which Clover hangs: {error}. {}",
                error.help()
            )
        }));
    }
    let has_data_elsewhere = copy::has_data_elsewhere(&source, &image)?;
    let lacks_own_data = copy::lacks_own_data(&source, &image)?;
    warnings.extend(has_data_elsewhere.then(|| about_moved_data(&source)));
    if !inputs.is_for_a_dry_run() {
        let partitions: Vec<Extent> =
            image.gpt.table.by_position().iter().map(|p| p.extent).collect();
        source.check_packing(&partitions, observer)?;
    }

    // Its checksum takes all of it.
    source.unpack()?;
    let summary = SourceSummary::of(&source);
    let table = &image.gpt.table;
    let raw_lengths =
        (!source.is_xz()).then(|| [table.needed_len(), table.disk_len].map(Sectors::bytes));
    let source = source.into_stored();
    let lengths = raw_lengths.unwrap_or([source.size(); 2]);
    let name = printable(path.file_name().unwrap_or_default().display());
    let instructions = Instructions {
        format: Instructions::FORMAT,
        signature: 0,
        image: StoredImage::of(name, &source, lengths, observer)?,
        kernel_checksum: installer::checksum(&&kernel[..], Bytes(0)..Bytes::of(&kernel), &())?,
        options: options.boot.clone(),
        second_way: (may_choose && release.grub.is_some()).then_some(Stage2::Grub),
        kernel_args: inputs.kernel_args.added.clone(),
        esp_mib: options.esp_mib,
        unattended: options.unattended,
        disk_serial: options.disk_serial.map(serial).transpose()?,
        sha256: Default::default(),
    };
    let end = instructions.image.pieces().last().map_or(Bytes(0), |last| last.end);
    let image_tail =
        source.read_vec(end.whole_sectors().bytes(), end - end.whole_sectors().bytes())?;
    let contents = Contents {
        haos: &image.volume.tree,
        kernel,
        image_tail,
        carried,
        release: &release,
        instructions,
    };
    let mut changes = plan::installer::plan(contents, target.capacity().map(Bytes::whole_sectors))?;
    changes.warnings.extend(warnings);
    changes.has_data_elsewhere = has_data_elsewhere;
    changes.lacks_own_data = lacks_own_data;
    // The stick carries the image as it is, with any settings that ours replace.
    changes.carries_a_password = Summary::of(&image.volume.tree, FOLDER).has_a_password;
    if changes.carries_a_password && !Summary::of(&files, FOLDER).has_a_password {
        changes.warnings.push(
            "The stick holds the source as it is, so the network password that waits there is readable to anyone who has it."
                .into(),
        );
    }
    let needed = changes.work.as_ref().map_or(Bytes(0), |work| work.size);
    guards::ensure_fits(
        &target.summary,
        needed,
        "Use a larger stick. With an .img.xz as the source, 2 GB will do.",
    )?;
    Ok(Planned { summary: Some(summary), source: Some(source), ..Planned::of(changes) })
}

fn kernel(source: &Source, image: &Image) -> Result<Vec<u8>> {
    let (slot, roster) = (Slot::A, &image.roster);
    let is_whole = SlotState::read(source, roster, &Record::default(), slot, Depth::Quick)?
        .is_usable()
        && haos::grub::check(&image.volume.tree).is_ok();
    match roster
        .get(slot.kernel())
        .filter(|kernel| is_whole && kernel.extent.len.bytes() <= MAX_KERNEL)
    {
        Some(kernel) => source.read_extent(kernel.extent),
        None => Err(Error::damage(format!(
            "{} has no GRUB and kernel that could start the installer",
            source.name
        ))
        .with_help("Use `latest` as the source.")),
    }
}

fn serial(given: &str) -> Result<String> {
    let serial = printable(given.trim());
    if serial.is_empty() {
        return Err(Error::refusal("the serial number is empty")
            .with_help("It is on the disk's label, and in the installer's menu and log."));
    }
    Ok(serial)
}
