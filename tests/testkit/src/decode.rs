//! Captures for `capgate decode`, and its answers.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use capgate::capture::{Direction, Writer};
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::process::binary;
use crate::wire::*;

/// The time of a capture's first message: 2026-01-02 03:04:05 UTC.
const START: Duration = Duration::from_secs(1_767_323_045);

/// An M3UA message between two point codes.
pub fn sent(from: u32, to: u32, tcap: &str) -> String {
    let (called, calling) = (address_of(to), address_of(from));
    let sccp = match len(tcap) {
        ..256 => udt(RETURN_ON_ERROR, &called, &calling, tcap),
        _ => ludt(&called, &calling, tcap),
    };
    data(1, from, to, &sccp)
}

/// A capture of M3UA messages that are a quarter of a second apart.
pub fn capture(messages: &[String]) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    let mut writer = Writer::create(file.path()).unwrap();
    for (time, message) in (0..).map(|index| START + index * Duration::from_millis(250)).zip(messages) {
        writer.write(time, "link", Direction::Inbound, &hex::decode(message).unwrap()).unwrap();
    }
    writer.finish().unwrap();
    file
}

/// Standard output and standard error of a run that succeeds.
#[track_caller]
pub fn decode(file: &Path, flags: &str) -> (String, String) {
    let output =
        Command::new(binary()).arg("decode").arg(file).args(flags.split_whitespace()).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|octets| String::from_utf8(octets).unwrap());
    assert!(output.status.success(), "{err}");
    (out, err)
}

#[track_caller]
pub fn json_lines(file: &Path, flags: &str) -> Vec<Value> {
    let (out, _) = decode(file, &format!("--json {flags}"));
    out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The context for an operation in CAP v2, v3 or v4. Short messages start with v3, and GPRS has no other.
pub fn context_for(operation: u64, phase: u64) -> &'static str {
    match (operation, phase) {
        (70..=83, _) => CAP_V3_GPRS,
        (60..=67, 4) => CAP_V4_SMS,
        (60..=67, _) => CAP_V3_SMS,
        (_, 2) => CAP_V2,
        (_, 3) => CAP_V3,
        _ => CAP_V4,
    }
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "no {part:?} in\n{text}"));
}
