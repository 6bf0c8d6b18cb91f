//! What holds for every operation in every pairing, on seeded values.

use std::collections::{BTreeMap, BTreeSet};

use capgate_engine::transform::mediate::{
    Direction, MediationState, Pair, Plans, Policy, Quirk, Translator, counterpart,
};
use capgate_parser::cap::{Context, Operation, Protocol};
use capgate_parser::schema::{Child, ErrorType, Field, OperationType, Root, Value};
use capgate_parser::tcap::{Component, Message};
use capgate_testkit::generator::{Generator, Random, message};
use capgate_testkit::wire;

const ROUNDS: usize = 120;

fn pairs() -> impl Iterator<Item = Pair> {
    let to_all = |&from| Protocol::ALL.iter().map(move |&to| Pair { from, to });
    Protocol::ALL.iter().flat_map(to_all).filter(|pair| pair.from != pair.to)
}

/// A message with one component, and what a dialogue would do with it.
struct Sample {
    root: Root,
    is_to_scf: bool,
    wire: Vec<u8>,
}

/// Valid values of each argument, result and parameter of `protocol`.
fn samples(protocol: Protocol) -> Vec<Sample> {
    let of_operation = |it: &OperationType| {
        let (operation, is_for_scf) = (it.operation(), it.operation().is_for_scf());
        [(Root::Argument(operation), is_for_scf), (Root::Result(operation), !is_for_scf)]
    };
    let errors = ErrorType::all(protocol).map(|error| (Root::Error(error.code()), true));
    let mut generator = Generator { random: Random::seeded(), protocol, indefinite_one_in: 0 };
    let mut samples = Vec::new();
    for (root, is_to_scf) in OperationType::all(protocol).flat_map(of_operation).chain(errors) {
        let Some(member) = root.member(protocol) else { continue };
        let before = samples.len();
        for round in 0..ROUNDS {
            generator.indefinite_one_in = [0, 0, 3][round % 3];
            // Naming a member makes the generator fill in more of the others.
            let way = [generator.random.below(member.of().members().len() as u64 + 1) as usize];
            let node = generator.node(member, 0, &way).0;
            let wire = hex::decode(message(root, &node, false, "")).unwrap();
            if wire.len() < 2000 && fields(&wire, protocol).all(|field| field.validate().is_ok()) {
                samples.push(Sample { root, is_to_scf, wire });
            }
        }
        assert!(samples.len() - before > ROUNDS / 4, "too few values of {root:?} in {protocol:?}");
    }
    samples
}

fn components(wire: &[u8]) -> impl Iterator<Item = Component<'_>> {
    Message::parse(wire).unwrap().components().map(Result::unwrap)
}

fn fields(wire: &[u8], protocol: Protocol) -> impl Iterator<Item = Field<'_>> {
    components(wire).filter_map(move |component| Field::of(&component, protocol).unwrap())
}

struct Translation {
    wire: Vec<u8>,
    is_refused: bool,
    is_lossless: bool,
}

/// Translates a message in a new dialogue. Returns `None` if that ends the dialogue.
fn translate(wire: &[u8], pair: Pair, is_to_scf: bool, is_strict: bool) -> Option<Translation> {
    let root = Message::parse(wire).ok().and_then(|it| Root::of(&it.components().next()?.ok()?));
    let is_sms = matches!(root, Some(Root::Argument(Operation(60..=67))));
    let contexts = |family| Some([counterpart(family, pair.from)?, counterpart(family, pair.to)?]);
    let [from, to] = contexts(Context::V4_SMS).filter(|_| is_sms).or(contexts(Context::V2_CALL)).unwrap();
    let mut memory =
        if is_to_scf { MediationState::new(from, to, false) } else { MediationState::new(to, from, false) };
    let policy = Policy { is_strict, switch_quirks: vec![Quirk::CapCharging], ip_capabilities: vec![0] };
    let direction = Direction { pair, is_to_scf, policy: &policy, backend_quirks: &[Quirk::CapCharging] };
    let mut translator = Translator::new();
    let message = Message::parse(wire).ok()?;
    translator.translate(Plans::get(true), &direction, 0, &mut memory, (wire, &message)).ok()?;
    let (is_refused, is_lossless) = (translator.refusal().is_some(), translator.losses().is_empty());
    let wire = translator.translated(&memory, (wire, &message)).to_vec().ok()?;
    Some(Translation { wire, is_refused, is_lossless })
}

