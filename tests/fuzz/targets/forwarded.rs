//! Nothing that a client writes changes the address that a trusted proxy appends after it.
#![no_main]

use std::net::IpAddr;

use http::{HeaderMap, HeaderValue};
use ucdn_server::fuzzing::client_from_headers;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (proxy, client) = (IpAddr::from([127, 0, 0, 1]), IpAddr::from([192, 0, 2, 7]));
    for (name, appended) in [("x-forwarded-for", ", 192.0.2.7"), ("forwarded", ", for=192.0.2.7")] {
        let seen = |value: &[u8]| {
            let mut headers = HeaderMap::new();
            headers.insert(name, HeaderValue::from_bytes(value).ok()?);
            Some(client_from_headers(&headers, proxy))
        };
        seen(bytes);
        assert!(seen(&[bytes, appended.as_bytes()].concat()).is_none_or(|seen| seen == client));
    }
});
