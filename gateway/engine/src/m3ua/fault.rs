//! Why a link does not come up or has gone down, and who can put that right.

use std::fmt;
use std::io::ErrorKind;
use std::net::IpAddr;

use capgate_parser::m3ua::{ErrorCode, Kind, RegistrationStatus};

/// The reason why a connection was not established.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConnectError {
    DialFailed(ErrorKind),
    AcceptFailed(ErrorKind),
    NotAllowed(IpAddr),
    TooManyPeers(IpAddr),
    /// The peer takes only SCTP stream 0, on which DATA must not be sent (RFC 4666 1.4.7).
    TooFewStreams(IpAddr),
}

/// The reason why a connection has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CloseCause {
    ByPeer,
    PeerRestarted,
    /// A message had an impossible length, after which a TCP stream cannot be followed.
    Unframeable,
    HeartbeatTimeout,
    NoAspUp,
    /// The peer had not sent ASP Up, and a newer connection needed its slot.
    Evicted,
    Reconfigured,
    /// This node has stopped serving.
    Withdrawn,
    /// The link is being drained, and the peer did not read what was queued for it.
    Stalled,
    /// A drain has ended, and the peer that it had made inactive did not ask to be active again.
    NotBack,
    Io(ErrorKind),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkFault {
    NobodyHasDialled,
    Connect(ConnectError),
    Closed(CloseCause),
    /// The peer has closed the connection before any exchange of ASP Up.
    ClosedAtOnce,
    NotM3ua,
    /// capgate waits for the peer to send this request.
    NoRequest(Kind),
    /// The peer has not answered this request of capgate's.
    NoAnswer(Kind),
    /// The peer sends ASP Up, and does not acknowledge capgate's.
    BothAsk,
    /// capgate is an ASP, and the peer asks to be active under a routing context of its own.
    SecondExchange,
    /// capgate expects a double exchange, and the peer only acknowledges.
    NoSecondExchange,
    /// The peer has sent an Error message.
    PeerError(ErrorCode),
    /// capgate has sent an Error message, about this routing context if the peer had named one.
    Refused(ErrorCode, Option<u32>),
    RegistrationRefused(RegistrationStatus),
    /// The peer has ended the active state with this message.
    Deactivated(Kind),
    /// Another ASP has taken the traffic over.
    Overridden,
}

/// Whose operator has to act on a fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Party {
    Capgate,
    Peer,
    /// The two sides disagree, so either may be the one to change.
    Either,
    /// The IP network between the two is at fault.
    Network,
    Nobody,
}

impl Party {
    pub fn label(self) -> &'static str {
        match self {
            Self::Capgate => "capgate",
            Self::Peer => "peer",
            Self::Either => "either",
            Self::Network => "network",
            Self::Nobody => "nobody",
        }
    }
}

