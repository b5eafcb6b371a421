//! The `masond` binary.

fn main() -> std::process::ExitCode {
    masond::cli::main()
}
