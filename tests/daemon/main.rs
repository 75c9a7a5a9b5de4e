//! The real binary, as its clients and partners meet it. Everything stays on loopback.
//!
//! Tests that need another program or outside data are ignored unless asked for; `.ci/run` installs
//! what they need and runs them.

mod alto;
mod api;
mod authentication;
mod commands;
mod dns;
mod faults;
mod foreign;
mod isolation;
mod leaks;
mod named;
mod polling;
mod programs;
mod published_data;
mod real_time;
mod redirect;
mod released;
mod reload;
mod state;
mod support;
mod telemetry;
