//! An advertisement that the embedder supplies. It outlives the task, which a reload may replace.

use std::sync::{Arc, Mutex};

use cdni_fci::Advertisement;
use tokio::sync::{Notify, oneshot};
use ucdn_core::Validity;

use crate::base::clock;
use crate::base::task::lock;
use crate::compile::{CompileError, Completion};
use crate::sources::document::CachedDocument;

#[derive(Default)]
pub(crate) struct Inbox {
    supplied: Mutex<(Option<CachedDocument<Advertisement>>, Vec<Completion>)>,
    pub(super) changed: Arc<Notify>,
}

impl Inbox {
    /// Resolves once the advertisement is in service, or refused.
    pub(crate) async fn supply(
        &self,
        advertisement: Advertisement,
        validity: Validity,
    ) -> Result<(), CompileError> {
        let (completion, outcome) = oneshot::channel();
        {
            let mut supplied = lock(&self.supplied);
            supplied.0 = Some(CachedDocument {
                value: Arc::new(advertisement),
                received: clock::now(),
                validity,
                moved_to: None,
            });
            supplied.1.push(completion);
        }
        self.changed.notify_one();
        outcome.await.unwrap_or(Err(CompileError::Reconfigured))
    }

    /// The latest, and those who have begun to wait since the last call.
    pub(super) fn take(&self) -> (Option<CachedDocument<Advertisement>>, Vec<Completion>) {
        let mut supplied = lock(&self.supplied);
        (supplied.0.clone(), std::mem::take(&mut supplied.1))
    }
}
