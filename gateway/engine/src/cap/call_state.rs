//! Tells when a CAP dialogue looks finished, because a prearranged end sends no message.
//!
//! The switch ends the relationship by itself once it has its instruction and nothing is left to report
//! (TS 29.078 14.1.2.1.1, 14.1.2.1.3). Whatever is not understood here makes a dialogue count as live.

use bitflags::bitflags;
use capgate_parser::Result;
use capgate_parser::ber::{Reader, Tag, Tlv};
use capgate_parser::cap::{CallEvent, Operation};
use capgate_parser::tcap::{Code, Component, Components, Invoke};

use super::ShortInvoke;
use super::call_model::{Effect, EventKind};

bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct CallFlags: u8 {
        /// Every operation of the dialogue so far was understood, so the other flags can be trusted.
        const TRACKED = 1;
        /// The switch is not waiting for an instruction.
        const RESUMED = 1 << 1;
        /// The call or the short message is over.
        const OVER = 1 << 2;
        /// Parties come and go, so the end of one party's leg is not the end of the call.
        const MULTI_PARTY = 1 << 3;
        /// An event is armed that can only happen until the call is answered.
        const AWAITS_SETUP = 1 << 4;
        /// Any other event is armed.
        const AWAITS_OTHER_EVENT = 1 << 5;
        /// The last charging report said that the call goes on.
        const AWAITS_GRANT = 1 << 6;
        /// Everything that the SCF has asked for, which a Cancel of all requests takes back.
        const REQUESTS = Self::AWAITS_SETUP.bits() | Self::AWAITS_OTHER_EVENT.bits() | Self::AWAITS_GRANT.bits();
    }
}

/// How far a call or a short message has got, as far as its CAP operations show it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct CallState {
    flags: CallFlags,
    /// The charging and call information reports that the switch owes. `u8::MAX` means too many to count.
    reports_due: u8,
}

const _: () = assert!(size_of::<CallState>() == 2, "every dialogue holds one");

impl CallState {
    /// `is_tracked` is true for a dialogue that an InitialDP or an InitialDPSMS has opened.
    pub(crate) fn new(is_tracked: bool) -> Self {
        Self { flags: if is_tracked { CallFlags::TRACKED } else { CallFlags::empty() }, reports_due: 0 }
    }

    /// The state of a dialogue that an SCF has opened with `components`. It is tracked if they set up a call, whose
    /// one party then comes and goes like the called party of any other.
    #[cold]
    pub(crate) fn of_call_attempt(mut components: Components<'_>) -> Self {
        const ATTEMPT: Code<'_> = Code::Local(Operation::INITIATE_CALL_ATTEMPT.0);
        let mut call = Self::new(
            matches!(components.next(), Some(Ok(Component::Invoke(it))) if it.operation == ATTEMPT),
        );
        call.observe(components);
        call
    }

    /// The flags and the count of reports that are due, for storing the state.
    pub(crate) fn into_parts(self) -> (CallFlags, u8) {
        (self.flags, self.reports_due)
    }

    pub(crate) fn from_parts(flags: CallFlags, reports_due: u8) -> Self {
        Self { flags, reports_due }
    }

    /// False only if the switch is known not to be waiting for an instruction.
    pub(crate) fn may_await_instruction(&self) -> bool {
        !self.flags.contains(CallFlags::TRACKED | CallFlags::RESUMED)
    }

    /// True if the switch has its instruction and nothing more to report.
    pub(crate) fn looks_finished(&self) -> bool {
        let awaits_something =
            self.flags.intersects(CallFlags::REQUESTS | CallFlags::MULTI_PARTY) || self.reports_due > 0;
        !self.may_await_instruction() && (self.flags.contains(CallFlags::OVER) || !awaits_something)
    }

    /// Follows the components of one message. Returns true if they may hold an EstablishTemporaryConnection.
    #[inline(never)]
    pub(crate) fn observe(&mut self, components: Components<'_>) -> bool {
        let (mut rest, mut has_connection) = (components.rest(), false);
        while self.flags.contains(CallFlags::TRACKED) && !rest.is_empty() {
            let (operation, argument);
            (operation, argument, rest) = match ShortInvoke::split(rest) {
                Some((invoke, others)) => (invoke.operation, invoke.argument, others),
                None => match self.split_other(rest) {
                    (Some((operation, argument)), others) => (operation, argument, others),
                    (None, others) => {
                        rest = others;
                        continue;
                    }
                },
            };
            has_connection |= operation == Operation::ESTABLISH_TEMPORARY_CONNECTION;
            if self.follow(operation, argument) != Some(true) {
                self.flags -= CallFlags::TRACKED;
            }
        }
        has_connection || !self.flags.contains(CallFlags::TRACKED)
    }

