//! Measures what is offered and admitted, from the counts and samples of the request threads.

pub(crate) mod counter_reader;
pub(crate) mod flow;
pub(crate) mod rates;
pub(crate) mod sampler;
pub(crate) mod service_traffic;
pub(crate) mod surge;
