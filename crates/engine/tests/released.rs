//! What releases 0.1.0 and 0.1.1 re-export from other crates, where cargo-semver-checks does not
//! follow. Most of it is held by compiling.

use std::convert::identity;
use std::error::Error;
use std::fmt::{self, Debug, Display};
use std::hash::Hash;
use std::net::IpAddr;
use std::panic::{RefUnwindSafe, UnwindSafe};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use ucdn::{
    AccountView, ChoiceView, DcdnExplanation, DcdnState, DcdnView, Decision, Endpoint, Explanation,
    FootprintExplanation, IpNet, LimitView, Location, Mode, Reason, Request, RouteView, Scheme,
    ServiceView, UnknownHost, UsageSource, Verdict,
};

/// The traits that a type has besides those common to all of them.
macro_rules! implements {
    ($($type:ty: [$($bound:path),*];)*) => {$(
        const _: () = {
            const fn check<T>()
            where
                T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe $(+ $bound)*,
            {
            }
            check::<$type>()
        };
    )*};
}

/// A raw pointer, unlike a reference, does not coerce through `Deref`, so the type is exact.
macro_rules! fields {
    ($type:ty { $($name:ident: $field:ty),* $(,)? }) => {
        $(const _: fn(&$type) -> *const $field = |it| &raw const it.$name;)*
    };
}

implements! {
    DcdnExplanation: [Serialize];
    DcdnState: [Copy, Eq, Serialize];
    DcdnView: [Serialize];
    Decision<'_>: [Copy, Serialize];
    Explanation: [Serialize];
    FootprintExplanation: [Serialize];
    LimitView: [Serialize];
    Location<'_>: [Copy, Display, Serialize];
    Mode: [Copy, Default, Eq, Hash, Serialize, DeserializeOwned];
    Reason: [Copy, Display, Ord, Hash, Serialize];
    Request<'_>: [Copy];
    UnknownHost: [Copy, Eq, Error];
    UsageSource: [Copy, Eq, Serialize];
    Verdict: [Copy, Eq, Serialize];
}

fields!(Explanation {
    client: IpAddr,
    dcdn: Option<String>,
    target: String,
    location: Option<String>,
    reason: Reason,
    scope: IpNet,
    dcdns: Vec<DcdnExplanation>,
});

fields!(DcdnExplanation {
    name: String,
    verdict: Verdict,
    reason: Option<Reason>,
    detail: String,
    share: Option<f64>,
    limits: Vec<LimitView>,
    footprints: Vec<FootprintExplanation>,
});

fields!(FootprintExplanation { capability: String, path: String, covers: bool, steps: Vec<String> });

fields!(DcdnView {
    name: String,
    state: DcdnState,
    valid_for: Option<f64>,
    priority: u32,
    weight: f64,
    delegated: u64,
    delegated_rate: f64,
    limits: Vec<LimitView>,
});

fields!(LimitView {
    id: String,
    limit_type: String,
    hard: Option<u64>,
    soft: Option<u64>,
    setpoint: Option<f64>,
    usage: Option<f64>,
    usage_source: Option<UsageSource>,
    reading: Option<f64>,
    age: Option<f64>,
    forecast: Option<f64>,
    admission_cost: Option<f64>,
    admission_duration: Option<f64>,
    share: f64,
    binding: bool,
    enforced: bool,
    reason: Option<Reason>,
    offered_rate: f64,
    admitted_rate: f64,
    warning: Option<String>,
});

