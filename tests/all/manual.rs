//! The manual against the product.

use std::{fs, path::Path};

use feedbacknets::prelude::*;
use feedbacknets_feedback::kinds;
use serde_json::{Value, json};

use crate::{cli::Shell, support::assert_refused};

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

fn texts(list: &Value) -> Vec<&str> {
    list.as_array()
        .unwrap()
        .iter()
        .map(|item| item.as_str().or(item["name"].as_str()).unwrap())
        .collect()
}

#[test]
fn each_kind_documents_its_keys_refuses_others_and_keeps_its_name() {
    for kind in kinds().map(|kind| json!(kind)) {
        let (name, keys) = (kind["name"].as_str().unwrap(), texts(&kind["keys"]));
        assert!(kind["does"] != "" && kind["shapes"] != "", "{name}");
        assert!(kind["keys"].as_array().unwrap().iter().all(|key| key["doc"] != ""), "{name}");
        assert!(texts(&kind["arguments"]).iter().all(|key| keys.contains(key)), "{name}");
        let refusal = Element::build(&Description::new(name).with("?", 0));
        assert_refused(refusal, &["no setting \"?\"", &keys.join(", ")]);
        assert_refused(register_layer(name, |_| Ok(relu)), &["is built in"]);
    }
}

#[test]
fn the_table_of_layers_is_that_of_their_settings() {
    let rows = kinds().map(|kind| json!(kind)).map(|kind| {
        let [name, does, shapes] =
            ["name", "does", "shapes"].map(|key| kind[key].as_str().unwrap());
        let arguments = texts(&kind["arguments"]);
        let options = texts(&kind["keys"]).into_iter().filter(|key| !arguments.contains(key));
        let options = Vec::from_iter(options.map(|key| format!("`{key}`"))).join(", ");
        format!("| `{name}({})` | {does} | {shapes} | {options} |\n", arguments.join(", "))
    });
    let missing = String::from_iter(rows.filter(|row| !page("layers.md").contains(row)));
    assert!(missing.is_empty(), "docs/layers.md lacks:\n{missing}");
}
