//! A second SCF that is given the switch's messages, and whose instructions are compared with the live SCF's.
//!
//! Each `trial` takes the switch's messages through `invokes` and `conversion` to its `peer`. What comes back
//! is converted as if for the switch, and its `meaning` goes to the `comparison`. Nothing here can send to a
//! switch.

mod comparison;
mod conversion;
mod invokes;
mod meaning;
mod peer;
mod report;
mod trial;

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::time::{Duration, UNIX_EPOCH};

use capgate_parser::Digits;
use capgate_parser::cap::Trigger;
use capgate_parser::sccp::Delivery;
use capgate_parser::tcap::{AbortCause, Kind, Message, Remnant, write};
use foldhash::HashMap;

use self::conversion::Converter;
use self::peer::Peer;
use self::report::{Call, Line, Report};
use self::trial::{Bench, Trial};
use super::{Context, Sink, unwrap};
use crate::config::Shadow;
use capgate_engine::base::Number;
use capgate_engine::base::Time;
use capgate_engine::observe::{MirrorDrop, Verdict};
use capgate_engine::{MirrorEvent, Record, ShadowId, Side};

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Shadows {
    /// By the key of the live dialogue.
    trials: HashMap<u64, Box<Trial>>,
    keys: HashMap<ShadowId, u64>,
    /// The earliest first. One that its trial no longer has is stale.
    deadlines: VecDeque<(Time, u64)>,
    converter: Converter,
    report: Report,
    next_number: u32,
    next_sweep: Time,
}

fn settings<'a>(cx: &Context<'a>) -> &'a Shadow {
    cx.shared.config.mirrors[cx.mirror].shadow().expect("this sink is made for a shadow")
}

impl Shadows {
    pub(super) fn new(mirror: &str, settings: &Shadow) -> io::Result<Self> {
        let (trials, keys, deadlines, next_sweep) = Default::default();
        let (report, next_number) = (Report::new(mirror, settings)?, RandomState::new().hash_one(()) as u32);
        Ok(Self { trials, keys, deadlines, converter: Converter::new(), report, next_number, next_sweep })
    }

    /// A message between the switch and the live SCF.
    fn follow(&mut self, cx: &mut Context<'_>, record: &Record<'_>) -> Option<()> {
        let ((label, sccp), key) = (unwrap(record.frame)?, record.subject.key);
        let data = matches!(sccp.envelope().delivery, Delivery::Forward { .. }).then(|| sccp.data())?;
        let message = Message::parse(data).ok()?;
        match (record.happening, self.trials.contains_key(&key)) {
            (MirrorEvent::Sent(_), _) => {
                self.step(cx, key, |trial, bench| trial.hear_live(bench, record.time, data))
            }
            (_, true) => self.step(cx, key, |trial, bench| trial.hear_switch(bench, data)),
            (_, false) if message.kind() != Kind::Begin => cx.count_drops(MirrorDrop::MaxOpen, 1),
            (_, false) if self.trials.len() >= settings(cx).max_open => {
                cx.count_drops(MirrorDrop::MaxOpen, 1);
                cx.stats().verdicts(Verdict::Abandoned).increment();
            }
            (_, false) => {
                let (id, peer) = (self.free_id(cx), Peer::new(cx, settings(cx).backend, label));
                let (protocol, call) = (record.subject.protocols[0]?, call_of(&message).unwrap_or_default());
                self.trials.insert(key, Trial::new(id, record.subject, protocol, call, peer, cx).into());
                self.keys.insert(id, key);
                self.step(cx, key, |trial, bench| trial.begin(bench, &message, data));
            }
        }
        Some(())
    }

    fn free_id(&mut self, cx: &Context<'_>) -> ShadowId {
        loop {
            self.next_number = self.next_number.wrapping_add(1);
            let id = ShadowId::new(cx.shared.config.node_number(), cx.mirror, self.next_number);
            if !self.keys.contains_key(&id) {
                return id;
            }
        }
    }

    fn hear_shadow(&mut self, cx: &mut Context<'_>, record: &Record<'_>) -> Option<()> {
        let (label, sccp) = unwrap(record.frame)?;
        let (Remnant { otid, dtid, .. }, calling, mut is_known) =
            (Remnant::of(sccp.data()), sccp.envelope().calling, false);
        if let Some(&key) = self.keys.get(&ShadowId::of(dtid?)?) {
            self.step(cx, key, |trial, bench| {
                if trial.is_unanswered() {
                    trial.peer.learn(bench.cx, record.link, label, calling);
                }
                match Message::parse(sccp.data()) {
                    Ok(message) => is_known = trial.hear_shadow(bench, record.time, &message, sccp.data()),
                    Err(_) => is_known = trial.hear_malformed(bench, otid),
                }
            });
        }
        let (id, mut stranger) = (otid.filter(|_| !is_known)?, Peer::new(cx, settings(cx).backend, label));
        stranger.learn(cx, record.link, label, calling);
        let cause = AbortCause::UNRECOGNIZED_TRANSACTION_ID;
        stranger
            .say(cx, id, |writer, id| write::abort(writer, id, |reason| write::abort_cause(reason, cause)));
        Some(())
    }

