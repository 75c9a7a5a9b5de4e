//! The state directory: what lets a restart carry on where the last run stopped.
//!
//! Every record is JSON with a `version`, written to a temporary file and renamed into place.
//! A failure here is reported and never stops routing.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use cdni_fci::{Finding, Findings};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::base::clock;
use crate::base::health::{Health, Register};
use crate::base::task::lock;
use crate::fetch::Freshness;

pub(crate) struct Store {
    directory: PathBuf,
    health: Arc<Health>,
    turn: Mutex<()>,
    set_aside: Mutex<Findings>,
    /// Why each file that cannot be written cannot be.
    unwritable: Mutex<BTreeMap<PathBuf, String>>,
}

/// Describes a stored body. The URL is not kept, since it may hold a key.
#[derive(Serialize, Deserialize)]
pub(crate) struct StoredDocument {
    /// Also the end of the body's file name.
    sha256: String,
    /// Seconds since the Unix epoch.
    received: f64,
    valid_until: f64,
    pub(crate) headers: Freshness,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    content: T,
}

/// What a file of the state folder holds. Each kind has versions of its own.
pub(crate) trait Record: Serialize + DeserializeOwned {
    const VERSION: u32 = 1;

    /// Reads a whole file of an earlier version; `None` when there was no such version.
    fn migrate(_version: u32, _file: &[u8]) -> Option<serde_json::Result<Self>> {
        None
    }
}

impl Record for StoredDocument {}

impl StoredDocument {
    pub(crate) fn new(
        digest: &[u8],
        received: Duration,
        valid_until: Duration,
        headers: &Freshness,
    ) -> Self {
        Self {
            sha256: hex(digest),
            received: received.as_secs_f64(),
            valid_until: valid_until.as_secs_f64(),
            headers: headers.clone(),
        }
    }

    pub(crate) fn received(&self) -> Duration {
        clock::from_seconds(self.received)
    }

    pub(crate) fn valid_until(&self) -> Duration {
        clock::from_seconds(self.valid_until)
    }
}

impl Store {
    pub(crate) fn new(directory: &Path, register: &Register) -> Self {
        Self {
            directory: directory.to_owned(),
            health: register.add(None, "state", directory.display()),
            turn: Mutex::default(),
            set_aside: Mutex::default(),
            unwritable: Mutex::default(),
        }
    }

    /// `None` when there is no such record, or when it was damaged and has been set aside.
    pub(crate) fn load<T: Record>(&self, name: &str) -> Option<T> {
        let path = self.directory.join(name);
        let bytes = fs::read(&path).ok()?;
        let read =
            || match serde_json::from_slice::<Versioned<serde::de::IgnoredAny>>(&bytes)?.version {
                version if version == T::VERSION => content(&bytes),
                version => T::migrate(version, &bytes).unwrap_or_else(|| {
                    Err(serde::de::Error::custom(format!("format version {version} is unknown")))
                }),
            };
        read().map_err(|error| self.set_aside(&path, &error)).ok()
    }

    /// Saves what `current` gives. Savers take turns, so an older state never replaces a newer.
    pub(crate) fn save_current<T: Record>(&self, name: &str, current: impl FnOnce() -> T) {
        let _turn = lock(&self.turn);
        self.save(name, &current());
    }

    fn save<T: Record>(&self, name: &str, content: &T) {
        let json =
            serde_json::to_vec(&Versioned { version: T::VERSION, content }).unwrap_or_default();
        self.write(name, &json);
    }

    pub(crate) fn load_document(&self, key: &str) -> Option<(StoredDocument, Vec<u8>)> {
        let stored: StoredDocument = self.load(&record_name(key))?;
        let path = self.directory.join(body_name(key, &stored)?);
        let body = fs::read(&path).ok()?;
        if hex(digest(&SHA256, &body).as_ref()) != stored.sha256 {
            self.set_aside(&path, &"its checksum is wrong");
            return None;
        }
        Some((stored, body))
    }

