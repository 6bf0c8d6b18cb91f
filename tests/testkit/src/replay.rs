//! Captures for `capgate replay`, and its output.

use std::fs;
use std::process::Command;

use crate::process::binary;
use crate::rig::config;
use crate::tshark;
use crate::wire::*;

pub const OLD_SCF: &str = "447700900300";

pub const RULES: &str = "pool.all.answer_timeout = '5s'
    route = [
        { name = 'gold', service_key = 5, pool = 'b', fallback = 'release', rewrite = [
            { field = 'initialDP.serviceKey', set = 70000 },
            { field = 'initialDP.eventTypeBCSM', remove = true },
            { field = 'applyCharging.maxCallPeriodDuration', set = '1m' },
            { field = 'applyCharging.tariffSwitchInterval', set = 30 },
        ] },
        { name = 'relay', service_key = 6, pool = 'all', mode = 'relay' },
        { name = 'all', service_key = 100, pool = 'all' },
    ]";

/// A frame from a switch to an SCF that the configuration does not know.
pub fn up(switch: &str, tcap: &str) -> String {
    data(1, 10, 30, &udt(RETURN_ON_ERROR, &title(OLD_SCF, 146), &title(switch, 146), tcap))
}

pub fn down(switch: &str, tcap: &str) -> String {
    data(1, 30, 10, &udt(RETURN_ON_ERROR, &title(switch, 146), &title(OLD_SCF, 146), tcap))
}

pub fn whole_call(switch: &str, service_key: &str, scf_id: &str) -> [String; 4] {
    [
        up(switch, &begin("01", &call(service_key, "001010000000001"))),
        down(switch, &continue_(scf_id, "01", &grant())),
        up(switch, &continue_("01", scf_id, &final_report())),
        down(switch, &end("01", &release())),
    ]
}

/// Runs `capgate replay` in a new folder, with each frame at its second. Returns the folder, `true` if the
/// command succeeded, and its output.
pub fn replay(changes: &str, frames: &[(u32, String)], flags: &str) -> (tempfile::TempDir, bool, String) {
    let folder = tempfile::tempdir().unwrap();
    let timed = frames.iter().map(|(second, frame)| (1_700_000_000 + second, hex::decode(frame).unwrap()));
    fs::write(folder.path().join("in.pcap"), tshark::capture(timed))
        .and(fs::write(folder.path().join("gateway.toml"), config(changes)))
        .unwrap();
    let output = Command::new(binary())
        .args(["replay", "gateway.toml", "in.pcap"])
        .args(flags.split_whitespace())
        .current_dir(&folder)
        .output()
        .unwrap();
    let text = if output.status.success() { output.stdout } else { output.stderr };
    (folder, output.status.success(), String::from_utf8(text).unwrap())
}

pub fn at_once(frames: impl IntoIterator<Item = String>) -> Vec<(u32, String)> {
    frames.into_iter().map(|frame| (0, frame)).collect()
}
