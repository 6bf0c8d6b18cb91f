//! Takes back what was remembered of instructions that the switch has not executed.
//!
//! When an operation fails, the switch discards those behind it in the same message (TS 29.078 14.1.1.2).
//! It says so within seconds, so the log is short, and it is not stored with the dialogue.

use borsh::{BorshDeserialize, BorshSerialize};
use capgate_parser::cap::Operation;
use smallvec::SmallVec;

use super::emulation::{Abandon, LegPeriod, Phase};
use super::invokes::Invoke;
use super::memory::{Call, Kept, MediationState, Periods, Resource};

const LOG_LEN: usize = 112;

/// A part of [`Call`] as it was before an instruction changed it.
#[derive(Clone, Copy, Debug, BorshSerialize, BorshDeserialize)]
enum Previous {
    Periods([Periods; 2]),
    Resource(Resource),
    FreeFormatData {
        party: u8,
        data: Kept<40>,
    },
    /// The instruction has only appended.
    FreeFormatLen {
        party: u8,
        len: u8,
    },
    Destination {
        number: Kept<18>,
        is_at_trigger: bool,
        has_called_leg_ended: bool,
    },
    OwedInformation {
        called_address: bool,
        leg: bool,
    },
    ReleaseAfter([u32; 2]),
    Abandon(Abandon),
    LegPeriod(Option<LegPeriod>),
    Phase(Phase),
}

#[derive(Clone, Copy, Debug, BorshSerialize, BorshDeserialize)]
struct Change {
    message: u8,
    /// As the SCF knows the instruction.
    invoke_id: i8,
    previous: Previous,
}

/// The latest changes, oldest first. Most are a few octets long, so they are packed.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct UndoLog(Kept<LOG_LEN>);

impl UndoLog {
    /// Drops the oldest changes if there is no room.
    fn push(&mut self, change: Change) {
        let mut buffer = [0; LOG_LEN];
        let mut room = &mut buffer[..];
        if change.serialize(&mut room).is_err() {
            return;
        }
        let len = LOG_LEN - room.len();
        if self.0.append(&buffer[..len]).is_none() {
            let old = self.0;
            let mut kept = old.get();
            while kept.len() + len > LOG_LEN && Change::deserialize(&mut kept).is_ok() {}
            self.0 = Kept::default().with(kept).and_then(|log| log.with(&buffer[..len])).unwrap_or_default();
        }
    }

    fn take(&mut self) -> SmallVec<[Change; LOG_LEN / 4]> {
        let log = std::mem::take(&mut self.0);
        let mut octets = log.get();
        std::iter::from_fn(|| Change::deserialize(&mut octets).ok()).collect()
    }
}

impl MediationState {
    /// Logs how the SCF's invoke has changed the call, which was `before`.
    pub(super) fn log_changes(&mut self, invoke_id: i8, before: &Call) {
        let (now, message) = (&self.call, self.invokes[Self::OF_SCF].message());
        let mut log = |previous| self.undo_log.push(Change { message, invoke_id, previous });
        // A grant is withdrawn by its id instead, since a report may have come in between.
        let is_granted =
            now.periods.iter().zip(&before.periods).any(|(now, before)| now.is_longer_than(before));
        if !is_granted && now.periods != before.periods {
            log(Previous::Periods(before.periods));
        }
        if now.resource != before.resource {
            log(Previous::Resource(before.resource));
        }
        for (party, (now, data)) in (0..).zip(now.free_format_data.iter().zip(&before.free_format_data)) {
            match now.get().strip_prefix(data.get()) {
                Some([]) => {}
                Some(_) => log(Previous::FreeFormatLen { party, len: data.get().len() as u8 }),
                None => log(Previous::FreeFormatData { party, data: *data }),
            }
        }
        let Call { called_number: number, is_at_trigger, has_called_leg_ended, .. } = *before;
        if (now.is_at_trigger, now.has_called_leg_ended) != (is_at_trigger, has_called_leg_ended)
            || now.called_number != number
        {
            log(Previous::Destination { number, is_at_trigger, has_called_leg_ended });
        }
        let Call { owes_called_address: called_address, owes_leg: leg, .. } = *before;
        if (now.owes_called_address, now.owes_leg) != (called_address, leg) {
            log(Previous::OwedInformation { called_address, leg });
        }
        let (now, before) = (&now.emulation, &before.emulation);
        if now.release_after != before.release_after {
            log(Previous::ReleaseAfter(before.release_after));
        }
        if now.abandon != before.abandon {
            log(Previous::Abandon(before.abandon));
        }
        if now.leg_period != before.leg_period {
            log(Previous::LegPeriod(before.leg_period));
        }
        if now.phase != before.phase {
            log(Previous::Phase(before.phase));
        }
    }

    /// The switch has not executed the SCF's invoke `failed`, nor those behind it if it `discards` them.
    pub(super) fn undo(&mut self, failed: Invoke, discards: bool) {
        let invokes = self.invokes[Self::OF_SCF];
        let undone = || std::iter::once(failed).chain(invokes.behind(failed).filter(|_| discards));
        let is_undone = |change: &Change| {
            change.message == failed.message && undone().any(|invoke| invoke.original == change.invoke_id)
        };
        let changes = self.undo_log.take();
        changes.iter().rev().filter(|it| is_undone(it)).for_each(|it| it.previous.restore(&mut self.call));
        changes.iter().filter(|it| !is_undone(it)).for_each(|&it| self.undo_log.push(it));

        for grant in undone().filter(|invoke| invoke.operation() == Operation::APPLY_CHARGING) {
            self.call.periods.iter_mut().for_each(|periods| periods.withdraw(grant.original));
        }
        // The SCF hears of this failure, so the period must not be sent again.
        if failed.operation() == Operation::APPLY_CHARGING {
            self.call.emulation.leg_period.take_if(|period| period.invoke_id == failed.original);
        }
    }
}

impl Previous {
    fn restore(self, call: &mut Call) {
        match self {
            Self::Periods(periods) => call.periods = periods,
            Self::Resource(resource) => call.resource = resource,
            Self::FreeFormatData { party, data } => call.free_format_data[usize::from(party)] = data,
            Self::FreeFormatLen { party, len } => call.free_format_data[usize::from(party)].truncate(len),
            Self::Destination { number, is_at_trigger, has_called_leg_ended } => {
                (call.called_number, call.is_at_trigger) = (number, is_at_trigger);
                call.has_called_leg_ended = has_called_leg_ended;
            }
            Self::OwedInformation { called_address, leg } => {
                (call.owes_called_address, call.owes_leg) = (called_address, leg)
            }
            Self::ReleaseAfter(durations) => call.emulation.release_after = durations,
            // A report that has come in between stands.
            Self::Abandon(_) if call.emulation.abandon.is_reported() => {}
            Self::Phase(_) if call.emulation.phase == Phase::CallerGone => {}
            Self::Abandon(abandon) => call.emulation.abandon = abandon,
            Self::Phase(phase) => call.emulation.phase = phase,
            Self::LegPeriod(period) => call.emulation.leg_period = period,
        }
    }
}
