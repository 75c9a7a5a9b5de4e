//! What steering believes of a player's state, with a key and without.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::redirect::visit;
use crate::replace::{exit_code, successor};
use crate::steering::{Player, STEERING, east_then_west, fill_east};
use crate::support::*;

const KEY: &str = "steering-key = 'the first key, of some length'\n";

pub(crate) fn first_pathway(daemon: &Daemon, query: &str) -> String {
    let manifest =
        visit(daemon, &format!("{STEERING}?{query}"), &format!("X-Forwarded-For: {CLIENT}")).json();
    manifest["PATHWAY-PRIORITY"][0].as_str().unwrap().into()
}

fn with_key() -> Site {
    let mut site = Site::new();
    site.listen += KEY;
    site
}

/// It has left east by itself, so only its state keeps it on west.
fn on_west(daemon: &Daemon) -> Player {
    let mut player = Player::start(daemon, CLIENT);
    assert_eq!(player.report(daemon, "_HLS_pathway=west")[0], "west");
    // A router remembers a session only with its address.
    Player { headers: "X-Forwarded-For: 198.18.0.7".into(), ..player }
}

/// Of east and of west, once so many answers have left a viewer where it was.
#[track_caller]
fn admissions_after(daemon: &Daemon, stays: u64) -> [u64; 2] {
    let of_both =
        |member: &str| [0, 1].map(|at| daemon.status()["dcdns"][at][member].as_u64().unwrap());
    settles(stays, || of_both("stays").iter().sum::<u64>());
    of_both("delegated")
}

#[test]
fn with_a_key_state_that_is_invented_altered_or_expired_is_a_newcomers() {
    let (_clock, site) = (SimulatedClock::start(), with_key());
    let daemon = east_then_west(&site);
    let real = Player::start(&daemon, CLIENT);
    fill_east(&site, &daemon);
    assert_eq!(first_pathway(&daemon, "session=any&on=east&_HLS_pathway=east"), "west");
    assert_eq!(first_pathway(&daemon, "session=other&_HLS_pathway=east"), "west");
    let mut altered = real.clone();
    altered.reload = real.reload.replace("session=", "session=1");
    assert_eq!(altered.reload(&daemon)[0], "west");
    assert_eq!(real.clone().reload(&daemon)[0], "east");

    let now = daemon.status()["time"].as_f64().unwrap() as u64;
    let expires: u64 = real.reload.split("&expires=").nth(1).unwrap()[..10].parse().unwrap();
    assert!(expires.abs_diff(now + 6 * 3600) < 60);
    for (expires, on) in [(now + 60, "east"), (now, "west")] {
        let state = format!("session={expires}&on=east&host={HOST}&expires={expires}");
        let tag = hmac::sign(
            &hmac::Key::new(hmac::HMAC_SHA256, b"the first key, of some length"),
            state.as_bytes(),
        );
        assert_eq!(
            first_pathway(
                &daemon,
                &format!("{state}&sig={}", URL_SAFE_NO_PAD.encode(&tag.as_ref()[..16]))
            ),
            on
        );
    }
}

#[test]
fn without_a_key_one_address_is_believed_only_so_often() {
    let (_clock, site) = (SimulatedClock::start(), Site::new());
    let daemon = east_then_west(&site);
    let mut behind_one_nat = Vec::from_iter((0..100).map(|_| Player::start(&daemon, CLIENT)));
    fill_east(&site, &daemon);
    let believed =
        (0..200).filter(|it| first_pathway(&daemon, &format!("session={it}&on=east")) == "east");
    assert_eq!(believed.count(), 32);
    assert!(behind_one_nat.iter_mut().all(|it| it.reload(&daemon)[0] == "east"));
    assert_has(site.run(&["check", "--strict"]).1, "note: listen: there is no steering-key");
    assert_eq!(site.run(&["check", "--strict"]).0, 0);
}

#[test]
fn a_reload_that_is_repeated_counts_once() {
    for site in [Site::new(), with_key()] {
        let daemon = east_then_west(&site);
        let player = Player::start(&daemon, CLIENT);
        (0..100).for_each(|_| {
            assert_eq!(player.clone().report(&daemon, "_HLS_pathway=west")[0], "west")
        });
        let mut flapping = Player::start(&daemon, CLIENT);
        (0..100).for_each(|at| {
            _ = flapping.report(&daemon, ["_HLS_pathway=west", "_HLS_pathway=east"][at % 2])
        });
        let drained = Player::start(&daemon, CLIENT);
        daemon.post("/v1/dcdns/east/drain", "");
        (0..100).for_each(|_| assert_eq!(drained.clone().reload(&daemon)[0], "west"));
        assert_eq!(admissions_after(&daemon, 297), [3, 3]);
    }
}

