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

/// capgate's answer ends the relationship, so nothing will ever be looked up by this.
const OWN_GPRS_REFERENCE: u32 = 1;

/// A first answer's dialogue portion. Its reference leads an SGSN to its session (TS 29.078 14.1.4.1.2).
pub(crate) fn write_acceptance(portions: &mut Writer<'_>, begin: &IncomingBegin<'_>) {
    let Some(context) = begin.fields.context else { return };
    let is_gprs = begin.fields.known_context == Some(ApplicationContext::V3_GPRS);
    match is_gprs.then(|| GprsReferences::of(begin.message)).flatten() {
        Some(references) => write::dialogue_accept_with(portions, context, |w| references.write_answer(w)),
        None => write::dialogue_accept(portions, context),
    }
}

/// The references in a Begin of an SGSN's.
#[derive(Clone, Copy)]
struct GprsReferences {
    sender: u32,
    /// There once the session has had an answer.
    own: Option<u32>,
    /// The standard's tags are explicit, but Wireshark's are not. The SGSN gets the form that it has used.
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
