//! Models from the hub, and from a server on loopback that plays it.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    path::{Path, PathBuf},
    process::Command,
    sync::{Arc, Mutex},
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
            || path.to_string_lossy().contains("--cut/blobs/")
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

/// What a hub was asked for: a revision, a file, and the byte to start from.
type Asked = Vec<(String, String, usize)>;

/// A hub with the tiny ResNet at the commit `bb..`. Each answer goes through `spoil`, with the requests so far.
fn serve_newer(spoil: fn(&Asked, &mut String, &mut Vec<u8>)) -> (String, Arc<Mutex<Asked>>) {
    let (server, asked) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<Asked>>::default());
    let (address, log) = (format!("http://{}", server.local_addr().unwrap()), asked.clone());
    thread::spawn(move || {
        for mut stream in server.incoming().flatten() {
            let lines = BufReader::new(&stream)
                .lines()
                .map_while(|line| line.ok().filter(|line| !line.is_empty()));
            let (lines, mut log) = (Vec::from_iter(lines), log.lock().unwrap());
            let path = Vec::from_iter(lines[0].split(' ').nth(1).unwrap().rsplit('/'));
            let start = lines.iter().find_map(|line| {
                line.strip_prefix("range: bytes=")?.strip_suffix('-')?.parse().ok()
            });
            log.push((path[1].into(), path[0].into(), start.unwrap_or(0)));
            let mut body = fs::read(fixture("pretrained/basic").join(path[0])).unwrap();
            let mut head = match start {
                _ if path[1].starts_with('a') => {
                    "404 Not Found\r\nx-error-code: RevisionNotFound".into()
                }
                _ if !lines.iter().any(|line| line.ends_with("Bearer secret")) => {
                    "403 Forbidden\r\nx-error-code: GatedRepo".into()
                }
                Some(start) => format!(
                    "206 Partial Content\r\ncontent-range: bytes {start}-{}/{}",
                    body.len() - 1,
                    body.len()
                ),
                None => "200 OK".to_owned(),
            };
            head += &format!("\r\nx-repo-commit: {}\r\nconnection: close", "b".repeat(40));
            if path[0] != "config.json" {
                head += &format!("\r\nx-linked-etag: {:x}", Sha256::digest(&body));
                body.drain(..start.unwrap_or(0));
                head += &format!("\r\ncontent-length: {}", body.len());
            }
            spoil(&log, &mut head, &mut body);
            stream
                .write_all(&[format!("HTTP/1.1 {head}\r\n\r\n").into_bytes(), body].concat())
                .ok();
        }
    });
    (address, asked)
}

/// Imports `name` for a user whose home is the shell's folder, with a token in a file.
fn import_from(shell: &Shell, hub: &str, name: &str) -> Command {
    fs::write(shell.path().join("key"), "secret\n").unwrap();
    let mut command = shell.command(&format!("import hf:test/{name} --out m.ckpt"));
    command
        .env_clear()
        .env("HOME", shell.path())
        .env("HF_HOME", "~/hf")
        .env("HF_TOKEN_PATH", "~/key");
    command.env("HF_ENDPOINT", hub);
    command
}

#[track_caller]
fn succeeds(mut command: Command) {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn all_files_come_from_one_commit_which_is_then_found_offline() -> Result<()> {
    let (shell, (hub, asked)) = (Shell::new(), serve_newer(|_, _, _| {}));
    let (cache, old) = (shell.path().join("hf/hub/models--test--m"), "a".repeat(40));
    let mut config: serde_json::Value =
        serde_json::from_slice(&fs::read(fixture("pretrained/basic/config.json")).unwrap())
            .unwrap();
    config["id2label"]["0"] = "stale".into();
    for (path, text) in [
        (format!("snapshots/{old}/config.json"), config.to_string()),
        ("refs/main".into(), old.clone()),
    ] {
        fs::create_dir_all(cache.join(&path).parent().unwrap()).unwrap();
        fs::write(cache.join(path), text).unwrap();
    }
    succeeds(import_from(&shell, &hub, "m"));
    assert_eq!(asked.lock().unwrap()[0].0, old);
    assert_ne!(Trained::load(shell.path().join("m.ckpt"))?.task().classes()[0], "stale");
    let mut offline = import_from(&shell, &hub, &format!("m@{}", "b".repeat(40)));
    offline.env("HF_HUB_OFFLINE", "1");
    succeeds(offline);
    let mut stranger = import_from(&shell, &hub, "other");
    stranger.env_remove("HF_TOKEN_PATH");
    assert_fails(stranger, &["gated"]);
    Ok(())
}

#[test]
fn a_busy_hub_is_asked_again_and_a_broken_download_goes_on() {
    let (hub, asked) = serve_newer(|asked, head, body| match asked.last().unwrap() {
        _ if asked.len() == 1 => *head = "429 Too Many Requests\r\nretry-after: 0".into(),
        _ if asked.len() == 2 => *head = "503 Service Unavailable\r\nretry-after: 0".into(),
        _ if asked.len() == 3 => body.truncate(20),
        (_, file, 0) if file == "model.safetensors" => body.truncate(999),
        _ => {}
    });
    let shell = Shell::new();
    assert_fails(import_from(&shell, &hub, "m"), &["config.json", "broke off"]);
    succeeds(import_from(&shell, &hub, "m"));
    assert_eq!(
        asked.lock().unwrap().last(),
        Some(&("b".repeat(40), "model.safetensors".into(), 999))
    );
}

#[test]
fn the_proxy_for_a_scheme_counts_before_a_socks_proxy_for_all() {
    let (shell, proxy) = (Shell::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = proxy.local_addr().unwrap();
    for (own, greeting) in [(format!("http://{address}"), b'C'), (String::new(), 5)] {
        let mut command = import_from(&shell, "https://hub.invalid", "m");
        command.env("all_proxy", format!("socks5h://{address}")).env("https_proxy", own);
        let proxy = proxy.try_clone().unwrap();
        let first =
            thread::spawn(move || BufReader::new(proxy.accept().unwrap().0).fill_buf().unwrap()[0]);
        assert_fails(command, &["cannot be reached"]);
        assert_eq!(first.join().unwrap(), greeting);
    }
}
