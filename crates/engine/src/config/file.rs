//! The whole configuration, and the checks that span its sections.

use std::collections::{BTreeMap, HashMap};
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cdni_fci::Finding;
use cdni_fci::text::{decode, quote};
use serde::Deserialize;
use ucdn_core::{DcdnPolicy, Preferences, ServicePolicy, Weights};

use super::billing::{BillingSettings, SharedBillingSection};
use super::changes::WrittenConfig;
use super::dcdn::DcdnSection;
use super::footprints::plain_value;
use super::fronts::{FrontKey, Fronts, Listen, ZoneSection};
use super::overrides::{MOST_OVERRIDES, Override, Time};
use super::quality::{QualitySection, QualitySettings};
use super::regions::Regions;
use super::route::{RouteChecker, unreached_tiers};
use super::service::{ServiceSection, check_apart};
use super::tokens::TokenSections;
use super::values::{all_distinct, ensure};
use super::{
    ConfigError, ConfigText, DecisionLogSection, FleetSection, FollowedKeys, GeoSection,
    SourceLocation, Sources, TelemetrySection, hint,
};

/// A checked configuration. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Config(Arc<Settings>);

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) state_dir: Option<PathBuf>,
    pub(crate) geo: Vec<GeoSection>,
    pub(crate) services: Arc<[ServicePolicy]>,
    pub(crate) dcdns: Vec<(Arc<DcdnPolicy>, Sources)>,
    pub(crate) weights: Weights,
    pub(crate) overrides: Vec<Override>,
    pub(crate) own_telemetry: Vec<TelemetrySection>,
    pub(crate) fleet: Option<FleetSection>,
    pub(crate) regions: Regions,
    pub(crate) decision_log: Option<DecisionLogSection>,
    pub(crate) quality: QualitySettings,
    pub(crate) billing: BillingSettings,
    /// `Config` must stay unwind safe, which the rustls configuration in here is not declared to be.
    fronts: Arc<AssertUnwindSafe<Fronts>>,
    #[cfg_attr(not(feature = "tokens"), expect(dead_code, reason = "they cannot be loaded"))]
    token_sections: Arc<TokenSections>,
    /// `None` until their keys have been loaded.
    #[cfg(feature = "tokens")]
    pub(crate) tokens: Option<Arc<AssertUnwindSafe<super::Tokens>>>,
    indexes: HashMap<String, usize>,
    written: WrittenConfig,
}

impl Settings {
    /// The place of a dCDN in `dcdns`.
    pub(crate) fn index_of(&self, dcdn: &str) -> Option<usize> {
        self.indexes.get(dcdn).copied()
    }

