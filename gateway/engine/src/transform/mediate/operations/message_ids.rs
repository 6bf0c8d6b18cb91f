//! Announcements of more elementary messages than the switch takes in one operation: 5 in CAP v2, 16 since.
//!
//! The switch plays its announcements in the order in which they come. So the first messages go ahead in
//! PlayAnnouncements of their own, which report nothing and keep the resource connected.

use capgate_parser::ber::{Reader, Tag, Tlv};
use capgate_parser::schema::Member;

use super::prelude::*;
use crate::transform::mediate::translation::BerBuffer;

/// The switch has to queue all parts, so their number is limited.
const MAX_PARTS: usize = 4;

const INBAND_INFO: Tag = Tag::context(0).constructed();
const MESSAGE_ID: Tag = Tag::context(0).constructed();
const ELEMENTARY_MESSAGE_IDS: Tag = Tag::context(29).constructed();
const NUMBER_OF_REPETITIONS: Tag = Tag::context(1);
// These two are members of PlayAnnouncementArg.
const INFORMATION_TO_SEND: Tag = Tag::context(0).constructed();
const REQUEST_COMPLETE_NOTIFICATION: Tag = Tag::context(2);

const SPLIT: &str = "If there are too many message ids, the first ones go ahead in PlayAnnouncement \
     operations. Repetitions, duration and interval are then dropped, or a strict route refuses the \
     operation.";

pub(super) const RULES: &[Rule] = &[
    rule("playAnnouncement", V3 | V4 | CS1, V2 | V3 | V4, Convert(split), SPLIT).bypassed(Bypass::Always),
    rule("promptAndCollectUserInformation", V3 | V4 | CS1, V2 | V3 | V4, Convert(split), SPLIT)
        .bypassed(Bypass::Always),
    list_rule("playAnnouncement.informationToSend.inbandInfo.messageID.elementaryMessageIDs"),
    list_rule("promptAndCollectUserInformation.informationToSend.inbandInfo.messageID.elementaryMessageIDs"),
];

const fn list_rule(field: &'static str) -> Rule {
    let description = "The operation is refused if four operations cannot hold the ids.";
    rule(field, V3 | V4 | CS1, V2 | V3 | V4, Convert(super::events::any_length), description)
        .bypassed(Bypass::Always)
}

/// The members that lead from the argument to the list of ids.
const PATH: [&str; 4] = ["informationToSend", "inbandInfo", "messageID", "elementaryMessageIDs"];

fn split(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let (mark, to) = (translation.out.mark(), plan.pair.to);
    translation.reencode(plan, field)?;
    let Some(list) = find(field, &PATH)? else { return Ok(()) };
    let member_of = |member: &'static Member, name: &&str| member.of().member_named(name, to);
    let target = plan.target()?;
    let most = PATH.iter().try_fold(target, member_of).and_then(|list| list.of().bounds(to));
    let most = most.map_or(usize::MAX, |bounds| *bounds.end() as usize);
    let parts = list.element().children().count().div_ceil(most);
    let label = plan.label_of("informationToSend");
    if parts <= 1 {
        return Ok(());
    } else if parts > MAX_PARTS {
        return Err(Stop::Refused(label));
    }
    let information =
        member_of(target, &PATH[0]).and_then(Member::tag).ok_or(Stop::Unrepresentable(label))?;
    let mut has_loss = Ok(false);
    translation
        .out
        .rebuild(mark, |out, whole| has_loss = write_parts(out, whole, information, (parts, most)));
    if has_loss? { translation.unsupported(DropUnlessStrict, label) } else { Ok(()) }
}

/// Writes an argument for each part of `whole`, whose informationToSend has the tag `information`.
///
/// Returns true if that has lost a member which applies to the list as a whole, such as its duration.
fn write_parts(
    out: &mut BerBuffer,
    whole: &[u8],
    information: Tag,
    (parts, most): (usize, usize),
) -> capgate_parser::Result<bool> {
    let argument = Reader::new(whole).any()?;
    let mut members = argument.children().flatten();
    let Some(holder) = members.find(|member| member.tag() == information) else { return Ok(false) };
    let mut inband = holder.children().required(INBAND_INFO)?.children();
    let mut ids = inband.required(MESSAGE_ID)?.children().required(ELEMENTARY_MESSAGE_IDS)?.children();
    let mut write_ids = |out: &mut BerBuffer, tag: Tag| {
        let mark = out.mark();
        ids.by_ref().take(most).flatten().for_each(|id| out.raw(id.raw()));
        [ELEMENTARY_MESSAGE_IDS, MESSAGE_ID, INBAND_INFO, tag].into_iter().for_each(|it| out.wrap(mark, it));
    };
    for _ in 1..parts {
        let mark = out.mark();
        write_ids(out, INFORMATION_TO_SEND);
        out.element(REQUEST_COMPLETE_NOTIFICATION, &[0]);
        out.wrap(mark, Tag::SEQUENCE);
    }
    let mark = out.mark();
    for member in argument.children().flatten() {
        if member.tag() == information { write_ids(out, information) } else { out.raw(member.raw()) }
    }
    out.wrap(mark, argument.tag());
    let is_played_once = |member: Tlv<'_>| member.tag() == NUMBER_OF_REPETITIONS && member.content() == [1];
    Ok(!inband.flatten().all(is_played_once))
}
