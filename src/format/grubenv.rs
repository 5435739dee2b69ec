//! GRUB's environment block.

use std::collections::BTreeMap;

use crate::base::Result;
use crate::base::error::ensure;

pub type Environment = BTreeMap<String, String>;

const SIGNATURE: &str = "# GRUB Environment Block\n";
const BLOCK_BYTES: usize = 1024;
/// Enough for every variable that a boot or an update adds.
const SPARE_BYTES: usize = 128;

/// Reads a block that GRUB can both load and save into.
pub fn parse(block: &[u8]) -> Result<Environment> {
    ensure!(block.starts_with(SIGNATURE.as_bytes()), "it is not a GRUB environment block");
    let text = String::from_utf8_lossy(block);
    let settings = text.trim_end_matches('#');
    ensure!(
        settings.ends_with('\n') && settings.len() < text.len(),
        "it does not end in the padding that GRUB writes into"
    );
    let mut environment = Environment::new();
    for line in settings.split_terminator('\n').filter(|line| !line.starts_with('#')) {
        // GRUB would take such a line for the start of the next name.
        let (name, value) = line.split_once('=').unwrap_or_default();
        ensure!(!name.is_empty() && !line.contains(char::is_control), "it has a broken line");
        environment.insert(name.into(), value.into());
    }
    Ok(environment)
}

/// Every value that can be made out, whatever an editor or a fault has done to the block.
pub fn salvage(block: &[u8]) -> Environment {
    let is_wide =
        matches!(block, [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [b'#', 0, ..] | [0, b'#', ..]);
    let bytes: Vec<u8> = block.iter().copied().filter(|byte| !is_wide || *byte != 0).collect();
    let text = String::from_utf8_lossy(&bytes);
    let setting = |line: &str| {
        // What is appended to the file follows the padding.
        let line = if line.starts_with("####") { line.trim_start_matches('#') } else { line };
        let (name, value) = line.split_once('=')?;
        let name = name.trim();
        let is_name =
            !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        let value = value.trim_end_matches('#').trim().trim_matches(['"', '\'']);
        is_name.then(|| (name.into(), value.trim_end_matches('\\').into()))
    };
    let ends_a_line = |c: char| c.is_control() || matches!(c, '\u{FEFF}' | '\u{FFFD}');
    text.split(ends_a_line).filter_map(setting).collect()
}

pub fn encode(environment: &Environment) -> Vec<u8> {
    let mut block = Vec::from(SIGNATURE);
    for (name, value) in environment {
        block.extend(format!("{name}={value}\n").bytes());
    }
    block.resize((block.len() + SPARE_BYTES).next_multiple_of(BLOCK_BYTES), b'#');
    block
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_outlive_editors_and_faults() {
        let values = [("MACHINE_ID", "0123abcd"), ("ORDER", "B A"), ("own", "x=y")];
        let values: Environment = values.map(|(name, value)| (name.into(), value.into())).into();
        let block = String::from_utf8(encode(&values)).unwrap();
        assert_eq!((block.len(), parse(block.as_bytes()).unwrap()), (1024, values.clone()));
        let spoilt: [Vec<u8>; 8] = [
            format!("{block}\n").into(),
            format!("\u{FEFF}{block}").into(),
            block.replace('\n', "\r\n").into(),
            format!("\u{FEFF}{block}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            block.trim_end_matches('#').into(),
            block.replace(SIGNATURE, "\0\0\0").into(),
            block.replace("ORDER", "\nORDER").into(),
            (block.replace("ORDER=B A", "ORDER=A B") + "ORDER=\"B A\"\n").into(),
        ];
        for block in spoilt {
            assert!(parse(&block).is_err());
            assert_eq!(salvage(&block), values);
        }
    }
}
