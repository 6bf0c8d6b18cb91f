//! Whether a switch's Begin is one that an SCF has to take.
//!
//! capgate forwards a Begin without this check, because many SCFs serve small deviations. It is made only
//! after a backend has failed to serve one, to tell whose fault that was.

use capgate_parser::ErrorKind;
use capgate_parser::ber::{MAX_DEPTH, Reader, Tag, Tlv};
use capgate_parser::cap::{Context, Operation, Protocol, Service};
use capgate_parser::sccp::Address;
use capgate_parser::schema::{Child, Field, OperationType, Root};
use capgate_parser::tcap::{COMPONENT_PORTION, Component, DIALOGUE_PORTION, DialogueKind, Message};

use crate::routing::RoutingFields;

/// The members of a dialogue request (Q.773 4.2.2).
const SINGLE_TYPE: Tag = Tag::context(0).constructed();
const PROTOCOL_VERSION: Tag = Tag::context(0);
const CONTEXT_NAME: Tag = Tag::context(1).constructed();
const USER_INFORMATION: Tag = Tag::context(30).constructed();
const VERSION_1: u8 = 0x80;

/// Whether `begin` is well formed and fits its application context. `data` has its octets, and `fields` were
/// read from it.
pub(crate) fn is_valid_begin(data: &[u8], begin: &Message<'_>, fields: &RoutingFields<'_>) -> bool {
    let Ok((whole, [])) = Tlv::parse(data) else { return false };
    let is_request = begin.dialogue().is_ok_and(|it| it.is_none_or(|it| it.kind() == DialogueKind::Request));
    is_well_formed(whole, MAX_DEPTH)
        && whole.children().flatten().all(|portion| match portion.tag() {
            DIALOGUE_PORTION => is_request && is_valid_request(portion) == Some(true),
            COMPONENT_PORTION => !portion.content().is_empty(),
            _ => true,
        })
        && (fields.context.is_some() || begin.components().next().is_some())
        && has_valid_invokes(begin)
        && fields.protocol().is_none_or(|protocol| has_valid_operations(fields, protocol))
}

/// Whether SCCP can route an answer to the address (Q.714 2.2.2).
pub(crate) fn is_routable(address: &Address<'_>) -> bool {
    match address.route_on_ssn {
        true => address.ssn.is_some_and(|ssn| ssn != 0),
        false => {
            address.global_title.and_then(|title| title.digits()).is_some_and(|it| it.iter().next().is_some())
        }
    }
}

fn is_well_formed(element: Tlv<'_>, depth: usize) -> bool {
    let is_sound = |child: capgate_parser::Result<_>| child.is_ok_and(|it| is_well_formed(it, depth - 1));
    !element.tag().is_constructed() || (depth > 0 && element.children().all(is_sound))
}