/// Each plain value under its whole name, and each SEQUENCE that is empty.
fn leaves(wire: &[u8], protocol: Protocol) -> Vec<(String, String)> {
    fn add(name: &str, field: &Field<'_>, leaves: &mut Vec<(String, String)>) {
        let name = format!("{name}.{}", field.member().name());
        assert!(field.member().is_in(field.protocol()), "{name} is a draft's form");
        match field.value().unwrap() {
            Value::Composite if field.children().unwrap().next().is_some() => {
                for child in field.children().unwrap() {
                    let Child::Known(child) = child.unwrap() else { panic!("{name} has an unknown member") };
                    add(&name, &child, leaves);
                }
            }
            _ => leaves.push((name, hex::encode(field.element().content()))),
        }
    }
    let mut leaves = Vec::new();
    fields(wire, protocol).for_each(|field| add("", &field, &mut leaves));
    leaves
}

#[test]
fn the_output_is_valid_in_the_target_or_the_operation_is_refused_without_a_trace() {
    for from in Protocol::ALL {
        let samples = samples(*from);
        for pair in pairs().filter(|pair| pair.from == *from) {
            let (mut carried, mut shared) = (BTreeSet::new(), BTreeSet::new());
            for Sample { root, is_to_scf, wire } in &samples {
                let case = format!("{pair:?} {root:?} {}", hex::encode(wire));
                let out = translate(wire, pair, *is_to_scf, false).expect(&case);
                let case = format!("{case} -> {}", hex::encode(&out.wire));
                assert!(!out.is_refused || components(&out.wire).count() == 0, "{case}");
                for component in components(&out.wire) {
                    let member = Root::of(&component).and_then(|root| root.member(pair.to));
                    let field = Field::of(&component, pair.to).expect(&case);
                    assert!(
                        field.is_some() || member.is_none_or(|it| !it.is_mandatory_in(pair.to)),
                        "{case}"
                    );
                    field.inspect(|field| field.validate().expect(&case));
                    carried.insert(format!("{root:?}"));
                }
                leaves(&out.wire, pair.to);

                let strict = translate(wire, pair, *is_to_scf, true).expect(&case);
                assert!(strict.wire == out.wire || (strict.is_refused && !out.is_lossless), "{case}");
                let is_alike = |operation: &Operation| {
                    let is_gprs = operation.name().is_some_and(|name| name.contains("GPRS"));
                    !is_gprs
                        && ![Operation::COLLECT_INFORMATION, Operation::INITIATE_CALL_ATTEMPT]
                            .contains(operation)
                };
                let is_opaque =
                    *from == Protocol::InapCs1 && matches!(root, Root::Argument(Operation(34..=36 | 46)));
                if matches!(root, Root::Argument(it) if is_alike(it))
                    && root.member(pair.to).is_some()
                    && !is_opaque
                {
                    shared.insert(format!("{root:?}"));
                }
            }
            assert_eq!(shared.difference(&carried).collect::<Vec<_>>(), [""; 0], "never carried in {pair:?}");
        }
    }
}

/// The meaning of a value, without what only spells out a default and what v4 has no form for.
fn meaning_in_v2(wire: &[u8]) -> Vec<(String, String)> {
    let mut leaves = leaves(wire, Protocol::CapV2);
    let has_carrier = leaves.iter().any(|(name, _)| name.ends_with("naCarrierId"));
    for (name, value) in &mut leaves {
        // The direction of the message says which side a leg is named by.
        *name = name.replace("sendingSideID", "").replace("receivingSideID", "");
        if name.ends_with("releaseIfdurationExceeded.tone") && value == "00" {
            (*name, *value) = (name.replace(".tone", ""), String::new());
        }
    }
    let releases = leaves.iter().filter(|(name, _)| name.contains("releaseIfdurationExceeded")).count();
    leaves.retain(|(name, value)| match name.rsplit('.').next().unwrap() {
        "naCICSelectionType" => has_carrier && value != "00",
        "na-Info" | "naCarrierInformation" | "initialDPArgExtension" => false,
        "releaseIfdurationExceeded" => releases == 1,
        _ => true,
    });
    leaves
}

