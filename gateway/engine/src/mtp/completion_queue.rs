//! The [`Completion`]s of the messages in one association's send queue.
//!
//! Every message passes through here. Neighbours in a send queue mostly have the same counters, so they are
//! merged into runs, and a run is counted at once.

use std::collections::VecDeque;
use std::{iter, mem};

use bytes::BufMut;
use capgate_parser::m3ua::{Kind, Message};

use super::completion::{Completion, Counters, SentMessages, Tapped};
use crate::base::{FrameQueue, record};

/// The most messages in a run. It bounds the work of finding how much of a run a socket has taken.
const MAX_RUN_LEN: u8 = 64;

/// No M3UA DATA with an SCCP message is shorter, so a send queue's limit bounds the number of its runs.
const MIN_MESSAGE_LEN: usize = 32;

/// What the messages of a run have in common.
///
/// It is one word, because every message is compared with the run before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct RunKey(u64);

impl RunKey {
    #[inline(always)]
    fn new(counters: Counters, frames_per_message: u8, is_tapped: bool) -> Self {
        Self(counters.0 << 16 | u64::from(frames_per_message) << 8 | u64::from(is_tapped))
    }

    fn counters(self) -> Counters {
        Counters(self.0 >> 16)
    }

    fn frames_per_message(self) -> u8 {
        (self.0 >> 8) as u8
    }

    fn is_tapped(self) -> bool {
        self.0 & 1 == 1
    }
}

/// Messages that follow each other in the send queue. Only management messages may lie between them.
#[derive(Clone, Copy, Debug, Default)]
struct Run {
    key: RunKey,
    messages: u8,
    /// The [position](FrameQueue::mark) in the send queue behind the last message.
    end: u64,
}

impl Run {
    /// Returns how many of the messages are still in `send_queue`. All earlier runs must have left it.
    fn unsent_messages(&self, send_queue: &FrameQueue) -> u8 {
        let is_data = |frame: &&[u8]| Message::parse(frame).is_ok_and(|message| message.kind() == Kind::DATA);
        let frames = send_queue.frames_before(self.end).filter(is_data).count();
        frames.div_ceil(self.key.frames_per_message().max(1).into()).min(self.messages.into()) as u8
    }
}

#[derive(Debug)]
pub(crate) struct CompletionQueue {
    /// The run that the next message may join. It follows all of `runs`, and may be empty.
    latest: Run,
    /// The earlier runs, the oldest first. The ring never grows beyond the capacity that it starts with.
    runs: VecDeque<Run>,
    /// A record for each tapped message, with its [`Tapped`] and a copy of its frames.
    copies: FrameQueue,
    /// The number of `copies` whose messages have been sent.
    sent_copies: usize,
}

impl CompletionQueue {
    pub(crate) fn new(send_queue: &FrameQueue) -> Self {
        Self {
            latest: Run::default(),
            runs: VecDeque::with_capacity(send_queue.limit() / MIN_MESSAGE_LEN),
            copies: FrameQueue::new(send_queue.limit() / 2),
            sent_copies: 0,
        }
    }

