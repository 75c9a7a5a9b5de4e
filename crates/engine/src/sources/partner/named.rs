//! Keeps current the named footprints that an advertisement needs, each by its own expiry.
//!
//! A footprint comes from the `named-footprints` document, or from the document of an ancestor,
//! until it is about to expire there. From then on it has a watch of its own.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, SystemTime};

use cdni_fci::text::quote;
use cdni_fci::{Advertisement, Finding, NamedFootprints, Parsed};
use ucdn_core::{Catalog, Validity, names_in};

use super::followed::Followed;
use super::pass::Pass;
use crate::base::clock;
use crate::config::Sources;
use crate::fetch::Lifetimes;
use crate::sources::document::{CachedDocument, DocumentFormat, already_expired, lifetime_until};
use crate::sources::watch::{Watch, WatchContext};

pub(super) struct Named {
    whole: Option<Watch<NamedDocument>>,
    singles: Followed<NamedDocument>,
    lifetimes: Lifetimes,
}

/// One document of named footprints.
struct NamedDocument {
    catalog: Catalog,
    expiries: BTreeMap<String, SystemTime>,
    /// The expiry of the footprint that it was fetched for.
    own_expiry: Option<SystemTime>,
}

/// A footprint to resolve, and the parent that led to it with the document that it came in.
struct WantedFootprint {
    uri: String,
    parent: Option<(String, CachedDocument<NamedDocument>)>,
}

impl Named {
    pub(super) fn new(sources: &Sources, watch_context: &WatchContext) -> Self {
        let format = || {
            DocumentFormat::new("named-footprints", ACCEPT, |body| NamedDocument::parse(body, None))
        };
        Self {
            whole: sources
                .named_footprints
                .clone()
                .map(|at| Watch::start(at, format(), watch_context)),
            singles: Followed::new(watch_context.clone()),
            lifetimes: watch_context.lifetimes,
        }
    }

    /// The footprints that the advertisement refers to, directly or not.
    pub(super) fn catalog(&mut self, advertisement: &Advertisement, pass: &mut Pass) -> Catalog {
        if self.whole.as_ref().is_some_and(|whole| !whole.was_tried()) {
            pass.is_waiting = true;
            return Catalog::default();
        }
        let whole = self.whole.as_ref().and_then(Watch::held);
        let mut catalog =
            whole.as_ref().map(|whole| whole.value.catalog.outline()).unwrap_or_default();
        let roots = advertisement.capabilities.iter().flat_map(|it| names_in(&it.footprints));
        let mut queue: VecDeque<_> =
            roots.map(|uri| WantedFootprint { uri: uri.into(), parent: None }).collect();
        let mut seen = BTreeSet::new();
        while let Some(WantedFootprint { uri, parent }) = queue.pop_front() {
            if !seen.insert(uri.clone()) {
                continue;
            }
            let second_hand = parent.iter().map(|(_, document)| document).chain(&whole);
            let second_hand = second_hand.filter(|document| document.value.catalog.contains(&uri));
            let Some(document) = self.document_for(&uri, second_hand.cloned().collect(), pass)
            else {
                continue;
            };
            catalog.adopt(
                &uri,
                &document.value.catalog,
                parent.as_ref().map(|(parent, _)| &**parent),
            );
            queue.extend(catalog.dependencies(&uri).map(|dependency| WantedFootprint {
                uri: dependency.to_owned(),
                parent: Some((uri.clone(), document.clone())),
            }));
        }
        self.singles.drop_the_rest();
        catalog
    }

    /// The valid document to take a footprint from: its own, or else one of `second_hand`.
    fn document_for(
        &mut self,
        uri: &str,
        second_hand: Vec<CachedDocument<NamedDocument>>,
        pass: &mut Pass,
    ) -> Option<CachedDocument<NamedDocument>> {
        let now = clock::now();
        let mut dated = second_hand.into_iter().map(|document| self.dated(uri, document, pass));
        let (backup, due) = dated.find(|(document, _)| document.is_valid(now)).unzip();
        let due = due.unwrap_or(Some(now));
        if due.is_none_or(|due| now < due) && !self.singles.is_following(uri) {
            due.into_iter().for_each(|due| pass.wake_by(due));
            return backup.filter(|document| pass.admits(document));
        }
        let own = match self
            .singles
            .follow(uri, pass.base.as_ref(), &mut pass.follow_limit, |_| single_format(uri))
        {
            Ok(watch) => {
                pass.is_waiting |= backup.is_none() && !watch.was_tried();
                watch.held()
            }
            Err(finding) => {
                // The whole document is then the only way to a newer definition.
                self.whole.iter().for_each(Watch::refresh_now);
                pass.findings.extend(backup.is_none().then_some(finding));
                None
            }
        };
        own.into_iter().chain(backup).find(|document| pass.admits(document))
    }

    /// A document with its validity cut to that of one footprint in it, and when that is due.
    fn dated(
        &self,
        uri: &str,
        document: CachedDocument<NamedDocument>,
        pass: &mut Pass,
    ) -> (CachedDocument<NamedDocument>, Option<Duration>) {
        let Some(&expiry) = document.value.expiries.get(uri) else { return (document, None) };
        let lifetime = lifetime_until(expiry, document.received, self.lifetimes);
        pass.findings.extend(lifetime.is_none().then(|| already_expired(quote(uri))));
        let lifetime = lifetime.unwrap_or(self.lifetimes.min_ttl);
        let due = document.received + lifetime.mul_f64(0.8);
        let validity = match document.validity {
            // Reading a file again would give the same footprint, so it stands while the file does.
            Validity::Indefinite => Validity::Indefinite,
            end => end.min(Validity::Until(document.received + lifetime + self.lifetimes.grace)),
        };
        (CachedDocument { validity, ..document }, Some(due))
    }
}

impl NamedDocument {
    fn parse(body: &[u8], asked_for: Option<&str>) -> Result<Parsed<Self>, Finding> {
        let mut parsed = NamedFootprints::parse(body)?;
        if let Some(uri) =
            asked_for.filter(|uri| parsed.value.footprints().all(|it| it.uri != *uri))
        {
            // A lone footprint is the one that was asked for, however it spells its own URI.
            let mut roots = parsed.value.namespaces.iter_mut().flat_map(|it| &mut it.footprints);
            match (roots.next(), roots.next()) {
                (Some(root), None) => root.uri = uri.to_owned(),
                _ => {
                    return Err(Finding::error(
                        "$",
                        "the footprint that was asked for is not in it",
                    ));
                }
            }
        }
        Ok(parsed.map(|document| {
            let dated = document.footprints().filter_map(|it| Some((it.uri.clone(), it.expires?)));
            let expiries: BTreeMap<_, _> = dated.collect();
            let own_expiry = asked_for.and_then(|uri| expiries.get(uri)).copied();
            Self { catalog: document.into(), expiries, own_expiry }
        }))
    }
}

fn single_format(uri: &str) -> DocumentFormat<NamedDocument> {
    let uri = uri.to_owned();
    let format = DocumentFormat::new("footprint", ACCEPT, move |body| {
        NamedDocument::parse(body, Some(&uri))
    });
    DocumentFormat { expiry: |published| published.own_expiry, ..format }
}

const ACCEPT: &str = "application/cdni, application/json";
