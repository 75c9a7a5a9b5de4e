//! One task for each dCDN. It follows the references among the dCDN's documents, keeps a watch on
//! each, and hands the compiler a set that belongs together.

mod entry;
mod followed;
mod named;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cdni_fci::{Advertisement, Finding, Findings, Footprint, SourceKind};
use tokio::sync::{Notify, oneshot, watch};
use ucdn_core::{Documents, GeoTable, Validity};

use self::entry::Entry;
pub(crate) use self::followed::Allowance;
use self::followed::Followed;
use self::named::Named;
use crate::base::clock;
use crate::base::health::Health;
use crate::base::task::{Task, lock};
use crate::compile::Compiler;
use crate::config::Sources;
use crate::control::hub::Hub;
use crate::fetch::{Fetcher, Lifetimes, Terms};
use crate::sources::telemetry::Pollers;
use crate::sources::watch::{Format, Held, Surroundings};
use crate::state::folder::Store;

/// What partners share with the rest of the engine.
#[derive(Clone)]
pub(crate) struct Commons {
    pub(crate) hub: Arc<Hub>,
    pub(crate) compiler: Compiler,
    pub(crate) store: Option<Arc<Store>>,
    /// Turns true once every geo source has been tried.
    pub(crate) geo_ready: watch::Receiver<bool>,
    pub(crate) polls_telemetry: bool,
}

/// The task ends when this is dropped.
pub(crate) struct PartnerHandle {
    pub(crate) sources: Sources,
    pub(crate) inbox: Arc<Inbox>,
    /// Turns true once everything has been tried, and what came is in service.
    pub(crate) settled: watch::Receiver<bool>,
    _task: Task,
}

/// An advertisement that the embedder supplies. It outlives the task, which a reload may replace.
#[derive(Default)]
pub(crate) struct Inbox {
    supplied: Mutex<(Option<Held<Advertisement>>, Vec<Receipt>)>,
    changed: Arc<Notify>,
}

type Receipt = oneshot::Sender<Result<(), String>>;

impl Inbox {
    /// Resolves once the advertisement is in service, or refused.
    pub(crate) async fn supply(
        &self,
        advertisement: Advertisement,
        validity: Validity,
    ) -> Result<(), String> {
        let (receipt, outcome) = oneshot::channel();
        {
            let mut supplied = lock(&self.supplied);
            supplied.0 =
                Some(Held { value: Arc::new(advertisement), received: clock::now(), validity });
            supplied.1.push(receipt);
        }
        self.changed.notify_one();
        outcome.await.unwrap_or_else(|_| Err("the dCDN was reconfigured meanwhile".into()))
    }
}

impl PartnerHandle {
    pub(crate) fn start(
        name: &str,
        sources: &Sources,
        inbox: Arc<Inbox>,
        commons: Commons,
    ) -> Self {
        let fetcher = Fetcher::new(Terms {
            home: sources.home(),
            allow_origins: sources.allow_origins.clone(),
            allow_plain_http: sources.allow_plain_http,
            auth: sources.auth.as_ref(),
            tls: &sources.tls,
            timeout: sources.timeout,
        });
        let surroundings = Surroundings {
            dcdn: Some(name.to_owned()),
            fetcher: Arc::new(fetcher),
            lifetimes: Lifetimes {
                ttl: sources.ttl,
                min_ttl: sources.min_ttl,
                grace: sources.grace,
            },
            register: commons.hub.register.clone(),
            store: commons.store.clone(),
            changed: inbox.changed.clone(),
        };
        let mut for_feeds = surroundings.clone();
        for_feeds.lifetimes.ttl = GEOFEED_TTL;
        let configured = if commons.polls_telemetry { &sources.telemetry[..] } else { &[] };
        let (settle, settled) = watch::channel(false);
        let partner = Partner {
            name: name.to_owned(),
            entry: Entry::new(sources, &surroundings),
            named: Named::new(sources, &surroundings),
            feeds: Followed::new(for_feeds),
            telemetry: Pollers::new(&commons.hub, &surroundings, sources, configured),
            references: None,
            submitted: None,
            receipts: Vec::new(),
            inbox: inbox.clone(),
            surroundings,
            commons,
        };
        Self { sources: sources.clone(), inbox, settled, _task: Task::spawn(partner.run(settle)) }
    }
}

struct Partner {
    name: String,
    commons: Commons,
    surroundings: Surroundings,
    inbox: Arc<Inbox>,
    receipts: Vec<Receipt>,
    entry: Entry,
    named: Named,
    feeds: Followed<GeoTable>,
    telemetry: Pollers,
    /// Reports references that are not followed; absent while there has been none.
    references: Option<Arc<Health>>,
    /// The last set that went to the compiler, and what came of it.
    submitted: Option<(Documents, Result<(), String>)>,
}

/// What one pass over the documents found.
#[derive(Default)]
struct Pass {
    /// Some document is wanted and has not been tried yet.
    is_waiting: bool,
    /// When to look again although nothing has been fetched.
    wake_at: Option<Duration>,
    allowance: Allowance,
    findings: Findings,
}

