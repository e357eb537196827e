//! The `oidc-gate` command. It runs the filter's own code, so its verdicts are the filter's.

mod api_key;
mod check;
mod end_sessions;
mod explain;
mod file;
mod finding;
mod generate;
mod hosts;
mod import;
mod online;
mod schema;
mod trust;
mod verify;

use std::io::Write as _;
use std::process::ExitCode;

use clap::{CommandFactory as _, Parser};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Checks an oidc-gate configuration and writes the Envoy or Kubernetes plumbing around it.
#[derive(Parser)]
#[command(name = "oidc-gate", version)]
enum Command {
    /// Give the filter's verdict on a configuration, warn of risks, and list the URIs to register
    Check(check::Arguments),
    #[command(flatten)]
    Generate(generate::Command),
    /// Show what the filter does with a request
    Explain(explain::Arguments),
    /// Run a table of callers and requests, each with the outcome that it must have
    Test(explain::cases::Arguments),
    /// Ask a running site, as a stranger, whether it is guarded as a configuration says
    Verify(verify::Arguments),
    /// Translate the settings of oauth2-proxy, or of Envoy's oauth2 and jwt_authn filters
    Import(import::Arguments),
    /// Make an API key, and its entry for the configuration
    ApiKey(api_key::Arguments),
    /// Have a running site end all that a user holds: sessions, tokens and open streams
    EndSessions(end_sessions::Arguments),
    /// Write the configuration's JSON Schema, for editors
    Schema(schema::Arguments),
    /// Write a shell's completions for this command
    Completions { shell: clap_complete::Shell },
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// For people
    Text,
    /// For programs
    Json,
}

/// What goes to standard output, and whether the exit status is 0.
struct Output {
    text: String,
    success: bool,
}

pub fn run_command() -> ExitCode {
    let printed = run(Command::parse()).and_then(|output| {
        std::io::stdout().write_all(output.text.as_bytes())?;
        Ok(output.success)
    });
    match printed {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> Result<Output> {
    let text = match command {
        Command::Check(arguments) => return check::run(&arguments),
        Command::Generate(command) => generate::run(&command)?,
        Command::Explain(arguments) => explain::run(&arguments)?,
        Command::Test(arguments) => return explain::cases::run(&arguments),
        Command::Verify(arguments) => verify::run(&arguments)?,
        Command::Import(arguments) => return import::run(&arguments),
        Command::ApiKey(arguments) => api_key::run(&arguments)?,
        Command::EndSessions(arguments) => end_sessions::run(&arguments)?,
        Command::Schema(arguments) => schema::run(&arguments),
        Command::Completions { shell } => completions(shell)?,
    };
    Ok(Output { text, success: true })
}

fn completions(shell: clap_complete::Shell) -> Result<String> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "oidc-gate", &mut script);
    // For bash, clap_complete 4.6 spells a name with a hyphen in two ways, and then matches nothing.
    Ok(String::from_utf8(script)?.replace("oidc__subcmd__gate", "oidc__gate"))
}

fn warn(warning: impl std::fmt::Display) {
    eprintln!("warning: {warning}");
}
