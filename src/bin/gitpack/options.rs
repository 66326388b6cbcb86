//! The options that every command takes, and the kinds of value that several do.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use gitpack::hash::ObjectFormat;
use gitpack::zlib::Compression;
use gitpack::{Limit, Limits};

#[derive(clap::Args)]
#[command(next_help_heading = "Options of every command")]
pub struct Global {
    /// The hash algorithm [default: worked out from the files]
    #[arg(long, global = true, value_name = "FORMAT", value_parser = object_format())]
    pub object_format: Option<ObjectFormat>,
    /// Refuse a larger object [default: 64G]
    #[arg(long, global = true, value_name = "SIZE", value_parser = size)]
    max_object_size: Option<u64>,
    /// Refuse more objects [default: 2147483647]
    #[arg(long, global = true, value_name = "N")]
    max_object_count: Option<u64>,
    /// Refuse a longer chain of deltas [default: 1000000]
    #[arg(long, global = true, value_name = "N")]
    max_delta_depth: Option<u64>,
    /// Refuse more directories inside each other [default: 4096]
    #[arg(long, global = true, value_name = "N")]
    max_tree_depth: Option<u64>,
    /// Refuse a tree with more files and directories [default: 50000000]
    #[arg(long, global = true, value_name = "N")]
    max_tree_entries: Option<u64>,
    /// Refuse input that makes more bytes in all [default: 65536G]
    #[arg(long, global = true, value_name = "SIZE", value_parser = size)]
    max_total_bytes: Option<u64>,
}

impl Global {
    pub fn limits(&self) -> Limits {
        let given = [
            (Limit::ObjectSize, self.max_object_size),
            (Limit::ObjectCount, self.max_object_count),
            (Limit::DeltaDepth, self.max_delta_depth),
            (Limit::TreeDepth, self.max_tree_depth),
            (Limit::TreeEntries, self.max_tree_entries),
            (Limit::TotalBytes, self.max_total_bytes),
        ];
        given.into_iter().fold(Limits::new(), |limits, (limit, max)| {
            max.map_or(limits, |max| limits.with(limit, max))
        })
    }
}

fn object_format() -> impl TypedValueParser<Value = ObjectFormat> {
    PossibleValuesParser::new(["sha1", "sha256"])
        .try_map(|name| ObjectFormat::from_name(name.as_bytes()).ok_or("unknown"))
}

/// Parses a SIZE: a number of bytes, perhaps with `K`, `M` or `G`.
pub fn size(text: &str) -> Result<u64, String> {
    let bytes = parse_size::Config::new().with_binary().parse_size(text);
    bytes.map_err(|_| "expected a number of bytes, such as 4096, 64K, 16M or 2G".to_owned())
}

/// Parses the SIZE of `--inflate-window`.
pub fn inflate_window(text: &str) -> Result<Compression, String> {
    let bytes = usize::try_from(size(text)?).unwrap_or(usize::MAX);
    Compression::new().with_window(bytes).map_err(|_| "the window is from 512 to 32K".to_owned())
}
