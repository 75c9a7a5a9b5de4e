//! Tokens against published vectors, and what may be signed from them. `tests/daemon/programs` in the
//! repository has the tests against other programs.

mod uri_signing;
mod vendors;

use serde_json::{Value, json};
use ucdn_token::{
    Coverage, Grant, Keys, Placement, Signed, Signing, Terms, TokenCause, TokenScheme, Viewer,
};

const ORIGIN: &str = "https://video.example.com";
const HEX_KEY: &str = "00112233445566778899aabbccddeeff";
const VIEWER: Viewer =
    Viewer { client: std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), now: 1_900_000_000 };
const IN_PATH: Terms =
    Terms { lifetime: None, placement: Some(Placement::Path), scope: ucdn_token::Scope::Directory };

fn try_scheme(kind: Value, keys: &[&str], terms: Terms) -> Result<TokenScheme, String> {
    let keys = Keys { secret: keys.iter().map(|&it| it.into()).collect(), ..Keys::default() };
    TokenScheme::new(&serde_json::from_value(kind).unwrap(), &keys, terms)
}

fn scheme(kind: Value, key: &str, terms: Terms) -> TokenScheme {
    try_scheme(kind, &[key], terms).unwrap()
}

fn sign(scheme: &TokenScheme, base: &str, target: &str, grant: &Grant) -> Option<Signed> {
    scheme.sign(base, &Signing { target, grant, viewer: VIEWER, is_for_segments: false }).ok()
}

fn verify(scheme: &TokenScheme, url: &str) -> Result<(String, Grant), TokenCause> {
    scheme.verify(ORIGIN, url.strip_prefix(ORIGIN).unwrap_or(url), VIEWER).map_err(|it| it.cause())
}

/// Every kind that can cover a directory, in the query and in the path.
fn all_schemes() -> Vec<TokenScheme> {
    let pem = vendors::private_key_pem();
    let template =
        |token| json!({"kind": "template", "message": "{directory}{expires}", "token": token});
    let mut all = vec![
        scheme(template("e={expires}&s={signature}"), "k", Terms::default()),
        scheme(template("{expires}/{signature}"), "k", IN_PATH),
        scheme(json!({"kind": "google", "key-id": "k"}), "c2VjcmV0", Terms::default()),
    ];
    for terms in [Terms::default(), IN_PATH] {
        all.extend([
            scheme(json!({"kind": "akamai"}), HEX_KEY, terms),
            scheme(json!({"kind": "cloudfront", "key-id": "K"}), &pem, terms),
            scheme(
                json!({"kind": "google", "key-id": "k", "algorithm": "ed25519"}),
                &"A".repeat(43),
                terms,
            ),
            scheme(json!({"kind": "uri-signing"}), uri_signing::KEYS, terms),
        ]);
    }
    all
}

#[test]
fn a_token_for_a_directory_opens_that_directory_alone_and_for_its_lifetime() {
    for scheme in all_schemes() {
        let Signed { url, coverage } =
            sign(&scheme, ORIGIN, "/live/one/a.m3u8?x=1", &Grant::everything()).unwrap();
        let (target, grant) = verify(&scheme, &url).unwrap();
        assert_eq!(
            (&*target, grant.directory.as_deref()),
            ("/live/one/a.m3u8?x=1", Some("/live/one/")),
            "{url}"
        );
        assert_eq!(
            (coverage > Coverage::File, grant.expires),
            (true, Some(VIEWER.now + 14_400)),
            "{url}"
        );
        assert!(verify(&scheme, &url.replace("a.m3u8", "v/1.ts")).is_ok(), "{url}");
        let other = url.rsplit_once("/live/one").filter(|(_, rest)| !rest.contains("~hmac"));
        let other = other
            .map_or(url.replacen("/live/one", "/live/two", 1), |(a, b)| format!("{a}/live/two{b}"));
        assert!(verify(&scheme, &other).is_err(), "{other}");
        for escape in ["../two/a", "%2e%2E/a", "..%2fa", "..;/a", "%252e%252e/a", "..\\a"] {
            assert_eq!(
                verify(&scheme, &url.replace("a.m3u8", escape)),
                Err(TokenCause::Path),
                "{escape}"
            );
        }
        let late = Viewer { now: VIEWER.now + 14_400, ..VIEWER };
        assert_eq!(
            scheme.verify(ORIGIN, &url[ORIGIN.len()..], late).unwrap_err().cause(),
            TokenCause::Expired
        );
        assert_eq!(verify(&scheme, "/live/one/a.m3u8"), Err(TokenCause::Missing), "{url}");
        assert_eq!(
            verify(&scheme, &format!("{url}&{}", "a".repeat(8192))),
            Err(TokenCause::Malformed)
        );
    }
}

