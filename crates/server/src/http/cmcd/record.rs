//! Reads one CMCD record, for the few keys that say how playback goes.
//!
//! A record is a dictionary of Structured Fields (RFC 9651). There one bad member fails the whole, but
//! CMCD says to ignore only that member, so each is parsed by itself.

use cdni_fci::Endpoint;
use http::HeaderMap;
use sfv::{BareItem, Dictionary, ListEntry, Parser};
use ucdn_core::{Activity, Playback, ViewerReport};

use crate::http::session_key::query_parameter;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Cmcd {
    /// `sid`
    pub(crate) session: u64,
    /// That of `url`, or else `h`.
    pub(crate) host: Option<Endpoint>,
    pub(crate) said: Playback,
    /// `ot=m`
    is_for_manifest: bool,
}

impl Cmcd {
    /// From the four headers, or without any from the query.
    pub(super) fn of_request(target: &str, headers: &HeaderMap) -> Option<Self> {
        let mut lines = HEADERS.into_iter().flat_map(|name| headers.get_all(name)).peekable();
        match lines.peek() {
            Some(_) => Self::of_members(lines.flat_map(|line| members(line.as_bytes()))).ok(),
            None => Self::parse(query_parameter(target, "CMCD")?.as_bytes()).ok(),
        }
    }

    /// The error says why all of it is to be ignored.
    pub(crate) fn parse(record: &[u8]) -> Result<Self, &'static str> {
        match record.len() {
            _ if record.starts_with(b"{") || record.starts_with(b"[") => Err("JSON is not read"),
            ..=LONGEST_RECORD => Self::of_members(members(record)),
            _ => Err("it is longer than 8 KiB"),
        }
    }

    /// `None` for a request for a manifest that says nothing, since players report no stalls on those.
    pub(crate) fn playback(&self) -> Option<Playback> {
        let says_nothing = self.said.throughput.is_none() && !self.said.has_stalled;
        (!self.is_for_manifest || !says_nothing).then_some(self.said)
    }

    fn of_members<'a>(members: impl Iterator<Item = &'a [u8]>) -> Result<Self, &'static str> {
        let (mut cmcd, mut version, mut is_starting) = (Self::default(), 1, false);
        let mut is_for_audio = false;
        let (mut session, mut of_url, mut of_content) = (None, None, None);
        for (key, entry) in members.take(MOST_MEMBERS).filter_map(parse_member) {
            let (value, said) = (value_of(&entry), &mut cmcd.said);
            let text = value.and_then(BareItem::as_string).map(|it| it.as_str());
            let token = value.and_then(BareItem::as_token).map(|it| it.as_str());
            let is_true = value.and_then(BareItem::as_boolean) == Some(true);
            let number = value.and_then(BareItem::as_integer).and_then(|it| u64::try_from(it).ok());
            match key {
                b"v" => version = number.unwrap_or(version),
                b"sid" => session = text.filter(|it| !it.is_empty()).map(ViewerReport::session_id),
                b"ot" => {
                    (cmcd.is_for_manifest, is_for_audio) = (token == Some("m"), token == Some("a"))
                }
                b"su" => is_starting = is_true,
                b"mtp" => {
                    said.throughput = number.filter(|&it| it > 0).map(|kbits| kbits as f64 * 1e3)
                }
                b"bs" => said.has_stalled |= is_true,
                b"bsd" => said.has_stalled |= number.is_some_and(|it| it > 0),
                b"sta" => match token {
                    Some("d" | "s" | "k") => said.activity = Some(Activity::Loading),
                    Some("r") => said.activity = Some(Activity::Buffering),
                    Some("p") => said.activity = Some(Activity::Playing),
                    // A fatal error.
                    Some("f") => said.has_stalled = true,
                    _ => {}
                },
                b"bsa" => said.stalls = number,
                b"ts" => said.time = number,
                b"h" => of_content = text.and_then(endpoint_of),
                b"url" => {
                    of_url = text
                        .filter(|it| it.contains("://") || it.starts_with("//"))
                        .and_then(endpoint_of)
                }
                _ => {}
            }
        }
        // Before its first segment a player can only guess its throughput. Audio is too small to measure it by.
        cmcd.said.throughput.take_if(|it| {
            (is_starting && cmcd.is_for_manifest) || is_for_audio || *it == UNMEASURED
        });
        match (version, session) {
            (3.., _) => Err("its version is later than 2"),
            (_, None) => Err("it has no sid"),
            (_, Some(session)) => Ok(Self { session, host: of_url.or(of_content), ..cmcd }),
        }
    }
}

/// Splits at the commas that are outside strings.
fn members(record: &[u8]) -> impl Iterator<Item = &[u8]> {
    let (mut is_in_string, mut is_escaped) = (false, false);
    let members = record.split(move |&byte| {
        is_in_string ^= byte == b'"' && !is_escaped;
        is_escaped = is_in_string && byte == b'\\' && !is_escaped;
        byte == b',' && !is_in_string
    });
    members.map(<[u8]>::trim_ascii)
}

/// Only one whose key is wanted, since parsing allocates.
fn parse_member(member: &[u8]) -> Option<(&[u8], ListEntry)> {
    let key = member.split(|byte| b"=;".contains(byte)).next().filter(|it| KEYS.contains(it))?;
    let dictionary: Dictionary = Parser::new(member).parse().ok()?;
    Some((key, dictionary.into_values().next()?))
}

