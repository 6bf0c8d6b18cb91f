//! Keeps the [`MediationState`] of many dialogues in little memory.
//!
//! Most of a state is room for invokes, undo entries and data that the usual call never needs. So a dialogue
//! keeps a cell with the small values and the first octets of the rest, and a chain of chunks if there is more.

use borsh::{BorshDeserialize, BorshSerialize};
use slab::Slab;

use super::state::{
    Abandon, CreatedParty, Emulation, InlineOctets, MAX_ALIAS_LEN, MediatedCall, MediationState, Pairing,
    Peers, Periods, StateStore, UNDO_LOG_LEN,
};
use super::stored::{StoredLegPeriod, StoredOctets};
use crate::base::SlabKey;
use crate::cap::{InvokeMap, InvokeMapHeader, Phase, Resource};

/// The octets of the variable part that a cell and a chunk hold.
const CELL_OCTETS: usize = 40;
const CHUNK_OCTETS: usize = 64;

/// The longest variable part fills this many chunks.
const MAX_CHUNKS: usize = 6;
const MAX_OCTETS: usize = CELL_OCTETS + MAX_CHUNKS * CHUNK_OCTETS;

const _: () = assert!(2 * InvokeMap::<16>::OCTETS + UNDO_LOG_LEN + Unusual::MAX_OCTETS <= MAX_OCTETS);
const _: () = assert!(size_of::<Option<Cell>>() <= 96, "docs/reference/limits.md states this size");

/// The variable part has the SCF's invokes, the switch's invokes, the undo log and then any [`Unusual`] values.
#[derive(Clone, Copy, Debug)]
struct Cell {
    fixed: Fixed,
    octets: [u8; CELL_OCTETS],
    more: Option<SlabKey>,
}

#[derive(Clone, Copy, Debug)]
struct Chunk {
    octets: [u8; CHUNK_OCTETS],
    more: Option<SlabKey>,
}

/// The small values of a state, and the sizes in its variable part.
#[derive(Clone, Copy, Debug)]
struct Fixed {
    peers: Peers,
    periods: [Periods; 2],
    reported_time: [u32; 2],
    release_after: [u32; 2],
    resource: Resource,
    abandon: Abandon,
    phase: Phase,
    has_called_leg_ended: bool,
    is_at_trigger: bool,
    owes_called_address: bool,
    owes_leg: bool,
    cancelled_invoke: i8,
    invokes: [InvokeMapHeader; 2],
    undo_log_len: u8,
    has_unusual: bool,
}

const MAX_FREE_FORMAT_LEN: usize = 40;
const MAX_NUMBER_LEN: usize = 18;
/// A [`StoredLegPeriod`] has 8 octets of fixed fields, and a string of up to 48 with its length.
const MAX_LEG_PERIOD_LEN: usize = 8 + 1 + 48;

/// The values that most calls lack.
#[derive(BorshSerialize, BorshDeserialize)]
struct Unusual {
    alias: StoredOctets<MAX_ALIAS_LEN>,
    free_format_data: [StoredOctets<MAX_FREE_FORMAT_LEN>; 2],
    called_number: StoredOctets<MAX_NUMBER_LEN>,
    leg_period: Option<StoredLegPeriod>,
    created_party: (u8, u8),
}

/// The states of one worker's mediated dialogues.
#[derive(Debug)]
pub(crate) struct PackedStates {
    cells: Slab<Cell>,
    chunks: Slab<Chunk>,
    /// The variable part of the state that is being packed or unpacked.
    octets: Box<[u8; MAX_OCTETS]>,
    /// The index of the cell that this is the [`StateStore`] of.
    selected: usize,
}

impl PackedStates {
    pub(crate) fn new() -> Self {
        Self { cells: Slab::new(), chunks: Slab::new(), octets: [0; MAX_OCTETS].into(), selected: 0 }
    }

