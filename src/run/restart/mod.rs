//! What a run takes from earlier results, and when it saves its own.

pub mod fingerprint;
pub mod interrupted;
pub mod interval;
pub mod periodic_start;
pub mod resume;
pub mod stored_start;
