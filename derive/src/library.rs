//! The path by which generated code names the library.

use std::{env, fs, path::Path};

use quote::{format_ident, quote};
use toml::de::{DeTable, DeValue};

/// What has the traits: the crate that users depend on, and that which the crates below it use.
const PACKAGES: [&str; 2] = ["feedbacknets", "feedbacknets-core"];

/// The library, under the name that the manifest of the crate being compiled gives it.
pub fn library() -> proc_macro2::TokenStream {
    let own = env::var("CARGO_PKG_NAME").ok().filter(|own| PACKAGES.contains(&own.as_str()));
    let name = own.or_else(|| dependency_in(Path::new(&env::var_os("CARGO_MANIFEST_DIR")?)));
    let name = format_ident!("{}", name.as_deref().unwrap_or(PACKAGES[0]).replace('-', "_"));
    quote!(::#name)
}

/// The name under which the package in `folder` depends on the library.
fn dependency_in(folder: &Path) -> Option<String> {
    let read = |folder: &Path| fs::read_to_string(folder.join("Cargo.toml")).unwrap_or_default();
    let text = read(folder);
    let own = parse(&text)?;
    let root = get(&own, &["package", "workspace"]).and_then(DeValue::as_str).unwrap_or("");
    let above = Vec::from_iter(folder.join(root).ancestors().map(read));
    let root =
        above.iter().filter_map(|text| parse(text)).find(|root| root.get("workspace").is_some());
    let package = |name: &str, entry: &DeValue| {
        let shared = || get(root.as_ref()?, &["workspace", "dependencies", name]);
        let entry = if entry.get("workspace").is_some() { shared() } else { Some(entry) };
        entry.and_then(|entry| get(entry, &["package"])?.as_str()).unwrap_or(name).to_owned()
    };

    let sections =
        Vec::from_iter(entries(&own, "target").map(|(_, section)| section).chain([&own]));
    ["dependencies", "dev-dependencies", "build-dependencies"].into_iter().find_map(|kind| {
        let all = sections.iter().flat_map(|section| entries(section, kind));
        let ranked = all.filter_map(|(name, entry)| {
            let rank = PACKAGES.iter().position(|known| *known == package(name, entry))?;
            // Beside another version under another name, the one that has its own name is meant.
            Some((rank, name != PACKAGES[rank], name))
        });
        ranked.min().map(|(.., name)| name.to_owned())
    })
}

fn parse(text: &str) -> Option<DeValue<'_>> {
    Some(DeValue::Table(DeTable::parse(text).ok()?.into_inner()))
}

fn get<'a, 'i>(value: &'a DeValue<'i>, keys: &[&str]) -> Option<&'a DeValue<'i>> {
    keys.iter().try_fold(value, |value, key| Some(value.get(*key)?.get_ref()))
}

fn entries<'a, 'i>(
    value: &'a DeValue<'i>,
    key: &str,
) -> impl Iterator<Item = (&'a str, &'a DeValue<'i>)> + use<'a, 'i> {
    let table = get(value, &[key]).and_then(DeValue::as_table).into_iter().flatten();
    table.map(|(name, entry)| (&**name.get_ref(), entry.get_ref()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_library_is_found_under_any_name() {
        let root = env::temp_dir().join(format!("feedbacknets-derive-{}", std::process::id()));
        let member = root.join("crates/member");
        fs::create_dir_all(&member).unwrap();
        let shared = "[workspace.dependencies]\nnets = { package = 'feedbacknets' }\nserde = '1'";
        fs::write(root.join("Cargo.toml"), shared).unwrap();
        for (manifest, name) in [
            ("[dependencies]\nfeedbacknets = '0.2'", Some("feedbacknets")),
            ("[dependencies]\nfb = { package = 'feedbacknets' }", Some("fb")),
            ("[dev-dependencies.my-nets]\npackage = 'feedbacknets'", Some("my-nets")),
            ("[target.'cfg(unix)'.dependencies]\nfb.package = 'feedbacknets'", Some("fb")),
            ("[dependencies]\nserde.workspace = true\nnets.workspace = true", Some("nets")),
            (
                "[dependencies]\na.package = 'feedbacknets'\nfeedbacknets = '0.2'",
                Some("feedbacknets"),
            ),
            ("[dependencies]\nfeedbacknets-core.workspace = true", Some("feedbacknets-core")),
            ("[dependencies]\nserde = '1'", None),
        ] {
            fs::write(member.join("Cargo.toml"), manifest).unwrap();
            assert_eq!(dependency_in(&member).as_deref(), name, "{manifest}");
        }
        fs::remove_dir_all(root).unwrap();
    }
}
