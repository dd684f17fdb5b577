//! Fetching files.

use std::{env, io::Write, path::Path, sync::Arc, time::Duration};

use feedbacknets_core::{Error, Result, note::progress};
use sha2::{Digest, Sha256};
use ureq::{
    Agent, Proxy,
    config::ConfigBuilder,
    http::Uri,
    tls::{Certificate, RootCerts, TlsConfig},
    typestate::AgentScope,
};

use crate::access::files;

/// The largest file that is ever asked for has 26 MB.
const MAX_BYTES: u64 = 1 << 26;

/// Nothing is written unless the content has this SHA-256.
pub(crate) fn fetch(url: &str, checksum: &str, path: &Path) -> Result<()> {
    let host =
        host(url).ok_or_else(|| Error::invalid("the mirror is not an http or https address"))?;
    progress(format!("downloading {} from {host}", path.display())).tell();
    let agent: Agent = settings(url).timeout_global(Some(Duration::from_secs(1800))).build().into();
    let bytes = agent
        .get(url)
        .call()
        .and_then(|response| response.into_body().with_config().limit(MAX_BYTES).read_to_vec());
    let bytes = bytes.map_err(|error| Error::invalid(format!("{host}: {error}")))?;
    let found = format!("{:x}", Sha256::digest(&bytes));
    if found != checksum {
        return Err(Error::invalid(format!(
            "what {host} sent has the checksum {found}, not {checksum}"
        )));
    }
    files::replace(path, |file| file.write_all(&bytes))
}

pub(crate) fn host(url: &str) -> Option<String> {
    url.parse::<Uri>().ok()?.host().map(str::to_owned)
}

/// The settings of a client for `url`.
pub(crate) fn settings(url: &str) -> ConfigBuilder<AgentScope> {
    #[allow(deprecated, reason = "the other providers need more tools to build")]
    let tls = TlsConfig::builder()
        .root_certs(trusted())
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()));
    Agent::config_builder()
        .tls_config(tls.build())
        .proxy(proxy(url))
        .timeout_per_read(Some(Duration::from_secs(60)))
        .timeout_connect(Some(Duration::from_secs(20)))
        .timeout_recv_response(Some(Duration::from_secs(60)))
}

/// As for curl and Python, the proxy for a scheme counts for more than that for all.
fn proxy(url: &str) -> Option<Proxy> {
    let uri = url.parse::<Uri>().ok()?;
    let is_local = ["localhost", "127.0.0.1", "[::1]"].contains(&uri.host()?);
    let any = Proxy::try_from_env().filter(|any| !is_local && !any.is_no_proxy(&uri))?;
    let name = format!("{}_proxy", uri.scheme_str()?);
    let own = [name.clone(), name.to_uppercase()]
        .into_iter()
        .find_map(|name| Proxy::new(&env::var(name).ok()?).ok());
    own.or(Some(any))
}

/// The system's certificates, among which institutes put their own. Without any, Mozilla's.
fn trusted() -> RootCerts {
    match &rustls_native_certs::load_native_certs().certs[..] {
        [] => RootCerts::WebPki,
        found => found.iter().map(|der| Certificate::from_der(der).to_owned()).into(),
    }
}

#[cfg(test)]
mod tests {
    use std::{
        fs,
        io::{BufRead, BufReader},
        net::TcpListener,
        thread,
    };

    use super::*;

    /// The SHA-256 of `abc`, from FIPS 180-2.
    const CHECKSUM: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";

    fn fetch_reply(status: &str, length: usize, body: &str, path: &Path) -> Result<()> {
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/file.gz", server.local_addr().unwrap());
        thread::scope(|scope| {
            scope.spawn(|| {
                let (mut stream, _) = server.accept().unwrap();
                BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
                write!(stream, "HTTP/1.1 {status}\r\nContent-Length: {length}\r\n\r\n{body}")
                    .unwrap();
            });
            fetch(&url, CHECKSUM, path)
        })
    }

    #[test]
    fn only_a_whole_file_with_the_right_checksum_is_kept() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("set/file.gz");
        for (status, length, body, cause) in [
            ("200 OK", 3, "abd", "checksum"),
            ("200 OK", 3, "ab", "127.0.0.1"),
            ("404 Not Found", 0, "", "404"),
        ] {
            let error = fetch_reply(status, length, body, &path).unwrap_err();
            assert!(error.to_string().contains(cause) && !path.exists(), "{error}");
        }
        fetch_reply("200 OK", 3, "abc", &path).unwrap();
        assert_eq!(fs::read(path).unwrap(), b"abc");
    }
}
