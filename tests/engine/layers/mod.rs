//! The folders of each crate import one way, and the engine does no I/O.
//!
//! Each list below goes from the bottom up: a module may import only from those before it.

mod rules;
mod samples;
mod source;

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use self::rules::{check_cycles, check_dependencies, check_no_io, check_order};
use self::source::Crate;

const PARSER: &[&str] = &[
    "damage", "error", "grammar", "sink", "digits", "ber", "m3ua", "sccp", "tcap", "edit", "protocol",
    "schema", "cap",
];

const ENGINE: &[&str] = &[
    "base",
    "m3ua",
    "cap",
    "routing",
    "transform",
    "settings",
    "observe",
    "mtp",
    "sccp",
    "tcap",
    "backend",
    "dialogue",
    "ha",
    "service",
    "worker",
];

const CONFIG_FILE: &[&str] = &["value", "when", "rewrite", "condition_keys", "sections"];

const TOOLS: &[&str] = &["capture", "decode"];

const PROGRAM: &[&str] =
    &["printable", "clock", "net", "sim", "config", "state", "cluster", "mirror", "replay", "runtime", "cli"];

/// The crates that the engine may depend on. Add one only if it does no I/O and reads no clock.
const ENGINE_DEPENDENCIES: &[&str] = &[
    "anyhow",
    "arc-swap",
    "bitflags",
    "borsh",
    "bytemuck",
    "bytes",
    "capgate-parser",
    "crossbeam",
    "foldhash",
    "hex",
    "ipnet",
    "libm",
    "memchr",
    "nom",
    "serde",
    "sha2",
    "slab",
    "smallvec",
];

fn read_file(path: &str) -> Option<String> {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).ok()
}

fn read_crate(folder: &str) -> Crate {
    Crate::read(&|file| read_file(&format!("{folder}/{file}")))
}

#[track_caller]
fn assert_none(violations: BTreeSet<String>) {
    assert!(violations.is_empty(), "\n{}\n", Vec::from_iter(violations).join("\n"));
}

#[track_caller]
fn assert_imports_one_way(folder: &str, order: &[&str]) {
    let source = read_crate(folder);
    assert_none(&check_order(&source, order) | &check_cycles(&source));
}

#[test]
fn the_parser_imports_one_way() {
    assert_imports_one_way("parser/src", PARSER);
}

#[test]
fn the_engine_imports_one_way() {
    assert_imports_one_way("gateway/engine/src", ENGINE);
}

#[test]
fn the_program_imports_one_way() {
    assert_imports_one_way("gateway/src", PROGRAM);
}

#[test]
fn the_shape_of_the_configuration_file_imports_one_way() {
    assert_imports_one_way("gateway/config-file/src", CONFIG_FILE);
}

#[test]
fn the_tools_import_one_way() {
    assert_imports_one_way("gateway/tools/src", TOOLS);
}

#[test]
fn the_engine_does_no_io_and_reads_no_clock() {
    assert_none(check_no_io(&read_crate("gateway/engine/src")));
    assert_none(check_dependencies(&read_file("gateway/engine/Cargo.toml").unwrap(), ENGINE_DEPENDENCIES));
}
