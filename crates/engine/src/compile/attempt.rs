//! One attempt to put a dCDN's documents in service.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot, watch};
use ucdn_core::{CompiledDcdn, Documents};

use super::inputs::{CompileError, CompileInputs, CompileRunner, count_compile};
use super::linker::{DcdnChange, LinkJob};
use crate::control::handle::ControlHandle;

/// What every queue works with.
#[derive(Clone)]
pub(super) struct CompileContext {
    pub(super) control: ControlHandle,
    pub(super) runner: Arc<CompileRunner>,
    pub(super) linker: mpsc::UnboundedSender<LinkJob>,
    pub(super) inputs: watch::Receiver<Arc<CompileInputs>>,
}

/// Documents that are not in service, and what could change that.
pub(super) struct CompileFailure {
    pub(super) documents: Arc<Documents>,
    /// `None` while they wait for geo data.
    pub(super) refusal: Option<CompileError>,
    pub(super) inputs: Arc<CompileInputs>,
}

/// Compiles and links, again if the inputs change meanwhile. Unless it `may_wait` for geo data, what
/// needs that is in doubt until it comes: a dCDN in service must not go on under old limits.
pub(super) async fn compile(
    dcdn: String,
    documents: Arc<Documents>,
    context: CompileContext,
    may_wait: bool,
) -> Result<(), CompileFailure> {
    loop {
        let inputs = context.inputs.borrow().clone();
        let outcome = compile_under(&inputs, &dcdn, &documents, &context, may_wait).await;
        // One that has to be done again counts once, whichever source happened to come first.
        if !matches!(outcome, Ok(false) | Err(CompileError::Reconfigured)) {
            count_compile();
        }
        let refusal = match outcome {
            Ok(true) => return Ok(()),
            Ok(false) => None,
            Err(CompileError::Reconfigured) if !Arc::ptr_eq(&inputs, &context.inputs.borrow()) => {
                continue;
            }
            Err(refusal) => Some(refusal),
        };
        return Err(CompileFailure { documents, refusal, inputs });
    }
}

/// False when they need geo data that has yet to come.
async fn compile_under(
    inputs: &Arc<CompileInputs>,
    dcdn: &str,
    documents: &Documents,
    context: &CompileContext,
    may_wait: bool,
) -> Result<bool, CompileError> {
    let place = inputs.config.settings().index_of(dcdn).ok_or(CompileError::Reconfigured)?;
    let (under, documents) = (inputs.clone(), documents.clone());
    let work = move || {
        let settings = under.config.settings();
        CompiledDcdn::new(
            settings.dcdns[place].0.clone(),
            &settings.services,
            documents,
            &under.geo.sources,
        )
    };
    let compiled = Arc::new(context.runner.run(work).await??);
    if may_wait && compiled.consults_geo() && inputs.geo.is_awaited {
        return Ok(false);
    }
    let (reply, linked) = oneshot::channel();
    _ = context.linker.send(LinkJob::DcdnChange(DcdnChange {
        compiled: compiled.clone(),
        inputs: inputs.clone(),
        reply,
    }));
    linked.await.unwrap_or(Err(CompileError::Reconfigured))?;
    context.runner.health_of(dcdn).warn(compiled.findings().clone());
    Ok(true)
}
