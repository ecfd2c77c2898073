//! The `fmgate` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    match fmgate::run_command(std::env::args_os()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("fmgate: {error}");
            ExitCode::FAILURE
        }
    }
}
