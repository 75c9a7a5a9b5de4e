//! HTTP requests to partners, bounded in time and size and confined to the origins that we trust.

mod body;
mod credentials;
mod freshness;
mod probe;
mod tls;

use std::time::Duration;

use cdni_fci::text::quote;
use http::{HeaderMap, StatusCode, header};
use url::{Origin, Url};

pub(crate) use freshness::{Freshness, Lifetimes};
pub(crate) use probe::{ProbeFault, Prober};

pub(crate) use self::body::too_large;
use self::body::{MAX_ERROR_BODY, describe, gunzip, is_gzip, read_body};
use self::credentials::Credentials;
pub(crate) use crate::base::failure::Failure;
use crate::base::work::by_size;
use crate::config::{Auth, Tls, check_transport};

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
            // It may grow a thousandfold.
            let size = fetched.body.len().saturating_mul(16);
            fetched.body = by_size(size, move || gunzip(&fetched.body, most_bytes)).await??;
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

const MAX_REDIRECTS: usize = 5;
