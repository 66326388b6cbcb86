//! Damaged files and failing devices, for every format and job. Updates and fetches have their own
//! tests.

mod formats;
mod going_on;
mod jobs;
mod rig;
mod writers;
