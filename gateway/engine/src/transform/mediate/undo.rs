//! Takes back what was noted of instructions that the switch has not executed.
//!
//! When an operation fails, the switch discards the operations after it in the same message (TS 29.078
//! 14.1.1.2). It reports the failure within seconds, so the log is short and is not saved with the dialogue.

use borsh::{BorshDeserialize, BorshSerialize};
use capgate_parser::cap::Operation;
use smallvec::SmallVec;

use super::state::{InlineOctets, MediatedCall, UNDO_LOG_LEN};
use super::stored::{
    StoredAbandon, StoredLegPeriod, StoredOctets, StoredPeriods, StoredPhase, StoredResource,
};
use crate::cap::{InvokeMap, MappedInvoke, Phase};

/// A part of a [`MediatedCall`] as it was before an instruction changed it.
///
/// Most changes are a few octets long, so the log packs them, with the encodings of the stored form.
#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
enum Previous {
    Periods([StoredPeriods; 2]),
    Resource(StoredResource),
    FreeFormatData {
        party: u8,
        data: StoredOctets<40>,
    },
    /// The instruction has only appended to the data.
    FreeFormatLen {
        party: u8,
        len: u8,
    },
    Destination {
        number: StoredOctets<18>,
        is_at_trigger: bool,
        has_called_leg_ended: bool,
    },
    OwedInformation {
        called_address: bool,
        leg: bool,
    },
    ReleaseAfter([u32; 2]),
    Abandon(StoredAbandon),
    LegPeriod(Option<StoredLegPeriod>),
    Phase(StoredPhase),
}

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
struct Change {
    /// The number of the SCF's message.
    message: u8,
    /// The id that the SCF gave the instruction.
    invoke_id: i8,
    previous: Previous,
}

/// The latest changes that the SCF's instructions have made to a call, from the oldest to the latest.
pub(super) struct UndoLog<'a>(&'a mut InlineOctets<UNDO_LOG_LEN>);

impl<'a> UndoLog<'a> {
    pub(super) fn new(packed: &'a mut InlineOctets<UNDO_LOG_LEN>) -> Self {
        Self(packed)
    }

    /// Logs how the SCF's invoke in its message number `message` has changed the call.
    #[inline(never)]
    pub(super) fn record(&mut self, message: u8, invoke_id: i8, before: &MediatedCall, now: &MediatedCall) {
        let mut log = |previous| self.push(Change { message, invoke_id, previous });
        // A new period is withdrawn by its invoke id instead, because a report may have come in between.
        let is_granted =
            now.periods.iter().zip(&before.periods).any(|(now, before)| now.is_longer_than(before));
        if !is_granted && now.periods != before.periods {
            log(Previous::Periods(before.periods.map(StoredPeriods::of)));
        }
        if now.resource != before.resource {
            log(Previous::Resource(before.resource.into()));
        }
        for (party, (now, data)) in (0..).zip(now.free_format_data.iter().zip(&before.free_format_data)) {
            match (now != data).then(|| now.get().strip_prefix(data.get())) {
                None => {}
                Some(Some(_)) => log(Previous::FreeFormatLen { party, len: data.get().len() as u8 }),
                Some(None) => log(Previous::FreeFormatData { party, data: StoredOctets::of(data) }),
            }
        }
        let MediatedCall { is_at_trigger, has_called_leg_ended, .. } = *before;
        if (now.is_at_trigger, now.has_called_leg_ended) != (is_at_trigger, has_called_leg_ended)
            || now.called_number != before.called_number
        {
            let number = StoredOctets::of(&before.called_number);
            log(Previous::Destination { number, is_at_trigger, has_called_leg_ended });
        }
        let MediatedCall { owes_called_address: called_address, owes_leg: leg, .. } = *before;
        if (now.owes_called_address, now.owes_leg) != (called_address, leg) {
            log(Previous::OwedInformation { called_address, leg });
        }
        let (now, before) = (&now.emulation, &before.emulation);
        if now.release_after != before.release_after {
            log(Previous::ReleaseAfter(before.release_after));
        }
        if now.abandon != before.abandon {
            log(Previous::Abandon(before.abandon.into()));
        }
        if now.leg_period != before.leg_period {
            log(Previous::LegPeriod(before.leg_period.as_ref().map(StoredLegPeriod::of)));
        }
        if now.phase != before.phase {
            log(Previous::Phase(before.phase.into()));
        }
    }

