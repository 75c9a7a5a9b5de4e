//! Verifies a viewer's token, and signs one for the CDN that a decision names.

use std::sync::{LazyLock, Mutex};
use std::time::SystemTime;

use cdni_fci::Scheme;
use metrics::counter;
use ucdn_core::{Decision, FALLBACK, Failover, Location, Request, UnknownHost, resolved_path};
use ucdn_token::{
    Coverage, Grant, Signed, Signing, TokenCause, TokenError, TokenScheme, UsedTokens, Viewer,
};

use crate::base::task::lock;
use crate::config::{ServiceTokens, Tokens};
use crate::engine::Snapshot;

/// A request whose token holds, or that needs none. Its path is without the token.
///
/// ```
/// use std::time::SystemTime;
/// use ucdn::{Config, Engine, Request};
///
/// let config = Config::from_toml(r#"
///     [[service]]
///     hosts = ["video.example.com"]
///     fallback = "edge.example.net"
///     verify = "none"
///
///     [[dcdn]]
///     name = "east"
///     advertises = false
///     target = "cdn.east.example"
///     sign = { kind = "akamai", key = "c0ffee" }
/// "#, "")?;
/// let engine = Engine::start(config.with_tokens()?)?;
/// engine.wait_until_ready();
///
/// let snapshot = engine.snapshot();
/// let request = Request::http("192.0.2.7".parse()?, "video.example.com").path("/live/main.m3u8");
/// let verified = snapshot.verify(&request, SystemTime::now())?;
/// let url = verified.sign(&verified.decide()?)?;
/// assert!(url.starts_with("https://cdn.east.example/live/main.m3u8?__token__="));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct VerifiedRequest<'a> {
    snapshot: &'a Snapshot,
    request: Request<'a>,
    service: usize,
    target: String,
    grant: Grant,
    viewer: Viewer,
}

