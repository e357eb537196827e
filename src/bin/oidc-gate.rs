fn main() -> std::process::ExitCode {
    oidc_gate::run_command()
}
