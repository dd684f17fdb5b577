//! The `feedbacknets` command.

mod cli;

use std::process::ExitCode;

use feedbacknets::Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator::new();

fn main() -> ExitCode {
    match cli::Cli::read().run() {
        Ok(code) => code,
        Err(error) => {
            cli::note(format_args!("error: {error}"));
            ExitCode::FAILURE
        }
    }
}
