//! How the sources talk to the lanes and the linker.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use ucdn_core::{Documents, Validity};

use super::attempt::Tools;
use super::basis::{Basis, Drained, Geo, Refusal, Workshop, absent};
use super::lane::{Lane, Message, Receipt};
use super::linker::{Job, Linker};
use crate::base::health::Register;
use crate::base::task::{Task, lock};
use crate::config::Config;
use crate::control::handle::Control;

/// Its tasks end when it is dropped.
pub(crate) struct Compiler {
    tools: Tools,
    lanes: Mutex<BTreeMap<String, (mpsc::UnboundedSender<Message>, Task)>>,
    _linker: Task,
}

impl Compiler {
    pub(crate) fn start(control: Control, register: Register, config: &Config) -> Self {
        let geo = Geo { sources: Vec::new(), is_awaited: !config.settings().geo.is_empty() };
        let drained = Drained::from(&control.last_view().facts.drains);
        let (new_basis, basis) = watch::channel(Arc::new(Basis::new(config.clone(), geo, drained)));
        let (workshop, (linker, jobs)) =
            (Arc::new(Workshop::new(register)), mpsc::unbounded_channel());
        let tools = Tools { control: control.clone(), workshop: workshop.clone(), linker, basis };
        let routes = control.snapshot().routing.tables().route_map().clone();
        workshop.report_routes(&routes, &new_basis.borrow().geo);
        let linker = Linker { control, workshop, basis: new_basis, routes, dcdns: absent(config) };
        let compiler =
            Self { tools, lanes: Mutex::default(), _linker: Task::spawn(linker.run(jobs)) };
        compiler.open_lanes(config);
        compiler
    }

    /// Hands over a dCDN's latest documents, and returns at once.
    pub(crate) fn submit(
        &self,
        dcdn: &str,
        documents: Documents,
        validity: Validity,
        receipts: Vec<Receipt>,
    ) {
        self.send(dcdn, Message::Documents(documents, validity, receipts));
    }

    /// Ends by `deadline` the validity of documents that had no end.
    pub(crate) fn bound_validity(&self, dcdn: &str, deadline: Duration) {
        self.send(dcdn, Message::Deadline(deadline));
    }

    /// Resolves once what has been submitted until now is in service, or refused.
    pub(crate) fn settled(&self, dcdn: &str) -> oneshot::Receiver<Result<(), Refusal>> {
        let (receipt, outcome) = oneshot::channel();
        self.send(dcdn, Message::Settled(receipt));
        outcome
    }

    /// Moves to another configuration, or to other geo data or drains.
    pub(crate) async fn rebase(
        &self,
        config: Config,
        geo: Geo,
        drained: Drained,
    ) -> Result<(), Refusal> {
        let (reply, outcome) = oneshot::channel();
        _ = self
            .tools
            .linker
            .send(Job::Rebase(Arc::new(Basis::new(config.clone(), geo, drained)), reply));
        outcome.await.unwrap_or(Err(Refusal::Reconfigured))?;
        self.open_lanes(&config);
        Ok(())
    }

    pub(crate) async fn has_tried_geo(&self) {
        _ = self.tools.basis.clone().wait_for(|basis| !basis.geo.is_awaited).await;
    }

    pub(crate) fn drained(&self) -> Drained {
        self.tools.basis.borrow().drained.clone()
    }

    pub(crate) fn geo(&self) -> Geo {
        self.tools.basis.borrow().geo.clone()
    }

    fn send(&self, dcdn: &str, message: Message) {
        if let Some((lane, _)) = lock(&self.lanes).get(dcdn) {
            _ = lane.send(message);
        }
    }

    fn open_lanes(&self, config: &Config) {
        let (mut lanes, settings) = (lock(&self.lanes), config.settings());
        lanes.retain(|name, _| settings.place_of(name).is_some());
        for (policy, _) in &settings.dcdns {
            lanes.entry(policy.name.clone()).or_insert_with(|| {
                let (lane, messages) = mpsc::unbounded_channel();
                (lane, Task::spawn(Lane::new(&policy.name, self.tools.clone()).run(messages)))
            });
        }
    }
}
