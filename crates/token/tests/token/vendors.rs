//! The schemes of commercial CDNs and of nginx.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::*;

pub(crate) fn private_key_pem() -> String {
    let der =
        EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).unwrap().to_pkcs8v1().unwrap();
    format!("-----BEGIN PRIVATE KEY-----\n{}\n-----END PRIVATE KEY-----", STANDARD.encode(der))
}

/// Terms by which a token ends at 2000000000, as the vectors do.
const OF_VECTORS: Terms =
    Terms { lifetime: Some(100_000_000), placement: None, scope: ucdn_token::Scope::Directory };

#[test]
fn akamai_tokens_cover_their_acl_or_their_one_path() {
    let akamai = scheme(json!({"kind": "akamai", "parameter": "hdnts"}), HEX_KEY, Terms::default());
    let acl = "exp=2000000000~acl=/live/*~hmac=a34d1ea702b1306fd47d6e1d9d7a270a1619b1fc2a85969adf5e28d6718c7f29";
    let one =
        "exp=2000000000~hmac=5be2f24ac08cbf4bcc8672f328fb8b184368cdd7bc80121b142b1d1bd7531ad7";
    let directory = |url: String| verify(&akamai, &url).map(|(_, grant)| grant.directory);
    assert_eq!(directory(format!("/live/x/a.m3u8?hdnts={acl}")), Ok(Some("/live/".into())));
    assert_eq!(
        directory(format!("/live/a?hdnts={}", acl.replace('=', "%3D").replace('/', "%2f"))),
        Ok(Some("/live/".into()))
    );
    assert_eq!(directory(format!("/vod/a.m3u8?hdnts={acl}")), Err(TokenCause::Path));
    assert_eq!(directory(format!("/live/a.m3u8?hdnts={one}")), Ok(None));
    assert_eq!(directory(format!("/live/b.m3u8?hdnts={one}")), Err(TokenCause::Signature));
    assert_eq!(directory("/live/a.m3u8?hdnts=x".into()), Err(TokenCause::Malformed));
}

#[test]
fn a_binding_to_an_address_passes_on_and_a_token_that_the_viewer_brought_does_not() {
    let mut grant = Grant::everything();
    grant.clients = "127.0.0.0/8".parse().ok();
    let cloudfront =
        scheme(json!({"kind": "cloudfront", "key-id": "K"}), &private_key_pem(), Terms::default());
    for scheme in [
        scheme(json!({"kind": "akamai", "parameter": "Policy"}), HEX_KEY, Terms::default()),
        cloudfront,
    ] {
        let url = sign(&scheme, ORIGIN, "/a?Policy=other", &grant).unwrap().url;
        let elsewhere = Viewer { client: [192, 0, 2, 7].into(), ..VIEWER };
        assert_eq!(verify(&scheme, &url).unwrap().0, "/a");
        assert_eq!(
            scheme.verify(ORIGIN, &url[ORIGIN.len()..], elsewhere).unwrap_err().cause(),
            TokenCause::Address
        );
    }
}

