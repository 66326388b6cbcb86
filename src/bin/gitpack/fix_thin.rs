//! Not written yet.

/// Writes the completed pack to an `Output` beside `idx`, and ends with `index::write`.
pub fn run(
    _: &crate::index::Args,
    _store: &std::path::Path,
    _idx: &std::path::Path,
    _: &crate::options::Global,
) -> anyhow::Result<()> {
    anyhow::bail!("not written yet")
}
