//! Takes in the dialogues and the correlations of an earlier process or of another node.

use super::Restoration;
use super::correlations::restore_correlation;
use super::names::NameMap;
use super::stored::read_dialogue;
use crate::backend::Backends;
use crate::base::Side;
use crate::dialogue::Dialogues;
use crate::observe::Env;
use crate::tcap::DialogueId;

/// Restores what is stored under the id `tid`, and returns what it is to be counted as. `None` if it is another
/// worker's to restore and count, if it is open already, or if it is a correlation that has not been lost.
pub(crate) fn restore_record(
    env: &Env<'_>,
    names: &NameMap,
    (dialogues, backends): (&mut Dialogues, &Backends),
    tid: u32,
    octets: &[u8],
) -> Option<Restoration> {
    match DialogueId::of(tid.into()) {
        Some((id, Side::Network)) => restore_dialogue(env, names, dialogues, id, octets),
        _ if env.worker != 0 => None,
        Some((_, Side::Service)) => restore_correlation(env, names, backends, octets),
        None => Some(Restoration::Unreadable),
    }
}

fn restore_dialogue(
    env: &Env<'_>,
    names: &NameMap,
    dialogues: &mut Dialogues,
    id: DialogueId,
    octets: &[u8],
) -> Option<Restoration> {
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
