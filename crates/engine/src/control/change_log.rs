//! Logs when a limit's readings become suspect or every probe fails, and when that ends.

use std::collections::BTreeSet;

use cdni_fci::text::quote;
use ucdn_core::DcdnView;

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

/// Whether the probes were in doubt at the last look.
#[derive(Default)]
pub(super) struct ProbeDoubt(bool);

impl ProbeDoubt {
    pub(super) fn log_changes(&mut self, is_in_doubt: bool) {
        match (std::mem::replace(&mut self.0, is_in_doubt), is_in_doubt) {
            (false, true) => log::warn(
                None,
                "EVERY HEALTH PROBE FAILS. Our own network is the likelier cause, so routing goes on; drain a dCDN that really is down",
            ),
            (true, false) => log::info(None, "health probes are believed again"),
            _ => {}
        }
    }
}
