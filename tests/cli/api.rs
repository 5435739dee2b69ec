//! A program that uses all that `289317c` exported. It must go on compiling, and never changes.

use std::fmt::{Debug, Display};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use haos_clover::{
    Activity, Board, BootChanges, BootOptions, BootTest, Bus, DiskList, Error, ErrorKind,
    FirstBoot, Job, MbrStyle, Observer, Outcome, Plan, Report, Result, Stage0, Stage1, Stage2,
    TargetState, disks, verify, verify_boot,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::support::{Scene, assert_has};

fn plain<T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}

fn result<T: Clone + Debug + Display + Serialize + Send + Sync + UnwindSafe + RefUnwindSafe>() {}

fn choices<T>(names: &[&str], variants: &[T]) -> String
where
    T: Copy + Debug + Default + Eq + Display + FromStr<Err = Error> + Serialize + DeserializeOwned,
{
    assert!(variants.iter().all(|variant| names.contains(&&*variant.to_string())));
    Vec::from_iter(variants.iter().map(T::to_string)).join(" ")
}

struct Watcher;

impl Observer for Watcher {
    fn advanced(&self, activity: Activity<'_>, done_bytes: u64, total_bytes: u64) {
        use Activity::*;
        let known = [
            Downloading(""),
            Hashing,
            CheckingImage,
            Unpacking,
            ReadingVmDisk,
            MakingVmDisk,
            Writing,
            ReadingBack,
        ];
        if known.contains(&activity) {
            self.progress(&activity.to_string(), done_bytes, total_bytes);
        }
    }

    fn progress(&self, _activity: &str, _done_bytes: u64, _total_bytes: u64) {}

    fn notice(&self, _text: &str) {}

    fn cancelled(&self) -> bool {
        false
    }
}

#[test]
fn the_released_types_keep_their_traits_and_names() {
    let _ = (
        plain::<Job>,
        plain::<BootOptions>,
        plain::<BootChanges>,
        plain::<FirstBoot>,
        plain::<BootTest>,
    );
    let _ = (
        result::<Plan>,
        result::<Outcome>,
        result::<Report>,
        result::<DiskList>,
        result::<Error>,
        result::<TargetState>,
    );
    let buses = [Bus::Ide, Bus::Ahci, Bus::Usb2, Bus::Usb3, Bus::Virtio, Bus::Scsi, Bus::Nvme];
    let names = [
        choices(Stage0::NAMES, &[Stage0::Boot0af, Stage0::Boot0ss]),
        choices(Stage1::NAMES, &[Stage1::Boot1f32, Stage1::Boot1f32alt]),
        choices(Stage2::NAMES, &[Stage2::Boot6, Stage2::Boot7, Stage2::Grub]),
        choices(MbrStyle::NAMES, &[MbrStyle::Hybrid, MbrStyle::Protective]),
        choices(Board::NAMES, &[Board::Generic, Board::Ova]),
        choices(Bus::NAMES, &buses),
    ];
    assert_eq!(
        names.join(" "),
        "boot0af boot0ss boot1f32 boot1f32alt boot6 boot7 grub hybrid protective generic-x86-64 ova ide ahci usb2 usb3 virtio scsi nvme"
    );
    let kinds = [
        ErrorKind::Io,
        ErrorKind::Damage,
        ErrorKind::Limit,
        ErrorKind::Refusal,
        ErrorKind::Interruption,
    ];
    let states = [
        TargetState::Untouched,
        TargetState::Incomplete,
        TargetState::Resumable,
        TargetState::Written,
    ];
    assert_eq!(
        serde_json::to_string(&(kinds, states)).unwrap(),
        r#"[["io","damage","limit","refusal","interruption"],["untouched","incomplete","resumable","written"]]"#
    );
    let _: fn() -> Result<DiskList> = disks;
    let _: fn(&DiskList) -> Vec<(&str, bool)> = |list| list.paths().collect();
}

#[test]
fn a_released_program_still_runs() -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    let (scene, none) = (Scene::new(), None::<PathBuf>);
    let out = scene.path("out.img");
    let mut job = Job::convert(&scene.source, &out);
    (job.board, job.esp_mib, job.exact_esp, job.used_only) = (Board::Generic, 100u32, false, false);
    (job.haos, job.grub, job.program, job.cache_dir) =
        (none.clone(), none.clone(), none.clone(), none.clone());
    (job.clover, job.offline, job.allow_unchecked, job.read_back) =
        (Some(scene.clover.clone()), true, false, true);
    (job.mirror, job.sha256, job.disk_serial, job.unattended) =
        (None::<String>, None::<String>, None::<String>, false);
    let BootOptions { stage0, stage1, stage2, mbr, drivers, menu_seconds, keep_config, .. } =
        &mut job.boot;
    (*stage0, *stage1, *stage2, *mbr) =
        (Stage0::Boot0ss, Stage1::Boot1f32, Stage2::Boot7, MbrStyle::Hybrid);
    (*drivers, *menu_seconds, *keep_config) = (Vec::<String>::new(), Some(3u16), false);
    let BootChanges { stage0, stage1, stage2, mbr, drivers, menu_seconds, .. } = &mut job.changes;
    (*stage0, *stage1, *stage2, *mbr) =
        (None::<Stage0>, None::<Stage1>, None::<Stage2>, None::<MbrStyle>);
    (*drivers, *menu_seconds) = (None::<Vec<String>>, None::<u16>);
    let FirstBoot {
        ssh_keys,
        ip,
        gateway,
        dns,
        wifi,
        wifi_password,
        wifi_password_file,
        config,
        ..
    } = &mut job.first_boot;
    (*ssh_keys, *dns, *wifi_password_file, *config) =
        (Vec::<PathBuf>::new(), Vec::<String>::new(), none.clone(), none.clone());
    [*ip, *gateway, *wifi, *wifi_password] = [const { None::<String> }; 4];

    let plan: Plan = job.dry_run(&())?;
    let (overview, warnings): (String, String) = (plan.overview(), plan.warnings());
    assert!(overview.contains("a new file") && !warnings.contains("ignores"));
    let outcome: Outcome = job.run(&Watcher, |plan: &Plan| !plan.needs_consent())?;
    let report: Report = verify(&out, &Watcher)?;
    let findings: Vec<(&str, &str, &str)> = report.findings().collect();
    assert!(outcome.report().passed() && findings[0].0 == "clover");

    let mut test = BootTest::default();
    (test.bus, test.time_limit, test.haos_disk, test.screenshot) =
        (Bus::Ide, Duration::ZERO, none.clone(), none);
    let error: Error = verify_boot(scene.path("absent"), &test, &()).unwrap_err();
    assert_eq!((error.kind(), error.target_state()), (ErrorKind::Io, TargetState::Untouched));
    assert!(!error.help().is_empty() && std::error::Error::source(&error).is_some());

    let others = [
        Job::convert_in_place(&out),
        Job::repair(&out),
        Job::boot_media(&out),
        Job::installer(&scene.source, &out),
    ];
    for mut other in others {
        (other.clover, other.used_only) = (job.clover.clone(), true);
        other.program = Some(crate::product::BINARY.into());
        assert_has(&other.dry_run(&())?.warnings(), "ignores what was set in used_only");
    }
    Ok(())
}
