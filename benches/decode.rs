//! The CPU time and memory of `capgate decode --json`, beside `tshark -T ek`,
//! on a capture of simulated calls.
//!
//! An argument sets the count of messages. Needs `tshark`.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use capgate::capture::{Direction, Writer};
use capgate::sim::{Scenario, ScriptStep, ScriptedCall, Version};
use capgate_parser::ber;
use capgate_parser::m3ua::{DataHeader, Label};
use capgate_parser::sccp::Envelope;
use capgate_parser::tcap::write;

const CAPGATE: &str = env!("CARGO_BIN_EXE_capgate");
const MESSAGES: u64 = 1_000_000;
const TARGET_RATIO: f64 = 20.0;

/// The calls that are under way at once.
const WINDOW: u64 = 500;

const FIRST_IMSI: u64 = 1_010_000_000_000;
const START: Duration = Duration::from_secs(1_767_323_045);

/// The point code and the address of the switch, +44 7700 900010, and of the SCF, +44 7700 900201.
const NODES: [(u32, [u8; 11]); 2] = [
    (10, [0x12, 146, 0, 0x12, 4, 0x44, 0x77, 0x00, 0x09, 0x00, 0x01]),
    (201, [0x12, 146, 0, 0x12, 4, 0x44, 0x77, 0x00, 0x09, 0x20, 0x10]),
];

/// What follows the trigger, each with the index of its sender.
const SCRIPTS: [(Scenario, &[(usize, ScriptStep)]); 4] = [
    (
        Scenario::Prepaid,
        &[
            (1, ScriptStep::Grant),
            (0, ScriptStep::Answered),
            (0, ScriptStep::HungUp),
            (1, ScriptStep::Release),
        ],
    ),
    (Scenario::Busy, &[(1, ScriptStep::Grant), (0, ScriptStep::FoundBusy), (1, ScriptStep::ReleaseBusy)]),
    (Scenario::Redirect, &[(1, ScriptStep::Redirect)]),
    (Scenario::Sms, &[(1, ScriptStep::ContinueSms), (0, ScriptStep::SmsSubmitted)]),
];

/// One message of a call as M3UA, unless the call has ended before that step.
fn message(number: u64, step: usize) -> Result<Option<Vec<u8>>> {
    let (scenario, script) = SCRIPTS[number as usize % SCRIPTS.len()];
    let trigger = (0, ScriptStep::Trigger { scenario, service_key: 100 });
    let Some(&(sender, line)) = [trigger].iter().chain(script).nth(step) else { return Ok(None) };
    let version = [Version::V2, Version::V3, Version::V4][number as usize % 3];
    let call = ScriptedCall { version, imsi: FIRST_IMSI + number };
    let portions = |writer: &mut ber::Writer<'_>| {
        match step {
            0 => write::dialogue_request(writer, call.context(scenario).oid()),
            1 => write::dialogue_accept(writer, call.context(scenario).oid()),
            _ => {}
        }
        write::components(writer, |writer| call.write(line, writer));
    };
    let [otid, dtid] = [sender, 1 - sender].map(|side| (number as u32 | (side as u32) << 31).into());
    let mut buffer = [0; 255];
    let mut writer = ber::Writer::new(&mut buffer);
    match step {
        0 => write::begin(&mut writer, otid, portions),
        _ if step == script.len() => write::end(&mut writer, dtid, portions),
        _ => write::continue_(&mut writer, otid, dtid, portions),
    }
    let tcap = writer.finish()?;

    let ((opc, calling), (dpc, called)) = (NODES[sender], NODES[1 - sender]);
    let envelope = Envelope::new(&called, &calling);
    let header =
        DataHeader::new(None, Label { opc, dpc, service_indicator: Label::SCCP, ..Label::default() });
    let len = envelope.encoded_len(tcap.len()).context("a message is too long")?;
    let mut frame = vec![0; header.encoded_len(len)];
    envelope.write(header.write(&mut frame, len)?, tcap.len())?.copy_from_slice(tcap);
    Ok(Some(frame))
}

fn write_capture(path: &Path, count: u64) -> Result<()> {
    let steps = |first| (0..5).flat_map(move |step| (first..first + WINDOW).map(move |call| (call, step)));
    let calls = (0..).step_by(WINDOW as usize).flat_map(steps);
    let mut writer = Writer::create(path)?;
    for (index, frame) in (0..count).zip(calls.filter_map(|(call, step)| message(call, step).transpose())) {
        writer.write(START + Duration::from_millis(index), "link", Direction::Inbound, &frame?)?;
    }
    Ok(writer.finish()?)
}

/// The user and system time of this process's children that have ended.
fn cpu_seconds_of_children() -> Result<f64> {
    const TICKS_PER_SECOND: f64 = 100.0;
    let stat = std::fs::read_to_string("/proc/self/stat")?;
    let after_name = stat.rsplit(") ").next().unwrap_or_default();
    after_name.split(' ').skip(13).take(2).map(|ticks| Ok(ticks.parse::<f64>()? / TICKS_PER_SECOND)).sum()
}

fn peak_megabytes(process: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let kilobytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(kilobytes.trim().strip_suffix(" kB")?.parse::<f64>().ok()? / 1024.0)
}

/// Prints a row of the table, and gives the CPU time.
fn measure(name: &str, count: u64, command: &mut Command) -> Result<f64> {
    let before = cpu_seconds_of_children()?;
    let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
    let (mut child, mut peak) = (child.with_context(|| format!("cannot run {name}"))?, 0.0);
    let status = loop {
        std::thread::sleep(Duration::from_millis(5));
        peak = peak_megabytes(child.id()).unwrap_or(peak);
        if let Some(status) = child.try_wait()? {
            break status;
        }
    };
    ensure!(status.success(), "{name} failed");
    let seconds = cpu_seconds_of_children()? - before;
    println!("{name:<22}{count:>9}{seconds:>13.2}{peak:>10.1}");
    Ok(seconds)
}

fn main() -> Result<()> {
    let argument = std::env::args().skip(1).find(|argument| !argument.starts_with("--"));
    let count = argument.map_or(Ok(MESSAGES), |count| count.parse()).context("the count of messages")?;
    let folder = tempfile::tempdir()?;
    let capture = folder.path().join("calls.pcapng");
    let capgate = |count| {
        write_capture(&capture, count)?;
        measure(
            "capgate decode --json",
            count,
            Command::new(CAPGATE).args(["decode", "--json"]).arg(&capture),
        )
    };
    println!("{:<22}{:>9}{:>13}{:>10}", "", "messages", "CPU seconds", "peak MB");
    capgate(count / 10)?;
    let ours = capgate(count)?;

    let summary =
        Command::new(CAPGATE).args(["decode", "--json"]).arg(&capture).stdout(Stdio::null()).output()?;
    let summary = String::from_utf8_lossy(&summary.stderr);
    ensure!(
        summary.starts_with(&format!("{count} messages")) && summary.ends_with(" 0 faults\n"),
        "{summary}"
    );

    let theirs =
        measure("tshark -T ek", count, Command::new("tshark").args(["-n", "-T", "ek", "-r"]).arg(&capture))?;
    println!("capgate is {:.1} times as fast; the target is {TARGET_RATIO}", theirs / ours);
    Ok(())
}