    pub(crate) fn has_room_reserved(&self) -> bool {
        self.cells.capacity() > 0
    }

    /// Makes room for `capacity` states of any size. Memory that no state has used is not resident.
    pub(crate) fn reserve(&mut self, capacity: usize) {
        self.cells.reserve(capacity.saturating_sub(self.cells.len()));
        self.chunks.reserve((MAX_CHUNKS * capacity).saturating_sub(self.chunks.len()));
    }

    #[inline]
    pub(crate) fn insert(&mut self, state: &MediationState) -> SlabKey {
        let cell = self.pack(state);
        self.cells.insert(cell).into()
    }

    #[inline]
    pub(crate) fn remove(&mut self, key: SlabKey) {
        let more = self.cells.remove(key.index()).more;
        self.free(more);
    }

    pub(crate) fn get(&self, key: SlabKey) -> MediationState {
        let (mut state, cell) = (MediationState::default(), &self.cells[key.index()]);
        unpack(cell, &self.chunks, &mut [0; MAX_OCTETS], &mut state);
        state
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, key: SlabKey) -> &mut dyn StateStore {
        self.selected = key.index();
        self
    }

    #[inline(always)]
    fn pack(&mut self, state: &MediationState) -> Cell {
        let MediationState { pairing: Pairing { peers, ref alias }, ref invokes, ref call, ref undo_log } =
            *state;
        // Every field is named, so that a new one cannot be forgotten.
        let MediatedCall {
            periods,
            reported_time,
            resource,
            ref free_format_data,
            has_called_leg_ended,
            ref called_number,
            is_at_trigger,
            owes_called_address,
            owes_leg,
            cancelled_invoke,
            emulation: Emulation { release_after, abandon, ref leg_period, phase, created_party },
        } = *call;
        let (octets, mut len) = (&mut *self.octets, 0);
        for (array, used) in [invokes.of_scf.octets(), invokes.of_switch.octets(), undo_log.octets()] {
            copy_start(&mut octets[len..], array, used);
            len += used;
        }
        let has_unusual = !(alias.is_empty() & called_number.is_empty() & leg_period.is_none())
            | created_party.exists()
            | free_format_data.iter().any(|data| !data.is_empty());
        if has_unusual {
            len += Unusual::write(state, &mut octets[len..]);
        }
        let fixed = Fixed {
            peers,
            periods,
            reported_time,
            release_after,
            resource,
            abandon,
            phase,
            has_called_leg_ended,
            is_at_trigger,
            owes_called_address,
            owes_leg,
            cancelled_invoke,
            invokes: [invokes.of_scf.header(), invokes.of_switch.header()],
            undo_log_len: undo_log.octets().1 as u8,
            has_unusual,
        };
        let more = if len > CELL_OCTETS { self.chain(len) } else { None };
        Cell { fixed, octets: *self.octets.first_chunk().expect("a cell holds a part"), more }
    }

    /// Puts what a cell cannot hold of the first `len` octets into chunks, and returns the first of those.
    #[inline(never)]
    fn chain(&mut self, len: usize) -> Option<SlabKey> {
        let (parts, _) = self.octets[CELL_OCTETS..].as_chunks();
        let parts = &parts[..(len - CELL_OCTETS).div_ceil(CHUNK_OCTETS)];
        parts.iter().rfold(None, |more, &octets| Some(self.chunks.insert(Chunk { octets, more }).into()))
    }

    #[inline(always)]
    fn free(&mut self, mut more: Option<SlabKey>) {
        while let Some(key) = more {
            more = self.chunks.remove(key.index()).more;
        }
    }
}

