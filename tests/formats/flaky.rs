//! Sources that fail once, at each of a job's calls in turn.

use std::cell::Cell;
use std::fmt::Debug;

use gitpack::{Error, ErrorKind, Source};

use crate::support::Failure;

/// Counts the calls of all its sources together.
#[derive(Default)]
pub struct Outage {
    calls: Cell<u64>,
    fail_at: Cell<Option<u64>>,
    errors: Cell<u64>,
}

#[derive(Clone, Copy)]
pub struct Flaky<'a>(&'a Outage, &'a [u8]);

impl Source for Flaky<'_> {
    type Error = Failure;

    fn size(&self) -> u64 {
        self.1.len() as u64
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], Failure> {
        let call = self.0.calls.replace(self.0.calls.get() + 1);
        if self.0.fail_at.get() == Some(call) {
            return Err(Failure(call));
        }
        buf.copy_from_slice(&self.1[offset as usize..][..buf.len()]);
        Ok(buf)
    }
}

impl Outage {
    pub fn source<'a>(&'a self, bytes: &'a [u8]) -> Flaky<'a> {
        Flaky(self, bytes)
    }

    /// Makes a call, and makes it again if the source has failed.
    pub fn retry<T, E>(&self, mut call: impl FnMut() -> Result<T, Error<E>>) -> T {
        call().map_err(Error::erase).unwrap_or_else(|error| {
            assert_eq!(error.kind(), ErrorKind::Read);
            self.errors.set(self.errors.get() + 1);
            call().map_err(Error::erase).unwrap()
        })
    }

    /// Checks that `job` gives `expected` whichever call fails, with at most `slack` more calls.
    #[track_caller]
    pub fn at_every_call<T: PartialEq + Debug>(
        &self,
        expected: &T,
        slack: u64,
        job: impl Fn() -> T,
    ) {
        let run = |fail_at| {
            self.calls.set(0);
            self.errors.set(0);
            self.fail_at.set(fail_at);
            assert_eq!(job(), *expected, "with a failure at {fail_at:?}");
            assert_eq!(self.errors.get(), u64::from(fail_at.is_some()));
            self.fail_at.set(None);
            self.calls.get()
        };
        let sound = run(None);
        assert!(sound > 2 * slack, "{sound} calls are too few to show that a job goes on");
        for call in 0..sound {
            let calls = run(Some(call));
            assert!(calls <= sound + slack, "{calls} calls for {sound}, with a failure at {call}");
        }
    }
}
