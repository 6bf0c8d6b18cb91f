//! A gateway with rewrites, mediation, two networks and each M3UA role, through a script of
//! messages, outages and reloads.
//!
//! The first part of an input chooses the number of workers, and each other is a step.

use capgate::sim::Version;
use capgate::state::Recovered;
use capgate_parser::cap::Protocol;
use capgate_testkit::fixtures::{call_attempt, gprs};
use capgate_testkit::wire;

use crate::input::{joined, parts};
use crate::samples::calls::{self, SCF_ID, SWITCH_ID, Said};
use crate::samples::{self, octets, operations};
use crate::script::{POINT_CODES, SOUTH_SWITCH, SWITCH, Script, Step};

pub fn check(input: &[u8]) -> Option<()> {
    let mut parts = parts(input);
    let mut script = Script::start(*parts.next()?.first()?, &Recovered::default());
    parts.for_each(|step| script.take_step(step));
    let has_sent = script.sent > 0;
    script.finish();
    has_sent.then_some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut scripts = Vec::new();
    for (scf, call) in calls() {
        let interruptions = [
            vec![Step::Return.of(scf, &[])],
            vec![Step::Stall.of(scf, &[]), call[0].clone(), Step::Flap.of(scf, &[]), Step::Wait.of(60, &[])],
            vec![Step::Reload.of(15, &[]), call[0].clone()],
        ];
        let (start, rest) = call.split_at(1 + scripts.len() % 2);
        let interruption = &interruptions[scripts.len() / 2 % interruptions.len()];
        scripts.extend([[start, interruption, rest].concat(), call]);
    }
    // The switch of the other network makes a whole call, or sends the later messages of its twin's call.
    for (index, (_, mut call)) in calls().into_iter().enumerate() {
        let of_switch = call.iter_mut().filter(|step| usize::from(step[1]) == SWITCH);
        of_switch.skip(index % 2).for_each(|step| step[1] = SOUTH_SWITCH as u8);
        // With its link down, its messages must not take the other link to its point code.
        scripts.extend([[&call[..1], &[Step::Flap.of(SOUTH_SWITCH, &[])], &call[1..]].concat(), call]);
    }
    // An SCF opens a dialogue with each switch.
    for id in ["5c", "5c5c"] {
        let query = Step::Tcap.of(1, &octets(&wire::begin(id, &wire::map_query())));
        scripts.push(vec![query]);
    }
    scripts.extend(sessions_and_attempts());
    let call = &calls()[0].1;
    let between = |step| [&call[..2], &[step], &call[2..]].concat();
    let management = samples::m3ua_management(2, POINT_CODES[1]);
    scripts.extend(management.iter().map(|frame| between(Step::M3ua.of(1, frame))));
    scripts.extend(samples::sccp().iter().map(|sccp| between(Step::Sccp.of(SWITCH, sccp))));
    let unusual = samples::unusual_tcap().into_iter().rev();
    scripts.extend(unusual.enumerate().map(|(peer, tcap)| between(Step::Tcap.of(peer % 2, &tcap))));
    let mut components = operations::components(Protocol::CapV4);
    components.retain(|(is_to_scf, _)| !is_to_scf);
    let midway = |(_, component): &(_, Vec<u8>)| Step::Tcap.of(1, &Said::midway(false, component).tcap);
    scripts.extend(
        components.chunks(4).map(|some| [call[..2].to_vec(), some.iter().map(midway).collect()].concat()),
    );
    let begin = hex::encode(&call[0][2..]);
    let segments =
        wire::segments(3, "010203", &wire::address_of(100), &wire::address_of(POINT_CODES[SWITCH]), &begin);
    scripts.push(segments.iter().map(|segment| Step::Sccp.of(SWITCH, &octets(segment))).collect());
    (0..).zip(scripts).map(|(index, steps)| joined([vec![index % 3]].into_iter().chain(steps))).collect()
}

/// The simulators' dialogues from a CAP v2 switch over each route, with the peer that answers them.
pub(crate) fn calls() -> Vec<(usize, Vec<Vec<u8>>)> {
    let mut scripts = Vec::new();
    for (scf, version) in [(1, Version::V4), (2, Version::V2), (3, Version::V2)] {
        for (switch, answers) in
            calls::with_service_key(Version::V2, scf as u32).iter().zip(calls::of(version))
        {
            let step = |(own, other): (&Said, &Said)| match own.is_to_scf {
                true => Step::Tcap.of(SWITCH, &own.tcap),
                // The second backend speaks Core INAP, with the charging of CAP v2.
                false if scf == 2 => Step::Tcap
                    .of(scf, &octets(&hex::encode(&other.tcap).replace(wire::CAP_V2, wire::CS1_CALL))),
                false => Step::Tcap.of(scf, &other.tcap),
            };
            scripts.push((scf, switch.messages.iter().zip(&answers.messages).map(step).collect()));
        }
    }
    scripts
}

/// A GPRS session over three dialogues, and calls that an SCF sets up.
pub(crate) fn sessions_and_attempts() -> Vec<Vec<Vec<u8>>> {
    use wire::{accept, begin, components, continue_, end};
    let [switch, scf] = [SWITCH_ID, SCF_ID].map(|id| format!("{id:08x}"));
    let step = |(peer, tcap): (usize, String)| Step::Tcap.of(peer, &octets(&tcap));
    let session = gprs::Session(1, 2);
    let mut scripts = vec![Vec::from(
        [
            (SWITCH, begin(&switch, &session.trigger())),
            (1, continue_(&scf, &switch, &session.answer(&[&gprs::volume_grant()]))),
            (SWITCH, end(&scf, "")),
            (SWITCH, begin(&switch, &session.of_sgsn(&gprs::volume_report("")))),
            (1, end(&switch, &session.answer(&[&gprs::volume_grant()]))),
            (1, begin(&scf, &session.of_scf(&gprs::release_gprs()))),
        ]
        .map(step),
    )];
    // The length of a Begin chooses the switch, and only one of them needs a translation.
    for scf_id in [&scf, &scf[2..]] {
        let attempt = [
            (1, begin(scf_id, &call_attempt::v4_attempt())),
            (
                SWITCH,
                continue_(
                    &switch,
                    &scf,
                    &(accept(call_attempt::CS1_FROM_SCF) + &components(&["a203020181"])),
                ),
            ),
            (1, continue_(scf_id, &switch, &components(&[&call_attempt::arm(3), &call_attempt::resume(3)]))),
            (SWITCH, end(&scf, &call_attempt::disconnected(1))),
        ];
        scripts.push(attempt.map(step).into());
    }
    scripts
}
