//! When an update that has failed is tried again, and after how long.

use std::time::{Duration, Instant};

use gitpack::ErrorKind;

/// The pauses before the further attempts.
const PAUSES: [u64; 3] = [100, 400, 1600];
/// An attempt that has taken longer has met a time-out, or a slow link on which each takes long.
const QUICK: Duration = Duration::from_millis(900);

pub struct Patience {
    failures: usize,
    /// The longest `Retry-After` that is waited for.
    longest: Duration,
    /// When the server was last heard from, or the last pause ended.
    heard: Instant,
}

impl Patience {
    pub fn new(longest: Duration) -> Self {
        Self { failures: 0, longest, heard: Instant::now() }
    }

    /// The update has come further.
    pub fn note_progress(&mut self) {
        self.heard = Instant::now();
    }

    /// Waits, if an attempt that has failed so is worth another, and tells whether it is. A request that
    /// cannot be sent is, once the server `has_answered`: before that, the address or the login is wrong.
    pub fn waits_after(&mut self, kind: ErrorKind, has_answered: bool) -> bool {
        let asked = match kind {
            ErrorKind::TryLater { seconds } => Duration::from_secs(seconds.into()),
            ErrorKind::Server | ErrorKind::Truncated | ErrorKind::Read => Duration::ZERO,
            ErrorKind::Write if has_answered => Duration::ZERO,
            _ => return false,
        };
        let Some(pause) = PAUSES.get(self.failures) else { return false };
        if asked > self.longest || self.heard.elapsed() > QUICK {
            return false;
        }
        std::thread::sleep(asked.max(Duration::from_millis(*pause)));
        self.failures += 1;
        self.note_progress();
        true
    }
}
