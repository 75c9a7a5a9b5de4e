//! Expressions, named footprints and ALTO documents.

use cdni_fci::alto::{Entry, NetworkMap};
use cdni_fci::{Area, Comparison, Condition, Footprint, NamedFootprints};
use serde_json::{Value, json};

fn expression(text: &str) -> Result<Condition, String> {
    let list = json!([{"footprint-type": "expr", "footprint-value": [text]}]);
    let parsed = Footprint::parse_list(list.to_string().as_bytes()).unwrap();
    let Area::Expression(read) = &parsed.value[0].area else { panic!() };
    assert_eq!(parsed.value[0].incomplete, read.is_empty());
    read.first().map(|it| it.condition.clone()).ok_or_else(|| parsed.findings[0].to_string())
}

fn blocks(list: &[&str]) -> Condition {
    Condition::Address(list.iter().map(|block| block.parse().unwrap()).collect())
}

#[test]
fn the_drafts_own_spellings_are_accepted() {
    let not = |inner| Condition::Not(Box::new(inner));
    let us = || Condition::Country("us".parse().unwrap());
    let cases = [
        (
            r#" ( $ep.country == "us" ) and not $ep.ipv4addr ipmatch ( "10.1.1/24" or "10.1.2.0/24" )"#,
            Condition::All(vec![us(), not(blocks(&["10.1.1.0/24", "10.1.2.0/24"]))]),
        ),
        (
            r#"( $ep.asn = 1234 ) or ( $ep.ipv4addr ipmatch "192.168.1/24" ) or
               ( $ep.ipv6addr ipmatch "2001:db8:3333:4444/48" )"#,
            Condition::Any(vec![
                Condition::Asn(Comparison::Equal, 1234),
                blocks(&["192.168.1.0/24"]),
                blocks(&["2001:db8:3333::/48"]),
            ]),
        ),
        (
            r#"( $ep.country == "us" ) and not ( $ep.subdivision=="us-ny" )"#,
            Condition::All(vec![us(), not(Condition::Subdivision("us-ny".parse().unwrap()))]),
        ),
        ("!(ep.country != 'US')", not(not(us()))),
        ("ep.asn>=as1234", not(Condition::Asn(Comparison::Less, 1234))),
        ("ep.ipv4addr ipmatch '2001:db8::/32'", blocks(&[])),
    ];
    for (text, expected) in cases {
        assert_eq!(expression(text), Ok(expected), "{text}");
    }
}

#[test]
fn a_bad_expression_shows_the_column_and_the_cause() {
    let (deep, long) = ("(".repeat(5000), "true or ".repeat(10_000));
    let cases = [
        ("ep.asn == 1 and ep.asn == 2 or ep.asn == 3", "column 29", "mixed without parentheses"),
        ("$ep.asn = 1234:1 and true", "column 11", "\"1234:1\" is not an AS number"),
        ("ep.city == 'x'", "column 1", "expected ep.asn"),
        ("ep.country < 'us'", "column 12", "does not fit"),
        ("(ep.asn == 1", "column 13", "closing parenthesis"),
        ("ep.country == 'us", "column 15", "expected a value"),
        ("ep.asn == 1 ep.asn", "column 13", "or the end"),
        (&deep, "column 34", "deeper than 32"),
        (&long, "", "longer than 65536"),
    ];
    for (text, column, cause) in cases {
        let error = expression(text).unwrap_err();
        assert!(error.contains(column) && error.contains(cause), "{error}");
    }
}

fn named(name: &str, children: (&str, Vec<Value>)) -> Value {
    json!({
        "footprint-name": name,
        "footprint-uri": format!("https://d.example/{name}"),
        "footprint-expires": "2023-02-09T17:32:28Z",
        "footprint-def": {"footprint-type": "asn", "footprint-value": ["as1"]},
        children.0: children.1,
    })
}

#[test]
fn children_are_read_under_either_name_and_repeated_names_are_reported() {
    let leaf = |name| named(name, ("subfootprints", vec![]));
    let roots = [
        named("a", ("subfootprints", vec![leaf("b")])),
        named("c", ("footprints", vec![leaf("b")])),
    ];
    let document =
        json!([{"footprint-namespace": "live", "footprint-type": "coverage", "footprints": roots}]);
    let parsed = NamedFootprints::parse(document.to_string().as_bytes()).unwrap();
    assert!(parsed.value.footprints().map(|it| &it.name).eq(["a", "b", "c", "b"]));
    assert!(parsed.findings[0].message.contains("name \"b\" is used twice"));
}

#[test]
fn a_hierarchy_has_at_most_sixteen_levels() {
    let nest = |levels: usize| {
        let tree = (0..levels)
            .fold(vec![], |below, level| vec![named(&level.to_string(), ("subfootprints", below))]);
        NamedFootprints::parse(tree[0].to_string().as_bytes())
    };
    assert_eq!(nest(16).unwrap().value.footprints().count(), 16);
    assert!(nest(17).unwrap_err().message.contains("deeper than 16"));
}

#[test]
fn a_directory_tells_the_full_advertisement_from_the_filtered_one() {
    let cdni = "application/alto-cdni+json";
    let directory = json!({"resources": {
        "filtered": {"uri": "/f", "media-type": cdni, "accepts": "application/alto-cdnifilter+json"},
        "full": {"uri": "/a", "media-type": cdni, "uses": ["map"]},
    }});
    let Entry::Directory(read) = Entry::parse(directory.to_string().as_bytes()).unwrap().value
    else {
        panic!()
    };
    assert!(read.advertisements().map(|it| (&*it.id, &*it.uses[0])).eq([("full", "map")]));
}

#[test]
fn a_network_map_must_not_give_one_prefix_to_two_pids() {
    let map =
        json!({"network-map": {"a": {"ipv4": ["192.0.2.0/24"]}, "b": {"ipv4": ["192.0.2.0/24"]}}});
    let error = NetworkMap::parse(map.to_string().as_bytes()).unwrap_err();
    assert_eq!((&*error.path, error.reference), ("$.network-map.b.ipv4[0]", "RFC 7285 §11.2.2"));
}
