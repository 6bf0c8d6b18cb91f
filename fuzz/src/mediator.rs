//! The messages of one dialogue, translated. Each result parses and keeps its kind and ids, what was valid is
//! valid in the target, a refusal can be sent, and the dialogue's state survives being stored. With or
//! without rewrite rules, the tables and splices give what the interpreter alone gives.
//!
//! The first part of an input chooses the contexts, the quirks and the rules. Each other is a direction and a TCAP
//! message.

use capgate_engine::Side;
use capgate_engine::transform::mediate::{
    Direction, MediationState, Pair, Plans, Policy, StoredMediation, Translator,
};
use capgate_parser::cap::{Context, Operation, Protocol};
use capgate_parser::schema::{Field, Root};
use capgate_parser::tcap::{Components, Message};
use capgate_testkit::oracle::{Dialogue, Oracle, RULE_SETS, quirks};

use crate::input::{joined, parts, pick};
use crate::samples::calls::{self, Said};
use crate::samples::{operations, written};

pub fn check(input: &[u8]) -> Option<()> {
    let mut parts = parts(input);
    let &[context, wanted, flags, a, b, c, d] = parts.next()? else { return None };
    let (context, wanted) = (pick(Context::ALL, context), pick(Protocol::ALL, wanted));
    let mut memory =
        MediationState::between(((flags & 1 == 0).then_some(context), None), context, wanted).ok()??;
    let (switch_quirks, backend_quirks) =
        (quirks(u16::from_le_bytes([a, b])), &quirks(u16::from_le_bytes([c, d])));
    let policy = &Policy { is_strict: flags & 2 != 0, switch_quirks, ip_capabilities: vec![0] };
    let (mut translator, mut oracle) = (Translator::new(), Oracle::default());
    let rules = [flags >> 2 & 7, flags >> 5].map(|set| usize::from(set) % RULE_SETS);
    let mut dialogue =
        Dialogue { state: memory, policy: policy.clone(), backend_quirks: backend_quirks.clone(), rules };
    for part in parts {
        let (direction, data) = part.split_first()?;
        let (is_to_scf, switch) = (direction & 1 == 1, context.protocol());
        let pair =
            if is_to_scf { Pair { from: switch, to: wanted } } else { Pair { from: wanted, to: switch } };
        let (plans, direction) = (Plans::get(true), Direction { pair, is_to_scf, policy, backend_quirks });
        oracle.compare(&mut dialogue, if is_to_scf { Side::Service } else { Side::Network }, 0, data)?;
        let before = Message::parse(data).unwrap();
        translator.translate(plans, &direction, 0, &mut memory, (data, &before)).ok()?;
        let output = &translator.translated(&memory, (data, &before)).to_vec().ok()?;
        let (after, losses, refusal) =
            (Message::parse(output).unwrap(), translator.losses(), translator.refusal());
        let shown = || format!("{pair:?}: {} -> {}", hex::encode(data), hex::encode(output));
        assert_eq!((after.kind(), after.otid(), after.dtid()), (before.kind(), before.otid(), before.dtid()));
        assert!(after.dialogue().is_ok() && after.components().all(|it| it.is_ok()), "{}", shown());
        let was_valid = is_valid(&before, pair.from) && !has_opaque_charging(&before, pair.from);
        assert!(is_valid(&after, pair.to) || !was_valid, "{}", shown());
        let labels = losses.iter().copied().chain(refusal.map(|(_, label)| label));
        assert!(labels.max().is_none_or(|label| usize::from(label) < plans.labels.len()));
        if let Some((refusal, _)) = refusal {
            assert!(Components::new(&written(|writer| refusal.write(writer))).next().unwrap().is_ok());
        }

        let stored = borsh::to_vec(&StoredMediation::of(&memory)).unwrap();
        memory = borsh::from_slice::<StoredMediation>(&stored).unwrap().restore().unwrap();
        assert_eq!(borsh::to_vec(&StoredMediation::of(&memory)).unwrap(), stored);
    }
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    let mut add = |context: &'static Context, wanted: Protocol, messages: &[Said]| {
        if let Ok(Some(_)) = MediationState::between((Some(context), None), context, wanted) {
            let context = Context::ALL.iter().position(|&it| it == context).unwrap() as u8;
            let wanted = Protocol::ALL.iter().position(|&it| it == wanted).unwrap() as u8;
            let parts = messages.iter().map(|it| [&[it.is_to_scf.into()], &it.tcap[..]].concat());
            for rules in [0, 1 << 2 | 2 << 5].into_iter().take(messages.len()) {
                seeds.push(joined(
                    [vec![context, wanted, rules, 1, 0, 1, 0]].into_iter().chain(parts.clone()),
                ));
            }
        }
    };
    for switch in calls::VERSIONS.into_iter().map(calls::of) {
        for scf in calls::VERSIONS.into_iter().map(calls::of) {
            for (switch, scf) in switch.iter().zip(scf) {
                let said = switch.messages.iter().zip(scf.messages);
                let said = said.map(|(own, other)| if own.is_to_scf { own.clone() } else { other });
                add(switch.context, scf.context.protocol(), &Vec::from_iter(said));
            }
        }
    }
    for &from in Protocol::ALL {
        for (is_to_scf, component) in operations::components(from) {
            let message = [Said::midway(is_to_scf, &component)];
            let root = Root::of(&Components::new(&component).next().unwrap().unwrap());
            let is_sms = matches!(root, Some(Root::Argument(operation)) if (60..=67).contains(&operation.0));
            let family = if is_sms { Context::V3_SMS } else { Context::V2_CALL };
            for &to in Protocol::ALL {
                let (switch, scf) = if is_to_scf { (from, to) } else { (to, from) };
                capgate_engine::transform::mediate::counterpart(family, switch)
                    .inspect(|context| add(context, scf, &message));
            }
        }
    }
    seeds
}

fn is_valid(message: &Message<'_>, protocol: Protocol) -> bool {
    message.components().all(|component| {
        component.is_ok_and(|component| match Field::of(&component, protocol) {
            Ok(Some(field)) => field.validate().is_ok(),
            Ok(None) => {
                let member = Root::of(&component).and_then(|root| root.member(protocol));
                member.is_none_or(|member| !member.is_mandatory_in(protocol))
            }
            Err(_) => false,
        })
    })
}

/// Core INAP takes any octets for these, so they can be valid there and hold nothing that CAP could read.
fn has_opaque_charging(message: &Message<'_>, protocol: Protocol) -> bool {
    let charging = [
        Operation::APPLY_CHARGING,
        Operation::APPLY_CHARGING_REPORT,
        Operation::FURNISH_CHARGING_INFORMATION,
        Operation::SEND_CHARGING_INFORMATION,
    ];
    let mut roots = message.components().flatten().filter_map(|component| Root::of(&component));
    protocol == Protocol::InapCs1 && roots.any(|root| charging.map(Root::Argument).contains(&root))
}