    /// The name that a new dCDN had `before`: that of the only one which has gone and which had its
    /// target and its advertisement.
    pub(crate) fn former_name<'a>(&self, dcdn: &str, before: &'a Self) -> Option<&'a str> {
        let (policy, sources) =
            &self.dcdns[self.index_of(dcdn).filter(|_| before.index_of(dcdn).is_none())?];
        let only_in = |one: &Self, other: &Self| {
            let is_alike = |(it, its): &(Arc<DcdnPolicy>, Sources)| {
                other.index_of(&it.name).is_none()
                    && (&it.target, &its.advertisement) == (&policy.target, &sources.advertisement)
            };
            let mut alike = one.dcdns.iter().enumerate().filter(|(_, it)| is_alike(it));
            alike.next().filter(|_| alike.next().is_none()).map(|(at, _)| at)
        };
        let is_identified = policy.target.is_some() || sources.advertisement.is_some();
        only_in(self, before).filter(|_| is_identified)?;
        Some(&before.dcdns[only_in(before, self)?].0.name)
    }

    /// The old and the new name of each dCDN that has been renamed since `before`.
    pub(crate) fn renamed_since<'a>(&'a self, before: &'a Self) -> Vec<(&'a str, &'a str)> {
        let names = self.dcdns.iter().map(|(policy, _)| &*policy.name);
        names.filter_map(|name| Some((self.former_name(name, before)?, name))).collect()
    }

    /// A line for each key that differs from those `before`.
    pub(crate) fn changes_since(&self, before: &Self) -> Vec<String> {
        self.written.changes_since(&before.written)
    }

    /// Whether all that an override names is configured.
    pub(crate) fn check_override(&self, order: &Override) -> Result<(), String> {
        let dcdns = Vec::from_iter(self.policies());
        order.check_against(&self.services, &dcdns, &self.regions)
    }

    /// Without geo data, a drain of one country would hold everywhere.
    fn check_placed(&self, order: &Override) -> Result<(), String> {
        let values = order.plain_footprints().filter(|_| self.geo.is_empty()).unwrap_or_default();
        let mut read =
            self.regions.expand(values)?.into_iter().flat_map(|it| plain_value(it.trim()));
        read.find(|it| it.1.is_some()).map_or(Ok(()), |(value, _)| {
            Err(format!("there is no [[geo]], so it is not known who is in {value}"))
        })
    }

    fn check_overrides(&self) -> Result<(), String> {
        ensure(self.overrides.len() <= MOST_OVERRIDES, || {
            format!("there are more than {MOST_OVERRIDES} overrides")
        })?;
        all_distinct(self.overrides.iter().map(|it| &it.name), "override")?;
        self.overrides.iter().try_for_each(|order| {
            let checked = order
                .check_form()
                .and_then(|()| self.check_override(order))
                .and_then(|()| self.check_placed(order));
            checked.map_err(|fault| format!("override {}: {fault}", quote(&order.name)))
        })
    }

    /// What is allowed, but unlikely to do what was meant.
    pub(crate) fn findings(&self) -> impl Iterator<Item = Finding> {
        let services = self.services.iter().zip(&self.weights.preferences().routes);
        let of_services = services.zip(1..).flat_map(|((it, routes), number): (_, usize)| {
            hint::misspelt(format!("service {number}"), &it.hints)
                .chain(unreached_tiers(routes, number))
        });
        let of_dcdns = self.dcdns.iter().flat_map(|(policy, _)| {
            let (place, is_used) = (
                format!("dcdn {}", policy.name),
                self.services.iter().any(|it| it.leads_to(&policy.name)),
            );
            let unused = Finding::warning(&place, "no service may use it")
                .with_cure("add it to a service's dcdns, or to a route");
            let unmeasured = policy
                .limits
                .iter()
                .filter(|it| it.telemetry.is_none() && it.limit_type != "requests");
            let unmeasured = unmeasured.map(|limit| {
                let place = format!("dcdn {}, limit {}", policy.name, quote(&limit.id));
                Finding::warning(place, "it has no source, so its usage is never known")
                    .with_cure("set source; only requests are counted here")
            });
            hint::misspelt(place, &policy.hints)
                .chain((!is_used).then_some(unused))
                .chain(unmeasured)
        });
        let ended = self
            .overrides
            .iter()
            .filter(|it| it.times(Time::now()).1.is_some_and(|until| until <= Time::now()));
        let ended = ended.map(|it| {
            Finding::note(format!("override {}", it.name), "it has ended").with_cure("remove it")
        });
        let is_stored = self.state_dir.is_some() || self.fleet.is_some();
        of_services
            .chain(of_dcdns)
            .chain(ended)
            .chain(self.decision_log.iter().filter_map(DecisionLogSection::finding))
            .chain(self.quality.findings(!self.geo.is_empty(), self.policies()))
            .chain(self.billing.findings(is_stored, &self.services, self.policies()))
    }

    /// Of every dCDN.
    pub(crate) fn policies(&self) -> impl Iterator<Item = &DcdnPolicy> {
        self.dcdns.iter().map(|(policy, _)| &**policy)
    }

    /// The keys and certificates that are in files.
    pub(crate) fn followed_keys(&self) -> impl Iterator<Item = Arc<dyn FollowedKeys>> {
        let followed = self.fronts.listen.followed.iter();
        #[cfg(feature = "tokens")]
        let followed = followed.chain(self.tokens.iter().flat_map(|it| &it.followed));
        followed.cloned()
    }

    /// The configuration of a dCDN's telemetry source, or of one of the operator's, if it has any.
    pub(crate) fn telemetry(&self, dcdn: Option<&str>, source: &str) -> Option<&TelemetrySection> {
        let sections = match dcdn {
            Some(name) => &self.dcdns[self.index_of(name)?].1.telemetry,
            None => &self.own_telemetry,
        };
        sections.iter().find(|section| section.source == source)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct ConfigFile<const FRONTS: bool> {
    state_dir: Option<PathBuf>,
    #[serde(default)]
    listen: FrontKey<Listen, FRONTS>,
    #[serde(default)]
    geo: Vec<GeoSection>,
    #[serde(default)]
    zone: FrontKey<Vec<ZoneSection>, FRONTS>,
    #[serde(default)]
    service: Vec<ServiceSection<FRONTS>>,
    #[serde(default)]
    dcdn: Vec<DcdnSection>,
    #[serde(default, rename = "override")]
    overrides: Vec<Override>,
    #[serde(default)]
    own_telemetry: Vec<TelemetrySection>,
    fleet: Option<FleetSection>,
    #[serde(default)]
    regions: BTreeMap<String, Vec<String>>,
    decision_log: Option<DecisionLogSection>,
    #[serde(default)]
    quality: QualitySection,
    #[serde(default)]
    billing: SharedBillingSection,
}

impl Config {
    /// Reads a TOML file. Paths in it are relative to the file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        Self::from_text::<false>(&ConfigText::read(path.as_ref())?)
    }

    /// Reads TOML text. Paths in it are relative to `directory`.
    pub fn from_toml(text: &str, directory: impl AsRef<Path>) -> Result<Self, ConfigError> {
        Self::from_text::<false>(&ConfigText::unnamed(text, directory.as_ref()))
    }

    /// Like [`load`](Self::load), for the daemon: it reads the keys of the fronts too.
    #[doc(hidden)]
    pub fn load_with_fronts(path: &Path) -> Result<Self, ConfigError> {
        Self::from_text::<true>(&ConfigText::read(path)?)
    }

    /// The same for text. Paths in it are relative to the working directory.
    #[doc(hidden)]
    pub fn from_toml_with_fronts(text: &str) -> Result<Self, ConfigError> {
        Self::from_text::<true>(&ConfigText::unnamed(text, Path::new("")))
    }

    /// The defaults, unless the keys of the fronts were read.
    #[doc(hidden)]
    #[inline]
    pub fn fronts(&self) -> &Fronts {
        &self.0.fronts
    }

    /// Whether it was read from a file with this content.
    #[doc(hidden)]
    pub fn is_read_from(&self, file: &[u8]) -> bool {
        decode(file).is_ok_and(|text| *text == *self.0.written.0)
    }

    fn from_text<const FRONTS: bool>(text: &ConfigText) -> Result<Self, ConfigError> {
        let config = Self::check::<FRONTS>(text.parse()?, text.as_str(), text.directory());
        #[cfg(feature = "tokens")]
        let config = config.and_then(|it| if FRONTS { it.load_tokens() } else { Ok(it) });
        config.map_err(|message| text.error(message))
    }

    /// The same configuration with the keys of `verify`, `sign` and `fallback-sign` loaded, which
    /// [`Snapshot::verify`](crate::Snapshot::verify) needs. The engine then follows their files.
    #[cfg(feature = "tokens")]
    pub fn with_tokens(self) -> Result<Self, ConfigError> {
        self.load_tokens().map_err(|message| ConfigError::new(super::text::UNNAMED, message))
    }

    #[cfg(feature = "tokens")]
    fn load_tokens(self) -> Result<Self, String> {
        let mut settings = Arc::unwrap_or_clone(self.0);
        let tokens = super::Tokens::load(&settings.token_sections, &settings.services)?;
        settings.tokens = Some(Arc::new(AssertUnwindSafe(tokens)));
        Ok(Self(Arc::new(settings)))
    }

    /// The hosts of every service, wildcards as they are written.
    pub fn hosts(&self) -> impl Iterator<Item = &str> {
        self.0.services.iter().flat_map(|service| &service.hosts).map(String::as_str)
    }

    /// The same configuration without `state-dir`, `[fleet]` and `[decision-log]`, for a trial run that must not
    /// disturb the routers in service.
    pub fn standalone(&self) -> Self {
        Self(Arc::new(Settings {
            state_dir: None,
            fleet: None,
            decision_log: None,
            ..self.settings().clone()
        }))
    }

    /// The same configuration with only the sources that are files, and whether any went.
    pub(crate) fn without_urls(&self) -> (Self, bool) {
        let mut settings = self.settings().clone();
        let mut removed = false;
        let mut is_url = |location: Option<&SourceLocation>| {
            let is_url = location.is_some_and(|location| location.url().is_some());
            removed |= is_url;
            is_url
        };
        settings.geo.retain(|geo| !is_url(Some(&geo.path)));
        settings.own_telemetry.retain(|own| !is_url(own.url.as_ref()));
        for (_, sources) in &mut settings.dcdns {
            for document in [
                &mut sources.advertisement,
                &mut sources.named_footprints,
                &mut sources.network_map,
            ] {
                document.take_if(|location| is_url(Some(location)));
            }
            sources.telemetry.retain(|telemetry| !is_url(telemetry.url.as_ref()));
            sources.allow_origins.clear();
            sources.health = None;
        }
        (Self(Arc::new(settings)), removed)
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.0
    }

    pub(super) fn check<const FRONTS: bool>(
        mut file: ConfigFile<FRONTS>,
        written: &str,
        directory: &Path,
    ) -> Result<Self, String> {
        ensure(!file.service.is_empty(), || "there is no [[service]]".into())?;
        ensure(!file.dcdn.is_empty(), || "there is no [[dcdn]]".into())?;
        ensure(file.dcdn.len() <= MAX_DCDNS, || format!("there are more than {MAX_DCDNS} dCDNs"))?;
        let names: Vec<String> = file.dcdn.iter().map(|dcdn| dcdn.name.clone()).collect();
        all_distinct(&names, "dCDN name")?;

        let preferred = file.dcdn.iter().map(DcdnSection::preference).collect();
        let signs = file.dcdn.iter_mut().map(|it| it.sign.take()).collect();
        let regions = Regions::check(file.regions)?;
        let dcdns = file.dcdn.into_iter().zip(&names).map(|(dcdn, name)| {
            dcdn.check(directory, &regions)
                .map_err(|fault| format!("dcdn {}: {fault}", quote(name)))
        });
        let (dcdns, billed): (Vec<_>, Vec<_>) = dcdns.collect::<Result<_, _>>()?;
        let mut routes = RouteChecker::new(&names, &regions);
        let services = file.service.into_iter().zip(1..).map(|(service, number)| {
            service.check(&mut routes).map_err(|fault| format!("service {number}: {fault}"))
        });
        let (mut services, routes, front_keys, tokens): (Vec<_>, _, _, _) =
            services.collect::<Result<_, _>>()?;
        let policies = Vec::from_iter(dcdns.iter().map(|(policy, _)| policy));
        let token_sections =
            TokenSections::check(tokens, signs, &mut services, &policies, directory.into())?;
        let services: Arc<[_]> = services.into();
        check_apart(&services)?;

        for geo in &mut file.geo {
            geo.check(directory).map_err(|fault| format!("geo {}: {fault}", geo.path))?;
        }
        for own in &mut file.own_telemetry {
            let checked = own.check(directory, false).and_then(|()| own.check_as_own());
            checked.map_err(|fault| format!("own-telemetry {}: {fault}", quote(&own.source)))?;
        }
        if let Some(fleet) = &mut file.fleet {
            fleet.check(directory).map_err(|fault| format!("fleet: {fault}"))?;
        }
        if let Some(log) = &mut file.decision_log {
            log.check(directory).map_err(|fault| format!("decision-log: {fault}"))?;
        }
        let fronts = match FRONTS {
            true => Fronts::check(
                file.listen.0,
                &file.zone.0,
                front_keys,
                &services,
                &policies,
                file.fleet.is_some(),
                directory,
            )?,
            false => Fronts::default(),
        };
        let settings = Settings {
            written: WrittenConfig(written.into()),
            overrides: file.overrides,
            fronts: Arc::new(AssertUnwindSafe(fronts)),
            token_sections: Arc::new(token_sections),
            #[cfg(feature = "tokens")]
            tokens: None,
            regions,
            decision_log: file.decision_log,
            quality: file.quality.check(&services).map_err(|fault| format!("quality: {fault}"))?,
            billing: (file.billing.check(billed.into_iter().flatten().collect(), &services))
                .map_err(|fault| format!("billing: {fault}"))?,
            state_dir: file.state_dir.map(|path| directory.join(path)),
            geo: file.geo,
            weights: Weights::new(services.clone(), Preferences { dcdns: preferred, routes }),
            services,
            dcdns,
            own_telemetry: file.own_telemetry,
            fleet: file.fleet,
            indexes: names.into_iter().zip(0..).collect(),
        };
        settings.check_overrides().map(|()| Self(Arc::new(settings)))
    }
}

const MAX_DCDNS: usize = 1000;
