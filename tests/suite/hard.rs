//! The problems in `tests/cases/hard`, where a small residual hides a large error.
