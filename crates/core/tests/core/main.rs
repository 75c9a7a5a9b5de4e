//! The core through its public interface, on simulated time.

mod accounts;
mod bursts;
mod choice;
mod control;
mod cost;
mod demotions;
mod fleet;
mod footprints;
mod geo;
mod heavy;
mod load;
mod lumps;
mod mmdb;
mod naive;
mod quality;
mod renames;
mod routes;
mod rules;
mod scale;
mod sources;
mod tables;
mod weights;
mod world;
