//! One task for each dCDN that has `health`. It follows the dCDN's targets, and probes each.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use cdni_fci::{Endpoint, Finding};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::Instant;
use ucdn_core::CompiledDcdn;

use crate::base::source_health::{SourceHealth, SourceRegistry};
use crate::base::task::{Task, jittered};
use crate::config::{HealthSection, Sources};
use crate::control::event::Event;
use crate::control::handle::ControlHandle;
use crate::control::target_health::{HealthThresholds, ProbeFailure};
use crate::fetch::{ProbeFault, Prober};

/// Probing stops when this is dropped.
pub(super) struct HealthCheck {
    askers: mpsc::UnboundedSender<oneshot::Sender<()>>,
    _task: Option<Task>,
}

/// `None` is the one URL that stands for the whole dCDN.
type ProbeTarget = Option<Endpoint>;

struct HealthProber {
    dcdn: String,
    section: HealthSection,
    prober: Arc<Prober>,
    control: ControlHandle,
    health: Arc<SourceHealth>,
    compiled: Weak<CompiledDcdn>,
    targets: BTreeMap<ProbeTarget, ProbeSchedule>,
    /// Those beyond the bound.
    left_out: Vec<ProbeTarget>,
    under_way: JoinSet<(ProbeTarget, Result<(), ProbeFault>)>,
}

struct ProbeSchedule {
    due: Instant,
    was_tried: bool,
    /// Why it may not be probed.
    ban: Option<ProbeFault>,
}

impl HealthCheck {
    pub(super) fn start(
        dcdn: &str,
        sources: &Sources,
        control: &ControlHandle,
        registry: &SourceRegistry,
    ) -> Self {
        let (askers, asking) = mpsc::unbounded_channel();
        let Some(section) = sources.health.clone() else {
            control.send(Event::Probing(dcdn.to_owned(), Vec::new(), Vec::new()));
            return Self { askers, _task: None };
        };
        let checking = HealthProber {
            dcdn: dcdn.to_owned(),
            prober: Arc::new(Prober::new(&section, &sources.tls)),
            section,
            control: control.clone(),
            health: registry.add(Some(dcdn), "health", dcdn),
            compiled: Weak::new(),
            targets: BTreeMap::new(),
            left_out: Vec::new(),
            under_way: JoinSet::new(),
        };
        Self { askers, _task: Some(Task::spawn(checking.run(asking))) }
    }

    /// Resolves once every target that is in service when it is awaited has been probed.
    pub(super) fn first_round(&self) -> impl Future<Output = ()> + use<> {
        let askers = self.askers.clone();
        async move {
            let (asker, answer) = oneshot::channel();
            _ = askers.send(asker);
            _ = answer.await;
        }
    }
}

impl HealthProber {
    async fn run(mut self, mut asking: mpsc::UnboundedReceiver<oneshot::Sender<()>>) {
        let mut askers = Vec::new();
        loop {
            self.follow_targets();
            self.start_probes();
            if self.targets.values().all(|turn| turn.was_tried) {
                askers.clear();
            }
            let next = self
                .targets
                .values()
                .map(|turn| turn.due)
                .fold(Instant::now() + LOOK, Instant::min);
            tokio::select! {
                Some(asker) = asking.recv() => askers.push(asker),
                Some(Ok((target, outcome))) = self.under_way.join_next() => self.take(target, outcome),
                () = tokio::time::sleep_until(next) => {}
            }
        }
    }

    fn follow_targets(&mut self) {
        let snapshot = self.control.snapshot();
        let compiled =
            snapshot.routing.tables().dcdns().iter().find(|it| it.policy().name == self.dcdn);
        let Some(compiled) = compiled.filter(|it| Arc::as_ptr(it) != self.compiled.as_ptr()) else {
            return;
        };
        self.compiled = Arc::downgrade(compiled);
        let mut all = self.section.targets_of(compiled);
        self.left_out = all.split_off(all.len().min(MAX_TARGETS));
        let mut before = std::mem::take(&mut self.targets);
        for (target, at) in all.into_iter().zip(0..) {
            let new =
                ProbeSchedule { due: Instant::now() + LEAST_GAP * at, was_tried: false, ban: None };
            self.targets.insert(target.clone(), before.remove(&target).unwrap_or(new));
        }
        self.announce();
    }

    fn start_probes(&mut self) {
        let (now, interval) = (Instant::now(), self.interval());
        for (target, turn) in self.targets.iter_mut().filter(|(_, turn)| turn.due <= now) {
            turn.due = now + jittered(interval, 0.8, 1.0);
            let (prober, url, target) =
                (self.prober.clone(), self.section.url_of(target.as_ref()), target.clone());
            self.under_way.spawn(async move {
                let url = url
                    .map_err(|error| ProbeFault::Unanswered(format!("it makes no URL: {error}")));
                (target, async { prober.probe(url?).await }.await)
            });
        }
    }

    fn take(&mut self, target: ProbeTarget, outcome: Result<(), ProbeFault>) {
        let Some(turn) = self.targets.get_mut(&target) else { return };
        let ban = outcome.clone().err().filter(|fault| matches!(fault, ProbeFault::Forbidden(_)));
        turn.was_tried = true;
        self.health.count(outcome.is_ok());
        if std::mem::replace(&mut turn.ban, ban.clone()).is_some() != ban.is_some() {
            self.announce();
        }
        self.control.send(Event::Probed(
            (self.dcdn.clone(), target),
            outcome.err().map(|it| ProbeFailure {
                was_answered: matches!(it, ProbeFault::WrongAnswer(_)),
                cause: it.to_string(),
            }),
        ));
    }

    /// Tells the controller which targets are probed, and status which are not.
    fn announce(&self) {
        let rules = HealthThresholds::of(&self.section, self.interval());
        let probed = self.targets.iter().filter(|(_, turn)| turn.ban.is_none());
        let unprobed = self.targets.iter().filter(|(_, turn)| turn.ban.is_some()).map(|it| it.0);
        self.control.send(Event::Probing(
            self.dcdn.clone(),
            probed.map(|(target, _)| (target.clone(), rules)).collect(),
            unprobed.chain(&self.left_out).cloned().collect(),
        ));
        let mut banned = self
            .targets
            .iter()
            .filter_map(|(target, turn)| Some((target.as_ref()?, turn.ban.as_ref()?)));
        match banned.next() {
            Some((target, ban)) => self.health.fail(format!("{target}: {ban}")),
            None => self.health.succeed(),
        }
        let too_many = Finding::warning(
            "targets",
            format!("only {MAX_TARGETS} are probed, and {} are not", self.left_out.len()),
        );
        self.health.warn((!self.left_out.is_empty()).then_some(too_many).into_iter().collect());
    }

    fn interval(&self) -> Duration {
        self.section.interval.0.max(LEAST_GAP * self.targets.len() as u32)
    }
}

const MAX_TARGETS: usize = 256;
/// Between two probes of one dCDN, on average.
const LEAST_GAP: Duration = Duration::from_millis(10);
/// For new targets.
const LOOK: Duration = Duration::from_millis(100);
