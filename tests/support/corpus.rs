//! Public traffic, which stays outside the project because of its licences.

use std::io::Write;
use std::path::PathBuf;

use serde_json::Value;

/// Says that a test cannot run, past the harness's capture of output. In CI that is a failure.
pub(crate) fn skip(lacking: &str) {
    assert!(std::env::var("CI").as_deref() != Ok("true"), "this test needs {lacking}");
    let test = std::thread::current();
    let line = format!("SKIPPED {}: it needs {lacking}\n", test.name().unwrap_or("a test"));
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

/// `None`, after saying so, if there is no corpus.
pub(crate) fn folder() -> Option<PathBuf> {
    let folder = std::env::var_os("CAPGATE_CORPUS").map(PathBuf::from);
    if folder.is_none() {
        skip("CAPGATE_CORPUS to name the corpus folder");
    }
    folder
}

/// Each row of a file with its octets; none if there is no corpus.
pub(crate) fn rows(file: &str) -> Vec<(Value, Vec<u8>)> {
    let Some(folder) = folder() else { return Vec::new() };
    let text = std::fs::read_to_string(folder.join(file)).expect("a file of the corpus");
    assert!(!text.is_empty(), "{file} is empty");
    let rows = text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    rows.map(|row| (row.clone(), hex::decode(row["hex"].as_str().unwrap()).unwrap())).collect()
}
