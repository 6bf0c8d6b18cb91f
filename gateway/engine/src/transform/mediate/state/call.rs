//! What the rules note about a call, for the translation of its later operations.
//!
//! These are plain records, so that a refused operation can be taken back by restoring a copy. The meaning
//! of operations and events comes from the call model in [`crate::cap`].

use super::inline_octets::InlineOctets;
use super::periods::{ChargingAddress, Periods};
use crate::cap::{Phase, Resource};

/// A number in the format of a calledPartyNumber.
pub(crate) type CalledNumber = InlineOctets<18>;

/// As much free format data as CAP v2 holds for one leg.
pub(crate) type FreeFormatData = InlineOctets<40>;

/// The notes about one call. In each array, the first entry is for leg 1 and the second for leg 2.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct MediatedCall {
    pub periods: [Periods; 2],
    /// The time that has been reported since the answer or the last tariff switch, in units of 100 ms.
    pub reported_time: [u32; 2],
    pub resource: Resource,
    pub free_format_data: [FreeFormatData; 2],
    /// The called party has gone, and no Connect has followed yet.
    pub has_called_leg_ended: bool,
    /// The number that the call goes to. It is noted only if a rule may need it.
    pub called_number: CalledNumber,
    /// No event has been reported since the trigger. This is noted along with `called_number`.
    pub is_at_trigger: bool,
    /// A CallInformationRequest has asked for calledAddress, which capgate has to add to the report.
    pub owes_called_address: bool,
    /// A CallInformationRequest has named its leg, which capgate has to add to the report.
    pub owes_leg: bool,
    /// The invoke id in the latest Cancel, for the error cancelFailed.
    pub cancelled_invoke: i8,
    pub emulation: Emulation,
}

/// What capgate keeps in order to act for an older switch as a newer one would.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Emulation {
    /// The latest period of the call and the latest of a resource, in units of 100 ms. An entry is 0 unless
    /// the switch is to release the call at the end of that period.
    pub release_after: [u32; 2],
    pub abandon: Abandon,
    pub leg_period: Option<LegPeriod>,
    /// The phase is followed only for a v4 SCF.
    pub phase: Phase,
    pub created_party: CreatedParty,
}

/// The numbers that CAP v4 has for the party of a call that the SCF has set up. They are 0 in any other call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct CreatedParty {
    pub leg: u8,
    pub segment: u8,
}

impl CreatedParty {
    #[inline(always)]
    pub(crate) fn exists(self) -> bool {
        self.leg != 0
    }
}

impl Emulation {
    /// The entry of `release_after` that a period for `address` belongs in.
    pub(crate) fn release_after_mut(&mut self, address: ChargingAddress) -> &mut u32 {
        &mut self.release_after[usize::from(address == ChargingAddress::SrfConnection)]
    }
}

/// The state of an abandon event that the SCF has armed as a request, at a switch that can only notify.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Abandon {
    #[default]
    Unarmed,
    Armed,
    /// The SCF takes the call to be waiting for its instruction, but the switch has released it.
    Reported,
    /// The abandon was reported in an End, so the switch has left the dialogue too.
    ReportedAndEnded,
}

impl Abandon {
    pub(crate) fn is_reported(self) -> bool {
        matches!(self, Self::Reported | Self::ReportedAndEnded)
    }
}

/// A v4 SCF's ApplyCharging for a leg, from its arrival until the call is resumed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LegPeriod {
    pub invoke_id: i8,
    /// The partyToCharge: 0 for leg 1, and 1 for leg 2.
    pub party: u8,
    pub address: ChargingAddress,
    /// The switch has yet to get the period, or has spent it on a resource and has to get it again.
    pub is_deferred: bool,
    /// When the SCF granted the period, in seconds from the Unix epoch.
    pub granted_at: u32,
    /// The argument of the ApplyCharging, in the switch's version.
    pub argument: InlineOctets<48>,
}
