//! Which share of a fleet a release is for, and whether a device is in it.

/// A share is counted in hundredths of a percent.
const ALL: u32 = 10_000;
const KEY: &[u8] = b"rollout";

/// What has come of the current line.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Line {
    Empty,
    Blank,
    /// So many bytes of the key, and after all of them perhaps spaces.
    Key(u8),
    Colon,
    /// Digits of the percent, and after a point the worth of the next one.
    Whole,
    Fraction(u8),
    /// The value has ended.
    Value,
    /// The key with a value that is no percent.
    Malformed,
    Other,
}

/// Finds the trailer `Rollout: PERCENT` in a message that comes a byte at a time. As for any trailer, that is
/// the last such line of the last paragraph, unless that paragraph is the first.
///
/// ```
/// use gitpack::updater::Rollout;
///
/// assert_eq!(Rollout::of(b"Release 1.2\n\nRollout: 2.5\n").hundredths(), Some(250));
/// assert_eq!(Rollout::of(b"Release 1.2\n").hundredths(), Some(10_000));
/// assert_eq!(Rollout::of(b"Release 1.2\n\nRollout: half\n").hundredths(), None);
/// ```
#[derive(Clone, Copy)]
pub struct Rollout {
    line: Line,
    has_text: bool,
    /// Whether a blank line has come since the last text, and whether one has ever come between two.
    is_after_gap: bool,
    is_past_subject: bool,
    value: u32,
    /// More than all stands for a malformed one.
    share: u32,
}

impl Rollout {
    pub(super) const NEW: Self = Self {
        line: Line::Empty,
        has_text: false,
        is_after_gap: false,
        is_past_subject: false,
        value: 0,
        share: ALL,
    };

    /// That of a tag's or a commit's message, without its signature.
    pub fn of(message: &[u8]) -> Self {
        let mut rollout = Self::NEW;
        message.iter().chain(b"\n").for_each(|byte| rollout.push(*byte));
        rollout
    }

    /// The share, in hundredths of a percent: 10,000 with no such trailer. `None` if its value is not from
    /// 0 to 100, with at most two decimals and perhaps a `%`. No device then takes the release.
    pub const fn hundredths(&self) -> Option<u32> {
        if self.share <= ALL { Some(self.share) } else { None }
    }

    #[inline(never)]
    pub(super) fn push(&mut self, byte: u8) {
        let is_space = byte <= b' ';
        if !is_space {
            if core::mem::take(&mut self.is_after_gap) {
                self.is_past_subject = true;
                self.share = ALL;
            }
            self.has_text = true;
        }
        let digit = u32::from(byte.wrapping_sub(b'0'));
        self.line = match (self.line, byte) {
            (line, b'\n') => {
                match line {
                    Line::Empty | Line::Blank => self.is_after_gap = self.has_text,
                    Line::Key(_) | Line::Other => {}
                    _ if !self.is_past_subject => {}
                    Line::Colon | Line::Malformed => self.share = u32::MAX,
                    _ => self.share = self.value,
                }
                self.value = 0;
                Line::Empty
            }
            (Line::Empty | Line::Blank, _) if is_space => Line::Blank,
            (Line::Empty, _) if byte | 0x20 == KEY[0] => Line::Key(1),
            (Line::Key(len), _) => match KEY.get(usize::from(len)) {
                Some(next) if byte | 0x20 == *next => Line::Key(len + 1),
                None if is_space => self.line,
                None if byte == b':' => Line::Colon,
                _ => Line::Other,
            },
            (Line::Empty | Line::Blank | Line::Other, _) => Line::Other,
            (Line::Colon | Line::Malformed, _) if is_space => self.line,
            (Line::Colon | Line::Whole, b'0'..=b'9') if self.value <= ALL => {
                self.value = self.value * 10 + digit * 100;
                Line::Whole
            }
            (Line::Whole, b'.') => Line::Fraction(10),
            (Line::Fraction(worth @ 1..), b'0'..=b'9') => {
                self.value += digit * u32::from(worth);
                Line::Fraction(u8::from(worth == 10))
            }
            (Line::Whole | Line::Fraction(_) | Line::Value, _) if is_space || byte == b'%' => {
                Line::Value
            }
            _ => Line::Malformed,
        };
    }

    /// Whether the release is for the device whose `draw` gives a hash of itself and the commit. A device
    /// that has no id draws nothing.
    pub(super) fn reaches(&self, draw: impl FnOnce() -> Option<[u8; 2]>) -> bool {
        let place = |hash| (u32::from(u16::from_be_bytes(hash)) * ALL) >> 16;
        self.share == ALL || self.share < ALL && draw().is_some_and(|hash| place(hash) < self.share)
    }
}

impl core::fmt::Debug for Rollout {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_tuple("Rollout").field(&self.hundredths()).finish()
    }
}
