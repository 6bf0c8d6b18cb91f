//! Translates an Invoke: its ids, its operation code and its argument.

use capgate_parser::ber::{Reader, Tag, Tlv};
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::Field;
use capgate_parser::tcap::{Invoke, Problem};

use super::operations::{self, default_release_cause};
use super::quirk::Quirk;
use super::reply::Refusal;
use super::translation::OnUnsupported::{self, DropAndCount, DropUnlessStrict, Refuse};
use super::translation::{
    Captures, FieldPlan, FieldResult, InvokeHeader, LabelId, OperationPlan, Savepoint, Splicing, Stop,
    Translation, holds_critical_extension,
};
use super::undo::UndoLog;
use crate::cap::{EARLY_CONTINUE_WITH_ARGUMENT, Effect, ShortInvoke, short_id};

/// The answer to a component that is refused, and the label under which the refusal is counted.
pub(super) type Refused = (Refusal, LabelId);

/// Lets an Invoke pass as it is, or with splices in its argument. `ahead` are the components after it.
///
/// Returns false, and has done nothing, if the Invoke has to be [translated](translate) in full.
#[inline(always)]
pub(super) fn splice<'a>(
    translation: &mut Translation<'a>,
    plan: &OperationPlan,
    (invoke, ahead): (ShortInvoke<'_>, &'a [u8]),
    undo_log: &mut UndoLog<'_>,
) -> bool {
    let ShortInvoke { id, operation, argument } = invoke;
    let Some(splicing) = &plan.splicing else { return false };
    translation.start_component(ahead);
    translation.start_invoke(id);
    let plan_of_argument = plan.argument.as_ref();
    if !translation.scan(splicing, argument)
        || !operations::leaves_alone(translation, operation, plan_of_argument, argument)
    {
        return false;
    }
    if !splicing.amendments.is_empty() || (translation.may_be_undone() && operations::is_followed(operation))
    {
        return amend(translation, (splicing, plan_of_argument), invoke, undo_log);
    }
    follow(translation, plan_of_argument, invoke)
}

/// The rest of [`splice`], for an Invoke whose notes may have to be taken back.
#[inline(never)]
fn amend(
    translation: &mut Translation<'_>,
    (splicing, plan): (&Splicing, Option<&FieldPlan>),
    invoke: ShortInvoke<'_>,
    undo_log: &mut UndoLog<'_>,
) -> bool {
    let before = translation.savepoint();
    let is_amended = splicing.amendments.is_empty()
        || plan.and_then(|plan| translation.amend(splicing, plan, invoke.argument)).is_some();
    if !(is_amended && follow(translation, plan, invoke)) {
        translation.roll_back(&before);
        return false;
    }
    if translation.may_be_undone() {
        undo_log.record(translation.invokes.of_scf.message(), invoke.id, &before.call, translation.call);
    }
    true
}

/// Notes an Invoke that passes under its own id. Returns false, and notes nothing, if that id is taken.
#[inline(always)]
fn follow(translation: &mut Translation<'_>, plan: Option<&FieldPlan>, invoke: ShortInvoke<'_>) -> bool {
    let (ShortInvoke { id, operation, argument }, invokes) = (invoke, translation.senders_invokes());
    if !invokes.add_under_own_id(id, operation) {
        return false;
    }
    invokes.note_sign(id.into());
    operations::observe_argument(translation, operation, plan, argument);
    operations::after_invoke(translation, operation);
    true
}

