//! The commands that write a platform's configuration around the filter.

mod clusters;
mod deployment;
mod envoy;
mod envoy_gateway;
mod istio;
mod kubernetes;
mod stats;
mod template;

use super::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write a complete Envoy configuration
    Envoy(envoy::Arguments),
    /// Write the Envoy Gateway resources
    EnvoyGateway(envoy_gateway::Arguments),
    /// Write the Istio resources
    Istio(istio::Arguments),
}

pub fn run(command: &Command) -> Result<String> {
    match command {
        Command::Envoy(arguments) => envoy::run(arguments),
        Command::EnvoyGateway(arguments) => envoy_gateway::run(arguments),
        Command::Istio(arguments) => istio::run(arguments),
    }
}
