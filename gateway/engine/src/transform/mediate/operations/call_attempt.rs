//! A call that the SCF sets up with InitiateCallAttempt, which only CAP v4 and Core INAP have.
//!
//! Such a call has one party. Core INAP calls it leg 1, and in CAP v4 the SCF chooses its leg and its call segment.
//! The rules of all other operations know it by the numbers of Core INAP, so the components of the v4 peer are
//! renumbered on their way in and on their way out.

use capgate_parser::ber::{Reader, Tag, Tlv};
use capgate_parser::schema::Child;
use capgate_parser::tcap::{Code, Component, Components, Kind, ReturnResult};

use super::connect::note_destination;
use super::legs::{leg_in, write_side};
use super::prelude::*;
use crate::cap::{INVOKE, ShortInvoke};
use crate::transform::mediate::reply::RETURN_RESULT;
use crate::transform::mediate::state::CreatedParty;
use crate::transform::mediate::translation::BerBuffer;

const ATTEMPT: Operation = Operation::INITIATE_CALL_ATTEMPT;

/// The party as Core INAP knows it.
const IN_INAP: CreatedParty = CreatedParty { leg: 1, segment: 1 };
/// The party in CAP v4, unless a v4 SCF has chosen other numbers.
const IN_CAP: CreatedParty = CreatedParty { leg: 2, segment: 1 };

const KEPT: &str = "The field is left out. In later operations, capgate puts 1 in the place of its number.";
const ONLY_FIRST: &str = "The operation is refused unless it opens the dialogue.";

pub(super) const RULES: &[Rule] = &[
    rule("initiateCallAttempt", V4 | CS1, V4 | CS1, IfUnsupported(Refuse), ONLY_FIRST),
    rule("initiateCallAttempt.legToBeCreated", V4, CS1, Always(Ignore), KEPT),
    rule("initiateCallAttempt.newCallSegment", V4, CS1, Always(Ignore), KEPT),
    rule(
        "initiateCallAttempt",
        CS1,
        V4,
        Complete(name_party),
        "Leg 2 and call segment 1 are added. The switch's result is kept from the SCF.",
    ),
];

/// The party that the `components` of an SCF's Begin create, as the v4 peer numbers it.
#[cold]
pub(crate) fn created_party(components: Components<'_>, from: Protocol) -> CreatedParty {
    let is_attempt =
        |it: &Component<'_>| matches!(it, Component::Invoke(it) if it.operation == Code::Local(ATTEMPT.0));
    let read = |attempt: Component<'_>| {
        let argument = Field::of(&attempt, from).ok()??;
        let leg = leg_in(&argument, &["legToBeCreated"]).ok()?.unwrap_or(IN_CAP.leg);
        let segment = scalar(&argument, &["newCallSegment"]).ok()?.map_or(Ok(IN_CAP.segment), u8::try_from);
        Some(CreatedParty { leg, segment: segment.ok().filter(|segment| (1..=127).contains(segment))? })
    };
    components.flatten().find(is_attempt).and_then(read).unwrap_or_default()
}

/// Refuses an InitiateCallAttempt that would add a party to a call, which Core INAP cannot do.
#[cold]
pub(super) fn require_new_call(translation: &Translation<'_>, label: LabelId) -> FieldResult {
    let is_first = translation.invokes.of_scf.entries().all(|invoke| invoke.operation() != ATTEMPT);
    let is_new = translation.kind() == Kind::Begin && translation.call.emulation.created_party.exists();
    if is_first && is_new { Ok(()) } else { Err(Stop::Refused(label)) }
}

fn name_party(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    note_destination(translation, field)?;
    translation.call.is_at_trigger = true;
    translation.write_member(plan, plan.target()?, "legToBeCreated", |translation, leg| {
        write_side(translation, plan, leg, IN_INAP.leg)
    })?;
    translation.write_octets(plan, plan.target()?, "newCallSegment", &[IN_INAP.segment])
}

/// Handles the switch's `result` if it answers the InitiateCallAttempt, and returns whether it does. Only a v4 SCF
/// gets that result, because the operation has none in Core INAP.
pub(crate) fn answer_attempt(translation: &mut Translation<'_>, result: &ReturnResult<'_>) -> bool {
    let invokes = &translation.invokes.of_scf;
    let attempt =
        invokes.known_as(result.id).filter(|it| translation.direction.is_to_scf && it.operation() == ATTEMPT);
    // A switch that has refused the call may still answer the ActivityTest behind it.
    if attempt.is_some_and(|it| !it.is_answered) && translation.direction.pair.to == Protocol::CapV4 {
        let id = invokes.original_of(result.id);
        translation.out.write_with(|writer| {
            writer.nested(RETURN_RESULT, |members| {
                members.integer(Tag::INTEGER, id.into());
                members.nested(Tag::SEQUENCE, |value| {
                    value.integer(Tag::INTEGER, ATTEMPT.0.into());
                    value.nested(Tag::SEQUENCE, |_| {});
                });
            })
        });
    }
    attempt.is_some()
}