    /// Adds a message, which is `count` frames that end at the [position](FrameQueue::mark) `end` of the send queue.
    ///
    /// If the message is tapped and there is no room for its copy, it will still be counted, and this returns
    /// the mirrors that will miss it.
    #[inline(always)]
    #[must_use]
    pub(crate) fn push<'a>(
        &mut self,
        (frames, count): (&[u8], usize),
        end: u64,
        completion: &'a Completion,
    ) -> Option<&'a Tapped> {
        let tapped = completion.tapped.as_ref();
        let is_tapped = tapped.is_some_and(|tapped| self.push_copy(tapped, frames).is_some());
        let key = RunKey::new(completion.counters, count as u8, is_tapped);
        if self.latest.key != key || self.latest.messages == MAX_RUN_LEN {
            self.close_latest();
            self.latest.key = key;
        }
        self.latest.messages += 1;
        self.latest.end = end;
        tapped.filter(|_| !is_tapped)
    }

    #[inline(never)]
    fn push_copy(&mut self, tapped: &Tapped, frames: &[u8]) -> Option<()> {
        let mut body = record::reserve(&mut self.copies, 0, Tapped::ENCODED_LEN + frames.len())?;
        tapped.put(&mut body);
        body.put_slice(frames);
        Some(())
    }

    #[inline(never)]
    fn close_latest(&mut self) {
        let run = Run { messages: mem::take(&mut self.latest.messages), ..self.latest };
        if run.messages == 0 {
            return;
        }
        // The ring fills only with sent messages that could not be counted yet. The oldest go uncounted.
        if self.runs.len() == self.runs.capacity()
            && let Some(Run { key, messages, .. }) = self.runs.pop_front()
            && key.is_tapped()
        {
            self.sent_copies += usize::from(messages);
        }
        self.runs.push_back(run);
    }

    /// Passes the messages that have wholly left `send_queue` to `count`, the oldest first, and removes them.
    ///
    /// `count` returns whether it could count them. If not, they and all later ones stay for the next call.
    #[inline]
    pub(crate) fn count_sent(
        &mut self,
        send_queue: &FrameQueue,
        mut count: impl FnMut(SentMessages) -> bool,
    ) {
        self.close_latest();
        while let Some(run) = self.runs.front_mut() {
            let unsent = if send_queue.has_passed(run.end) { 0 } else { run.unsent_messages(send_queue) };
            let messages = u64::from(run.messages - unsent);
            let frames = messages * u64::from(run.key.frames_per_message());
            if !count(SentMessages { counters: run.key.counters(), messages, frames }) {
                return;
            }
            if run.key.is_tapped() {
                self.sent_copies += messages as usize;
            }
            if unsent > 0 {
                run.messages = unsent;
                return;
            }
            self.runs.pop_front();
        }
        // Clearing moves the ring back to its start, so a link that keeps up touches little of its memory.
        self.runs.clear();
    }

    /// Passes each tapped message that has been counted as sent to `mirror`, with its frames, and removes it.
    #[inline]
    pub(crate) fn take_sent_copies(&mut self, mut mirror: impl FnMut(&Tapped, &[u8])) {
        if self.sent_copies == 0 {
            return;
        }
        let mut len = 0;
        for record in self.copies.frames().take(mem::take(&mut self.sent_copies)) {
            if let Some((tapped, frames)) = parse_copy(record) {
                mirror(&tapped, frames);
            }
            len += record.len();
        }
        self.copies.consume(len);
    }

    /// Returns the completion of each message that has not wholly left `send_queue`, the oldest first.
    pub(crate) fn unsent(&self, send_queue: &FrameQueue) -> impl Iterator<Item = Completion> {
        let runs = || self.runs.iter().chain([&self.latest]);
        let (mut sent, mut copies) = (0, self.copies.frames().skip(self.sent_copies));
        for run in runs() {
            sent += usize::from(run.messages - run.unsent_messages(send_queue));
            if !send_queue.has_passed(run.end) {
                break;
            }
        }
        let keys = runs().flat_map(|run| iter::repeat_n(run.key, run.messages.into()));
        keys.map(move |key| {
            let copy = if key.is_tapped() { copies.next().and_then(parse_copy) } else { None };
            Completion { counters: key.counters(), tapped: copy.map(|(tapped, _)| tapped) }
        })
        .skip(sent)
    }
}

