//! From the configured location to the advertisement and its network map (RFC 9241).

use std::sync::Arc;

use cdni_fci::alto::{self, Directory, NetworkMap, Resource, VersionTag};
use cdni_fci::text::quote;
use cdni_fci::{Advertisement, Area, Finding};
use ucdn_core::{PidMap, Validity};

use super::followed::Followed;
use super::pass::Pass;
use crate::base::clock;
use crate::config::Sources;
use crate::sources::document::{CachedDocument, DocumentFormat};
use crate::sources::watch::{Watch, WatchContext};

pub(super) struct EntryPoint {
    /// The empty advertisement of a dCDN that publishes none.
    blank: Option<CachedDocument<Advertisement>>,
    root: Option<Watch<Root>>,
    resource: Option<String>,
    /// The directory, and what it says about the advertisement in use.
    listing: Option<(Arc<Directory>, Resource)>,
    listed: Followed<Root>,
    configured_map: Option<Watch<Map>>,
    listed_map: Followed<Map>,
}

enum Root {
    Advertisement(Arc<Advertisement>),
    Directory(Arc<Directory>),
}

struct Map {
    tag: Option<VersionTag>,
    pids: Arc<PidMap>,
}

impl EntryPoint {
    pub(super) fn new(sources: &Sources, watch_context: &WatchContext) -> Self {
        let (root, map) = (sources.advertisement.clone(), sources.network_map.clone());
        let blank = || CachedDocument {
            value: Arc::default(),
            received: clock::now(),
            validity: Validity::Indefinite,
            moved_to: None,
        };
        Self {
            blank: (!sources.advertises).then(blank),
            root: root.map(|location| Watch::start(location, root_format(), watch_context)),
            resource: sources.alto_resource.clone(),
            listing: None,
            listed: Followed::new(watch_context.clone()),
            configured_map: map.map(|location| Watch::start(location, map_format(), watch_context)),
            listed_map: Followed::new(watch_context.clone()),
        }
    }

    pub(super) fn advertisement(
        &mut self,
        supplied: Option<CachedDocument<Advertisement>>,
        pass: &mut Pass,
    ) -> Option<CachedDocument<Advertisement>> {
        let Some(root) = &self.root else { return self.blank.clone().or(supplied) };
        pass.is_waiting |= !root.was_tried();
        let mut held = root.held()?;
        self.listing = None;
        if let Root::Directory(directory) = &*held.value {
            let resource = choose(directory, self.resource.as_deref(), pass)?.clone();
            let base = held.moved_to.as_ref().or(root.location.url());
            let watch =
                self.listed.follow(&resource.uri, base, &mut pass.follow_limit, |_| root_format());
            let watch = watch.map_err(|finding| pass.findings.push(finding)).ok()?;
            pass.is_waiting |= !watch.was_tried();
            self.listing = Some((directory.clone(), resource));
            held = watch.held()?;
        }
        self.listed.drop_the_rest();
        let Root::Advertisement(value) = &*held.value else {
            let finding = Finding::error("$", "a directory came in place of the advertisement");
            pass.findings
                .push(finding.citing("RFC 7285 §8.3.4.2").with_cure("give that directory's URL"));
            return None;
        };
        pass.base.clone_from(&held.moved_to);
        Some(CachedDocument {
            value: value.clone(),
            received: held.received,
            validity: held.validity,
            moved_to: held.moved_to,
        })
    }

    /// The map of the version that the advertisement names. An error says why it is not at hand.
    pub(super) fn pids(
        &mut self,
        advertisement: &Advertisement,
        pass: &mut Pass,
    ) -> Result<Option<Arc<PidMap>>, String> {
        let is_needed = advertisement.footprints().any(|it| matches!(it.area, Area::AltoPid(_)));
        let found = if is_needed { self.matching_map(advertisement, pass) } else { Ok(None) };
        self.listed_map.drop_the_rest();
        found
    }

