//! What the operator has agreed with each dCDN.

pub(crate) mod cycle;
pub(crate) mod section;
pub(crate) mod tariff;

use self::cycle::BillingCycle;
use self::tariff::Tariff;

/// Every contract, and how steering may go about them.
#[derive(Clone, Debug, PartialEq)]
pub struct Terms {
    /// Of the dCDNs that have `billing`.
    pub contracts: Vec<Contract>,
    /// That of every price, if one is named.
    pub currency: Option<String>,
    /// Some service steers by cost.
    pub is_steered: bool,
    /// The part of its configured share that a member of a tier always keeps.
    pub floor: f64,
    /// The seconds that a shift of a whole tier from one member to another would take.
    pub ramp: f64,
}

/// One dCDN's.
#[derive(Clone, Debug, PartialEq)]
pub struct Contract {
    /// Its name.
    pub dcdn: String,
    /// What a period's volume costs.
    pub tariff: Tariff,
    /// When periods begin.
    pub cycle: BillingCycle,
    /// That of its prices, if it is named.
    pub currency: Option<String>,
}

impl Terms {
    /// The place of a dCDN's contract.
    pub fn index_of(&self, dcdn: &str) -> Option<usize> {
        self.contracts.iter().position(|it| it.dcdn == dcdn)
    }
}