fn parse_copy(record: &[u8]) -> Option<(Tapped, &[u8])> {
    let (_, mut body) = record::parse(record).ok()?;
    Some((Tapped::get(&mut body).ok()?, body))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::base::Side;

    const BEAT: [u8; 8] = [1, 0, 3, 3, 0, 0, 0, 8];

    #[derive(Clone, Debug)]
    enum Step {
        Queue { mirror: u16, frames: usize, is_tapped: bool, times: usize },
        QueueBeat,
        Write { len: usize, can_count: bool },
    }

    fn steps() -> impl Strategy<Value = Vec<Step>> {
        let queue = (0..2u16, 1..3usize, any::<bool>(), prop_oneof![4 => 1..4usize, 1 => 60..70usize])
            .prop_map(|(mirror, frames, is_tapped, times)| Step::Queue { mirror, frames, is_tapped, times });
        let write = (prop_oneof![0..100usize, 0..5000usize], prop::bool::weighted(0.8))
            .prop_map(|(len, can_count)| Step::Write { len, can_count });
        prop::collection::vec(prop_oneof![3 => queue, 1 => Just(Step::QueueBeat), 3 => write], 0..25)
    }

    fn data(serial: usize) -> [u8; MIN_MESSAGE_LEN] {
        let mut frame = [serial as u8; MIN_MESSAGE_LEN];
        frame[..8].copy_from_slice(&[1, 0, 1, 1, 0, 0, 0, MIN_MESSAGE_LEN as u8]);
        frame
    }

    fn tapped(serial: usize) -> Tapped {
        Tapped { dialogue: Default::default(), to: Side::Network, mirrors: 1, generation: serial as u64 }
    }

    #[test]
    fn a_message_without_room_for_its_copy_is_still_counted() {
        let mut send_queue = FrameQueue::new(6 * MIN_MESSAGE_LEN);
        let mut queue = CompletionQueue::new(&send_queue);
        let completion = Completion { counters: Counters::NONE, tapped: Some(tapped(0)) };
        let missed = [0, 1].map(|serial| {
            send_queue.push(&data(serial));
            queue.push((&data(serial), 1), send_queue.mark(), &completion).is_some()
        });
        send_queue.consume(send_queue.len());
        let (mut counted, mut copies) = (0, Vec::new());
        queue.count_sent(&send_queue, |sent| {
            counted += sent.messages;
            true
        });
        queue.take_sent_copies(|_, frames| copies.extend_from_slice(frames));
        assert_eq!((missed, counted, copies), ([false, true], 2, data(0).to_vec()));
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(128))]

        #[test]
        fn agrees_with_a_list_of_every_message_wherever_a_write_ends(steps in steps()) {
            let mut send_queue = FrameQueue::new(1 << 20);
            let mut queue = CompletionQueue::new(&send_queue);
            let (mut all, mut counted, mut copies) = (Vec::new(), Vec::new(), Vec::new());
            for step in steps {
                match step {
                    Step::Queue { mirror, frames, is_tapped, times } => for _ in 0..times {
                        let (octets, tapped) = (data(all.len()).repeat(frames), is_tapped.then(|| tapped(all.len())));
                        let completion = Completion { counters: Counters::mirror(mirror), tapped };
                        send_queue.push(&octets);
                        prop_assert!(queue.push((&octets, frames), send_queue.mark(), &completion).is_none());
                        all.push((send_queue.mark(), completion, octets));
                    },
                    Step::QueueBeat => _ = send_queue.push(&BEAT),
                    Step::Write { len, can_count } => {
                        send_queue.consume(len.min(send_queue.unsent().len()));
                        queue.count_sent(&send_queue, |SentMessages { counters, messages, frames }| {
                            counted.extend((0..messages).filter(|_| can_count).map(|_| (counters, frames / messages)));
                            can_count
                        });
                        queue.take_sent_copies(|tapped, frames| copies.push((*tapped, frames.to_vec())));
                        let sent = all.iter().filter(|(end, ..)| send_queue.has_passed(*end));
                        let sent = sent.take(if can_count { usize::MAX } else { counted.len() });
                        let counts = sent.clone().map(|(_, it, octets)| (it.counters, (octets.len() / MIN_MESSAGE_LEN) as u64));
                        prop_assert_eq!(&counted, &Vec::from_iter(counts));
                        prop_assert_eq!(&copies, &Vec::from_iter(sent.filter_map(|(_, it, octets)| Some((it.tapped?, octets.clone())))));
                    }
                }
                let unsent = all.iter().filter(|(end, ..)| !send_queue.has_passed(*end)).map(|(_, it, _)| *it);
                prop_assert_eq!(Vec::from_iter(queue.unsent(&send_queue)), Vec::from_iter(unsent));
            }
        }
    }
}
