//! The Digest challenge among those of a 401 (RFC 9110 §11.6.1), however it is spelt.

use digest_auth::WwwAuthenticateHeader;
use http::{HeaderMap, HeaderValue, header};

/// The first that can be answered.
pub(super) fn digest_challenge(response: &HeaderMap) -> Option<WwwAuthenticateHeader> {
    let mut challenges: Vec<(String, Vec<String>)> = Vec::new();
    let headers = response.get_all(header::WWW_AUTHENTICATE).iter().flat_map(HeaderValue::to_str);
    for mut item in headers.flat_map(items) {
        // A challenge begins with a word that no `=` follows.
        let (word, rest) = item.split_once([' ', '\t']).unwrap_or((item, ""));
        if !word.is_empty() && !word.contains('=') && !rest.trim_start().starts_with('=') {
            challenges.push((word.to_ascii_lowercase(), Vec::new()));
            item = rest;
        }
        if let (Some((_, parameters)), Some((name, value))) =
            (challenges.last_mut(), item.split_once('='))
        {
            parameters.push(as_the_library_has_it(&name.trim().to_ascii_lowercase(), value.trim()));
        }
    }
    let digests = challenges.into_iter().filter(|(scheme, _)| scheme == "digest");
    digests
        .flat_map(|(_, parameters)| {
            digest_auth::parse(&format!("Digest {}", parameters.join(", ")))
        })
        .next()
}

/// Split at the commas that are not in quotes.
fn items(header: &str) -> impl Iterator<Item = &str> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let is_divider = move |c: char| {
        is_quoted ^= c == '"' && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        c == ',' && !is_quoted
    };
    header.split(is_divider).map(str::trim)
}

fn as_the_library_has_it(name: &str, value: &str) -> String {
    let bare = value.trim_matches('"');
    match name {
        "algorithm" | "charset" => {
            format!("{name}={}", bare.to_ascii_uppercase().replace("-SESS", "-sess"))
        }
        "stale" | "userhash" => format!("{name}={}", bare.to_ascii_lowercase()),
        "qop" => {
            let offered = bare.split(',').map(|it| it.trim().to_ascii_lowercase());
            format!(
                "qop=\"{}\"",
                Vec::from_iter(offered.filter(|it| ["auth", "auth-int"].contains(&&**it)))
                    .join(",")
            )
        }
        _ => format!("{name}={value}"),
    }
}
