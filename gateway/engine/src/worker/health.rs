//! Judges each backend by what becomes of its Begins.
//!
//! A worker counts outcomes in plain numbers, and hands them in at its tick. The first worker is the judge.

use std::mem::take;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use capgate_parser::sccp::{Format, ReturnCause};
use capgate_parser::tcap::{AbortCause, Code, Component, Kind, Message};

use crate::base::Time;
use crate::observe::{BackendState, StateCause, Stats};
use crate::routing::FULL_SHARE;
use crate::settings::{Health, LostDialogues, REMOVED};
use crate::worker::controls::{BackendControl, Mark};
use crate::worker::fallback::ServiceKind;
use crate::worker::id::Side;
use crate::worker::inbound::Unitdata;
use crate::worker::opening::Retry;
use crate::worker::table::Slot;
use crate::worker::validity::{is_routable, is_valid_begin};
use crate::worker::{BackendStatus, Event, Turn};

/// Keeps one bad moment of a busy backend from being a whole sample.
const SHORTEST_SAMPLE: Duration = Duration::from_secs(1);

/// One worker's state for one backend.
#[derive(Debug, Default)]
pub(crate) struct BackendWatch {
    outcomes: Outcomes,
    /// Where in the table the search for its lost dialogues has got to.
    pub next_lost: usize,
    /// Used by the judge alone.
    file: CaseFile,
}

#[derive(Clone, Copy, Debug, Default)]
struct Outcomes {
    served: u32,
    failed: u32,
}

#[derive(Debug, Default)]
struct CaseFile {
    sample: Outcomes,
    sampled_since: Time,
    /// Trials in a row that were served.
    streak: u32,
    /// Until then, outcomes are those of Begins from before it was taken out.
    deaf_until: Time,
    has_been_in_service: bool,
    unreachable_since: Option<Time>,
    /// While it is failing: how many of its messages had been forwarded, and since when that has not changed.
    silence: (u64, Time),
    slow_since: Option<Time>,
    reported: Option<(BackendState, Option<StateCause>)>,
}

/// Each `slot` here holds a dialogue whose Begin still waits for its backend.
impl Turn<'_> {
    /// A first answer. An error about the subscriber or the message is a service at work; these two are not.
    #[inline]
    pub(crate) fn note_answer(&mut self, slot: Slot, answer: &Message<'_>) {
        const SYSTEM_FAILURE: i32 = 11;
        const TASK_REFUSED: i32 = 12;
        let is_failure = self.table[slot].protocol.is_some()
            && answer.kind() == Kind::End
            && matches!(answer.components().next(), Some(Ok(Component::ReturnError(it)))
                if matches!(it.error, Code::Local(SYSTEM_FAILURE | TASK_REFUSED)));
        if is_failure {
            self.note_failure(slot);
        } else {
            self.watches[usize::from(self.table[slot].backend)].outcomes.served += 1;
        }
    }

    /// An abort by the backend's TCAP. Tells whether another backend could do better.
    #[cold]
    pub(crate) fn note_refusal(&mut self, slot: Slot, abort: &Message<'_>) -> Retry {
        // Any other cause says that the Begin is wrong, which capgate can rule out only for its own protocols.
        let blames_begin = abort.abort_cause() != Some(AbortCause::RESOURCE_LIMITATION);
        let dialogue = &self.table[slot];
        let can_judge = dialogue.protocol.is_some() && dialogue.form != ServiceKind::BareCall;
        let is_valid = self.has_valid_begin(slot);
        if is_valid && (can_judge || !blames_begin) {
            self.watches[usize::from(dialogue.backend)].outcomes.failed += 1;
        }
        if blames_begin && !is_valid { Retry::Never } else { Retry::Elsewhere }
    }

    /// An SCCP return. The switch has chosen the message's length, its options and its hop counter.
    #[cold]
    pub(crate) fn note_return(&mut self, slot: Slot, format: Format, cause: ReturnCause) {
        let blames_begin = match cause {
            ReturnCause::HOP_COUNTER_VIOLATION
            | ReturnCause::CANNOT_REASSEMBLE
            | ReturnCause::SEGMENTATION_NOT_SUPPORTED
            | ReturnCause::SEGMENTATION_FAILURE => true,
            ReturnCause::TRANSPORT_ERROR | ReturnCause::LOCAL_ERROR => format != Format::Unitdata,
            _ => false,
        };
        if !blames_begin {
            self.note_failure(slot);
        }
    }

    /// Counts against the backend, unless the Begin is one that it need not serve.
    #[cold]
    pub(crate) fn note_failure(&mut self, slot: Slot) {
        if self.has_valid_begin(slot) {
            self.watches[usize::from(self.table[slot].backend)].outcomes.failed += 1;
        }
    }

    fn has_valid_begin(&self, slot: Slot) -> bool {
        let dialogue = &self.table[slot];
        let check = || {
            let waiting = self.pending.get(dialogue.pending?);
            let inbound = Unitdata::parse(waiting.origin, &waiting.sccp).ok()?;
            let (begin, addresses) =
                (Message::parse(inbound.data).ok()?, inbound.addresses(self.env.config.node.variant).ok()?);
            let facts = self.facts(&inbound, &addresses, &begin).ok()?;
            let shows_switch = dialogue.own_address(Side::Service, &self.env) == inbound.envelope.calling;
            Some(
                is_valid_begin(inbound.data, &begin, &facts)
                    && (!shows_switch || is_routable(&addresses.calling)),
            )
        };
        check() == Some(true)
    }
}

