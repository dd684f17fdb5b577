//! The `feedbacknets` command.

use std::process::ExitCode;

use feedbacknets::{Allocator, binding::run_command};

#[global_allocator]
static ALLOCATOR: Allocator = Allocator::new();

fn main() -> ExitCode {
    run_command(std::env::args_os().collect()).into()
}
