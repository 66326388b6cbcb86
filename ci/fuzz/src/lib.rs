//! The fuzz targets run the same checks as `tests/reliability/properties.rs`.

#[path = "../../../tests/reliability/checks/mod.rs"]
pub mod checks;

/// As much of `tests/support` as needs no git.
#[path = "../../../tests/support"]
#[allow(dead_code, reason = "the tests use the rest")]
mod support {
    mod forge;
    pub mod mock_flash;
    pub mod prompt;
    mod shelf;

    pub use forge::*;
    pub use shelf::{Listed, Shelf};

    pub trait Hash: gitpack::Hasher + Default + Clone + Send + Sync + 'static {}
    impl<H: gitpack::Hasher + Default + Clone + Send + Sync + 'static> Hash for H {}
}
