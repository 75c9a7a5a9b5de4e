//! One task for each dCDN, which decides what its latest documents call for.
//!
//! New terms and a new validity go to the controller at once, even while other changes in the same
//! documents are being compiled. They are taken back if those are refused.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;
use ucdn_core::{Documents, LimitValues, Validity};

use super::attempt::{CompileContext, CompileFailure, compile};
use super::inputs::CompileError;
use crate::base::work::blocking;
use crate::base::{clock, log};
use crate::control::event::Event;

/// Told when documents are in service, or refused.
pub(crate) type Completion = oneshot::Sender<Result<(), CompileError>>;

pub(super) enum Message {
    Documents(Documents, Validity, Vec<Completion>),
    /// Ends by then the validity of documents that had no end.
    Deadline(Duration),
    /// Asks to be told what came of all before it.
    Settled(Completion),
}

#[derive(Clone)]
struct Submission {
    documents: Arc<Documents>,
    limit_values: LimitValues,
    validity: Validity,
    /// Whoever supplied it is told of a refusal, and must be able to rely on that.
    is_supplied: bool,
}

struct CompileWork {
    submission: Submission,
    completions: Vec<Completion>,
    outcome: Pin<Box<dyn Future<Output = Result<(), CompileFailure>> + Send>>,
}

pub(super) struct CompileQueue {
    dcdn: String,
    context: CompileContext,
    latest: Option<Submission>,
    completions: Vec<Completion>,
    accepted: Option<Submission>,
    in_force: Validity,
    work: Option<CompileWork>,
    failure: Option<CompileFailure>,
    retry_at: Option<Instant>,
    /// Since documents were last accepted.
    refusals: u32,
}

impl CompileQueue {
    pub(super) fn new(dcdn: &str, context: CompileContext) -> Self {
        Self {
            dcdn: dcdn.to_owned(),
            context,
            latest: None,
            completions: Vec::new(),
            accepted: None,
            in_force: Validity::Indefinite,
            work: None,
            failure: None,
            retry_at: None,
            refusals: 0,
        }
    }

    pub(super) async fn run(mut self, mut messages: mpsc::UnboundedReceiver<Message>) {
        loop {
            let (is_working, retry_at) = (self.work.is_some(), self.retry_at);
            let outcome = async { Some(self.work.as_mut()?.outcome.as_mut().await) };
            tokio::select! {
                Some(message) = messages.recv() => self.take(message).await,
                Some(outcome) = outcome, if is_working => self.end_work(outcome).await,
                Ok(()) = self.context.inputs.changed(), if self.failure.is_some() => self.plan_retry(),
                () = tokio::time::sleep_until(retry_at.unwrap_or_else(Instant::now)), if retry_at.is_some() => {
                    (self.failure, self.retry_at) = (None, None);
                }
                else => return,
            }
            self.settle().await;
        }
    }

    async fn take(&mut self, message: Message) {
        match message {
            Message::Documents(documents, validity, completions) => {
                let documents = Arc::new(documents);
                let known = self.latest.as_ref().filter(|it| {
                    Arc::ptr_eq(&it.documents.advertisement, &documents.advertisement)
                });
                let is_supplied = !completions.is_empty() || known.is_some_and(|it| it.is_supplied);
                let advertisement = documents.advertisement.clone();
                let limit_values = match known {
                    Some(known) => Ok(known.limit_values.clone()),
                    None => blocking(move || LimitValues::of(&advertisement)).await,
                };
                if let Ok(limit_values) = limit_values {
                    self.latest =
                        Some(Submission { documents, limit_values, validity, is_supplied });
                    self.completions.extend(completions);
                }
            }
            Message::Deadline(end) => {
                let offers = [
                    self.work.as_mut().map(|it| &mut it.submission),
                    self.latest.as_mut(),
                    self.accepted.as_mut(),
                ];
                offers.into_iter().flatten().for_each(|submission| submission.end_by(end));
            }
            Message::Settled(completion) => self.completions.push(completion),
        }
    }

    /// Brings what is in service as near to the latest documents as can be done now.
    async fn settle(&mut self) {
        let Some(latest) = self.latest.clone() else { return self.answer(Ok(())).await };
        if self.work.is_some() {
            return self.anticipate(&latest);
        }
        if is_like(&latest, self.accepted.as_ref().map(|it| &it.documents)).await {
            if self.failure.is_some() || self.refusals > 0 {
                self.note_success();
            }
            self.accepted = Some(latest);
            self.enforce_accepted();
            return self.answer(Ok(())).await;
        }
        if !is_like(&latest, self.failure.as_ref().map(|it| &it.documents)).await {
            self.anticipate(&latest);
            (self.failure, self.retry_at) = (None, None);
            let outcome = Box::pin(compile(
                self.dcdn.clone(),
                latest.documents.clone(),
                self.context.clone(),
                self.accepted.is_none(),
            ));
            self.work = Some(CompileWork {
                submission: latest,
                completions: std::mem::take(&mut self.completions),
                outcome,
            });
        } else if let Some(refusal) = self.failure.as_ref().and_then(|it| it.refusal.clone()) {
            // The last good documents of a file stay in service, but only while it exists.
            if let (Some(accepted), Validity::Until(end)) = (&mut self.accepted, latest.validity) {
                accepted.end_by(end);
            }
            self.enforce_accepted();
            self.answer(Err(refusal)).await;
        } else {
            self.anticipate(&latest);
        }
    }

