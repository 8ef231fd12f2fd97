//! Heartgate, an ECG-biometric authentication server. Its interfaces are HTTP, gRPC and the command line.
//!
//! A request flows one way: `api -> formats -> signal -> model -> matching -> auth -> store`.

mod admin;
mod api;
mod auth;
mod cli;
mod formats;
mod lab;
mod matching;
mod metrics;
mod model;
mod pace;
mod services;
mod signal;
mod store;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::run()
}