    /// The body goes first and under a name of its own, so that a crash between the two writes
    /// leaves the old pair whole.
    pub(crate) fn save_document(&self, key: &str, stored: &StoredDocument, body: Option<&[u8]>) {
        let Some(name) = body_name(key, stored) else { return };
        let before = self.load(&record_name(key)).and_then(|before| body_name(key, &before));
        let is_whole = !stored.headers.forbids_storing()
            && (self.directory.join(&name).exists()
                || body.is_some_and(|body| self.write(&name, body)));
        if is_whole {
            self.save(&record_name(key), stored);
        } else {
            // What the dCDN has replaced must not come back after a restart.
            _ = fs::remove_file(self.directory.join(record_name(key)));
        }
        if let Some(before) = before.filter(|before| *before != name || !is_whole) {
            _ = fs::remove_file(self.directory.join(before));
        }
    }

    /// Deletes the documents that have expired, and what a crash left half-written.
    pub(crate) fn sweep(&self) {
        let entries = fs::read_dir(self.directory.join(DOCUMENTS)).into_iter().flatten().flatten();
        for entry in entries {
            let name = entry.file_name().to_string_lossy().into_owned();
            let age = entry.metadata().and_then(|data| data.modified()).map(|at| at.elapsed());
            if name.ends_with(".damaged") || !matches!(age, Ok(Ok(age)) if age > SWEEP_AFTER) {
                continue;
            }
            let record = format!("{DOCUMENTS}/{}.json", name.split('.').next().unwrap_or(""));
            let in_use = self.load::<StoredDocument>(&record).is_some_and(|stored| {
                let is_its_body = stored.sha256.get(..16).is_some_and(|sum| name.ends_with(sum));
                stored.valid_until() > clock::now() && (name.ends_with(".json") || is_its_body)
            });
            if !in_use {
                _ = fs::remove_file(entry.path());
            }
        }
    }

    fn write(&self, name: &str, bytes: &[u8]) -> bool {
        let path = self.directory.join(name);
        let result = write_atomically(&path, bytes);
        let mut unwritable = lock(&self.unwritable);
        let place = path.parent().unwrap_or(&path).to_owned();
        match &result {
            Ok(()) => unwritable.remove(&place),
            Err(error) => unwritable.insert(place, error.to_string()),
        };
        match unwritable.values().next() {
            Some(cause) => self.health.fail(format!("cannot write: {cause}; routing goes on")),
            None => self.health.succeed(),
        }
        result.is_ok()
    }

    fn set_aside(&self, path: &Path, cause: &dyn std::fmt::Display) {
        let aside = path.with_added_extension("damaged");
        _ = fs::rename(path, &aside);
        let mut notes = lock(&self.set_aside);
        let note =
            Finding::warning(aside.display(), format!("a damaged file is set aside: {cause}"));
        if !notes.contains(&note) {
            notes.push(note);
        }
        self.health.warn(notes.clone());
    }
}

/// What a file holds, whatever its version.
pub(crate) fn content<T: DeserializeOwned>(file: &[u8]) -> serde_json::Result<T> {
    serde_json::from_slice::<Versioned<T>>(file).map(|record| record.content)
}

fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let directory = path.parent().unwrap_or(Path::new("."));
    // One dCDN's terms are to be kept from its rivals (RFC 8008 §7).
    fs::DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
    let temporary = path.with_added_extension("tmp");
    let mut options = fs::File::options();
    let written =
        options.write(true).create(true).truncate(true).mode(0o600).open(&temporary).and_then(
            |mut file| {
                file.write_all(bytes)?;
                file.sync_all()?;
                fs::rename(&temporary, path)?;
                fs::File::open(directory)?.sync_all()
            },
        );
    written.inspect_err(|_| _ = fs::remove_file(&temporary))
}

fn stem(key: &str) -> String {
    format!("{DOCUMENTS}/{}", hex(&digest(&SHA256, key.as_bytes()).as_ref()[..16]))
}

fn record_name(key: &str) -> String {
    stem(key) + ".json"
}

fn body_name(key: &str, stored: &StoredDocument) -> Option<String> {
    let sum = stored.sha256.get(..16).filter(|sum| sum.bytes().all(|b| b.is_ascii_hexdigit()))?;
    Some(format!("{}.{sum}", stem(key)))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

const DOCUMENTS: &str = "documents";
/// Anything younger may be in the middle of being written.
const SWEEP_AFTER: Duration = Duration::from_secs(60);
