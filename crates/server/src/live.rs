//! The engine and the site that is in service, taken together so that no answer mixes two
//! configurations.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use arc_swap::{ArcSwap, Guard};
use ucdn::{Config, Engine, ReloadError, Snapshot, internal};

use crate::settings::{ServiceFronts, Settings};
use crate::site::Site;

/// Clones share one engine.
#[derive(Clone)]
pub(crate) struct Live {
    pub(crate) engine: Engine,
    /// The same site twice, except while the engine moves from one to the other.
    sites: Arc<ArcSwap<[Arc<Site>; 2]>>,
}

/// What one request is answered from.
pub(crate) struct Moment {
    pub(crate) snapshot: Snapshot,
    sites: Guard<Arc<[Arc<Site>; 2]>>,
    place: usize,
}

thread_local! {
    /// The moment that this thread last answered from, and the engine's generation then.
    static HELD: RefCell<Option<(u64, Rc<Moment>)>> = const { RefCell::new(None) };
}

/// For a thread that is about to idle, so that it keeps no old tables in memory.
pub(crate) fn let_go() {
    HELD.take();
}

impl Live {
    pub(crate) fn start(settings: Settings) -> std::io::Result<Self> {
        Self::start_by(settings, Engine::start)
    }

    pub(crate) fn start_by(
        settings: Settings,
        start: fn(Config) -> std::io::Result<Engine>,
    ) -> std::io::Result<Self> {
        let site = Arc::new(Site::new(settings));
        let engine = start(site.config.clone())?;
        Ok(Self { engine, sites: Arc::new(ArcSwap::from_pointee([site.clone(), site])) })
    }

    /// It tries again only if a reload began and took effect between its two loads.
    #[inline]
    pub(crate) fn moment(&self) -> Moment {
        loop {
            let (sites, snapshot) = (self.sites.load(), self.engine.snapshot());
            if let Some(place) =
                sites.iter().position(|it| internal::is_under(&snapshot, &it.config))
            {
                return Moment { snapshot, sites, place };
            }
        }
    }

    /// As a [`ucdn::Reader`] does it, with no locked instruction until something is published. Only
    /// for a front's own threads, which serve one daemon and [let go](let_go) when they idle.
    #[inline]
    pub(crate) fn held_moment(&self) -> Rc<Moment> {
        let generation = internal::generation(&self.engine);
        HELD.with_borrow_mut(|held| match held {
            Some((taken_at, moment)) if *taken_at == generation => moment.clone(),
            _ => held.insert((generation, Rc::new(self.moment()))).1.clone(),
        })
    }

    /// One at a time. Nothing else may reload the engine.
    pub(crate) fn reload(&self, settings: Settings) -> Result<(), ReloadError> {
        let (old, new) = (self.sites.load()[0].clone(), Arc::new(Site::new(settings)));
        self.sites.store(Arc::new([old.clone(), new.clone()]));
        let outcome = self.engine.reload(new.config.clone());
        let kept = if internal::is_under(&self.engine.snapshot(), &new.config) { new } else { old };
        self.sites.store(Arc::new([kept.clone(), kept]));
        outcome
    }
}

impl Moment {
    #[inline]
    pub(crate) fn site(&self) -> &Site {
        &self.sites[self.place]
    }

    /// The service that has a host and path. A DNS query has no path.
    #[inline]
    pub(crate) fn service_of(&self, host: &str, path: Option<&str>) -> Option<&ServiceFronts> {
        self.site().services.get(internal::service_of(&self.snapshot, host, path)?)
    }
}
