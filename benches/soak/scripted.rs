//! A switch and an SCF for what the simulators do not play:
//! calls that stop by prearranged end, and bad messages among them.

use std::collections::BTreeMap;
use std::io::{BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use capgate_testkit::wire::*;

use crate::processes::PATIENCE;

const SWITCH: u32 = 11;
const SCF: u32 = 204;
const GATEWAY: u32 = 100;
const SERVICE_KEY: &str = "65";
const STEP: Duration = Duration::from_millis(10);

/// Connects as an active ASP.
pub(crate) fn activate(address: SocketAddr) -> Result<TcpStream> {
    let stream = TcpStream::connect(address)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    send(&stream, &(m3ua("0301", &[]) + &m3ua("0401", &[])))?;
    Ok(stream)
}

/// Spreads `calls` Begins and `faults` bad messages evenly over `length`.
/// Counts the bad ones by their reason.
pub(crate) fn play_switch(
    stream: &TcpStream,
    length: Duration,
    calls: u64,
    faults: u64,
) -> Result<BTreeMap<&'static str, u64>> {
    let (start, mut by_reason) = (Instant::now(), BTreeMap::new());
    let (mut calls_sent, mut faults_sent) = (0, 0);
    while (calls_sent, faults_sent) != (calls, faults) {
        thread::sleep(STEP);
        let share = start.elapsed().div_duration_f64(length).min(1.0);
        let [calls_due, faults_due] = [calls, faults].map(|all| (all as f64 * share) as u64);
        let mut frames = String::from_iter((calls_sent..calls_due).map(|it| from_switch(&opening(it))));
        for (reason, frame) in (faults_sent..faults_due).map(fault) {
            *by_reason.entry(reason).or_default() += 1;
            frames += &frame;
        }
        send(stream, &frames)?;
        (calls_sent, faults_sent) = (calls_due, faults_due);
    }
    Ok(by_reason)
}

/// Fails unless each of the switch's calls gets its instruction, once and in order.
pub(crate) fn hear_instructions(stream: &TcpStream, calls: u64) -> Result<()> {
    let (mut reader, instruction) = (BufReader::new(stream), instruction());
    for serial in 0..calls {
        let frame = next_with(&mut reader, &instruction)?;
        ensure!(frame.contains(&(tlv("49", &id(serial)) + &instruction)), "call {serial} got {frame}");
    }
    Ok(())
}

/// Lets each call go on with no event armed, after which neither side has more to say.
pub(crate) fn play_scf(stream: &TcpStream, calls: u64) -> Result<()> {
    let (mut reader, request) = (BufReader::new(stream), request(CAP_V2));
    for serial in 0..calls {
        let frame = next_with(&mut reader, &request)?;
        let before_request = frame.split(&request).next().unwrap_or_default();
        let gateway_id = &before_request[before_request.len() - ANY_ID.len()..];
        let answer = continue_(&id(serial), gateway_id, &instruction());
        send(
            stream,
            &bare_data(SCF, GATEWAY, &udt(RETURN_ON_ERROR, &address_of(GATEWAY), &address_of(SCF), &answer)),
        )?;
    }
    Ok(())
}

/// The reason that it has to be counted under, and its frame.
fn fault(serial: u64) -> (&'static str, String) {
    // An id of one octet keeps the answers to these apart from those of the calls.
    let sound = begin("01", &call(SERVICE_KEY, "001010000000001"));
    let (gateway, switch) = (address_of(GATEWAY), address_of(SWITCH));
    let segment = |index: usize| {
        let reference = format!("{:06x}", serial % (1 << 24));
        bare_data(SWITCH, GATEWAY, &segments(2, &reference, &gateway, &switch, &sound)[index])
    };
    match serial % 11 {
        0 => ("bad_m3ua", m3ua("0101", &[])),
        1 => ("not_sccp", from_switch(&sound).replace("03020005", "05020005")),
        2 => ("wrong_point_code", bare_data(SWITCH, 99, &udt(RETURN_ON_ERROR, &gateway, &switch, &sound))),
        3 => ("bad_sccp", bare_data(SWITCH, GATEWAY, "0981030e")),
        4 => ("reassembly", segment(0)),
        5 => ("reassembly", segment(1)),
        6 => ("bad_tcap", from_switch(&sound[..40])),
        7 => ("bad_tcap", from_switch(&format!("6280480101{}", "6c80".repeat(100)))),
        8 => ("bad_tcap", from_switch("6284ffffffff480101")),
        9 => ("bad_component", from_switch(&begin("01", &(request(CAP_V2) + &components(&["a17f00"]))))),
        _ => ("unknown_transaction", from_switch(&continue_("01", "02", &final_report()))),
    }
}

fn opening(serial: u64) -> String {
    begin(&id(serial), &call(SERVICE_KEY, &format!("00101{serial:010}")))
}

fn instruction() -> String {
    accept(CAP_V2) + &components(&[&invoke(1, 31, "")])
}

fn id(serial: u64) -> String {
    format!("{:08x}", serial as u32)
}

fn from_switch(tcap: &str) -> String {
    bare_data(SWITCH, GATEWAY, &udt(RETURN_ON_ERROR, &address_of(GATEWAY), &address_of(SWITCH), tcap))
}

/// DATA without a routing context.
fn bare_data(opc: u32, dpc: u32, sccp: &str) -> String {
    m3ua("0101", &[("0210", &format!("{opc:08x}{dpc:08x}03020005{sccp}"))])
}

fn send(mut stream: &TcpStream, frames: &str) -> Result<()> {
    Ok(stream.write_all(&hex::decode(frames)?)?)
}

/// The next frame that has `part` in it.
fn next_with(reader: &mut impl Read, part: &str) -> Result<String> {
    loop {
        let mut frame = vec![0; 8];
        reader.read_exact(&mut frame).context("a scripted peer has waited in vain")?;
        frame.resize(u32::from_be_bytes(frame[4..].try_into()?).max(8) as usize, 0);
        reader.read_exact(&mut frame[8..])?;
        let frame = hex::encode(frame);
        if frame.contains(part) {
            return Ok(frame);
        }
    }
}
