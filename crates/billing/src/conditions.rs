//! What billing is told of the present.

/// The state of routing at one moment.
#[derive(Clone, Debug, Default)]
pub struct Conditions {
    /// The moment.
    pub now: f64,
    /// One for each contract.
    pub dcdns: Vec<DcdnCondition>,
    /// Those that have been announced.
    pub audiences: Vec<Audience>,
}

/// That of one dCDN.
#[derive(Clone, Debug, Default)]
pub struct DcdnCondition {
    /// The rate up to which steering can fill it; `None` when nothing limits it.
    pub capacity: Option<f64>,
    /// It takes viewers.
    pub is_in_service: bool,
    /// Its readings are on time, so the volume since the last one needs no estimate.
    pub is_read: bool,
    /// What is wrong with the way in which it is measured.
    pub warning: Option<String>,
}

/// Demand that comes on top of the weekly pattern, and is no part of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Audience {
    /// When it begins.
    pub from: f64,
    /// When it ends.
    pub until: f64,
    /// Its mean in that time; 0 if its size is not known.
    pub rate: f64,
}
