//! The one owner of the controller. Events go in; a snapshot and a view come out.

pub(crate) mod checkups;
pub(crate) mod decision_log;
pub(crate) mod drains;
pub(crate) mod event;
pub(crate) mod handle;
mod intake;
mod meters;
pub(crate) mod observer;
pub(crate) mod owner;
pub(crate) mod push;
pub(crate) mod safekeeping;
pub(crate) mod scribe;
pub(crate) mod status;
mod suspects;
pub(crate) mod usage;
pub(crate) mod view;
