//! The header, and the library as a C program meets it.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

const CRATE: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn the_header_is_what_cbindgen_generates() {
    let config = cbindgen::Config::from_file(format!("{CRATE}/cbindgen.toml")).unwrap();
    let bindings =
        cbindgen::Builder::new().with_config(config).with_src(format!("{CRATE}/src/lib.rs"));
    let mut generated = Vec::new();
    bindings.generate().unwrap().write(&mut generated);
    let path = format!("{CRATE}/include/ucdn.h");
    if std::env::var_os("UCDN_BLESS").is_some() {
        std::fs::write(&path, &generated).unwrap();
    }
    assert!(std::fs::read(path).unwrap() == generated, "run the tests with UCDN_BLESS=1");
}

#[test]
fn the_example_routes_with_either_library() {
    let scratch = tempfile::tempdir().unwrap();
    for library in ["libucdn_ffi.a", "libucdn_ffi.so"] {
        let program = compile("examples/route.c", "include", library, scratch.path());
        let output = run(&program, &[&config(), "192.0.2.7"]);
        let expected = "east https://cdn.east.example/live/main.m3u8\nfallback https://edge.example.net/live/main.m3u8\n";
        assert_eq!(String::from_utf8_lossy(&output.stdout), expected, "{output:?}");

        let output = run(&program, &["no-such.toml", "192.0.2.7"]);
        assert!(String::from_utf8_lossy(&output.stderr).starts_with("no-such.toml: No such file"));
    }
}

#[test]
fn bad_arguments_and_many_threads_do_no_harm_and_decisions_allocate_nothing() {
    let scratch = tempfile::tempdir().unwrap();
    let program = compile("tests/boundary.c", "include", "libucdn_ffi.so", scratch.path());
    let output = run(&program, &[&config_without_limits(), &config()]);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn an_outside_score_steers_the_next_decision() {
    let scratch = tempfile::tempdir().unwrap();
    let config = scratch.path().join("ucdn.toml").display().to_string();
    let text = "[[service]]\nhosts = ['video.example.com']\nfallback = 'edge.example.net'\nquality = 'steer'\n\
        [[dcdn]]\nname = 'east'\nadvertises = false\ntarget = 'cdn.east.example'\n\
        [[dcdn]]\nname = 'west'\nadvertises = false\ntarget = 'cdn.west.example'\npriority = 2";
    std::fs::write(&config, text).unwrap();
    let output =
        run(&compile("tests/quality.c", "include", "libucdn_ffi.so", scratch.path()), &[&config]);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn a_meter_is_set_and_its_bill_read() {
    let scratch = tempfile::tempdir().unwrap();
    let config = scratch.path().join("ucdn.toml").display().to_string();
    let text = "[[service]]\nhosts = ['video.example.com']\nfallback = 'edge.example.net'\n\
        [[dcdn]]\nname = 'east'\nadvertises = false\ntarget = 'cdn.east.example'\nbilling = { price = 0.5 }";
    std::fs::write(&config, text).unwrap();
    let output =
        run(&compile("tests/billing.c", "include", "libucdn_ffi.so", scratch.path()), &[&config]);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[cfg(feature = "tokens")]
#[test]
fn a_good_token_is_swapped_and_a_bad_one_refused() {
    let scratch = tempfile::tempdir().unwrap();
    let config = scratch.path().join("ucdn.toml").display().to_string();
    let text = "[[service]]\nhosts = ['video.example.com']\nfallback = 'edge.example.net'\n\
        verify = { kind = 'akamai', key = 'aa' }\n\
        [[dcdn]]\nname = 'east'\nadvertises = false\ntarget = 'cdn.east.example'\n\
        sign = { kind = 'google', key = 'a2V5', key-id = 'k' }";
    std::fs::write(&config, text).unwrap();
    let good = "/a?__token__=exp=9999999999~acl=/*~hmac=b5a17bc46a44b1ffb375c538647cafd110fff5d5601cf4bd8bb51e7a195c733c";
    let program = compile("tests/tokens.c", "include", "libucdn_ffi.so", scratch.path());
    let output =
        String::from_utf8(run(&program, &[&config, &good.replace("=/*", "=/a*"), good]).stdout)
            .unwrap();
    assert!(
        output.starts_with("the token is missing or bad\nhttps://cdn.east.example/a?URLPrefix="),
        "{output}"
    );
}

#[test]
fn a_program_for_each_release_runs_with_its_own_header_and_with_todays() {
    let scratch = tempfile::tempdir().unwrap();
    for release in ["0.1.0", "0.1.1"] {
        let source = format!("tests/released/{release}/program.c");
        for headers in [&format!("tests/released/{release}/include"), "include"] {
            let program = compile(&source, headers, "libucdn_ffi.so", scratch.path());
            let output = run(&program, &[&config_without_limits()]);
            assert!(output.status.success(), "{source} with {headers}: {output:?}");
        }
    }
}

fn config() -> String {
    format!("{CRATE}/../../config/pushed.toml")
}

fn config_without_limits() -> String {
    format!("{CRATE}/tests/released/ucdn.toml")
}

fn compile(source: &str, headers: &str, library: &str, scratch: &Path) -> PathBuf {
    let built = std::env::current_exe().unwrap().with_file_name(library);
    let program = scratch.join("program");
    let mut cc = Command::new("cc");
    cc.args([
        "-std=gnu11",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-pthread",
        &format!("-I{CRATE}/{headers}"),
    ]);
    let output = cc
        .arg(format!("{CRATE}/{source}"))
        .arg(built)
        .args(["-lm", "-ldl", "-o"])
        .arg(&program)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    program
}

fn run(program: &Path, arguments: &[&str]) -> Output {
    Command::new(program).args(arguments).output().unwrap()
}