    /// Reads the first of `components` in any form, and returns its operation and argument if it is an Invoke.
    #[cold]
    #[inline(never)]
    fn split_other<'a>(&mut self, components: &'a [u8]) -> (Option<(Operation, &'a [u8])>, &'a [u8]) {
        let mut components = Components::new(components);
        let invoke = match components.next() {
            Some(Ok(Component::Invoke(invoke @ Invoke { operation: Code::Local(code), .. }))) => {
                Some((Operation(code), invoke.required_argument().map_or(&[][..], Tlv::raw)))
            }
            Some(Ok(Component::ReturnResult(_))) => None,
            // An operation has failed, so the switch is not in the state that is noted here.
            _ => {
                self.flags -= CallFlags::TRACKED;
                None
            }
        };
        (invoke, components.rest())
    }

    /// True if [`observe`](Self::observe) has the same result whatever the argument of the SCF's `operation` is.
    #[inline]
    pub(crate) fn ignores_argument(operation: Operation) -> bool {
        matches!(Effect::of(operation), Effect::RequestReport | Effect::Connect | Effect::None)
    }

    /// Returns whether the operation is understood, or `None` if its argument cannot be read.
    #[inline(always)]
    fn follow(&mut self, operation: Operation, encoded: &[u8]) -> Option<bool> {
        let argument = || Some(Tlv::parse(encoded).ok()?.0);
        match Effect::of(operation) {
            Effect::Continue | Effect::ResumeSms => self.flags |= CallFlags::RESUMED,
            Effect::Connect => self.flags = (self.flags | CallFlags::RESUMED) - CallFlags::OVER,
            Effect::Release => self.flags |= CallFlags::RESUMED | CallFlags::OVER,
            Effect::ArmCallEvents => self.arm(argument()?).ok()?,
            Effect::ArmSmsEvents => self.flags |= CallFlags::AWAITS_OTHER_EVENT,
            Effect::ReportCallEvent => self.report(argument()?).ok()?,
            Effect::ReportSmsEvent => {
                self.flags |= CallFlags::OVER;
                if !is_notification(argument()?, MISC_CALL_INFO_OF_SMS).ok()? {
                    self.flags -= CallFlags::RESUMED;
                }
            }
            Effect::RequestReport => {
                self.reports_due = self.reports_due.saturating_add(1);
                self.flags -= CallFlags::OVER;
            }
            Effect::ReportCharging => {
                self.count_report();
                self.flags.set(CallFlags::AWAITS_GRANT, is_call_active(argument()?).ok()?);
            }
            Effect::ReportInformation => self.count_report(),
            Effect::Cancel if argument()?.tag() == ALL_REQUESTS => {
                self.flags -= CallFlags::REQUESTS;
                self.reports_due = 0;
            }
            Effect::ConnectResource | Effect::CollectInformation => {
                self.flags -= CallFlags::RESUMED | CallFlags::OVER
            }
            Effect::ConnectParty | Effect::DisconnectParty => {
                self.flags = (self.flags | CallFlags::MULTI_PARTY) - CallFlags::OVER;
            }
            Effect::Cancel | Effect::DisconnectResource | Effect::None => {}
            // A trigger belongs only in the Begin, and the early code cannot be read without the protocol.
            Effect::Trigger | Effect::EarlyContinue | Effect::Unknown => return Some(false),
        }
        Some(true)
    }

    /// A count that has saturated stays there, because nobody knows which report is the last.
    fn count_report(&mut self) {
        if self.reports_due != u8::MAX {
            self.reports_due = self.reports_due.saturating_sub(1);
        }
    }

    fn arm(&mut self, argument: Tlv<'_>) -> Result<()> {
        const TRANSPARENT: u8 = 2;
        self.flags -= CallFlags::OVER;
        let mut events = argument.children().required(Tag::context(0).constructed())?.content();
        // The rest of the list cannot matter: only a Cancel clears this flag, and it clears the others too.
        while !events.is_empty() && !self.flags.contains(CallFlags::AWAITS_OTHER_EVENT) {
            let (event, mode) = take_armed_event(&mut events)?;
            if mode != TRANSPARENT {
                let event = EventKind::of(CallEvent(event));
                self.flags |=
                    if event.is_of_setup() { CallFlags::AWAITS_SETUP } else { CallFlags::AWAITS_OTHER_EVENT };
            }
        }
        Ok(())
    }

    fn report(&mut self, argument: Tlv<'_>) -> Result<()> {
        let is_notification = is_notification(argument, MISC_CALL_INFO_OF_CALL)?;
        let is_two_party = !self.flags.contains(CallFlags::MULTI_PARTY);
        if !is_notification {
            self.flags -= CallFlags::RESUMED;
        }
        match EventKind::of(CallEvent(take_code(&mut argument.content(), 0)?)) {
            EventKind::Answer => self.flags -= CallFlags::AWAITS_SETUP,
            EventKind::TerminatingFailure => {
                self.flags
                    .set(CallFlags::OVER, is_two_party && self.reports_due == 0 && !is_forwarded(argument)?);
            }
            EventKind::Disconnect | EventKind::Abandon | EventKind::OriginatingFailure => {
                self.flags.set(CallFlags::OVER, is_two_party);
                // A caller may hang up during an announcement, and then no instruction follows.
                if is_notification {
                    self.flags |= CallFlags::RESUMED;
                }
            }
            EventKind::Alerting | EventKind::Other => {}
        }
        Ok(())
    }
}

