//! How the sources talk to the queues and the linker.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use ucdn_core::{Documents, OverrideScopes, Validity};

use super::attempt::CompileContext;
use super::inputs::{CompileError, CompileInputs, CompileRunner, Geo, absent};
use super::linker::{LinkJob, Linker};
use super::queue::{CompileQueue, Completion, Message};
use crate::base::source_health::SourceRegistry;
use crate::base::task::{Task, lock};
use crate::config::Config;
use crate::control::handle::ControlHandle;

/// Its tasks end when it is dropped.
pub(crate) struct Compiler {
    context: CompileContext,
    queues: Mutex<BTreeMap<String, (mpsc::UnboundedSender<Message>, Task)>>,
    _linker: Task,
}

impl Compiler {
    pub(crate) fn start(control: ControlHandle, registry: SourceRegistry, config: &Config) -> Self {
        let geo = Geo { sources: Vec::new(), is_awaited: !config.settings().geo.is_empty() };
        let scopes = control.last_view().facts.orders.scopes(config);
        let (new_inputs, inputs) =
            watch::channel(Arc::new(CompileInputs { config: config.clone(), geo, scopes }));
        let (runner, (linker, jobs)) =
            (Arc::new(CompileRunner::new(registry)), mpsc::unbounded_channel());
        let context =
            CompileContext { control: control.clone(), runner: runner.clone(), linker, inputs };
        let routes = control.snapshot().routing.tables().route_map().clone();
        runner.report_routes(&routes, &new_inputs.borrow().geo);
        let linker = Linker { control, runner, inputs: new_inputs, routes, dcdns: absent(config) };
        let compiler =
            Self { context, queues: Mutex::default(), _linker: Task::spawn(linker.run(jobs)) };
        compiler.open_queues(config);
        compiler
    }

    /// Hands over a dCDN's latest documents, and returns at once.
    pub(crate) fn submit(
        &self,
        dcdn: &str,
        documents: Documents,
        validity: Validity,
        completions: Vec<Completion>,
    ) {
        self.send(dcdn, Message::Documents(documents, validity, completions));
    }

    /// Ends by `deadline` the validity of documents that had no end.
    pub(crate) fn bound_validity(&self, dcdn: &str, deadline: Duration) {
        self.send(dcdn, Message::Deadline(deadline));
    }

    /// Resolves once what has been submitted until now is in service, or refused.
    pub(crate) fn settled(&self, dcdn: &str) -> oneshot::Receiver<Result<(), CompileError>> {
        let (completion, outcome) = oneshot::channel();
        self.send(dcdn, Message::Settled(completion));
        outcome
    }

    /// Moves to another configuration, or to other geo data or scopes of overrides.
    pub(crate) async fn recompile(
        &self,
        config: Config,
        geo: Geo,
        scopes: OverrideScopes,
    ) -> Result<(), CompileError> {
        let (reply, outcome) = oneshot::channel();
        _ = self.context.linker.send(LinkJob::Recompile(
            Arc::new(CompileInputs { config: config.clone(), geo, scopes }),
            reply,
        ));
        outcome.await.unwrap_or(Err(CompileError::Reconfigured))?;
        self.open_queues(&config);
        Ok(())
    }

    pub(crate) async fn has_tried_geo(&self) {
        _ = self.context.inputs.clone().wait_for(|inputs| !inputs.geo.is_awaited).await;
    }

    pub(crate) fn scopes(&self) -> OverrideScopes {
        self.context.inputs.borrow().scopes.clone()
    }

    pub(crate) fn geo(&self) -> Geo {
        self.context.inputs.borrow().geo.clone()
    }

    fn send(&self, dcdn: &str, message: Message) {
        if let Some((queue, _)) = lock(&self.queues).get(dcdn) {
            _ = queue.send(message);
        }
    }

    fn open_queues(&self, config: &Config) {
        let (mut queues, settings) = (lock(&self.queues), config.settings());
        queues.retain(|name, _| settings.index_of(name).is_some());
        for (policy, _) in &settings.dcdns {
            queues.entry(policy.name.clone()).or_insert_with(|| {
                let (queue, messages) = mpsc::unbounded_channel();
                (
                    queue,
                    Task::spawn(
                        CompileQueue::new(&policy.name, self.context.clone()).run(messages),
                    ),
                )
            });
        }
    }
}
