//! The command line: one file for each command, and no logic that a library user would miss.

mod bench;
mod check;
mod compare;
mod device_test;
mod devices;
mod eval;
mod interrupt;
mod messages;
mod new;
mod options;
mod output;
mod predict;
mod record;
mod report;
mod setup;
mod summary;
mod sweep;
mod train;
mod trained;
mod tuning;
mod weights;

use std::ffi::OsString;

use clap::{Args, CommandFactory, Parser, Subcommand};
use feedbacknets_train::ranks::share_cores;
use messages::{announce, say};
pub use tuning::show_tuning;

use crate::{Device, Ranks, Result, set_threads, with_threads};

/// Train and study neural networks with feedback.
#[derive(Parser)]
#[command(name = "feedbacknets", version, after_help = "Start with: feedbacknets train")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten, next_help_heading = "Options of every command")]
    global: Global,
}

#[derive(Subcommand)]
enum Command {
    Train(train::Train),
    Sweep(sweep::Sweep),
    Check(check::Check),
    Eval(eval::Eval),
    Compare(compare::Compare),
    Predict(predict::Predict),
    Record(record::Record),
    Report(report::Write),
    Export(weights::Export),
    Import(weights::Import),
    Bench(bench::Bench),
    Summary(summary::Show),
    New(new::New),
    Devices(devices::Devices),
    /// Print a script that makes a shell complete these commands
    #[command(
        after_help = "Example: feedbacknets completions bash > ~/.local/share/bash-completion/completions/feedbacknets"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
struct Global {
    /// auto, cpu, gpu, gpu:N, cuda:N or ndarray
    #[arg(long, global = true, default_value = "auto")]
    device: String,
    /// CPU threads [default: one for each core]
    #[arg(long, global = true, value_name = "N")]
    threads: Option<usize>,
    /// Print results as JSON lines
    #[arg(long, global = true)]
    json: bool,
    /// The name of the program, as the user called it.
    #[arg(skip)]
    program: String,
}

/// Runs the command line with these `words`, of which the first is the program, and returns its exit code.
pub fn run_command(words: Vec<OsString>) -> u8 {
    let mut cli = Cli::try_parse_from(&words).unwrap_or_else(|error| {
        // The message repeats what was typed.
        if error.use_stderr()
            && words.iter().any(|word| word.to_string_lossy().contains(char::is_control))
        {
            say(error.render().to_string().trim_end());
            std::process::exit(error.exit_code());
        }
        error.exit()
    });
    cli.global.program =
        words.first().map(|word| word.to_string_lossy().into()).unwrap_or_default();
    let code = cli.run().unwrap_or_else(|error| {
        say(format_args!("error: {error}"));
        1
    });
    feedbacknets_core::finish_queued_work();
    code
}

impl Cli {
    fn run(self) -> Result<u8> {
        let Self { command, global } = self;
        interrupt::survive_file_limit();
        show_tuning();
        global.threads.map(set_threads).transpose()?;
        if matches!(command, Command::Train(_)) {
            share_cores();
        }
        let run = || {
            match command {
                Command::Train(train) => return train.run(&global),
                Command::Sweep(sweep) => return sweep.run(&global),
                Command::Compare(compare) => compare.run(&global),
                Command::Check(check) => check.run(&global),
                Command::Eval(eval) => eval.run(&global),
                Command::Predict(predict) => predict.run(&global),
                Command::Record(record) => record.run(&global),
                Command::Report(report) => report.run(&global),
                Command::Export(export) => export.run(&global),
                Command::Import(import) => import.run(&global),
                Command::Bench(bench) => bench.run(&global),
                Command::Summary(summary) => summary.run(&global),
                Command::New(new) => new.run(&global),
                Command::Devices(devices) => devices.run(&global),
                Command::Completions { shell } => {
                    let mut script = Vec::new();
                    clap_complete::generate(
                        shell,
                        &mut Self::command(),
                        "feedbacknets",
                        &mut script,
                    );
                    let script = String::from_utf8_lossy(&script);
                    global.print(serde_json::json!({ "script": script }), &script)
                }
            }
            .map(|()| 0)
        };
        with_threads(|| messages::audience(&Self::command()).during(run))
    }
}

impl Global {
    /// Opens the device and says which it is.
    fn device(&self) -> Result<Device> {
        Ranks::default().device(&self.device).inspect(announce)
    }
}
