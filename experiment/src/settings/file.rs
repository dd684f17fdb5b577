//! Reading an experiment file with all that it includes, and writing one.

use std::{
    collections::HashSet,
    fmt::Write,
    path::{Path, PathBuf},
};

use feedbacknets_data::files;
use toml::{
    Table, Value,
    de::{DeTable, DeValue},
};

use super::{
    options,
    sections::{PATHS, SWEEP},
    swept,
    tree::{Tree, join},
};
use crate::{Error, Named, Result, Source};

pub(crate) const FORMAT: i64 = 1;
const MAX_BYTES: u64 = 1 << 20;
const MAX_FILES: usize = 256;
const MAX_INCLUDE_DEPTH: usize = 32;

#[derive(Default)]
struct Includes {
    tree: Tree,
    done: HashSet<PathBuf>,
    /// The files that are being read, each included by the one before: as they really are, and as they were named.
    chain: Vec<(PathBuf, PathBuf)>,
}

pub(crate) fn read(path: &Path) -> Result<Tree> {
    let mut includes = Includes::default();
    includes.add(path, &|error| error)?;
    Ok(includes.tree)
}

impl Includes {
    /// `named_at` gives an error the place of the `include` that names this file.
    fn add(&mut self, path: &Path, named_at: &dyn Fn(Error) -> Error) -> Result<()> {
        let real = std::fs::canonicalize(path)
            .map_err(|error| named_at(Error::io("read", path, error)))?;
        if self.chain.iter().any(|(other, _)| *other == real) {
            let names = self.chain.iter().map(|(_, name)| name.as_path()).chain([path]);
            let chain = Vec::from_iter(names.map(|name| name.display().to_string())).join(" -> ");
            return Err(named_at(Error::invalid(format!("the includes form a cycle: {chain}"))));
        }
        if !self.done.insert(real.clone()) {
            return Ok(());
        }
        if self.done.len() > MAX_FILES || self.chain.len() > MAX_INCLUDE_DEPTH {
            let problem = format!(
                "the includes are over the limit of {MAX_FILES} files or {MAX_INCLUDE_DEPTH} levels"
            );
            return Err(named_at(Error::invalid(problem)));
        }
        let folder = path.parent().unwrap_or(Path::new(""));
        let mut own = parse(path, &files::read(path, MAX_BYTES).map_err(named_at)?)?;
        let names = match own.root.remove("include") {
            Some(Value::Array(names)) => names,
            one => Vec::from_iter(one),
        };
        self.chain.push((real, path.to_owned()));
        for (index, name) in names.iter().enumerate() {
            let named_at = |error| Error::invalid(own.at(&join("include", index), error));
            let name = name.as_str().ok_or_else(|| {
                named_at(Error::invalid("`include` takes a path, or a list of paths"))
            })?;
            self.add(&folder.join(name), &named_at)?;
        }
        self.chain.pop();
        for key in PATHS {
            if own.get(key).is_some() {
                own.folders.insert(key, folder.to_owned());
            }
        }
        if let Some(Value::Table(sweep)) = own.root.get_mut(SWEEP) {
            own.folders.insert(SWEEP, folder.to_owned());
            for (key, values) in sweep.iter_mut() {
                let values = values.as_array_mut().into_iter().flatten();
                values.for_each(|value| anchor(key, value, folder));
            }
        }
        // A later value takes the place of an earlier list.
        for (key, values) in
            self.tree.root.get_mut(SWEEP).and_then(Value::as_table_mut).into_iter().flatten()
        {
            if let Some(mut value) = own.get(key).filter(|value| !value.is_table()).cloned() {
                anchor(key, &mut value, folder);
                *values = vec![value].into();
            }
        }
        self.tree.merge(own);
        Ok(())
    }
}

/// Makes `value` a whole path, if `key` takes one and there is such a file in `folder`.
pub(crate) fn anchor(key: &str, value: &mut Value, folder: &Path) {
    let key = options::key_of(key, value).unwrap_or_default();
    let is_name = |name: &&str| Source::new(name).is_built_in() || Named::of(name) == Named::Zoo;
    let name = value.as_str().filter(|name| PATHS.contains(&&*key) && !is_name(name));
    if let Some(Ok(path)) = name.map(|name| std::path::absolute(folder.join(name)))
        && path.exists()
    {
        *value = path.to_string_lossy().into_owned().into();
    }
}

