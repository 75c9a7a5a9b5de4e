//! The real binary, as its clients and partners meet it. Everything stays on loopback.
//!
//! Tests that need another program or outside data are ignored unless asked for, and so are those in
//! a module named `long`. `.ci/run` installs what they need and runs them.

mod alto;
mod api;
mod authentication;
mod billing;
mod closed_loop;
mod commands;
mod deny;
mod dns;
mod drains;
mod exporters;
mod faults;
mod foreign;
mod geo;
mod health;
mod https;
mod isolation;
mod leaks;
mod manifests;
mod named;
mod names;
mod overrides;
mod partners;
mod polling;
mod programs;
mod published_data;
mod quality;
mod readings;
mod record;
mod redirect;
mod released;
mod reload;
mod replace;
mod routes;
mod state;
mod steering;
mod steering_state;
mod support;
mod surroundings;
mod telemetry;
mod tokens;
mod vendors;