impl LinkFault {
    /// Returns the fault's name in the API.
    pub fn label(self) -> &'static str {
        self.advice().0
    }

    pub fn party(self) -> Party {
        self.advice().1
    }

    /// Returns what has to be done, and by whom.
    pub fn remedy(self) -> &'static str {
        self.advice().2
    }

    #[rustfmt::skip]
    fn advice(self) -> (&'static str, Party, &'static str) {
        use CloseCause as Close;
        use ConnectError::{AcceptFailed, DialFailed, NotAllowed, TooFewStreams, TooManyPeers};
        use Party::{Capgate, Either, Network, Nobody, Peer};
        match self {
            Self::NobodyHasDialled => ("nobody_has_dialled", Peer,
                "the peer has to dial this address; if it listens too, give this link `connect`"),
            Self::Connect(DialFailed(ErrorKind::ConnectionRefused | ErrorKind::ConnectionReset)) => ("connection_refused", Peer,
                "the peer has to listen at the address in `connect`, and admit capgate's address and port"),
            Self::Connect(DialFailed(ErrorKind::NetworkUnreachable | ErrorKind::HostUnreachable | ErrorKind::NetworkDown)) => ("no_route", Network,
                "the network has to give this host a route to the address in `connect`"),
            Self::Connect(DialFailed(ErrorKind::TimedOut)) => ("timed_out", Network,
                "the network has to let the connection through: check the firewalls, and that the peer's host is up"),
            Self::Connect(DialFailed(_) | AcceptFailed(_)) => ("socket_error", Capgate,
                "capgate's host has to allow the socket: check `bind`, its firewall and its limit on open files"),
            Self::Connect(NotAllowed(_)) => ("not_allowed", Capgate,
                "capgate needs that address in the link's `allow`, if it is the peer's"),
            Self::Connect(TooManyPeers(_)) | Self::Closed(Close::Evicted) => ("too_many_peers", Peer,
                "the peer has to open fewer associations on this link"),
            Self::Connect(TooFewStreams(_)) => ("too_few_streams", Peer,
                "the peer has to accept at least two SCTP streams"),
            Self::ClosedAtOnce => ("closed_at_once", Peer,
                "the peer has to know capgate's address and port, which `bind` fixes on a link that dials"),
            Self::NotM3ua | Self::Closed(Close::Unframeable) => ("not_m3ua", Either,
                "either side may have the wrong port: the peer has to speak M3UA on this one"),
            Self::Closed(Close::HeartbeatTimeout | Close::Io(ErrorKind::TimedOut)) => ("peer_silent", Peer,
                "the peer has to answer: it hangs, the path to it is cut, or it needs `heartbeat = \"off\"`"),
            Self::Closed(Close::Stalled) => ("peer_stalled", Peer,
                "the peer has to read from its socket"),
            Self::Closed(Close::ByPeer | Close::PeerRestarted | Close::Io(_)) => ("closed_by_peer", Peer,
                "the peer has to come back; its log says why it left"),
            Self::Closed(Close::Reconfigured) => ("reconfigured", Nobody,
                "nobody has to act: the link is connected again with its new settings"),
            Self::Closed(Close::Withdrawn) => ("node_withdrawn", Capgate,
                "capgate's node has to serve before it takes connections"),
            Self::NoRequest(Kind::ASP_UP) | Self::Closed(Close::NoAspUp) => ("no_asp_up", Either,
                "the peer has to send it; if both sides wait, give this link `role = \"asp\"`"),
            Self::NoRequest(_) | Self::Closed(Close::NotBack) => ("no_asp_active", Peer,
                "the peer has to activate its ASP"),
            Self::BothAsk => ("both_send_asp_up", Either,
                "either side has to be the server: give this link `role = \"server\"`, or change the peer"),
            Self::SecondExchange => ("wrong_exchange", Either,
                "either side has to change: give this link `role = \"ipsp-double\"`, or set the peer to single exchange"),
            Self::NoSecondExchange => ("wrong_exchange", Either,
                "either side has to change: give this link `role = \"ipsp\"`, or set the peer to double exchange"),
            Self::NoAnswer(Kind::ASP_UP) => ("no_asp_up_ack", Peer,
                "the peer has to set up an ASP for capgate's address and port, and unlock it"),
            Self::NoAnswer(Kind::ASP_ACTIVE) => ("no_asp_active_ack", Peer,
                "the peer has to put capgate's ASP into the application server of this routing context, and unlock it"),
            Self::NoAnswer(Kind::REG_REQ) => ("no_registration_response", Peer,
                "the peer has to allow dynamic registration; or else remove `register`"),
            Self::NoAnswer(_) => ("no_asp_inactive_ack", Peer,
                "the peer has to acknowledge it, and stop its traffic on this link"),
            Self::RegistrationRefused(_) => ("registration_refused", Peer,
                "the peer has to permit a routing key for capgate's point code; or else remove `register`"),
            Self::Deactivated(_) => ("deactivated_by_peer", Peer,
                "the peer has to put the ASP back into service"),
            Self::Overridden => ("overridden", Nobody,
                "nobody has to act: this association is the standby"),
            Self::PeerError(code) | Self::Refused(code, _) => match code {
                ErrorCode::INVALID_ROUTING_CONTEXT | ErrorCode::NO_CONFIGURED_AS => ("wrong_routing_context", Either,
                    "either side has to change: `routing_context` must be what the peer has for this association"),
                ErrorCode::UNSUPPORTED_TRAFFIC_MODE => ("wrong_traffic_mode", Either,
                    "either side has to change: `traffic_mode` must be that of the application server"),
                ErrorCode::INVALID_NETWORK_APPEARANCE => ("wrong_network_appearance", Either,
                    "either side has to change: `network_appearance` must be the peer's"),
                ErrorCode::ASP_IDENTIFIER_REQUIRED | ErrorCode::INVALID_ASP_IDENTIFIER => ("wrong_asp_identifier", Capgate,
                    "capgate needs the `asp_identifier` that the peer expects"),
                ErrorCode::MANAGEMENT_BLOCKING => ("blocked_by_peer", Peer,
                    "the peer has to unlock the ASP"),
                ErrorCode::UNEXPECTED_MESSAGE => ("unexpected_message", Either,
                    "either side has to change if this goes on: `role` must fit the peer's role"),
                ErrorCode::UNSUPPORTED_CLASS => ("unsupported_class", Either,
                    "either side has to change: the one that registers a routing key needs a fixed routing context"),
                _ => ("protocol_error", Either,
                    "either side may be at fault: `ctl trace --link` shows the message"),
            },
        }
    }
}

