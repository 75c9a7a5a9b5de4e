//! Proving who we are to partners, without telling anybody else.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use aws_lc_rs::digest::{SHA256, digest};

use crate::support::*;

/// Serves the advertisement to requests that pass, and repeats what the others sent.
fn guarded(
    partner: &Partner,
    path: &str,
    passes: impl Fn(&str) -> bool + Send + Sync + 'static,
) -> String {
    partner.handle(path, move |seen| match seen.header("authorization") {
        given if passes(given) => Reply::ok(covering("192.0.2.0/24")),
        given => Reply::status(401, json!({"alerts": [{"text": format!("{given} is wrong")}]})),
    })
}

fn connect(site: &Site, url: &str, keys: &str) -> Daemon {
    site.serve(&dcdn("east", url, &format!("ttl = '100ms'\nmin-ttl = '100ms'\n{keys}")))
}

#[test]
fn a_token_file_is_read_again_and_no_secret_is_ever_shown_or_stored() {
    let (mut site, partner) = (Site::new(), Partner::new());
    site.top = "state-dir = 'state'".into();
    site.write("token", "stale-secret\n");
    let url =
        guarded(&partner, "/fci", |given| given == "Bearer rotated-secret") + "?key=query-secret";
    let daemon = connect(&site, &url, "auth = { kind = 'bearer', token = { file = 'token' } }");
    daemon.complains("401");
    let mut shown = daemon.get("/v1/status").body;
    site.write("token", "rotated-secret\n");
    settles("east", || daemon.route(CLIENT));
    eventually(|| site.path("state/control.json").exists());

    shown += &[daemon.get("/v1/status").body, daemon.get("/metrics").body, daemon.process.output()]
        .concat();
    for entry in ["state", "state/documents"]
        .into_iter()
        .flat_map(|folder| site.path(folder).read_dir().unwrap())
        .flatten()
    {
        shown += &format!(
            "{:?} {}",
            entry.file_name(),
            std::fs::read_to_string(entry.path()).unwrap_or_default()
        );
    }
    assert_has(&shown, "FCI.DeliveryProtocol");
    assert!(!shown.contains("-secret"), "{shown}");
}

#[test]
fn basic_with_a_password_from_the_environment() {
    let (site, partner) = (Site::new(), Partner::new());
    let url = guarded(&partner, "/fci", |given| given == "Basic dWNkbjpzZWNyZXQtZnJvbS1lbnY=");
    let daemon = connect(
        &site,
        &url,
        "auth = { kind = 'basic', username = 'ucdn', password = { env = 'PARTNER_SECRET' } }",
    );
    assert_eq!(daemon.route(CLIENT), "east");
}

#[test]
fn digest_answers_the_challenge_of_rfc_7616() {
    let (site, partner) = (Site::new(), Partner::new());
    let hash = |text: String| {
        digest(&SHA256, text.as_bytes())
            .as_ref()
            .iter()
            .map(|it| format!("{it:02x}"))
            .collect::<String>()
    };
    let url = partner.handle("/fci", move |seen| {
        let field = |name: &str| {
            let mut fields = seen.header("authorization").split([' ', ',']);
            fields.find_map(|it| it.strip_prefix(name)?.strip_prefix('=')).unwrap_or_default().trim_matches('"')
        };
        let (secret, request) = (hash("ucdn:alto:pw".into()), hash(format!("GET:{}", seen.target)));
        match field("response") == hash(format!("{secret}:n0nce:{}:{}:auth:{request}", field("nc"), field("cnonce"))) {
            true => Reply::ok(covering("192.0.2.0/24")),
            false => Reply::status(401, "").with(r#"WWW-Authenticate: Digest realm="alto", qop="auth", algorithm=SHA-256, nonce="n0nce""#),
        }
    });
    let daemon = connect(
        &site,
        &format!("{url}?a=b"),
        "auth = { kind = 'digest', username = 'ucdn', password = 'pw' }",
    );
    assert_eq!(daemon.route(CLIENT), "east");
}

#[test]
fn a_token_from_a_login_is_reused_until_it_dies() {
    for kind in ["oauth2", "traffic-control"] {
        let (site, partner, epoch) = (Site::new(), Partner::new(), Arc::new(AtomicU32::new(1)));
        let token = {
            let epoch = epoch.clone();
            move || format!("token-{}", epoch.load(Ordering::Relaxed))
        };
        let current = token.clone();
        let url = guarded(&partner, "/api/4.1/OC/FCI/advertisement", move |given| {
            given == format!("Bearer {}", current())
        });
        let login = partner.handle("/api/4.1/user/login", move |seen| {
            match (&*seen.body, seen.header("authorization")) {
                ("grant_type=client_credentials&scope=fci", "Basic dWNkbjpwdw==") => {
                    Reply::ok(json!({"access_token": token(), "expires_in": 3600}))
                }
                (r#"{"p":"pw","u":"ucdn"}"#, "") => Reply::ok("{}")
                    .with("Set-Cookie: mojolicious=x")
                    .with(&format!("Set-Cookie: access_token={}; Path=/", token())),
                _ => Reply::status(400, ""),
            }
        });
        let keys = match kind {
            "oauth2" => format!(
                "token-url = '{login}', client-id = 'ucdn', client-secret = 'pw', scope = 'fci'"
            ),
            _ => "username = 'ucdn', password = 'pw'".into(),
        };
        let daemon = connect(&site, &url, &format!("auth = {{ kind = '{kind}', {keys} }}"));
        eventually(|| partner.hits("/api/4.1/OC/FCI/advertisement") > 3);
        assert_eq!(
            (&*daemon.route(CLIENT), partner.hits("/api/4.1/user/login")),
            ("east", 1),
            "{kind}"
        );
        epoch.store(2, Ordering::Relaxed);
        settles(2, || partner.hits("/api/4.1/user/login"));
        assert!(!daemon.process.output().contains("status 401"), "{kind}");
    }
}

#[test]
fn private_roots_and_a_client_certificate() {
    let (site, authority) = (Site::new(), Authority::new());
    let partner = Partner::start(Some(authority.server(true)));
    let url = partner.serve("/fci", Reply::ok(covering("192.0.2.0/24")));
    let (certificate, key) = authority.issue();
    for (name, pem) in [("ca.pem", authority.pem()), ("our.pem", certificate), ("our.key", key)] {
        site.write(name, pem);
    }
    assert_eq!(
        connect(&site, &url, "tls = { ca = 'ca.pem', certificate = 'our.pem', key = 'our.key' }")
            .route(CLIENT),
        "east"
    );
    assert_eq!(connect(&site, &url, "tls = { ca = 'ca.pem' }").route(CLIENT), "no-coverage");
}
