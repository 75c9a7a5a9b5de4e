//! Watches on URIs that a partner supplied, kept only while something refers to them.

use std::collections::BTreeMap;
use std::sync::Arc;

use cdni_fci::Finding;
use tokio::sync::Semaphore;
use url::Url;

use crate::config::Location;
use crate::sources::allowance::{Allowance, not_followed};
use crate::sources::document::Format;
use crate::sources::watch::{Surroundings, Watch};

pub(super) struct Followed<T> {
    surroundings: Surroundings,
    turns: Arc<Semaphore>,
    /// Each with whether this pass has asked for it.
    watches: BTreeMap<String, (Watch<T>, bool)>,
}

impl<T: Send + Sync + 'static> Followed<T> {
    pub(super) fn new(surroundings: Surroundings) -> Self {
        Self { surroundings, turns: Arc::new(Semaphore::new(AT_ONCE)), watches: BTreeMap::new() }
    }

    pub(super) fn is_following(&self, uri: &str) -> bool {
        self.watches.contains_key(uri)
    }

    /// The watch on a URI, started if need be. `format` gets the name to show for it.
    pub(super) fn follow(
        &mut self,
        uri: &str,
        base: Option<&Url>,
        allowance: &mut Allowance,
        format: impl FnOnce(String) -> Format<T>,
    ) -> Result<&Watch<T>, Finding> {
        let url = self.surroundings.fetcher.admit(uri, base);
        let url = url
            .and_then(|url| allowance.take().map(|()| url))
            .map_err(|why| not_followed(uri, &why))?;
        if self.watches.get(uri).is_some_and(|(watch, _)| watch.location.url() != Some(&url)) {
            self.watches.remove(uri);
        }
        let (watch, is_wanted) = self.watches.entry(uri.to_owned()).or_insert_with(|| {
            let location = Location::Url(url);
            let format = Format { turns: Some(self.turns.clone()), ..format(location.to_string()) };
            (Watch::start(location, format, &self.surroundings), true)
        });
        *is_wanted = true;
        Ok(watch)
    }

    pub(super) fn hurry(&self) {
        self.watches.values().for_each(|(watch, _)| watch.hurry());
    }

    /// Ends a pass: stops the watches that it did not ask for.
    pub(super) fn drop_the_rest(&mut self) {
        self.watches.retain(|_, (_, is_wanted)| std::mem::take(is_wanted));
    }
}

const AT_ONCE: usize = 16;
