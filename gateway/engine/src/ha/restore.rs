//! Takes in the dialogues of an earlier process or of another node.

use super::Restoration;
use super::names::NameMap;
use super::stored::read_dialogue;
use crate::base::Side;
use crate::dialogue::Dialogues;
use crate::observe::Env;
use crate::tcap::DialogueId;

/// Restores the stored dialogue with the id `tid` towards the network. `None` if it is another worker's to
/// restore and count, or if it is open already.
pub(crate) fn restore_dialogue(
    env: &Env<'_>,
    names: &NameMap,
    dialogues: &mut Dialogues,
    tid: u32,
    octets: &[u8],
) -> Option<Restoration> {
    let Some((id, Side::Network)) = DialogueId::of(tid.into()) else {
        return (env.worker == 0).then_some(Restoration::Unreadable);
    };
    if dialogues.table().owner(id) != env.worker || dialogues.table().find(id).is_some() {
        return None;
    }
    let Some(restored) = read_dialogue(env, names, id, octets) else { return Some(Restoration::Unreadable) };
    let limits = &env.config.dialogues;
    let timeouts = env.config.timeouts_of(restored.opened.attributes.route);
    let timeout = if restored.opened.call.looks_finished() { timeouts.finished } else { timeouts.idle };
    Some(if restored.last_seen.age(env.now) >= timeout {
        Restoration::Expired
    } else if dialogues.table().count_restored() >= limits.max_open {
        Restoration::NoRoom
    } else {
        dialogues.restore(env, &restored);
        Restoration::Restored
    })
}
