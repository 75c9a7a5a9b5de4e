//! Logs when a limit's readings become suspect, and when they are believed again.

use std::collections::BTreeSet;

use ucdn_core::DcdnView;

/// The dCDN and the id of each limit that was suspect at the last look.
#[derive(Default)]
pub(crate) struct Suspects(BTreeSet<(String, String)>);

impl Suspects {
    pub(crate) fn log_changes(&mut self, dcdns: &[DcdnView]) {
        let before = std::mem::take(&mut self.0);
        for dcdn in dcdns {
            for limit in &dcdn.limits {
                let Some(cause) = &limit.suspect else { continue };
                let name = (dcdn.name.clone(), limit.id.clone());
                if !before.contains(&name) {
                    tracing::warn!(dcdn = dcdn.name, "limit {:?} is suspect: {cause}", limit.id);
                }
                self.0.insert(name);
            }
        }
        for (dcdn, limit) in before.difference(&self.0) {
            tracing::info!(dcdn, "limit {limit:?} is no longer suspect");
        }
    }
}
