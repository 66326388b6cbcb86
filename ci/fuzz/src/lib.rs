//! The fuzz targets run the same checks as `tests/properties.rs`.

#[path = "../../../tests/checks/mod.rs"]
pub mod checks;

/// As much of `tests/common` as needs no git.
#[path = "../../../tests/common"]
mod common {
    #[allow(dead_code, reason = "the tests use the rest")]
    mod forge;

    pub use forge::*;

    pub trait Hash: gitpack::Hasher + Default + Clone + Send + Sync + 'static {}
    impl<H: gitpack::Hasher + Default + Clone + Send + Sync + 'static> Hash for H {}
}
