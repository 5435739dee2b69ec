//! The losses of writes that no planner would make.

use std::path::Path;

use super::support::{MIB, Scene, image};
use crate::base::{Bytes, Extent, Readable, Sectors};
use crate::disk::{DiskName, FileDisk, Kind};
use crate::format::gpt::{self, PRIMARY_ENTRIES, PRIMARY_HEADER, Table};
use crate::haos::{Holds, Slot};
use crate::plan::losses::{self, Loss};
use crate::plan::work::{FIRST_MIB, Move, Step, Work};
use crate::{Job, Plan};

fn losses(disk: &Path, steps: Vec<Step>) -> Vec<Loss> {
    let (file, name) = (FileDisk::open(disk).unwrap(), DiskName::new(disk, Kind::File));
    losses::of(&Work::new(file.size(), vec![steps]), &file, &name, Holds::Haos).unwrap()
}

fn over(disk: &Path, number: u32) -> Vec<Step> {
    let to = Bytes(image::span(disk, number).0).whole_sectors() + Sectors(9);
    vec![Step::Copy(vec![Move::new(Extent::new(Sectors(0), Sectors(1)), to)])]
}

#[test]
fn a_write_is_named_by_what_lies_under_it() {
    let scene = Scene::new();
    let disk = &scene.source;
    image::add_partition(disk, 9, &[1; 16], 120_000, 121_000);
    assert_eq!(losses(disk, over(disk, 3)), [Loss::Slot(Slot::A)]);
    assert_eq!(losses(disk, over(disk, 5)), []);
    for number in 6..=9 {
        assert_eq!(losses(disk, over(disk, number)), [Loss::Partition(number)]);
    }
    let nowhere = Extent::new(Sectors(125_000), Sectors(1));
    assert_eq!(losses(disk, vec![Step::Zero(nowhere)]), [Loss::Other(nowhere)]);
    assert_eq!(losses(disk, vec![Step::Zero(FIRST_MIB)]), [Loss::Everything(Holds::Haos)]);
    image::write_at(disk, image::span(disk, 5).0, b"LUKS\xBA\xBE\0\x02");
    assert_eq!(losses(disk, over(disk, 5)), [Loss::Partition(5)]);

    image::put(disk, "mine", b"precious");
    let boot_sector = Extent::new(Bytes(MIB).whole_sectors(), Sectors(1));
    assert_eq!(losses(disk, vec![Step::Zero(boot_sector)]), [Loss::Files(vec!["mine".into()])]);
}

#[test]
fn an_entry_that_goes_or_shrinks_or_a_stranger_that_is_renamed_is_a_loss() {
    let scene = Scene::new();
    let disk = &scene.source;
    image::add_partition(disk, 9, &[1; 16], 120_000, 121_000);
    let edited = |edit: fn(&mut Table)| {
        let mut table =
            gpt::read_copy(&FileDisk::open(disk).unwrap(), PRIMARY_HEADER).unwrap().table;
        edit(&mut table);
        let header = table.encode_primary_header(PRIMARY_ENTRIES.start).unwrap();
        let data = [header, table.encode_entries().unwrap()].concat();
        losses(disk, vec![Step::Write { at: PRIMARY_HEADER, data }])
    };
    assert_eq!(
        edited(|table| table.partitions[8].name = "hassos-system1".into()),
        [Loss::Entry(9)]
    );
    assert_eq!(edited(|table| table.partitions[7].extent.len = Sectors(8)), [Loss::Entry(8)]);
    assert_eq!(edited(|table| drop(table.partitions.remove(6))), [Loss::Entry(7)]);
    assert_eq!(edited(|table| table.partitions[3].name.clear()), []);
}

#[test]
fn a_job_in_place_stops_at_a_loss_that_it_may_not_cause() {
    let scene = Scene::new();
    let mut job = Job::convert_in_place(&scene.source);
    job.clover = Some(scene.clover.clone());
    let mut plan: Plan = job.dry_run(&()).unwrap();
    assert!(plan.overview().contains("keeps all its data"));
    assert!(plan.lose(vec![Loss::Slot(Slot::B)]).is_ok());
    assert!(!plan.overview().contains("keeps all its data") && plan.warnings().contains("slot B"));
    let refusal = plan.lose(vec![Loss::Partition(8)]).unwrap_err();
    assert!(refusal.to_string().contains("Partition 8 would be written to"));
}
