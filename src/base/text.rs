//! Text for people: safe to print, and laid out for 80 columns.

use std::fmt::{self, Display};
use std::iter::repeat_n;
use std::path::{Path, PathBuf};

const WIDTH: usize = 80;

/// Spells out characters that could steer a terminal or reorder a line.
pub fn printable(text: impl Display) -> String {
    let mut safe = String::new();
    for c in text.to_string().chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}') {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// The way out of a name that may be wrong.
pub fn right_name() -> String {
    match cfg!(target_os = "linux") {
        true => format!("Check the name; `{} disks` shows what each disk holds.", our_name()),
        false => "Check the name.".into(),
    }
}

/// This program as it must be typed: no shell looks in the folder that it was unpacked to.
pub fn our_name() -> String {
    const NAME: &str = "haos-clover";
    if cfg!(windows) && Path::new("haos-clover.exe").is_file() {
        return r".\haos-clover.exe".into();
    }
    // On a stick it is the first process, whose advice is for another computer.
    let is_typed = cfg!(unix) && std::process::id() != 1;
    match std::env::args_os().next().map(PathBuf::from) {
        Some(started) if is_typed && started.ends_with(NAME) => shell_word(&started),
        _ => NAME.into(),
    }
}

/// A path as it must be typed into this system's shell.
pub fn shell_word(path: &Path) -> String {
    if cfg!(windows) { windows_word(&printable(path.display())) } else { posix_word(path) }
}

/// The same for text that is no path, and so stays as it is if it starts with a dash.
pub fn shell_text(text: &str) -> String {
    shell_word(format!("_{text}").as_ref()).replacen('_', "", 1)
}

/// For both cmd and PowerShell, unless it has a character that PowerShell would expand.
fn windows_word(text: &str) -> String {
    let lead = if text.starts_with('-') { r".\" } else { "" };
    match text {
        _ if text.chars().all(|c| c.is_alphanumeric() || r"\/._-+:".contains(c)) => {
            format!("{lead}{text}")
        }
        // To PowerShell, a curly quote is a quote.
        _ if text.contains(['$', '`', '“', '”', '„']) => {
            let is_a_quote = |c: char| "'‘’‚‛".contains(c);
            let doubled = text.chars().flat_map(|c| repeat_n(c, 1 + usize::from(is_a_quote(c))));
            format!("'{lead}{}'", String::from_iter(doubled))
        }
        _ => format!("\"{lead}{}\"", text.replace('"', "\"\"")),
    }
}

fn posix_word(path: &Path) -> String {
    let bytes = path.as_os_str().as_encoded_bytes();
    // Or it would be taken for an option.
    let lead = if bytes.starts_with(b"-") { "./" } else { "" };
    // A backtick would end the command that the word is printed in.
    match path.to_str().filter(|text| printable(text) == *text && !text.contains('`')) {
        Some(text) if text.chars().all(|c| c.is_alphanumeric() || "/._-+:@,=".contains(c)) => {
            format!("{lead}{text}")
        }
        Some(text) => format!("'{lead}{}'", text.replace('\'', r"'\''")),
        None => format!("$'{lead}{}'", bytes.escape_ascii().to_string().replace('`', r"\x60")),
    }
}

/// `count` and `noun`, which gains an s where needed.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Writes `lead`, then `text` wrapped under itself. A `command` in backticks is
/// never broken, so that it can be copied.
pub fn wrap(f: &mut impl fmt::Write, lead: &str, text: &str) -> fmt::Result {
    let indent = lead.chars().count();
    let mut column = indent;
    let mut in_command = false;
    let words = text.split(|c| {
        in_command ^= c == '`';
        c == ' ' && !in_command
    });
    f.write_str(lead)?;
    for word in words {
        let word: Vec<char> = word.chars().collect();
        let longest = if word.contains(&'`') { word.len() } else { WIDTH.saturating_sub(indent) };
        for piece in word.chunks(longest.max(1)) {
            if column > indent && column + 1 + piece.len() > WIDTH {
                write!(f, "\n{:indent$}", "")?;
                column = indent;
            } else if column > indent {
                f.write_char(' ')?;
                column += 1;
            }
            piece.iter().try_for_each(|c| f.write_char(*c))?;
            column += piece.len();
        }
    }
    f.write_char('\n')
}

/// The text of a fixed-width field that is padded with spaces or ends in NUL.
pub fn padded_field(field: &[u8]) -> String {
    let used = field.split(|byte| *byte == 0).next().unwrap_or_default();
    printable(String::from_utf8_lossy(used).trim_end())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_has_its_own_quotes() {
        let words = [r"C:\é.img", r"C:\a b,c.img", "-x", "it's $5"].map(windows_word);
        assert_eq!(words, [r"C:\é.img", r#""C:\a b,c.img""#, r".\-x", "'it''s $5'"]);
        let names = [r#"A "B""#, "Bo’s $5", "“A”"].map(windows_word);
        assert_eq!(names, [r#""A ""B""""#, "'Bo’’s $5'", "'“A”'"]);
    }

    #[test]
    fn control_codes_are_spelled_out() {
        assert_eq!(printable("é\x1b[2J\n\u{9b}\u{202e}"), r"é\u{1b}[2J\n\u{9b}\u{202e}");
    }

    #[test]
    fn paths_are_quoted_only_when_needed() {
        assert_eq!(posix_word(Path::new("/dev/sda")), "/dev/sda");
        assert_eq!(posix_word(Path::new("it's here")), r"'it'\''s here'");
        assert_eq!(posix_word(Path::new("-x.img")), "./-x.img");
        assert_eq!(posix_word(Path::new("a`b\n'")), r"$'a\x60b\n\''");
    }

    #[test]
    fn wrapping_keeps_commands_whole() {
        let mut out = String::new();
        let filler = "x".repeat(65);
        wrap(&mut out, "fix: ", &format!("{filler} `run this now`")).unwrap();
        assert_eq!(out, format!("fix: {filler}\n     `run this now`\n"));
    }
}
