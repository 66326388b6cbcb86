//! How jobs and this crate's engines agree on matches from further back than the window holds.
//!
//! `Inflate::look_back` tells an engine who has that output, until the next such call or `reset`.
//! The engine answers whether it can work that way. If it cannot, it is given only streams that fit
//! the window or declare that it is enough. This module is private, which seals that method.

/// Who has a stream's output once it has left the window. A stream changes this only before the
/// window has gone round, or to `Skip`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lookback {
    /// The engine. Each stream starts so.
    Engine,
    /// The caller, who has written it somewhere: the engine asks for it in its `Inflated`.
    Caller,
    /// Nobody, as only the stream's end is sought. Output after the first lap may be wrong, and the
    /// Adler-32 is then not checked.
    Skip,
}
