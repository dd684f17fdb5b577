//! The manual against the product.

use std::{fs, path::Path};

use feedbacknets::{binding::kinds, prelude::*};

use crate::cli::Shell;

fn page(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs").join(name)).unwrap()
}

/// Each file is saved under the name in its first line, and each command runs on a little data.
#[test]
fn the_commands_of_the_tutorial_run() {
    const LITTLE: &str = "--set data.digits={size=12,train_samples=20,test_samples=10}";
    let (shell, mut commands) = (Shell::new(), Vec::new());
    for block in page("tutorial.md").split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("toml", file) => {
                let name = file.lines().next().unwrap().strip_prefix("# ").unwrap();
                fs::write(shell.path().join(name), file).unwrap();
            }
            ("sh", lines) => {
                for line in lines.lines().map(|line| line.strip_prefix("feedbacknets ").unwrap()) {
                    let command = line.split(' ').next().unwrap();
                    let trains = ["train", "sweep"].contains(&command);
                    let (_, notes) =
                        shell.run(&if trains { format!("{line} {LITTLE}") } else { line.into() });
                    assert!(!notes.contains("warning") || command == "sweep", "{line}: {notes}");
                    commands.push(command.to_owned());
                }
            }
            _ => {}
        }
    }
    for command in ["train", "summary", "eval", "compare", "sweep", "report"] {
        assert!(commands.iter().any(|own| own == command), "{command}");
    }
}

#[test]
fn the_registry_has_the_settings_that_each_layer_takes() {
    for kind in kinds() {
        let refusal =
            Element::build(&Description::new(kind.name).with("?", 0)).err().unwrap().to_string();
        let mut taken =
            Vec::from_iter(refusal.split("choose from ").skip(1).flat_map(|keys| keys.split(", ")));
        // A sequence layer takes these two off before its cell sees the rest.
        let of_sequences = ["reversed", "last_only"];
        let mut listed = [kind.arguments, kind.options].concat();
        for keys in [&mut taken, &mut listed] {
            keys.retain(|key| !of_sequences.contains(key));
            keys.sort_unstable();
        }
        assert_eq!(listed, taken, "{}: {refusal}", kind.name);
    }
}

#[test]
fn the_table_of_layers_is_that_of_the_registry() {
    let rows = kinds().map(|kind| {
        let options = Vec::from_iter(kind.options.iter().map(|key| format!("`{key}`"))).join(", ");
        format!(
            "| `{}({})` | {} | {} | {options} |\n",
            kind.name,
            kind.arguments.join(", "),
            kind.doc[0],
            kind.doc[1]
        )
    });
    let missing = String::from_iter(rows.filter(|row| !page("layers.md").contains(row)));
    assert!(missing.is_empty(), "docs/layers.md lacks:\n{missing}");
}
