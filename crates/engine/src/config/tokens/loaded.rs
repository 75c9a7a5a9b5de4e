//! The schemes of every service and dCDN, with their keys.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use cdni_fci::Finding;
use cdni_fci::text::quote;
use serde::de::DeserializeOwned;
use ucdn_core::{FALLBACK, ServicePolicy, resolved_path};
use ucdn_token::{Coverage, Grant, Keys, Kind, Signing, Terms, TokenScheme, Viewer};

use super::sections::{TokenSection, TokenSections, Verify};
use crate::config::text::with_suggestion;
use crate::config::{FollowedKeys, Rotating, Secret, ensure};

pub(crate) type Scheme = Arc<Rotating<TokenScheme>>;

#[derive(Debug)]
pub(crate) struct Tokens {
    /// In the order of the services.
    pub(crate) services: Vec<ServiceTokens>,
    /// The `paths` of all services, each as a CDN may resolve it and as it is written.
    pub(crate) prefixes: BTreeSet<(Vec<u8>, String)>,
    /// The most segments that a viewer's token puts before its path.
    pub(crate) leading_segments: usize,
    pub(crate) followed: Vec<Arc<dyn FollowedKeys>>,
    pub(crate) findings: Vec<Finding>,
}

#[derive(Debug, Default)]
pub(crate) struct ServiceTokens {
    pub(crate) verify: Option<Scheme>,
    /// Each of its dCDNs that is signed for, and the fallback if that is.
    pub(crate) signers: Vec<(String, Scheme)>,
}

/// Thousands of services may have the same section, whose files are then read once.
struct Loader<'a> {
    directory: &'a Path,
    known: Vec<(&'a TokenSection, Scheme)>,
}

impl Tokens {
    pub(crate) fn load(
        sections: &TokenSections,
        services: &[ServicePolicy],
    ) -> Result<Self, String> {
        let mut loader = Loader { directory: &sections.directory, known: Vec::new() };
        let (mut dcdns, mut of_services, mut findings) = (Vec::new(), Vec::new(), Vec::new());
        for (name, section) in &sections.dcdns {
            dcdns.push((
                name.clone(),
                loader.signer(&format!("dcdn {}: sign", quote(name)), section)?,
            ));
            findings.extend(shortens_expiry(&format!("dcdn {name}"), section));
        }
        for ((service, own), number) in services.iter().zip(&sections.services).zip(1..) {
            let place = |key| format!("service {number}: {key}");
            let verify = own.verify.as_ref().and_then(|Verify(section)| section.as_ref());
            let verify = verify.map(|it| loader.load(&place("verify"), it)).transpose()?;
            let mut signers =
                Vec::from_iter(dcdns.iter().filter(|(name, _)| service.may_use(name)).cloned());
            if let Some(section) = &own.fallback_sign {
                signers.push((FALLBACK.into(), loader.signer(&place("fallback-sign"), section)?));
            }
            of_services.push(ServiceTokens { verify, signers });
        }
        let verifiers = of_services.iter().flat_map(|it| &it.verify);
        let followed = loader.known.into_iter().filter(|(_, it)| it.has_files());
        Ok(Self {
            prefixes: services
                .iter()
                .flat_map(|it| &it.paths)
                .map(|it| (resolved_path(it), it.clone()))
                .collect(),
            leading_segments: verifiers
                .map(|it| it.with(TokenScheme::leading_segments))
                .max()
                .unwrap_or(0),
            services: of_services,
            followed: followed.map(|(_, it)| it as _).collect(),
            findings,
        })
    }
}

impl ServiceTokens {
    /// `name` is a dCDN's, or `fallback`.
    pub(crate) fn signer(&self, name: &str) -> Option<&Scheme> {
        self.signers.iter().find(|(known, _)| known == name).map(|(_, scheme)| scheme)
    }

