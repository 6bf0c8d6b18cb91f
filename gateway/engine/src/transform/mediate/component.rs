//! Translates the components of a message, up to the first that has to be refused.

use capgate_parser::ber::{Reader, Tag, Tlv};
use capgate_parser::cap::Operation;
use capgate_parser::schema::{ErrorType, Field, OperationType, Root};
use capgate_parser::tcap::{Code, Component, Kind, Problem, Reject, ReturnError, ReturnResult, write};

use super::context::belongs_to;
use super::invoke::{self, Refused};
use super::operations;
use super::reply::{MISTYPED_RESULT, RETURN_ERROR, Refusal, UNRECOGNIZED_OPERATION};
use super::translation::{FieldPlan, FieldResult, Plan, Stop, Translation, UNKNOWN_LABEL};
use super::undo::UndoLog;
use crate::cap::{Effect, ShortInvoke, answered_invoke, invoked_operations, settles_call};

/// The errors canceled and improperCallerResponse. They end an interaction long after the switch has gone on
/// to the operations after it, so the switch discards nothing.
const LATE_ERRORS: [Code<'_>; 2] = [Code::Local(0), Code::Local(4)];

const CHARGING: [Operation; 4] = [
    Operation::APPLY_CHARGING,
    Operation::FURNISH_CHARGING_INFORMATION,
    Operation::FURNISH_CHARGING_INFORMATION_SMS,
    Operation::SEND_CHARGING_INFORMATION,
];

/// Translates one component portion.
pub(super) struct ComponentTranslator<'t, 'a> {
    translation: &'t mut Translation<'a>,
    plan: &'t Plan,
    /// The dialogue is for a short message, and not for a call.
    is_for_sms: bool,
    undo_log: UndoLog<'t>,
}

impl<'t, 'a> ComponentTranslator<'t, 'a> {
    pub(super) fn new(
        translation: &'t mut Translation<'a>,
        plan: &'t Plan,
        is_for_sms: bool,
        undo_log: UndoLog<'t>,
    ) -> Self {
        Self { translation, plan, is_for_sms, undo_log }
    }

    /// Translates `components`, and returns the answer to the first that is refused.
    #[inline(always)]
    pub(super) fn translate(mut self, components: &'a [u8]) -> Option<Refused> {
        if !components.is_empty() {
            self.translation.senders_invokes().start_message();
        }
        let mut rest = components;
        while !rest.is_empty() {
            if let Some((invoke, ahead)) = ShortInvoke::split(rest)
                && let Some(plan) = self.plan.with_code(invoke.operation)
                && belongs_to(invoke.operation, self.is_for_sms)
                && invoke::splice(self.translation, plan, (invoke, ahead), &mut self.undo_log)
            {
                self.translation.keep_component(rest, ahead);
                rest = ahead;
                continue;
            }
            let mut elements = Reader::new(rest);
            let element = elements.next()?;
            if let Err(refused) = self.component(element, elements.rest()) {
                self.after_refusal(rest, element.ok(), elements);
                return Some(refused);
            }
            rest = elements.rest();
        }
        None
    }

    /// The receiver would act on the `rest` as if the refused operation had been carried out. So of those
    /// components it gets only the ones that end the call or report on it. `unread` starts at the component that
    /// has failed.
    #[cold]
    fn after_refusal(&mut self, unread: &'a [u8], refused: Option<Tlv<'_>>, mut rest: Reader<'a>) {
        if refused.is_none() {
            self.translation.start_component(unread);
        }
        self.translation.write_all_components();
        // A call must not resume without its charging, unless the SCF can hear of the refusal and try again.
        let can_retry = self.translation.kind() == Kind::Continue && !self.translation.direction.is_to_scf;
        let loses_charging = refused.is_some_and(|refused| invokes(refused, |it| CHARGING.contains(&it)))
            || invoked_operations(rest.rest()).any(|operation| operation == Operation::APPLY_CHARGING);
        if loses_charging && !can_retry {
            self.translation.out.rebuild(0, |out, components| {
                let kept = Reader::new(components)
                    .flatten()
                    .filter(|&it| !invokes(it, |it| Effect::of(it).resumes()));
                kept.for_each(|element| out.raw(element.raw()));
            });
        }
        while let Some(Ok(element)) = rest.next() {
            if invokes(element, settles_call) {
                _ = self.component(Ok(element), rest.rest());
            }
        }
    }

    /// Writes none, one or several components for `element`. A refused component leaves no trace.
    #[inline(never)]
    fn component(
        &mut self,
        element: capgate_parser::Result<Tlv<'_>>,
        ahead: &'a [u8],
    ) -> Result<(), Refused> {
        let unreadable = || (Refusal::reject(None, Problem::BADLY_STRUCTURED_COMPONENT), UNKNOWN_LABEL);
        let element = element.map_err(|_| unreadable())?;
        self.translation.start_component(ahead);
        let before = self.translation.savepoint();
        let result = match Component::parse(element) {
            Ok(Component::Invoke(invoke)) => {
                let plan = self.plan.operation(invoke.operation, self.translation.direction.pair);
                match plan.filter(|plan| belongs_to(plan.source.operation(), self.is_for_sms)) {
                    Some(plan) => invoke::translate(
                        self.translation,
                        plan,
                        (element, &invoke),
                        &before,
                        &mut self.undo_log,
                    ),
                    None => Err((Refusal::reject(Some(invoke.id), UNRECOGNIZED_OPERATION), UNKNOWN_LABEL)),
                }
            }
            Ok(Component::ReturnResult(result)) => self.result(element, &result),
            Ok(Component::ReturnError(error)) => {
                self.error(&error);
                Ok(())
            }
            Ok(Component::Reject(reject)) => {
                self.reject(reject);
                Ok(())
            }
            Err(_) => Err(unreadable()),
        };
        if result.is_err() {
            self.translation.roll_back(&before);
        }
        self.translation.replace_component(element, before.mark);
        result
    }

    #[inline(never)]
    fn result(&mut self, element: Tlv<'_>, result: &ReturnResult<'_>) -> Result<(), Refused> {
        let refused = |label| (Refusal::reject(Some(result.id), MISTYPED_RESULT), label);
        // A segment cannot be translated by itself, and TS 29.078 14.1.1.4.1 has every receiver reject it.
        if !result.last {
            return Err(refused(UNKNOWN_LABEL));
        }
        if operations::answer_attempt(self.translation, result) {
            return Ok(());
        }
        let (mark, pair) = (self.translation.out.mark(), self.translation.direction.pair);
        let id = self.translation.receivers_invokes().original_of(result.id);
        self.translation.out.integer(Tag::INTEGER, id.into());
        let plan = result.operation.map(|code| self.plan.operation(code, pair).ok_or(refused(UNKNOWN_LABEL)));
        // A result without a value names no operation (Q.773). Some peers name it anyway, even with a NULL.
        if let Some(plan) = plan.transpose()?.filter(|plan| plan.result.is_some()) {
            let (inner, operation) = (self.translation.out.mark(), plan.source.operation());
            self.translation.out.integer(Tag::INTEGER, operation.0.into());
            self.value(Root::Result(operation), plan.result.as_ref(), result.result()).map_err(|stop| {
                match stop {
                    Stop::Unrepresentable(label) | Stop::Refused(label) => refused(label),
                    Stop::Emptied | Stop::Withheld | Stop::Malformed => refused(plan.label),
                }
            })?;
            self.translation.out.wrap(inner, Tag::SEQUENCE);
            operations::after_result(self.translation, operation);
        }
        self.translation.out.wrap(mark, element.tag());
        Ok(())
    }

    /// An error always gets through, if need be as another error that its receiver allows.
    #[inline(never)]
    fn error(&mut self, error: &ReturnError<'_>) {
        let (to, failed) =
            (self.translation.direction.pair.to, self.translation.receivers_invokes().known_as(error.id));
        let Some(id) = self.note_failure(error.id, !LATE_ERRORS.contains(&error.error)) else { return };
        let operation = failed.and_then(|invoke| OperationType::find(invoke.operation(), to));
        let is_allowed = |code: i32| match operation {
            Some(operation) => operation.errors(to).any(|allowed| allowed == code),
            None => ErrorType::find(code, to).is_some(),
        };
        let mark = self.translation.out.mark();
        if let Code::Local(code) = error.error
            && is_allowed(code)
        {
            [id, code].into_iter().for_each(|value| self.translation.out.integer(Tag::INTEGER, value.into()));
            let plan = self.plan.errors.iter().find(|(known, _)| *known == code).map(|(_, plan)| plan);
            if self.value(Root::Error(code), plan, error.parameter()).is_ok() {
                return self.translation.out.wrap(mark, RETURN_ERROR);
            }
            self.translation.out.rewind(mark);
        }
        // If the operation is not known, InitialDP stands in for it, because it allows the commonest errors.
        let operation = operation.map_or(Operation::INITIAL_DP, OperationType::operation);
        let substitute = Refusal::of_value(id, operation, to, self.translation.call.cancelled_invoke);
        self.translation.out.write_with(|writer| substitute.write(writer));
    }

    #[inline(never)]
    fn reject(&mut self, mut reject: Reject) {
        reject.id = match answered_invoke(&Component::Reject(reject)) {
            Some(id) => {
                let Some(original) = self.note_failure(id, true) else { return };
                Some(original)
            }
            None => reject.id.map(|id| self.translation.senders_invokes().sent_as(id)),
        };
        self.translation.out.write_with(|writer| write::reject(writer, reject));
    }

    /// Notes that the invoke which the sender knows as `id` has failed, and with `discards_rest` the invokes
    /// after it in its message too.
    ///
    /// Returns the receiver's id for it, or `None` if the receiver has heard of another part's failure.
    fn note_failure(&mut self, id: i32, discards_rest: bool) -> Option<i32> {
        let invokes = self.translation.receivers_invokes();
        let Some(failed) = invokes.known_as(id) else { return Some(id) };
        let original = invokes.as_written(failed.original);
        invokes.note_failure(failed);
        if self.translation.direction.is_to_scf {
            self.undo_log.undo(
                self.translation.call,
                &self.translation.invokes.of_scf,
                failed,
                discards_rest,
            );
            operations::after_failure(self.translation, failed.operation());
        }
        (!failed.is_answered).then_some(original)
    }

    /// Writes the value of a result, or the parameter of an error.
    fn value(
        &mut self,
        root: Root,
        plan: Option<&FieldPlan>,
        element: capgate_parser::Result<Option<Tlv<'_>>>,
    ) -> FieldResult {
        let pair = self.translation.direction.pair;
        match (plan, element?) {
            (Some(plan), Some(element)) => {
                self.translation.translate_field(plan, &Field::new(plan.source, element, pair.from)?)
            }
            // The sender's protocol may lack a value that the receiver's demands.
            (None, None) if root.member(pair.to).is_none_or(|member| !member.is_mandatory_in(pair.to)) => {
                Ok(())
            }
            _ => Err(Stop::Malformed),
        }
    }
}

/// True if `component` is an Invoke of an operation that passes `test`.
fn invokes(component: Tlv<'_>, test: impl FnMut(Operation) -> bool) -> bool {
    invoked_operations(component.raw()).any(test)
}