/// Generic in `'a`, since what a decision returns borrows from the snapshot, not from the decision.
fn _methods<'a>(_: &'a ()) {
    let _: fn(IpAddr, &'a str) -> Request<'a> = Request::http;
    let _: fn(IpAddr, &'a str) -> Request<'a> = Request::dns;
    let _: fn(Mode, IpAddr, &'a str) -> Request<'a> = Request::new;
    let _: fn(Request<'a>, Scheme) -> Request<'a> = Request::scheme;
    let _: fn(Request<'a>, &'a str) -> Request<'a> = Request::path;
    fn _session_key(request: Request<'_>, key: impl AsRef<[u8]>) -> Request<'_> {
        request.session_key(key)
    }

    let _: fn(&Decision<'a>) -> IpAddr = Decision::client;
    let _: fn(&Decision<'a>) -> Option<&'a str> = Decision::dcdn;
    let _: fn(&Decision<'a>) -> Reason = Decision::reason;
    let _: fn(&Decision<'a>) -> &'a str = Decision::target;
    let _: fn(&Decision<'a>) -> &'a Endpoint = Decision::endpoint;
    let _: fn(&Decision<'a>) -> Option<Location<'a>> = Decision::location;
    let _: fn(&Decision<'a>) -> IpNet = Decision::scope;
    let _: fn(&Decision<'a>) -> Vec<&'a str> = Decision::ranking;

    let _: fn(Reason) -> &'static str = Reason::as_str;
    let _: fn(DcdnState) -> &'static str = DcdnState::as_str;
    let _: fn(Verdict) -> &'static str = Verdict::as_str;
    let _: (&'static [Reason], &'static [DcdnState]) = (Reason::ALL, DcdnState::ALL);
}

// Release 0.1.1 added the following.

implements! {
    AccountView: [Serialize];
    ChoiceView: [Serialize];
    RouteView: [Serialize];
    ServiceView: [Serialize];
}

fields!(Explanation { service: String, route: Option<usize> });

fields!(LimitView {
    telemetry: Option<cdni_fci::MetricRef>,
    heavy_share: f64,
    keeps: f64,
    suspect: Option<String>,
    accounts: Vec<AccountView>,
});

fields!(AccountView {
    service: String,
    mode: Option<Mode>,
    cost: f64,
    duration: f64,
    basis: &'static str,
    offered_rate: f64,
    share: f64,
});

fields!(ServiceView { name: String, rate: f64, routes: Vec<RouteView> });

fields!(RouteView { route: Option<usize>, footprints: String, rate: f64, choices: Vec<ChoiceView> });

fields!(ChoiceView {
    dcdn: String,
    reason: Reason,
    tier: Option<u32>,
    asked: Option<f64>,
    achieved: Option<f64>,
    decisions: u64,
    rate: f64,
});

fn _methods_of_0_1_1<'a>(_: &'a ()) {
    let _: fn(Request<'a>, &'a str) -> Request<'a> = Request::current;
    let _: fn(&Decision<'a>) -> Option<usize> = Decision::route;
    fn _write_target(decision: &Decision<'_>, out: &mut impl fmt::Write) -> fmt::Result {
        decision.write_target(out)
    }
}

// These belong to `cdni-fci` and `ipnet`, so `ucdn` need only go on exporting the same types.
const _: fn(Endpoint) -> cdni_fci::Endpoint = identity;
const _: fn(ucdn::Finding) -> cdni_fci::Finding = identity;
const _: fn(ucdn::Findings) -> cdni_fci::Findings = identity;
const _: fn(Scheme) -> cdni_fci::Scheme = identity;
const _: fn(ucdn::Severity) -> cdni_fci::Severity = identity;
const _: fn(IpNet) -> ipnet::IpNet = identity;

#[test]
fn reasons_keep_their_names_and_order() {
    let released = [
        (Reason::Delegated, "delegated"),
        (Reason::SoftLimit, "soft-limit"),
        (Reason::HardLimit, "hard-limit"),
        (Reason::UsageUnknown, "usage-unknown"),
        (Reason::Expired, "expired"),
        (Reason::Drained, "drained"),
        (Reason::NoCoverage, "no-coverage"),
        (Reason::FallbackHost, "fallback-host"),
        (Reason::Unhealthy, "unhealthy"),
        (Reason::OnFallback, "on-fallback"),
        (Reason::Routed, "routed"),
    ];
    assert!(released.is_sorted());
    for (place, (reason, name)) in released.into_iter().enumerate() {
        assert_eq!((reason as usize, reason.as_str(), json!(reason)), (place, name, json!(name)));
        assert_eq!(reason.to_string(), name);
        assert!(Reason::ALL.contains(&reason), "{name}");
    }
}

#[test]
fn other_variants_keep_their_names_and_order() {
    macro_rules! variants {
        ($type:ident { $($variant:ident: $name:literal),* }) => {{
            let released = [$(($type::$variant, $name)),*];
            for (place, (variant, name)) in released.into_iter().enumerate() {
                assert_eq!((variant as usize, json!(variant)), (place, json!(name)));
            }
            released
        }};
    }
    variants!(UsageSource { Telemetry: "telemetry", Inline: "inline", OwnCount: "own-count" });
    for (mode, name) in variants!(Mode { Http: "http", Dns: "dns" }) {
        assert_eq!(serde_json::from_value::<Mode>(json!(name)).unwrap(), mode);
    }
    assert_eq!(Mode::default(), Mode::Http);
    let states = variants!(DcdnState {
        Active: "active",
        Waiting: "waiting",
        Expired: "expired",
        Drained: "drained",
        Unhealthy: "unhealthy"
    });
    for (state, name) in states {
        assert_eq!(state.as_str(), name);
        assert!(DcdnState::ALL.contains(&state), "{name}");
    }
    let verdicts = variants!(Verdict {
        Chosen: "chosen",
        Outranked: "outranked",
        Refused: "refused",
        NotCandidate: "not-candidate"
    });
    for (verdict, name) in verdicts {
        assert_eq!(verdict.as_str(), name);
    }
}