    async fn end_work(&mut self, outcome: Result<(), CompileFailure>) {
        let Some(CompileWork { submission, completions, .. }) = self.work.take() else { return };
        let verdict = match outcome {
            Ok(()) => {
                log::info(Some(&self.dcdn), "new documents are in service");
                self.note_success();
                self.accepted = Some(submission);
                // Still later terms may be in force already, and must not give way to these.
                let latest = self.latest.clone();
                latest.into_iter().for_each(|it| self.enforce(Some(it.limit_values), it.validity));
                Ok(())
            }
            Err(failure) => {
                let (refusal, health) =
                    (failure.refusal.clone(), self.context.runner.health_of(&self.dcdn));
                // Only a link after this one can have made room.
                let has_moved_on =
                    !Arc::ptr_eq(&failure.inputs, &self.context.inputs.borrow_and_update());
                self.failure = Some(failure);
                if has_moved_on {
                    self.plan_retry();
                }
                let Some(refusal) = refusal else {
                    health.wait_for("geo data");
                    return self.completions.extend(completions);
                };
                health.fail(refusal.to_string());
                self.refusals += 1;
                self.enforce_accepted();
                Err(refusal)
            }
        };
        self.tell(completions, verdict).await;
    }

    fn note_success(&mut self) {
        (self.failure, self.retry_at, self.refusals) = (None, None, 0);
        self.context.runner.health_of(&self.dcdn).succeed();
    }

    /// Something else has changed, which may let the documents in after all.
    fn plan_retry(&mut self) {
        let Some(CompileFailure { refusal, inputs, .. }) = &self.failure else { return };
        let is_final = refusal.is_some() && self.latest.as_ref().is_some_and(|it| it.is_supplied);
        let wait = match refusal {
            _ if is_final => return,
            _ if !Arc::ptr_eq(inputs, &self.context.inputs.borrow()) => Duration::ZERO,
            Some(CompileError::TooMuchTogether(_)) => {
                Duration::from_millis(250) * (1 << self.refusals.min(8))
            }
            _ => return,
        };
        let at = Instant::now() + wait;
        self.retry_at = Some(self.retry_at.map_or(at, |earlier| earlier.min(at)));
    }

    /// A dCDN whose last documents were refused is given nothing on trust, and tables that have
    /// expired are not revived by documents that differ from them.
    fn anticipate(&mut self, submission: &Submission) {
        let is_in_service = self.in_force > Validity::Until(clock::now());
        if self.refusals == 0 && (is_in_service || self.accepted.is_none()) {
            self.enforce(Some(submission.limit_values.clone()), submission.validity);
        }
    }

    fn enforce_accepted(&mut self) {
        let (limit_values, validity) =
            self.accepted.clone().map(|it| (it.limit_values, it.validity)).unzip();
        self.enforce(limit_values, validity.unwrap_or(Validity::Indefinite));
    }

    fn enforce(&mut self, limit_values: Option<LimitValues>, validity: Validity) {
        self.in_force = validity;
        self.context.control.send(Event::LimitValues {
            dcdn: self.dcdn.clone(),
            limit_values,
            validity,
        });
    }

    async fn answer(&mut self, verdict: Result<(), CompileError>) {
        let completions = std::mem::take(&mut self.completions);
        self.tell(completions, verdict).await;
    }

    async fn tell(&mut self, completions: Vec<Completion>, verdict: Result<(), CompileError>) {
        self.context.control.ask(Event::Flush).await;
        completions.into_iter().for_each(|completion| _ = completion.send(verdict.clone()));
    }
}

impl Submission {
    fn end_by(&mut self, end: Duration) {
        if self.validity == Validity::Indefinite {
            self.validity = Validity::Until(end);
        }
    }
}

/// Whether they compile to the same tables.
async fn is_like(submission: &Submission, other: Option<&Arc<Documents>>) -> bool {
    let (ours, Some(theirs)) = (submission.documents.clone(), other.cloned()) else { return false };
    Arc::ptr_eq(&ours, &theirs)
        || blocking(move || ours.differ_only_in_terms(&theirs)).await.unwrap_or(false)
}
