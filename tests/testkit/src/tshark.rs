//! Wireshark as the judge of what is on the wire.

use std::path::Path;
use std::process::Command;

use crate::tools::{has_tool, is_cross_checking};
use crate::wire::{NO_RETURN, data, udt};

/// A filter for the frames that tshark finds fault with.
pub const FAULTY: &str = "_ws.malformed || _ws.expert.severity >= warning || !m3ua";

/// A line of tab-separated `fields` for each frame that `filter` shows. `None` if tshark is missing.
pub fn read(capture: &Path, options: &str, filter: &str, fields: &str) -> Option<Vec<String>> {
    static IS_INSTALLED: std::sync::OnceLock<()> = std::sync::OnceLock::new();
    if IS_INSTALLED.get().is_none() {
        has_tool(&["tshark", "-v"]).then(|| IS_INSTALLED.set(()))?.ok();
    }
    let mut command = Command::new("tshark");
    command
        .arg("-r")
        .arg(capture)
        .args(options.split_whitespace())
        .args(["-n", "-Y", filter, "-T", "fields"]);
    let output = command.args(fields.split(' ').flat_map(|field| ["-e", field])).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Some(String::from_utf8_lossy(&output.stdout).lines().map(str::to_owned).collect())
}

/// Like [`read`], for a list of M3UA messages.
pub fn read_frames(frames: &[Vec<u8>], options: &str, filter: &str, fields: &str) -> Option<Vec<String>> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture(frames.iter().map(|frame| (0, frame.clone())))).unwrap();
    read(file.path(), options, filter, fields)
}

#[track_caller]
pub fn assert_well_formed(frames: &[Vec<u8>], options: &str) {
    let complaints =
        read_frames(frames, options, FAULTY, "frame.number _ws.expert.message").unwrap_or_default();
    if let Some(complaint) = complaints.first() {
        let number: usize = complaint.split('\t').next().unwrap().parse().unwrap();
        panic!("tshark: {complaint} in {}", hex::encode(&frames[number - 1]));
    }
}

/// [`assert_well_formed`] for a test that needs no tool. It does nothing without `CAPGATE_CROSS_CHECK`.
#[track_caller]
pub fn cross_check(frames: &[Vec<u8>], options: &str) {
    if is_cross_checking() {
        assert_well_formed(frames, options);
    }
}

/// Checks what tshark finds in `fields` of a TCAP message to the switch.
#[track_caller]
pub fn assert_reads(tcap: &str, fields: &str, expected: &str) {
    let frame = hex::decode(data(1, 100, 10, &udt(NO_RETURN, "4292", "4292", tcap))).unwrap();
    if let Some(lines) = read_frames(&[frame], "", "tcap", fields) {
        assert_eq!(lines.concat().replace('\t', " "), expected);
    }
}

/// A pcap file with M3UA messages as exported PDUs, each at its second.
pub fn capture(frames: impl Iterator<Item = (u32, Vec<u8>)>) -> Vec<u8> {
    const UPPER_PDU: u32 = 252;
    const DISSECTOR_TAG: &[u8] = b"\0\x0c\0\x04m3ua\0\0\0\0";
    let mut capture = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65535, UPPER_PDU].map(u32::to_le_bytes).concat();
    for (second, frame) in frames {
        let len = (DISSECTOR_TAG.len() + frame.len()) as u32;
        capture
            .extend([&[second, 0, len, len].map(u32::to_le_bytes).concat(), DISSECTOR_TAG, &frame].concat());
    }
    capture
}