/// Copies the `components` of a message to `copy`. Those of a v4 peer get the numbers of Core INAP.
#[cold]
pub(crate) fn renumber_received(components: &[u8], from: Protocol, party: CreatedParty, copy: &mut Vec<u8>) {
    copy.clear();
    copy.extend(components);
    if from == Protocol::CapV4 {
        for_each_number(components, |at, of| {
            if copy[at] == of(party) {
                copy[at] = of(IN_INAP);
            }
        });
    }
}

/// Makes the translated components, all of which have been written, say what their receiver needs.
#[cold]
pub(crate) fn complete_translation(translation: &mut Translation<'_>) {
    let Translation { direction, out, call, invokes, .. } = translation;
    let (party, is_for_v4) = (call.emulation.created_party, direction.pair.to == Protocol::CapV4);
    out.rebuild(0, |out, components| {
        for component in Reader::new(components).flatten() {
            match ShortInvoke::split(component.raw()).map(|(it, _)| (it.operation, it.id)) {
                // A v4 SCF waits for the result, but this switch would say nothing before the first event. An
                // ActivityTest makes it answer at once, and the result of that stands for the missing one.
                Some((ATTEMPT, id)) if !is_for_v4 => {
                    out.raw(component.raw());
                    let id = invokes.of_scf.add_part(id, ATTEMPT);
                    write_invoke(out, id, Operation::ACTIVITY_TEST, |_| {});
                }
                // A v4 switch sets the call up only after a ContinueWithArgument (TS 29.078 A.8).
                Some((Operation::CONTINUE, id)) if is_for_v4 && call.is_at_trigger => {
                    write_invoke(out, id, Operation::CONTINUE_WITH_ARGUMENT, |out| {
                        let argument = out.mark();
                        write_leg(out, &[59, 3, 1]);
                        out.wrap(argument, Tag::SEQUENCE);
                    })
                }
                _ => match grant_without_address(component).filter(|_| is_for_v4) {
                    Some((id, members)) => write_invoke(out, id, Operation::APPLY_CHARGING, |out| {
                        let argument = out.mark();
                        out.raw(members);
                        write_leg(out, &[CHARGING_ADDRESS, 2]);
                        out.wrap(argument, Tag::SEQUENCE);
                    }),
                    None => out.raw(component.raw()),
                },
            }
        }
    });
    if is_for_v4 {
        // The call has no other party, so any leg that Core INAP names is this one.
        out.rebuild(0, |out, components| {
            out.raw(components);
            for_each_number(components, |at, of| out.set(at, of(party)));
        });
    }
}

/// The number of the tag of aChChargingAddress.
const CHARGING_ADDRESS: u32 = 50;

/// The invoke id and the members of an ApplyCharging that a v4 switch would apply to leg 1, which the call lacks.
fn grant_without_address(component: Tlv<'_>) -> Option<(i8, &[u8])> {
    let Ok(Component::Invoke(invoke)) = Component::parse(component) else { return None };
    let argument = invoke.argument().ok()??;
    let has_address =
        argument.children().member(Tag::context(CHARGING_ADDRESS).constructed()).ok()?.is_some();
    (invoke.operation == Code::Local(Operation::APPLY_CHARGING.0) && !has_address)
        .then_some((invoke.id as i8, argument.content()))
}

fn write_invoke(out: &mut BerBuffer, id: i8, operation: Operation, argument: impl FnOnce(&mut BerBuffer)) {
    let mark = out.mark();
    out.integer(Tag::INTEGER, id.into());
    out.integer(Tag::INTEGER, operation.0.into());
    argument(out);
    out.wrap(mark, INVOKE);
}

/// Writes the party's sendingSideID inside the elements with these context tags, the outermost first.
fn write_leg(out: &mut BerBuffer, tags: &[u32]) {
    let mark = out.mark();
    out.element(Tag::context(0), &[IN_INAP.leg]);
    tags.iter().rev().for_each(|&number| out.wrap(mark, Tag::context(number).constructed()));
}

/// Picks the leg or the call segment of a party.
type Numbering = fn(CreatedParty) -> u8;

/// Gives `visit` the offset of each leg and each call segment in the `components` of CAP v4.
fn for_each_number(components: &[u8], mut visit: impl FnMut(usize, Numbering)) {
    fn walk(field: Field<'_>, visit: &mut dyn FnMut(&u8, Numbering)) {
        match (field.member().name(), field.element().content()) {
            ("sendingSideID" | "receivingSideID", [leg]) => visit(leg, |party| party.leg),
            ("callSegmentID" | "newCallSegment" | "srfConnection", [segment]) => {
                visit(segment, |party| party.segment)
            }
            _ => {
                for child in field.children().into_iter().flatten() {
                    if let Ok(Child::Known(child)) = child {
                        walk(child, visit);
                    }
                }
            }
        }
    }
    let start = components.as_ptr().addr();
    for component in Components::new(components).flatten() {
        if let Ok(Some(field)) = Field::of(&component, Protocol::CapV4) {
            walk(field, &mut |octet, of| visit(std::ptr::from_ref(octet).addr() - start, of));
        }
    }
}
