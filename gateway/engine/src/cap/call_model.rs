//! What each operation and each event means for a call.
//!
//! This is the only place that sorts operations and events by their meaning. [`CallState`] follows every
//! dialogue with it, in two octets. Mediation needs more detail, and also keeps a [`Phase`] and a
//! [`Resource`].
//!
//! [`CallState`]: super::call_state::CallState

use capgate_parser::cap::{CallEvent, Operation};
use capgate_parser::tcap::{Code, Component, Components, Invoke};

/// The code that early releases of CAP v3 gave to ContinueWithArgument.
pub(crate) const EARLY_CONTINUE_WITH_ARGUMENT: Operation = Operation(56);

/// What an operation does to a call or a short message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    /// The switch suspends a call and asks for its first instruction.
    Trigger,
    /// The call goes on from where it was suspended.
    Continue,
    /// This is [`Continue`](Self::Continue) in CAP v3, and has no meaning in any other protocol.
    EarlyContinue,
    /// The call goes on to a new destination.
    Connect,
    /// The short message goes on.
    ResumeSms,
    /// The call or the short message ends.
    Release,
    /// The caller is connected to an SRF or to a temporary connection.
    ConnectResource,
    DisconnectResource,
    /// The switch collects more digits, and then asks for an instruction again.
    CollectInformation,
    /// A party is called, or moved to another call segment.
    ConnectParty,
    DisconnectParty,
    ArmCallEvents,
    ArmSmsEvents,
    ReportCallEvent,
    ReportSmsEvent,
    /// The switch will owe one charging report or one call information report.
    RequestReport,
    ReportCharging,
    ReportInformation,
    /// The SCF takes back one operation, or all of its requests.
    Cancel,
    /// The operation leaves the call as it is.
    None,
    /// This model does not know the operation.
    Unknown,
}

impl Effect {
    #[inline(always)]
    pub(crate) fn of(operation: Operation) -> Self {
        use Operation as Op;
        match operation {
            Op::INITIAL_DP => Self::Trigger,
            Op::CONTINUE | Op::CONTINUE_WITH_ARGUMENT => Self::Continue,
            EARLY_CONTINUE_WITH_ARGUMENT => Self::EarlyContinue,
            Op::CONNECT => Self::Connect,
            Op::CONTINUE_SMS | Op::CONNECT_SMS => Self::ResumeSms,
            Op::RELEASE_CALL | Op::RELEASE_SMS => Self::Release,
            Op::CONNECT_TO_RESOURCE | Op::ESTABLISH_TEMPORARY_CONNECTION => Self::ConnectResource,
            Op::DISCONNECT_FORWARD_CONNECTION | Op::DISCONNECT_FORWARD_CONNECTION_WITH_ARGUMENT => {
                Self::DisconnectResource
            }
            Op::COLLECT_INFORMATION => Self::CollectInformation,
            Op::INITIATE_CALL_ATTEMPT | Op::SPLIT_LEG | Op::MOVE_LEG => Self::ConnectParty,
            Op::DISCONNECT_LEG => Self::DisconnectParty,
            Op::REQUEST_REPORT_BCSM_EVENT => Self::ArmCallEvents,
            Op::REQUEST_REPORT_SMS_EVENT => Self::ArmSmsEvents,
            Op::EVENT_REPORT_BCSM => Self::ReportCallEvent,
            Op::EVENT_REPORT_SMS => Self::ReportSmsEvent,
            Op::APPLY_CHARGING | Op::CALL_INFORMATION_REQUEST => Self::RequestReport,
            Op::APPLY_CHARGING_REPORT => Self::ReportCharging,
            Op::CALL_INFORMATION_REPORT => Self::ReportInformation,
            Op::CANCEL => Self::Cancel,
            Op::ACTIVITY_TEST
            | Op::CALL_GAP
            | Op::FURNISH_CHARGING_INFORMATION
            | Op::FURNISH_CHARGING_INFORMATION_SMS
            | Op::PLAY_ANNOUNCEMENT
            | Op::PLAY_TONE
            | Op::PROMPT_AND_COLLECT_USER_INFORMATION
            | Op::RESET_TIMER
            | Op::RESET_TIMER_SMS
            | Op::SEND_CHARGING_INFORMATION
            | Op::SPECIALIZED_RESOURCE_REPORT => Self::None,
            _ => Self::Unknown,
        }
    }

    /// True if the operation lets a suspended call or short message go on.
    #[inline(always)]
    pub(crate) fn resumes(self) -> bool {
        matches!(self, Self::Continue | Self::EarlyContinue | Self::Connect | Self::ResumeSms)
    }

    /// True if the operation gives a party someone new to talk to: another party or a resource.
    pub(crate) fn connects(self) -> bool {
        matches!(self, Self::Connect | Self::ConnectResource | Self::ConnectParty)
    }
}

