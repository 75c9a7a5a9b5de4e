//! Keeps the meters, the vendors' figures and the plan in the state folder, a file for each page.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fs, io};

use ucdn_billing::Page;

use super::folder::{StateFile, Store};
use crate::base::clock;
use crate::base::task::lock;
use crate::control::billing::worker::BillingWorker;

pub(crate) struct BillingFiles {
    worker: Arc<BillingWorker>,
    store: Arc<Store>,
    /// The digest of each page as it was written, and when all last were.
    written: Mutex<(BTreeMap<String, u64>, Instant)>,
}

impl StateFile for Page {}

impl BillingFiles {
    pub(crate) fn restore(worker: Arc<BillingWorker>, store: Arc<Store>) -> Self {
        worker.merge(stored_pages(&store).filter_map(|name| store.load(&file_name(&name))));
        let written = (worker.digests(), Instant::now()).into();
        Self { worker, store, written }
    }

    /// The pages that change all the time are written every few seconds, and the others at once.
    pub(super) fn save_when_due(&self) {
        let is_due = lock(&self.written).1.elapsed() >= INTERVAL;
        _ = self.save(|name| {
            is_due || Page::is_urgent(name) || !Page::is_current(name, clock::wall_seconds())
        });
        if is_due {
            lock(&self.written).1 = Instant::now();
            let expired =
                stored_pages(&self.store).filter(|it| Page::has_expired(it, clock::wall_seconds()));
            self.store.if_ours(|| {
                expired
                    .for_each(|it| _ = fs::remove_file(self.store.directory.join(file_name(&it))))
            });
        }
    }

    /// Of the pages that have changed, those that are wanted.
    pub(crate) fn save(&self, is_wanted: impl Fn(&str) -> bool) -> io::Result<()> {
        let written = &mut lock(&self.written).0;
        let mut outcome = Ok(());
        for (name, digest) in self.worker.digests() {
            let page = (written.get(&name) != Some(&digest) && is_wanted(&name))
                .then(|| self.worker.page(&name));
            match page
                .flatten()
                .and_then(|page| self.store.if_ours(|| self.store.save(&file_name(&name), &page)))
            {
                Some(Ok(_)) => _ = written.insert(name, digest),
                Some(Err(error)) => outcome = Err(error),
                None => {}
            }
        }
        outcome
    }

    pub(super) fn mark_unsaved(&self) {
        lock(&self.written).0.clear();
    }
}

fn stored_pages(store: &Store) -> impl Iterator<Item = String> + use<> {
    let files = fs::read_dir(store.directory.join(FOLDER)).into_iter().flatten().flatten();
    files.filter_map(|it| Some(it.file_name().to_str()?.strip_suffix(".json")?.to_owned()))
}

fn file_name(page: &str) -> String {
    format!("{FOLDER}/{page}.json")
}

const FOLDER: &str = "billing";
/// A crash loses no more of the meter than this, and that is then estimated.
const INTERVAL: Duration = Duration::from_secs(15);
