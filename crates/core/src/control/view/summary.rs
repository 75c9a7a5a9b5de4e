//! The numbers that a view copies from each dCDN, limit and account.

use std::sync::Arc;

use super::status::{DcdnState, UsageSource};
use crate::Reason;
use crate::control::context::DcdnInputs;
use crate::control::context::Validity;
use crate::control::demand::flow::Counts;
use crate::control::estimator::prior::PriorOrigin;
use crate::control::forecaster::account::Account;
use crate::control::source_health::Suspicion;
use crate::control::stored::model::Model;
use crate::tables::flows::Workload;

#[derive(Debug)]
pub(crate) struct DcdnSummary {
    pub(super) inputs: DcdnInputs,
    pub(super) state: DcdnState,
    pub(super) validity: Validity,
    pub(super) delegated: u64,
    pub(super) stays: u64,
    pub(super) evicted: u64,
    pub(super) moved: u64,
    pub(super) delegated_rate: f64,
    pub(super) limits: Vec<Arc<LimitSummary>>,
}

#[derive(Debug)]
pub(crate) struct LimitSummary {
    pub(super) usage: Option<(UsageSource, f64)>,
    pub(super) forecast: Option<f64>,
    pub(super) share: f64,
    pub(super) heavy_share: f64,
    pub(super) keeps: f64,
    pub(super) refusal: Reason,
    /// Requests since the start, per second, and per second more steadily.
    pub(in crate::control) total: Counts,
    pub(in crate::control) offered: f64,
    pub(super) admitted: f64,
    pub(super) steadily_offered: f64,
    pub(super) suspicion: Option<Suspicion>,
    pub(super) has_failed: bool,
    pub(super) is_unanswered: bool,
    pub(super) rate_to_hold: Option<f64>,
    pub(in crate::control) confirmed_rate: Option<f64>,
    pub(in crate::control) accounts: Vec<AccountSummary>,
    pub(in crate::control) model: Option<Arc<Model>>,
    pub(in crate::control) wants_model: bool,
    pub(in crate::control) is_joining: bool,
    /// It turns somebody away, or soon may.
    pub(in crate::control) is_near_limit: bool,
}

#[derive(Debug)]
pub(in crate::control) struct AccountSummary {
    pub(in crate::control) workload: Workload,
    /// Viewers since the start; `None` while its limit sleeps.
    pub(in crate::control) total: Option<Counts>,
    pub(super) cost_and_stay: (f64, f64),
    /// `None` once it is learned.
    pub(super) origin: Option<PriorOrigin>,
    /// Viewers per second.
    pub(super) rates: Counts,
}

impl AccountSummary {
    pub(super) fn idle(account: &Account, cost_and_stay: (f64, f64)) -> Self {
        let origin = Some(account.origin).filter(|_| !account.is_learned());
        Self {
            workload: account.workload,
            total: None,
            cost_and_stay,
            origin,
            rates: Counts::default(),
        }
    }
}
