//! The vendors' own figures, which take the place of what the meter has counted up to their time.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::contract::Contract;
use crate::contract::cycle::Period;

/// A dCDN's volume from the start of a period up to some moment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VendorFigure {
    /// Its name.
    pub dcdn: String,
    /// That moment.
    pub at: f64,
    /// Of two for one period, the one that was given last counts.
    pub given_at: f64,
    /// `None` takes back the figures of the period.
    pub bytes: Option<f64>,
    /// Those of them that are in these price regions. The rest is divided as the meter's volume is.
    pub regions: BTreeMap<String, f64>,
}

/// By dCDN and the start of the period.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Figures(BTreeMap<String, VendorFigure>);

impl VendorFigure {
    /// Its volume in each of a contract's regions, where the meter has `metered`.
    pub(crate) fn by_region(&self, contract: &Contract, metered: &[f64]) -> Vec<f64> {
        let stated = contract.tariff.regions.iter().map(|it| self.regions.get(it.label()).copied());
        let stated = Vec::from_iter(stated);
        let rest = (self.bytes.unwrap_or(0.0) - stated.iter().flatten().sum::<f64>()).max(0.0);
        let open: f64 = stated.iter().zip(metered).filter(|it| it.0.is_none()).map(|it| it.1).sum();
        let part = |own: f64| if open > 0.0 { rest * own / open } else { 0.0 };
        let mut bytes =
            Vec::from_iter(stated.iter().zip(metered).map(|(it, &own)| it.unwrap_or(part(own))));
        if open <= 0.0 {
            bytes[stated.iter().position(Option::is_none).unwrap_or(0)] += rest;
        }
        bytes
    }
}

impl Figures {
    pub(crate) fn set(&mut self, figure: VendorFigure, period: Period) {
        let key = key(&figure.dcdn, period);
        // Another router's clock may be ahead of ours.
        let given_at = self.0.get(&key).map_or(0.0, |it| it.given_at + 1e-3).max(figure.given_at);
        self.0.insert(key, VendorFigure { given_at, ..figure });
    }

    pub(crate) fn merge(&mut self, other: Self) {
        let order = |it: &VendorFigure| (it.given_at, it.at, it.bytes);
        for (key, figure) in other.0 {
            if self.0.get(&key).is_none_or(|own| order(own) < order(&figure)) {
                self.0.insert(key, figure);
            }
        }
    }

    /// One that was given while periods began at another time counts other bytes, and is passed over.
    pub(crate) fn of(&self, dcdn: &str, period: Period) -> Option<&VendorFigure> {
        self.0.get(&key(dcdn, period)).filter(|it| it.bytes.is_some())
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &VendorFigure> {
        self.0.values()
    }

    pub(crate) fn forget_before(&mut self, time: f64) {
        self.0.retain(|_, it| it.at >= time);
    }
}

fn key(dcdn: &str, period: Period) -> String {
    format!("{dcdn}/{}", period.start)
}
