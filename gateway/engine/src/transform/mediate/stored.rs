//! The form in which a dialogue's [`MediationState`] is saved, and its conversions.
//!
//! The order of the fields and of the variants here is the stored format, so it must not change. The live
//! types are free to. The undo log and the numbers of messages are not saved.

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};
use capgate_parser::ber::Oid;
use capgate_parser::cap::Context;

use super::context::are_counterparts;
use super::state::{
    Abandon, ChargingAddress, CreatedParty, Emulation, InlineOctets, Invokes, LegPeriod, MAX_ALIAS_LEN,
    MediatedCall, MediationState, Periods,
};
use crate::base::{Counted, convert_variants};
use crate::cap::{InvokeMap, MappedInvoke, Phase, Resource};

/// A [`MediationState`] as it is stored. It has to be the last thing that its reader sees, because it either ends
/// after the fixed part, or goes on with `EMULATION_FOLLOWS` and the emulation. For a call that the SCF has set up,
/// `PARTY_FOLLOWS` and the leg and the call segment of its party come in between.
pub struct StoredMediation {
    fixed: FixedPart,
    created_party: Option<(u8, u8)>,
    emulation: Option<StoredEmulation>,
}

const EMULATION_FOLLOWS: u8 = 1;
const PARTY_FOLLOWS: u8 = 2;

/// The part that every translated dialogue has. Release 0.1.0 knows only this.
#[derive(BorshSerialize, BorshDeserialize)]
struct FixedPart {
    /// For the switch and the backend: the context's object identifier, followed by the peer's alias for it.
    contexts: [StoredOctets<{ 16 + MAX_ALIAS_LEN }>; 2],
    is_context_implied: bool,
    scf_invokes: StoredInvokes,
    switch_invokes: StoredInvokes,
    call: StoredCall,
}

#[derive(BorshSerialize, BorshDeserialize)]
struct StoredCall {
    periods: [StoredPeriods; 2],
    reported_time: [u32; 2],
    resource: StoredResource,
    free_format_data: [StoredOctets<40>; 2],
    has_called_leg_ended: bool,
    called_number: StoredOctets<18>,
    is_at_trigger: bool,
    owes_called_address: bool,
    owes_leg: bool,
    cancelled_invoke: i8,
}

#[derive(BorshSerialize, BorshDeserialize)]
struct StoredEmulation {
    release_after: [u32; 2],
    abandon: StoredAbandon,
    leg_period: Option<StoredLegPeriod>,
    phase: StoredPhase,
}

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub(super) struct StoredLegPeriod {
    invoke_id: i8,
    party: u8,
    address: StoredChargingAddress,
    is_deferred: bool,
    granted_at: u32,
    argument: StoredOctets<48>,
}

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub(super) struct StoredPeriods {
    len: u8,
    entries: [(i8, StoredChargingAddress); 2],
}

#[derive(Clone, Copy, Default, BorshSerialize, BorshDeserialize)]
struct StoredInvoke {
    original: i8,
    sent_as: i8,
    code: u8,
    is_answered: bool,
}

type StoredInvokes = Counted<StoredInvoke, 16>;

pub(super) type StoredOctets<const N: usize> = Counted<u8, N>;

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub(super) enum StoredChargingAddress {
    Unnamed,
    CallingLeg,
    CalledLeg,
    SrfConnection,
    SpentOnResource,
}

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub(super) enum StoredResource {
    None,
    Connected,
    Leaving,
}

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub(super) enum StoredAbandon {
    Unarmed,
    Armed,
    Reported,
    ReportedAndEnded,
}

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub(super) enum StoredPhase {
    Running,
    AtTrigger,
    CalledPartyGone,
    CallerGone,
}

convert_variants!(
    StoredChargingAddress,
    ChargingAddress { Unnamed, CallingLeg, CalledLeg, SrfConnection, SpentOnResource }
);
convert_variants!(StoredResource, Resource { None, Connected, Leaving });
convert_variants!(StoredAbandon, Abandon { Unarmed, Armed, Reported, ReportedAndEnded });
convert_variants!(StoredPhase, Phase { Running, AtTrigger, CalledPartyGone, CallerGone });

