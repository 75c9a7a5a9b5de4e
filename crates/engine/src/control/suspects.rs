//! Logs when a limit's readings become suspect, and when they are believed again.

use std::collections::BTreeSet;

use cdni_fci::text::quote;
use ucdn_core::DcdnView;

use crate::base::log;

/// The dCDN and the id of each limit that was suspect at the last look.
#[derive(Default)]
pub(super) struct Suspects(BTreeSet<(String, String)>);

impl Suspects {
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
