//! One component: its ids, its code and its value.

use capgate_parser::ber::{Reader, Tag, Tlv, Writer};
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::{ErrorType, Field, OperationType, Root};
use capgate_parser::tcap::{
    Code, Component, Components, Invoke, Problem, Reject, ReturnError, ReturnResult, write,
};

use super::answer::{MISTYPED_RESULT, RETURN_ERROR, Refusal, UNRECOGNIZED_OPERATION};
use super::context::belongs_to;
use super::draft::Draft;
use super::invokes::Invokes;
use super::job::{Job, Outcome, Stop, has_long_header};
use super::plan::{Entry, OperationPlan, Plan};
use super::{Quirk, operations};

const UNKNOWN_LABEL: u16 = 0;
const LINKED_ID: Tag = Tag::context(0);
pub(super) const EARLY_CONTINUE_WITH_ARGUMENT: Operation = Operation(56);

/// The answer to a component, and its label.
type Refused = (Refusal, u16);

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
        let (mark, losses, call) = (self.draft.mark(), self.losses.len(), self.memory.call);
        let outcome = match Components::new(element.raw()).next().and_then(Result::ok).ok_or(unreadable)? {
            Component::Invoke(invoke) => self.invoke(plan, element, &invoke),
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
            Err(_) => {
                self.draft.rewind(mark);
                self.losses.truncate(losses);
                self.memory.call = call;
            }
        }
        outcome
    }

    fn invoke(&mut self, plan: &Plan, element: Tlv<'_>, invoke: &Invoke<'_>) -> Result<(), Refused> {
        let (from, id) = (self.way.pair.from, invoke.id);
        let plan = operation_plan(plan, invoke.operation, from);
        let Some(plan) = plan.filter(|plan| belongs_to(plan.source.operation(), self.memory.switch_context))
        else {
            return Err((Refusal::reject(Some(id), UNRECOGNIZED_OPERATION), UNKNOWN_LABEL));
        };
        let (operation, mistyped) =
            (plan.source.operation(), (Refusal::reject(Some(id), Problem::MISTYPED_PARAMETER), plan.label));
        let Some(target) = plan.target else {
            return self
                .give_up(plan.fate, plan.label)
                .or(Err((Refusal::of_operation(id, operation, from), plan.label)));
        };
        let (short_id, mark) = (i8::try_from(id).or(Err(mistyped))?, self.draft.mark());
        self.invoke_id = short_id;
        let linked_id = invoke.linked_id.map(|id| self.receivers_invokes().original_of(id));
        let head = Head::write(self.draft, element.tag(), linked_id);
        let stop = match self.argument(plan, invoke) {
            Err(Stop::Unfit(label)) => self.give_up(plan.fate, label).err(),
            Err(Stop::Emptied)
                if matches!(
                    operation,
                    Operation::REQUEST_REPORT_BCSM_EVENT | Operation::REQUEST_REPORT_SMS_EVENT
                ) =>
            {
                None
            }
            Err(stop) => Some(stop),
            Ok(preferred) => {
                let target = preferred.unwrap_or(target);
                self.finish_invokes(head, (short_id, operation), target);
                operations::note_passed(self, operation);
                return Ok(());
            }
        };
        self.draft.rewind(mark);
        let refusal = Refusal::of_value(id, operation, from, self.memory.call.cancelled_invoke);
        match stop {
            None => Ok(()),
            Some(Stop::Malformed) => Err(mistyped),
            Some(Stop::Emptied) => Err((refusal, plan.label)),
            Some(Stop::Unfit(label) | Stop::Refused(label)) => Err((refusal, label)),
        }
    }

    /// Gives the operation that it was written for, if that is not the plan's target.
    fn argument(&mut self, plan: &OperationPlan, invoke: &Invoke<'_>) -> Outcome<Option<Operation>> {
        let (entry, element) = match (&plan.argument, invoke.argument()?) {
            (Some(entry), Some(element)) => (entry, element),
            (Some(entry), None) if entry.source.is_mandatory_in(self.way.pair.from) => {
                return Err(Stop::Malformed);
            }
            (None, Some(_)) => return Err(Stop::Malformed),
            (_, None) => return Ok(None),
        };
        let field = Field::new(entry.source, element, self.way.pair.from)?;
        operations::remember(self, plan.source.operation(), &field)?;
        match (&plan.preferred, plan.becomes) {
            (Some((other, test, entry)), _) if test(self, entry, &field) => {
                self.carry(entry, &field).map(|()| Some(*other))
            }
            (_, Some(hook)) => hook(self, entry, &field).map(|()| None),
            (_, None) => {
                let mark = self.draft.mark();
                self.carry(entry, &field)?;
                operations::revise(self, plan.source.operation(), entry, mark).map(|()| None)
            }
        }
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
            for (part, argument) in Reader::new(arguments).flatten().enumerate() {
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
        if let Some(code) = result.operation {
            let refused = |label| (Refusal::reject(Some(result.id), MISTYPED_RESULT), label);
            let plan = operation_plan(plan, code, self.way.pair.from).ok_or(refused(UNKNOWN_LABEL))?;
            let inner = self.draft.mark();
            self.draft.integer(Tag::INTEGER, plan.source.operation().0.into());
            self.value(Root::Result(plan.source.operation()), plan.result.as_ref(), result.result())
                .map_err(|stop| match stop {
                    Stop::Unfit(label) | Stop::Refused(label) => refused(label),
                    Stop::Emptied | Stop::Malformed => refused(plan.label),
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
        let Some(id) = self.first_failure(error.id) else { return };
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
        self.write_with(|writer| substitute.write(writer));
    }

    fn reject(&mut self, mut reject: Reject) {
        // The other problems are with an answer, which bears an id of the rejecting peer's own.
        let is_of_invoke = matches!(reject.problem, Problem::General(_) | Problem::Invoke(_));
        if let Some(id) = reject.id {
            let sent_as = self.memory.invokes[usize::from(self.way.is_to_scf)].sent_as(id);
            reject.id = if is_of_invoke { self.first_failure(id) } else { Some(sent_as) };
            if reject.id.is_none() {
                return;
            }
        }
        self.write_with(|writer| write::reject(writer, reject));
    }

    /// The id that the receiver gave to an invoke that has failed; `None` if it has heard of that already.
    fn first_failure(&mut self, id: i32) -> Option<i32> {
        let invokes = &mut self.memory.invokes[usize::from(!self.way.is_to_scf)];
        let Some(failed) = invokes.known_as(id) else { return Some(id) };
        invokes.note_failure(failed);
        if failed.operation() == Operation::APPLY_CHARGING {
            self.memory.call.periods.iter_mut().for_each(|periods| periods.withdraw(failed.original));
        }
        operations::note_failure(self, failed.operation());
        (!failed.is_answered).then_some(failed.original.into())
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

    fn write_with(&mut self, component: impl FnOnce(&mut Writer<'_>)) {
        let mut buffer = [0; 32];
        let mut writer = Writer::new(&mut buffer);
        component(&mut writer);
        self.draft.raw(writer.finish().unwrap_or_default());
    }
}

fn operation_plan<'p>(plan: &'p Plan, code: Code<'_>, from: Protocol) -> Option<&'p OperationPlan> {
    let Code::Local(code) = code else { return None };
    plan.operations.get(OperationType::find(Operation(code), from)?.operation().0 as usize)?.as_ref()
}
