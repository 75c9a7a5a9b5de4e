//! Imports point one way. `docs/architecture.md` says why.

mod graph;

use std::path::Path;

use self::graph::{Graph, describe};

/// Each crate's folders, each of which may use only those before it. Loose files come last.
const LAYERS: [(&str, &[&str]); 2] = [
    ("core", &["base", "address", "model", "geo", "compile", "tables", "decide", "control"]),
    ("engine", &["base", "config", "fetch", "control", "state", "compile", "sources"]),
];

fn graph(name: &str) -> Graph {
    Graph::of(&Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("crates/{name}/src")))
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let circles = ["core", "engine", "server", "fci", "sim", "token", "manifest", "billing"]
        .map(|name| graph(name).circles());
    assert!(circles.iter().all(Vec::is_empty), "{circles:#?}");
}

#[test]
fn folders_import_only_those_beneath_them() {
    for (name, layers) in LAYERS {
        let layer = |module: &[String]| {
            let folder = module.first().and_then(|name| layers.iter().position(|it| it == name));
            folder.unwrap_or(layers.len())
        };
        let graph = graph(name);
        let upward = graph.uses().filter(|(user, used)| layer(used) > layer(user));
        assert_eq!(upward.map(describe).collect::<Vec<_>>(), [""; 0], "{name}");
        assert!(layers.iter().all(|name| graph.0.contains_key(&[name.to_string()][..])));
    }
}

#[test]
fn a_circle_is_found_through_a_re_export() {
    let source = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("lib.rs", "mod a; mod b; mod c; pub use a::A;"),
        ("a.rs", "pub struct A(super::b::B);"),
        ("b.rs", "use crate::A; pub struct B(Box<A>);"),
        ("c.rs", "use crate::{A, b::B};"),
    ] {
        std::fs::write(source.path().join(name), text).unwrap();
    }
    assert_eq!(Graph::of(source.path()).circles(), ["a uses b", "b uses a"]);
}