/// Whether a dialogue portion is a valid request. Returns `None` if a mandatory part is missing or out of
/// order.
fn is_valid_request(portion: Tlv<'_>) -> Option<bool> {
    let mut external = only(portion, Tag::EXTERNAL)?.children();
    external.required(Tag::OID).ok()?;
    let mut encoding = external.required(SINGLE_TYPE).ok()?.children();
    let mut members = encoding.any().ok()?.children();
    let version = members.optional(PROTOCOL_VERSION).ok()?;
    only(members.required(CONTEXT_NAME).ok()?, Tag::OID)?;
    let information = members.optional(USER_INFORMATION).ok()?;
    Some(
        version.is_none_or(|it| matches!(it.content(), [0..8, bits, ..] if bits & VERSION_1 != 0))
            && information.is_none_or(|it| it.children().flatten().all(|it| it.tag() == Tag::EXTERNAL))
            && [external, encoding, members].iter().all(|reader: &Reader<'_>| reader.rest().is_empty()),
    )
}

/// Returns the element in `parent`, if there is exactly one and it has this `tag`.
fn only(parent: Tlv<'_>, tag: Tag) -> Option<Tlv<'_>> {
    let mut children = parent.children();
    children.required(tag).ok().filter(|_| children.rest().is_empty())
}

/// Whether all components are unlinked invokes with distinct ids. A new dialogue has no operation yet that a
/// component could answer or be linked to.
fn has_valid_invokes(begin: &Message<'_>) -> bool {
    let mut is_used = [false; 256];
    begin.components().all(|component| match component {
        Ok(Component::Invoke(invoke)) if invoke.linked_id.is_none() => i8::try_from(invoke.id)
            .is_ok_and(|id| !std::mem::replace(&mut is_used[usize::from(id as u8)], true)),
        _ => false,
    })
}

fn has_valid_operations(fields: &RoutingFields<'_>, protocol: Protocol) -> bool {
    let operation_of = |component: &Component<'_>| match Root::of(component) {
        Some(Root::Argument(operation)) => Some(operation),
        _ => None,
    };
    let is_valid = |component: Component<'_>| {
        match operation_of(&component).and_then(|operation| OperationType::find(operation, protocol)) {
            Some(known) if known.argument().is_some() => {
                matches!(Field::of(&component, protocol), Ok(Some(argument)) if is_valid_field(&argument))
            }
            Some(_) => true,
            // Vendors add operations to INAP.
            None => protocol == Protocol::InapCs1,
        }
    };
    let components = || fields.components.clone().flatten();
    let is_known = |operation: &Operation| OperationType::find(*operation, protocol).is_some();
    let known = || components().filter_map(|it| operation_of(&it)).filter(is_known);
    // Only an SGSN may invoke several operations before the SCF has answered.
    let most = if fields.known_context == Some(Context::V3_GPRS) { usize::MAX } else { 1 };
    (1..=most).contains(&known().count())
        && known().all(|operation| opens(operation, fields.known_context))
        && components().all(is_valid)
}

/// Whether a switch opens a dialogue of this context with `operation`.
fn opens(operation: Operation, context: Option<&Context>) -> bool {
    let is_any = |contexts: &[&Context]| context.is_some_and(|context| contexts.contains(&context));
    if is_any(&[Context::V3_SMS, Context::V4_SMS]) {
        Service::opened_by(operation) == Some(Service::Sms)
    } else if is_any(&[Context::V3_GPRS]) {
        // A session outlasts its dialogues, so each of the SGSN's operations may open one.
        matches!(
            operation,
            Operation::INITIAL_DP_GPRS
                | Operation::APPLY_CHARGING_REPORT_GPRS
                | Operation::ENTITY_RELEASED_GPRS
                | Operation::EVENT_REPORT_GPRS
                | Operation::ACTIVITY_TEST_GPRS
        )
    } else if is_any(&[Context::V1_CALL, Context::V2_CALL, Context::V3_CALL, Context::V4_CALL]) {
        operation == Operation::INITIAL_DP
    } else if context.is_none_or(|context| context.protocol() == Protocol::InapCs1) {
        matches!(operation, Operation::INITIAL_DP | Operation::ASSIST_REQUEST_INSTRUCTIONS)
    } else {
        operation == Operation::ASSIST_REQUEST_INSTRUCTIONS
    }
}

/// Whether a field is valid. Members that the protocol does not know are no fault, because a receiver has to
/// skip extensions.
fn is_valid_field(field: &Field<'_>) -> bool {
    let Err(error) = field.validate() else { return true };
    let Ok(children) = field.children() else { return false };
    let (mut is_extended, is_choice) = (false, field.type_().is_choice());
    for child in children.flatten() {
        match child {
            Child::Known(child) if !is_valid_field(&child) => return false,
            Child::Known(child) => is_extended |= child.validate().is_err(),
            Child::Unknown(_) => is_extended |= !is_choice,
        }
    }
    is_extended && error.kind() == ErrorKind::Unexpected
}
