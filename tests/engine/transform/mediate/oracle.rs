//! The tables and splices that a gateway mediates with give what the interpreter alone gives, and they do serve
//! the usual calls.

use capgate::sim::{Scenario, ScriptStep, ScriptedCall, Version};
use capgate_engine::Side;
use capgate_engine::transform::mediate::{MediationState, Policy, counterpart};
use capgate_parser::ber::Writer;
use capgate_parser::cap::{Context, Operation, Protocol};
use capgate_parser::schema::{ErrorType, OperationType, Root};
use capgate_parser::tcap::write;
use capgate_testkit::generator::{Generator, Node, Random};
use capgate_testkit::oracle::{Dialogue, Oracle, RULE_SETS, quirks};
use capgate_testkit::wire::{self, tlv};

/// Set `CAPGATE_ORACLE_DIALOGUES` for a longer run.
const DIALOGUES: usize = 4000;

/// The operations of a prepaid call come up more often, because the state of the call follows them.
const COMMON: [Operation; 9] = [
    Operation::INITIAL_DP,
    Operation::APPLY_CHARGING,
    Operation::APPLY_CHARGING,
    Operation::APPLY_CHARGING_REPORT,
    Operation::REQUEST_REPORT_BCSM_EVENT,
    Operation::EVENT_REPORT_BCSM,
    Operation::CONTINUE,
    Operation::CONNECT,
    Operation::CONNECT_TO_RESOURCE,
];

fn pick<T: Copy>(random: &mut Random, from: &[T]) -> T {
    from[random.below(from.len() as u64) as usize]
}

/// Doubles, swaps or removes members, gives one an indefinite length, or changes a value or a tag.
fn disturb(random: &mut Random, node: &mut Node) {
    let count = node.children.len() as u64;
    let [one, other] = [(); 2].map(|()| random.below(count.max(1)) as usize);
    match random.below(if count == 0 { 3 } else { 16 }) {
        0 if count == 0 => {
            node.octets = pick(random, &["", "00", "0a", "12", "03", "ff", "0001", "008000"]).to_owned()
        }
        0 => node.is_indefinite = hex::decode(&node.tag).unwrap().first().is_some_and(|tag| tag & 0x20 != 0),
        1 if !node.tag.is_empty() => {
            node.tag = pick(random, &["80", "81", "a1", "83", "a3", "9f32", "30"]).to_owned()
        }
        1 | 2 if count == 0 => {}
        2 | 3 => {
            let mut double = node.children[one].clone();
            disturb(random, &mut double);
            node.children.insert(other, double);
        }
        4 => node.children.swap(one, other),
        5 => _ = node.children.remove(one),
        _ => disturb(random, &mut node.children[one]),
    }
}

/// One component from a sender of `generator`'s protocol, in hex. Most are valid Invokes in their right direction.
fn component(generator: &mut Generator, to: Side, is_sms: bool) -> String {
    let (protocol, id) = (generator.protocol, format!("0201{:02x}", generator.random.below(12)));
    let is_for_scf = (to == Side::Service) != (generator.random.below(40) == 0);
    let all = OperationType::all(protocol).map(OperationType::operation);
    let is_apt = |it: &Operation| it.is_for_scf() == is_for_scf && (60..=67).contains(&it.0) == is_sms;
    let is_common = !is_sms && generator.random.below(3) > 0;
    let apt = Vec::from_iter(all.filter(is_apt).filter(|it| !is_common || COMMON.contains(it)));
    let operation = if apt.is_empty() { Operation::CONTINUE } else { pick(&mut generator.random, &apt) };
    let error = pick(&mut generator.random, &Vec::from_iter(ErrorType::all(Protocol::CapV4))).code();
    let root = match generator.random.below(20) {
        0 => Root::Result(Operation::PROMPT_AND_COLLECT_USER_INFORMATION),
        1 | 2 => Root::Error(error),
        _ => Root::Argument(operation),
    };
    let value = root.member(protocol).map_or(String::new(), |member| {
        let way = [(); 3].map(|()| generator.random.below(6) as usize);
        let way = &way[..generator.random.below(4) as usize];
        let mut node = generator.node(member, 0, way).0;
        while generator.random.below(6) == 0 {
            disturb(&mut generator.random, &mut node);
        }
        node.encoded()
    });
    match root {
        Root::Argument(operation) => tlv("a1", &format!("{id}0201{:02x}{value}", operation.0)),
        Root::Result(operation) => tlv("a2", &(id + &tlv("30", &format!("0201{:02x}{value}", operation.0)))),
        Root::Error(code) => tlv("a3", &format!("{id}0201{code:02x}{value}")),
    }
}

fn random_dialogue(random: &mut Random) -> Option<Dialogue> {
    // The pairing that capgate is used for most comes up most.
    let protocols = [Protocol::ALL, &[Protocol::CapV2, Protocol::CapV4]].concat();
    let family = if random.below(12) == 0 { Context::V4_SMS } else { Context::V2_CALL };
    let switch = counterpart(family, pick(random, &protocols))?;
    let named = (random.below(10) > 0).then_some(switch);
    let state = MediationState::between((named, None), switch, pick(random, &protocols)).ok()??;
    let mut some_quirks = || quirks(if random.below(3) == 0 { random.below(1 << 11) as u16 } else { 0 });
    let (switch_quirks, backend_quirks) = (some_quirks(), some_quirks());
    let policy = Policy { is_strict: random.below(5) == 0, switch_quirks, ip_capabilities: vec![0] };
    let rules = [(); 2].map(|()| random.below(2) as usize * random.below(RULE_SETS as u64) as usize);
    Some(Dialogue { state, policy, backend_quirks, rules })
}

