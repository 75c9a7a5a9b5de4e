//! Watches on URIs that a partner supplied, kept only while something refers to them.

use std::collections::BTreeMap;
use std::sync::Arc;

use cdni_fci::Finding;
use tokio::sync::Semaphore;
use url::Url;

use crate::config::SourceLocation;
use crate::sources::document::DocumentFormat;
use crate::sources::follow_limit::{FollowLimit, not_followed};
use crate::sources::watch::{Watch, WatchContext};

pub(super) struct Followed<T> {
    watch_context: WatchContext,
    turns: Arc<Semaphore>,
    /// Each with whether this pass has asked for it.
    watches: BTreeMap<String, (Watch<T>, bool)>,
}

impl<T: Send + Sync + 'static> Followed<T> {
    pub(super) fn new(watch_context: WatchContext) -> Self {
        Self { watch_context, turns: Arc::new(Semaphore::new(AT_ONCE)), watches: BTreeMap::new() }
    }

    pub(super) fn is_following(&self, uri: &str) -> bool {
        self.watches.contains_key(uri)
    }

    /// The watch on a URI, started if need be. `format` gets the name to show for it.
    pub(super) fn follow(
        &mut self,
        uri: &str,
        base: Option<&Url>,
        follow_limit: &mut FollowLimit,
        format: impl FnOnce(String) -> DocumentFormat<T>,
    ) -> Result<&Watch<T>, Finding> {
        let url = self.watch_context.fetcher.admit(uri, base);
        let url = url
            .and_then(|url| follow_limit.take().map(|()| url))
            .map_err(|why| not_followed(uri, &why))?;
        if self.watches.get(uri).is_some_and(|(watch, _)| watch.location.url() != Some(&url)) {
            self.watches.remove(uri);
        }
        let (watch, is_wanted) = self.watches.entry(uri.to_owned()).or_insert_with(|| {
            let location = SourceLocation::Url(url);
            let format =
                DocumentFormat { turns: Some(self.turns.clone()), ..format(location.to_string()) };
            (Watch::start(location, format, &self.watch_context), true)
        });
        *is_wanted = true;
        Ok(watch)
    }

    pub(super) fn refresh_now(&self) {
        self.watches.values().for_each(|(watch, _)| watch.refresh_now());
    }

    /// Ends a pass: stops the watches that it did not ask for.
    pub(super) fn drop_the_rest(&mut self) {
        self.watches.retain(|_, (_, is_wanted)| std::mem::take(is_wanted));
    }
}

const AT_ONCE: usize = 16;
