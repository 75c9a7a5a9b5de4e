//! Finds the session key where the service says that it is.

use std::borrow::Cow;

use http::{HeaderMap, header};

use ucdn::internal::SessionKey;

pub(super) fn session_key<'a>(
    place: &SessionKey,
    path: &'a str,
    headers: &'a HeaderMap,
) -> Option<Cow<'a, str>> {
    let in_query = || query_parameter(path, place.query.as_ref()?);
    let in_header = || {
        let value = headers.get(place.header.as_ref()?)?;
        Some(String::from_utf8_lossy(value.as_bytes())).filter(|key| !key.is_empty())
    };
    let in_cookie = || {
        let wanted = place.cookie.as_ref()?.as_bytes();
        let lines = headers.get_all(header::COOKIE).into_iter();
        let mut cookies = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
        let value = cookies
            .find_map(|cookie| cookie.trim_ascii().strip_prefix(wanted)?.strip_prefix(b"="))?;
        Some(String::from_utf8_lossy(value)).filter(|key| !key.is_empty())
    };
    in_query().or_else(in_header).or_else(in_cookie)
}

/// The first value that is not empty, decoded.
pub(super) fn query_parameter<'a>(path: &'a str, wanted: &str) -> Option<Cow<'a, str>> {
    let mut pairs = url::form_urlencoded::parse(path.split_once('?')?.1.as_bytes());
    pairs.find(|(name, value)| name == wanted && !value.is_empty()).map(|(_, value)| value)
}
