//! HTTP requests to partners, bounded in time and size and confined to the origins that we trust.

mod credentials;
mod freshness;
mod tls;

use std::io::Read;
use std::time::Duration;

use cdni_fci::Finding;
use cdni_fci::text::quote;
use http::{HeaderMap, StatusCode, header};
use url::{Host, Origin, Url};

pub(crate) use freshness::{Freshness, Lifetimes};

use self::credentials::Credentials;
use crate::config::{Auth, Tls};

/// Whom a [`Fetcher`] may talk to, and as whom.
pub(crate) struct Terms<'a> {
    /// Credentials and the client certificate go to this URL's origin alone.
    pub(crate) home: Option<&'a Url>,
    pub(crate) allow_origins: Vec<Origin>,
    pub(crate) allow_plain_http: bool,
    pub(crate) auth: Option<&'a Auth>,
    pub(crate) tls: &'a Tls,
    pub(crate) timeout: Duration,
}

pub(crate) struct Fetcher {
    home: Option<Url>,
    allow_origins: Vec<Origin>,
    allow_plain_http: bool,
    timeout: Duration,
    /// With the client certificate, and without.
    clients: Result<[reqwest::Client; 2], String>,
    credentials: Option<Credentials>,
}

/// A 2xx or 304 response.
pub(crate) struct Fetched {
    pub(crate) not_modified: bool,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Vec<u8>,
}

/// Why a fetch failed, in words that are safe to show.
#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub(crate) cause: String,
    pub(crate) retry_after: Option<Duration>,
    /// The HTTP status, when that is the cause.
    pub(crate) status: Option<u16>,
    /// The fault in the document, when that is the cause.
    pub(crate) finding: Option<Box<Finding>>,
}

impl From<String> for Failure {
    fn from(cause: String) -> Self {
        Self { cause, retry_after: None, status: None, finding: None }
    }
}

impl From<&str> for Failure {
    fn from(cause: &str) -> Self {
        cause.to_owned().into()
    }
}

impl From<Finding> for Failure {
    fn from(finding: Finding) -> Self {
        let plain = Self::from(finding.to_string());
        Self { finding: Some(Box::new(finding)), ..plain }
    }
}

impl Fetcher {
    pub(crate) fn new(terms: Terms<'_>) -> Self {
        Self {
            home: terms.home.cloned(),
            allow_origins: terms.allow_origins,
            allow_plain_http: terms.allow_plain_http,
            timeout: terms.timeout,
            clients: tls::client(terms.tls, true)
                .and_then(|home| Ok([home, tls::client(terms.tls, false)?])),
            credentials: terms.auth.cloned().map(Credentials::new),
        }
    }

    /// Turns a URI that a partner supplied into one that may be fetched.
    pub(crate) fn admit(&self, uri: &str, base: Option<&Url>) -> Result<Url, String> {
        let mut url = Url::options().base_url(base.or(self.home.as_ref())).parse(uri);
        if let Ok(url) = &mut url {
            url.set_fragment(None);
        }
        let url = url.map_err(|error| format!("it is not a URL: {error}"))?;
        if !["http", "https"].contains(&url.scheme()) {
            return Err("only http and https URLs are followed".into());
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err("it holds credentials".into());
        }
        if !self.is_home(&url) && !self.allow_origins.contains(&url.origin()) {
            let origin = quote(&url.origin().ascii_serialization());
            return Err(format!(
                "{origin} is not the advertisement's origin, nor in allow-origins"
            ));
        }
        check_transport(&url, self.allow_plain_http).map(|()| url)
    }

    /// Gets a body of at most `most_bytes` after decompression.
    pub(crate) async fn get(
        &self,
        url: &Url,
        headers: HeaderMap,
        most_bytes: usize,
    ) -> Result<Fetched, Failure> {
        let exchange = async {
            let response = self.follow_redirects(url, &headers).await?;
            let (status, headers) = (response.status(), response.headers().clone());
            if !status.is_success() && status != StatusCode::NOT_MODIFIED {
                return Err(self.refusal(response).await);
            }
            let most_sent = if is_gzip(&headers)? { most_bytes / 4 } else { most_bytes };
            let body = read_body(response, most_sent).await?;
            Ok(Fetched { not_modified: status == StatusCode::NOT_MODIFIED, headers, body })
        };
        let late = || format!("timed out: no whole response within {:?}", self.timeout);
        let mut fetched =
            tokio::time::timeout(self.timeout, exchange).await.map_err(|_| late())??;
        if is_gzip(&fetched.headers)? && !fetched.not_modified {
            fetched.body = crate::task::blocking(move || gunzip(&fetched.body, most_bytes)).await?;
        }
        Ok(fetched)
    }

