//! Questions about history, answered in the caller's memory, and the commit-graph that speeds them.
//!
//! [`is_ancestor`] and [`merge_bases`] need only a [`Graph`](crate::graph::Graph). [`Log`] and
//! [`MergeBaseSearch`] read a store, and a graph if there is one. `GraphWriter`, under the feature
//! `alloc`, makes the graph, and [`verify_graph`] and [`verify_filter`] hold one against the objects.
//!
//! Under `alloc` too, `reachable`, `BitmapWriter` and `verify_bitmap` use, make and check a
//! [reachability bitmap](crate::bitmap).

mod ancestry;
#[cfg(feature = "alloc")]
mod bitmap;
mod commits;
mod descent;
mod flood;
mod log;
mod queue;
mod search;
mod table;
mod verify;
#[cfg(feature = "alloc")]
mod write;

use core::convert::Infallible;

pub use ancestry::{AncestorCheck, MergeBases, is_ancestor, merge_bases, walk_size};
pub use log::Log;
pub use search::MergeBaseSearch;
pub use table::table_size;
#[cfg(feature = "std")]
pub(crate) use verify::verify_commit;
pub use verify::{verify_filter, verify_graph};
#[cfg(feature = "alloc")]
pub use {
    bitmap::{BitmapWriter, reachable, verify_bitmap},
    verify::verify_filter_growing,
    write::{GraphWriter, Written},
};

use crate::basics::error::{Device, Error};
use crate::basics::source::Source;
use crate::jobs::store::Objects;

/// The error of a job that reads the objects `O` and a graph or a bitmap on `S`, whose device is the
/// [`Device::Base`].
pub type HistoryError<O, S, X = Infallible, W = Infallible> =
    Error<Device<<O as Objects>::Error, W, X, <S as Source>::Error>>;

fn of_store<R, W, X, B>(error: Error<Device<R, Infallible, X>>) -> Error<Device<R, W, X, B>> {
    error.or_sink(None)
}

fn of_graph<R, W, X, B>(error: Error<B>) -> Error<Device<R, W, X, B>> {
    error.map_device(Device::Base)
}