/// The operations that encoded `components` invoke, up to the first component that cannot be read.
pub(crate) fn invoked_operations(components: &[u8]) -> impl Iterator<Item = Operation> {
    Components::new(components).map_while(Result::ok).filter_map(|component| match component {
        Component::Invoke(Invoke { operation: Code::Local(code), .. }) => Some(Operation(code)),
        _ => None,
    })
}

/// What an event of the basic call state model says about a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EventKind {
    Alerting,
    Answer,
    /// The called party of an originating call is busy, does not answer or cannot be routed to.
    OriginatingFailure,
    /// The called party of a terminating call is busy or does not answer. The switch may forward the call.
    TerminatingFailure,
    /// The caller has hung up before the answer.
    Abandon,
    /// A party has hung up after the answer.
    Disconnect,
    Other,
}

impl EventKind {
    #[inline(always)]
    pub(crate) fn of(event: CallEvent) -> Self {
        use CallEvent as Event;
        match event {
            Event::O_TERM_SEIZED | Event::CALL_ACCEPTED => Self::Alerting,
            Event::O_ANSWER | Event::T_ANSWER => Self::Answer,
            Event::ROUTE_SELECT_FAILURE | Event::O_CALLED_PARTY_BUSY | Event::O_NO_ANSWER => {
                Self::OriginatingFailure
            }
            Event::T_BUSY | Event::T_NO_ANSWER => Self::TerminatingFailure,
            Event::O_ABANDON | Event::T_ABANDON => Self::Abandon,
            Event::O_DISCONNECT | Event::T_DISCONNECT => Self::Disconnect,
            _ => Self::Other,
        }
    }

    /// True if the event cannot happen once the call has been answered.
    #[inline(always)]
    pub(crate) fn is_of_setup(self) -> bool {
        !matches!(self, Self::Disconnect | Self::Other)
    }
}

/// The leg that CAP arms an event for if the request names none (TS 29.078 tables 11-1 and 11-2).
pub fn default_leg(event: CallEvent) -> Option<u8> {
    use CallEvent as Event;
    match event {
        Event::O_DISCONNECT | Event::T_DISCONNECT => None,
        Event::COLLECTED_INFO | Event::O_MID_CALL | Event::O_ABANDON | Event::T_ABANDON => Some(1),
        Event::O_CHANGE_OF_POSITION | Event::O_SERVICE_CHANGE => Some(1),
        _ => Some(2),
    }
}

/// The event in an EventReportBCSM.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EventReport {
    pub kind: EventKind,
    /// The leg that has hung up, if the event is a disconnect and the report names its leg.
    pub leg: Option<u8>,
}

impl EventReport {
    /// True if the called party has hung up or was not reached.
    pub(crate) fn ends_called_leg(self) -> bool {
        match self.kind {
            EventKind::OriginatingFailure | EventKind::TerminatingFailure => true,
            EventKind::Disconnect => self.leg == Some(2),
            _ => false,
        }
    }
}

/// Which parties a call has, and whether the switch is waiting to connect one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Phase {
    /// The called party is being called or is connected.
    #[default]
    Running,
    /// The switch is waiting for its first instruction.
    AtTrigger,
    /// The switch is waiting for an instruction, because the called party has hung up or was not reached.
    CalledPartyGone,
    /// The caller has hung up, or the call was released.
    CallerGone,
}

impl Phase {
    #[inline]
    pub(crate) fn after(self, effect: Effect) -> Self {
        match effect {
            Effect::Trigger => Self::AtTrigger,
            Effect::Release => Self::CallerGone,
            _ if effect.resumes() && self != Self::CallerGone => Self::Running,
            _ => self,
        }
    }

    /// `is_request` tells whether the switch waits for an instruction. It is called only if that matters.
    pub(crate) fn after_report(self, report: EventReport, is_request: impl Fn() -> bool) -> Self {
        use EventKind::{Abandon, Disconnect, OriginatingFailure, TerminatingFailure};
        match (report.kind, report.leg) {
            (Abandon, _) | (Disconnect, Some(1)) => Self::CallerGone,
            (Disconnect | OriginatingFailure | TerminatingFailure, _) if is_request() => {
                Self::CalledPartyGone
            }
            _ => self,
        }
    }
}

/// The caller's connection to an SRF or to a temporary connection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Resource {
    #[default]
    None,
    Connected,
    /// The resource is connected, and will disconnect by itself when it reports the end of its interaction.
    Leaving,
}

impl Resource {
    /// The connection after an operation, or `None` if the operation does not change it.
    #[inline]
    pub(crate) fn after(effect: Effect) -> Option<Self> {
        match effect {
            Effect::ConnectResource => Some(Self::Connected),
            // A call resumes only without its resource, which may have left without a report.
            Effect::DisconnectResource | Effect::Connect | Effect::Continue | Effect::EarlyContinue => {
                Some(Self::None)
            }
            _ => None,
        }
    }
}
