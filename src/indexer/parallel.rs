//! Not written yet.
/// x
#[derive(Debug)]
pub struct ParallelIndexer;
