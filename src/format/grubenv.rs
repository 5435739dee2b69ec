//! GRUB's environment block.

use std::collections::BTreeMap;

use crate::base::Result;
use crate::base::error::ensure;

const SIGNATURE: &[u8] = b"# GRUB Environment Block\n";

pub fn parse(block: &[u8]) -> Result<BTreeMap<String, String>> {
    ensure!(block.starts_with(SIGNATURE), "it is not a GRUB environment block");
    ensure!(block.ends_with(b"#"), "it lacks the padding that GRUB writes into");
    let text = String::from_utf8_lossy(block);
    let settings = text.split('\n').filter(|line| !line.starts_with('#'));
    Ok(settings
        .filter_map(|line| line.split_once('='))
        .map(|(k, v)| (k.into(), v.into()))
        .collect())
}