impl Turn<'_> {
    pub(crate) fn tend_backends(&mut self) {
        for (control, index) in self.env.controls.backends.iter().zip(0..) {
            let Outcomes { served, failed } = take(&mut self.watches[usize::from(index)].outcomes);
            if served | failed != 0 {
                control.served.fetch_add(served, Relaxed);
                control.failed.fetch_add(failed, Relaxed);
            }
            if self.env.worker == 0 {
                self.judge(index, control);
            }
            if control.is(Mark::Lost) {
                self.end_lost_dialogues(index);
            }
        }
    }

    fn judge(&mut self, backend: u16, control: &BackendControl) {
        let (now, index) = (self.env.now, usize::from(backend));
        let is_reachable = self.reaches_backend(backend);
        // A reload may have taken its point code off the link by which its open dialogues still reach it.
        let reaches_dialogues =
            is_reachable || self.reaches_by_former_way(self.env.config.backends[index].point_code);
        let (health, file) = (&self.env.config.backends[index].health, &mut self.watches[index].file);
        let news =
            Outcomes { served: control.served.swap(0, Relaxed), failed: control.failed.swap(0, Relaxed) };

        let (was_failing, was_lost) = (control.is(Mark::Failing), control.is(Mark::Lost));
        let is_failing = file.weigh(now, health, control, news);
        if is_failing && !was_failing {
            self.env.stats.backends[index].ejections.increment();
        }
        let is_silent =
            file.is_silent(now, health, is_failing.then(|| heard(self.env.all_stats, index)), news);
        let is_unreachable_for_good = file.follow_reach(now, health, control, reaches_dialogues);
        // Silence alone proves nothing: a Begin has to have gone unanswered at the end of it.
        let is_lost = is_unreachable_for_good || (is_silent && (was_lost || news.failed > 0));
        let is_lost = is_lost && health.lost_dialogues != LostDialogues::Keep;
        // The slow mark comes first, so that no worker sees the backend free of both.
        file.pace(now, health, control, is_reachable && !is_failing && !control.is(Mark::Draining));
        control.set(Mark::Failing, is_failing);
        control.set(Mark::Lost, is_lost);

        let BackendStatus { state, cause, .. } = BackendStatus::of(control, is_reachable, now);
        let before = file.reported.replace((state, cause));
        if before.map_or(is_reachable, |before| before != (state, cause))
            && self.env.config.backends[index].name != REMOVED
        {
            self.journal.record(&self.env, Event::BackendState { backend, state, cause });
        }
        if is_lost && !was_lost {
            self.journal.record(&self.env, Event::BackendLost { backend });
        }
    }
}

