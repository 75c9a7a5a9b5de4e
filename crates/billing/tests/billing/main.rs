//! Billing through its public interface, on simulated time.

mod meter;
mod plan;
mod tariff;
mod world;
