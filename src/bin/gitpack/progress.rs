//! A progress bar, on a terminal and only there.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

/// Appears once the work has taken a while, and clears itself when it is dropped.
pub struct Bar {
    what: &'static str,
    since: Instant,
    bar: Option<ProgressBar>,
    /// The last thousandth that was looked at, which keeps most calls from reading the clock.
    step: u64,
}

impl Bar {
    pub fn new(what: &'static str) -> Self {
        Self { what, since: Instant::now(), bar: None, step: 0 }
    }

    pub fn set(&mut self, done: u64, total: u64) {
        let step = done.saturating_mul(1000) / total.max(1);
        if std::mem::replace(&mut self.step, step) == step
            || self.since.elapsed() < Duration::from_millis(200)
        {
            return;
        }
        let bar = self.bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}% {elapsed}");
            ProgressBar::new(1000)
                .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
                .with_message(self.what)
        });
        bar.set_position(step);
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