/// Why [`Snapshot::verify`] refuses a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum VerifyError {
    /// No service has its host and path.
    #[error(transparent)]
    UnknownHost(#[from] UnknownHost),
    /// Its token is missing or bad. Answer 403.
    #[error(transparent)]
    Token(#[from] TokenError),
}

/// It outlasts reloads, which would otherwise let each token be used once more.
static USED: LazyLock<Mutex<UsedTokens>> = LazyLock::new(Mutex::default);

impl Snapshot {
    /// Checks the token in a request's path as its service's `verify` says, and counts a refusal. The
    /// configuration must be [`with_tokens`](crate::Config::with_tokens).
    ///
    /// Unlike a decision, this allocates, and a token with a `jti` takes a lock.
    pub fn verify<'a>(
        &'a self,
        request: &Request<'a>,
        now: SystemTime,
    ) -> Result<VerifiedRequest<'a>, VerifyError> {
        let (client, scheme, host, path) = request.parts();
        let viewer = Viewer {
            client,
            now: now.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |it| it.as_secs()),
        };
        let service = match scheme {
            Some(_) => self.service_for(host, path),
            None => self.0.routing.tables().service_of(host, None),
        };
        Ok(self
            .verify_for(service.ok_or(UnknownHost::default())?, request, viewer)
            .map_err(counted)?)
    }

    /// A request whose token was verified at `since`, and gave this grant. `None` for a client that the
    /// grant is not for.
    #[doc(hidden)]
    pub fn resume<'a>(
        &'a self,
        request: &Request<'a>,
        grant: Grant,
        since: u64,
    ) -> Option<VerifiedRequest<'a>> {
        let (client, _, host, path) = request.parts();
        let (service, viewer) =
            (self.0.routing.tables().service_of(host, Some(path))?, Viewer { client, now: since });
        grant.check(viewer).ok()?;
        Some(self.verified(service, request, path.into(), grant, viewer))
    }

    /// The index of the service that has a path, which may begin with a token.
    #[doc(hidden)]
    #[inline]
    pub fn service_for(&self, host: &str, path: &str) -> Option<usize> {
        let tables = self.0.routing.tables();
        let after_token = self.tokens().and_then(|tokens| {
            (1..=tokens.leading_segments).find_map(|count| {
                let service = tables
                    .service_of(host, Some(&path[path.match_indices('/').nth(count)?.0..]))?;
                let verify = tokens.services[service].verify.as_ref()?;
                verify
                    .with(|it| it.leading_segments() == count && it.has_token(path))
                    .then_some(service)
            })
        });
        after_token.or_else(|| tables.service_of(host, Some(path)))
    }

    fn verify_for<'a>(
        &'a self,
        service: usize,
        request: &Request<'a>,
        viewer: Viewer,
    ) -> Result<VerifiedRequest<'a>, TokenError> {
        let (_, scheme, host, path) = request.parts();
        let Some(scheme) = scheme.filter(|_| self.config().settings().services[service].has_tokens)
        else {
            return Ok(self.verified(service, request, path.into(), Grant::everything(), viewer));
        };
        let tokens = self.tokens().ok_or(
            TokenCause::Unsupported.because("the keys are not loaded; call Config::with_tokens"),
        )?;
        let (target, grant) = match &tokens.services[service].verify {
            Some(verify) => {
                verify.with(|it| it.verify(&format!("{scheme}://{host}"), path, viewer))?
            }
            None => TokenScheme::check_target(path).map(|()| (path.into(), Grant::everything()))?,
        };
        if self.0.routing.tables().service_of(host, Some(&target)) != Some(service) {
            return Err(TokenCause::Path.because("the token is for another service"));
        }
        if UsedTokens::is_single_use(&grant) {
            let (path, query) =
                (resolved_path(&target), target.split_once('?').map_or("", |it| it.1));
            let content = format!("{}/{}?{query}", host.to_ascii_lowercase(), path.escape_ascii());
            lock(&USED).record(&grant, &content, viewer.now)?;
        }
        Ok(self.verified(service, request, target, grant, viewer))
    }

    /// A token of one service must not open the paths of another, which may be protected otherwise.
    fn verified<'a>(
        &'a self,
        service: usize,
        request: &Request<'a>,
        target: String,
        mut grant: Grant,
        viewer: Viewer,
    ) -> VerifiedRequest<'a> {
        let (tables, (.., host, _)) = (self.0.routing.tables(), request.parts());
        let is_own = |path: &str| tables.service_of(host, Some(path)) == Some(service);
        if let Some(Tokens { prefixes, .. }) = self.tokens().filter(|it| !it.prefixes.is_empty()) {
            grant.confine(&target, |directory| {
                let resolved = resolved_path(directory);
                let later = prefixes.range((resolved.clone(), String::new())..);
                is_own(directory)
                    && later.take_while(|it| it.0.starts_with(&resolved)).all(|it| is_own(&it.1))
            });
        }
        VerifiedRequest { snapshot: self, request: *request, service, target, grant, viewer }
    }

    fn tokens(&self) -> Option<&Tokens> {
        self.config().settings().tokens.as_ref().map(|it| &it.0)
    }
}

