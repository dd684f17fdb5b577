//! Downloads from a server on loopback that has a certificate of its own.

use std::{
    fs,
    io::{Read, Write},
    net::TcpListener,
    sync::Arc,
    thread,
};

use rustls::{ServerConfig, ServerConnection, StreamOwned, crypto::ring};

use crate::cli::{Shell, assert_fails};

#[test]
#[allow(deprecated, reason = "the provider that the product uses")]
fn a_server_is_trusted_if_the_system_has_its_certificate() {
    let own = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let other = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let config = ServerConfig::builder_with_provider(Arc::new(ring::default_provider()));
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let key = own.signing_key.serialize_der().try_into().unwrap();
    let config = Arc::new(config.with_single_cert(vec![own.cert.der().clone()], key).unwrap());
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let mirror = format!("https://{}", server.local_addr().unwrap());
    thread::spawn(move || {
        for socket in server.incoming().flatten() {
            let mut stream =
                StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), socket);
            if stream.read(&mut [0; 4096]).is_ok() {
                stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nno").ok();
            }
        }
    });

    // Only an answer that arrives can have the wrong checksum.
    let shell = Shell::new();
    for (trusted, outcome) in [(&own, "has the checksum"), (&other, "certificate")] {
        fs::write(shell.path().join("store.pem"), trusted.cert.pem()).unwrap();
        let mut command = shell.command("check --data mnist --device cpu");
        command.env("SSL_CERT_FILE", "store.pem").env_remove("SSL_CERT_DIR");
        command.env("FEEDBACKNETS_MIRROR", &mirror).env("FEEDBACKNETS_DATA", "cache");
        assert_fails(command, &[outcome]);
    }
}
