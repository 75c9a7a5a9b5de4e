//! Whom an estimate of quality is for, and what a service does with it.

use std::fmt;
use std::time::Duration;

use cdni_fci::Country;
use serde::{Deserialize, Serialize};

use crate::base::hash;

/// What a service does about the quality that its viewers get.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum QualityMode {
    /// It takes no reports.
    #[default]
    Off,
    /// It takes reports, and says what steering would do.
    Observe,
    /// It also sends viewers away from a dCDN that is poor for them.
    Steer,
}

/// The world, a country, or an autonomous system within a country. A parent sorts before its children.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Cohort {
    /// `None` beside an ASN is for the clients whose country the geo data does not know.
    #[serde(with = "country_code")]
    pub country: Option<Country>,
    /// `None` is all of them.
    pub asn: Option<u32>,
}

/// A dCDN's name as a number, which is the same on every router.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DcdnId(pub(crate) u64);

impl Cohort {
    /// Everybody.
    pub const WORLD: Self = Self { country: None, asn: None };

    /// Itself, and then each cohort that holds it.
    pub fn lineage(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |it| it.parent())
    }

    pub(crate) fn parent(self) -> Option<Self> {
        match self {
            Self { asn: Some(_), .. } => Some(Self { asn: None, ..self }),
            Self { country: Some(_), .. } => Some(Self::WORLD),
            _ => None,
        }
    }

    /// The child of `ancestor` that holds it.
    pub(crate) fn beneath(self, ancestor: Self) -> Option<Self> {
        self.lineage().find(|it| it.parent() == Some(ancestor))
    }
}

impl fmt::Display for Cohort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.country, self.asn) {
            (None, None) => f.write_str("world"),
            (Some(country), None) => write!(f, "{country}"),
            (None, Some(asn)) => write!(f, "as{asn}"),
            (Some(country), Some(asn)) => write!(f, "as{asn} in {country}"),
        }
    }
}

impl DcdnId {
    /// That of a name.
    pub fn of(name: &str) -> Self {
        Self(hash::bytes(name.as_bytes()))
    }
}

/// For how long after its last move a viewer is not moved for quality: two minutes for each move so far.
pub fn dwell_time(moves: u32) -> Duration {
    Duration::from_secs(120) * moves.min(15)
}

mod country_code {
    use cdni_fci::Country;
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

    pub(super) fn serialize<S: Serializer>(it: &Option<Country>, to: S) -> Result<S::Ok, S::Error> {
        it.map(|it| it.to_string()).serialize(to)
    }

    pub(super) fn deserialize<'a, D: Deserializer<'a>>(
        from: D,
    ) -> Result<Option<Country>, D::Error> {
        Option::<String>::deserialize(from)?
            .map(|it| it.parse().map_err(de::Error::custom))
            .transpose()
    }
}