pub(crate) fn parse(path: &Path, bytes: &[u8]) -> Result<Tree> {
    let text = str::from_utf8(bytes)
        .map_err(|_| Error::file(path, "this is not UTF-8 text; save it as that"))?;
    let text = text.trim_start_matches('\u{feff}');
    let place = |offset: usize| places(path, text, vec![(offset, ())]).remove(0).1;
    let refuse = |error: toml::de::Error| {
        Error::invalid(format!(
            "{}: {}",
            place(error.span().map_or(0, |span| span.start)),
            error.message().trim_end()
        ))
    };
    let mut offsets = Vec::new();
    locate(&DeValue::Table(DeTable::parse(text).map_err(refuse)?.into_inner()), "", &mut offsets);
    let places = places(path, text, offsets).into_iter().collect();
    let mut tree = Tree { root: text.parse().map_err(refuse)?, places, ..Tree::default() };
    if let Some(sweep @ Value::Table(_)) = tree.root.get_mut(SWEEP) {
        *sweep = swept::lists("", sweep.clone()).map_err(|error| Error::file(path, error))?.into();
    }
    match tree.root.remove("format") {
        None | Some(Value::Integer(FORMAT)) => Ok(tree),
        Some(other) => Err(Error::invalid(tree.at(
            "format",
            format!("this release reads format {FORMAT}, not {other}; update feedbacknets"),
        ))),
    }
}

/// Each of the `things` with its offset in `text` as `path:line:column`. The text is gone through once.
fn places<T>(path: &Path, text: &str, mut things: Vec<(usize, T)>) -> Vec<(T, String)> {
    things.sort_by_key(|(offset, _)| *offset);
    let (mut letters, mut line, mut column) = (text.char_indices().peekable(), 1, 1);
    let placed = things.into_iter().map(|(offset, thing)| {
        while let Some((_, letter)) = letters.next_if(|(at, _)| *at < offset) {
            (line, column) = if letter == '\n' { (line + 1, 1) } else { (line, column + 1) };
        }
        (thing, format!("{}:{line}:{column}", path.display()))
    });
    placed.collect()
}

fn locate(value: &DeValue, path: &str, offsets: &mut Vec<(usize, String)>) {
    let children: Vec<_> = match value {
        DeValue::Table(table) => table
            .iter()
            .map(|(key, value)| (join(path, key.get_ref()), key.span(), value))
            .collect(),
        DeValue::Array(items) => items
            .iter()
            .enumerate()
            .map(|(index, item)| (join(path, index), item.span(), item))
            .collect(),
        _ => return,
    };
    for (path, span, child) in children {
        locate(child.get_ref(), &path, offsets);
        offsets.push((span.start, path));
    }
}

/// A section for each table, and a line for each layer.
pub(crate) fn write(root: &Table) -> String {
    let mut text = format!("format = {FORMAT}\n");
    write_table(root, "", &mut text).expect("writing to a string succeeds");
    text
}

fn write_table(table: &Table, path: &str, text: &mut String) -> std::fmt::Result {
    if !path.is_empty() && (table.is_empty() || table.values().any(|value| !value.is_table())) {
        writeln!(text, "\n[{path}]")?;
    }
    for (key, value) in table.iter().filter(|(_, value)| !value.is_table()) {
        match value {
            Value::Array(items) if items.iter().any(Value::is_table) => {
                writeln!(text, "{} = [", quoted(key))?;
                items.iter().try_for_each(|item| writeln!(text, "    {item},"))?;
                writeln!(text, "]")?;
            }
            _ => writeln!(text, "{} = {value}", quoted(key))?,
        }
    }
    let mut tables = table.iter().filter_map(|(key, value)| Some((key, value.as_table()?)));
    tables.try_for_each(|(key, table)| write_table(table, &join(path, quoted(key)), text))
}

/// `key` as the TOML writer gives it.
fn quoted(key: &str) -> String {
    let line = Table::from_iter([(key.to_owned(), Value::Integer(0))]).to_string();
    line.trim_end().trim_end_matches(" = 0").to_owned()
}
