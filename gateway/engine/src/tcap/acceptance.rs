//! The dialogue portion with which capgate itself accepts a Begin.

use capgate_parser::ber::{Tag, Writer};
use capgate_parser::cap::Context as ApplicationContext;
use capgate_parser::tcap::{Message, write};

use super::begin::IncomingBegin;

/// The abstract syntax 0.4.0.0.1.1.5.2 (TS 29.078 8.1.1).
const GPRS_REFERENCE: &[u8] = &[4, 0, 0, 1, 1, 5, 2];

const SINGLE_TYPE: Tag = Tag::context(0).constructed();
const OCTET_ALIGNED: Tag = Tag::context(1);
const DESTINATION_REFERENCE: Tag = Tag::context(0);
const ORIGINATION_REFERENCE: Tag = Tag::context(1);

/// capgate's own reference can be a constant, because its answer ends the relationship.
const OWN_GPRS_REFERENCE: u32 = 1;

/// Writes the dialogue portion of a first answer. For GPRS it has the reference by which the SGSN finds its
/// session (TS 29.078 14.1.4.1.2).
pub(crate) fn write_acceptance(portions: &mut Writer<'_>, begin: &IncomingBegin<'_>) {
    let Some(context) = begin.fields.context else { return };
    let is_gprs = begin.fields.known_context == Some(ApplicationContext::V3_GPRS);
    match is_gprs.then(|| GprsReferences::of(begin.message)).flatten() {
        Some(references) => write::dialogue_accept_with(portions, context, |w| references.write_answer(w)),
        None => write::dialogue_accept(portions, context),
    }
}

/// The GPRS reference numbers in an SGSN's Begin.
#[derive(Clone, Copy)]
struct GprsReferences {
    sender: u32,
    /// The reference of the SCF's side. The Begin has it once the session has had an answer.
    own: Option<u32>,
    /// Whether the tags are explicit, as in the standard, or implicit, as Wireshark has them. The SGSN is
    /// answered in the form that it has used.
    are_explicit: bool,
}

impl GprsReferences {
    fn of(begin: &Message<'_>) -> Option<Self> {
        begin.dialogue().ok()??.user_information().ok()??.children().flatten().find_map(|external| {
            let mut parts = external.children().flatten();
            parts.next().filter(|syntax| syntax.tag() == Tag::OID && syntax.content() == GPRS_REFERENCE)?;
            let encoding = parts.find(|part| matches!(part.tag(), SINGLE_TYPE | OCTET_ALIGNED))?;
            let members = encoding.children().required(Tag::SEQUENCE).ok()?.children().flatten();
            let read = |tag: Tag| {
                let member =
                    members.clone().find(|member| member.tag().constructed() == tag.constructed())?;
                let is_explicit = member.tag().is_constructed();
                let integer =
                    if is_explicit { member.children().required(Tag::INTEGER).ok()? } else { member };
                Some((integer.integer().ok()?, is_explicit))
            };
            let (sender, are_explicit) = read(ORIGINATION_REFERENCE)?;
            Some(Self { sender, own: read(DESTINATION_REFERENCE).map(|(own, _)| own), are_explicit })
        })
    }

    fn write_answer(self, information: &mut Writer<'_>) {
        let own = self.own.unwrap_or(OWN_GPRS_REFERENCE);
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
