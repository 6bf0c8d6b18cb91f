//! The transaction ids that capgate gives out. An id is its own index:
//!
//! ```text
//! | node: 3 | side: 1 | 0 | period: 2 | first + (reuse: 25 - n | slot: n) |
//! | node: 3 | side: 1 | 0 | epoch: 1 |  first + (reuse: 26 - n | slot: n) |    if dialogues outlast the process
//! | node: 3 |    1    | 1 | mirror: 5 | number: 22 |                                towards a shadow
//! ```
//!
//! `n` is the width of `dialogues.max_open`. Slots are dealt out to the workers in turn. The other parts keep
//! a new dialogue from getting an id that a peer has from the process before:
//!
//! - The restart epoch is stored with the dialogues, and changes with each start.
//! - A process that stores nothing has only the system's clock, which gives the period. It starts one period ahead,
//!   and stays in that until the clock has caught up. So it avoids the period that its predecessor has reached.
//! - Two processes that start within one period share it. They are kept apart by `first`, which is the time of the
//!   start, counted in ids. TCP chooses its initial sequence numbers in this way.

use std::hash::Hash;

use capgate_parser::tcap::TransactionId;

use crate::base::Side;
use crate::settings::{MAX_MIRRORS, Settings};

const ID_BITS: u32 = 27;
const ID_MASK: u32 = (1 << ID_BITS) - 1;
const SIDE_BIT: u32 = 1 << (ID_BITS + 1);
const NODE_SHIFT: u32 = 29;

const PERIOD_BITS: u32 = 2;
const IDS_PER_MILLI: u64 = 128;

/// About 262 s, in which `first` goes once through the ids of a period.
const PERIOD_MILLIS: u64 = (1 << (ID_BITS - PERIOD_BITS)) / IDS_PER_MILLI;

/// Returns the two bits behind the node's number, or `None` if the id does not have four octets.
#[inline]
fn mark_of(id: TransactionId) -> Option<u32> {
    (id.octets().len() == 4).then_some(id.value() >> ID_BITS & 0b11)
}

/// Whether `id` has the form that a capgate gives to a backend or a shadow.
#[inline(always)]
pub(crate) fn is_for_service(id: TransactionId) -> bool {
    // A shorter id cannot have this bit.
    id.value() & SIDE_BIT != 0
}

/// Returns the node that has given out `id`, or `None` if no node gives out such an id.
pub(crate) fn home_of(id: TransactionId) -> Option<u8> {
    (DialogueId::of(id).is_some() || ShadowId::of(id).is_some()).then_some((id.value() >> NODE_SHIFT) as u8)
}

/// Returns the ids that a node gives out towards the network in one restart epoch.
pub fn ids_of(node: u8, restart_epoch: bool) -> std::ops::RangeInclusive<u32> {
    let TidLayout { prefix, mask, .. } =
        TidLayout { prefix: u32::from(node) << NODE_SHIFT, ..TidLayout::new(1, 1) }
            .in_restart_epoch(restart_epoch);
    prefix..=prefix | mask
}

/// The id of a dialogue with a shadow. It locates no live dialogue, so it cannot lead to a switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ShadowId(u32);

impl ShadowId {
    const NUMBER_BITS: u32 = 22;
    const MARK: u32 = 0b11;

    /// Makes the id of a mirror's dialogue. Only the low 22 bits of `number` are used.
    pub fn new(node: u8, mirror: usize, number: u32) -> Self {
        Self(
            u32::from(node) << NODE_SHIFT
                | Self::MARK << ID_BITS
                | (mirror as u32) << Self::NUMBER_BITS
                | (number % (1 << Self::NUMBER_BITS)),
        )
    }

    pub fn of(id: TransactionId) -> Option<Self> {
        (mark_of(id) == Some(Self::MARK)).then(|| Self(id.value()))
    }

    pub fn id(self) -> TransactionId {
        self.0.into()
    }

    pub(crate) fn mirror(self) -> usize {
        ((self.0 & ID_MASK) >> Self::NUMBER_BITS) as usize
    }
}

const _: () = assert!(MAX_MIRRORS <= 1 << (ID_BITS - ShadowId::NUMBER_BITS));

/// A node, a slot and the count of its reuse: the part of an id that both sides share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct DialogueId(u32);

