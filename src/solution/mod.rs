//! A solution over all steps: as factors, or as fields that pass by one at a time.

mod exact;
mod factors;
mod recorder;

pub use exact::error_against;
pub use factors::{Factors, Field, SpaceFactors, TimeFactor};
pub use recorder::{Recorded, Recorder, SnapshotSink};
