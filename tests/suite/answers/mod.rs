//! Answers against closed forms, published figures and independent codes.

pub mod accounts;
mod accuracy;
mod bodies;
mod cases;
mod events;
mod hard;
mod holes;
mod joints;
mod models;
mod nonlinear;
mod offsets;
mod periodic;
pub mod promise;
mod pulses;
mod scales;
mod varying;
