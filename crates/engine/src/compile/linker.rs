//! The one task that lays compiled dCDNs over each other. When they are too much together, it is
//! the change that is refused: what is in service is never put out.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot, watch};
use ucdn_core::{CompiledDcdn, Documents, RouteMap, Tables, TooComplex};

use super::inputs::{CompileError, CompileInputs, CompileRunner, absent, count_compile, link};
use crate::base::log;
use crate::control::event::Event;
use crate::control::handle::ControlHandle;

pub(super) enum LinkJob {
    DcdnChange(DcdnChange),
    /// Compiles what is in service anew, under another configuration or with other geo data.
    Recompile(Arc<CompileInputs>, LinkReply),
}

pub(super) struct DcdnChange {
    pub(super) compiled: Arc<CompiledDcdn>,
    /// If the linker has moved on from it, the reply is [`CompileError::Reconfigured`].
    pub(super) inputs: Arc<CompileInputs>,
    pub(super) reply: LinkReply,
}

type LinkReply = oneshot::Sender<Result<(), CompileError>>;
type Dcdns = Vec<Arc<CompiledDcdn>>;

pub(super) struct Linker {
    pub(super) control: ControlHandle,
    pub(super) runner: Arc<CompileRunner>,
    /// Sent anew after every link too, since room may have been made.
    pub(super) inputs: watch::Sender<Arc<CompileInputs>>,
    pub(super) routes: Arc<RouteMap>,
    pub(super) dcdns: Dcdns,
}

/// What is in service, under new inputs.
struct Recompiled {
    routes: Arc<RouteMap>,
    dcdns: Dcdns,
    /// Those that new geo data would make too complex. They stay as they were.
    left_behind: Vec<TooComplex>,
    tables: Option<Tables>,
}

impl Linker {
    pub(super) async fn run(mut self, mut jobs: mpsc::UnboundedReceiver<LinkJob>) {
        // Overrides from the state folder must hold before any dCDN does.
        let inputs = self.inputs.borrow().clone();
        if *self.routes.scopes() != inputs.scopes
            && let Err(cause) = self.recompile(inputs).await
        {
            log::warn(
                None,
                format!("the footprints of stored overrides are not in force: {cause}"),
            );
        }
        let mut batch = Vec::new();
        // Linking costs the same for one change as for all that are waiting.
        while jobs.recv_many(&mut batch, usize::MAX).await > 0 {
            let mut changes = Vec::new();
            for job in batch.drain(..) {
                match job {
                    LinkJob::DcdnChange(change) => changes.push(change),
                    LinkJob::Recompile(inputs, reply) => {
                        self.change(std::mem::take(&mut changes)).await;
                        _ = reply.send(self.recompile(inputs).await);
                    }
                }
            }
            self.change(changes).await;
        }
    }

    /// Halves a batch that is too much, until the changes at fault stand alone.
    async fn change(&mut self, mut changes: Vec<DcdnChange>) {
        let inputs = self.inputs.borrow().clone();
        for stale in changes.extract_if(.., |change| !Arc::ptr_eq(&change.inputs, &inputs)) {
            _ = stale.reply.send(Err(CompileError::Reconfigured));
        }
        let mut batches = Vec::from_iter((!changes.is_empty()).then_some(changes));
        while let Some(mut batch) = batches.pop() {
            let outcome = match self.link(&inputs, &batch).await {
                Err(CompileError::TooComplex(_)) if batch.len() > 1 => {
                    batches.extend([batch.split_off(batch.len() / 2), batch]);
                    continue;
                }
                Err(CompileError::TooComplex(error)) => Err(CompileError::TooMuchTogether(
                    error.blaming(&batch[0].compiled.policy().name),
                )),
                outcome => outcome,
            };
            batch.into_iter().for_each(|change| _ = change.reply.send(outcome.clone()));
        }
    }

