//! The commands that write a platform's configuration around the filter.

mod envoy;
mod istio;
mod template;

use super::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write a complete Envoy configuration
    Envoy(envoy::Arguments),
    /// Write the Istio resources
    Istio(istio::Arguments),
}

pub fn run(command: &Command) -> Result<String> {
    match command {
        Command::Envoy(arguments) => envoy::run(arguments),
        Command::Istio(arguments) => istio::run(arguments),
    }
}
