//! `cmdline.txt`, which HAOS's GRUB adds to the kernel's arguments.

/// Makes the next boot erase the data and the overlay.
pub const WIPE: &str = "haos.wipe=1";

/// GRUB reads up to the first byte that is not printable.
pub fn in_force(file: &[u8]) -> &str {
    let len = file.iter().take_while(|byte| matches!(byte, b' '..=b'~')).count();
    str::from_utf8(&file[..len]).unwrap_or_default()
}

pub fn wipes(file: &[u8]) -> bool {
    in_force(file).split(' ').any(|word| word == WIPE)
}

/// The arguments that cost the data, or keep a slot from its own root: Linux goes by the last.
pub fn harmful(file: &[u8]) -> Vec<&str> {
    in_force(file).split(' ').filter(|word| *word == WIPE || word.starts_with("root=")).collect()
}

/// Whether it has more than HAOS ships it with.
pub fn is_edited(file: &[u8]) -> bool {
    in_force(file).split_whitespace().any(|word| !word.starts_with("console="))
}

pub fn without_harm(file: &[u8]) -> Vec<u8> {
    let (line, harmful) = (in_force(file), harmful(file));
    let kept: Vec<&str> = line.split(' ').filter(|word| !harmful.contains(word)).collect();
    [kept.join(" ").as_bytes(), &file[line.len()..]].concat()
}