impl DialogueId {
    /// Returns the transaction id by which the peer on `side` knows the dialogue.
    pub(crate) fn id_for(self, side: Side) -> TransactionId {
        ((side as u32) << (ID_BITS + 1) | self.0).into()
    }

    /// Splits a transaction id into its dialogue and its side. Returns `None` if no node gives out such an
    /// id.
    #[inline]
    pub(crate) fn of(id: TransactionId) -> Option<(Self, Side)> {
        let (is_service, is_unused) = (id.value() & SIDE_BIT != 0, id.value() & SIDE_BIT >> 1 != 0);
        if id != id.value().into() || is_unused {
            return None;
        }
        Some((Self(id.value() & !SIDE_BIT), if is_service { Side::Service } else { Side::Network }))
    }

    pub(crate) fn node(self) -> u8 {
        (self.0 >> NODE_SHIFT) as u8
    }
}

/// How dialogue ids map to workers, and to the slots of their tables.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TidLayout {
    slots: u32,
    /// The bits of an id that name its slot.
    slot_mask: u32,
    workers: u32,
    /// `prefix` has the bits that all new dialogue ids share, and `mask` selects the other bits.
    prefix: u32,
    mask: u32,
    first: u32,
    /// The period in which the process started. `None` if the dialogue ids have a restart epoch instead.
    start_period: Option<u64>,
}

impl TidLayout {
    pub(crate) fn new(slots: usize, workers: usize) -> Self {
        Self {
            slots: slots as u32,
            slot_mask: slots.next_power_of_two() as u32 - 1,
            workers: workers as u32,
            prefix: 0,
            mask: ID_MASK >> PERIOD_BITS,
            first: 0,
            start_period: None,
        }
    }

    pub(crate) fn of(config: &Settings) -> Self {
        Self {
            prefix: u32::from(config.node_number()) << NODE_SHIFT,
            ..Self::new(config.dialogues.max_open, config.node.workers)
        }
    }

    pub(crate) fn in_restart_epoch(self, restart_epoch: bool) -> Self {
        let prefix = self.prefix & !ID_MASK | u32::from(restart_epoch) << (ID_BITS - 1);
        Self { prefix, mask: ID_MASK >> 1, start_period: None, ..self }
    }

    /// Returns the layout of a process that starts at `millis` from the Unix epoch. All its workers need the
    /// same value.
    pub(crate) fn started_at(self, millis: u64) -> Self {
        let first = millis.wrapping_mul(IDS_PER_MILLI) as u32 & ID_MASK;
        let mut layout = Self { first, start_period: Some(millis / PERIOD_MILLIS), ..self };
        layout.follow_clock(millis);
        layout
    }

    pub(crate) fn follow_clock(&mut self, millis: u64) {
        let Some(start_period) = self.start_period else { return };
        let period = millis / PERIOD_MILLIS;
        let period = (period + u64::from(period == start_period)) as u32;
        self.prefix = self.prefix & !ID_MASK | period << (ID_BITS - PERIOD_BITS) & ID_MASK;
    }

    pub(crate) fn capacity(self, worker: usize) -> usize {
        self.slots.saturating_sub(worker as u32).div_ceil(self.workers) as usize
    }

    /// Returns how often a slot is used before its dialogue id repeats.
    pub(crate) fn reuse_count(self) -> usize {
        (self.mask >> self.slot_mask.count_ones()) as usize + 1
    }

    /// Returns the worker that owns `id`, and the index of the slot in that worker's table.
    #[inline]
    pub(crate) fn locate(self, id: DialogueId) -> (usize, u32) {
        let slot = id.0.wrapping_sub(self.first) & self.slot_mask;
        if self.workers == 1 { (0, slot) } else { ((slot % self.workers) as usize, slot / self.workers) }
    }

    /// Returns the id that a slot gets when it is used for the first time.
    pub(crate) fn first_id(self, worker: usize, index: u32) -> DialogueId {
        self.in_period(DialogueId(self.first + index * self.workers + worker as u32))
    }

    pub(crate) fn next_reuse(self, id: DialogueId) -> DialogueId {
        self.in_period(DialogueId(id.0 + self.slot_mask + 1))
    }

    /// Returns the id with the same slot and reuse count in the current period or restart epoch.
    #[inline]
    pub(crate) fn in_period(self, id: DialogueId) -> DialogueId {
        DialogueId(id.0 & self.mask | self.prefix)
    }
}