    fn matching_map(
        &mut self,
        advertisement: &Advertisement,
        pass: &mut Pass,
    ) -> Result<Option<Arc<PidMap>>, String> {
        let wanted = &advertisement.dependent_tags;
        let watch = match (&self.configured_map, &self.listing) {
            (Some(watch), _) => watch,
            (None, Some((directory, resource))) => {
                let mut ids = wanted.iter().map(|tag| &tag.resource).chain(&resource.uses);
                let map = ids.find_map(|id| directory.network_maps().find(|map| map.id == *id));
                let Some(map) = map else { return Ok(None) };
                let moved_to = self.root.as_ref().and_then(|root| root.held()?.moved_to);
                let base =
                    moved_to.as_ref().or(self.root.as_ref().and_then(|root| root.location.url()));
                match self
                    .listed_map
                    .follow(&map.uri, base, &mut pass.follow_limit, |_| map_format())
                {
                    Ok(watch) => watch,
                    Err(finding) => {
                        pass.findings.push(finding);
                        return Ok(None);
                    }
                }
            }
            (None, None) => return Ok(None),
        };
        pass.is_waiting |= !watch.was_tried();
        let map = watch.held().ok_or("the network map cannot be fetched")?.value;
        if wanted.is_empty() || map.tag.as_ref().is_some_and(|tag| wanted.contains(tag)) {
            return Ok(Some(map.pids.clone()));
        }
        // Tags have no order, so either may be the one that is behind.
        watch.refresh_now();
        self.listed.refresh_now();
        self.root.iter().filter(|_| self.listing.is_none()).for_each(Watch::refresh_now);
        let has = map.tag.as_ref().map_or("no version".to_owned(), |tag| quote(&tag.tag));
        let cause =
            format!("it needs network map {}, but the map has {has}", quote(&wanted[0].tag));
        let finding = Finding::error("$.meta.dependent-vtags", &cause).citing("RFC 9241 §4.1");
        pass.findings.push(finding.with_cure("both are fetched again until they match"));
        Err(cause)
    }
}

fn choose<'d>(
    directory: &'d Directory,
    wanted: Option<&str>,
    pass: &mut Pass,
) -> Option<&'d Resource> {
    let ids: Vec<String> = directory.advertisements().take(10).map(|it| quote(&it.id)).collect();
    let chosen = directory.advertisements().find(|it| wanted.is_none_or(|wanted| it.id == wanted));
    let finding = match (chosen, wanted) {
        (None, None) => Finding::error("$.resources", "the directory lists no CDNI advertisement"),
        (None, Some(id)) => {
            Finding::error("$.resources", format!("no advertisement is called {}", quote(id)))
        }
        (Some(_), None) if ids.len() > 1 => Finding::warning(
            "$.resources",
            "the directory lists several advertisements; the first is used",
        ),
        _ => return chosen,
    };
    let cure = if ids.is_empty() {
        "check the URL".into()
    } else {
        format!("set alto-resource to one of {}", ids.join(", "))
    };
    pass.findings.push(finding.citing("RFC 9241 §3.7.1").with_cure(cure));
    chosen
}

fn root_format() -> DocumentFormat<Root> {
    const ACCEPT: &str = "application/cdni, application/json, application/alto-cdni+json, \
        application/alto-directory+json, application/alto-error+json";
    DocumentFormat::new("advertisement", ACCEPT, |body| {
        Ok(alto::Entry::parse(body)?.map(|entry| match entry {
            alto::Entry::Advertisement(advertisement) => {
                Root::Advertisement(Arc::new(advertisement))
            }
            alto::Entry::Directory(directory) => Root::Directory(Arc::new(directory)),
        }))
    })
}

fn map_format() -> DocumentFormat<Map> {
    DocumentFormat::new(
        "network-map",
        "application/alto-networkmap+json, application/alto-error+json",
        |body| {
            Ok(NetworkMap::parse(body)?
                .map(|map| Map { pids: Arc::new((&map).into()), tag: map.tag }))
        },
    )
}