#[test]
fn templates_give_the_vectors_of_fastly_nginx_cloudflare_and_bunny() {
    let fastly = json!({"kind": "template", "message": "{path}{expires}", "token": "token={expires}_{signature}", "key-encoding": "hex"});
    let nginx = json!({"kind": "template", "algorithm": "md5", "encoding": "base64url", "message": "{expires}{path}{client} {key}", "token": "md5={signature}&expires={expires}"});
    let cloudflare = json!({"kind": "template", "encoding": "base64", "message": "{path-and-query}{issued}", "token": "verify={issued}-{signature}"});
    let bunny = json!({"kind": "template", "encoding": "base64url", "message": "{directory}{expires}token_path={directory}", "token": "bcdn_token=HS256-{signature}&token_path={directory}&expires={expires}"});
    let cases = [
        (
            fastly,
            HEX_KEY,
            OF_VECTORS,
            VIEWER.now,
            "/live/a.m3u8?token=2000000000_9d351ef86e70999378a2b734986c8cbca2ba6bda3851591c6e271c7dfd5098e1",
        ),
        (
            nginx,
            "secret",
            OF_VECTORS,
            2_047_483_647,
            "/s/link?md5=_e4Nc3iduzkWRm01TBBNYw&expires=2147483647",
        ),
        (
            cloudflare,
            "secret",
            OF_VECTORS,
            2_000_000_000,
            "/live/a.m3u8?verify=2000000000-xeMy%2Fg29%2FGDAzi%2FdY3Uhyd06%2FgthuYE27jKTVTextcE%3D",
        ),
        (
            bunny,
            "secret",
            Terms { placement: IN_PATH.placement, ..OF_VECTORS },
            VIEWER.now,
            "/bcdn_token=HS256-HTGA11155OeTExnHik1QcFZYE9NZlreNPspCIQ6ZftE&token_path=%2Flive%2F&expires=2000000000/live/a.m3u8",
        ),
    ];
    for (kind, key, terms, now, vector) in cases {
        let (scheme, viewer) = (scheme(kind, key, terms), Viewer { now, ..VIEWER });
        let (target, grant) = scheme.verify(ORIGIN, vector, viewer).unwrap();
        let signed = scheme.sign(
            "https://cdn",
            &Signing { target: &target, grant: &grant, viewer, is_for_segments: false },
        );
        assert_eq!(signed.unwrap().url, format!("https://cdn{vector}"));
    }
}

#[test]
fn a_digit_cannot_move_from_the_path_to_the_expiry() {
    let kind = json!({"kind": "template", "message": "{path}{expires}", "token": "t={expires}_{signature}"});
    let scheme = scheme(kind, "k", Terms::default());
    let url = sign(&scheme, ORIGIN, "/a1", &Grant::default()).unwrap().url;
    assert_eq!(verify(&scheme, &url.replace("/a1?t=", "/a?t=1")), Err(TokenCause::Malformed));
}

#[test]
fn a_template_of_a_fixed_depth_is_not_signed_for_a_narrower_grant() {
    let kind = json!({"kind": "template", "message": "{directory}{expires}", "token": "{expires}/{signature}", "depth": 1});
    let scheme = scheme(kind, "k", IN_PATH);
    let signed = |directory| sign(&scheme, ORIGIN, "/live/one/a", &Grant::of_directory(directory));
    assert_eq!(verify(&scheme, &signed("/").unwrap().url).unwrap().1.directory.unwrap(), "/live/");
    assert!(signed("/live/one/").is_none());
}

#[test]
fn settings_that_protect_nothing_are_refused_without_showing_the_key() {
    let template = |message, token| json!({"kind": "template", "algorithm": "md5", "message": message, "token": token});
    for (kind, part) in [
        (template("{path}{expires}", "t={expires}{signature}"), "no {key}"),
        (template("{key}{expires}", "t={expires}{signature}"), "either the file"),
        (template("{key}{path}", "t={expires}{signature}"), "both have {expires}"),
        (template("{key}{path}{expires}", "t={expires}{signature}{key}"), "a brace begins none of"),
        (template("{key}{path}{issued}", "t={issued}{signature}"), "set lifetime"),
        (template("{key}{path}{expires}", "{expires}/{signature}"), "placement"),
        (json!({"kind": "akamai"}), "hexadecimal"),
        (json!({"kind": "cloudfront", "key-id": "K"}), "PEM"),
        (json!({"kind": "google"}), "key-id"),
        (json!({"kind": "uri-signing"}), "no JWK set"),
    ] {
        let fault = try_scheme(kind, &["s3cret!"], Terms::default()).unwrap_err();
        assert!(fault.contains(part) && !fault.contains("s3cret"), "{part:?}: {fault}");
    }
}
