//! Finds the version of CAP that a message is in. Its operations and tags alone do not show that.

use capgate_parser::cap::Protocol;
use capgate_parser::schema::Field;
use capgate_parser::tcap::{Components, Kind};

use super::component::{ComponentElement, ParsedComponent, component_elements};
use super::dialogues::Parties;
use super::transaction::Transaction;
use super::walk::{FieldPath, Leaf, Node, Walk};
use capgate_engine::base::CAP_SSN;
use capgate_engine::routing::{Contexts, implied_protocol};

/// The subsystems of MAP: HLR, VLR, MSC, EIR, AuC, GMLC, gsmSCF, SIWF, SGSN and GGSN (TS 23.003 8).
const MAP_SSNS: [u8; 10] = [6, 7, 8, 9, 10, 145, 147, 148, 149, 150];

/// The protocols that a guess tries, starting with the commonest.
pub(super) const GUESSES: [Protocol; 5] =
    [Protocol::CapV2, Protocol::CapV3, Protocol::CapV4, Protocol::CapV1, Protocol::InapCs1];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Version {
    Unknown,
    NotCap,
    Cap(Protocol, VersionSource),
}

/// What the version of a message was derived from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum VersionSource {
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

    /// Returns the version of a dialogue after one more message. `flag` is the version that the user has
    /// given for dialogues without a start.
    pub(super) fn after(
        self,
        message: &Transaction<'_>,
        parties: Parties,
        contexts: &Contexts,
        flag: Option<Protocol>,
    ) -> Self {
        let is_settled =
            matches!(self, Self::NotCap | Self::Cap(_, VersionSource::Context | VersionSource::InitialDp));
        // A refusal names the context that the peer would prefer.
        let portion = message.dialogue.as_ref().filter(|it| !is_settled || it.accepted != Some(false));
        if let Some(context) = portion.and_then(|portion| portion.context) {
            let known = contexts.of(context, Components::new(message.components));
            return known.map_or(Self::NotCap, |it| Self::Cap(it.protocol(), VersionSource::Context));
        }
        let ssns = [parties.sender.ssn(), parties.receiver.ssn()];
        let is_bare_begin = message.kind == Some(Kind::Begin) && message.dialogue.is_none();
        // The missing part of a truncated InitialDP may have held the members that distinguish CAP from INAP.
        let is_certain = |protocol: &Protocol| *protocol == Protocol::CapV2 || message.error.is_none();
        if is_bare_begin && let Some(protocol) = of_initial_dp(message.components).filter(is_certain) {
            return Self::Cap(protocol, VersionSource::InitialDp);
        }
        match flag {
            _ if is_settled || message.kind.is_none() && message.components.is_empty() => self,
            _ if is_bare_begin && message.error.is_none() && !ssns.contains(&Some(CAP_SSN)) => Self::NotCap,
            Some(protocol) => Self::Cap(protocol, VersionSource::Flag),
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
        valid.or_else(nearest).map_or(self, |it| Self::Cap(it, VersionSource::Guess))
    }
}

impl VersionSource {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Context => "context",
            Self::InitialDp => "initialDP",
            Self::Flag => "flag",
            Self::Guess => "guess",
        }
    }
}

fn parsed_components(
    components: &[u8],
    protocol: Option<Protocol>,
) -> impl Iterator<Item = ParsedComponent<'_>> {
    component_elements(components, protocol)
        .filter_map(|part| if let ComponentElement::Parsed(parsed) = part { Some(parsed) } else { None })
}

fn of_initial_dp(components: &[u8]) -> Option<Protocol> {
    parsed_components(components, None).find_map(|parsed| implied_protocol(&parsed.component))
}

/// Returns whether every component is valid in `protocol`.
pub(super) fn validates(components: &[u8], protocol: Protocol) -> bool {
    parsed_components(components, Some(protocol)).filter(|parsed| parsed.code.is_some()).all(|parsed| {
        match Field::of(&parsed.component, protocol) {
            Ok(Some(field)) => field.validate().is_ok(),
            Ok(None) => parsed.name.is_some() && parsed.payload.is_empty() && !parsed.lacks_value(protocol),
            Err(_) => false,
        }
    })
}

/// A measure of how well a protocol explains the components of a message.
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
        for parsed in parsed_components(message.components, Some(protocol)) {
            fit.misfits += i32::from(parsed.name.is_none());
            // The walk visits a malformed member twice, as its octets and as its fault, but it counts only
            // once.
            let mut follows_octets = false;
            let tally = |_: FieldPath<'_>, node| {
                let is_octets = matches!(node, Node::Leaf(Leaf::Raw(_)));
                fit.misfits += i32::from(is_octets || matches!(node, Node::Error(_)) && !follows_octets);
                fit.explained += i32::from(matches!(node, Node::Leaf(Leaf::Value(..))));
                follows_octets = is_octets;
            };
            Walk::new(&mut path, message.octets, tally).component(&parsed, Some(protocol));
        }
        fit
    }

    /// Returns whether the protocol explains at least half of what the components hold.
    pub(super) fn is_plausible(self) -> bool {
        self.explained > 0 && self.misfits <= self.explained
    }

    /// Returns a score that is higher for a better fit.
    pub(super) fn score(self) -> i32 {
        self.explained - self.misfits
    }
}

/// Returns whether the message has an operation or an error, which would have a name if its version were
/// known.
pub(super) fn has_code(message: &Transaction<'_>) -> bool {
    parsed_components(message.components, None).any(|parsed| parsed.code.is_some())
}