fn heard(stats: &Stats, backend: usize) -> u64 {
    stats.sum(|worker| &worker.backends[backend].traffic.to_network)
}

impl CaseFile {
    /// Whether the backend is failing, after `news`.
    fn weigh(&mut self, now: Time, health: &Health, control: &BackendControl, news: Outcomes) -> bool {
        let Some(percent) = health.failure_percent.map(u64::from) else { return false };
        let was_failing = control.is(Mark::Failing);
        if now < self.deaf_until && !control.is_trial_due(now) {
            return was_failing;
        }
        self.deaf_until = Time::ZERO;
        self.sample.served = self.sample.served.saturating_add(news.served);
        self.sample.failed = self.sample.failed.saturating_add(news.failed);
        self.streak = if news.failed > 0 { 0 } else { self.streak.saturating_add(news.served) };

        let (failed, size) = (u64::from(self.sample.failed), u64::from(health.sample_size));
        let total = failed + u64::from(self.sample.served);
        // A sample that is not full is bad already if no more answers could save it.
        let is_bad = failed * 100 >= percent * total.max(size);
        let is_over = now.since(self.sampled_since) >= SHORTEST_SAMPLE && (is_bad || total >= size);
        let is_failing = match was_failing {
            true => self.streak < health.trials && (is_bad || !is_over),
            false => is_over && is_bad,
        };
        if is_over || is_failing != was_failing {
            (self.sample, self.sampled_since) = (Outcomes::default(), now);
        }
        if is_failing && !was_failing {
            (self.streak, self.deaf_until) = (0, now + health.trial_interval);
            control.schedule_trial(self.deaf_until);
        } else if is_failing && news.served > 0 && news.failed == 0 {
            control.schedule_trial(now);
        }
        is_failing
    }

    /// Whether a failing backend has said nothing, in any dialogue, for `lost_after`.
    fn is_silent(&mut self, now: Time, health: &Health, heard: Option<u64>, news: Outcomes) -> bool {
        if heard != Some(self.silence.0) || news.served > 0 {
            self.silence = (heard.unwrap_or(0), now);
        }
        now.since(self.silence.1) >= health.lost_after
    }

    /// Whether the backend has been out of reach for `lost_after`.
    fn follow_reach(
        &mut self,
        now: Time,
        health: &Health,
        control: &BackendControl,
        is_reachable: bool,
    ) -> bool {
        if !is_reachable {
            return now.since(*self.unreachable_since.get_or_insert(now)) >= health.lost_after;
        }
        // It may be a new process, which the old one's failures and silence say little about.
        if self.unreachable_since.take().is_some() {
            (self.sample, self.silence.1) = (Outcomes::default(), now);
            control.schedule_trial(now);
        }
        false
    }

    fn pace(&mut self, now: Time, health: &Health, control: &BackendControl, is_in_service: bool) {
        let Some(length) = health.slow_start else { return control.set(Mark::Slow, false) };
        self.has_been_in_service |= is_in_service;
        if !is_in_service {
            // Backends that come up with the gateway have no load to be eased into.
            if self.has_been_in_service || now.since(Time::ZERO) >= length {
                self.slow_since = None;
                control.slow_share.store(0, Relaxed);
                control.set(Mark::Slow, true);
            }
        } else if control.is(Mark::Slow) {
            let elapsed = now.since(*self.slow_since.get_or_insert(now)).min(length);
            control
                .slow_share
                .store((elapsed.div_duration_f64(length) * f64::from(FULL_SHARE)) as u32, Relaxed);
            control.set(Mark::Slow, elapsed < length);
        }
    }
}