#[test]
fn what_is_signed_never_covers_more_than_the_grant_whatever_the_path_holds() {
    let pieces =
        ["a", "/", "*", "!", "?", "~", ".", "|", "&", "(", "%2F", "\"", "~acl=/*", "$", "[", ";"];
    let (mut rng, schemes, mut verified) = (fastrand::Rng::with_seed(1), all_schemes(), 0);
    for _ in 0..300 {
        let target = format!(
            "/live/{}",
            String::from_iter((0..rng.usize(1..6)).map(|_| pieces[rng.usize(..pieces.len())]))
        );
        let grant = if rng.bool() { Grant::of_directory("/live/") } else { Grant::default() };
        for scheme in &schemes {
            let Some(signed) = sign(scheme, &format!("{ORIGIN}/acme"), &target, &grant) else {
                continue;
            };
            let Ok((_, own)) = verify(scheme, &signed.url) else { continue };
            verified += 1;
            let is_within =
                |it: &String| grant.directory.is_some() && it.starts_with("/acme/live/");
            assert!(own.directory.iter().all(is_within), "{}", signed.url);
            let (before, after) = signed.url.split_once("/acme/live").unwrap();
            assert!(
                verify(scheme, &format!("{before}/acme/paid{after}")).is_err(),
                "{}",
                signed.url
            );
        }
    }
    assert!(verified > 2500, "{verified}");
}

#[test]
fn only_an_akamai_token_cannot_cover_a_directory_with_one_of_its_delimiters() {
    for scheme in all_schemes() {
        let Signed { url, coverage } =
            sign(&scheme, ORIGIN, "/~a!/b", &Grant::everything()).unwrap();
        assert_eq!(coverage == Coverage::File, url.contains("~hmac="), "{url}");
    }
}

#[test]
fn the_first_key_signs_and_every_key_verifies() {
    let with =
        |keys: &[&str]| try_scheme(json!({"kind": "akamai"}), keys, Terms::default()).unwrap();
    let [old, new] = [with(&["aa"]), with(&["bb", "aa"])]
        .map(|it| sign(&it, ORIGIN, "/a", &Grant::default()).unwrap().url);
    assert!([&old, &new].iter().all(|url| verify(&with(&["bb", "aa"]), url).is_ok()));
    assert_eq!(
        [&old, &new].map(|url| verify(&with(&["bb"]), url).err()),
        [Some(TokenCause::Signature), None]
    );
}

#[test]
fn a_grant_is_confined_to_the_directories_that_are_allowed() {
    let confined = |mut grant: Grant, allowed: &str| {
        grant.confine("/live/one/a", |directory| directory.starts_with(allowed));
        (grant.directory, grant.pattern)
    };
    let with_pattern = |pattern: &str| {
        let mut grant = Grant::default();
        grant.pattern = Some(pattern.into());
        grant
    };
    assert_eq!(confined(Grant::everything(), "/live/").0.unwrap(), "/live/");
    assert_eq!(confined(Grant::of_directory("/live/one/"), "/live/").0.unwrap(), "/live/one/");
    assert_eq!(confined(Grant::everything(), "/vod/").0, None);
    let kept = ["/live/.*ts", "/.*ts", "/live/?.*"]
        .map(|it| confined(with_pattern(it), "/live/").1.is_some());
    assert_eq!(kept, [true, false, false]);
}
