//! No URL verifies without a key, and what is signed for any path, or from any claims, stays in its directory.
#![no_main]

use std::sync::LazyLock;

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::json;
use ucdn_token::{Grant, Keys, Placement, Signing, Terms, TokenScheme, Viewer};

static SCHEMES: LazyLock<Vec<TokenScheme>> = LazyLock::new(|| {
    let public = "-----BEGIN PUBLIC KEY-----\nAAAA\n-----END PUBLIC KEY-----";
    let kinds = [
        (json!({"kind": "uri-signing"}), r#"{"kty": "oct", "k": "a2V5"}"#),
        (json!({"kind": "akamai"}), "c0ffee"),
        (json!({"kind": "cloudfront"}), public),
        (json!({"kind": "google", "key-id": "k", "algorithm": "ed25519"}), &"A".repeat(43)),
        (
            json!({"kind": "template", "message": "{directory}{expires}", "token": "t={expires}_{signature}{directory}"}),
            "k",
        ),
    ];
    let with_placement = |(kind, key): (serde_json::Value, &str)| {
        let mut keys = Keys::default();
        if key == public { &mut keys.public } else { &mut keys.secret }.push(key.into());
        [Placement::Query, Placement::Path].map(|placement| {
            let terms = Terms { placement: Some(placement), ..Terms::default() };
            TokenScheme::new(&serde_json::from_value(kind.clone()).unwrap(), &keys, terms).unwrap()
        })
    };
    kinds.into_iter().flat_map(with_placement).collect()
});

libfuzzer_sys::fuzz_target!(|text: &str| {
    let viewer = Viewer { client: [192, 0, 2, 7].into(), now: 1_900_000_000 };
    let stays_in = |scheme: &TokenScheme, target: &str, grant: &Grant| {
        let Ok(signed) =
            scheme.sign("https://c/a", &Signing { target, grant, viewer, is_for_segments: false })
        else {
            return;
        };
        let own = scheme
            .verify("https://c", &signed.url["https://c".len()..], viewer)
            .map(|(_, it)| it.directory);
        assert!(
            own.iter().flatten().all(|it| grant.directory.is_some() && it.starts_with("/a/")),
            "{}",
            signed.url
        );
    };
    for scheme in &*SCHEMES {
        assert!(scheme.verify("https://v", text, viewer).is_err());
        [Grant::everything(), Grant::default()]
            .iter()
            .for_each(|grant| stays_in(scheme, text, grant));
    }
    // Claims and expressions are read only once the signature holds.
    for claims in [text.into(), json!({"cdniuc": format!("regex:{text}")}).to_string()] {
        let signed = [r#"{"alg":"HS256"}"#, &claims].map(|it| URL_SAFE_NO_PAD.encode(it)).join(".");
        let signature = URL_SAFE_NO_PAD
            .encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, b"key"), signed.as_bytes()));
        if let Ok((target, grant)) = SCHEMES[0].verify(
            "https://v",
            &format!("/b/c?URISigningPackage={signed}.{signature}"),
            viewer,
        ) {
            stays_in(&SCHEMES[0], &target, &grant);
        }
    }
});
