//! The GPRS-ReferenceNumber in the user information of a dialogue portion (TS 29.078 8.1.1, 14.1.4.1.2).

use capgate_parser::ber::{Tag, Tlv, Writer};
use capgate_parser::tcap::{Message, write};

use crate::base::Side;

/// The abstract syntax 0.4.0.0.1.1.5.2.
const GPRS_REFERENCE: &[u8] = &[4, 0, 0, 1, 1, 5, 2];

const SINGLE_TYPE: Tag = Tag::context(0).constructed();
const OCTET_ALIGNED: Tag = Tag::context(1);
const DESTINATION_REFERENCE: Tag = Tag::context(0);
const ORIGINATION_REFERENCE: Tag = Tag::context(1);

/// capgate's own reference can be a constant, because its answer ends the relationship.
const OWN_GPRS_REFERENCE: u32 = 1;

/// The numbers that the SGSN and the SCF have given one session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SessionReferences {
    pub sgsn: u32,
    pub scf: u32,
}

impl SessionReferences {
    /// Reads the numbers in a message from the side `from`. `None` unless it has both.
    pub(crate) fn of(message: &Message<'_>, from: Side) -> Option<Self> {
        let GprsReferences { sender, receiver, .. } = GprsReferences::of(message)?;
        Some(match from {
            Side::Network => Self { sgsn: sender, scf: receiver? },
            Side::Service => Self { sgsn: receiver?, scf: sender },
        })
    }

    pub(crate) fn key(self) -> [u64; 2] {
        [self.sgsn.into(), self.scf.into()]
    }
}

/// The reference numbers as one message has them.
#[derive(Clone, Copy)]
pub(super) struct GprsReferences {
    sender: u32,
    /// A Begin has this once the session has had an answer.
    receiver: Option<u32>,
    /// Whether the tags are explicit, as in the standard, or implicit, as Wireshark has them. The sender is
    /// answered in the form that it has used.
    are_explicit: bool,
}

impl GprsReferences {
    pub(super) fn of(message: &Message<'_>) -> Option<Self> {
        let value = user_information(message, GPRS_REFERENCE).filter(|value| value.tag() == Tag::SEQUENCE)?;
        let read = |tag: Tag| {
            let member = value.children().flatten().find(|it| it.tag().constructed() == tag.constructed())?;
            let is_explicit = member.tag().is_constructed();
            let integer = if is_explicit { member.children().required(Tag::INTEGER).ok()? } else { member };
            Some((integer.integer().ok()?, is_explicit))
        };
        let (sender, are_explicit) = read(ORIGINATION_REFERENCE)?;
        Some(Self { sender, receiver: read(DESTINATION_REFERENCE).map(|(number, _)| number), are_explicit })
    }

    pub(super) fn write_answer(self, information: &mut Writer<'_>) {
        let own = self.receiver.unwrap_or(OWN_GPRS_REFERENCE);
        write::external(information, GPRS_REFERENCE, |value| {
            value.nested(Tag::SEQUENCE, |members| {
                for (tag, number) in [(DESTINATION_REFERENCE, self.sender), (ORIGINATION_REFERENCE, own)] {
                    match self.are_explicit {
                        true => members.nested(tag.constructed(), |w| w.integer(Tag::INTEGER, number.into())),
                        false => members.integer(tag, number.into()),
                    }
                }
            });
        });
    }
}

/// Returns the value with this abstract `syntax` in the user information of a message's dialogue portion.
pub(crate) fn user_information<'a>(message: &Message<'a>, syntax: &[u8]) -> Option<Tlv<'a>> {
    message.dialogue().ok()??.user_information().ok()??.children().flatten().find_map(|external| {
        let mut parts = external.children().flatten();
        parts.next().filter(|named| named.tag() == Tag::OID && named.content() == syntax)?;
        parts.find(|part| matches!(part.tag(), SINGLE_TYPE | OCTET_ALIGNED))?.children().any().ok()
    })
}