#[test]
fn v2_to_v4_and_back_keeps_the_meaning() {
    let (up, down) = (
        Pair { from: Protocol::CapV2, to: Protocol::CapV4 },
        Pair { from: Protocol::CapV4, to: Protocol::CapV2 },
    );
    let (samples, mut compared) = (samples(Protocol::CapV2), 0);
    for Sample { root, is_to_scf, wire } in &samples {
        let mut expected = meaning_in_v2(wire);
        // Triggers cannot be armed, and other events are no triggers.
        let is_trigger = |(name, value): &(String, String)| {
            name.ends_with("eventTypeBCSM") && matches!(&**value, "02" | "0c")
        };
        let has_event = expected.iter().any(|(name, _)| name.ends_with("eventTypeBCSM"));
        // The ASN.1 of v2 allows that mode, but its procedures do not.
        let has_interrupting_abandon = expected.windows(2).any(|pair| {
            pair[0].0.ends_with("eventTypeBCSM") && matches!((&*pair[0].1, &*pair[1].1), ("0a" | "12", "00"))
        });
        match (*root, expected.iter().any(is_trigger)) {
            (Root::Argument(Operation::REQUEST_REPORT_BCSM_EVENT), true) => continue,
            (Root::Argument(Operation::REQUEST_REPORT_BCSM_EVENT), _) if has_interrupting_abandon => continue,
            (Root::Argument(Operation::INITIAL_DP), false) if has_event => continue,
            _ => {}
        }
        let case = format!("{root:?} {}", hex::encode(wire));
        let there = translate(wire, up, *is_to_scf, true).expect(&case);
        let back = translate(&there.wire, down, *is_to_scf, true).expect(&case);
        assert!([&there, &back].iter().all(|step| step.is_lossless && !step.is_refused), "{case}");
        let is_call_information = matches!(root, Root::Argument(Operation(44 | 45)));
        if is_call_information && !expected.iter().any(|(name, _)| name.contains("legID")) {
            expected.push(("..legID.".to_owned(), "02".to_owned()));
        }
        assert_eq!(meaning_in_v2(&back.wire), expected, "{case}");
        compared += 1;
    }
    assert!(compared > samples.len() * 9 / 10);
}

/// All that decides what a call costs and when it ends.
fn charging(wire: &[u8], protocol: Protocol) -> BTreeMap<&'static str, Vec<String>> {
    const PLAIN: [&str; 9] = [
        "maxCallPeriodDuration",
        "tariffSwitchInterval",
        "timeIfNoTariffSwitch",
        "timeSinceTariffSwitch",
        "legActive",
        "timervalue",
        "partyToCharge",
        "legID",
        "callConnectedElapsedTimeValue",
    ];
    let mut facts = BTreeMap::<_, Vec<_>>::new();
    for (name, value) in leaves(wire, protocol) {
        let has = |part| name.split('.').any(|each| each == part);
        if has("releaseIfdurationExceeded") && (protocol == Protocol::CapV2 || value != "00") {
            facts.insert("release", Vec::new());
        }
        if let Some(fact) = PLAIN.into_iter().find(|fact| has(fact) && !has("aChChargingAddress")) {
            facts.entry(fact).or_default().push(value);
        }
    }
    facts
}