#[test]
fn a_player_that_goes_to_the_fallback_and_back_again_and_again_counts_once() {
    let site = with_key();
    let daemon = east_then_west(&site);
    let player = Player::start(&daemon, CLIENT);
    for pathway in ["fallback", "east"].repeat(50) {
        assert_eq!(player.clone().report(&daemon, &format!("_HLS_pathway={pathway}"))[0], pathway);
    }
    assert_eq!(admissions_after(&daemon, 50), [1, 0]);
}

#[test]
fn a_service_that_has_always_signed_believes_no_claim_when_another_begins_to() {
    let mut site = Site::new();
    site.service = "manifests = { origin = 'http://127.0.0.1:1' }\n[[service]]\nhosts = ['other.example']\nfallback = 'edge.example.net'".into();
    let daemon = east_then_west(&site);
    let config = std::fs::read_to_string(site.path("ucdn.toml")).unwrap();
    site.write("ucdn.toml", config.replace("[listen]\n", &format!("[listen]\n{KEY}")));
    assert_eq!(daemon.post("/v1/reload", "").status, 204);
    assert_eq!(first_pathway(&daemon, "session=any&on=west&_HLS_pathway=west"), "east");
}

#[test]
fn a_viewer_whom_no_dcdn_admitted_cannot_claim_to_be_on_a_full_one() {
    let site = with_key();
    let daemon = site.serve(&site.dcdn("east", &at_usage("0.0.0.0/0", 100), ""));
    assert_eq!(Player::start(&daemon, CLIENT).report(&daemon, "_HLS_pathway=east"), ["fallback"]);
}

#[test]
fn a_player_that_starts_anew_with_its_session_key_and_one_from_the_api_are_one_admission_each() {
    for site in [Site::new(), with_key()] {
        let daemon = east_then_west(&site);
        (0..10).for_each(|_| assert_eq!(first_pathway(&daemon, "session=video-js"), "east"));
        let decision = daemon
            .get(&format!("/v1/decide?client={CLIENT}&host={HOST}&key=k&steering=true"))
            .json();
        fill_east(&site, &daemon);
        let (_, state) = decision["steering_url"].as_str().unwrap().split_once('?').unwrap();
        assert_eq!(first_pathway(&daemon, &format!("{state}&_HLS_pathway=east")), "east");
        assert_eq!(admissions_after(&daemon, 10), [2, 0]);
    }
}

#[test]
fn keys_rotate() {
    let mut site = with_key();
    let player = on_west(&east_then_west(&site));
    for (keys, on) in [
        ("['a second key, of some length', 'the first key, of some length']", "west"),
        ("'a second key, of some length'", "east"),
    ] {
        site.listen = Site::new().listen + "steering-key = " + keys;
        assert_eq!(player.clone().reload(&east_then_west(&site))[0], on);
    }
}

#[test]
fn unsigned_state_is_believed_for_ten_minutes_after_a_reload_a_restart_or_a_replacement_brings_a_key()
 {
    let _clock = SimulatedClock::start();
    for step in ["reload", "restart", "replace"] {
        let mut site = Site::new();
        site.top = "state-dir = 'state'".into();
        let mut daemon = east_then_west(&site);
        let players = [(); 2].map(|()| on_west(&daemon));
        let config = std::fs::read_to_string(site.path("ucdn.toml")).unwrap();
        site.write("ucdn.toml", config.replace("[listen]\n", &format!("[listen]\n{KEY}")));
        match step {
            "reload" => assert_eq!(daemon.post("/v1/reload", "").status, 204),
            "restart" => {
                daemon.process.signal("TERM");
                assert_eq!(exit_code(&mut daemon.process), Some(0));
                daemon = Daemon::of(Process::start(&mut site.command()));
            }
            _ => {
                let new = Daemon::of(successor(&site));
                assert_eq!(exit_code(&mut daemon.process), Some(0));
                daemon = new;
            }
        }
        let [mut prompt, mut late] = players;
        assert_eq!(prompt.reload(&daemon)[0], "west", "{step}");
        assert_has(&prompt.reload, "&sig=");
        if step == "reload" {
            pause(601.0);
            assert_eq!(
                [prompt.reload(&daemon)[0].clone(), late.reload(&daemon)[0].clone()],
                ["west", "east"]
            );
        }
    }
}

#[test]
fn a_key_of_our_own_making_outlives_a_replacement_and_with_a_state_folder_a_restart() {
    for has_folder in [false, true] {
        let mut site = Site::new();
        site.top = if has_folder { "state-dir = 'state'" } else { "" }.into();
        site.service = "manifests = { origin = 'http://127.0.0.1:1' }".into();
        let mut old = east_then_west(&site);
        let mut player = on_west(&old);
        if has_folder {
            old.process.signal("TERM");
            assert_eq!(exit_code(&mut old.process), Some(0));
        }
        let new = Daemon::of(successor(&site));
        assert_eq!(exit_code(&mut old.process), Some(0));
        assert_eq!(player.reload(&new)[0], "west");
        assert_eq!(first_pathway(&new, "session=any&on=west"), "east");
    }
}
