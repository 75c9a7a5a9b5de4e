//! The redirector with content steering, and the HTTP/1.1 serving that it shares with the API.

mod asked;
mod cors;
mod exchange;
mod forwarded;
mod proxy_protocol;
mod redirect;
mod session;
mod steering;

pub(crate) use self::asked::{Asked, host_of};
pub(crate) use self::cors::allow_origin;
pub(crate) use self::exchange::serve;
pub use self::forwarded::client_from_headers;
pub(crate) use self::forwarded::{Origin, Peer};
pub(crate) use self::redirect::respond_to;
pub(crate) use self::redirect::serve_redirects;
