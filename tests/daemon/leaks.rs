//! What a partner's text must not carry into a log, status or terminal.

use crate::support::*;

#[test]
fn no_query_of_a_url_is_shown_and_no_text_turns_around() {
    let (site, partner) = (Site::new(), Partner::new());
    let alto = |value: &str| json!({"meta": {"code": "E_INVALID_FIELD_VALUE", "value": value}});
    partner.serve("/echo", Reply::status(400, alto("we do not know hush-hush")));
    partner.serve("/plain", Reply::ok(alto("hush-hush")));
    let mut turned = measured("m");
    turned["id"] = json!("left\u{202e}thgir");
    let documents = [
        delivery(footprint("named", "https://fci.example/f?key=hush-hush")),
        delivery(footprint("named", "f?hush-hush=1")),
        delivery(footprint("named", "https://user:hush-hush@fci.example/f")),
        delivery(footprint("type\u{202e}", "value\u{2066}")),
        limit(turned, Value::Null),
    ];
    let dcdns = [
        site.dcdn("east", &advertisement(documents), ""),
        dcdn("echo", &partner.url("/echo?key=hush-hush"), ""),
        dcdn("plain", &partner.url("/plain?key=hush-hush"), ""),
        dcdn(
            "other",
            &partner.serve("/other", Reply::status(400, alto("https://a.example/?k=hush-hush"))),
            "",
        ),
    ];
    let daemon = site.serve(&dcdns.concat());
    assert_eq!(daemon.complaints().matches("ALTO error").count(), 3);
    daemon.complains("\"https://fci.example/f?…\" is not resolved");

    let (api, config, file) =
        (daemon.api.to_string(), site.configure(&dcdns.concat()), site.path("east.json"));
    let commands: [&[&str]; 4] = [
        &["status", "--api", &api],
        &["explain", "--config", &config, CLIENT],
        &["check", file.to_str().unwrap()],
        &["check", "--config", &config, "--fetch"],
    ];
    let outputs =
        commands.iter().flat_map(|command| [command.to_vec(), [command, &["--json"][..]].concat()]);
    let outputs = outputs.map(|command| ucdn(&command, "")).map(|(_, out, errors)| out + &errors);
    for shown in outputs.chain([daemon.process.output()]) {
        assert!(
            shown.len() > 100
                && !shown.contains("hush")
                && !shown.contains(['\u{202e}', '\u{2066}']),
            "{shown}"
        );
    }
}
