//! Fetches manifests from a service's origin, and shows in status how that goes.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use cdni_fci::Finding;
use cdni_fci::text::quote;
use url::Url;

use super::fetcher::{FetchPolicy, Fetcher, is_about_the_body};
use super::freshness::{Freshness, Lifetimes};
use crate::base::source_health::{SourceHealth, SourceRegistry};
use crate::base::task::lock;
use crate::config::fronts::ManifestSettings;

/// The origin of one service's manifests.
pub struct ManifestOrigin {
    fetcher: Fetcher,
    lifetimes: Lifetimes,
    health: Arc<SourceHealth>,
    /// For each warning, the first path that had it, and when any last did.
    causes: Mutex<BTreeMap<String, (String, Instant)>>,
}

/// What the origin has answered.
pub struct OriginResponse {
    /// `None` when the copy that we have is still good.
    pub body: Option<Vec<u8>>,
    /// Where it came from, after any redirects.
    pub url: String,
    /// What it says about caching.
    pub caching: Caching,
}

/// How long a shared cache may use a response (RFC 9111, RFC 5861).
#[derive(Clone)]
pub struct Caching {
    /// Without asking again.
    pub fresh_for: Duration,
    /// Beyond that, while the origin fails.
    pub stale_for: Duration,
    /// It is for one viewer.
    pub is_private: bool,
    headers: Freshness,
}

/// Why there is no manifest.
pub enum OriginFault {
    /// The origin works, but has nothing that we can use.
    Unusable(String),
    /// It does not work.
    Failing,
}

impl ManifestOrigin {
    pub(crate) fn new(settings: &ManifestSettings, registry: &SourceRegistry) -> Self {
        let policy = FetchPolicy {
            home: Some(&settings.home),
            allow_origins: Vec::new(),
            allow_plain_http: false,
            auth: None,
            headers: settings.headers.clone(),
            tls: &settings.tls,
            timeout: settings.timeout,
        };
        Self {
            fetcher: Fetcher::new(policy),
            lifetimes: Lifetimes {
                ttl: settings.ttl,
                min_ttl: Duration::ZERO,
                grace: settings.grace,
            },
            health: registry.add(None, "manifests", settings.home.origin().ascii_serialization()),
            causes: Mutex::default(),
        }
    }

    /// Asks only for a change if there is a `stored` copy.
    pub async fn fetch(
        &self,
        url: &str,
        stored: Option<&Caching>,
        most_bytes: usize,
    ) -> Result<OriginResponse, OriginFault> {
        let url = Url::parse(url).ok().filter(|it| self.fetcher.is_home(it));
        let url =
            url.ok_or_else(|| OriginFault::Unusable("its path makes no URL at the origin".into()))?;
        // Viewers can make up paths, and S3 answers 403 for those. That says nothing of the origin's health.
        let is_first = stored.is_none();
        let is_about_the_path =
            |status| matches!(status, 404 | 410) || (is_first && (400..500).contains(&status));
        let (stored, asked) =
            (stored.map(|it| it.headers.clone()).unwrap_or_default(), Instant::now());
        let fetched = match self.fetcher.get(&url, stored.conditions(), most_bytes).await {
            Ok(fetched) => fetched,
            Err(failure) if failure.status.is_some_and(is_about_the_path) => {
                return Err(OriginFault::Unusable(format!(
                    "the origin answers {}",
                    failure.status.unwrap_or_default()
                )));
            }
            Err(failure) if is_about_the_body(&failure) => {
                return Err(OriginFault::Unusable(failure.cause));
            }
            Err(failure) => {
                self.health.fail(failure.without_query_of(&url));
                return Err(OriginFault::Failing);
            }
        };
        self.health.succeed();
        let headers = if fetched.not_modified { stored } else { Freshness::default() }
            .updated(&fetched.headers);
        // An ad inserter redirects each viewer to a session of its own.
        let has_new_query = fetched
            .moved_to
            .as_ref()
            .and_then(Url::query)
            .is_some_and(|it| Some(it) != url.query());
        let caching = Caching {
            fresh_for: headers.as_shared().lifetime(
                SystemTime::now(),
                asked.elapsed(),
                self.lifetimes,
            ),
            stale_for: if headers.forbids_stale() {
                Duration::ZERO
            } else {
                headers.grace(self.lifetimes)
            },
            is_private: headers.is_private() || fetched.has_private_redirect || has_new_query,
            headers,
        };
        let body = (!fetched.not_modified).then_some(fetched.body);
        Ok(OriginResponse { body, url: fetched.moved_to.unwrap_or(url).into(), caching })
    }

    /// Shows why a manifest is redirected, until it is steered or nobody has asked for ten minutes.
    pub fn note_redirect(&self, path: &str, cause: &str) {
        self.note(path, &format!("it is redirected, not steered: {cause}"));
    }

    /// Shows in the same way why an older copy is used.
    pub fn note_stale(&self, path: &str, cause: &str) {
        self.note(path, &format!("the last good copy is used: {cause}"));
    }

    fn note(&self, path: &str, cause: &str) {
        self.update_causes(|causes| {
            let is_new = !causes.contains_key(cause) && causes.len() < MOST_CAUSES;
            causes.extend(is_new.then(|| (cause.into(), (path.into(), Instant::now()))));
            causes.get_mut(cause).into_iter().for_each(|(_, last)| *last = Instant::now());
            is_new
        });
    }

    /// Withdraws what was shown about a manifest for which the origin has a new, usable copy.
    pub fn note_usable(&self, path: &str) {
        self.update_causes(|causes| {
            causes.extract_if(.., |_, (known, _)| known == path).count() > 0
        });
    }

    fn update_causes(
        &self,
        changes: impl FnOnce(&mut BTreeMap<String, (String, Instant)>) -> bool,
    ) {
        let mut causes = lock(&self.causes);
        let old = causes.extract_if(.., |_, (_, last)| last.elapsed() > SHOWN_FOR).count();
        if changes(&mut causes) || old > 0 {
            let warning = |(cause, (path, _)): (&String, &(String, _))| {
                Finding::warning(quote(&without_values(path)), cause)
            };
            self.health.warn(causes.iter().map(warning).collect());
        }
    }
}

/// A path may hold a token that we only pass on, such as `/__token__=…/`.
fn without_values(path: &str) -> String {
    let shown = |segment: &str| {
        segment.split_once('=').map_or(segment.into(), |(name, _)| format!("{name}=…"))
    };
    Vec::from_iter(path.split('/').map(shown)).join("/")
}

const MOST_CAUSES: usize = 32;
const SHOWN_FOR: Duration = Duration::from_secs(600);
