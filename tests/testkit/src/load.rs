//! Simulated traffic through the binary.

use serde_json::{Value, json};

pub const EVERY_KIND: &str = "--scenario prepaid,redirect,busy,sms --cap v2,v3,v4";

#[track_caller]
pub fn assert_completed(report: &Value, calls: u64) {
    assert_eq!((&report["completed"], &report["failed"]), (&json!(calls), &json!(0)), "{report}");
}