    /// Takes back the SCF's invoke `failed`, and those after it in its message if `discards_rest`.
    pub(super) fn undo(
        &mut self,
        call: &mut MediatedCall,
        scf_invokes: &InvokeMap,
        failed: MappedInvoke,
        discards_rest: bool,
    ) {
        let undone = || std::iter::once(failed).chain(scf_invokes.after(failed).filter(|_| discards_rest));
        let is_undone = |change: &Change| {
            change.message == failed.message && undone().any(|invoke| invoke.original == change.invoke_id)
        };
        let changes = self.take();
        changes.iter().rev().filter(|it| is_undone(it)).for_each(|it| _ = it.previous.restore(call));
        changes.iter().filter(|it| !is_undone(it)).for_each(|&it| self.push(it));

        for grant in undone().filter(|invoke| invoke.operation() == Operation::APPLY_CHARGING) {
            call.periods.iter_mut().for_each(|periods| periods.withdraw(grant.original));
        }
        // The SCF hears of this failure, so the period must not be sent again.
        if failed.operation() == Operation::APPLY_CHARGING {
            call.emulation.leg_period.take_if(|period| period.invoke_id == failed.original);
        }
    }

    /// Adds a change, and forgets the oldest ones if there is no room.
    #[inline(never)]
    fn push(&mut self, change: Change) {
        let mut buffer = [0; UNDO_LOG_LEN];
        let mut room = &mut buffer[..];
        if change.serialize(&mut room).is_err() {
            return;
        }
        let len = UNDO_LOG_LEN - room.len();
        if self.0.append(&buffer[..len]).is_none() {
            let old = *self.0;
            let mut kept = old.get();
            while kept.len() + len > UNDO_LOG_LEN && Change::deserialize(&mut kept).is_ok() {}
            *self.0 = InlineOctets::of(kept).and_then(|log| log.with(&buffer[..len])).unwrap_or_default();
        }
    }

    /// Empties the log. No change is shorter than four octets, so the result needs no allocation.
    fn take(&mut self) -> SmallVec<[Change; UNDO_LOG_LEN / 4]> {
        let log = std::mem::take(self.0);
        let mut octets = log.get();
        // A read beyond the end would allocate its error.
        std::iter::from_fn(|| (!octets.is_empty()).then(|| Change::deserialize(&mut octets).ok())?).collect()
    }
}

impl Previous {
    fn restore(self, call: &mut MediatedCall) -> Option<()> {
        match self {
            Self::Periods([first, second]) => call.periods = [first.restore()?, second.restore()?],
            Self::Resource(resource) => call.resource = resource.into(),
            Self::FreeFormatData { party, data } => {
                call.free_format_data[usize::from(party)] = data.restore()?
            }
            Self::FreeFormatLen { party, len } => call.free_format_data[usize::from(party)].truncate(len),
            Self::Destination { number, is_at_trigger, has_called_leg_ended } => {
                (call.called_number, call.is_at_trigger) = (number.restore()?, is_at_trigger);
                call.has_called_leg_ended = has_called_leg_ended;
            }
            Self::OwedInformation { called_address, leg } => {
                (call.owes_called_address, call.owes_leg) = (called_address, leg)
            }
            Self::ReleaseAfter(durations) => call.emulation.release_after = durations,
            // The switch has reported the end of the call in the meantime, and that stands.
            Self::Abandon(_) if call.emulation.abandon.is_reported() => {}
            Self::Phase(_) if call.emulation.phase == Phase::CallerGone => {}
            Self::Abandon(abandon) => call.emulation.abandon = abandon.into(),
            Self::Phase(phase) => call.emulation.phase = phase.into(),
            Self::LegPeriod(period) => call.emulation.leg_period = period.and_then(|period| period.restore()),
        }
        Some(())
    }
}