/// Writes the Invoke, or several in its place, or leaves it out.
#[inline(always)]
pub(super) fn translate(
    translation: &mut Translation<'_>,
    plan: &OperationPlan,
    (element, invoke): (Tlv<'_>, &Invoke<'_>),
    before: &Savepoint,
    undo_log: &mut UndoLog<'_>,
) -> Result<(), Refused> {
    let operation = plan.source.operation();
    let mistyped = || (Refusal::reject(Some(invoke.id), Problem::MISTYPED_PARAMETER), plan.label);
    // A release draws no answer, so any id will do for it.
    let any_id = || default_release_cause(operation).map(|_| invoke.id as i8);
    let id = short_id(invoke.id.into()).or_else(any_id).ok_or_else(mistyped)?;
    translation.start_invoke(id);
    translation.senders_invokes().note_sign(invoke.id);
    match write(translation, plan, element, invoke) {
        Ok(()) => {}
        Err(Stop::Withheld) => {
            translation.out.rewind(before.mark);
            translation.senders_invokes().add(id, operation);
        }
        Err(Stop::Malformed)
            if plan.on_unsupported != DropUnlessStrict || translation.direction.policy.is_strict =>
        {
            return Err(mistyped());
        }
        Err(stop) => return drop_or_refuse(translation, plan, invoke, stop, before),
    }
    if translation.may_be_undone() {
        undo_log.record(translation.invokes.of_scf.message(), id, &before.call, translation.call);
    }
    Ok(())
}

#[inline(always)]
fn write(
    translation: &mut Translation<'_>,
    plan: &OperationPlan,
    element: Tlv<'_>,
    invoke: &Invoke<'_>,
) -> FieldResult {
    let operation = plan.source.operation();
    operations::before_invoke(translation, operation, plan.label)?;
    let target = plan.target.ok_or(Stop::Unrepresentable(plan.label))?;
    // A linked id names an invoke of the receiver.
    let linked_id = invoke.linked_id.map(|id| translation.receivers_invokes().original_of(id));
    let header = InvokeHeader::write(translation.out, element.tag(), linked_id);
    let target = match (write_argument(translation, plan, invoke), default_release_cause(operation)) {
        (Ok(preferred), _) => preferred.unwrap_or(target),
        // A release must arrive, even if its cause cannot.
        (Err(_), Some(cause)) => {
            translation.out.rewind(header.end());
            translation.out.element(Tag::OCTET_STRING, cause);
            translation.unsupported(DropAndCount, plan.label).map(|()| target)?
        }
        // No event is left to arm, and each loss has been noted.
        (Err(Stop::Emptied), _)
            if matches!(Effect::of(operation), Effect::ArmCallEvents | Effect::ArmSmsEvents) =>
        {
            return Err(Stop::Withheld);
        }
        (Err(stop), _) => return Err(stop),
    };
    finish(translation, header, operation, target);
    operations::after_invoke(translation, target);
    Ok(())
}

/// Returns the operation that the argument was written for, if that is not the plan's target.
#[inline(always)]
fn write_argument(
    translation: &mut Translation<'_>,
    plan: &OperationPlan,
    invoke: &Invoke<'_>,
) -> FieldResult<Option<Operation>> {
    let (operation, from) = (plan.source.operation(), translation.direction.pair.from);
    let (argument, element) =
        match (&plan.argument, operations::normalize_argument(operation, from, invoke.argument()?)) {
            (Some(argument), Some(element)) => (argument, element),
            (Some(argument), None) if argument.source.is_mandatory_in(from) => return Err(Stop::Malformed),
            (None, Some(element)) if !element.content().is_empty() => return Err(Stop::Malformed),
            // Some peers write a NULL or an empty SEQUENCE where an operation has no argument.
            (None, Some(_)) | (_, None) => return Ok(None),
        };
    let field = Field::new(argument.source, element, from)?;
    match (&plan.preferred, plan.becomes) {
        (Some((other, predicate, argument)), _) if predicate(translation, argument, &field) => {
            translation.translate_field(argument, &field).map(|()| Some(*other))
        }
        (_, Some(hook)) => hook(translation, argument, &field).map(|()| None),
        (_, None) => {
            let mark = translation.out.mark();
            translation.translate_field(argument, &field)?;
            operations::observe_argument(translation, operation, Some(argument), element.raw());
            operations::revise_argument(translation, operation, (argument, &field), mark).map(|()| None)
        }
    }
}

