//! Shows on a small crate that each check finds a violation that has been planted in it.

use super::rules::{check_cycles, check_dependencies, check_no_io, check_order};
use super::source::Crate;

const ORDER: &[&str] = &["low", "high"];

/// This crate breaks no rule.
const FILES: [(&str, &str); 9] = [
    ("lib.rs", "mod high; mod low; pub use high::Renamed as Alias; pub use high::*; pub use low::Low;"),
    ("low/mod.rs", "mod file; mod first; mod second; pub use second::Second; pub struct Low;"),
    ("low/file.rs", "use super::first::inner::First; use crate::Low; pub struct File;"),
    ("low/first/mod.rs", "pub mod inner;"),
    ("low/first/inner.rs", "pub struct First;"),
    ("low/second/mod.rs", "mod inner; pub struct Second;"),
    ("low/second/inner.rs", "use crate::low::first::inner::First;"),
    ("high.rs", "use crate::low::Low; pub struct High; pub struct Renamed; pub fn run() {}"),
    ("new.rs", ""),
];

/// Returns the sample crate with `code` added to `file`.
fn planted(file: &str, code: &str) -> Crate {
    Crate::read(&|wanted| {
        let (_, text) = FILES.iter().find(|(name, _)| *name == wanted)?;
        Some(format!("{text}\n{}", if wanted == file { code } else { "" }))
    })
}

#[test]
fn comments_strings_and_lower_modules_break_no_rule() {
    let code = r#"
        /// See [`crate::high::High`].
        pub(in crate::low) const TEXT: &str = "use crate::high; std::fs::read"; // std::thread::spawn
        use std::net::{IpAddr, SocketAddr};
        use std::time::Duration;
        #[cfg(test)]
        mod tests { use super::*; fn run() { std::thread::spawn(|| std::time::Instant::now()); } }
    "#;
    let source = planted("low/file.rs", code);
    let violations = [check_order(&source, ORDER), check_cycles(&source), check_no_io(&source)];
    assert_eq!(Vec::from_iter(violations.into_iter().flatten()), [""; 0]);
}

#[test]
fn an_import_against_the_order_is_found_however_it_is_written() {
    for code in [
        "use crate::high::High;",
        "pub(crate) use crate::{low::Low, high::{self as other, High}};",
        "use crate::high::*;",
        "use super::super::high;",
        "use crate::Alias;",
        "use crate::High;",
        "use crate as root; type T = root::high::High;",
        "use crate::*; fn f() { high::run() }",
        "fn f(_: Vec<crate::high::High>) {}",
        "fn f() { let _ = Vec::<crate::high::High>::new(); }",
        "fn f() { assert!(matches!(x, super::super::high::High)); }",
        "macro_rules! m { () => { $crate::high::run() }; }",
        "mod nested { use super::super::super::high::High; }",
    ] {
        let violations = Vec::from_iter(check_order(&planted("low/file.rs", code), ORDER));
        assert_eq!(violations, ["low/file.rs imports from `high`, which is above it"], "{code}");
    }
}

#[test]
fn the_order_has_to_list_exactly_the_top_level_modules() {
    let violations = check_order(&planted("lib.rs", "mod new;"), &["low", "gone", "high"]);
    assert_eq!(Vec::from_iter(violations), ["`gone` does not exist", "`new` has no place in the order"]);
}

#[test]
fn a_cycle_is_found_below_the_top_level() {
    for (code, expected) in [
        ("use crate::low::second::Second;", "low/second/inner.rs imports from crate::low::first::inner"),
        ("use crate::low::Second;", "low/first/inner.rs imports from crate::low::second;"),
        ("fn f(_: super::super::file::File) {}", "low/file.rs imports from crate::low::first::inner"),
        ("use crate::Low;", "low/first/inner.rs imports from crate::low; low/mod.rs imports from"),
    ] {
        let violations = check_cycles(&planted("low/first/inner.rs", code));
        let is_expected =
            |line: &String| line.starts_with("low/first/ is in a cycle") && line.contains(expected);
        assert!(violations.iter().any(is_expected), "{code}: {violations:?}");
    }
}

#[test]
fn io_and_clocks_are_found_however_they_are_named() {
    for (code, expected) in [
        ("use std::fs;", "std::fs"),
        ("use std::{fmt, net::{IpAddr, UdpSocket}};", "std::net::UdpSocket"),
        ("use std::net::*;", "std::net::TcpListener"),
        ("fn f() { ::std::process::abort() }", "std::process"),
        ("use std::time as clock; fn f() { clock::Instant::now(); }", "std::time::Instant"),
        ("use std::time::SystemTime as Now;", "std::time::SystemTime"),
        ("#[cfg(test)] mod tests {} fn f() { std::thread::yield_now() }", "std::thread"),
        ("#[cfg(not(test))] use std::thread;", "std::thread"),
    ] {
        let violations = Vec::from_iter(check_no_io(&planted("high.rs", code)));
        assert_eq!(violations, [format!("high.rs names {expected}")], "{code}");
    }
}

#[test]
fn a_dependency_that_is_not_allowed_is_found() {
    let manifest = r#"
        dependencies = { hex = "0.4", mio = "1", serde = { package = "tokio", version = "1" } }
        dev-dependencies = { proptest = "1" }
        target.'cfg(unix)'.dependencies = { libc = "0.2" }
    "#;
    let violations = Vec::from_iter(check_dependencies(manifest, &["hex", "serde"]));
    assert_eq!(
        violations,
        ["libc", "mio", "tokio"].map(|name| format!("`{name}` is not an allowed dependency"))
    );
}
