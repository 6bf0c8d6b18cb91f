//! A shadow is a second SCF that gets the switch's messages, and whose instructions are compared with the
//! live SCF's.
//!
//! Each `dialogue` takes the switch's messages through `invoke_pairs` and `conversion` to its `peer`. What the
//! shadow sends back is converted as if for the switch, and goes through `normalize` to the `comparison`.
//! Differences end up in the `difference_log`. Nothing here can send to a switch.

mod comparison;
mod conversion;
mod dialogue;
mod difference_log;
mod invoke_pairs;
mod normalize;
mod peer;

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::time::{Duration, UNIX_EPOCH};

use capgate_engine::base::Number;
use capgate_engine::base::Time;
use capgate_engine::observe::{MirrorDrop, Verdict};
use capgate_engine::settings::Shadow;
use capgate_engine::transform::Transformer;
use capgate_engine::{MirrorEvent, MirrorRecord, ShadowId, Side};
use capgate_parser::Digits;
use capgate_parser::cap::Trigger;
use capgate_parser::sccp::Delivery;
use capgate_parser::tcap::{AbortCause, Kind, Message, Remnant, write};
use foldhash::HashMap;

use self::dialogue::{ShadowDialogue, ShadowEnv};
use self::difference_log::{CallIdentity, DifferenceLine, DifferenceLog};
use self::peer::ShadowPeer;
use super::{Sink, SinkContext, parse_frame};

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

/// The open dialogues with the shadow of one mirror.
pub(super) struct Shadows {
    /// The key is that of the live dialogue.
    dialogues: HashMap<u64, Box<ShadowDialogue>>,
    /// The key in `dialogues` for each transaction id that capgate has given a shadow.
    keys: HashMap<ShadowId, u64>,
    /// The deadlines and keys of the dialogues, earliest first. An entry is stale if its dialogue has moved on.
    deadlines: VecDeque<(Time, u64)>,
    transformer: Box<Transformer>,
    log: DifferenceLog,
    next_number: u32,
    next_sweep: Time,
}

fn settings<'a>(cx: &SinkContext<'a>) -> &'a Shadow {
    cx.snapshot.config.mirrors[cx.mirror].shadow().expect("this sink is made for a shadow")
}

impl Shadows {
    pub(super) fn new(mirror: &str, settings: &Shadow) -> io::Result<Self> {
        let (dialogues, keys, deadlines, next_sweep) = Default::default();
        let (log, next_number) =
            (DifferenceLog::new(mirror, settings)?, RandomState::new().hash_one(()) as u32);
        Ok(Self { dialogues, keys, deadlines, transformer: Transformer::new(), log, next_number, next_sweep })
    }

    /// Follows a message between the switch and the live SCF.
    fn follow(&mut self, cx: &mut SinkContext<'_>, record: &MirrorRecord<'_>) -> Option<()> {
        let ((label, sccp), key) = (parse_frame(record.frame)?, record.dialogue.key);
        let data = matches!(sccp.envelope().delivery, Delivery::Forward { .. }).then(|| sccp.data())?;
        let message = Message::parse(data).ok()?;
        match (record.event, self.dialogues.contains_key(&key)) {
            (MirrorEvent::Sent(_), _) => {
                self.step(cx, key, |dialogue, env| dialogue.handle_live_message(env, record.time, data))
            }
            (_, true) => self.step(cx, key, |dialogue, env| dialogue.handle_switch_message(env, data)),
            (_, false) if message.kind() != Kind::Begin => cx.count_drops(MirrorDrop::MaxOpen, 1),
            (_, false) if self.dialogues.len() >= settings(cx).max_open => {
                cx.count_drops(MirrorDrop::MaxOpen, 1);
                cx.stats().verdicts(Verdict::Abandoned).increment();
            }
            (_, false) => {
                let (id, peer) = (self.free_id(cx), ShadowPeer::new(cx, settings(cx).backend, label));
                let (protocol, call) =
                    (record.dialogue.protocols[0]?, identity_of(&message).unwrap_or_default());
                self.dialogues
                    .insert(key, ShadowDialogue::new(id, record.dialogue, protocol, call, peer, cx).into());
                self.keys.insert(id, key);
                self.step(cx, key, |dialogue, env| dialogue.begin(env, &message, data));
            }
        }
        Some(())
    }

    fn free_id(&mut self, cx: &SinkContext<'_>) -> ShadowId {
        loop {
            self.next_number = self.next_number.wrapping_add(1);
            let id = ShadowId::new(cx.snapshot.config.node_number(), cx.mirror, self.next_number);
            if !self.keys.contains_key(&id) {
                return id;
            }
        }
    }

    /// Takes a message from the shadow. One that belongs to no dialogue is answered with an Abort.
    fn handle_shadow_message(&mut self, cx: &mut SinkContext<'_>, record: &MirrorRecord<'_>) -> Option<()> {
        let (label, sccp) = parse_frame(record.frame)?;
        let (Remnant { otid, dtid, .. }, calling, mut is_known) =
            (Remnant::of(sccp.data()), sccp.envelope().calling, false);
        if let Some(&key) = self.keys.get(&ShadowId::of(dtid?)?) {
            self.step(cx, key, |dialogue, env| {
                if dialogue.is_unanswered() {
                    dialogue.peer_mut().learn(env.cx, record.link, label, calling);
                }
                match Message::parse(sccp.data()) {
                    Ok(message) => {
                        is_known = dialogue.handle_shadow_message(env, record.time, &message, sccp.data())
                    }
                    Err(_) => is_known = dialogue.handle_malformed(env, otid),
                }
            });
        }
        let (id, mut sender) =
            (otid.filter(|_| !is_known)?, ShadowPeer::new(cx, settings(cx).backend, label));
        sender.learn(cx, record.link, label, calling);
        let cause = AbortCause::UNRECOGNIZED_TRANSACTION_ID;
        sender.send_own(cx, id, |writer, id| {
            write::abort(writer, id, |reason| write::abort_cause(reason, cause))
        });
        Some(())
    }

