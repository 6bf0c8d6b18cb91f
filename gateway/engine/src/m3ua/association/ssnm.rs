//! Signalling network management (RFC 4666 3.4): what peers say and ask about destinations.

use capgate_parser::Error;
use capgate_parser::m3ua::{ErrorCode, Kind, Label, Message, Parameter, Tag};

use super::{Association, Received, is_match};
use crate::m3ua::report::State;

const POINT_CODE_BITS: u8 = 24;

/// A point code, or all that differ from it only in their `mask` lowest bits (3.4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Affected {
    pub point_code: u32,
    pub mask: u8,
}

impl Affected {
    pub fn one(point_code: u32) -> Self {
        Self::new(point_code, 0)
    }

    pub fn new(point_code: u32, mask: u8) -> Self {
        let mask = mask.min(POINT_CODE_BITS);
        Self { point_code: (point_code % (1 << POINT_CODE_BITS)) >> mask << mask, mask }
    }

    /// Returns whether every point code of `other` is one of these.
    pub fn covers(self, other: Self) -> bool {
        other.mask <= self.mask && Self::new(other.point_code, self.mask) == self
    }
}

/// What an SSNM message says or asks about its destinations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SsnmKind {
    Audit,
    Available,
    Restricted,
    Unavailable,
    /// A destination is congested at this level, and level 0 ends that. A network without levels gives none
    /// (3.4.4).
    Congested(Option<u8>),
    SccpUnavailable,
}

/// A DUNA, DAVA, DAUD, SCON, DUPU or DRST that is meant for this link.
#[derive(Clone, Copy, Debug)]
pub struct Ssnm<'a> {
    pub kind: SsnmKind,
    affected: Parameter<'a>,
}

impl Ssnm<'_> {
    pub fn affected(&self) -> impl Iterator<Item = Affected> {
        self.affected.words().into_iter().flatten().map(|word| Affected::new(word, (word >> 24) as u8))
    }
}

impl Association {
    pub(super) fn receive_ssnm<'a>(&mut self, message: Message<'a>) -> Result<Received<'a>, Error> {
        let appearance = message.word(Tag::NETWORK_APPEARANCE)?;
        if self.is_foreign_network(appearance) {
            return Ok(self.refuse(ErrorCode::INVALID_NETWORK_APPEARANCE, message));
        }
        // In double exchange, either side's context may be meant.
        let is_known = |value| self.select(|it| is_match(it.own, Some(value)) || it.peer == Some(value)) != 0;
        if let Some(values) = message.parameter(Tag::ROUTING_CONTEXT)?
            && !values.words()?.any(is_known)
        {
            return Ok(self.refuse(ErrorCode::INVALID_ROUTING_CONTEXT, message));
        }
        let Some(affected) = message.parameter(Tag::AFFECTED_POINT_CODE)? else {
            return Ok(self.refuse(ErrorCode::MISSING_PARAMETER, message));
        };
        let has_mask = affected.words()?.any(|word| word >> POINT_CODE_BITS != 0);
        let kind = match message.kind() {
            Kind::DAUD => SsnmKind::Audit,
            Kind::DAVA => SsnmKind::Available,
            Kind::DRST => SsnmKind::Restricted,
            Kind::DUNA => SsnmKind::Unavailable,
            Kind::SCON => SsnmKind::Congested(message.word(Tag::CONGESTION)?.map(|word| word as u8)),
            // 3.4.5, 3.8.1: a DUPU cannot name a range.
            _ if has_mask => return Ok(self.refuse(ErrorCode::INVALID_PARAMETER_VALUE, message)),
            // 3.4.5: the cause is in the high half, and the user part in the low.
            _ => match message.word(Tag::USER_CAUSE)? {
                Some(word) if word as u16 == u16::from(Label::SCCP) => SsnmKind::SccpUnavailable,
                Some(_) => return Ok(Received::Management),
                None => return Ok(self.refuse(ErrorCode::MISSING_PARAMETER, message)),
            },
        };
        Ok(Received::Ssnm(Ssnm { kind, affected }))
    }

    /// Sends a DUNA, DAVA or DAUD. Each names one destination, since not every peer reads a list.
    pub fn send_ssnm(&mut self, kind: Kind, affected: Affected) {
        self.send_destination_message(kind, affected, None);
    }

    pub fn send_scon(&mut self, affected: Affected, level: u8) {
        self.send_destination_message(Kind::SCON, affected, Some(level));
    }

    fn send_destination_message(
        &mut self,
        kind: Kind,
        Affected { point_code, mask }: Affected,
        congestion: Option<u8>,
    ) {
        let active = self.select(|context| context.usable_state() == State::Active);
        let (appearance, contexts) = (self.settings.network_appearance, self.list(active, |it| it.peer));
        self.send(kind, |writer| {
            writer.optional_word(Tag::NETWORK_APPEARANCE, appearance);
            contexts.write(writer);
            writer.word(Tag::AFFECTED_POINT_CODE, u32::from(mask) << 24 | point_code);
            writer.optional_word(Tag::CONGESTION, congestion.map(u32::from));
        });
    }
}
