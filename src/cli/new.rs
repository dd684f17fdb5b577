//! `new`

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::{Global, messages::say, output};
use crate::prelude::*;

/// Write a Cargo project that trains a small feedback model
#[derive(Args)]
#[command(
    after_help = "Example: feedbacknets new occlusion --path ../feedbacknets --with git,licence,gpu"
)]
pub struct New {
    /// The folder to write, whose name the package gets
    #[arg(value_name = "NAME")]
    folder: PathBuf,
    /// Depend on feedbacknets in this folder [default: the source of this program, if it is still there]
    #[arg(long, value_name = "DIR", conflicts_with = "git")]
    path: Option<PathBuf>,
    /// Depend on feedbacknets in this git repository
    #[arg(long, value_name = "URL")]
    git: Option<String>,
    /// Optional parts: git, ci, licence, gpu
    #[arg(long, value_name = "PART,...", value_delimiter = ',')]
    with: Vec<ProjectPart>,
    /// A folder of your own files to add, in which {{name}} stands for the project's name
    #[arg(long, value_name = "DIR")]
    template: Option<PathBuf>,
}

impl New {
    pub fn run(&self, global: &Global) -> Result<()> {
        let own = Some(Path::new(env!("CARGO_MANIFEST_DIR")))
            .filter(|own| own.join("Cargo.toml").exists());
        let project = match (&self.git, self.path.as_deref().or(own)) {
            (Some(url), _) => Project::from_git(&self.folder, url),
            (None, Some(path)) => Project::from_path(&self.folder, path),
            (None, None) => {
                return Err(Error::invalid("say where feedbacknets is, with --path or --git"));
            }
        };
        let project = self.with.iter().copied().fold(project, Project::with);
        let files = self.template.iter().fold(project, Project::template).create()?;
        if self.git.is_none() && self.with.contains(&ProjectPart::Ci) {
            say(
                "warning: CI cannot see a folder on this machine; depend on feedbacknets with --git",
            );
        }
        let json = json!({ "path": self.folder.to_string_lossy(), "files": Vec::from_iter(files.iter().map(|file| file.to_string_lossy())) });
        global.print(
            json,
            format_args!("wrote {} files to {}", files.len(), self.folder.display()),
        )?;
        if !global.json {
            say(format_args!("next: cd {} && cargo run --release", output::argument(&self.folder)));
        }
        Ok(())
    }
}