/// Version 2 has lists with a value for each type of object. The video's counts, or else the first that is not the audio's.
fn value_of(entry: &ListEntry) -> Option<&BareItem> {
    match entry {
        ListEntry::Item(item) => Some(&item.bare_item),
        ListEntry::InnerList(list) => {
            let is_of = |item: &sfv::Item, types: &[&str]| {
                item.params.keys().any(|it| types.contains(&it.as_str()))
            };
            let of_video = list.items.iter().find(|it| is_of(it, &["v", "av"]));
            of_video
                .or_else(|| list.items.iter().find(|it| !is_of(it, &["a"])))
                .map(|it| &it.bare_item)
        }
    }
}

/// Of a host, or of a URL.
fn endpoint_of(text: &str) -> Option<Endpoint> {
    let rest = text.strip_prefix("//").or(text.split_once("://").map(|it| it.1)).unwrap_or(text);
    rest.split(['/', '?', '#']).next()?.rsplit('@').next()?.parse().ok()
}

/// What hls.js reports until it has measured, in bits per second.
pub(in crate::http) const UNMEASURED: f64 = 500_000.0;
const HEADERS: [&str; 4] = ["cmcd-object", "cmcd-request", "cmcd-session", "cmcd-status"];
const KEYS: [&[u8]; 12] =
    [b"v", b"sid", b"ot", b"su", b"mtp", b"bs", b"bsd", b"sta", b"bsa", b"ts", b"h", b"url"];
const LONGEST_RECORD: usize = 8 << 10;
const MOST_MEMBERS: usize = 128;

#[cfg(test)]
mod tests {
    use super::*;

    fn said(record: &str) -> (Option<f64>, bool) {
        let Playback { throughput, has_stalled, .. } = Cmcd::parse(record.as_bytes()).unwrap().said;
        (throughput, has_stalled)
    }

    #[test]
    fn both_versions_are_read() {
        assert_eq!(said(r#"bl=2100,br=3200,bs,mtp=25400,ot=v,sid="a""#), (Some(25.4e6), true));
        assert_eq!(said(r#"e=t,mtp=(900;a 15000;v),sid="a",sta=p,ts=5,v=2"#), (Some(15e6), false));
        assert_eq!(said(r#"e=ps,mtp=(900),sid="a",sta=f,v=2"#), (Some(900e3), true));
        assert_eq!(said(r#"bsd=(800;v),sid="a",v=2"#), (None, true));
        assert_eq!(said(r#"bs=?0, sid="a" , mtp=100"#), (Some(100e3), false));
    }

    #[test]
    fn a_bad_member_costs_only_itself() {
        for bad in
            ["Com.x=1", "cid=\"é\"", "pr=1.0000", "", "mtp", "bs=7", "=", "sta=\"f\"", "mtp=-5"]
        {
            assert_eq!(said(&format!(r#"sid="a",{bad},mtp=100,"#)), (Some(100e3), false), "{bad}");
        }
    }

    #[test]
    fn a_string_may_hold_what_looks_like_members() {
        assert_eq!(said(r#"cid="x\",bs,mtp=1,\\",sid="a""#), (None, false));
    }

    #[test]
    fn neither_a_guess_nor_audio_gives_a_throughput() {
        for record in [r#"mtp=500,sid="a""#, r#"mtp=(300;a),sid="a""#, r#"mtp=300,ot=a,sid="a""#] {
            assert_eq!(said(record), (None, false));
        }
        assert_eq!(Cmcd::parse(br#"mtp=4000,ot=m,sid="a",su"#).unwrap().playback(), None);
    }

    #[test]
    fn a_record_without_a_session_or_of_a_later_version_or_too_long_is_ignored() {
        let long = format!(r#"sid="a",cid="{}""#, "x".repeat(LONGEST_RECORD));
        for record in ["bs", r#"sid="""#, r#"sid="a",v=3"#, r#"{"sid":"a"}"#, &long] {
            assert!(Cmcd::parse(record.as_bytes()).is_err(), "{record}");
        }
    }

    #[test]
    fn headers_beat_the_query_in_which_a_plus_is_a_space() {
        let (target, mut headers) =
            ("/a?x=1&CMCD=mtp%3D(1%3Ba+20%3Bv)%2Csid%3D%22a%22", HeaderMap::new());
        assert_eq!(Cmcd::of_request(target, &headers).unwrap().said.throughput, Some(20e3));
        headers.insert("cmcd-session", "sid=\"b\"".parse().unwrap());
        headers.insert("cmcd-status", "bs".parse().unwrap());
        assert_eq!(Cmcd::of_request(target, &headers), Cmcd::parse(br#"sid="b",bs"#).ok());
    }

    #[test]
    fn the_url_of_a_response_beats_the_host_of_the_content() {
        let host =
            |members: &str| Cmcd::parse(format!("sid=\"a\",{members}").as_bytes()).unwrap().host;
        assert_eq!(
            host(r#"h="A.example",url="https://b.example:8/x""#),
            "b.example:8".parse().ok()
        );
        for url in ["//b.example/x", "https://a.example@b.example/"] {
            assert_eq!(host(&format!("url=\"{url}\"")), "b.example".parse().ok());
        }
        assert_eq!(host(r#"h="A.example",url="1.m4s""#), "a.example".parse().ok());
    }
}
