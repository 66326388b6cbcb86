//! What a reader does about an error: find another way to the same bytes, keep its place, or forget it.

use core::ops::Range;

use super::open::{Call, Phase, Progress};
use crate::basics::error::{Buffer, Defect, ErrorKind, Reported};
use crate::basics::hash::ObjectId;
use crate::formats::object::Header;
use crate::jobs::store::{AnyObjects, Route};

/// Opens the object, and tells where in memory the front of `wanted` lies. `route` has the copies of
/// bases to take, once the first ones have led in a circle.
#[inline(never)]
pub(super) fn read<I: ObjectId>(
    progress: &mut Progress<I>,
    route: &mut Option<Route>,
    call: &mut Call<'_, I>,
    wanted: Range<u64>,
) -> Result<(Header, Range<usize>), Reported> {
    let report = call.report;
    let mut is_renewed = false;
    let failed = loop {
        let routed = route.as_ref().map(|route| route.over(call.objects));
        let objects = routed.as_ref().map_or(call.objects, |it| it as &dyn AnyObjects<I>);
        let attempt = &mut Call { objects, hasher: call.hasher, memory: call.memory, report };
        let failed = match progress.read(attempt, wanted.clone()) {
            Ok(found) => return Ok(found),
            Err(failed) => failed,
        };
        let goes_on = match report.error().kind() {
            // `LooseObjects` has closed the file in favour of others.
            ErrorKind::BufferTooSmall { buffer: Buffer::Records, .. } if !is_renewed => {
                is_renewed = true;
                progress.renew(attempt).is_ok()
            }
            ErrorKind::Corrupt(Defect::DeltaCycle) if route.is_none() => {
                reroute(progress, route, call)
            }
            _ => false,
        };
        if !goes_on {
            break failed;
        }
    };
    // A source may have given wrong bytes just once, so nothing that came of them is kept.
    if spoils(report.error().kind()) {
        progress.phase = Phase::Closed;
        *route = None;
    }
    Err(failed)
}

/// Looks for a route if the chain has led in a circle, and tells whether the reader can start again.
#[cold]
#[inline(never)]
fn reroute<I: ObjectId>(
    progress: &mut Progress<I>,
    route: &mut Option<Route>,
    call: &Call<'_, I>,
) -> bool {
    let Phase::Descending(chain) = &progress.phase else { return false };
    let new = route.insert(Route::new());
    if let Ok(true) = new.find(call.objects, &chain.top_at, &mut progress.quota, call.report) {
        progress.phase = Phase::Closed;
        return true;
    }
    *route = None;
    false
}

fn spoils(kind: ErrorKind) -> bool {
    use ErrorKind::{Collision, Corrupt, HashEngine, MissingBase, Misuse, Truncated};
    matches!(kind, Collision | Corrupt(_) | HashEngine | MissingBase | Misuse(_) | Truncated)
}