#[inline(always)]
fn unpack(cell: &Cell, chunks: &Slab<Chunk>, octets: &mut [u8; MAX_OCTETS], state: &mut MediationState) {
    let (first, others) = octets.split_at_mut(CELL_OCTETS);
    first.copy_from_slice(&cell.octets);
    let linked = std::iter::successors(cell.more.map(|key| &chunks[key.index()]), |chunk| {
        chunk.more.map(|key| &chunks[key.index()])
    });
    linked.zip(others.as_chunks_mut().0).for_each(|(chunk, part)| *part = chunk.octets);

    let (fixed, call) = (&cell.fixed, &mut state.call);
    state.pairing.peers = fixed.peers;
    (call.periods, call.reported_time, call.resource) = (fixed.periods, fixed.reported_time, fixed.resource);
    (call.has_called_leg_ended, call.is_at_trigger) = (fixed.has_called_leg_ended, fixed.is_at_trigger);
    (call.owes_called_address, call.owes_leg) = (fixed.owes_called_address, fixed.owes_leg);
    (call.cancelled_invoke, call.emulation.release_after) = (fixed.cancelled_invoke, fixed.release_after);
    (call.emulation.abandon, call.emulation.phase) = (fixed.abandon, fixed.phase);
    let mut rest = &octets[..];
    let mut take = |(array, used): (&mut [u8], usize)| {
        copy_start(array, rest, used);
        rest = &rest[used..];
    };
    take(state.invokes.of_scf.refill(fixed.invokes[0]));
    take(state.invokes.of_switch.refill(fixed.invokes[1]));
    take(state.undo_log.refill(fixed.undo_log_len));
    if fixed.has_unusual {
        return Unusual::read(rest, state);
    }
    state.pairing.alias.truncate(0);
    call.free_format_data.iter_mut().for_each(|data| data.truncate(0));
    call.called_number.truncate(0);
    (call.emulation.leg_period, call.emulation.created_party) = (None, CreatedParty::default());
}

/// Copies the first `len` octets, and perhaps some more: one move of a fixed size costs less than a call.
#[inline(always)]
fn copy_start(to: &mut [u8], from: &[u8], len: usize) {
    const USUAL: usize = 16;
    #[cold]
    #[inline(never)]
    fn copy_more(to: &mut [u8], from: &[u8], len: usize) {
        to[..len].copy_from_slice(&from[..len]);
    }

    if len <= USUAL { to[..USUAL].copy_from_slice(&from[..USUAL]) } else { copy_more(to, from, len) }
}

impl Unusual {
    const MAX_OCTETS: usize = (1 + MAX_ALIAS_LEN)
        + 2 * (1 + MAX_FREE_FORMAT_LEN)
        + (1 + MAX_NUMBER_LEN)
        + (1 + MAX_LEG_PERIOD_LEN)
        + 2;

    /// Returns the number of octets written.
    #[inline(never)]
    fn write(
        MediationState { pairing: Pairing { alias, .. }, call, .. }: &MediationState,
        mut out: &mut [u8],
    ) -> usize {
        let room = out.len();
        let unusual = Self {
            alias: StoredOctets::of(alias),
            free_format_data: call.free_format_data.each_ref().map(StoredOctets::of),
            called_number: StoredOctets::of(&call.called_number),
            leg_period: call.emulation.leg_period.as_ref().map(StoredLegPeriod::of),
            created_party: (call.emulation.created_party.leg, call.emulation.created_party.segment),
        };
        unusual.serialize(&mut out).expect("the chunks have room for the longest values");
        room - out.len()
    }

    #[inline(never)]
    fn read(
        mut octets: &[u8],
        MediationState { pairing: Pairing { alias, .. }, call, .. }: &mut MediationState,
    ) {
        fn inline<const N: usize>(stored: &StoredOctets<N>) -> InlineOctets<N> {
            stored.restore().unwrap_or_default()
        }
        let unusual = Self::deserialize(&mut octets).expect("these octets come from `write`");
        (*alias, call.called_number) = (inline(&unusual.alias), inline(&unusual.called_number));
        call.free_format_data = unusual.free_format_data.each_ref().map(inline);
        call.emulation.leg_period = unusual.leg_period.and_then(|period| period.restore());
        let (leg, segment) = unusual.created_party;
        call.emulation.created_party = CreatedParty { leg, segment };
    }
}

