//! RFC 9246.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ucdn_token::UsedTokens;

use crate::*;

/// Those of Appendix A.
pub(crate) const KEYS: &str = r#"{"keys": [
    {"kty": "EC", "kid": "P5UpOv0eMq1wcxLf7WxIg09JdSYGYFDOWkldueaImf0", "alg": "ES256", "crv": "P-256",
     "x": "be807S4O7dzB6I4hTiCUvmxCI6FuxWba1xYBlLSSsZ8", "y": "rOGC4vI69g-WF9AGEVI37sNNwbjIzBxSjLvIL7f3RBA",
     "d": "yaowezrCLTU6yIwUL5RQw67cHgvZeMTLVZXjUGb1A1M"},
    {"kty": "oct", "kid": "f-WbjxBC3dPuI3d24kP2hfvos7Qz688UTi6aB0hN998", "alg": "A128GCM", "k": "4uFxxV7fhNmrtiah2d1fFg"}]}"#;
const SHARED: &str = r#"{"kty": "oct", "k": "c2VjcmV0"}"#;

fn vector(number: usize) -> &'static str {
    include_str!("rfc9246.txt").lines().nth(number).unwrap()
}

fn of_the_rfc(target: &str, client: &str, now: u64) -> Result<(String, Grant), TokenCause> {
    let kind = json!({"kind": "uri-signing", "issuer": "uCDN Inc", "audience": "dCDN LLC"});
    let viewer = Viewer { client: client.parse().unwrap(), now };
    scheme(kind, KEYS, Terms::default())
        .verify("HTTP://cdni.example:80", target, viewer)
        .map_err(|it| it.cause())
}

fn jwt(header: Value, claims: Value) -> String {
    let text = [header, claims].map(|it| URL_SAFE_NO_PAD.encode(it.to_string())).join(".");
    format!(
        "{text}.{}",
        URL_SAFE_NO_PAD
            .encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, b"secret"), text.as_bytes()))
    )
}

fn with_claims(target: &str, claims: Value) -> Result<Grant, TokenCause> {
    let scheme = scheme(json!({"kind": "uri-signing", "issuer": "csp"}), SHARED, Terms::default());
    verify(&scheme, &format!("{target}?URISigningPackage={}", jwt(json!({"alg": "HS256"}), claims)))
        .map(|it| it.1)
}

fn redirected(grant: &Grant, target: &str, lifetime: Option<u64>) -> Value {
    let scheme = scheme(
        json!({"kind": "uri-signing", "issuer": "us"}),
        KEYS,
        Terms { lifetime, ..Terms::default() },
    );
    let url = sign(&scheme, "https://east.example/p", target, grant).unwrap().url;
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(url.rsplit('.').nth(1).unwrap()).unwrap())
        .unwrap()
}

const BEFORE_EXPIRY: u64 = 1_646_867_368;

#[test]
fn the_vectors_verify_until_they_expire_and_for_their_uris_alone() {
    let cause = |path: &str, number, client, now| {
        of_the_rfc(&format!("{path}?URISigningPackage={}", vector(number)), client, now).err()
    };
    for (number, path) in
        [(1, "/foo/bar"), (2, "/foo/%62ar/123.png"), (3, "/foo/bar/123.ts"), (4, "/foo/bar/123.ts")]
    {
        assert_eq!(cause(path, number, "2001:db8:7::7", BEFORE_EXPIRY), None);
        assert_eq!(
            cause(&format!("{path}x"), number, "2001:db8::1", BEFORE_EXPIRY),
            Some(TokenCause::Path)
        );
        let expired = cause(path, number, "2001:db8::1", BEFORE_EXPIRY + 1);
        assert_eq!(expired, (number < 4).then_some(TokenCause::Expired));
    }
    assert_eq!(
        cause("/foo/bar/123.png", 2, "2001:db9::1", BEFORE_EXPIRY),
        Some(TokenCause::Address)
    );
    assert_eq!(
        cause("/foo/bar/123.png", 2, "2001:db8::1", 1_646_780_968),
        Some(TokenCause::NotYetValid)
    );
}

#[test]
fn the_token_is_removed_from_the_query_or_from_any_segment() {
    for form in [
        "/foo/bar;URISigningPackage=@",
        "/foo;URISigningPackage=@/bar",
        "/foo/bar?URISigningPackage=@&URISigningPackage=x",
    ] {
        assert_eq!(
            of_the_rfc(&form.replace('@', vector(1)), "::1", BEFORE_EXPIRY).unwrap().0,
            "/foo/bar"
        );
    }
    let (header, rest) = vector(1).split_once('.').unwrap();
    let scheme = scheme(
        json!({"kind": "uri-signing", "jwt-header": header, "parameter": "t"}),
        KEYS,
        Terms::default(),
    );
    assert!(
        scheme
            .verify(
                "http://cdni.example",
                &format!("/foo/bar?t={rest}"),
                Viewer { now: 0, ..VIEWER }
            )
            .is_ok()
    );
}

