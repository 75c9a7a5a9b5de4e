//! The origins' manifests, parsed. It is a shared cache (RFC 9111) that collapses requests, and that serves
//! a stale copy while an origin fails.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, Weak};
use std::time::{Duration, Instant};

use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{OptionsBuilder, Weighter};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use ucdn::Engine;
use ucdn::internal::{
    self, Caching, ManifestOrigin, ManifestSettings, OriginFault, OriginResponse,
};
use ucdn_manifest::{MOST_BYTES, Manifest, Source, Unsteerable};

use crate::locks::lock;

pub(super) struct ManifestCache {
    entries: Cache<Key, Arc<Entry>, ByMemory>,
    /// The fetches under way.
    fetches: Mutex<HashMap<Key, watch::Receiver<Option<Arc<Entry>>>>>,
    /// By the address of their settings, which a reload replaces.
    origins: Mutex<HashMap<usize, Arc<Origin>>>,
}

/// The service's name, and the URL at its origin.
type Key = (String, String);

pub(super) struct Origin {
    pub(super) fetcher: ManifestOrigin,
    settings: Weak<ManifestSettings>,
    /// For paths that have never given a manifest, of which viewers can make up any number.
    first_fetches: Arc<Semaphore>,
}

/// One manifest at one origin.
pub(super) struct Wanted {
    pub(super) settings: Arc<ManifestSettings>,
    pub(super) origin: Arc<Origin>,
    /// The origin's URL for the viewer's `/`.
    pub(super) base: String,
    /// The path, and as much of the query as goes to the origin.
    pub(super) target: String,
}

#[derive(Clone)]
struct Entry {
    /// The error is why it cannot be steered.
    manifest: Result<Arc<Manifest>, String>,
    /// `None` when there is no response to revalidate.
    caching: Option<Caching>,
    /// Those that it was parsed under.
    settings: Weak<ManifestSettings>,
    fresh_until: Instant,
    stale_until: Instant,
    /// The last fetch failed.
    is_failing: bool,
}

#[derive(Clone)]
struct ByMemory;

/// All fronts share the fetches and their connections, which must outlast the front that stops first.
static FETCHING: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_multi_thread().worker_threads(1).thread_name("ucdn-origins").enable_all().build()
});

impl ManifestCache {
    pub(super) fn new() -> Arc<Self> {
        // Each shard must have room for the largest manifest.
        let options = OptionsBuilder::new()
            .weight_capacity(CAPACITY)
            .estimated_items_capacity(16_384)
            .shards(4)
            .build();
        let options = options.expect("both capacities are set");
        let entries =
            Cache::with_options(options, ByMemory, Default::default(), DefaultLifecycle::default());
        Arc::new(Self { entries, fetches: Mutex::default(), origins: Mutex::default() })
    }

    pub(super) fn origin(&self, engine: &Engine, settings: &Arc<ManifestSettings>) -> Arc<Origin> {
        let (mut origins, address) = (lock(&self.origins), Arc::as_ptr(settings) as usize);
        if let Some(origin) = origins.get(&address) {
            return origin.clone();
        }
        origins.retain(|_, it| it.settings.strong_count() > 0);
        let fetcher = internal::manifest_origin(engine, settings);
        let first_fetches = Arc::new(Semaphore::new(MOST_FIRST_FETCHES));
        origins
            .entry(address)
            .or_insert(Arc::new(Origin {
                fetcher,
                settings: Arc::downgrade(settings),
                first_fetches,
            }))
            .clone()
    }

    /// The manifest, or why it cannot be steered.
    pub(super) async fn get(
        self: &Arc<Self>,
        wanted: &Arc<Wanted>,
    ) -> Result<Arc<Manifest>, String> {
        let key = (wanted.settings.service.clone(), format!("{}{}", wanted.base, wanted.target));
        let is_fresh = |it: &Arc<Entry>| it.is_for(wanted) && Instant::now() < it.fresh_until;
        if let Some(entry) = self.entries.get(&key).filter(is_fresh) {
            return entry.manifest.clone();
        }
        let (stored, mut fetch) = {
            let mut fetches = lock(&self.fetches);
            // A fetch may have ended since.
            let stored = self.entries.get(&key);
            let fetch = match (&stored, fetches.get(&key)) {
                (Some(entry), _) if is_fresh(entry) => return entry.manifest.clone(),
                (_, Some(fetch)) => fetch.clone(),
                _ => {
                    let fetch = self.start_fetch(key.clone(), wanted.clone(), stored.clone())?;
                    fetches.entry(key).or_insert(fetch).clone()
                }
            };
            (stored, fetch)
        };
        // Once an origin has failed, viewers do not wait for each retry to time out.
        let is_failing = stored.as_ref().is_some_and(|it| it.is_failing);
        let timeout =
            if is_failing { WAIT_FOR_RETRY } else { 2 * ManifestSettings::LONGEST_TIMEOUT };
        let fetched = tokio::time::timeout(timeout, async {
            fetch.wait_for(Option::is_some).await.ok()?.clone()
        });
        match fetched.await.ok().flatten() {
            Some(entry) => entry.manifest.clone(),
            None => Entry::after_failure(stored.as_deref(), wanted).manifest,
        }
    }