impl StateStore for PackedStates {
    fn load(&mut self, state: &mut MediationState) {
        unpack(&self.cells[self.selected], &self.chunks, &mut self.octets, state);
    }

    fn save(&mut self, state: &MediationState) {
        self.free(self.cells[self.selected].more);
        self.cells[self.selected] = self.pack(state);
    }
}

#[cfg(test)]
mod tests {
    use capgate_parser::ber::Oid;
    use capgate_parser::cap::{Context, Operation};
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::super::state::{ChargingAddress, LegPeriod};
    use super::*;

    fn octets<const N: usize>() -> impl Strategy<Value = InlineOctets<N>> {
        prop_oneof![2 => Just(vec![]), 1 => vec(any::<u8>(), 0..=N), 1 => vec(any::<u8>(), N)]
            .prop_map(|octets| InlineOctets::of(&octets).unwrap())
    }

    prop_compose! {
        fn state()(
            ids in [vec(any::<i8>(), 0..24), vec(any::<i8>(), 0..24)],
            (data, called_number, undo_log) in ([octets(), octets()], octets(), octets()),
            period in proptest::option::of(octets()),
            (times, flags) in any::<([u32; 4], [bool; 6])>(),
        ) -> MediationState {
            let alias = flags[0].then(|| Oid::parse(&[1; MAX_ALIAS_LEN]).unwrap());
            let mut state = MediationState::new(Context::V2_CALL, Context::V4_CALL, flags[1])
                .with_alias(MediationState::BACKEND, alias)
                .unwrap();
            for (ids, is_to_scf) in ids.iter().zip([false, true]) {
                let invokes = state.invokes.of_sender(is_to_scf);
                for &id in ids {
                    invokes.start_message();
                    invokes.add_part(id, Operation::APPLY_CHARGING);
                }
            }
            let call = &mut state.call;
            call.periods[1].grant(times[0] as i8, ChargingAddress::CalledLeg);
            (call.reported_time, call.emulation.release_after) = ([times[0], times[1]], [times[2], times[3]]);
            (call.has_called_leg_ended, call.is_at_trigger) = (flags[2], flags[3]);
            (call.owes_called_address, call.owes_leg, call.cancelled_invoke) = (flags[4], flags[5], times[1] as i8);
            (call.resource, call.emulation.abandon) = (Resource::Leaving, Abandon::Armed);
            (call.free_format_data, call.called_number) = (data, called_number);
            call.emulation.phase = Phase::CalledPartyGone;
            if flags[5] {
                call.emulation.created_party = CreatedParty { leg: 3, segment: 2 };
            }
            call.emulation.leg_period = period.map(|argument| LegPeriod {
                invoke_id: 1,
                party: 1,
                address: ChargingAddress::CallingLeg,
                is_deferred: true,
                granted_at: times[2],
                argument,
            });
            MediationState { undo_log, ..state }
        }
    }

    proptest! {
        #[test]
        fn a_state_comes_back_whole_whatever_was_there_before_and_leaves_no_chunk(
            steps in vec((0..3usize, state()), 1..12),
        ) {
            let (mut states, mut expected) = (PackedStates::new(), [MediationState::default(); 3]);
            let (keys, mut loaded) = (expected.map(|state| states.insert(&state)), MediationState::default());
            for (index, state) in steps {
                states.get_mut(keys[index]).save(&state);
                expected[index] = state;
                for (&key, expected) in keys.iter().zip(&expected) {
                    states.get_mut(key).load(&mut loaded);
                    prop_assert_eq!((&loaded, &states.get(key)), (expected, expected));
                }
            }
            keys.into_iter().for_each(|key| states.remove(key));
            prop_assert!(states.cells.is_empty() && states.chunks.is_empty());
        }
    }
}