#[test]
fn a_token_for_a_redirection_follows_the_rule_of_each_claim() {
    let (target, grant) = of_the_rfc(
        &format!("/foo/bar/123.png?URISigningPackage={}", vector(2)),
        "2001:db8::1",
        BEFORE_EXPIRY,
    )
    .unwrap();
    let mut expected: Value = serde_json::from_slice(
        &URL_SAFE_NO_PAD.decode(vector(2).split('.').nth(1).unwrap()).unwrap(),
    )
    .unwrap();
    expected.as_object_mut().unwrap().remove("aud");
    (expected["iss"], expected["iat"]) = (json!("us"), json!(VIEWER.now));
    expected["cdniuc"] = json!(r"regex:^https://east\.example/p/foo/bar/[0-9]{3}\.png$");
    assert_eq!(redirected(&grant, &target, None), expected);

    let bare = with_claims("/live/a", json!({"cdniuc": "regex:.*"})).unwrap();
    assert_eq!(
        redirected(&bare, "/live/a", None),
        json!({"iss": "us", "cdniuc": r"regex:^https://east\.example/p/live/.*$"})
    );
}

#[test]
fn a_lifetime_shortens_a_token_and_ends_its_renewal() {
    let grant = |expires| {
        with_claims(
            "/a",
            json!({"cdniuc": "regex:.*", "exp": expires, "cdniets": 30, "cdnistt": 1}),
        )
        .unwrap()
    };
    assert_eq!(redirected(&grant(VIEWER.now + 10), "/a", Some(60))["exp"], VIEWER.now + 10);
    let claims = redirected(&grant(VIEWER.now + 99), "/a", Some(60));
    assert_eq!((&claims["exp"], &claims["cdniets"]), (&json!(VIEWER.now + 60), &Value::Null));
}

#[test]
fn an_expression_covers_a_directory_only_if_it_matches_everything_in_it() {
    for (expression, directory, pattern) in [
        (r"https://video\.example\.com/live/.*", Some("/live/"), None),
        (r"^[^:]*\://[^/]*/live/one/[^?]+(\?.*)?$", Some("/live/one/"), None),
        (r"[[:alpha:]]+://[^#]+", Some("/"), None),
        (r"[[:alpha:]]+://[^\]+", None, None),
        (r"https?://[^/]*/live/one/[^/]*$", None, Some("/live/one/[^/]*")),
        (r".*/live/.*\.(m3u8|ts)", None, Some(r"/live/.*\.(m3u8|ts)")),
        (r"https://video\.example\.com/live/one/a\.m3u8|x", None, None),
        (r"https?://[^/]*/live/one/a\.m3u8(\?.*)?", None, None),
    ] {
        let grant =
            with_claims("/live/one/a.m3u8", json!({"cdniuc": format!("regex:{expression}")}))
                .unwrap();
        assert_eq!(
            (grant.directory.as_deref(), grant.pattern.as_deref()),
            (directory, pattern),
            "{expression}"
        );
    }
}

#[test]
fn a_claim_that_cannot_be_honoured_refuses_the_token() {
    for (claim, value, cause) in [
        ("iss", json!("other"), TokenCause::Issuer),
        ("aud", json!(["other"]), TokenCause::Audience),
        ("cdniv", json!(2), TokenCause::Unsupported),
        ("cdnicrit", json!("x"), TokenCause::Unsupported),
        ("cdniip", json!("127.0.0.1"), TokenCause::Unsupported),
        ("cdniets", json!(30), TokenCause::Malformed),
        ("cdnistd", json!(-1), TokenCause::Malformed),
        ("exp", json!("2999999999"), TokenCause::Malformed),
        ("cdniuc", Value::Null, TokenCause::Malformed),
        ("cdniuc", json!(r"regex:\S*"), TokenCause::Unsupported),
        ("cdniuc", json!("regex:((.{999}){999}){999}"), TokenCause::Unsupported),
    ] {
        let mut claims = json!({"cdniuc": "regex:.*"});
        claims[claim] = value;
        assert_eq!(with_claims("/a", claims), Err(cause), "{claim}");
    }
}

#[test]
fn a_token_cannot_choose_its_algorithm() {
    for algorithm in ["none", "HS512", "ES256"] {
        let url = format!(
            "/a?URISigningPackage={}",
            jwt(json!({"alg": algorithm}), json!({"cdniuc": "regex:.*"}))
        );
        assert_eq!(
            verify(&scheme(json!({"kind": "uri-signing"}), SHARED, Terms::default()), &url),
            Err(TokenCause::Signature)
        );
    }
}

#[test]
fn a_token_with_an_id_is_used_once_for_each_content_and_forgotten_when_it_expires() {
    let grant = with_claims("/a", json!({"cdniuc": "regex:.*", "jti": "1", "exp": VIEWER.now + 5}))
        .unwrap();
    let mut used = UsedTokens::default();
    let uses = [("/a", 0), ("/b", 0), ("/a", 4), ("/a", 5)];
    let causes = uses.map(|(content, later)| {
        used.record(&grant, content, VIEWER.now + later).err().map(|it| it.cause())
    });
    assert_eq!(causes, [None, None, Some(TokenCause::Replayed), None]);
}