    async fn link(
        &mut self,
        inputs: &Arc<CompileInputs>,
        changes: &[DcdnChange],
    ) -> Result<(), CompileError> {
        let (config, mut dcdns) = (inputs.config.clone(), self.dcdns.clone());
        for DcdnChange { compiled, .. } in changes {
            let place = config.settings().index_of(&compiled.policy().name);
            dcdns[place.ok_or(CompileError::Reconfigured)?] = compiled.clone();
        }
        let routes = self.routes.clone();
        let tables = self.runner.run(move || link(&config, routes, dcdns)).await??;
        self.dcdns = tables.dcdns().to_vec();
        self.install(inputs.clone(), Some(tables)).await;
        Ok(())
    }

    async fn recompile(&mut self, new: Arc<CompileInputs>) -> Result<(), CompileError> {
        let (old, dcdns, inputs) = (self.inputs.borrow().clone(), self.dcdns.clone(), new.clone());
        let routes = self.routes.clone();
        let Recompiled { routes, dcdns, left_behind, tables } =
            self.runner.run(move || Recompiled::of(&routes, &dcdns, &old, &inputs)).await??;
        if tables.is_some() || self.inputs.borrow().geo != new.geo {
            count_compile();
        }
        self.runner.forget_all_but(&new.config);
        for dcdn in dcdns.iter().filter(|dcdn| dcdn.documents().is_some()) {
            self.runner.health_of(&dcdn.policy().name).warn(dcdn.findings().clone());
        }
        left_behind
            .iter()
            .for_each(|error| self.runner.health_of(&error.dcdn).fail(error.to_string()));
        self.runner.report_routes(&routes, &new.geo);
        (self.routes, self.dcdns) = (routes, dcdns);
        self.install(new, tables).await;
        Ok(())
    }

    async fn install(&self, inputs: Arc<CompileInputs>, tables: Option<Tables>) {
        tables.iter().for_each(|tables| self.runner.report_services(tables));
        self.control.send(Event::Linked(inputs.config.clone(), tables.map(Box::new)));
        self.control.ask(Event::Flush).await;
        self.inputs.send_replace(inputs);
    }
}

impl Recompiled {
    fn of(
        known_routes: &Arc<RouteMap>,
        in_service: &Dcdns,
        old: &CompileInputs,
        new: &CompileInputs,
    ) -> Result<Self, TooComplex> {
        let (before, settings) = (old.config.settings(), new.config.settings());
        let (same_services, same_geo) =
            (before.services == settings.services, old.geo.sources == new.geo.sources);
        let routes = match same_services
            && *known_routes.scopes() == new.scopes
            && (same_geo || !known_routes.consults_geo())
        {
            true => known_routes.clone(),
            false => Arc::new(RouteMap::new(&settings.services, &new.scopes, &new.geo.sources)?),
        };
        let (mut dcdns, mut left_behind) = (absent(&new.config), Vec::new());
        for ((policy, _), dcdn) in settings.dcdns.iter().zip(&mut dcdns) {
            let name = settings.former_name(&policy.name, before).unwrap_or(&policy.name);
            let known = before.index_of(name).map(|at| in_service[at].clone());
            let is_as_configured =
                same_services && known.as_ref().is_some_and(|it| it.policy() == policy);
            let known = known.unwrap_or_else(|| dcdn.clone());
            // One that advertises nothing is in service with the configuration that names it.
            let needs_none = !policy.advertises && !new.geo.is_awaited;
            if is_as_configured && (same_geo || !known.consults_geo()) {
                *dcdn = known.clone();
            } else if let Some(documents) =
                known.documents().cloned().or(needs_none.then(Documents::default))
            {
                *dcdn = match CompiledDcdn::new(
                    policy.clone(),
                    &settings.services,
                    documents,
                    &new.geo.sources,
                ) {
                    Ok(compiled) => Arc::new(compiled),
                    // New geo data must reach the others, whatever it does to this one.
                    Err(error) if is_as_configured => {
                        left_behind.push(error);
                        known.clone()
                    }
                    Err(error) => return Err(error),
                };
            }
        }
        let is_unchanged = Arc::ptr_eq(&routes, known_routes)
            && dcdns.iter().map(Arc::as_ptr).eq(in_service.iter().map(Arc::as_ptr));
        let tables = (!is_unchanged)
            .then(|| link(&new.config, routes.clone(), dcdns.clone()))
            .transpose()?;
        Ok(Self { routes, dcdns, left_behind, tables })
    }
}