impl Pass {
    fn wake_by(&mut self, time: Duration) {
        self.wake_at = Some(self.wake_at.map_or(time, |earlier| earlier.min(time)));
    }

    /// Whether a document may be used; and if so, looks again when it no longer may.
    fn admits<T>(&mut self, held: &Held<T>) -> bool {
        let is_valid = held.is_valid(clock::now());
        if let (true, Validity::Until(end)) = (is_valid, held.validity) {
            self.wake_by(end);
        }
        is_valid
    }
}

impl Partner {
    async fn run(mut self, settle: watch::Sender<bool>) {
        _ = self.commons.geo_ready.wait_for(|ready| *ready).await;
        loop {
            let mut pass = Pass::default();
            self.reconcile(&mut pass).await;
            if !pass.is_waiting && self.telemetry.were_tried() {
                settle.send_replace(true);
            }
            self.report(pass.findings);
            let wait = pass.wake_at.map_or(Duration::MAX, |time| time.saturating_sub(clock::now()));
            _ = tokio::time::timeout(wait, self.surroundings.changed.notified()).await;
        }
    }

    async fn reconcile(&mut self, pass: &mut Pass) {
        let supplied = {
            let mut supplied = lock(&self.inbox.supplied);
            self.receipts.append(&mut supplied.1);
            supplied.0.clone()
        };
        let Some(advertisement) = self.entry.advertisement(supplied, pass) else { return };
        let has_pair =
            self.submitted.as_ref().is_some_and(|(documents, _)| documents.pids.is_some());
        let pids = self.entry.pids(&advertisement.value, pass);
        let catalog = self.named.catalog(&advertisement.value, pass);
        let feeds = self.feeds(advertisement.value.footprints().chain(catalog.footprints()), pass);
        if self.commons.polls_telemetry {
            self.telemetry.follow(&advertisement.value, &mut pass.allowance, &mut pass.findings);
        }
        if pass.is_waiting {
            return;
        }
        let outcome = match pids {
            // The old map and advertisement stay together until the new ones match.
            Err(cause) if has_pair => Err(cause),
            pids => {
                let Held { value: advertisement, validity, .. } = advertisement;
                let documents =
                    Documents { advertisement, catalog, feeds, pids: pids.ok().flatten() };
                self.submit(documents, validity).await
            }
        };
        self.receipts.drain(..).for_each(|receipt| _ = receipt.send(outcome.clone()));
    }

    /// An unchanged set is not compiled again; it only lasts longer.
    async fn submit(&mut self, documents: Documents, validity: Validity) -> Result<(), String> {
        let known = self.submitted.take().filter(|(submitted, _)| *submitted == documents);
        let outcome = match known {
            Some((_, Ok(()))) => {
                self.commons.hub.state().controller.set_validity(&self.name, validity);
                Ok(())
            }
            Some((_, refusal)) => refusal,
            None => self.commons.compiler.install(&self.name, documents.clone(), validity).await,
        };
        // The last good documents of a file stay in service, but only while it exists.
        if let (Err(_), Validity::Until(end)) = (&outcome, validity) {
            self.commons.hub.state().controller.bound_validity(&self.name, end);
        }
        self.submitted = Some((documents, outcome.clone()));
        outcome
    }

    fn feeds<'a>(
        &mut self,
        footprints: impl Iterator<Item = &'a Footprint>,
        pass: &mut Pass,
    ) -> BTreeMap<String, Arc<GeoTable>> {
        let sources = footprints.flat_map(|footprint| &footprint.sources);
        let uris: BTreeSet<&String> = sources
            .filter(|source| source.kind == SourceKind::Geofeed)
            .map(|source| &source.uri)
            .collect();
        let mut feeds = BTreeMap::new();
        for uri in uris {
            let format = |name: String| {
                Format::new("geofeed", "application/geofeed+csv, text/csv, */*", move |body| {
                    GeoTable::parse_geofeed(&name, body)
                })
            };
            match self.feeds.follow(uri, None, &mut pass.allowance, format) {
                Ok(watch) => {
                    pass.is_waiting |= !watch.was_tried();
                    feeds.extend(
                        watch
                            .held()
                            .filter(|held| pass.admits(held))
                            .map(|held| (uri.clone(), held.value)),
                    );
                }
                Err(finding) => pass.findings.push(finding),
            }
        }
        self.feeds.drop_the_rest();
        feeds
    }

    fn report(&mut self, findings: Findings) {
        if findings.is_empty() {
            self.references = None;
        } else {
            let add = || self.surroundings.register.add(Some(&self.name), "references", &self.name);
            self.references.get_or_insert_with(add).warn(findings);
        }
    }
}

/// A reference that a partner gave and that we will not follow.
pub(crate) fn not_followed(uri: &str, why: &str) -> Finding {
    // The query may hold a key.
    let shown = cdni_fci::text::quote(uri.split(['?', '#']).next().unwrap_or(uri));
    Finding::warning(shown, format!("it is not fetched: {why}"))
}

/// RFC 8805 §3.4 and RFC 9632 §6 agree on weekly for a feed that states no lifetime.
const GEOFEED_TTL: Duration = Duration::from_secs(7 * 86_400);