    /// Applies `event` to a dialogue. If that settles the dialogue, this closes it and counts its verdict.
    fn step(
        &mut self,
        cx: &mut SinkContext<'_>,
        key: u64,
        event: impl FnOnce(&mut ShadowDialogue, &mut ShadowEnv<'_, '_>),
    ) {
        let Some(dialogue) = self.dialogues.get_mut(&key) else { return };
        let (settings, deadline) = (settings(cx), dialogue.deadline());
        let mut env = ShadowEnv { cx, settings, transformer: &mut self.transformer };
        dialogue.touch(env.cx.now);
        event(dialogue, &mut env);
        if !dialogue.is_settled() {
            return self
                .deadlines
                .extend(dialogue.deadline().filter(|&new| Some(new) != deadline).map(|new| (new, key)));
        }
        let Some(dialogue) = self.dialogues.remove(&key) else { return };
        self.keys.remove(&dialogue.id());
        let mirrored = dialogue.mirrored();
        let (verdict, call, differences) = dialogue.finish(&mut env);
        if matches!(verdict, Verdict::Differed | Verdict::Unanswered) {
            let line = DifferenceLine {
                time: humantime::format_rfc3339_micros(UNIX_EPOCH + cx.date(mirrored.opened)).to_string(),
                route: &cx.snapshot.config.routes[usize::from(mirrored.route)].name,
                call: &call,
                verdict: verdict.label(),
                differences: &differences,
            };
            cx.count_drops(MirrorDrop::Disk, usize::from(!self.log.add(cx.now, &line)));
        }
        cx.stats().verdicts(verdict).increment();
    }

    /// A worker has lost a message to or from the shadow. `id` is the transaction id, from the key of its record.
    fn note_loss(&mut self, cx: &mut SinkContext<'_>, id: u64, reason: MirrorDrop) {
        if let Some(&key) = ShadowId::of((id as u32).into()).and_then(|id| self.keys.get(&id)) {
            self.step(cx, key, |dialogue, env| dialogue.handle_loss(env, reason));
        }
    }

    fn abandon(&mut self, cx: &mut SinkContext<'_>, key: u64) {
        self.step(cx, key, |dialogue, env| {
            dialogue.handle_loss(env, MirrorDrop::Backlog);
            dialogue.end_live(env, None);
        });
    }
}

impl Sink for Shadows {
    fn handle_records(&mut self, cx: &mut SinkContext<'_>, records: &[u8]) {
        for record in MirrorRecord::split(records) {
            let key = record.dialogue.key;
            match record.event {
                MirrorEvent::Received(Side::Network) | MirrorEvent::Sent(Side::Network) => {
                    _ = self.follow(cx, &record)
                }
                MirrorEvent::FromShadow => _ = self.handle_shadow_message(cx, &record),
                MirrorEvent::Ended(ending) => {
                    self.step(cx, key, |dialogue, env| dialogue.end_live(env, ending))
                }
                MirrorEvent::EndedUnseen => self.abandon(cx, key),
                MirrorEvent::LostToShadow => self.note_loss(cx, key, MirrorDrop::Unreachable),
                MirrorEvent::LostFromShadow => self.note_loss(cx, key, MirrorDrop::Backlog),
                _ => {}
            }
        }
    }

    fn close(&mut self, cx: &mut SinkContext<'_>) {
        Vec::from_iter(self.dialogues.keys().copied()).into_iter().for_each(|key| self.abandon(cx, key));
    }

    fn tick(&mut self, cx: &mut SinkContext<'_>) {
        while let Some((deadline, key)) = self.deadlines.front().copied().filter(|(time, _)| *time <= cx.now)
        {
            self.deadlines.pop_front();
            if self.dialogues.get(&key).is_some_and(|dialogue| dialogue.deadline() == Some(deadline)) {
                self.step(cx, key, ShadowDialogue::time_out);
            }
        }
        // A dialogue that has been silent for this long has ended, and the queue was too full to tell of that.
        if cx.now >= self.next_sweep {
            self.next_sweep = cx.now + SWEEP_INTERVAL;
            let longest = cx.snapshot.config.all_timeouts().map(|timeouts| timeouts.idle).max();
            let limit = longest.unwrap_or_default() + 2 * SWEEP_INTERVAL;
            let stale =
                self.dialogues.iter().filter(|(_, dialogue)| cx.now.since(dialogue.last_seen()) > limit);
            Vec::from_iter(stale.map(|(&key, _)| key)).into_iter().for_each(|key| self.abandon(cx, key));
        }
    }
}

fn identity_of(begin: &Message<'_>) -> Option<CallIdentity> {
    let trigger = Trigger::find(begin.components()).ok()??;
    let text =
        |digits: capgate_parser::Result<Option<Digits<'_>>>| Some(format!("{:?}", Number::of(digits.ok()??)));
    Some(CallIdentity {
        service_key: trigger.service_key().ok().flatten(),
        imsi: text(trigger.imsi()),
        calling_number: text(trigger.calling_number()),
        called_number: text(trigger.called_number()),
    })
}