impl StoredMediation {
    pub fn of(state: &MediationState) -> Self {
        let emulation = Some(&state.call.emulation).filter(|&emulation| *emulation != Emulation::default());
        let party = state.call.emulation.created_party;
        Self {
            fixed: FixedPart::of(state),
            created_party: party.exists().then_some((party.leg, party.segment)),
            emulation: emulation.map(StoredEmulation::of),
        }
    }

    /// Returns `None` for values that capgate cannot have written.
    pub fn restore(&self) -> Option<MediationState> {
        let emulation =
            self.emulation.as_ref().map_or(Some(Emulation::default()), StoredEmulation::restore)?;
        let (leg, segment) = self.created_party.unwrap_or_default();
        self.fixed.restore(Emulation { created_party: CreatedParty { leg, segment }, ..emulation })
    }

    pub(crate) fn has_switch_ended(&self) -> bool {
        matches!(self.emulation, Some(StoredEmulation { abandon: StoredAbandon::ReportedAndEnded, .. }))
    }

    /// Makes the state readable for release 0.1.0, under which the call goes on without emulations.
    ///
    /// In two cases it is better for that release to refuse the dialogue. Without a deferred grant it would resume
    /// the call uncharged. After a reported abandon it would send to a transaction that the switch has ended.
    pub(crate) fn drop_optional_emulation(&mut self) {
        self.emulation.take_if(|emulation| {
            let has_deferred_grant = emulation.leg_period.is_some_and(|period| period.is_deferred);
            !has_deferred_grant && matches!(emulation.abandon, StoredAbandon::Unarmed | StoredAbandon::Armed)
        });
    }
}

impl BorshSerialize for StoredMediation {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        self.fixed.serialize(writer)?;
        self.created_party.map_or(Ok(()), |party| (PARTY_FOLLOWS, party).serialize(writer))?;
        self.emulation.as_ref().map_or(Ok(()), |emulation| (EMULATION_FOLLOWS, emulation).serialize(writer))
    }
}

impl BorshDeserialize for StoredMediation {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        let next = |reader: &mut R| {
            let mut octet = [0];
            reader.read(&mut octet).map(|len| (len == 1).then_some(octet[0]))
        };
        let (fixed, mut mark, mut created_party) =
            (FixedPart::deserialize_reader(reader)?, next(reader)?, None);
        if mark == Some(PARTY_FOLLOWS) {
            (created_party, mark) = (Some(BorshDeserialize::deserialize_reader(reader)?), next(reader)?);
        }
        let emulation = match mark {
            None => None,
            Some(EMULATION_FOLLOWS) => Some(StoredEmulation::deserialize_reader(reader)?),
            Some(_) => return Err(io::ErrorKind::InvalidData.into()),
        };
        Ok(Self { fixed, created_party, emulation })
    }
}

// Each `restore` returns `None` for values that capgate cannot have written.

impl FixedPart {
    fn of(state: &MediationState) -> Self {
        let context_of = |peer: u8| {
            let standard = state.contexts()[usize::from(peer)].oid().content();
            standard.iter().chain(state.pairing.alias_of(peer)).copied().collect()
        };
        Self {
            contexts: [MediationState::SWITCH, MediationState::BACKEND].map(context_of),
            is_context_implied: state.is_context_implied(),
            scf_invokes: store_invokes(&state.invokes.of_scf),
            switch_invokes: store_invokes(&state.invokes.of_switch),
            call: StoredCall::of(&state.call),
        }
    }

    fn restore(&self, emulation: Emulation) -> Option<MediationState> {
        let (switch, switch_alias) = restore_context(self.contexts[0].as_slice())?;
        let (backend, backend_alias) = restore_context(self.contexts[1].as_slice())?;
        let mut state = MediationState::new(switch, backend, self.is_context_implied)
            .with_alias(MediationState::SWITCH, switch_alias)
            .and_then(|state| state.with_alias(MediationState::BACKEND, backend_alias))
            .ok()?;
        state.invokes = Invokes {
            of_scf: restore_invokes(&self.scf_invokes)?,
            of_switch: restore_invokes(&self.switch_invokes)?,
        };
        state.call = self.call.restore(emulation)?;
        are_counterparts(switch, backend).then_some(state)
    }
}