/// Says what has happened.
impl fmt::Display for LinkFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let message = |kind: Kind| kind.name().unwrap_or("a message");
        let error = |code: ErrorCode| code.name().unwrap_or("unknown");
        match *self {
            Self::NobodyHasDialled => f.write_str("no peer has connected"),
            Self::Connect(error) => error.fmt(f),
            Self::Closed(cause) => write!(f, "the connection has ended: {cause}"),
            Self::ClosedAtOnce => f.write_str("the peer closed the connection before ASP Up was complete"),
            Self::NotM3ua => f.write_str("the peer has sent something that is not M3UA"),
            Self::NoRequest(kind) => write!(f, "the peer is connected, but has sent no {}", message(kind)),
            Self::NoAnswer(kind) => write!(f, "the peer does not answer {}", message(kind)),
            Self::BothAsk => {
                f.write_str("both sides send ASP Up, and the peer does not acknowledge capgate's")
            }
            Self::SecondExchange => {
                f.write_str("the peer sends ASP Active too, for a routing context of its own")
            }
            Self::NoSecondExchange => {
                f.write_str("the peer grants capgate's requests, but makes none itself")
            }
            Self::PeerError(code) => write!(f, "the peer has sent error {} ({})", code.0, error(code)),
            Self::Refused(code, context) => {
                f.write_str("capgate has refused a message")?;
                context.map_or(Ok(()), |context| write!(f, " for routing context {context}"))?;
                write!(f, " with error {} ({})", code.0, error(code))
            }
            Self::RegistrationRefused(status) => {
                let name = status.name().unwrap_or("unknown");
                write!(f, "the peer has refused the routing key with status {} ({name})", status.0)
            }
            Self::Deactivated(kind) => write!(f, "the peer has sent {}", message(kind)),
            Self::Overridden => f.write_str("another ASP has taken the traffic over"),
        }
    }
}

impl fmt::Display for ConnectError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::DialFailed(error) => write!(f, "dialling failed: {error}"),
            Self::AcceptFailed(error) => write!(f, "accepting failed: {error}"),
            Self::NotAllowed(peer) => write!(f, "{peer} is not in `allow`"),
            Self::TooManyPeers(peer) => write!(f, "no slot is free for {peer}"),
            Self::TooFewStreams(peer) => {
                write!(f, "{peer} takes only one SCTP stream, and M3UA needs two: raise its inbound streams")
            }
        }
    }
}

impl fmt::Display for CloseCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ByPeer => "the peer closed it",
            Self::PeerRestarted => "the peer restarted",
            Self::Unframeable => "a message had an impossible length",
            Self::HeartbeatTimeout => "the peer did not answer heartbeats",
            Self::NoAspUp => "the ASP did not come up",
            Self::Evicted => "a newer connection needed its slot",
            Self::Reconfigured => "the configuration has changed",
            Self::Withdrawn => "this node does not serve",
            Self::Stalled => "the link was drained while the peer did not read",
            Self::NotBack => "the peer did not ask to be active after a drain",
            Self::Io(error) => return error.fmt(f),
        })
    }
}
