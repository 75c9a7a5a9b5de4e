//! A decision allocates nothing, and frees nothing either.

#![expect(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::io::Write;

use ucdn::{Config, Dcdn, Engine, Mode, QualityScore, Request, Route, Service};
use ucdn_server::fuzzing::Nameserver;

struct Counting;

thread_local! {
    static CALLS: Cell<u64> = const { Cell::new(0) };
}

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        // SAFETY: the caller's duties are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        CALLS.set(CALLS.get() + 1);
        // SAFETY: the caller's duties are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn advertisement(length: u32) -> String {
    let limit =
        r#"{"limit-type": "egress", "maximum-soft": 80, "maximum-hard": 100, "current": 90}"#;
    format!(
        r#"[{{"capability-type": "FCI.CapacityLimits", "capability-value": {{"limits": [{limit}]}},
            "footprints": [{{"footprint-type": "ipv4cidr", "footprint-value": ["128.0.0.0/{length}"]}}]}}]"#
    )
}

#[test]
fn deciding_never_calls_the_allocator_even_while_tables_are_replaced() {
    let service = Service::new(["video.example.com"], "edge.example.net").set("quality", "steer");
    let config = Config::builder().service(service);
    let config =
        ["a", "b"].iter().fold(config, |it, name| it.dcdn(Dcdn::new(name).target("cdn.example")));
    let engine = Engine::start(config.build().unwrap()).unwrap();
    engine.advertise("b", advertisement(1)).unwrap();
    engine.report_quality(QualityScore::new("a", 0.5)).unwrap();
    let decide = |n: u32| {
        let client = match n % 3 {
            0 => u128::from(n).to_le_bytes().into(),
            _ => n.to_le_bytes().into(),
        };
        let host =
            ["video.example.com", "VIDEO.example.com.:443", "other.example"][n as usize % 7 % 3];
        let request = Request::new([Mode::Http, Mode::Dns][n as usize % 2], client, host);
        let snapshot = engine.snapshot();
        if let Ok(decision) =
            snapshot.decide(&request.path("/a b").session_key(&host[..n as usize % 5]))
        {
            let mut url = [0; 64];
            decision
                .location()
                .into_iter()
                .for_each(|location| write!(&mut url[..], "{location}").unwrap());
            std::hint::black_box((decision.dcdn(), decision.target(), decision.scope(), url));
        }
    };
    // A thread's first decision registers it with the counters and the snapshot.
    decide(0);
    std::thread::scope(|scope| {
        let swaps = scope.spawn(|| {
            (1..20).for_each(|length| drop(engine.advertise("a", advertisement(length)).unwrap()))
        });
        let before = CALLS.get();
        (0..).take_while(|&n| n < 10_000 || !swaps.is_finished()).for_each(decide);
        assert_eq!(CALLS.get(), before);
    });
}

#[test]
fn a_reader_follows_the_engine_and_a_batch_decides_as_single_calls_do_without_allocating() {
    let route = Route::new().footprints(["128.0.0.0/1"]).split([("a", 70.0), ("b", 30.0)]);
    let service = Service::new(["*.cdn.example.com"], "edge.example.net").route(route);
    let dcdn = |name| Dcdn::new(name).advertises(false).target("{label}.cdn.example");
    let config = Config::builder().service(service).dcdn(dcdn("a")).dcdn(dcdn("b"));
    let engine = Engine::start(config.build().unwrap()).unwrap();
    engine.wait_until_ready();
    let hosts = ["acme.cdn.example.com", "Other.cdn.example.com", "other.example"];
    let requests = Vec::from_iter(
        (0..250u32).map(|n| Request::http(n.to_le_bytes().into(), hosts[n as usize % 3])),
    );
    let mut reader = engine.reader();
    let mut taken_by_a = || {
        let (snapshot, mut taken) = (reader.snapshot(), 0);
        snapshot.decide_batch(&requests, |at, decision| {
            let [batched, single] = [decision, snapshot.preview(&requests[at])]
                .map(|it| it.map(|it| (it.dcdn(), it.target())));
            assert_eq!(batched, single);
            taken += usize::from(batched == Ok((Some("a"), "acme.cdn.example")));
        });
        taken
    };
    assert!(taken_by_a() > 30);
    engine.drain("b").unwrap();
    let before = CALLS.get();
    assert_eq!((taken_by_a(), CALLS.get()), (84, before));
}

#[test]
fn nor_does_a_dns_answer_for_a_label_that_is_new() {
    let config = "zone = [{ name = 'example.com', nameservers = ['ns.example.net'] }]
        service = [{ hosts = ['*.example.com'], fallback = 'edge.example.net' }]
        dcdn = [{ name = 'a', target = '{label}.cdn.example', control = 'ramp' }]";
    let server = Nameserver::start(config, "a", &advertisement(1).replace("90", "10")).unwrap();
    let mut query = *b"\0\0\0\0\0\x01\0\0\0\0\0\0\x04....\x07example\x03com\0\0\x01\0\x01";
    let mut reply = Vec::with_capacity(512);
    let mut ask = |number: u32| {
        write!(&mut query[13..17], "{number:04}").unwrap();
        assert!(server.answer(&query, [192, 0, 2, 7].into(), &mut reply));
        assert!(reply.ends_with(b"\x03cdn\x07example\0"));
        assert_eq!(reply[reply.len() - 17..][..4], query[13..17]);
    };
    ask(0);
    let before = CALLS.get();
    (1..10_000).for_each(ask);
    assert_eq!(CALLS.get(), before);
}
