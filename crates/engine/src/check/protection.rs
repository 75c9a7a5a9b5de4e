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
        None if fronts.unsigning_services().next().is_some() => Some(note(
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
    findings.extend(shared_paths(config, tokens));
    findings
}

/// A token names a path at the dCDN, and not the host that the viewer asked.
#[cfg(feature = "tokens")]
fn shared_paths(config: &Config, tokens: &crate::config::Tokens) -> Vec<Finding> {
    let (services, dcdns, mut findings) =
        (&config.settings().services, &config.settings().dcdns, Vec::new());
    let targets = dcdns.iter().map(|(dcdn, _)| dcdn);
    for dcdn in
        targets.filter(|it| it.target.as_ref().is_some_and(|it| it.is_same_for_every_host()))
    {
        let signing = (1..)
            .zip(services.iter())
            .zip(&tokens.services)
            .filter(|(_, own)| own.signer(&dcdn.name).is_some());
        let (open, verifying): (Vec<_>, Vec<_>) =
            signing.partition(|(_, own)| own.verify.is_none());
        // Within one host, a token is kept from the paths of other services.
        let exposed = open.iter().find_map(|((number, open), _)| {
            let ((other, _), _) = verifying.iter().find(|((_, it), _)| open.hosts.iter().any(|host| !it.hosts.contains(host)))?;
            Some(format!("service {number} gives its tokens to anybody, and they open the paths of service {other} too"))
        });
        findings.extend(exposed.map(|it| {
            Finding::warning(format!("dcdn {}", dcdn.name), it)
                .with_cure("put {host} in its target")
        }));
    }
    findings
}

#[cfg(not(feature = "tokens"))]
fn tokens(_: &Config) -> Vec<Finding> {
    Vec::new()
}
