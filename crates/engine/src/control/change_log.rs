//! Logs when a limit's readings become suspect or a target unhealthy, and when that ends.

use std::collections::BTreeSet;

use cdni_fci::text::quote;
use ucdn_core::DcdnView;

use super::status::Status;
use crate::base::log;

/// The dCDN and the id of each limit that was suspect at the last look.
#[derive(Default)]
pub(super) struct SuspectLimits(BTreeSet<(String, String)>);

impl SuspectLimits {
    pub(super) fn log_changes(&mut self, dcdns: &[DcdnView]) {
        let before = std::mem::take(&mut self.0);
        for dcdn in dcdns {
            for limit in &dcdn.limits {
                let Some(cause) = &limit.suspect else { continue };
                let name = (dcdn.name.clone(), limit.id.clone());
                if !before.contains(&name) {
                    log::warn(
                        Some(&dcdn.name),
                        format!("limit {} is suspect: {cause}", quote(&limit.id)),
                    );
                }
                self.0.insert(name);
            }
        }
        for (dcdn, limit) in before.difference(&self.0) {
            log::info(Some(dcdn), format!("limit {} is no longer suspect", quote(limit)));
        }
    }
}

/// The targets that were unhealthy at the last look, and whether the probes were in doubt.
#[derive(Default)]
pub(super) struct UnhealthyTargets(BTreeSet<(String, String)>, bool);

impl UnhealthyTargets {
    pub(super) fn log_changes(&mut self, status: &Status) {
        let before = std::mem::take(&mut self.0);
        for it in status.health.iter().filter(|it| !it.healthy) {
            let name = (it.dcdn.clone(), it.target.clone().unwrap_or("every target".into()));
            if !before.contains(&name) {
                log::warn(
                    Some(&it.dcdn),
                    format!("{} is unhealthy: {}", name.1, it.cause.as_deref().unwrap_or_default()),
                );
            }
            self.0.insert(name);
        }
        before.difference(&self.0).for_each(|(dcdn, target)| {
            log::info(Some(dcdn), format!("{target} is back in service"))
        });
        match (std::mem::replace(&mut self.1, status.probes_in_doubt), self.1) {
            (false, true) => log::warn(
                None,
                "EVERY HEALTH PROBE FAILS. Our own network is the likelier cause, so routing goes on; drain a dCDN that really is down",
            ),
            (true, false) => log::info(None, "health probes are believed again"),
            _ => {}
        }
    }
}
