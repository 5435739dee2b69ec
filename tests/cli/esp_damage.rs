//! An ESP that is damaged, formatted or gone.

use std::path::Path;

use crate::support::image::{self, esp_files, put, read_at, span, write_at};
use crate::support::{assert_has, sample};
use crate::used::{Used, zero_in};

/// Where each allocation table starts within the ESP, and how long it is.
pub fn tables(disk: &Path) -> ([u64; 2], u64) {
    let boot = read_at(disk, span(disk, 1).0, 512);
    let first = u64::from(u16::from_le_bytes([boot[14], boot[15]])) * 512;
    let len = u64::from(u32::from_le_bytes(boot[36..40].try_into().unwrap())) * 512;
    ([first, first + len], len)
}

#[test]
#[ignore = "needs system tools"]
fn the_copies_that_a_volume_keeps_bring_every_file_back_with_no_image() {
    for is_converted_in_place in [false, true] {
        let used = Used::with("erofs", is_converted_in_place);
        put(&used.sound, "mine", &sample::noise(4, 300_000));
        let (files, ([first, second], len)) = (esp_files(&used.sound), tables(&used.sound));
        let lose_two_clusters = |disk: &Path| {
            for table in [first, second] {
                write_at(disk, span(disk, 1).0 + table + len / 2, &[0xFF; 8]);
            }
        };
        let spoils: [&dyn Fn(&Path); 6] = [
            &|disk| zero_in(disk, 1, first + 512, 16 * 512),
            &|disk| write_at(disk, span(disk, 1).0 + first, &sample::noise(5, len as usize)),
            &|disk| [first, second + 2048].into_iter().for_each(|at| zero_in(disk, 1, at, 2048)),
            &|disk| {
                lose_two_clusters(disk);
                zero_in(disk, 1, 0, 512);
            },
            &|disk| [0, first].into_iter().for_each(|at| zero_in(disk, 1, at, 1024)),
            // The root folder is said to start in an empty cluster.
            &|disk| write_at(disk, span(disk, 1).0 + 44, &60_000u32.to_le_bytes()),
        ];
        for spoil in spoils {
            spoil(used.reset());
            let report = used.report();
            assert_has(&report, "all its files can be saved");
            assert!(!report.contains("fsck") && !report.contains("--haos"), "{report}");
            assert_has(&used.assert_is_mended(), "keeps all its data");
            assert!(esp_files(&used.disk) == files);
        }
    }
}

#[test]
#[ignore = "needs system tools"]
fn with_both_tables_gone_the_boot_files_come_from_an_image() {
    let used = Used::new();
    let ([first, _], len) = tables(&used.disk);
    zero_in(&used.disk, 1, first, 2 * len);
    assert_has(&used.report(), "--haos latest");
    used.assert_is_mended();
    let values = crate::used::text_of(&used.disk, crate::used::GRUBENV);
    assert_has(&values, crate::used::MACHINE_ID);
    assert_has(&used.report(), "slot B will boot");
    assert_eq!(image::payload(&used.disk), image::payload(&used.sound));
}

#[test]
#[ignore = "needs system tools"]
fn a_file_that_cannot_be_saved_is_named_before_the_question() {
    let used = Used::new();
    put(&used.disk, "mine", &sample::noise(4, 3_000_000));
    let (starts, _) = tables(&used.disk);
    starts.into_iter().for_each(|start| zero_in(&used.disk, 1, start + 16_384, 512));
    let question = used.scene().run(&[&"repair", &used.disk]).refuses("not confirmed", "").err;
    assert_has(&question, "lost in whole or in part: /mine.");
    assert!(!question.contains("keeps all its data"));
    let plan = used.scene().repair(&used.disk, "-n --json").ok().json();
    assert_eq!(plan["losses"][0]["kind"], "files");
    used.assert_is_mended();
}
