//! Why an order was not carried out.

/// Why an override or a report was refused. Nothing has changed, unless it says so.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OrderError {
    /// It is not understood in full, or names what the configuration lacks.
    #[error("{0}")]
    Invalid(String),
    /// There is no such override, dCDN or target.
    #[error("{0}")]
    NotFound(String),
    /// The override is in the configuration file, and only a reload changes it.
    #[error("the override {0} is in the configuration file; change it there, and reload")]
    InFile(String),
    /// It is recorded, but the tables with its footprints pass a bound.
    #[error("it is recorded but not in force: {0}")]
    NotInForce(String),
}
