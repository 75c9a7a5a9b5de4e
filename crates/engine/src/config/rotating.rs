//! What is made from secrets, and made again when a file of them changes.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use arc_swap::ArcSwap;
use cdni_fci::Findings;
use serde::{Deserialize, Deserializer, de};

use super::values::Secret;

/// Keys or certificates whose files the engine follows.
pub(crate) trait FollowedKeys: Send + Sync + fmt::Debug {
    /// Its kind and its location, as status shows them.
    fn source(&self) -> (&'static str, &str);

    /// Reads the files, and returns whether they have changed. On an error the old keys stay in use.
    fn refresh(&self) -> Result<bool, String>;

    /// What is wrong with the keys that are in use.
    fn findings(&self) -> Findings {
        Findings::default()
    }
}

/// One secret, or a list of them of which the first signs.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Secrets(pub(crate) Vec<Secret>);

pub(crate) struct Rotating<T> {
    /// The key of the configuration that it is from.
    place: String,
    secrets: Vec<Secret>,
    build: Build<T>,
    /// The secrets as they were last read, and what was made from them.
    current: ArcSwap<(Vec<String>, T)>,
}

type Build<T> = Box<dyn Fn(&[String]) -> Result<T, String> + Send + Sync>;

impl<T> Rotating<T> {
    /// Files are relative to `directory`.
    pub(crate) fn load(
        place: &str,
        mut secrets: Vec<Secret>,
        directory: &Path,
        build: impl Fn(&[String]) -> Result<T, String> + Send + Sync + 'static,
    ) -> Result<Self, String> {
        secrets.iter_mut().try_for_each(|secret| secret.check(directory))?;
        let texts = reveal(&secrets)?;
        let value = build(&texts)?;
        Ok(Self {
            place: place.into(),
            secrets,
            build: Box::new(build),
            current: ArcSwap::from_pointee((texts, value)),
        })
    }

    pub(crate) fn with<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        read(&self.current.load().1)
    }

    pub(crate) fn has_files(&self) -> bool {
        self.secrets.iter().any(|it| matches!(it, Secret::File(_)))
    }
}

impl<T: Send + Sync> FollowedKeys for Rotating<T> {
    fn source(&self) -> (&'static str, &str) {
        ("keys", &self.place)
    }

    fn refresh(&self) -> Result<bool, String> {
        let texts = reveal(&self.secrets)?;
        let has_changed = texts != self.current.load().0;
        if has_changed {
            let value = (self.build)(&texts)?;
            self.current.store(Arc::new((texts, value)));
        }
        Ok(has_changed)
    }
}

impl<T> fmt::Debug for Rotating<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rotating").field("place", &self.place).finish_non_exhaustive()
    }
}

impl<'de> Deserialize<'de> for Secrets {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let values = match toml::Value::deserialize(input)? {
            toml::Value::Array(all) if all.is_empty() => {
                return Err(de::Error::custom("the list of keys is empty"));
            }
            toml::Value::Array(all) => all,
            one => vec![one],
        };
        let secrets = values.into_iter().map(Secret::deserialize).collect::<Result<_, _>>();
        secrets.map(Self).map_err(|error| de::Error::custom(error.message()))
    }
}

fn reveal(secrets: &[Secret]) -> Result<Vec<String>, String> {
    secrets.iter().map(Secret::reveal).collect()
}
