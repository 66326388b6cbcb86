//! What an instance keeps between calls.

use core::cell::Cell;
use core::ops::Deref;

use gitpack::error::Misuse;

use crate::report::Reported;

/// A static that need not be `Sync`.
pub struct Local<T>(pub T);

// SAFETY: the module is built without atomics, so its memory belongs to one thread.
unsafe impl<T> Sync for Local<T> {}

impl<T> Deref for Local<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// The one store or session that an instance serves. A call takes it out while it runs, so a host
/// that calls back in finds none.
pub struct Subject<T: ?Sized + 'static>(Local<Cell<Option<&'static mut T>>>);

impl<T: ?Sized> Subject<T> {
    pub const fn new() -> Self {
        Self(Local(Cell::new(None)))
    }

    /// Keeps what was made, if it was.
    pub fn set(&self, made: Result<&'static mut T, Reported>) {
        self.0.set(made.ok());
    }

    /// Runs one call.
    pub fn ask(&self, question: &mut dyn FnMut(&mut T) -> Result<(), Reported>) {
        let _ = self.0.take().ok_or_else(|| Misuse::Order.into()).and_then(|subject| {
            let result = question(subject);
            self.0.set(Some(subject));
            result
        });
    }
}
