//! Heartgate, an ECG-biometric authentication server. Its interfaces are HTTP, gRPC and the command line.
//! `docs/architecture.md` has the layout.

mod access;
mod admin;
mod api;
mod auth;
mod cli;
mod error;
mod formats;
mod judge;
mod lab;
mod matching;
mod metrics;
mod model;
mod names;
mod pace;
mod pin;
mod recognition;
mod services;
mod signal;
mod store;
mod submission;
mod tokens;
mod validity;
mod webhooks;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::run()
}
