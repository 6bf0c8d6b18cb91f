//! What the translation of a message leaves for its dialogue to do: answer its sender, or end.

use capgate_parser::tcap::{Kind, Message, write};

use super::fallback::count_fallback;
use super::termination::{abort_service_leg, close_dialogue, end_transactions, send_to_peer, terminate};
use crate::base::Side;
use crate::dialogue::{Dialogues, LegRef};
use crate::observe::{Ending, Env};
use crate::settings::Fallback;
use crate::tcap::Tcap;
use crate::transform::FollowUp;
use crate::transform::mediate::{Handling, Replies};

/// Carries out `follow_up`. Returns the kind that the message has gone on as, or `None` if the dialogue has
/// been closed because of it.
#[cold]
pub(super) fn apply_follow_up(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    from: LegRef,
    message: &Message<'_>,
    follow_up: &FollowUp,
) -> Option<Kind> {
    const CAUSE: Ending = Ending::Untranslatable;
    let FollowUp::Answer { handling, has_replies, refusal } = follow_up else {
        terminate(env, tcap, dialogues, from, message, CAUSE);
        return None;
    };
    let dialogue = &dialogues[from.slot];
    let has_abort_fallback = dialogue.route(env).is_some_and(|route| route.fallback == Fallback::Abort);
    match (handling, from.side, refusal) {
        (Handling::AddFallback, ..) => count_fallback(env, dialogue.attributes().route, CAUSE),
        (Handling::ForwardAsContinue, ..) => return Some(Kind::Continue),
        // An End or an Abort gets no answer, because its sender has closed the transaction.
        _ if message.kind() != Kind::Continue || (refusal.is_none() && !has_replies) => {
            return Some(message.kind());
        }
        (_, Side::Service, _) => {
            let replies = if *has_replies { tcap.transformer().replies() } else { Replies::new() };
            send_to_peer(env, tcap, dialogues, from, |writer, id| {
                write::continue_(writer, dialogue.own_tid(Side::Service), id, |portions| {
                    write::components(portions, |writer| {
                        replies.iter().for_each(|reply| reply.write(writer));
                        refusal.iter().for_each(|refusal| refusal.write(writer));
                    })
                })
            });
            return Some(Kind::Continue);
        }
        // If the fallback is an abort, the refusal is sent instead. It too leaves the call to the switch's
        // default handling, and it says why. A switch accepts an error only in an End (TS 29.078 14.1.2.2.1).
        (_, Side::Network, Some(refusal)) if has_abort_fallback => {
            count_fallback(env, dialogue.attributes().route, CAUSE);
            send_to_peer(env, tcap, dialogues, from, |writer, id| {
                write::end(writer, id, |portions| write::components(portions, |writer| refusal.write(writer)))
            });
            abort_service_leg(env, tcap, dialogues, from.slot);
        }
        (_, Side::Network, _) => end_transactions(env, tcap, dialogues, from, message, CAUSE),
    }
    close_dialogue(env, tcap, dialogues, from.slot, CAUSE);
    None
}
