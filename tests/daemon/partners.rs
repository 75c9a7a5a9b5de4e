//! Partners' replies as they really come.

use crate::support::*;

const BRIEF: &str = "ttl = '100ms'\nmin-ttl = '100ms'\n";

fn for_everybody() -> Reply {
    Reply::ok(covering("0.0.0.0/0"))
}

#[test]
fn stale_if_error_covers_a_server_that_is_down_and_not_one_that_says_no() {
    let _clock = SimulatedClock::start();
    let (site, partner) = (crate::state::stateful(), Partner::new());
    let url = partner
        .serve("/fci", for_everybody().with("Cache-Control: max-age=1, stale-if-error=86400"));
    let config = dcdn("east", &url, &format!("{BRIEF}grace = '100ms'"));
    let daemon = site.serve(&config);
    partner.serve("/fci", Reply::status(503, ""));
    pause(1.5);
    assert_eq!(daemon.route(CLIENT), "east");
    partner.serve("/fci", Reply::status(410, ""));
    settles("expired", || daemon.route(CLIENT));

    let hits = partner.hits("/fci");
    eventually(|| partner.hits("/fci") > hits);
    drop((daemon, partner));
    assert_eq!(site.serve(&config).route(CLIENT), "no-coverage");
}

#[test]
fn a_refused_login_is_not_repeated_until_its_time_or_a_new_secret() {
    let _clock = SimulatedClock::start();
    for (refusal, said) in [
        (Reply::status(429, "").with("Retry-After: 600"), "after 600 s"),
        (
            Reply::status(
                400,
                json!({"error": "invalid_scope", "error_description": "old-secret?"}),
            ),
            "\"invalid_scope: …?\"; the next try is after 60 s",
        ),
    ] {
        let (site, partner) = (Site::new(), Partner::new());
        site.write("secret", "old-secret");
        let token = partner.handle("/token", move |seen| match &*seen.body {
            "grant_type=client_credentials&audience=fci&client_id=us&client_secret=new" => {
                Reply::ok(json!({"access_token": "t"}))
            }
            _ => refusal.clone(),
        });
        let auth = format!(
            "auth = {{ kind = 'oauth2', token-url = '{token}', client-id = 'us', client-secret.file = 'secret', audience = 'fci', secret-in-body = true }}"
        );
        let daemon = site.serve(&dcdn(
            "east",
            &partner.serve("/fci", for_everybody()),
            &(BRIEF.to_owned() + &auth),
        ));
        daemon.complains(said);
        pause(1.5);
        assert_eq!(
            (partner.hits("/token"), partner.seen("/token")[0].header("authorization")),
            (1, "")
        );
        site.write("secret", "new");
        settles("east", || daemon.route(CLIENT));
    }
}

#[test]
fn a_wrong_password_is_sent_only_twice() {
    let _clock = SimulatedClock::start();
    let (site, partner) = (Site::new(), Partner::new());
    let url = partner.serve("/fci", Reply::status(401, ""));
    let daemon = site.serve(&dcdn(
        "east",
        &url,
        &format!("{BRIEF}auth = {{ kind = 'basic', username = 'us', password = 'wrong' }}"),
    ));
    daemon.complains("the next try is after 60 s");
    pause(1.0);
    assert_eq!(partner.hits("/fci"), 2);
}

#[test]
fn a_digest_challenge_is_found_among_others_and_in_any_case() {
    for challenge in [
        r#"Basic realm="a, Digest b", Digest realm="r", nonce="n", qop="auth-conf, auth", Bearer"#,
        r#"Negotiate abc==, digest Realm="r", NONCE="n", algorithm=md5, charset=utf-8, qop=Auth"#,
    ] {
        let (site, partner) = (Site::new(), Partner::new());
        let url = partner.handle("/fci", move |seen| {
            match ["realm=\"r\"", "nonce=\"n\"", "qop=auth"]
                .iter()
                .all(|it| seen.header("authorization").contains(it))
            {
                true => for_everybody(),
                false => Reply::status(401, "").with(&format!("WWW-Authenticate: {challenge}")),
            }
        });
        let daemon = site.serve(&dcdn(
            "east",
            &url,
            "auth = { kind = 'digest', username = 'us', password = 'pw' }",
        ));
        assert_eq!(daemon.route(CLIENT), "east", "{challenge}");
    }
}

#[test]
fn a_source_keeps_the_dcdns_auth_and_headers_but_only_at_the_dcdns_origin() {
    let (site, partner, other) = (Site::new(), Partner::new(), Partner::new());
    site.write("ca.pem", Authority::new().pem());
    let url = partner.serve("/fci", Reply::ok(advertisement([limit(measured("m"), Value::Null)])));
    for (source, expected) in
        [(&partner, ["Bearer hush", "key", "tenant-7"]), (&other, ["", "", "tenant-7"])]
    {
        let telemetry = source.serve("/t", Reply::status(403, "tenant-7 is unknown"));
        let keys = format!(
            "auth = {{ kind = 'bearer', token = 'hush' }}\nheaders.X-Key = 'key'\n[[dcdn.telemetry]]\nsource = 's'\n\
             url = '{telemetry}'\ntls.ca = 'ca.pem'\nheaders.X-Scope-OrgID = 'tenant-7'"
        );
        site.serve(&dcdn("east", &url, &keys)).complains("\"… is unknown\"");
        let seen = source.seen("/t").remove(0);
        assert_eq!(
            ["authorization", "x-key", "x-scope-orgid"].map(|name| seen.header(name)),
            expected
        );
    }
    assert_eq!(partner.seen("/fci")[0].header("x-key"), "key");
}

#[test]
fn relative_uris_resolve_against_where_redirects_led() {
    let (site, partner) = (Site::new(), Partner::new());
    let moved = |to: &str| Reply::status(302, "").with(&format!("Location: {to}"));
    let resource = json!({"uri": "fci", "media-type": "application/alto-cdni+json"});
    partner.serve("/v2/directory", Reply::ok(json!({"meta": {}, "resources": {"fci": resource}})));
    partner.serve("/v2/fci", moved("/v3/fci"));
    partner.serve("/v3/fci", Reply::ok(advertisement([delivery(footprint("named", "all"))])));
    partner.serve("/v3/all", Reply::ok(json!({"footprint-name": "all", "footprint-uri": "all", "footprint-def": cidr("0.0.0.0/0")})));
    let daemon =
        site.serve(&dcdn("east", &partner.serve("/directory", moved("/v2/directory")), ""));
    assert_eq!(daemon.route(CLIENT), "east", "{}", daemon.complaints());
}
