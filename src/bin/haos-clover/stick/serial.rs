//! Tells a person on the serial port from a device, such as a UPS or a modem, that must not
//! drive the menu.

/// How much of what was sent is remembered, to know an echo by.
const MEMORY: usize = 8192;
/// No answer is longer.
const LONGEST_ANSWER: usize = 16;
/// A person gives an answer sooner than this.
const MAX_NONSENSE: u32 = 5;

#[derive(Default)]
pub struct Listener {
    sent: String,
    /// Lines in a row that could answer no question.
    nonsense: u32,
    is_deaf: bool,
}

impl Listener {
    pub fn sent(&mut self, text: &str) {
        self.sent.push_str(text);
        self.sent.drain(..self.sent.floor_char_boundary(self.sent.len().saturating_sub(MEMORY)));
    }

    /// For good.
    pub fn stop_listening(&mut self) {
        self.is_deaf = true;
    }

    pub fn is_deaf(&self) -> bool {
        self.is_deaf
    }

    /// Whether `line`, which has just come in, is taken for a person's.
    pub fn believes(&mut self, line: &str) -> bool {
        let line = line.trim();
        let is_typable =
            line.len() <= LONGEST_ANSWER && line.bytes().all(|byte| byte.is_ascii_graphic());
        if line.is_empty() {
            // A device's lines may end in CR LF, which makes two.
            return !self.is_deaf && self.nonsense == 0;
        }
        self.nonsense = if is_typable && could_answer(line) { 0 } else { self.nonsense + 1 };
        let is_an_echo = line.len() > LONGEST_ANSWER && self.sent.contains(line);
        self.is_deaf |= is_an_echo || self.nonsense >= MAX_NONSENSE;
        is_typable && !self.is_deaf
    }
}

fn could_answer(line: &str) -> bool {
    let line = line.to_ascii_lowercase();
    let is_a_disk =
        ["sd", "vd", "nvme", "mmcblk", "/dev/"].iter().any(|kind| line.starts_with(kind));
    is_a_disk
        || matches!(line.parse(), Ok(1..=30))
        || ["y", "yes", "n", "no", "m", "r"].contains(&&*line)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn believed(lines: &[&str]) -> String {
        let mut listener = Listener::default();
        listener.sent("\x1b[2JLooking for disks...\n  1  sda\n");
        Vec::from_iter(lines.iter().copied().filter(|line| listener.believes(line))).join("|")
    }

    #[test]
    fn a_person_may_mistype_and_a_device_is_shut_out() {
        assert_eq!(believed(&["", "x", "1", "", "sda", "y"]), "|x|1||sda|y");
        assert_eq!(believed(&["Looking for disks...", "1", "", "y"]), "");
        assert_eq!(believed(&["(226.0 226.0 013 50.0", "", "\u{FFFD}", ""]), "");
        assert_eq!(believed(&["NA", "", "NA", "NA", "NA", "NA", "1"]), "NA|NA|NA|NA");
    }
}
