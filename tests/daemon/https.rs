//! Certificates by SNI and their renewal, and the scheme behind a balancer that ends TLS.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use crate::redirect::visit;
use crate::support::*;

/// Writes `NAME.pem` and `NAME.key`, and returns their entry for `certificates`.
pub(crate) fn certificate(
    site: &Site,
    authority: &Authority,
    name: &str,
    host: &str,
    year: i32,
) -> String {
    let (certificate, key) = authority.issue_for(host, year);
    site.write(&format!("{name}.pem"), certificate);
    site.write(&format!("{name}.key"), key);
    format!("{{ certificate = '{name}.pem', key = '{name}.key' }}")
}

/// The location that a client gets which trusts only this authority; empty if it refuses the certificate.
fn location(daemon: &Daemon, authority: &Authority, name: &'static str) -> String {
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(authority.pem().as_bytes()).unwrap()).unwrap();
    let builder = rustls::ClientConfig::builder_with_provider(Arc::new(
        rustls::crypto::aws_lc_rs::default_provider(),
    ));
    let config = builder
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let client = rustls::ClientConnection::new(Arc::new(config), name.try_into().unwrap()).unwrap();
    let (mut stream, mut head) = (
        rustls::StreamOwned::new(client, TcpStream::connect(daemon.https).unwrap()),
        String::new(),
    );
    _ = write!(stream, "GET /a HTTP/1.1\r\nHost: {HOST}\r\nConnection: close\r\n\r\n")
        .and_then(|()| stream.read_to_string(&mut head));
    Response { head, ..Response::default() }.header("location").into()
}

#[test]
fn https_is_served_beside_http_with_the_certificate_of_each_name() {
    let (mut site, authority) = (Site::new(), Authority::new());
    let [one, other] = [("a", "*.other.example"), ("b", HOST)]
        .map(|(name, host)| certificate(&site, &authority, name, host, 4096));
    site.listen += &format!("https = '127.0.0.1:0'\ncertificates = [{one}, {other}]");
    let daemon = site.serve(&contracted("east", ""));
    assert_eq!(
        [HOST, "a.other.example"].map(|it| location(&daemon, &authority, it)),
        ["https://cdn.east.example/a"; 2]
    );
    assert_eq!(visit(&daemon, "/a", "").header("location"), "http://cdn.east.example/a");
    assert_eq!(daemon.complaints(), "");
}

#[test]
fn a_renewal_by_a_swap_of_links_is_followed_and_a_broken_one_is_not() {
    let (mut site, old, new) = (Site::new(), Authority::new(), Authority::new());
    let link = |site: &Site, folder: &str| {
        std::os::unix::fs::symlink(folder, site.path("next")).unwrap();
        std::fs::rename(site.path("next"), site.path("data")).unwrap();
    };
    for (folder, authority) in [("old", &old), ("new", &new), ("broken", &new)] {
        std::fs::create_dir(site.path(folder)).unwrap();
        certificate(&site, authority, &format!("{folder}/tls"), HOST, 4096);
    }
    std::fs::copy(site.path("old/tls.key"), site.path("broken/tls.key")).unwrap();
    link(&site, "old");
    site.listen += "https = '127.0.0.1:0'\ncertificates = [{ certificate = 'data/tls.pem', key = 'data/tls.key' }]";
    let daemon = site.serve(&contracted("east", ""));
    link(&site, "broken");
    daemon.complains("the key does not fit the certificate");
    assert_eq!(location(&daemon, &old, HOST), "https://cdn.east.example/a");
    assert_eq!(site.run(&["undrain", "east", "--api", &daemon.api.to_string()]).0, 0);
    link(&site, "new");
    settles("https://cdn.east.example/a", || location(&daemon, &new, HOST));
    settles("", || daemon.complaints());
}

#[test]
fn a_host_without_a_certificate_and_an_expiry_are_reported() {
    for (keys, strict_code) in
        [("https = '127.0.0.1:0'\ncertificates = [@]", 1), ("http-tls = @", 0)]
    {
        let mut site = Site::new();
        site.listen +=
            &keys.replace('@', &certificate(&site, &Authority::new(), "a", "other.example", 2001));
        let daemon = site.serve(&contracted("east", ""));
        let (code, checked) = site.run(&["check", "--strict"]);
        for part in ["no certificate covers video.example.com", "a.pem: it expired at 2001-01-01"] {
            daemon.complains(part);
            assert_has(&checked, part);
        }
        assert_eq!(code, strict_code, "{checked}");
        eventually(|| {
            daemon
                .get("/metrics")
                .body
                .lines()
                .any(|it| it.starts_with("ucdn_certificate_valid") && it.ends_with(" 0"))
        });
    }
}

#[test]
fn behind_a_balancer_port_443_is_https_and_its_health_checks_are_no_fault() {
    let mut site = Site::new();
    site.listen += "proxy-protocol = true";
    let daemon = site.serve(&contracted("east", ""));
    let location = |header: &[u8]| {
        let request = format!("GET /a HTTP/1.1\r\nHost: {HOST}\r\nConnection: close\r\n\r\n");
        exchange(daemon.http, [header, request.as_bytes()].concat()).header("location").to_owned()
    };
    let version_2 = |rest: &[u8]| [b"\r\n\r\n\0\r\nQUIT\n", rest].concat();
    (0..3).for_each(|_| drop(TcpStream::connect(daemon.http)));
    for (header, scheme) in [
        (b"PROXY TCP4 192.0.2.7 192.0.2.1 50000 443\r\n".to_vec(), "https"),
        (b"PROXY TCP4 192.0.2.7 192.0.2.1 443 80\r\n".to_vec(), "http"),
        (version_2(&[0x21, 0x11, 0, 12, 192, 0, 2, 7, 192, 0, 2, 1, 9, 9, 1, 187]), "https"),
        (version_2(&[0x20, 0x11, 0, 0]), "http"),
    ] {
        assert_eq!(location(&header), format!("{scheme}://cdn.east.example/a"));
    }
    assert_eq!(
        daemon.metric("ucdn_requests_total{front=\"http\",outcome=\"malformed\"}"),
        Some(0.0)
    );
}