/// Makes an Invoke of each argument that was written after `header`, or one Invoke without an argument.
#[inline(always)]
fn finish(
    translation: &mut Translation<'_>,
    header: InvokeHeader,
    operation: Operation,
    mut target: Operation,
) {
    let (id, mark) = (translation.invoke_id(), header.end());
    let Translation { direction, out, invokes, .. } = translation;
    if target == Operation::CONTINUE_WITH_ARGUMENT && direction.pair.to == Protocol::CapV3 {
        // The releases of v3 disagree on the code of ContinueWithArgument, but not on that of Continue.
        if Tlv::parse(out.since(mark)).is_ok_and(|(argument, _)| argument.content().is_empty()) {
            out.rewind(mark);
            target = Operation::CONTINUE;
        } else if direction.receiver_has(Quirk::EarlyV3) {
            target = EARLY_CONTINUE_WITH_ARGUMENT;
        }
    }
    let invokes = invokes.of_sender(direction.is_to_scf);
    let first_id = invokes.add(id, operation);
    if Tlv::parse(out.since(mark)).ok().is_none_or(|(_, others)| others.is_empty()) {
        return header.close(out, first_id, target);
    }
    out.rebuild(mark, |out, arguments| {
        let last = Reader::new(arguments).count() - 1;
        for (part, argument) in Reader::new(arguments).flatten().enumerate() {
            // Only the last part of a prompt collects digits.
            let target = match target {
                Operation::PROMPT_AND_COLLECT_USER_INFORMATION if part < last => Operation::PLAY_ANNOUNCEMENT,
                other => other,
            };
            let (header, sent_as) = match part {
                0 => (header, first_id),
                _ => (header.repeat(out), invokes.add_part(id, operation)),
            };
            out.raw(argument.raw());
            header.close(out, sent_as, target);
        }
    });
}

/// Takes back an Invoke whose translation has stopped. Returns `Ok` if the message can go on without it.
#[cold]
fn drop_or_refuse(
    translation: &mut Translation<'_>,
    plan: &OperationPlan,
    invoke: &Invoke<'_>,
    stop: Stop,
    before: &Savepoint,
) -> Result<(), Refused> {
    let (operation, from) = (plan.source.operation(), translation.direction.pair.from);
    let label =
        if let Stop::Unrepresentable(label) | Stop::Refused(label) = stop { label } else { plan.label };
    let refusal = match plan.target {
        Some(_) if !matches!(operation, Operation::DISCONNECT_LEG | Operation::INITIATE_CALL_ATTEMPT) => {
            Refusal::of_value(invoke.id, operation, from, translation.call.cancelled_invoke)
        }
        _ => Refusal::of_operation(invoke.id, operation, from),
    };
    translation.roll_back(before);
    let action = match (on_unsupported(plan, invoke, from), stop) {
        // Only a strict route refuses a member of an operation that may be dropped.
        (DropAndCount, Stop::Refused(_)) => Refuse,
        (action, _) => action,
    };
    translation.unsupported(action, label).or(Err((refusal, label)))
}

/// What to do with this Invoke if it cannot be translated.
fn on_unsupported(plan: &OperationPlan, invoke: &Invoke<'_>, from: Protocol) -> OnUnsupported {
    let is_event_report =
        matches!(Effect::of(plan.source.operation()), Effect::ReportCallEvent | Effect::ReportSmsEvent);
    let argument = plan.argument.as_ref().zip(invoke.argument().ok().flatten());
    match argument.and_then(|(plan, element)| Field::new(plan.source, element, from).ok()) {
        Some(argument) if holds_critical_extension(&argument) => Refuse,
        // The switch waits for no answer to a notification.
        Some(argument) if is_event_report && operations::is_notification(&Captures::NONE, &argument) => {
            DropUnlessStrict
        }
        _ => plan.on_unsupported,
    }
}