    async fn follow_redirects(
        &self,
        first: &Url,
        headers: &HeaderMap,
    ) -> Result<reqwest::Response, Failure> {
        let mut url = first.clone();
        for _ in 0..=MAX_REDIRECTS {
            let response = self.send(&url, headers).await?;
            if !response.status().is_redirection() || response.status() == StatusCode::NOT_MODIFIED
            {
                return Ok(response);
            }
            let location = response.headers().get(header::LOCATION).and_then(|to| to.to_str().ok());
            let location = location.ok_or("a redirect has no usable Location")?;
            url = match url.join(location) {
                Ok(next)
                    if next.origin() == first.origin() && next.authority() == first.authority() =>
                {
                    next
                }
                _ => self
                    .admit(location, Some(&url))
                    .map_err(|why| format!("a redirect is refused: {why}"))?,
            };
        }
        Err(format!("more than {MAX_REDIRECTS} redirects").into())
    }

    /// Sends one request, and once more if new credentials may help.
    async fn send(&self, url: &Url, headers: &HeaderMap) -> Result<reqwest::Response, Failure> {
        let clients = self.clients.as_ref().map_err(String::clone)?;
        let client_for = |url: &Url| &clients[usize::from(!self.is_home(url))];
        let request = || {
            let request = client_for(url).get(url.clone()).headers(headers.clone());
            request.header(header::ACCEPT_ENCODING, "gzip")
        };
        let Some(credentials) = self.credentials.as_ref().filter(|_| self.is_home(url)) else {
            return Ok(request().send().await.map_err(describe)?);
        };
        let mut retried = false;
        loop {
            let mut request = request();
            if let Some(proof) = credentials.authorization(url, &client_for).await? {
                request = request.header(header::AUTHORIZATION, proof);
            }
            let response = request.send().await.map_err(describe)?;
            let is_refused = response.status() == StatusCode::UNAUTHORIZED;
            if !is_refused || !credentials.renew(response.headers()).await || retried {
                return Ok(response);
            }
            retried = true;
        }
    }

    async fn refusal(&self, response: reqwest::Response) -> Failure {
        let retry_after = freshness::retry_after(response.headers());
        let (status, zipped) = (response.status(), is_gzip(response.headers()) == Ok(true));
        let body = read_body(response, MAX_ERROR_BODY).await.unwrap_or_default();
        let body = if zipped { gunzip(&body, MAX_ERROR_BODY).unwrap_or_default() } else { body };
        let mut cause = format!("HTTP status {status}");
        // A server that refuses credentials may well repeat them.
        let may_echo = match &self.credentials {
            Some(credentials) => credentials.appear_in(&body).await,
            None => false,
        };
        if let Some(detail) = cdni_fci::alto::describe_error(&body).filter(|_| !may_echo) {
            cause += &format!(": {detail}");
        }
        Failure { retry_after, status: Some(status.as_u16()), ..cause.into() }
    }

    fn is_home(&self, url: &Url) -> bool {
        self.home.as_ref().is_some_and(|home| home.origin() == url.origin())
    }
}

/// RFC 8008 §7 demands a protected transport.
pub(crate) fn check_transport(url: &Url, allow_plain_http: bool) -> Result<(), String> {
    let is_loopback = match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.to_canonical().is_loopback(),
        None => false,
    };
    if url.scheme() == "https" || is_loopback || allow_plain_http {
        return Ok(());
    }
    Err(format!(
        "{} is plain HTTP off loopback; use https, or set allow-plain-http = true",
        redacted(url)
    ))
}

/// A URL without the parts that may hold a secret, and of a length fit to show.
pub(crate) fn redacted(url: &Url) -> String {
    let path = url.path().get(..200).unwrap_or(url.path());
    let query = if url.query().is_some() { "?…" } else { "" };
    format!("{}{path}{query}", url.origin().ascii_serialization())
}

async fn read_body(mut response: reqwest::Response, most: usize) -> Result<Vec<u8>, String> {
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

fn is_gzip(headers: &HeaderMap) -> Result<bool, String> {
    let coding = headers.get(header::CONTENT_ENCODING).map(|value| value.as_bytes());
    match String::from_utf8_lossy(coding.unwrap_or_default()).trim().to_ascii_lowercase().as_str() {
        "" | "identity" => Ok(false),
        "gzip" | "x-gzip" => Ok(true),
        other => Err(format!("the content encoding {} was not asked for", quote(other))),
    }
}

fn gunzip(compressed: &[u8], most: usize) -> Result<Vec<u8>, String> {
    let mut body = Vec::new();
    let mut decoder = flate2::read::MultiGzDecoder::new(compressed).take(most as u64 + 1);
    decoder.read_to_end(&mut body).map_err(|error| format!("the gzip body is damaged: {error}"))?;
    if body.len() > most { Err(too_large(most) + " after decompression") } else { Ok(body) }
}

pub(crate) fn too_large(most: usize) -> String {
    format!("too large: more than {} MiB", most >> 20)
}

/// The root cause is the useful part, and reqwest's own message holds the whole URL.
fn describe(error: reqwest::Error) -> String {
    let stage = if error.is_connect() { "cannot connect" } else { "the connection failed" };
    let error = error.without_url();
    let causes =
        std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    format!("{stage}: {}", causes.last().map(ToString::to_string).unwrap_or_default())
}

const MAX_REDIRECTS: usize = 5;
const MAX_ERROR_BODY: usize = 64 << 10;