/// The tag of allRequests in CancelArg.
const ALL_REQUESTS: Tag = Tag::context(1);

/// The tags of miscCallInfo in EventReportBCSM and in EventReportSMS.
const MISC_CALL_INFO_OF_CALL: Tag = Tag::context(4).constructed();
const MISC_CALL_INFO_OF_SMS: Tag = Tag::context(2).constructed();

/// True if the event's specific information has callForwarded.
fn is_forwarded(argument: Tlv<'_>) -> Result<bool> {
    let Some(choice) = argument.children().member(Tag::context(2).constructed())? else { return Ok(false) };
    Ok(choice.children().any()?.children().member(Tag::context(50))?.is_some())
}

/// Reads callActive, which v4 calls legActive, from an ApplyChargingReport. Its default is true.
fn is_call_active(report: Tlv<'_>) -> Result<bool> {
    let result = report.children().required(Tag::context(0).constructed())?;
    Ok(result.children().member(Tag::context(2))?.is_none_or(|active| active.content() != [0]))
}

/// True if the switch does not wait for an answer to this event report. By default a report is a request.
#[inline(always)]
fn is_notification(argument: Tlv<'_>, misc_call_info: Tag) -> Result<bool> {
    let Some(info) = argument.children().member(misc_call_info)? else {
        return Ok(false);
    };
    Ok(take_code(&mut info.content(), 0)? == 1)
}

/// Takes the first of a list of BCSMEvents, and returns its event type and its monitor mode.
#[inline(always)]
fn take_armed_event(events: &mut &[u8]) -> Result<(u8, u8)> {
    // Nearly every event has short lengths, and codes of one octet.
    if let [0x30, len @ 6..0x80, 0x80, 1, event @ ..0x80, 0x81, 1, mode @ ..0x80, ..] = **events
        && let Some(others) = events.get(2 + usize::from(len)..)
    {
        *events = others;
        return Ok((event, mode));
    }
    let (codes, len) = measure_armed_event(events)?;
    *events = &events[len..];
    Ok(codes)
}

#[cold]
#[inline(never)]
fn measure_armed_event(events: &[u8]) -> Result<((u8, u8), usize)> {
    let event = Tlv::parse(events)?.0;
    let mut members = event.content();
    Ok(((take_code(&mut members, 0)?, take_code(&mut members, 1)?), event.raw().len()))
}

/// Takes the first of `members`, which has to be an ENUMERATED with the context tag `number`.
#[inline(always)]
fn take_code(members: &mut &[u8], number: u8) -> Result<u8> {
    // Nearly every code has one octet.
    if let [tag, 1, code @ ..0x80, ref rest @ ..] = **members
        && tag == 0x80 | number
    {
        *members = rest;
        return Ok(code);
    }
    let (code, len) = measure_code(members, number)?;
    *members = &members[len..];
    Ok(code)
}

#[cold]
#[inline(never)]
fn measure_code(members: &[u8], number: u8) -> Result<(u8, usize)> {
    let element = Reader::new(members).required(Tag::context(number.into()))?;
    Ok((element.integer()?, element.raw().len()))
}

#[cfg(test)]
mod tests {
    use capgate_parser::ber::Writer;
    use capgate_parser::tcap::write;

    use super::*;

