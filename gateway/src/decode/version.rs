//! Which version of CAP a message speaks. Its operations and tags alone do not say.

use capgate_parser::cap::Protocol;
use capgate_parser::schema::Field;
use capgate_parser::tcap::{Components, Kind};

use super::component::{Part, Sound, parts};
use super::dialogues::Passage;
use super::transaction::Transaction;
use super::walk::{Leaf, Node, Place, Walk};
use capgate_engine::base::CAP_SSN;
use capgate_engine::routing::{Contexts, implied_protocol};

/// HLR, VLR, MSC, EIR, AuC; GMLC, gsmSCF, SIWF, SGSN, GGSN (TS 23.003 8).
const MAP_SSNS: [u8; 10] = [6, 7, 8, 9, 10, 145, 147, 148, 149, 150];

/// The commonest first.
pub(super) const GUESSES: [Protocol; 5] =
    [Protocol::CapV2, Protocol::CapV3, Protocol::CapV4, Protocol::CapV1, Protocol::InapCs1];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Version {
    Unknown,
    NotCap,
    Cap(Protocol, Basis),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Basis {
    Context,
    /// The members of an InitialDP that came without a context.
    InitialDp,
    Flag,
    Guess,
}

impl Version {
    pub(super) fn protocol(self) -> Option<Protocol> {
        if let Self::Cap(protocol, _) = self { Some(protocol) } else { None }
    }

    /// The version of a dialogue after one more message.
    /// `flag` is what the user says of those without a start.
    pub(super) fn after(
        self,
        message: &Transaction<'_>,
        passage: Passage,
        contexts: &Contexts,
        flag: Option<Protocol>,
    ) -> Self {
        let is_settled = matches!(self, Self::NotCap | Self::Cap(_, Basis::Context | Basis::InitialDp));
        // A refusal names the context that the peer would prefer.
        let portion = message.dialogue.as_ref().filter(|it| !is_settled || it.accepted != Some(false));
        if let Some(context) = portion.and_then(|portion| portion.context) {
            let known = contexts.of(context, Components::new(message.components));
            return known.map_or(Self::NotCap, |it| Self::Cap(it.protocol(), Basis::Context));
        }
        let ssns = [passage.sender.ssn(), passage.receiver.ssn()];
        let is_bare_begin = message.kind == Some(Kind::Begin) && message.dialogue.is_none();
        // What is cut off may have held the members that mark CAP.
        let is_certain = |protocol: &Protocol| *protocol == Protocol::CapV2 || message.flaw.is_none();
        if is_bare_begin && let Some(protocol) = of_initial_dp(message.components).filter(is_certain) {
            return Self::Cap(protocol, Basis::InitialDp);
        }
        match flag {
            _ if is_settled || message.kind.is_none() && message.components.is_empty() => self,
            _ if is_bare_begin && message.flaw.is_none() && !ssns.contains(&Some(CAP_SSN)) => Self::NotCap,
            Some(protocol) => Self::Cap(protocol, Basis::Flag),
            None if ssns.iter().all(|ssn| ssn.is_some_and(|ssn| MAP_SSNS.contains(&ssn))) => Self::NotCap,
            None => self.guess(message, ssns.contains(&Some(CAP_SSN))),
        }
    }

    fn guess(self, message: &Transaction<'_>, has_cap_ssn: bool) -> Self {
        if !has_code(message) {
            return self;
        }
        let candidates = || self.protocol().into_iter().chain(GUESSES);
        let is_surely_cap =
            has_cap_ssn || self.protocol().is_some() || of_initial_dp(message.components).is_some();
        let nearest = || {
            let fits = candidates().map(|protocol| (protocol, Fit::of(message, protocol)));
            let (protocol, fit) = fits.min_by_key(|(_, fit)| fit.misfits)?;
            (is_surely_cap || fit.is_plausible()).then_some(protocol)
        };
        let valid = candidates().find(|&protocol| validates(message.components, protocol));
        valid.or_else(nearest).map_or(self, |it| Self::Cap(it, Basis::Guess))
    }
}

impl Basis {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Context => "context",
            Self::InitialDp => "initialDP",
            Self::Flag => "flag",
            Self::Guess => "guess",
        }
    }
}

fn sounds(components: &[u8], protocol: Option<Protocol>) -> impl Iterator<Item = Sound<'_>> {
    parts(components, protocol)
        .filter_map(|part| if let Part::Sound(sound) = part { Some(sound) } else { None })
}

fn of_initial_dp(components: &[u8]) -> Option<Protocol> {
    sounds(components, None).find_map(|sound| implied_protocol(&sound.component))
}

pub(super) fn validates(components: &[u8], protocol: Protocol) -> bool {
    sounds(components, Some(protocol)).filter(|sound| sound.code.is_some()).all(|sound| {
        match Field::of(&sound.component, protocol) {
            Ok(Some(field)) => field.validate().is_ok(),
            Ok(None) => sound.name.is_some() && sound.payload.is_empty() && !sound.lacks_value(protocol),
            Err(_) => false,
        }
    })
}

/// How well a protocol explains the components of a message.
#[derive(Clone, Copy, Default)]
pub(super) struct Fit {
    /// The count of values that the protocol names.
    explained: i32,
    /// The count of operations and members that the protocol does not have, and of faults.
    misfits: i32,
}

impl Fit {
    pub(super) fn of(message: &Transaction<'_>, protocol: Protocol) -> Self {
        let (mut fit, mut path) = (Self::default(), String::new());
        for sound in sounds(message.components, Some(protocol)) {
            fit.misfits += i32::from(sound.name.is_none());
            // A malformed member comes as its octets and then its fault, and counts once.
            let mut follows_octets = false;
            let tally = |_: Place<'_>, node| {
                let is_octets = matches!(node, Node::Leaf(Leaf::Raw(_)));
                fit.misfits += i32::from(is_octets || matches!(node, Node::Flaw(_)) && !follows_octets);
                fit.explained += i32::from(matches!(node, Node::Leaf(Leaf::Value(..))));
                follows_octets = is_octets;
            };
            Walk::new(&mut path, message.octets, tally).component(&sound, Some(protocol));
        }
        fit
    }

    /// Whether the protocol explains at least half of what the components hold.
    pub(super) fn is_plausible(self) -> bool {
        self.explained > 0 && self.misfits <= self.explained
    }

    /// The higher, the better the fit.
    pub(super) fn score(self) -> i32 {
        self.explained - self.misfits
    }
}

/// Whether the message has an operation or an error, which would have a name if its version were known.
pub(super) fn has_code(message: &Transaction<'_>) -> bool {
    sounds(message.components, None).any(|sound| sound.code.is_some())
}
