//! One component: its ids, its code and its value.

use capgate_parser::ber::{Reader, Tag, Tlv};
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::{ErrorType, Field, OperationType, Root};
use capgate_parser::tcap::{
    Code, Component, Components, Invoke, Problem, Reject, ReturnError, ReturnResult, write,
};

use super::answer::{INVOKE, LINKED_ID, MISTYPED_RESULT, RETURN_ERROR, Refusal, UNRECOGNIZED_OPERATION};
use super::context::belongs_to;
use super::draft::Draft;
use super::fields::holds_critical_extension;
use super::invokes::{Invokes, short_id};
use super::job::{Job, Outcome, Stop, has_long_header};
use super::memory::Call;
use super::operations::{EARLY_CONTINUE_WITH_ARGUMENT, default_release_cause};
use super::plan::{Entry, OperationPlan, Plan};
use super::rule::Fate;
use super::{Quirk, operations};

const UNKNOWN_LABEL: u16 = 0;

const ARMING: [Operation; 2] = [Operation::REQUEST_REPORT_BCSM_EVENT, Operation::REQUEST_REPORT_SMS_EVENT];
const NOTIFYING: [Operation; 2] = [Operation::EVENT_REPORT_BCSM, Operation::EVENT_REPORT_SMS];

/// The errors canceled and improperCallerResponse. They end an interaction long after the switch has gone on
/// to the operations behind it.
const LATE_ERRORS: [Code<'_>; 2] = [Code::Local(0), Code::Local(4)];

/// The answer to a component, and its label.
type Refused = (Refusal, u16);

/// How far a job had got before a component.
struct Checkpoint {
    mark: usize,
    losses: usize,
    replies: usize,
    call: Call,
}

/// An Invoke in the draft, up to its argument. Its id and its code are known only when that has been written.
#[derive(Clone, Copy)]
struct Head {
    tag: Tag,
    linked_id: Option<i32>,
    start: usize,
    end: usize,
}

impl Head {
    const BLANK_INTEGER: [u8; 3] = [0x02, 1, 0];

    #[inline(always)]
    fn write(draft: &mut Draft, tag: Tag, linked_id: Option<i32>) -> Self {
        let start = draft.open(tag);
        draft.raw(&Self::BLANK_INTEGER);
        linked_id.inspect(|&id| draft.integer(LINKED_ID, id.into()));
        draft.raw(&Self::BLANK_INTEGER);
        Self { tag, linked_id, start, end: draft.mark() }
    }

    #[inline(always)]
    fn close(self, draft: &mut Draft, id: i8, operation: Operation) {
        debug_assert!(i8::try_from(operation.0).is_ok(), "every code of CAP is one octet");
        draft.set(self.start + Self::BLANK_INTEGER.len() - 1, id as u8);
        draft.set(self.end - 1, operation.0 as u8);
        draft.close(self.start);
    }
}

impl Job<'_> {
    /// Adds its translation to the draft: none, one or several components. A refused one leaves no trace.
    pub(super) fn component(
        &mut self,
        plan: &Plan,
        element: capgate_parser::Result<Tlv<'_>>,
    ) -> Result<(), Refused> {
        let unreadable = (Refusal::reject(None, Problem::BADLY_STRUCTURED_COMPONENT), UNKNOWN_LABEL);
        let element = element.or(Err(unreadable))?;
        let mark = self.draft.mark();
        let before = Checkpoint {
            mark,
            losses: self.losses.len(),
            replies: self.replies.len(),
            call: self.memory.call,
        };
        let outcome = match Components::new(element.raw()).next().and_then(Result::ok).ok_or(unreadable)? {
            Component::Invoke(invoke) => self.invoke(plan, element, &invoke, &before),
            Component::ReturnResult(result) => self.result(plan, element, &result),
            Component::ReturnError(error) => {
                self.error(plan, &error);
                Ok(())
            }
            Component::Reject(reject) => {
                self.reject(reject);
                Ok(())
            }
        };
        match outcome {
            Ok(())
                if has_long_header(element)
                    && Tlv::parse(self.draft.since(mark))
                        .is_ok_and(|(new, rest)| rest.is_empty() && new.content() == element.content()) =>
            {
                self.draft.rewind(mark);
                self.draft.raw(element.raw());
            }
            Ok(()) => {}
            Err(_) => self.roll_back(&before),
        }
        outcome
    }

    fn roll_back(&mut self, to: &Checkpoint) {
        self.draft.rewind(to.mark);
        self.losses.truncate(to.losses);
        self.replies.truncate(to.replies);
        self.memory.call = to.call;
    }

    fn invoke(
        &mut self,
        plan: &Plan,
        element: Tlv<'_>,
        invoke: &Invoke<'_>,
        before: &Checkpoint,
    ) -> Result<(), Refused> {
        let (from, id) = (self.way.pair.from, invoke.id);
        let plan = operation_plan(plan, invoke.operation, from);
        let Some(plan) = plan.filter(|plan| belongs_to(plan.source.operation(), self.memory.switch_context))
        else {
            return Err((Refusal::reject(Some(id), UNRECOGNIZED_OPERATION), UNKNOWN_LABEL));
        };
        let (operation, mistyped) =
            (plan.source.operation(), (Refusal::reject(Some(id), Problem::MISTYPED_PARAMETER), plan.label));
        // A release draws no answer, so any id will do for it.
        self.invoke_id =
            short_id(id.into()).or(default_release_cause(operation).map(|_| id as i8)).ok_or(mistyped)?;
        self.memory.invokes[usize::from(self.way.is_to_scf)].note_sign(id);

        let outcome = self.carry_invoke(plan, element, invoke);
        let label = match outcome {
            Ok(()) => None,
            Err(Stop::Absorbed) => {
                self.draft.rewind(before.mark);
                self.memory.invokes[usize::from(self.way.is_to_scf)].begin(self.invoke_id, operation);
                None
            }
            Err(Stop::Malformed) if plan.fate != Fate::Lose || self.way.policy.is_strict => {
                return Err(mistyped);
            }
            Err(Stop::Emptied | Stop::Malformed) => Some(plan.label),
            Err(Stop::Unfit(label) | Stop::Refused(label)) => Some(label),
        };
        let Some(label) = label else {
            if !self.way.is_to_scf {
                self.memory.log_changes(self.invoke_id, &before.call);
            }
            return Ok(());
        };
        let refusal = match plan.target {
            Some(_) if operation != Operation::DISCONNECT_LEG => {
                Refusal::of_value(id, operation, from, self.memory.call.cancelled_invoke)
            }
            _ => Refusal::of_operation(id, operation, from),
        };
        self.roll_back(before);
        let fate = match (fate_of(plan, invoke, from), outcome) {
            // Only a strict route refuses a member of such an operation.
            (Fate::Drop, Err(Stop::Refused(_))) => Fate::Refuse,
            (fate, _) => fate,
        };
        self.give_up(fate, label).or(Err((refusal, label)))
    }

    fn carry_invoke(&mut self, plan: &OperationPlan, element: Tlv<'_>, invoke: &Invoke<'_>) -> Outcome {
        let operation = plan.source.operation();
        operations::prepare(self, operation, plan.label)?;
        let target = plan.target.ok_or(Stop::Unfit(plan.label))?;
        // A linked id names an invoke of the receiver's.
        let linked_id = invoke.linked_id.map(|id| self.receivers_invokes().original_of(id));
        let head = Head::write(self.draft, element.tag(), linked_id);
        let target = match (self.argument(plan, invoke), default_release_cause(operation)) {
            (Ok(preferred), _) => preferred.unwrap_or(target),
            (Err(_), Some(cause)) => {
                self.draft.rewind(head.end);
                self.draft.element(Tag::OCTET_STRING, cause);
                self.give_up(Fate::Drop, plan.label).map(|()| target)?
            }
            // No event is left to arm, and each loss is noted.
            (Err(Stop::Emptied), _) if ARMING.contains(&operation) => return Err(Stop::Absorbed),
            (Err(stop), _) => return Err(stop),
        };
        self.finish_invokes(head, (self.invoke_id, operation), target);
        operations::note_passed(self, target);
        Ok(())
    }

    /// Gives the operation that it was written for, if that is not the plan's target.
    fn argument(&mut self, plan: &OperationPlan, invoke: &Invoke<'_>) -> Outcome<Option<Operation>> {
        let (operation, from) = (plan.source.operation(), self.way.pair.from);
        let (entry, element) =
            match (&plan.argument, operations::mend_argument(operation, from, invoke.argument()?)) {
                (Some(entry), Some(element)) => (entry, element),
                (Some(entry), None) if entry.source.is_mandatory_in(from) => return Err(Stop::Malformed),
                (None, Some(element)) if !element.content().is_empty() => return Err(Stop::Malformed),
                // Some peers write a NULL or an empty SEQUENCE where an operation has no argument.
                (None, Some(_)) | (_, None) => return Ok(None),
            };
        let field = Field::new(entry.source, element, from)?;
        operations::remember(self, operation, &field);
        match (&plan.preferred, plan.becomes) {
            (Some((other, test, entry)), _) if test(self, entry, &field) => {
                self.carry(entry, &field).map(|()| Some(*other))
            }
            (_, Some(hook)) => hook(self, entry, &field).map(|()| None),
            (_, None) => {
                let mark = self.draft.mark();
                self.carry(entry, &field)?;
                operations::revise(self, operation, (entry, &field), mark).map(|()| None)
            }
        }
    }

    /// Adds an Invoke that the message did not have.
    pub(super) fn write_invoke(&mut self, id: i8, operation: Operation, argument: impl FnOnce(&mut Draft)) {
        let head = Head::write(self.draft, INVOKE, None);
        argument(self.draft);
        head.close(self.draft, id, operation);
    }

    /// Makes an Invoke of each argument that was written behind `head`, or one without an argument.
    #[inline(always)]
    fn finish_invokes(&mut self, head: Head, (id, operation): (i8, Operation), mut target: Operation) {
        let mark = head.end;
        if target == Operation::CONTINUE_WITH_ARGUMENT && self.way.pair.to == Protocol::CapV3 {
            // The releases of v3 disagree on this operation's code, but not on that of Continue.
            if Tlv::parse(self.draft.since(mark)).is_ok_and(|(argument, _)| argument.content().is_empty()) {
                self.draft.rewind(mark);
                target = Operation::CONTINUE;
            } else if self.way.receiver_has(Quirk::EarlyV3) {
                target = EARLY_CONTINUE_WITH_ARGUMENT;
            }
        }
        let invokes = &mut self.memory.invokes[usize::from(self.way.is_to_scf)];
        let first_id = invokes.begin(id, operation);
        if Tlv::parse(self.draft.since(mark)).ok().is_none_or(|(_, others)| others.is_empty()) {
            return head.close(self.draft, first_id, target);
        }
        self.draft.rework(mark, |draft, arguments| {
            let last = Reader::new(arguments).count() - 1;
            for (part, argument) in Reader::new(arguments).flatten().enumerate() {
                // Only the last part of a prompt collects digits.
                let target = match target {
                    Operation::PROMPT_AND_COLLECT_USER_INFORMATION if part < last => {
                        Operation::PLAY_ANNOUNCEMENT
                    }
                    other => other,
                };
                let (head, sent_as) = match part {
                    0 => (head, first_id),
                    _ => (Head::write(draft, head.tag, head.linked_id), invokes.add_part(id, operation)),
                };
                draft.raw(argument.raw());
                head.close(draft, sent_as, target);
            }
        });
    }

    fn result(&mut self, plan: &Plan, element: Tlv<'_>, result: &ReturnResult<'_>) -> Result<(), Refused> {
        // A part cannot be translated by itself, and TS 29.078 14.1.1.4.1 has every receiver reject it.
        if !result.last {
            return Err((Refusal::reject(Some(result.id), MISTYPED_RESULT), UNKNOWN_LABEL));
        }
        let (mark, id) = (self.draft.mark(), self.receivers_invokes().original_of(result.id));
        self.draft.integer(Tag::INTEGER, id.into());
        let refused = |label| (Refusal::reject(Some(result.id), MISTYPED_RESULT), label);
        let plan = result.operation.map(|code| operation_plan(plan, code, self.way.pair.from));
        let plan = plan.map(|plan| plan.ok_or(refused(UNKNOWN_LABEL))).transpose()?;
        // A result without a value names no operation (Q.773), though some peers do, even with a NULL.
        if let Some(plan) = plan.filter(|plan| plan.result.is_some()) {
            let inner = self.draft.mark();
            self.draft.integer(Tag::INTEGER, plan.source.operation().0.into());
            self.value(Root::Result(plan.source.operation()), plan.result.as_ref(), result.result())
                .map_err(|stop| match stop {
                    Stop::Unfit(label) | Stop::Refused(label) => refused(label),
                    Stop::Emptied | Stop::Absorbed | Stop::Malformed => refused(plan.label),
                })?;
            self.draft.wrap(inner, Tag::SEQUENCE);
            operations::note_result(self, plan.source.operation());
        }
        self.draft.wrap(mark, element.tag());
        Ok(())
    }

    /// An error always gets through, if need be as another that its receiver allows.
    fn error(&mut self, plan: &Plan, error: &ReturnError<'_>) {
        let (to, failed) = (self.way.pair.to, self.receivers_invokes().known_as(error.id));
        let Some(id) = self.first_failure(error.id, !LATE_ERRORS.contains(&error.error)) else { return };
        let operation = failed.and_then(|invoke| OperationType::find(invoke.operation(), to));
        let is_allowed = |code: &i32| {
            operation.map_or(ErrorType::find(*code, to).is_some(), |it| {
                it.errors(to).any(|allowed| allowed == *code)
            })
        };
        let mark = self.draft.mark();
        if let Code::Local(code) = error.error
            && is_allowed(&code)
        {
            [id, code].into_iter().for_each(|value| self.draft.integer(Tag::INTEGER, value.into()));
            let entry = plan.errors.iter().find(|(known, _)| *known == code).map(|(_, entry)| entry);
            if self.value(Root::Error(code), entry, error.parameter()).is_ok() {
                return self.draft.wrap(mark, RETURN_ERROR);
            }
            self.draft.rewind(mark);
        }
        // InitialDP allows the commonest errors.
        let operation = operation.map_or(Operation::INITIAL_DP, OperationType::operation);
        let substitute = Refusal::of_value(id, operation, to, self.memory.call.cancelled_invoke);
        self.draft.write_with(|writer| substitute.write(writer));
    }

    fn reject(&mut self, mut reject: Reject) {
        // The other problems are with an answer, which bears an id of the rejecting peer's own.
        let is_of_invoke = matches!(reject.problem, Problem::General(_) | Problem::Invoke(_));
        if let Some(id) = reject.id {
            let sent_as = self.memory.invokes[usize::from(self.way.is_to_scf)].sent_as(id);
            reject.id = if is_of_invoke { self.first_failure(id, true) } else { Some(sent_as) };
            if reject.id.is_none() {
                return;
            }
        }
        self.draft.write_with(|writer| write::reject(writer, reject));
    }

    /// The id that the receiver gave to an invoke that has failed; `None` if it has heard of that already.
    /// With `discards`, the failure has also cost the invokes behind it.
    fn first_failure(&mut self, id: i32, discards: bool) -> Option<i32> {
        let invokes = &mut self.memory.invokes[usize::from(!self.way.is_to_scf)];
        let Some(failed) = invokes.known_as(id) else { return Some(id) };
        let original = invokes.as_written(failed.original);
        invokes.note_failure(failed);
        if self.way.is_to_scf {
            self.memory.undo(failed, discards);
            operations::note_failure(self, failed.operation());
        }
        (!failed.is_answered).then_some(original)
    }

    fn value(
        &mut self,
        root: Root,
        entry: Option<&Entry>,
        element: capgate_parser::Result<Option<Tlv<'_>>>,
    ) -> Outcome {
        let to = self.way.pair.to;
        match (entry, element?) {
            (Some(entry), Some(element)) => {
                self.carry(entry, &Field::new(entry.source, element, self.way.pair.from)?)
            }
            // The sender's version may lack a value that the receiver's demands.
            (None, None) if root.member(to).is_none_or(|member| !member.is_mandatory_in(to)) => Ok(()),
            _ => Err(Stop::Malformed),
        }
    }

    pub(super) fn receivers_invokes(&self) -> &Invokes {
        &self.memory.invokes[usize::from(!self.way.is_to_scf)]
    }
}

/// What becomes of an invoke that cannot be carried.
fn fate_of(plan: &OperationPlan, invoke: &Invoke<'_>, from: Protocol) -> Fate {
    let argument = plan.argument.as_ref().zip(invoke.argument().ok().flatten());
    match argument.and_then(|(entry, element)| Field::new(entry.source, element, from).ok()) {
        Some(argument) if holds_critical_extension(&argument) => Fate::Refuse,
        // The switch does not wait for what it has only notified of.
        Some(argument)
            if NOTIFYING.contains(&plan.source.operation()) && operations::is_notification(&argument) =>
        {
            Fate::Lose
        }
        _ => plan.fate,
    }
}

fn operation_plan<'p>(plan: &'p Plan, code: Code<'_>, from: Protocol) -> Option<&'p OperationPlan> {
    let Code::Local(code) = code else { return None };
    plan.operations.get(OperationType::find(Operation(code), from)?.operation().0 as usize)?.as_ref()
}