    type Step = (i32, &'static str);
    const CONTINUE: Step = (31, "");
    const CONNECT: Step = (20, "3000");
    const ARM_ANSWER: Step = (23, "300aa0083006800107810101");
    const ARM_DISCONNECT: Step = (23, "300aa0083006800109810100");
    const ANSWERED: Step = (24, "3008800107a403800101");
    const DISCONNECT_REQUEST: Step = (24, "3003800109");
    const DISCONNECT_NOTICE: Step = (24, "3008800109a403800101");
    const APPLY_CHARGING: Step = (35, "3000");

    /// An `F` for each step after which the dialogue looks finished.
    fn verdicts(steps: &[Step]) -> String {
        let mut call = CallState::new(true);
        let verdict = |&(operation, argument): &Step| {
            let mut buffer = [0; 64];
            let mut writer = Writer::new(&mut buffer);
            write::invoke(&mut writer, 1, operation, |writer| writer.raw(&hex::decode(argument).unwrap()));
            call.observe(Components::new(writer.finish().unwrap()));
            if call.looks_finished() { 'F' } else { '-' }
        };
        steps.iter().map(verdict).collect()
    }

    #[test]
    fn an_instruction_with_nothing_to_report_finishes() {
        assert_eq!(verdicts(&[(34, "0400"), CONNECT]), "-F");
        assert_eq!(verdicts(&[ARM_ANSWER, CONTINUE, ANSWERED]), "--F");
        assert_eq!(verdicts(&[ARM_DISCONNECT, APPLY_CHARGING, CONTINUE, (53, "8100")]), "---F");
        assert_eq!(verdicts(&[(63, "3000"), (65, ""), (64, "3008800103a203800101")]), "--F");
    }

    #[test]
    fn events_are_armed_in_any_form_of_length() {
        let (answer, disconnect) =
            ((23, "300ba009308106800107810101"), (23, "3014a012300680010781010230808001098101000000"));
        assert_eq!(verdicts(&[answer, CONTINUE, ANSWERED]), "--F");
        assert_eq!(verdicts(&[disconnect, CONTINUE, ANSWERED, DISCONNECT_NOTICE]), "---F");
    }

    #[test]
    fn a_supervised_call_is_live_until_it_is_over() {
        assert_eq!(verdicts(&[ARM_DISCONNECT, CONTINUE, ANSWERED, DISCONNECT_NOTICE]), "---F");
        let (active, ended) = ((36, "0402a000"), (36, "0405a003820100"));
        assert_eq!(verdicts(&[APPLY_CHARGING, CONTINUE, active, APPLY_CHARGING, ended]), "----F");
        assert_eq!(verdicts(&[APPLY_CHARGING, CONTINUE, active, (22, "0402809f")]), "---F");
    }

    #[test]
    fn a_call_that_fails_is_over_unless_it_is_forwarded() {
        let (busy, no_answer_request) = ((24, "300880010da403800101"), (24, "300380010e"));
        let forwarded = (24, "300f80010da205a8039f3200a403800101");
        assert_eq!(verdicts(&[ARM_DISCONNECT, CONTINUE, busy]), "--F");
        assert_eq!(verdicts(&[ARM_DISCONNECT, CONTINUE, no_answer_request, CONTINUE]), "---F");
        assert_eq!(verdicts(&[ARM_DISCONNECT, CONTINUE, forwarded]), "---");
        assert_eq!(verdicts(&[ARM_DISCONNECT, APPLY_CHARGING, CONTINUE, busy]), "----");
        assert_eq!(verdicts(&[ARM_DISCONNECT, (19, "3000"), (24, "300880010aa403800101")]), "--F");
    }

    #[test]
    fn an_interrupted_call_may_go_on() {
        assert_eq!(verdicts(&[ARM_DISCONNECT, CONTINUE, DISCONNECT_REQUEST, CONTINUE]), "---F");
        assert_eq!(verdicts(&[ARM_DISCONNECT, CONTINUE, DISCONNECT_REQUEST, CONNECT]), "----");
        assert_eq!(verdicts(&[ARM_DISCONNECT, (32, "3000"), CONTINUE, DISCONNECT_NOTICE]), "----");
    }

    #[test]
    fn more_requests_than_can_be_counted_keep_a_dialogue_live() {
        let (request, report) = ((45, "3000"), (44, "3000"));
        let answered_once = |count| [vec![request; count], vec![CONTINUE], vec![report; count]].concat();
        assert!(verdicts(&answered_once(254)).ends_with("-F"));
        assert!(!verdicts(&answered_once(300)).contains('F'));
    }

    #[test]
    fn what_is_not_understood_keeps_a_dialogue_live() {
        assert_eq!(verdicts(&[(120, ""), CONTINUE]), "--");
        assert_eq!(verdicts(&[(23, "3000"), CONTINUE]), "--");
        assert_eq!(verdicts(&[(23, ""), CONTINUE]), "--");
    }
}