#[test]
fn durations_tariff_switches_legs_and_release_flags_never_change() {
    let mut seen = BTreeMap::<_, usize>::new();
    for from in Protocol::ALL.iter().filter(|&&from| from != Protocol::InapCs1) {
        let samples = samples(*from);
        for pair in pairs().filter(|pair| pair.from == *from && pair.to != Protocol::InapCs1) {
            for Sample { root, is_to_scf, wire } in &samples {
                let out = translate(wire, pair, *is_to_scf, false).unwrap();
                let (mut before, after) = (charging(wire, pair.from), charging(&out.wire, pair.to));
                match root {
                    _ if components(&out.wire).count() == 0 => continue,
                    // An event that is dropped takes its leg along; a resumption of one leg becomes Continue.
                    Root::Argument(Operation::REQUEST_REPORT_BCSM_EVENT) if !out.is_lossless => continue,
                    Root::Argument(Operation::CONTINUE_WITH_ARGUMENT) => continue,
                    Root::Argument(Operation(44 | 45)) if pair.from == Protocol::CapV4 => {
                        before.entry("legID").or_insert(vec!["02".to_owned()]);
                    }
                    _ => {}
                }
                if *root == Root::Argument(Operation::REQUEST_REPORT_BCSM_EVENT) && before != after {
                    let events = |wire, protocol| {
                        leaves(wire, protocol)
                            .iter()
                            .filter(|(name, _)| name.ends_with("eventTypeBCSM"))
                            .count()
                    };
                    assert!(
                        events(&out.wire, pair.to) < events(wire, pair.from),
                        "only a disarmed event goes unnoticed"
                    );
                    continue;
                }
                assert_eq!(after, before, "{pair:?} {root:?} {}", hex::encode(wire));
                before.keys().for_each(|fact| *seen.entry(*fact).or_default() += 1);
            }
        }
    }
    assert!(seen.len() == 10 && seen.values().all(|&count| count > 20), "{seen:?}");
}

#[test]
fn charging_through_core_inap_and_back_is_the_same() {
    let is_charging = |sample: &Sample| matches!(sample.root, Root::Argument(Operation(34..=36 | 46)));
    for protocol in [Protocol::CapV2, Protocol::CapV3, Protocol::CapV4] {
        let mut compared = 0;
        for Sample { is_to_scf, wire, .. } in samples(protocol).into_iter().filter(is_charging) {
            let step = |wire, from, to| translate(wire, Pair { from, to }, is_to_scf, false).unwrap();
            let there = step(&wire, protocol, Protocol::InapCs1);
            if components(&there.wire).count() > 0 {
                let back = step(&there.wire, Protocol::InapCs1, protocol);
                assert_eq!(
                    charging(&back.wire, protocol),
                    charging(&wire, protocol),
                    "{}",
                    hex::encode(&wire)
                );
                compared += 1;
            }
        }
        assert!(compared > ROUNDS, "{protocol:?}: {compared}");
    }
}

#[test]
fn a_damaged_message_is_refused_or_stays_well_formed() {
    let (mut random, mut refused) = (Random::seeded(), 0);
    for from in Protocol::ALL {
        for Sample { is_to_scf, wire, .. } in samples(*from) {
            for pair in pairs().filter(|pair| pair.from == *from) {
                let mut damaged = wire.clone();
                let at = random.below(wire.len() as u64) as usize;
                damaged[at] =
                    [0, 0x80, 0xff, wire[at] ^ 0x20, wire[at].wrapping_add(1)][random.below(5) as usize];
                let Some(out) = translate(&damaged, pair, is_to_scf, false) else { continue };
                let message = Message::parse(&out.wire).unwrap();
                assert!(message.components().all(|it| it.is_ok()), "{pair:?} {}", hex::encode(damaged));
                refused += usize::from(out.is_refused);
            }
        }
    }
    assert!(refused > 1000);
}

#[test]
fn an_answer_does_not_pass_without_the_value_that_only_the_target_demands() {
    let mut checked = 0;
    for pair in pairs() {
        let is_new = |root: Root| {
            root.member(pair.from).is_none()
                && root.member(pair.to).is_some_and(|it| it.is_mandatory_in(pair.to))
        };
        let errors = ErrorType::all(pair.to).map(ErrorType::code).filter(|&code| is_new(Root::Error(code)));
        let results = OperationType::all(pair.to).map(OperationType::operation);
        let results = results.filter(|&operation| is_new(Root::Result(operation)));
        let errors = errors.map(|code| format!("a3060201010201{code:02x}"));
        for answer in errors.chain(results.map(|it| format!("a20802010130030201{:02x}", it.0))) {
            let wire = hex::decode(wire::continue_("01", "02", &wire::components(&[&answer]))).unwrap();
            let out = translate(&wire, pair, true, false).unwrap();
            for component in components(&out.wire) {
                let member = Root::of(&component).and_then(|root| root.member(pair.to));
                let has_value = Field::of(&component, pair.to).unwrap().is_some();
                assert_eq!(has_value, member.is_some(), "{pair:?} {answer}");
            }
            checked += 1;
        }
    }
    assert!(checked > 0);
}
