//! The dialogues that end by a timer: unanswered ones, idle ones, and those of a backend that is gone for
//! good.

use std::task::Poll;
use std::time::Duration;

use super::outbound::give_up_outbound_begin;
use super::retry::{BackendFailure, retry};
use super::termination::{FinalInstruction, close_dialogue, end_network_leg};
use crate::backend::Backends;
use crate::base::Side;
use crate::dialogue::{Dialogue, Dialogues, Slot, Timer};
use crate::observe::{Ending, Env};
use crate::settings::{Fallback, LostDialogues};
use crate::tcap::Tcap;

/// The longest that one sweep of the table for idle dialogues takes.
const LONGEST_SWEEP: Duration = Duration::from_secs(60);

/// How many slots one tick looks at for the dialogues of a lost backend.
const LOST_STRIDE: usize = 16_384;

/// Retries or answers each Begin that has not been answered in time. Returns `Pending` if the queues need
/// a flush before the rest.
pub(crate) fn expire_unanswered(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
) -> Poll<()> {
    for (index, pool) in env.config.pools.iter().enumerate() {
        while let Some((slot, since)) = dialogues.unanswered().oldest(Timer::of_pool(index))
            && env.now.since(since) >= pool.answer_timeout
        {
            if tcap.mtp().needs_flush() {
                return Poll::Pending;
            }
            retry(
                env,
                tcap,
                dialogues,
                backends,
                slot,
                BackendFailure::Timeout { may_retry: pool.retry_on_timeout },
            );
        }
    }
    for index in 0.. {
        let Some((timer, timeout)) = dialogues.unanswered().outbound_timer(index) else { break };
        while let Some((slot, since)) = dialogues.unanswered().oldest(timer)
            && env.now.since(since) >= timeout
        {
            if tcap.mtp().needs_flush() {
                return Poll::Pending;
            }
            give_up_outbound_begin(env, tcap, dialogues, slot);
        }
    }
    Poll::Ready(())
}

/// Closes the dialogues that have been quiet for too long. It says nothing to the peers, which may have given
/// the ids to other dialogues long ago. `elapsed` is the time since the last call.
pub(crate) fn expire_idle(env: &Env<'_>, tcap: &mut Tcap, dialogues: &mut Dialogues, elapsed: Duration) {
    let timeouts_of = |dialogue: &Dialogue| env.config.timeouts_of(dialogue.attributes().route);
    // The sweep finds the finished dialogues that are listed behind one whose route has a longer timeout.
    while let Some((slot, quiet)) = dialogues.table().oldest_finished(env.now)
        && quiet >= timeouts_of(&dialogues[slot]).finished
    {
        close_dialogue(env, tcap, dialogues, slot, Ending::Prearranged);
    }
    let shortest = env.topology.shortest_timeout;
    let share = elapsed.div_duration_f64(LONGEST_SWEEP.min(shortest / 4)).min(1.0);
    for _ in 0..(dialogues.table().sweep_len() as f64 * share).ceil() as usize {
        let Some((slot, quiet)) = dialogues.sweep(env.now).filter(|&(_, quiet)| quiet >= shortest) else {
            continue;
        };
        let (dialogue, timeouts) = (&dialogues[slot], timeouts_of(&dialogues[slot]));
        let ending = if dialogue.has_answer_timer() {
            continue;
        } else if !dialogue.is_answered() && quiet >= timeouts.shortest() {
            // This is mostly a backend's own Begin without a timer, which may have had a prearranged end.
            Ending::Timeout
        } else if dialogue.call().looks_finished() && quiet >= timeouts.finished {
            Ending::Prearranged
        } else if quiet >= timeouts.idle {
            Ending::Idle
        } else {
            continue;
        };
        close_dialogue(env, tcap, dialogues, slot, ending);
    }
}

/// Evaluates the health of each backend, and ends some of the dialogues of any that is lost.
pub(crate) fn tick_backends(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
) {
    for backend in 0..env.config.backends.len() as u16 {
        backends.tick(env, tcap.mtp(), backend);
        if backends.is_lost(backend) {
            end_lost_dialogues(env, tcap, dialogues, backends, backend);
        }
    }
}

#[cold]
fn end_lost_dialogues(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    backend: u16,
) {
    let fallback = if env.backend(backend).health.lost_dialogues == LostDialogues::Release {
        Fallback::Release
    } else {
        Fallback::Abort
    };
    for _ in 0..LOST_STRIDE.min(dialogues.table().sweep_len()) {
        if dialogues.load()[usize::from(backend)] == 0 || tcap.mtp().needs_flush() {
            return;
        }
        let index = backends.lost_cursor(backend) % dialogues.table().sweep_len();
        if let Some(slot) =
            dialogues.table().open_at(index).filter(|&slot| is_lost_with(env, dialogues, slot, backend))
        {
            if dialogues[slot].call().looks_finished() {
                // Nothing is sent, because the switch may have given its id to another dialogue.
                close_dialogue(env, tcap, dialogues, slot, Ending::Prearranged);
            } else if !tcap.route_sets().is_congested(dialogues[slot].leg(Side::Network).via()) {
                if !backends.take_lost_ending(env, backend) {
                    return;
                }
                end_network_leg(
                    env,
                    tcap,
                    dialogues,
                    slot,
                    FinalInstruction::new(env, &dialogues[slot], fallback),
                    None,
                );
                close_dialogue(env, tcap, dialogues, slot, Ending::BackendLost);
            }
        }
        backends.set_lost_cursor(backend, index + 1);
    }
}

fn is_lost_with(env: &Env<'_>, dialogues: &Dialogues, slot: Slot, backend: u16) -> bool {
    let dialogue = &dialogues[slot];
    // A restored dialogue may have found its backend by a name that has passed to another SCF since.
    let is_surely_its_own = || {
        !dialogues.table().is_restored(slot)
            || dialogue.leg(Side::Service).peer().is_backend(env.backend(backend), env.config)
    };
    // An unanswered Begin has its own timer, and may yet go to another backend.
    dialogue.backend() == backend && !dialogue.awaits_backend() && is_surely_its_own()
}