    /// What will not work as the operator may expect.
    pub(crate) fn findings(
        &self,
        place: &str,
        has_manifests: bool,
    ) -> impl Iterator<Item = Finding> {
        let is_open = self.verify.is_some() && self.signer(FALLBACK).is_none();
        let open_fallback = is_open.then(|| {
            Finding::note(place, "the viewer's token is removed, and the fallback gets none")
                .with_cure("set fallback-sign if the fallback checks tokens")
        });
        let viewer = Viewer { client: [0; 4].into(), now: 0 };
        let of_signers = self.signers.iter().filter(move |_| has_manifests).filter_map(move |(name, scheme)| {
            let signing = Signing { target: "/a/b/c/d/e/f/g/h/", grant: &Grant::everything(), viewer, is_for_segments: true };
            match scheme.with(|it| it.coverage(&signing))? {
                Coverage::DirectoryByPath => None,
                Coverage::DirectoryByQuery => Some(
                    Finding::note(place, format!("the token of {name} is in the query, so {name} is no pathway of an MPD, and in HLS its edge must pass the token on to segments"))
                        .with_cure("set placement = \"path\" if the CDN can read it there"),
                ),
                Coverage::File => Some(
                    Finding::warning(place, format!("the token of {name} covers one file, so {name} is no pathway and its viewers are redirected"))
                        .with_cure("sign a directory"),
                ),
            }
        });
        open_fallback.into_iter().chain(of_signers)
    }
}

impl<'a> Loader<'a> {
    fn signer(&mut self, place: &str, section: &'a TokenSection) -> Result<Scheme, String> {
        let scheme = self.load(place, section)?;
        ensure(scheme.with(TokenScheme::can_sign), || {
            format!("{place}: there is no private key to sign with")
        })?;
        Ok(scheme)
    }

    fn load(&mut self, place: &str, section: &'a TokenSection) -> Result<Scheme, String> {
        if let Some((_, scheme)) = self.known.iter().find(|(known, _)| *known == section) {
            return Ok(scheme.clone());
        }
        let scheme = Arc::new(
            scheme(place, section, self.directory).map_err(|fault| format!("{place}: {fault}"))?,
        );
        self.known.push((section, scheme.clone()));
        Ok(scheme)
    }
}

fn scheme(
    place: &str,
    section: &TokenSection,
    directory: &Path,
) -> Result<Rotating<TokenScheme>, String> {
    let kind: Kind = parse(section.of_kind.clone().into())?;
    section.lifetime.map_or(Ok(()), |it| it.at_least(Duration::from_secs(1), "lifetime"))?;
    let terms = Terms {
        lifetime: section.lifetime.map(|it| it.0.as_secs()),
        placement: section.placement.clone().map(parse).transpose()?,
        scope: section.scope.clone().map(parse).transpose()?.unwrap_or_default(),
    };
    let is_text = section.keys.iter().any(|it| it.to_string_lossy().trim_start().starts_with('{'));
    ensure(!is_text, || "keys names a file; give the text itself as key".into())?;
    let mut secrets = section.key.0.clone();
    secrets.extend(section.keys.clone().map(Secret::File));
    let (private, public) = (secrets.len(), section.public_key.0.len());
    secrets.extend(section.public_key.0.iter().chain(&section.salt).cloned());
    Rotating::load(place, secrets, directory, move |texts| {
        let (secret, rest) = texts.split_at(private);
        let keys = Keys {
            secret: secret.into(),
            public: rest[..public].into(),
            salt: rest.get(public).cloned(),
        };
        TokenScheme::new(&kind, &keys, terms)
    })
}

fn parse<T: DeserializeOwned>(value: toml::Value) -> Result<T, String> {
    value.try_into().map_err(|error| match error.message().trim() {
        unknown if unknown.starts_with("unknown field") => with_suggestion(&format!(
            "{unknown}, `key`, `keys`, `public-key`, `lifetime`, `placement`, `scope`"
        )),
        other => with_suggestion(other),
    })
}

fn shortens_expiry(place: &str, section: &TokenSection) -> Option<Finding> {
    (section.is("uri-signing") && section.lifetime.is_some()).then(|| {
        Finding::note(place, "lifetime may shorten or add a token's exp, which RFC 9246 §2.1.4 has us repeat as it is")
    })
}
