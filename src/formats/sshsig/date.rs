//! The signed date, from a `committer` or `tagger` line, taken a byte at a time.
//!
//! ```text
//! tagger NAME <MAIL> SECONDS ZONE
//! ```
//!
//! Git verifies nothing without that line. Where the line has no date that git can read, git asks its
//! clock, and other readers may see any date. So only the form that git writes is taken.

/// Git gives `ssh-keygen` the date in local time, with four digits for the year. This is when the
/// year 10000 starts in the earliest zone.
const TOO_LATE: u64 = 253_402_300_800 - 14 * 3600;

/// What is being read.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    EarlierLines,
    Name,
    Mail,
    Blank,
    FirstDigit,
    Seconds,
    Sign,
    FirstZoneDigit,
    Zone,
    Done,
    Bad,
}

#[derive(Clone)]
pub(super) struct Date {
    part: Part,
    pub(super) seconds: u64,
}

impl Date {
    pub(super) const EMPTY: Self = Self { part: Part::EarlierLines, seconds: 0 };

    /// The line comes next.
    pub(super) fn start(&mut self) {
        if self.part == Part::EarlierLines {
            self.part = Part::Name;
        }
    }

    /// Takes any signed byte.
    pub(super) fn push(&mut self, byte: u8) {
        self.part = match (self.part, byte) {
            (Part::Done, _) | (Part::Zone, b'\n') => Part::Done,
            // Git looks for the line in a C string.
            (_, 0) => Part::Bad,
            (Part::EarlierLines, _) => Part::EarlierLines,
            (_, b'\n') => Part::Bad,
            (Part::Name, b'<') => Part::Mail,
            (Part::Mail, b'>') => Part::Blank,
            (Part::Name | Part::Mail, _) => self.part,
            (Part::Blank, b' ') => Part::FirstDigit,
            (Part::FirstDigit | Part::Seconds, b'0'..=b'9') => {
                self.seconds = self.seconds * 10 + u64::from(byte - b'0');
                if self.seconds < TOO_LATE { Part::Seconds } else { Part::Bad }
            }
            (Part::Seconds, b' ') => Part::Sign,
            (Part::Sign, b'+' | b'-') => Part::FirstZoneDigit,
            (Part::FirstZoneDigit | Part::Zone, b'0'..=b'9') => Part::Zone,
            _ => Part::Bad,
        };
    }

    pub(super) fn is_good(&self) -> bool {
        self.part == Part::Done
    }
}
