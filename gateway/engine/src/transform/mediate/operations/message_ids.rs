//! Announcements of more elementary messages than the switch takes in one operation: 5 in CAP v2, 16 since.
//!
//! The switch plays its announcements in the order in which they come. So the first messages go ahead in
//! PlayAnnouncements of their own, which report nothing and keep the resource connected.

use capgate_parser::ber::{Reader, Tag, Tlv};
use capgate_parser::schema::Member;

use super::prelude::*;
use crate::transform::mediate::draft::Draft;

/// The switch has to queue them all.
const MAX_PARTS: usize = 4;

const INBAND_INFO: Tag = Tag::context(0).constructed();
const MESSAGE_ID: Tag = Tag::context(0).constructed();
const ELEMENTARY_MESSAGE_IDS: Tag = Tag::context(29).constructed();
const NUMBER_OF_REPETITIONS: Tag = Tag::context(1);
/// These two are of PlayAnnouncement.
const INFORMATION_TO_SEND: Tag = Tag::context(0).constructed();
const REQUEST_COMPLETE_NOTIFICATION: Tag = Tag::context(2);

const SPLIT: &str = "With too many message ids, the first go ahead in PlayAnnouncements; repetitions, \
    duration and interval are then dropped, or refused if strict";

pub(super) const RULES: &[Rule] = &[
    rule("playAnnouncement", V3 | V4 | CS1, V2 | V3 | V4, Convert(split), SPLIT).bypassed(Bypass::Always),
    rule("promptAndCollectUserInformation", V3 | V4 | CS1, V2 | V3 | V4, Convert(split), SPLIT)
        .bypassed(Bypass::Always),
    list_rule("playAnnouncement.informationToSend.inbandInfo.messageID.elementaryMessageIDs"),
    list_rule("promptAndCollectUserInformation.informationToSend.inbandInfo.messageID.elementaryMessageIDs"),
];

const fn list_rule(field: &'static str) -> Rule {
    let says = "Refused if four operations cannot hold them";
    rule(field, V3 | V4 | CS1, V2 | V3 | V4, Convert(super::events::any_number), says)
        .bypassed(Bypass::Always)
}

/// The way from the argument to the list.
const PATH: [&str; 4] = ["informationToSend", "inbandInfo", "messageID", "elementaryMessageIDs"];

fn split(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let (mark, to) = (job.draft.mark(), entry.pair.to);
    job.transcribe(entry, field)?;
    let Some(list) = find(field, &PATH)? else { return Ok(()) };
    let below = |member: &'static Member, name: &&str| member.of().member_named(name, to);
    let target = entry.target()?;
    let most = PATH.iter().try_fold(target, below).and_then(|list| list.of().bounds(to));
    let most = most.map_or(usize::MAX, |bounds| *bounds.end() as usize);
    let parts = list.element().children().count().div_ceil(most);
    let label = entry.label_of("informationToSend");
    if parts <= 1 {
        return Ok(());
    } else if parts > MAX_PARTS {
        return Err(Stop::Refused(label));
    }
    let information = below(target, &PATH[0]).and_then(Member::tag).ok_or(Stop::Unfit(label))?;
    let mut outcome = Ok(false);
    job.draft.rework(mark, |draft, whole| outcome = write_parts(draft, whole, information, (parts, most)));
    if outcome? { job.give_up(Lose, label) } else { Ok(()) }
}

/// Writes an argument for each part of `whole`, whose informationToSend has the tag `information`. Tells
/// whether that has lost a member which holds for the list as a whole.
fn write_parts(
    draft: &mut Draft,
    whole: &[u8],
    information: Tag,
    (parts, most): (usize, usize),
) -> capgate_parser::Result<bool> {
    let argument = Reader::new(whole).any()?;
    let mut members = argument.children().flatten();
    let Some(holder) = members.find(|member| member.tag() == information) else { return Ok(false) };
    let mut inband = holder.children().required(INBAND_INFO)?.children();
    let mut ids = inband.required(MESSAGE_ID)?.children().required(ELEMENTARY_MESSAGE_IDS)?.children();
    let mut write_ids = |draft: &mut Draft, tag: Tag| {
        let mark = draft.mark();
        ids.by_ref().take(most).flatten().for_each(|id| draft.raw(id.raw()));
        [ELEMENTARY_MESSAGE_IDS, MESSAGE_ID, INBAND_INFO, tag]
            .into_iter()
            .for_each(|it| draft.wrap(mark, it));
    };
    for _ in 1..parts {
        let mark = draft.mark();
        write_ids(draft, INFORMATION_TO_SEND);
        draft.element(REQUEST_COMPLETE_NOTIFICATION, &[0]);
        draft.wrap(mark, Tag::SEQUENCE);
    }
    let mark = draft.mark();
    for member in argument.children().flatten() {
        if member.tag() == information { write_ids(draft, information) } else { draft.raw(member.raw()) }
    }
    draft.wrap(mark, argument.tag());
    let is_played_once = |member: Tlv<'_>| member.tag() == NUMBER_OF_REPETITIONS && member.content() == [1];
    Ok(!inband.flatten().all(is_played_once))
}