    /// It is a task of its own, so that it goes on if the viewer who caused it goes away.
    fn start_fetch(
        self: &Arc<Self>,
        key: Key,
        wanted: Arc<Wanted>,
        stored: Option<Arc<Entry>>,
    ) -> Result<watch::Receiver<Option<Arc<Entry>>>, String> {
        let is_first = stored.as_ref().is_none_or(|it| it.manifest.is_err());
        let permit =
            is_first.then(|| wanted.origin.first_fetches.clone().try_acquire_owned()).transpose();
        let permit: Option<OwnedSemaphorePermit> =
            permit.map_err(|_| "too many new paths are being fetched at once")?;
        let ((done, fetch), cache) = (watch::channel(None), self.clone());
        FETCHING.as_ref().map_err(ToString::to_string)?.spawn(async move {
            let entry = Arc::new(Entry::fetch(&key.1, &wanted, stored.as_deref()).await);
            let mut fetches = lock(&cache.fetches);
            fetches.remove(&key);
            cache.entries.insert(key, entry.clone());
            done.send_replace(Some(entry));
            drop(permit);
        });
        Ok(fetch)
    }
}

impl Entry {
    async fn fetch(url: &str, wanted: &Arc<Wanted>, stored: Option<&Self>) -> Self {
        let usable = stored.filter(|it| it.is_for(wanted));
        let fetched = wanted
            .origin
            .fetcher
            .fetch(url, usable.and_then(|it| it.caching.as_ref()), MOST_BYTES)
            .await;
        let OriginResponse { body, url, caching } = match fetched {
            Ok(response) => response,
            Err(OriginFault::Unusable(cause)) => return Self::without_manifest(cause, wanted),
            Err(OriginFault::Failing) => return Self::after_failure(stored, wanted),
        };
        let now = Instant::now();
        let manifest = match (body, usable) {
            _ if caching.is_private => {
                Err("the origin marks it private, or redirects to a session".into())
            }
            (Some(body), _) => match parse(body, url, wanted.clone()).await {
                Err(cause) if cause.is_corrupt() && stored.is_some_and(Self::has_stale_copy) => {
                    wanted.origin.fetcher.note_stale(wanted.path(), &cause.to_string());
                    return Self::after_failure(stored, wanted);
                }
                parsed => parsed.map_err(|cause| cause.to_string()),
            },
            (None, Some(stored)) => stored.manifest.clone(),
            (None, None) => Err("the origin answers 304 unasked".into()),
        };
        if manifest.is_ok() && stored.is_some_and(|it| it.manifest.is_err() || it.is_failing) {
            wanted.origin.fetcher.note_usable(wanted.path());
        }
        // What cannot be steered is not fetched for every viewer, whatever its headers say.
        let fresh_until =
            now + if manifest.is_ok() { caching.fresh_for } else { caching.fresh_for.max(RETRY) };
        let (stale_until, settings) =
            (fresh_until + caching.stale_for, Arc::downgrade(&wanted.settings));
        Self {
            manifest,
            caching: Some(caching),
            settings,
            fresh_until,
            stale_until,
            is_failing: false,
        }
    }

    fn after_failure(stored: Option<&Self>, wanted: &Wanted) -> Self {
        let now = Instant::now();
        let entry = match stored.filter(|it| now < it.stale_until) {
            Some(stale) => {
                Self { fresh_until: stale.stale_until.min(now + RETRY), ..stale.clone() }
            }
            None => Self::without_manifest(
                "the origin fails, and there is no copy to use".into(),
                wanted,
            ),
        };
        Self { is_failing: true, ..entry }
    }

    fn without_manifest(cause: String, wanted: &Wanted) -> Self {
        let (now, settings) = (Instant::now(), Arc::downgrade(&wanted.settings));
        Self {
            manifest: Err(cause),
            caching: None,
            settings,
            fresh_until: now + RETRY,
            stale_until: now,
            is_failing: false,
        }
    }

    fn has_stale_copy(&self) -> bool {
        self.manifest.is_ok() && Instant::now() < self.stale_until
    }

    fn is_for(&self, wanted: &Wanted) -> bool {
        self.settings.as_ptr() == Arc::as_ptr(&wanted.settings)
    }
}

impl Wanted {
    pub(super) fn path(&self) -> &str {
        self.target.split('?').next().unwrap_or_default()
    }
}

/// Off the threads that answer, since a large MPD takes many milliseconds.
async fn parse(
    body: Vec<u8>,
    url: String,
    wanted: Arc<Wanted>,
) -> Result<Arc<Manifest>, Unsteerable> {
    let parsed = tokio::task::spawn_blocking(move || {
        let bases = Vec::from_iter(
            [&wanted.base].into_iter().chain(&wanted.settings.aliases).map(String::as_str),
        );
        Manifest::parse(&body, &Source { url: &url, path: wanted.path(), bases: &bases })
    });
    parsed.await.unwrap_or(Err(Unsteerable::NotAManifest)).map(Arc::new)
}

impl Weighter<Key, Arc<Entry>> for ByMemory {
    fn weight(&self, (service, url): &Key, entry: &Arc<Entry>) -> u64 {
        (1024 + service.len() + url.len() + entry.manifest.as_ref().map_or(0, |it| it.bytes()))
            as u64
    }
}

const CAPACITY: u64 = 128 << 20;
const MOST_FIRST_FETCHES: usize = 64;
const RETRY: Duration = Duration::from_secs(1);
const WAIT_FOR_RETRY: Duration = Duration::from_millis(100);
