//! The `oidc-gate` command. It runs the filter's own code, so its verdicts are the filter's.

mod check;
mod envoy;
mod explain;
mod file;
mod hosts;
mod istio;
mod online;
mod template;
mod verify;

use std::io::Write as _;
use std::process::ExitCode;

use clap::Parser;

use crate::config::Config;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Checks an oidc-gate configuration and writes the Envoy or Istio plumbing around it.
#[derive(Parser)]
#[command(name = "oidc-gate", version)]
enum Command {
    /// Give the filter's verdict on a configuration, and warn of risky settings
    Check(check::Arguments),
    /// Write a complete Envoy configuration
    Envoy(envoy::Arguments),
    /// Write the Istio resources
    Istio(istio::Arguments),
    /// Show what the filter does with a request
    Explain(explain::Arguments),
    /// Ask a running site, as a stranger, whether it is guarded as a configuration says
    Verify(verify::Arguments),
    /// Write the configuration's JSON Schema, for editors
    Schema,
}

pub fn run_command() -> ExitCode {
    let output = match Command::parse() {
        Command::Check(arguments) => check::run(&arguments),
        Command::Envoy(arguments) => envoy::run(&arguments),
        Command::Istio(arguments) => istio::run(&arguments),
        Command::Explain(arguments) => explain::run(&arguments),
        Command::Verify(arguments) => verify::run(&arguments),
        Command::Schema => Ok(format!("{:#}\n", schemars::schema_for!(Config).as_value())),
    };
    match output.and_then(|text| Ok(std::io::stdout().write_all(text.as_bytes())?)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn warn(warning: impl std::fmt::Display) {
    eprintln!("warning: {warning}");
}
