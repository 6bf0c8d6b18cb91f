//! The engine's events for the log. They are plain values, and their rate is limited before anything is
//! formatted.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use capgate_parser::ErrorKind;
use capgate_parser::m3ua::{ErrorCode, Kind, Label};

use super::{BackendState, DropReason, Ending, GapOutcome, Limit, Notice, StateCause};
use crate::base::{Counter, Time};
use crate::m3ua::{Affected, AssociationId, CloseCause, ConnectError, LinkFault, LinkId};
use crate::observe::Scope;
use crate::transform::rewrite::Failure;

const WINDOW: Duration = Duration::from_secs(10);
const CAPACITY: usize = 1024;

/// An event for the log. No event holds a subscriber's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Connected {
        id: AssociationId,
        peer: SocketAddr,
    },
    Closed {
        id: AssociationId,
        cause: CloseCause,
    },
    Activity {
        id: AssociationId,
        is_active: bool,
    },
    Congestion {
        id: AssociationId,
        is_congested: bool,
    },
    SctpPath {
        id: AssociationId,
        address: IpAddr,
        is_reachable: bool,
    },
    /// The state of a destination has changed. If there is no `notice`, a timer has ended its earlier state.
    Destination {
        link: LinkId,
        affected: Affected,
        ssn: Option<u8>,
        state: &'static str,
        is_normal: bool,
        notice: Option<Notice>,
    },
    ConnectError {
        link: LinkId,
        error: ConnectError,
    },
    /// An association does not become active, or has ceased to be, in this routing context.
    LinkFault {
        id: AssociationId,
        context: Option<u32>,
        fault: LinkFault,
    },
    /// The peer has sent a message that bears on the state of its association.
    M3uaReceived {
        id: AssociationId,
        kind: Kind,
    },
    PeerError {
        link: LinkId,
        code: ErrorCode,
    },
    M3uaRefused {
        link: LinkId,
        code: ErrorCode,
    },
    /// A message has been dropped. `fault` has the kind of error and its offset in the SCCP message.
    Dropped {
        link: LinkId,
        reason: DropReason,
        label: Option<Label>,
        fault: Option<(ErrorKind, usize)>,
    },
    Unrouted {
        link: LinkId,
        ssn: Option<u8>,
        context: Option<&'static str>,
        service_key: Option<u32>,
    },
    BackendFailed {
        backend: u16,
        cause: Ending,
    },
    Fallback {
        route: u16,
        cause: Ending,
    },
    BackendState {
        backend: u16,
        state: BackendState,
        cause: Option<StateCause>,
    },
    BackendLost {
        backend: u16,
    },
    Limited {
        scope: Scope,
        index: u16,
        limit: Limit,
    },
    CallGapReceived {
        backend: u16,
        outcome: GapOutcome,
    },
    CallGapSent {
        route: u16,
        service_key: u32,
    },
    RewriteFailed(Failure),
    Untranslatable {
        route: u16,
        label: u16,
    },
    /// Mediation has left out a field. Only an engine that reports everything gives this event.
    Lost {
        label: u16,
    },
    /// A Begin has been sent to a backend. Only an engine that reports everything gives this event.
    Routed {
        route: u16,
        backend: u16,
    },
}

impl Event {
    /// Each reason for a drop is a kind of its own, after all the others.
    const FIRST_DROP: usize = 20;
    const KINDS: usize = Self::FIRST_DROP + DropReason::ALL.len();

    /// Returns the event's kind, and how many events of that kind one window admits. A flood of one kind
    /// therefore hides no other.
    fn allowance(&self) -> (usize, u32) {
        match self {
            Self::Connected { .. } => (0, 100),
            Self::Closed { .. } => (1, 100),
            Self::Activity { .. } | Self::SctpPath { .. } => (2, 100),
            Self::Congestion { .. } => (3, 10),
            Self::ConnectError { .. } => (4, 10),
            Self::PeerError { .. } => (5, 10),
            Self::M3uaRefused { .. } => (6, 10),
            Self::BackendFailed { .. } => (7, 10),
            Self::Fallback { .. } => (8, 10),
            Self::RewriteFailed(_) => (9, 10),
            Self::Routed { .. } | Self::Lost { .. } => (10, 0),
            Self::Untranslatable { .. } => (11, 10),
            Self::BackendState { .. } => (12, 100),
            Self::BackendLost { .. } => (13, 100),
            Self::Limited { .. } => (14, 10),
            Self::CallGapReceived { .. } => (15, 10),
            Self::CallGapSent { .. } => (16, 10),
            Self::Destination { .. } => (17, 100),
            Self::LinkFault { .. } => (18, 100),
            Self::M3uaReceived { .. } => (19, 100),
            Self::Unrouted { .. } => (Self::FIRST_DROP + DropReason::NoRoute as usize, 10),
            Self::Dropped { reason, .. } => (Self::FIRST_DROP + *reason as usize, 10),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct LoggedEvent {
    pub event: Event,
    /// The number of events of the same kind that were suppressed before this one.
    pub suppressed: u64,
}

#[derive(Clone, Copy, Debug, Default)]
struct Window {
    until: Time,
    admitted: u32,
    suppressed: u64,
}

/// One worker's events that wait for the log. Any layer may add to it through a shared reference.
#[derive(Debug)]
pub(crate) struct EventLog {
    events: RefCell<VecDeque<LoggedEvent>>,
    windows: [Cell<Window>; Event::KINDS],
    /// Whether every event is kept, for a reader that polls after each input.
    is_complete: bool,
}

impl EventLog {
    pub(crate) fn new() -> Self {
        let windows = std::array::from_fn(|_| Cell::default());
        Self { events: VecDeque::with_capacity(CAPACITY).into(), windows, is_complete: false }
    }

    pub(crate) fn keep_everything(&mut self) {
        self.is_complete = true;
    }

    #[inline]
    pub(crate) fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// Adds the event, or counts it in `suppressed` if its kind has used up its allowance.
    #[cold]
    pub(crate) fn record(&self, now: Time, event: Event, suppressed: &Counter) {
        let (kind, allowed) = event.allowance();
        let (mut window, mut events) = (self.windows[kind].get(), self.events.borrow_mut());
        if now >= window.until {
            (window.until, window.admitted) = (now + WINDOW, 0);
        }
        if self.is_complete || (window.admitted < allowed && events.len() < CAPACITY) {
            window.admitted = window.admitted.saturating_add(1);
            events.push_back(LoggedEvent { event, suppressed: std::mem::take(&mut window.suppressed) });
        } else {
            window.suppressed += 1;
            suppressed.increment();
        }
        self.windows[kind].set(window);
    }

    pub(crate) fn pop(&mut self) -> Option<LoggedEvent> {
        self.events.get_mut().pop_front()
    }
}
