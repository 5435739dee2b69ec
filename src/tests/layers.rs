//! The rules of `docs/maintainers/architecture.md` that a compiler does not enforce.

use super::support::pack;

const LAYERS: [&str; 12] = [
    "base",
    "format",
    "disk",
    "download",
    "haos",
    "clover",
    "installer",
    "plan",
    "write",
    "verify",
    "job",
    "setup",
];

#[test]
fn no_layer_uses_a_higher_one_or_prints() {
    for (index, layer) in LAYERS.iter().enumerate() {
        let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(layer);
        for (file, source) in pack::folder(&folder) {
            let source = String::from_utf8(source).unwrap();
            let higher = LAYERS[index + 1..].iter().map(|higher| format!("crate::{higher}"));
            for banned in higher.chain(["println!".into(), "print!".into()]) {
                assert!(!source.contains(&banned), "{layer}/{file} uses {banned}");
            }
        }
    }
}