impl VerifiedRequest<'_> {
    /// The path and query without the token.
    pub fn path(&self) -> &str {
        &self.target
    }

    /// Like [`Snapshot::decide`], among the dCDNs whose tokens can be as narrow as the viewer's.
    pub fn decide(&self) -> Result<Decision<'_>, UnknownHost> {
        self.snapshot.0.routing.decide_after(
            &self.request(),
            Failover { left: &self.unsignable(), ..Failover::default() },
        )
    }

    /// The decision's URL, with a token if its dCDN or the fallback is signed for. Empty in DNS mode.
    pub fn sign(&self, decision: &Decision<'_>) -> Result<String, TokenError> {
        self.sign_location(decision, false)
    }

    /// With `is_for_segments`, a token that can stand in the path does.
    #[doc(hidden)]
    pub fn sign_location(
        &self,
        decision: &Decision<'_>,
        is_for_segments: bool,
    ) -> Result<String, TokenError> {
        let Some(location) = decision.location() else { return Ok(String::new()) };
        let name = decision.dcdn().unwrap_or(FALLBACK);
        match self.signer(name).filter(|_| decision.reason() != ucdn_core::Reason::Denied) {
            Some(_) => {
                self.sign_at(name, &location, &self.target, is_for_segments).map(|it| it.url)
            }
            None => Ok(location.to_string()),
        }
    }

    /// The URL of any path that the grant covers, at the CDN of a location.
    #[doc(hidden)]
    pub fn sign_at(
        &self,
        name: &str,
        location: &Location<'_>,
        target: &str,
        is_for_segments: bool,
    ) -> Result<Signed, TokenError> {
        let base = location.base();
        let Some(signer) = self.signer(name) else {
            return Ok(Signed { url: base + target, coverage: Coverage::DirectoryByPath });
        };
        // RFC 9246 §1.3: a token that came over TLS must not go on in the clear.
        let plain =
            base.strip_prefix("http:").filter(|_| self.request.parts().1 == Some(Scheme::Https));
        let base = plain.map_or(base.clone(), |rest| format!("https:{rest}"));
        signer.with(|it| it.sign(&base, &self.signing(target, is_for_segments))).map_err(counted)
    }

    /// What a token for a directory would cover at a dCDN, or at the fallback.
    #[doc(hidden)]
    pub fn coverage(&self, name: &str, directory: &str) -> Option<Coverage> {
        self.signer(name).map_or(Some(Coverage::DirectoryByPath), |signer| {
            signer.with(|it| it.coverage(&self.signing(directory, true)))
        })
    }

    /// The dCDNs whose tokens would cover more than the viewer's does.
    #[doc(hidden)]
    pub fn unsignable(&self) -> Vec<&str> {
        let signers = self
            .tokens()
            .into_iter()
            .flat_map(|it| &it.signers)
            .filter(|(name, _)| name != FALLBACK);
        let unsignable = signers.filter(|(_, signer)| {
            signer.with(|it| it.coverage(&self.signing(&self.target, false)).is_none())
        });
        let names = Vec::from_iter(unsignable.map(|(name, _)| &**name));
        if !names.is_empty() {
            counter!("ucdn_tokens_too_narrow_total").increment(1);
        }
        names
    }

    /// When the last of the CDNs' tokens ends; `None` for never.
    #[doc(hidden)]
    pub fn expiry(&self) -> Option<u64> {
        let signers = self.tokens().into_iter().flat_map(|it| &it.signers);
        let ends =
            signers.map(|(_, signer)| signer.with(|it| it.expiry(&self.grant, self.viewer.now)));
        ends.collect::<Option<Vec<_>>>()?.into_iter().max()
    }

    /// The request, without its token.
    #[doc(hidden)]
    pub fn request(&self) -> Request<'_> {
        self.request.path(&self.target)
    }

    /// What its token allows, and when that was verified.
    #[doc(hidden)]
    pub fn grant(&self) -> (&Grant, u64) {
        (&self.grant, self.viewer.now)
    }

    /// The index of its service.
    #[doc(hidden)]
    pub fn service(&self) -> usize {
        self.service
    }

    fn signing<'s>(&'s self, target: &'s str, is_for_segments: bool) -> Signing<'s> {
        Signing { target, grant: &self.grant, viewer: self.viewer, is_for_segments }
    }

    fn signer(&self, name: &str) -> Option<&crate::config::Scheme> {
        self.tokens()?.signer(name)
    }

    fn tokens(&self) -> Option<&ServiceTokens> {
        Some(&self.snapshot.tokens()?.services[self.service])
    }
}

/// It shows nothing of the token.
impl std::fmt::Debug for VerifiedRequest<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("VerifiedRequest").field("path", &self.target).finish_non_exhaustive()
    }
}

fn counted(error: TokenError) -> TokenError {
    counter!("ucdn_tokens_refused_total", "cause" => error.cause().as_str()).increment(1);
    error
}

/// An alert on a rise needs the zero before it.
pub fn describe_token_metrics() {
    metrics::describe_counter!(
        "ucdn_tokens_refused_total",
        "Requests refused for their token, by cause"
    );
    metrics::describe_counter!(
        "ucdn_tokens_too_narrow_total",
        "Requests whose token was too narrow for some dCDN"
    );
    counter!("ucdn_tokens_too_narrow_total").increment(0);
    TokenCause::ALL
        .iter()
        .for_each(|it| counter!("ucdn_tokens_refused_total", "cause" => it.as_str()).increment(0));
}
