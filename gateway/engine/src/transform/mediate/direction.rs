//! Who sends a message and who receives it: their protocols and their quirks.

use capgate_parser::cap::Protocol;

use super::quirk::Quirk;

/// A route's settings for the translation of its dialogues.
#[derive(Clone, Debug, Default)]
pub struct Policy {
    /// A loss that changes the service makes capgate refuse the operation.
    pub is_strict: bool,
    pub switch_quirks: Vec<Quirk>,
    /// The iPSSPCapabilities to add to an AssistRequestInstructions from Core INAP.
    pub ip_capabilities: Vec<u8>,
}

/// The protocols of a message's sender and of its receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pair {
    pub from: Protocol,
    pub to: Protocol,
}

/// The direction in which one message crosses a dialogue.
#[derive(Clone, Copy)]
pub struct Direction<'a> {
    pub pair: Pair,
    pub is_to_scf: bool,
    pub policy: &'a Policy,
    pub backend_quirks: &'a [Quirk],
}

impl Direction<'_> {
    pub(super) fn scf_protocol(&self) -> Protocol {
        if self.is_to_scf { self.pair.to } else { self.pair.from }
    }

    #[inline]
    pub(super) fn receiver_has(&self, quirk: Quirk) -> bool {
        self.peer_has(self.is_to_scf, self.pair.to, quirk)
    }

    /// False only if neither peer has the quirk.
    #[inline]
    pub(super) fn may_have(&self, quirk: Quirk) -> bool {
        self.backend_quirks.iter().chain(&self.policy.switch_quirks).any(|&declared| declared == quirk)
    }

    #[inline]
    pub(super) fn sender_has(&self, quirk: Quirk) -> bool {
        self.peer_has(!self.is_to_scf, self.pair.from, quirk)
    }

    /// A route may serve switches of several versions, so a quirk holds only in the protocols that it fits.
    #[inline(always)]
    fn peer_has(&self, is_scf: bool, protocol: Protocol, quirk: Quirk) -> bool {
        let declared = if is_scf { self.backend_quirks } else { &self.policy.switch_quirks };
        !declared.is_empty()
            && declared.contains(&quirk)
            && if is_scf { quirk.fits_scf(protocol) } else { quirk.fits_switch(protocol) }
    }
}
