//! Simulated traffic through the binary.

use std::sync::{Mutex, MutexGuard, PoisonError};

use serde_json::{Value, json};

/// The flags of a simulated switch that plays every scenario in every version.
pub const EVERY_KIND: &str = "--scenario prepaid,redirect,busy,sms --cap v2,v3,v4";

/// The right to put the machine under load, which a test holds until it drops this value.
pub type LoadTurn = MutexGuard<'static, ()>;

/// Waits until no other heavy test is running. Two at once would starve each other and miss their deadlines.
pub fn one_at_a_time() -> LoadTurn {
    static LOCK: Mutex<()> = Mutex::new(());
    // The failure of one test is no reason for the next to fail.
    LOCK.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Checks that a simulator's report shows this many completed calls and no failed one.
#[track_caller]
pub fn assert_completed(report: &Value, calls: u64) {
    assert_eq!((&report["completed"], &report["failed"]), (&json!(calls), &json!(0)), "{report}");
}