#[test]
fn random_dialogues_give_the_same_octets_notes_and_state_either_way() {
    let (mut random, mut oracle) = (Random::seeded(), Oracle::default());
    let count = std::env::var("CAPGATE_ORACLE_DIALOGUES").map_or(DIALOGUES, |count| count.parse().unwrap());
    let [mut spliced, mut interpreted, mut rewritten] = [0; 3];
    for _ in 0..count {
        let Some(mut dialogue) = random_dialogue(&mut random) else { continue };
        let is_sms = [Context::V3_SMS, Context::V4_SMS].contains(&dialogue.state.contexts()[0]);
        let last = random.below(8) as u32;
        for step in 0..=last {
            let to = if step == 0 || random.below(2) == 0 { Side::Service } else { Side::Network };
            let protocol = dialogue.state.protocols(to == Side::Service).from;
            let indefinite_one_in = pick(&mut random, &[0, 0, 0, 0, 0, 4]);
            let mut generator =
                Generator { random: Random(random.below(u64::MAX) | 1), protocol, indefinite_one_in };
            let len =
                pick(&mut random, &[0, 1, 1, 1, 1, 2, 2, 3, 4, 5]) + 20 * usize::from(random.below(200) == 0);
            let components = Vec::from_iter((0..len).map(|_| {
                let mut component = component(&mut generator, to, is_sms);
                // Some peers write a short length in the long form.
                if random.below(16) == 0 && &component[2..3] < "8" {
                    component.insert_str(2, "81");
                }
                component
            }));
            let portion = if len == 0 { String::new() } else { tlv("6c", &components.concat()) };
            let message = match step {
                0 => tlv("62", &format!("480401020304{portion}")),
                _ if step == last => tlv("64", &format!("490401020304{portion}")),
                _ => wire::continue_("01020304", "05", &portion),
            };
            let mut data = hex::decode(message).unwrap();
            if random.below(20) == 0 {
                let at = random.below(data.len() as u64) as usize;
                data[at] ^= 1 << random.below(8);
            }
            if let Some(result) = oracle.compare(&mut dialogue, to, step * 7, &data) {
                interpreted += oracle.interpreted();
                spliced += len.saturating_sub(oracle.interpreted()) * usize::from(result.emitted.is_ok());
                rewritten += usize::from(result.notes.iter().any(|note| note.starts_with("applied")));
            }
        }
    }
    assert!(
        spliced > count && interpreted > count && rewritten > count / 10,
        "{spliced} {interpreted} {rewritten}"
    );
}

#[test]
fn the_usual_calls_need_no_interpreter_between_v2_v3_and_v4() {
    use ScriptStep::*;
    let scripts: [(_, &[_]); 3] = [
        (Scenario::Prepaid, &[Grant, Answered, HungUp, Release]),
        (Scenario::Redirect, &[Redirect]),
        (Scenario::Busy, &[Grant, FoundBusy, ReleaseBusy]),
    ];
    let (versions, mut oracle) = ([Version::V2, Version::V3, Version::V4], Oracle::default());
    for (switch, scf) in
        versions.into_iter().flat_map(|it| versions.map(|other| (it, other))).filter(|(a, b)| a != b)
    {
        for ((scenario, steps), rules) in
            scripts.into_iter().flat_map(|it| [[0, 0], [1, 1]].map(|rules| (it, rules)))
        {
            let [switch, scf] =
                [switch, scf].map(|version| ScriptedCall { version, imsi: 1_010_000_000_001 });
            let state = MediationState::new(switch.context(scenario), scf.context(scenario), false);
            let mut dialogue = Dialogue { state, policy: Policy::default(), backend_quirks: vec![], rules };
            for (index, &step) in
                [&[Trigger { scenario, service_key: 100 }], steps].concat().iter().enumerate()
            {
                let is_to_scf = matches!(step, Trigger { .. } | Answered | HungUp | FoundBusy);
                let (sender, to) = if is_to_scf { (switch, Side::Service) } else { (scf, Side::Network) };
                let portions = |writer: &mut Writer<'_>| {
                    match index {
                        0 => write::dialogue_request(writer, sender.context(scenario).oid()),
                        1 => write::dialogue_accept(writer, sender.context(scenario).oid()),
                        _ => {}
                    }
                    write::components(writer, |writer| sender.write(step, writer));
                };
                let mut buffer = [0; 512];
                let mut writer = Writer::new(&mut buffer);
                match index {
                    0 => write::begin(&mut writer, 1.into(), portions),
                    _ => write::continue_(&mut writer, 1.into(), 2.into(), portions),
                }
                let result = oracle.compare(&mut dialogue, to, 0, writer.finish().unwrap()).unwrap();
                let case = format!("{:?} to {:?}, {step:?}", switch.version, scf.version);
                assert!(matches!(result.emitted, Ok(Some(_))), "{case}");
                // The trigger of a later version has members that an earlier one lacks.
                let loses_members = result.notes.iter().any(|note| note.starts_with("lost"));
                assert_eq!(oracle.interpreted(), usize::from(index == 0 && loses_members), "{case}");
            }
        }
    }
}
