//! Makes each limit one budget for a fleet of routers.
//!
//! Every router adds its counts to shared running totals and reads the totals back. What they grew
//! by beyond its own part is the others' doing, so no router needs a list of the others or a
//! common clock. A router's part of a budget is its part of the offered load.

mod link;
mod part;

use std::sync::Arc;

use foldhash::HashMap;

pub use self::link::FleetLink;
pub(super) use self::part::{ClassPart, FleetPart};
use super::Controller;
use crate::tables::flows::Class;

/// What a [`FleetLink`] has to tell the controller.
#[derive(Debug)]
pub struct FleetNews(News);

#[derive(Debug)]
enum News {
    /// Every limit has this part until it hears more.
    Starting(FleetPart),
    Heard {
        even: f64,
        limits: HashMap<Arc<str>, LimitNews>,
    },
    Lost,
}

#[derive(Debug)]
struct LimitNews {
    part: FleetPart,
    classes: Vec<(Class, ClassPart)>,
}

impl FleetNews {
    /// A router that cannot reach its fleet at first takes an even part among `routers`.
    pub fn joining(routers: u32) -> Self {
        Self(News::Starting(FleetPart::joining(1.0 / f64::from(routers.max(1)))))
    }

    /// Gives the router every budget whole again.
    pub fn leaving() -> Self {
        Self(News::Starting(FleetPart::ALONE))
    }
}

impl Controller {
    /// Takes this router's new part of each budget.
    pub fn take_news(&mut self, FleetNews(news): FleetNews) {
        match news {
            News::Starting(part) => self.default_part = part,
            News::Heard { even, .. } => self.default_part = FleetPart::joining(even),
            News::Lost => self.default_part.lose_touch(),
        }
        for dcdn in &mut self.dcdns {
            for (at, (spec, limit)) in
                dcdn.given.compiled.limits.iter().zip(&mut dcdn.limits).enumerate()
            {
                let was_joining = limit.fleet.is_joining;
                match &news {
                    News::Starting(part) => limit.fleet = *part,
                    News::Lost => limit.fleet.lose_touch(),
                    News::Heard { limits, .. } => {
                        let Some(news) = limits.get(&spec.key) else { continue };
                        limit.fleet = news.part;
                        limit.predictor.iter_mut().for_each(|it| it.take_parts(&news.classes));
                    }
                }
                dcdn.is_outdated |= limit.fleet.is_joining != was_joining;
                dcdn.roster.stir(at);
            }
        }
    }
}
