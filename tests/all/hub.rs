//! Models from the hub, and from a server on loopback that plays it.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    path::{Path, PathBuf},
    thread,
};

use feedbacknets::prelude::*;
use sha2::{Digest, Sha256};

use crate::{
    cli::{Shell, assert_fails},
    support::*,
};

#[test]
fn resnet_18_from_the_hub_gives_the_logits_of_timm() -> Result<()> {
    let (shell, expected) = (Shell::new(), read_weights(fixture("pretrained.safetensors"))?);
    shell.run("import hf:timm/resnet18.a1_in1k --out m.ckpt");
    let answer =
        &shell.json(&format!("predict m.ckpt {}", fixture("pretrained/waves.png").display()))[0];
    let logits: Vec<f32> = serde_json::from_value(answer["logits_by_timestep"][0].clone()).unwrap();
    assert_close(&Tensor::new(logits, [1, 1000])?, &expected["hub"], 2e-3, "logits");
    Ok(())
}

/// Serves the tiny ResNet as `test/NAME`, where the name says what goes wrong. Weights lie behind a redirect.
fn serve() -> String {
    let (hub, store) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let [address, elsewhere] =
        [&hub, &store].map(|server| format!("http://{}", server.local_addr().unwrap()));
    for (server, is_hub) in [(hub, true), (store, false)] {
        let elsewhere = elsewhere.clone();
        thread::spawn(move || {
            for mut stream in server.incoming().flatten() {
                let lines = Vec::from_iter(
                    BufReader::new(&stream)
                        .lines()
                        .map_while(|line| line.ok().filter(|line| !line.is_empty())),
                );
                let (path, has_token) = (
                    lines[0].split(' ').nth(1).unwrap(),
                    lines.iter().any(|line| line.ends_with("Bearer secret")),
                );
                let (name, file) =
                    (path.split('/').nth(2).unwrap(), path.rsplit('/').next().unwrap());
                let mut body = fs::read(fixture("pretrained/basic").join(file)).unwrap_or_default();
                let commit =
                    if name == "astray" { "../../../../astray".into() } else { "a".repeat(40) };
                let mut head = match name {
                    _ if has_token != is_hub => "403 Forbidden".into(),
                    "missing" => "404 Not Found\r\nx-error-code: RepoNotFound".into(),
                    "bare" if file != "config.json" => {
                        "404 Not Found\r\nx-error-code: EntryNotFound".into()
                    }
                    _ if is_hub && file == "model.safetensors" => {
                        format!(
                            "302 Found\r\nlocation: {elsewhere}{path}\r\nx-linked-etag: \"{:x}\"",
                            Sha256::digest(&body)
                        )
                    }
                    _ => "200 OK".to_owned(),
                };
                if name != "mirrored" || lines[0].starts_with("HEAD") {
                    head += &format!("\r\nx-repo-commit: {commit}");
                }
                head += &format!("\r\nconnection: close\r\ncontent-length: {}", body.len());
                match name {
                    "cut" if !is_hub => body.truncate(999),
                    "changed" if !is_hub => body[9999] ^= 1,
                    _ => {}
                }
                stream
                    .write_all(&[format!("HTTP/1.1 {head}\r\n\r\n").into_bytes(), body].concat())
                    .ok();
            }
        });
    }
    address
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

#[test]
fn only_whole_files_come_into_the_cache_and_each_failure_has_its_cause() {
    let (shell, hub) = (Shell::new(), serve());
    let closed =
        format!("http://{}", TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap());
    let import = |name: &str, endpoint: &str| {
        let mut command = shell.command(&format!("import hf:test/{name} --out m.ckpt"));
        command.env("HF_ENDPOINT", endpoint).env("HF_HOME", "home").env("HF_TOKEN", "secret");
        command.env_remove("HF_HUB_CACHE").env_remove("HF_HUB_OFFLINE");
        command
    };
    let failures = [
        ("missing", "no such repository"),
        ("bare", "has no preprocessor_config.json"),
        ("cut", "broke off"),
        ("changed", "checksum"),
        ("astray", "commit"),
        ("../up", "hf:owner/model"),
    ];
    for (name, cause) in failures {
        assert_fails(import(name, &hub), &[cause]);
    }
    assert_fails(import("whole", &closed), &["cannot be reached"]);
    let mut offline = import("whole", &hub);
    offline.env("HF_HUB_OFFLINE", "1");
    assert_fails(offline, &["HF_HUB_OFFLINE"]);
    let is_sound = |path: &PathBuf| {
        path.ends_with("data.npz")
            || path.ends_with("refs/main")
            || path.extension().is_some_and(|own| own == "json")
    };
    assert_eq!(files(shell.path()).iter().find(|path| !is_sound(path)), None);

    assert!(import("mirrored", &hub).output().unwrap().status.success());
    for endpoint in [&hub, &closed] {
        assert!(import("whole", endpoint).output().unwrap().status.success());
    }
    assert!(
        shell
            .path()
            .join(format!(
                "home/hub/models--test--whole/snapshots/{}/model.safetensors",
                "a".repeat(40)
            ))
            .exists()
    );
}
