//! The simulators' dialogues, as TCAP.

use capgate::sim::{Scenario, ScriptStep, ScriptedCall, Version};
use capgate_parser::ber::Writer;
use capgate_parser::cap::Context;
use capgate_parser::tcap::write;

use super::written;

pub(crate) const VERSIONS: [Version; 3] = [Version::V2, Version::V3, Version::V4];

pub(crate) const SWITCH_ID: u32 = 0x5151_5151;
pub(crate) const SCF_ID: u32 = 0x5c5c_5c5c;

pub(crate) struct Dialogue {
    pub context: &'static Context,
    pub messages: Vec<Said>,
}

#[derive(Clone)]
pub(crate) struct Said {
    pub is_to_scf: bool,
    pub tcap: Vec<u8>,
}

impl Said {
    /// A Continue with these components.
    pub(crate) fn midway(is_to_scf: bool, components: &[u8]) -> Self {
        let (otid, dtid) = if is_to_scf { (SWITCH_ID, SCF_ID) } else { (SCF_ID, SWITCH_ID) };
        let portion = |w: &mut Writer<'_>| write::components(w, |w| w.raw(components));
        Self { is_to_scf, tcap: written(|w| write::continue_(w, otid.into(), dtid.into(), portion)) }
    }
}

/// One for each scenario, the prepaid call first.
pub(crate) fn of(version: Version) -> Vec<Dialogue> {
    with_service_key(version, 100)
}

pub(crate) fn with_service_key(version: Version, service_key: u32) -> Vec<Dialogue> {
    use ScriptStep::*;
    let scripts: [(_, &[_]); 4] = [
        (Scenario::Prepaid, &[Grant, Answered, HungUp, Release]),
        (Scenario::Redirect, &[Redirect]),
        (Scenario::Busy, &[Grant, FoundBusy, ReleaseBusy]),
        (Scenario::Sms, &[ContinueSms, SmsSubmitted]),
    ];
    let call = ScriptedCall { version, imsi: 1_010_000_000_001 };
    let dialogue = |(scenario, rest): (Scenario, &[ScriptStep])| {
        let (context, lines) =
            (call.context(scenario), [&[Trigger { scenario, service_key }], rest].concat());
        let say = |(index, &line): (usize, &ScriptStep)| {
            let is_to_scf = matches!(line, Trigger { .. } | Answered | HungUp | FoundBusy | SmsSubmitted);
            let (otid, dtid) = if is_to_scf { (SWITCH_ID, SCF_ID) } else { (SCF_ID, SWITCH_ID) };
            let portions = |w: &mut Writer<'_>| {
                match index {
                    0 => write::dialogue_request(w, context.oid()),
                    1 => write::dialogue_accept(w, context.oid()),
                    _ => {}
                }
                write::components(w, |w| call.write(line, w));
            };
            let tcap = written(|w| match index {
                0 => write::begin(w, otid.into(), portions),
                _ if index == rest.len() => write::end(w, dtid.into(), portions),
                _ => write::continue_(w, otid.into(), dtid.into(), portions),
            });
            Said { is_to_scf, tcap }
        };
        Dialogue { context, messages: lines.iter().enumerate().map(say).collect() }
    };
    scripts.into_iter().map(dialogue).collect()
}
