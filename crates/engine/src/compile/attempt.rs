//! One attempt to put a dCDN's documents in service.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot, watch};
use ucdn_core::{CompiledDcdn, Documents};

use super::basis::{Basis, Refusal, Workshop, count_compile};
use super::linker::{Change, Job};
use crate::control::handle::Control;

/// What every lane works with.
#[derive(Clone)]
pub(super) struct Tools {
    pub(super) control: Control,
    pub(super) workshop: Arc<Workshop>,
    pub(super) linker: mpsc::UnboundedSender<Job>,
    pub(super) basis: watch::Receiver<Arc<Basis>>,
}

/// Documents that are not in service, and what could change that.
pub(super) struct Setback {
    pub(super) documents: Arc<Documents>,
    /// `None` while they wait for geo data.
    pub(super) refusal: Option<Refusal>,
    pub(super) basis: Arc<Basis>,
}

/// Compiles and links, again if the basis changes meanwhile. Unless it `may_wait` for geo data, what
/// needs that is in doubt until it comes: a dCDN in service must not go on under old limits.
pub(super) async fn compile(
    dcdn: String,
    documents: Arc<Documents>,
    tools: Tools,
    may_wait: bool,
) -> Result<(), Setback> {
    loop {
        let basis = tools.basis.borrow().clone();
        let outcome = compile_under(&basis, &dcdn, &documents, &tools, may_wait).await;
        // One that has to be done again counts once, whichever source happened to come first.
        if !matches!(outcome, Ok(false) | Err(Refusal::Reconfigured)) {
            count_compile();
        }
        let refusal = match outcome {
            Ok(true) => return Ok(()),
            Ok(false) => None,
            Err(Refusal::Reconfigured) if !Arc::ptr_eq(&basis, &tools.basis.borrow()) => continue,
            Err(refusal) => Some(refusal),
        };
        return Err(Setback { documents, refusal, basis });
    }
}

/// False when they need geo data that has yet to come.
async fn compile_under(
    basis: &Arc<Basis>,
    dcdn: &str,
    documents: &Documents,
    tools: &Tools,
    may_wait: bool,
) -> Result<bool, Refusal> {
    let place = basis.config.settings().place_of(dcdn).ok_or(Refusal::Reconfigured)?;
    let (under, documents) = (basis.clone(), documents.clone());
    let work = move || {
        let settings = under.config.settings();
        CompiledDcdn::new(
            under.policies[place].clone(),
            &settings.services,
            documents,
            &under.geo.sources,
        )
    };
    let compiled = Arc::new(tools.workshop.run(work).await??);
    if may_wait && compiled.consults_geo() && basis.geo.is_awaited {
        return Ok(false);
    }
    let (reply, linked) = oneshot::channel();
    _ = tools.linker.send(Job::Change(Change {
        compiled: compiled.clone(),
        basis: basis.clone(),
        reply,
    }));
    linked.await.unwrap_or(Err(Refusal::Reconfigured))?;
    tools.workshop.health_of(dcdn).warn(compiled.findings().clone());
    Ok(true)
}
