//! The core through its public interface, on simulated time.

mod choice;
mod control;
mod footprints;
mod geo;
mod mmdb;
mod naive;
mod rules;
mod world;
