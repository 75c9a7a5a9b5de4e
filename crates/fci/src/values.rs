//! The simple data types of footprints (RFC 8006 §4.3).

use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;

use crate::quoting::quote;

/// Text that is not a value of the wanted type.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text} is not {wanted}")]
pub struct ValueError {
    text: String,
    wanted: &'static str,
}

impl ValueError {
    pub(crate) fn new(text: &str, wanted: &'static str) -> Self {
        Self { text: quote(text), wanted }
    }
}

/// Reads `as64496`, `AS64496` or `64496`.
pub fn parse_asn(text: &str) -> Result<u32, ValueError> {
    let digits = match text.trim().split_at_checked(2) {
        Some((prefix, digits)) if prefix.eq_ignore_ascii_case("as") => digits.trim_start(),
        _ => text.trim(),
    };
    decimal(digits).ok_or_else(|| ValueError::new(text, "an AS number such as \"as64496\""))
}

/// An address block as it was written: in CIDR form, or as one bare address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix(IpNet);

impl Prefix {
    /// The block, with any bits past its length cleared.
    pub fn masked(self) -> IpNet {
        self.0.trunc()
    }

    /// Whether bits were set past the length, as in `192.0.2.77/24`.
    pub fn has_host_bits(self) -> bool {
        self.0 != self.masked()
    }
}

impl FromStr for Prefix {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        let error = || ValueError::new(text, "an IP prefix such as \"192.0.2.0/24\"");
        let block = match text.split_once('/') {
            None => IpNet::from(text.trim().parse::<IpAddr>().map_err(|_| error())?),
            Some((address, length)) => {
                let address = address.trim().parse().map_err(|_| error())?;
                IpNet::new(address, decimal(length.trim()).ok_or_else(error)?)
                    .map_err(|_| error())?
            }
        };
        // Mapped clients are routed as IPv4, so such a block would silently match nobody.
        if block.network().to_canonical() != block.network() {
            return Err(ValueError::new(text, "usable: write an IPv4-mapped prefix as IPv4"));
        }
        Ok(Self(block))
    }
}

/// Digits alone, where `str::parse` would also take a sign.
pub(crate) fn decimal<T: FromStr>(digits: &str) -> Option<T> {
    digits.bytes().all(|byte| byte.is_ascii_digit()).then(|| digits.parse().ok())?
}
