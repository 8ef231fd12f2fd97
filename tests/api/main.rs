//! The built binary against a real Postgres, as its users meet it. One test binary, so that it links once.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod admin;
mod attempts;
mod audit;
mod authenticate;
mod captures;
mod command_line;
mod crowds;
mod dry_runs;
mod faults;
mod keys;
mod leads;
mod learning;
mod models;
mod neighbours;
mod operators;
mod pins;
mod private_postgres;
mod races;
mod real_data;
mod replicas;
mod roles;
mod secrets;
mod sensors;
#[path = "../../src/lab/simulate.rs"]
mod simulate;
mod stalls;
mod support;
mod tls;
mod tokens;
mod upgrade;
mod uploads;
mod validity;