    /// Lets something happen to a trial, and gives its verdict if that settles it.
    fn step(&mut self, cx: &mut Context<'_>, key: u64, event: impl FnOnce(&mut Trial, &mut Bench<'_, '_>)) {
        let Some(trial) = self.trials.get_mut(&key) else { return };
        let (settings, deadline) = (settings(cx), trial.deadline);
        let mut bench = Bench { cx, settings, converter: &mut self.converter };
        trial.last_seen = bench.cx.now;
        event(trial, &mut bench);
        if !trial.is_settled() {
            return self
                .deadlines
                .extend(trial.deadline.filter(|&new| Some(new) != deadline).map(|new| (new, key)));
        }
        let Some(trial) = self.trials.remove(&key) else { return };
        self.keys.remove(&trial.id);
        let subject = trial.subject;
        let (verdict, call, differences) = trial.finish(&mut bench);
        if matches!(verdict, Verdict::Differed | Verdict::Unanswered) {
            let line = Line {
                time: humantime::format_rfc3339_micros(UNIX_EPOCH + cx.date(subject.opened)).to_string(),
                route: &cx.shared.config.routes[usize::from(subject.route)].name,
                call: &call,
                verdict: verdict.label(),
                differences: &differences,
            };
            cx.count_drops(MirrorDrop::Disk, usize::from(!self.report.add(cx.now, &line)));
        }
        cx.stats().verdicts(verdict).increment();
    }

    /// `id` is the key of a record about a lost message.
    fn note_loss(&mut self, cx: &mut Context<'_>, id: u64, reason: MirrorDrop) {
        if let Some(&key) = ShadowId::of((id as u32).into()).and_then(|id| self.keys.get(&id)) {
            self.step(cx, key, |trial, bench| trial.give_up(bench, reason));
        }
    }

    fn abandon(&mut self, cx: &mut Context<'_>, key: u64) {
        self.step(cx, key, |trial, bench| {
            trial.give_up(bench, MirrorDrop::Backlog);
            trial.end_live(bench, None);
        });
    }
}

impl Sink for Shadows {
    fn take(&mut self, cx: &mut Context<'_>, records: &[u8]) {
        for record in Record::split(records) {
            let key = record.subject.key;
            match record.happening {
                MirrorEvent::Received(Side::Network) | MirrorEvent::Sent(Side::Network) => {
                    _ = self.follow(cx, &record)
                }
                MirrorEvent::FromShadow => _ = self.hear_shadow(cx, &record),
                MirrorEvent::Ended(ending) => {
                    self.step(cx, key, |trial, bench| trial.end_live(bench, ending))
                }
                MirrorEvent::EndedUnseen => self.abandon(cx, key),
                MirrorEvent::LostToShadow => self.note_loss(cx, key, MirrorDrop::Unreachable),
                MirrorEvent::LostFromShadow => self.note_loss(cx, key, MirrorDrop::Backlog),
                _ => {}
            }
        }
    }

    fn close(&mut self, cx: &mut Context<'_>) {
        Vec::from_iter(self.trials.keys().copied()).into_iter().for_each(|key| self.abandon(cx, key));
    }

    fn tick(&mut self, cx: &mut Context<'_>) {
        while let Some((deadline, key)) = self.deadlines.front().copied().filter(|(time, _)| *time <= cx.now)
        {
            self.deadlines.pop_front();
            if self.trials.get(&key).is_some_and(|trial| trial.deadline == Some(deadline)) {
                self.step(cx, key, Trial::time_out);
            }
        }
        // The news of these dialogues' ends has found the queue full.
        if cx.now >= self.next_sweep {
            self.next_sweep = cx.now + SWEEP_INTERVAL;
            let limit = cx.shared.config.dialogues.idle_timeout + 2 * SWEEP_INTERVAL;
            let stale = self.trials.iter().filter(|(_, trial)| cx.now.since(trial.last_seen) > limit);
            Vec::from_iter(stale.map(|(&key, _)| key)).into_iter().for_each(|key| self.abandon(cx, key));
        }
    }
}

fn call_of(begin: &Message<'_>) -> Option<Call> {
    let trigger = Trigger::find(begin.components()).ok()??;
    let text =
        |digits: capgate_parser::Result<Option<Digits<'_>>>| Some(format!("{:?}", Number::of(digits.ok()??)));
    Some(Call {
        service_key: trigger.service_key().ok().flatten(),
        imsi: text(trigger.imsi()),
        calling_number: text(trigger.calling_number()),
        called_number: text(trigger.called_number()),
    })
}
