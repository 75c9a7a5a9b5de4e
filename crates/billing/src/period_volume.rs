//! One contract's volume in one period, from its meter and the vendor's figure.

use std::ops::Range;

use cdni_fci::text::quote;
use ucdn_core::units::quantity;

use crate::contract::Contract;
use crate::contract::cycle::Period;
use crate::meter::figures::VendorFigure;
use crate::meter::timeline::{Timeline, Volume};
use crate::state::BillingState;
use crate::{DAY, HOUR};

pub(crate) struct PeriodVolume {
    pub(crate) period: Period,
    /// Up to the last reading while readings are on time, and otherwise up to now.
    pub(crate) shown: Volume,
    /// Up to now.
    pub(crate) all: Volume,
    /// From the first reading that is kept to the last.
    pub(crate) readings: Option<Range<f64>>,
    pub(crate) figure: Option<VendorFigure>,
    /// Nothing is known of some time at its start, or after the vendor's figure.
    pub(crate) is_partial: bool,
    /// Why the volume or its price may be wrong.
    pub(crate) warning: Option<String>,
}

impl PeriodVolume {
    pub(crate) fn of(
        state: &BillingState,
        contract: &Contract,
        timeline: &Timeline<'_>,
        period: Period,
        now: f64,
        is_read: bool,
    ) -> Self {
        let meter = state.meters.get(&contract.dcdn);
        let readings = meter.and_then(|it| Some(it.all().next()?.from..it.end()?));
        let figure = state.figures.of(&contract.dcdn, period).cloned();
        let (counted_from, end) =
            (figure.as_ref().map_or(period.start, |it| it.at), period.end.min(now));
        let unread =
            counted_from..readings.as_ref().map_or(end, |it| it.start.min(end)).max(counted_from);
        let unread_seconds = unread.end - unread.start;
        let unread_rate = match (&figure, &readings) {
            (_, Some(readings)) if unread_seconds <= LONGEST_UNREAD => {
                let first = readings.start..readings.end.min(readings.start + LONGEST_UNREAD);
                Some(timeline.bytes(first.clone()) / (first.end - first.start))
            }
            (Some(figure), _)
                if unread_seconds <= (figure.at - period.start).max(LONGEST_UNREAD) =>
            {
                figure.bytes.map(|it| it / (figure.at - period.start))
            }
            _ => None,
        };
        let until = |end: f64| {
            let mut volume = timeline.volume(counted_from..end, &contract.tariff);
            if let Some(figure) = &figure {
                let whole = timeline.volume(period.start..end, &contract.tariff);
                let stated = figure.by_region(contract, &whole.bytes);
                volume.bytes.iter_mut().zip(stated).for_each(|(it, stated)| *it += stated);
                volume.shifted = whole.shifted;
            }
            unread_rate.into_iter().for_each(|rate| volume.add_estimate(rate, unread_seconds));
            volume
        };
        let all = until(end);
        let last_reading = readings.as_ref().map(|it| it.end).filter(|&it| is_read && it < end);
        let was_metered =
            readings.as_ref().is_some_and(|it| it.start <= period.start + LONGEST_UNREAD);
        let disagreement = figure
            .as_ref()
            .filter(|_| was_metered)
            .and_then(|it| disagreement(it, timeline.bytes(period.start..it.at)));
        Self {
            period,
            shown: last_reading.map_or_else(|| all.clone(), until),
            warning: former_region(contract, &all, figure.as_ref()).or(disagreement),
            all,
            is_partial: unread_rate.is_none() && unread_seconds > LONGEST_UNREAD,
            readings,
            figure,
        }
    }

    /// Whether it is known in full, and has a day of readings behind it.
    pub(crate) fn supports_a_forecast(&self, now: f64) -> bool {
        !self.is_partial && self.readings.as_ref().is_some_and(|it| now - it.start >= DAY)
    }
}

fn former_region(
    contract: &Contract,
    volume: &Volume,
    figure: Option<&VendorFigure>,
) -> Option<String> {
    let mut stated = figure.into_iter().flat_map(|it| it.regions.keys());
    let unknown = stated.find(|name| contract.tariff.regions.iter().all(|it| it.label() != *name));
    let name = volume.former_region.as_ref().or(unknown)?;
    Some(format!(
        "the price region {} is no longer configured, so its volume has another's price; give a region that name, or set the vendor's figure by region",
        quote(name)
    ))
}

/// One of the two may have the wrong unit.
fn disagreement(figure: &VendorFigure, metered: f64) -> Option<String> {
    let stated = figure
        .bytes
        .filter(|&it| it > MOST_DIFFERENCE * metered || metered > MOST_DIFFERENCE * it)?;
    let [stated, metered] = [stated, metered].map(|it| quantity(Some(it), "storage-size"));
    Some(format!(
        "the vendor's figure is {stated}, and the meter has {metered} for the same time; check both"
    ))
}

/// The first readings stand for up to so many seconds before them. A vendor's figure stands for as many
/// seconds after it as it covers.
const LONGEST_UNREAD: f64 = HOUR;
/// A factor.
const MOST_DIFFERENCE: f64 = 2.0;