/// The context whose object identifier starts `stored`, and the alias behind that.
fn restore_context(stored: &[u8]) -> Option<(&'static Context, Option<Oid<'_>>)> {
    Context::ALL.iter().find_map(|&context| {
        let alias = stored.strip_prefix(context.oid().content())?;
        Some((context, if alias.is_empty() { None } else { Some(Oid::parse(alias).ok()?) }))
    })
}

fn store_invokes(map: &InvokeMap) -> StoredInvokes {
    let store = |MappedInvoke { original, sent_as, code, is_answered, .. }| StoredInvoke {
        original,
        sent_as,
        code,
        is_answered,
    };
    map.entries().map(store).collect()
}

fn restore_invokes(stored: &StoredInvokes) -> Option<InvokeMap> {
    let mut map = InvokeMap::default();
    for &StoredInvoke { original, sent_as, code, is_answered } in stored.as_slice() {
        let code = Some(code).filter(|&code| code <= MappedInvoke::MAX_CODE)?;
        map.insert(MappedInvoke { original, sent_as, code, is_answered, message: 0 });
    }
    Some(map)
}

impl StoredCall {
    fn of(call: &MediatedCall) -> Self {
        Self {
            periods: call.periods.map(StoredPeriods::of),
            reported_time: call.reported_time,
            resource: call.resource.into(),
            free_format_data: call.free_format_data.each_ref().map(StoredOctets::of),
            has_called_leg_ended: call.has_called_leg_ended,
            called_number: StoredOctets::of(&call.called_number),
            is_at_trigger: call.is_at_trigger,
            owes_called_address: call.owes_called_address,
            owes_leg: call.owes_leg,
            cancelled_invoke: call.cancelled_invoke,
        }
    }

    fn restore(&self, emulation: Emulation) -> Option<MediatedCall> {
        Some(MediatedCall {
            periods: [self.periods[0].restore()?, self.periods[1].restore()?],
            reported_time: self.reported_time,
            resource: self.resource.into(),
            free_format_data: [self.free_format_data[0].restore()?, self.free_format_data[1].restore()?],
            has_called_leg_ended: self.has_called_leg_ended,
            called_number: self.called_number.restore()?,
            is_at_trigger: self.is_at_trigger,
            owes_called_address: self.owes_called_address,
            owes_leg: self.owes_leg,
            cancelled_invoke: self.cancelled_invoke,
            emulation,
        })
    }
}

impl StoredEmulation {
    fn of(emulation: &Emulation) -> Self {
        Self {
            release_after: emulation.release_after,
            abandon: emulation.abandon.into(),
            leg_period: emulation.leg_period.as_ref().map(StoredLegPeriod::of),
            phase: emulation.phase.into(),
        }
    }

    fn restore(&self) -> Option<Emulation> {
        let leg_period = match &self.leg_period {
            Some(period) => Some(period.restore()?),
            None => None,
        };
        let (abandon, phase) = (self.abandon.into(), self.phase.into());
        Some(Emulation {
            release_after: self.release_after,
            abandon,
            leg_period,
            phase,
            ..Emulation::default()
        })
    }
}

impl StoredLegPeriod {
    pub(super) fn of(period: &LegPeriod) -> Self {
        let LegPeriod { invoke_id, party, is_deferred, granted_at, .. } = *period;
        let (address, argument) = (period.address.into(), StoredOctets::of(&period.argument));
        Self { invoke_id, party, address, is_deferred, granted_at, argument }
    }

    pub(super) fn restore(&self) -> Option<LegPeriod> {
        let Self { invoke_id, party, is_deferred, granted_at, .. } = *self;
        let (address, argument) = (self.address.into(), self.argument.restore()?);
        (party < 2).then_some(LegPeriod { invoke_id, party, address, is_deferred, granted_at, argument })
    }
}

impl StoredPeriods {
    pub(super) fn of(periods: Periods) -> Self {
        let (len, entries) = periods.into_parts();
        Self { len, entries: entries.map(|(id, address)| (id, address.into())) }
    }

    pub(super) fn restore(&self) -> Option<Periods> {
        Periods::from_parts(self.len, self.entries.map(|(id, address)| (id, address.into())))
    }
}

impl<const N: usize> StoredOctets<N> {
    pub(super) fn of(octets: &InlineOctets<N>) -> Self {
        Self::from_slice(octets.get())
    }

    pub(super) fn restore(&self) -> Option<InlineOctets<N>> {
        InlineOctets::of(self.as_slice())
    }
}
