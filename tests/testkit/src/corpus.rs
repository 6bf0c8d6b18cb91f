//! Public traffic, which stays outside the project because of its licences.

use std::path::PathBuf;

use serde_json::Value;

use crate::tools::skip;

/// The folder of the corpus. Without one, it says that the test is skipped and returns `None`.
pub fn folder() -> Option<PathBuf> {
    let folder = std::env::var_os("CAPGATE_CORPUS").map(PathBuf::from);
    if folder.is_none() {
        skip("CAPGATE_CORPUS to name the corpus folder");
    }
    folder
}

/// Each row of a file of the corpus, with its octets. The list is empty if there is no corpus.
pub fn rows(file: &str) -> Vec<(Value, Vec<u8>)> {
    let Some(folder) = folder() else { return Vec::new() };
    let text = std::fs::read_to_string(folder.join(file)).expect("a file of the corpus");
    assert!(!text.is_empty(), "{file} is empty");
    let rows = text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    rows.map(|row| (row.clone(), hex::decode(row["hex"].as_str().unwrap()).unwrap())).collect()
}
