//! A solution over all steps: as factors, or as fields that pass by one at a time.

mod compressor;
mod exact;
mod extremes;
mod factors;
mod joined;
mod outputs;
mod recorder;
mod start;

pub use compressor::{Compressor, MOST_STEPPED_RANK};
pub use exact::{error_against, relative};
pub use extremes::{Extreme, Nodes};
pub use factors::{Factors, SpaceFactors, StepField, TimeFactor};
pub use joined::Joined;
pub use outputs::{OutputOperator, OutputWeights, SeparableWeights};
pub use recorder::{Recorded, Recorder, SnapshotSink};
pub use start::StartField;
