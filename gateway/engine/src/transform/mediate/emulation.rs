//! What capgate keeps in order to act for an older switch as a newer one would. It is stored behind the rest
//! of a dialogue's [memory](super::memory), and only if any of it is in use.

use borsh::{BorshDeserialize, BorshSerialize};

use super::memory::{ChargingAddress, Kept};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Emulation {
    /// The latest period of the call and that of a resource, in 100 ms, if the switch is to release at
    /// its end. Otherwise 0.
    pub release_after: [u32; 2],
    pub abandon: Abandon,
    pub leg_period: Option<LegPeriod>,
    /// It is followed only for a v4 SCF.
    pub phase: Phase,
}

/// Where the call is, as far as the emulations depend on that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) enum Phase {
    /// The called party is being called or is connected.
    #[default]
    Running,
    /// The switch waits for its first instruction.
    AtTrigger,
    /// The switch waits for an instruction, as the called party has hung up or was not reached.
    CalledPartyGone,
    /// The calling party has hung up, or the call was released.
    CallerGone,
}

/// An abandon that the SCF has armed as a request, at a switch that can only notify of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) enum Abandon {
    #[default]
    Unarmed,
    Armed,
    /// The SCF takes the call to be waiting for its instruction, but the switch has released it.
    Reported,
    /// The same, and the switch has ended the dialogue too.
    ReportedAndEnded,
}

impl Abandon {
    pub(super) fn is_reported(self) -> bool {
        matches!(self, Self::Reported | Self::ReportedAndEnded)
    }
}

/// A v4 SCF's ApplyCharging for a leg, from its arrival until the call is resumed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct LegPeriod {
    pub invoke_id: i8,
    /// The index of partyToCharge.
    pub party: u8,
    pub address: ChargingAddress,
    /// The switch has yet to get it, or has spent it on a resource and has to get it again.
    pub is_deferred: bool,
    /// In seconds from the Unix epoch.
    pub granted_at: u32,
    /// In the switch's version.
    pub argument: Kept<48>,
}
