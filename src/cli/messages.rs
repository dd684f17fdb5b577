//! Notes on standard error, with settings named by their flags.

use std::{
    collections::HashSet,
    fmt::Display,
    io::{self, Write},
};

use feedbacknets_core::{
    Audience, labelled,
    note::{Advice, Key},
    text::printable,
};
use feedbacknets_experiment::short_name;

use crate::{Device, Note, Plan};

/// The user of this `program`.
pub fn audience(program: &clap::Command) -> Audience {
    // Advice may be for another command than the one that gives it.
    let arguments =
        program.get_subcommands().chain([program]).flat_map(clap::Command::get_arguments);
    let flags = HashSet::<_>::from_iter(
        arguments.filter_map(|argument| Some(argument.get_long()?.to_owned())),
    );
    let spell = move |key: &Key| {
        let flag =
            Some(short_name(&key.path)?.replace('_', "-")).filter(|flag| flags.contains(flag))?;
        Some(match &key.advice {
            Advice::None | Advice::On => format!("--{flag}"),
            Advice::Word(word) => format!("--{flag} {word}"),
            Advice::Number(number) => format!("--{flag} {number}"),
        })
    };
    Audience::default().hearing(|note| say(labelled(note))).spelling(spell)
}

/// Writes a line to standard error. A closed stream must not end a run.
pub fn say(text: impl Display) {
    writeln!(io::stderr(), "{}", printable(text)).ok();
}

/// Says which device is used, and what to expect of it.
pub fn announce(device: &Device) {
    let info = device.info();
    say(format_args!("device: {} ({})", info.name, info.description));
    if info.software {
        say("warning: this GPU is emulated in software, and much slower than --device cpu");
    }
}

/// Says what is about to train, and on what.
pub fn introduce(plan: &Plan) {
    announce(plan.device());
    say(plan.data_summary());
    plan.notes().iter().for_each(Note::tell);
}

/// Warns of a `setting` that is given and does nothing.
pub fn idle(setting: &str, is_idle: bool, reason: &str) {
    if is_idle {
        Note::idle(setting, reason).tell();
    }
}
