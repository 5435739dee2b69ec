//! Checks and recognises Clover's pieces, in a release or on a disk.

use memchr::memmem::find;

use super::{Stage0, Stage1, Stage2};
use crate::base::error::ensure;
use crate::base::storage::is_zero;
use crate::base::{Bytes, Result, SECTOR};
use crate::format::has_boot_signature;
use crate::format::mbr::CODE_BYTES;

/// Smaller than any real second stage.
const MIN_STAGE2: Bytes = Bytes(64 << 10);
/// What fits in the memory that the boot sector loads into.
const MAX_STAGE2: Bytes = Bytes(491_008);
/// The MBR code looks here to tell Clover's boot sector from others.
const STAGE1_MARK: usize = 0x5A;
/// Clover's second stages print their own digit, which lies here. So does that of our stub.
const STAGE2_DIGIT: usize = 0xA9;
const CD_LOADER_BYTES: usize = 2048;
pub const PROGRAM_NAME: &str = "CLOVERX64.efi";
const TEST_LOADER: &[u8] = b"test-loader";

pub fn check_stage0(code: &[u8]) -> Result<()> {
    let whole = code.len() == CODE_BYTES || (code.len() == SECTOR && has_boot_signature(code));
    ensure!(whole && !is_zero(&code[..CODE_BYTES]), "it is not a {SECTOR}-byte master boot record");
    Ok(())
}

pub fn check_stage1(code: &[u8]) -> Result<()> {
    let whole = code.len() == SECTOR && has_boot_signature(code);
    ensure!(
        whole && code[STAGE1_MARK..].starts_with(b"BO"),
        "it is not Clover's FAT32 boot sector"
    );
    Ok(())
}

pub fn check_stage2(code: &[u8]) -> Result<()> {
    let len = code.len();
    ensure!(
        Bytes::of(code) <= MAX_STAGE2,
        "it has {len} bytes, and only {} can be loaded",
        MAX_STAGE2.0
    );
    ensure!(
        Bytes::of(code) >= MIN_STAGE2 && len.is_multiple_of(SECTOR),
        "it is cut short at {len} bytes"
    );
    ensure!(!is_zero(&code[..SECTOR]), "it is blank");
    Ok(())
}

/// The length of the whole `cdboot`, by its first block, which records what follows it.
pub fn cdboot_len(head: &[u8]) -> Option<Bytes> {
    let field = head.get(..CD_LOADER_BYTES)?.last_chunk()?;
    let embedded = Bytes(u32::from_le_bytes(*field).into());
    (MIN_STAGE2..=MAX_STAGE2).contains(&embedded).then(|| embedded + Bytes(CD_LOADER_BYTES as u64))
}

pub fn check_cdboot(code: &[u8]) -> Result<()> {
    let embedded = cdboot_len(code).and_then(|len| code.get(CD_LOADER_BYTES..len.len()));
    ensure!(embedded.is_some(), "it is not Clover's CD loader with a second stage behind it");
    check_stage2(embedded.unwrap_or_default())
}

/// The name of Clover's MBR code, which it prints with its errors.
pub fn stage0_name(code: &[u8]) -> Option<&'static str> {
    let named =
        Stage0::NAMES.iter().chain(&["boot0"]).find(|name| find(code, name.as_bytes()).is_some());
    named.copied().or(is_test_loader(code).then_some("the test loader"))
}

pub fn stage1_of(code: &[u8]) -> Stage1 {
    const KEYBOARD_CALL: &[u8] = &[0xCD, 0x16];
    if find(code, KEYBOARD_CALL).is_some() { Stage1::Boot1f32alt } else { Stage1::Boot1f32 }
}

pub fn stage2_of(code: &[u8]) -> Option<Stage2> {
    Stage2::with_digit(*code.get(STAGE2_DIGIT)?)
}

pub fn revision(program: &[u8]) -> Option<u32> {
    const MARK: &[u8] = b"Clover revision: ";
    let mut rest = program;
    // The text also occurs as a format string, with no number.
    while let Some(at) = find(rest, MARK) {
        rest = &rest[at + MARK.len()..];
        let digits = rest.iter().take(9).take_while(|byte| byte.is_ascii_digit());
        if let Ok(number) = digits.map(|digit| char::from(*digit)).collect::<String>().parse() {
            return Some(number);
        }
    }
    None
}

pub fn is_test_loader(code: &[u8]) -> bool {
    find(code, TEST_LOADER).is_some()
}

/// A release's name in reports.
pub fn describe(program: &[u8]) -> String {
    match revision(program) {
        Some(number) => format!("r{number}"),
        None if is_test_loader(program) => "the test loader, not Clover".into(),
        None => "unknown revision".into(),
    }
}
