//! The keys as they are written.
#![cfg_attr(not(feature = "tokens"), expect(dead_code, reason = "only `loaded.rs` reads them all"))]

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, de};
use ucdn_core::{DcdnPolicy, ServicePolicy};

use crate::config::{ConfigDuration, Secret, Secrets, ensure};

/// One kind of token, and its keys.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct TokenSection {
    #[serde(default)]
    pub(super) key: Secrets,
    /// A file of JSON Web Keys.
    pub(super) keys: Option<PathBuf>,
    #[serde(default)]
    pub(super) public_key: Secrets,
    pub(super) salt: Option<Secret>,
    pub(super) lifetime: Option<ConfigDuration>,
    pub(super) placement: Option<toml::Value>,
    pub(super) scope: Option<toml::Value>,
    /// `kind`, and the keys that only that kind has.
    #[serde(flatten)]
    pub(super) of_kind: toml::Table,
}

/// A token's section, or `None` for `"none"`.
#[derive(Clone, Debug)]
pub(crate) struct Verify(pub(super) Option<TokenSection>);

#[derive(Clone, Debug)]
pub(crate) struct ServiceTokenSections {
    pub(crate) verify: Option<Verify>,
    pub(crate) fallback_sign: Option<TokenSection>,
}

/// Those of a whole configuration.
#[derive(Debug)]
pub(crate) struct TokenSections {
    /// In the order of the services.
    pub(super) services: Vec<ServiceTokenSections>,
    /// The dCDNs that sign.
    pub(super) dcdns: Vec<(String, TokenSection)>,
    /// What their files are relative to.
    pub(super) directory: PathBuf,
}

impl TokenSections {
    /// Also tells each service whether it has tokens. One that does not say how it verifies may not use
    /// a dCDN that signs, so that no override can send its viewers there.
    pub(crate) fn check(
        sections: Vec<ServiceTokenSections>,
        signs: Vec<Option<TokenSection>>,
        services: &mut [ServicePolicy],
        dcdns: &[&Arc<DcdnPolicy>],
        directory: PathBuf,
    ) -> Result<Self, String> {
        let names = Vec::from_iter(dcdns.iter().map(|it| it.name.clone()));
        let dcdns = Vec::from_iter(
            dcdns.iter().zip(signs).filter_map(|(it, sign)| Some((it.name.clone(), sign?))),
        );
        for ((service, own), number) in services.iter_mut().zip(&sections).zip(1..) {
            let signer = dcdns.iter().map(|(name, _)| &**name).find(|name| service.leads_to(name));
            let signer = signer.or(own.fallback_sign.as_ref().map(|_| "its fallback"));
            ensure(signer.is_none() || own.verify.is_some(), || {
                format!(
                    "service {number}: {} is signed for, so anybody who asks would get a token; set verify, or verify = \"none\" if that is meant",
                    signer.unwrap_or_default()
                )
            })?;
            let signs = |name: &String| dcdns.iter().any(|it| it.0 == *name);
            let may_sign = dcdns.iter().any(|(name, _)| service.may_use(name));
            if may_sign && own.verify.is_none() {
                service.dcdns = Some(
                    names.iter().filter(|it| service.may_use(it) && !signs(it)).cloned().collect(),
                );
            }
            service.has_tokens = signer.is_some()
                || (may_sign && own.verify.is_some())
                || own.verify.as_ref().is_some_and(Verify::is_required);
        }
        Ok(Self { services: sections, dcdns, directory })
    }
}

impl TokenSection {
    pub(super) fn is(&self, kind: &str) -> bool {
        self.of_kind.get("kind").and_then(toml::Value::as_str) == Some(kind)
    }
}

impl Verify {
    pub(crate) fn is_required(&self) -> bool {
        self.0.is_some()
    }
}

impl<'de> Deserialize<'de> for Verify {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        match toml::Value::deserialize(input)? {
            toml::Value::String(word) if word == "none" => Ok(Self(None)),
            toml::Value::Table(table) => {
                let has_only_kind = table.len() == 1;
                let section: TokenSection =
                    table.try_into().map_err(|it| de::Error::custom(it.message()))?;
                Ok(Self(Some(section).filter(|it| !(has_only_kind && it.is("none")))))
            }
            _ => Err(de::Error::custom(
                "expected \"none\", or a table such as { kind = \"akamai\", key = … }",
            )),
        }
    }
}

/// A secret may have been written under a wrong key.
impl fmt::Debug for TokenSection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TokenSection").finish_non_exhaustive()
    }
}
