//! `listen.api-tokens`

use std::path::Path;

use cdni_fci::text::quote;
use serde::{Deserialize, Serialize};

use crate::config::{Secret, all_distinct, ensure};

/// A bearer token, and what its holder may do.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ApiToken {
    /// The actor in the record of events.
    pub name: String,
    /// What is sent.
    pub token: Secret,
    /// Its rights.
    pub may: Vec<Right>,
}

/// What a token may be allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Right {
    /// Status, history, usage, explanations, overrides and events.
    Read,
    /// Overrides, their dry runs, and drains.
    Override,
    /// Telemetry and health.
    Report,
    /// The configuration.
    Reload,
}

impl Right {
    /// Its name in the configuration.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Override => "override",
            Self::Report => "report",
            Self::Reload => "reload",
        }
    }
}

impl ApiToken {
    /// What `api-token` stands for.
    pub(super) fn with_every_right(token: Secret) -> Self {
        let may = vec![Right::Read, Right::Override, Right::Report, Right::Reload];
        Self { name: "api-token".into(), token, may }
    }
}

/// Two with one value could not be told apart, so one's orders would go by the other's name.
pub(super) fn check_all(tokens: &mut [ApiToken], directory: &Path) -> Result<(), String> {
    ensure(tokens.len() <= MOST_TOKENS, || format!("there are more than {MOST_TOKENS}"))?;
    all_distinct(tokens.iter().map(|it| &it.name), "name")?;
    let mut values = Vec::new();
    for ApiToken { name, token, may } in tokens {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.@".contains(&byte);
        let checked = ensure((1..=100).contains(&name.len()) && name.bytes().all(is_plain), || {
            "a name is 1 to 100 letters, digits and characters of -_.@".into()
        })
        .and_then(|()| {
            ensure(!may.is_empty(), || "may is empty; give it a right, or remove it".into())
        })
        .and_then(|()| token.check(directory))
        .and_then(|()| token.reveal());
        let value = checked.map_err(|fault| format!("{}: {fault}", quote(name)))?;
        if let Some((other, _)) = values.iter().find(|(_, known)| *known == value) {
            return Err(format!("{name} has the same token as {other}"));
        }
        values.push((name.clone(), value));
    }
    Ok(())
}

const MOST_TOKENS: usize = 100;
