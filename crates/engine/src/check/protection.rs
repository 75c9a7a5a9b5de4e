//! What a configuration leaves unprotected: a player's state, and URLs.

use cdni_fci::Finding;

use crate::config::Config;

pub(super) fn findings(config: &Config) -> impl Iterator<Item = Finding> {
    steering_key(config).into_iter().chain(tokens(config))
}

fn steering_key(config: &Config) -> Option<Finding> {
    let (fronts, settings) = (config.fronts(), config.settings());
    let note = |message| {
        Finding::note("listen", message)
            .with_cure("set steering-key to 32 random characters or more")
    };
    match &fronts.listen.steering_keys {
        Some(keys) if keys.with(|all| all.iter().any(|key| key.len() < 16)) => {
            Some(Finding::warning(
                "listen",
                "a steering-key of under 16 characters can be guessed from any reload URI",
            ))
        }
        None if fronts.has_unsigned_state() => Some(note(
            "there is no steering-key, so a player is believed about where it is, up to a bound for each address",
        )),
        None if settings.fleet.is_none() => Some(note(
            "there is no steering-key, so a player's state holds only at this router, and through a restart only with state-dir",
        )),
        _ => None,
    }
}

#[cfg(feature = "tokens")]
fn tokens(config: &Config) -> Vec<Finding> {
    let Some(tokens) = &config.settings().tokens else { return Vec::new() };
    let mut findings = tokens.findings.clone();
    for ((own, fronts), number) in tokens.services.iter().zip(&config.fronts().services).zip(1..) {
        findings.extend(own.findings(&format!("service {number}"), fronts.manifests.is_some()));
    }
    findings
}

#[cfg(not(feature = "tokens"))]
fn tokens(_: &Config) -> Vec<Finding> {
    Vec::new()
}
