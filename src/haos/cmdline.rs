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

pub fn without_wipe(file: &[u8]) -> Vec<u8> {
    let line = in_force(file);
    let kept: Vec<&str> = line.split(' ').filter(|word| *word != WIPE).collect();
    [kept.join(" ").as_bytes(), &file[line.len()..]].concat()
}
