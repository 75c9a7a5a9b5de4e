//! Reads a response within a bound on its size.

use std::io::Read;

use cdni_fci::text::quote;
use http::{HeaderMap, header};

pub(super) async fn read_body(
    mut response: reqwest::Response,
    most: usize,
) -> Result<Vec<u8>, String> {
    let declared = usize::try_from(response.content_length().unwrap_or(0)).unwrap_or(usize::MAX);
    if declared > most {
        return Err(too_large(most));
    }
    let mut body = Vec::with_capacity(declared);
    while let Some(chunk) = response.chunk().await.map_err(describe)? {
        if body.len() + chunk.len() > most {
            return Err(too_large(most));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

pub(super) fn is_gzip(headers: &HeaderMap) -> Result<bool, String> {
    let coding = headers.get(header::CONTENT_ENCODING).map(|value| value.as_bytes());
    match String::from_utf8_lossy(coding.unwrap_or_default()).trim().to_ascii_lowercase().as_str() {
        "" | "identity" => Ok(false),
        "gzip" | "x-gzip" => Ok(true),
        other => Err(format!("the content encoding {} was not asked for", quote(other))),
    }
}

pub(super) fn gunzip(compressed: &[u8], most: usize) -> Result<Vec<u8>, String> {
    let mut body = Vec::new();
    let mut decoder = flate2::read::MultiGzDecoder::new(compressed).take(most as u64 + 1);
    decoder.read_to_end(&mut body).map_err(|error| format!("the gzip body is damaged: {error}"))?;
    if body.len() > most { Err(too_large(most) + " after decompression") } else { Ok(body) }
}

pub(crate) fn too_large(most: usize) -> String {
    format!("{TOO_LARGE}: more than {} MiB", most >> 20)
}

/// The root cause is the useful part, and reqwest's own message holds the whole URL.
pub(super) fn describe(error: reqwest::Error) -> String {
    let stage = if error.is_connect() { "cannot connect" } else { "the connection failed" };
    let error = error.without_url();
    let causes =
        std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    format!("{stage}: {}", causes.last().map(ToString::to_string).unwrap_or_default())
}

pub(super) const TOO_LARGE: &str = "too large";
pub(super) const MAX_ERROR_BODY: usize = 64 << 10;
