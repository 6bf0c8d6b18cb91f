//! What the translation of one dialogue has to remember. Plain data, and part of the [stored
//! format](crate::state::FORMAT).

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};
use capgate_parser::ber::Oid;
use capgate_parser::cap::{Context, Protocol};

use super::context::are_counterparts;
use super::emulation::{Abandon, Emulation};
use super::invokes::Invokes;
use super::undo::UndoLog;
use super::{Broken, counterpart};
use crate::base::{read_counted, write_counted};

/// Up to `N` octets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Kept<const N: usize> {
    len: u8,
    octets: [u8; N],
}

impl<const N: usize> Default for Kept<N> {
    fn default() -> Self {
        Self { len: 0, octets: [0; N] }
    }
}

impl<const N: usize> Kept<N> {
    pub(super) fn get(&self) -> &[u8] {
        &self.octets[..self.len.into()]
    }

    /// `None` if there is no room.
    pub(super) fn with(mut self, more: &[u8]) -> Option<Self> {
        self.append(more).map(|()| self)
    }

    /// `None` if there is no room.
    pub(super) fn append(&mut self, more: &[u8]) -> Option<()> {
        self.octets.get_mut(self.len.into()..)?.get_mut(..more.len())?.copy_from_slice(more);
        self.len += more.len() as u8;
        Some(())
    }

    pub(super) fn truncate(&mut self, len: u8) {
        self.len = self.len.min(len);
        self.octets[self.len.into()..].fill(0);
    }
}

impl<const N: usize> BorshSerialize for Kept<N> {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        write_counted(self.get(), writer)
    }
}

impl<const N: usize> BorshDeserialize for Kept<N> {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        read_counted(reader).map(|(len, octets)| Self { len, octets })
    }
}

/// What an ApplyCharging of CAP v4 was for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) enum ChargingAddress {
    #[default]
    Unnamed,
    CallingLeg,
    CalledLeg,
    SrfConnection,
    /// It was for a leg, but the switch has started it on a resource.
    SpentOnResource,
}

impl ChargingAddress {
    pub(super) fn leg(self) -> Option<u8> {
        match self {
            Self::CallingLeg => Some(1),
            Self::CalledLeg => Some(2),
            Self::Unnamed | Self::SrfConnection | Self::SpentOnResource => None,
        }
    }
}

/// One party's ApplyChargings that await their reports, the oldest first. There are two when the call's
/// period is granted in the message that ends an announcement's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Periods {
    len: u8,
    /// With their invoke ids. The first stays when none is left, for a report that was not asked for.
    entries: [(i8, ChargingAddress); 2],
}

impl Periods {
    pub(super) fn grant(&mut self, id: i8, address: ChargingAddress) {
        if usize::from(self.len) == self.entries.len() {
            self.report();
        }
        self.entries[usize::from(self.len)] = (id, address);
        self.len += 1;
    }

    pub(super) fn report(&mut self) -> ChargingAddress {
        let (_, address) = self.entries[0];
        if self.len == 2 {
            self.entries[0] = self.entries[1];
        }
        self.len = self.len.saturating_sub(1);
        if self.len == 0 && address == ChargingAddress::SpentOnResource {
            *self = Self::default();
        }
        address
    }

    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// What the pending ApplyCharging with this invoke id is for.
    pub(super) fn address_of(&self, id: i8) -> Option<ChargingAddress> {
        self.entries[..self.len.into()].iter().rfind(|entry| entry.0 == id).map(|entry| entry.1)
    }

    pub(super) fn is_longer_than(&self, other: &Self) -> bool {
        self.len > other.len
    }

    pub(super) fn mark_spent_on_resource(&mut self, id: i8) {
        if let Some(entry) = self.entries[..self.len.into()].iter_mut().rfind(|entry| entry.0 == id) {
            entry.1 = ChargingAddress::SpentOnResource;
        }
    }

    /// The switch has not executed the invoke `id`.
    pub(super) fn withdraw(&mut self, id: i8) {
        match self.entries[..self.len.into()].iter().rposition(|entry| entry.0 == id) {
            Some(0) => _ = self.report(),
            Some(_) => self.len -= 1,
            None => {}
        }
    }
}

/// The connection to an announcement or to a temporary connection's far end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) enum Resource {
    #[default]
    None,
    Connected,
    /// It disconnects by itself when it reports the end of its interaction.
    Leaving,
}

/// What the operations tell. Arrays are by leg, from 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Call {
    pub periods: [Periods; 2],
    /// How much has been reported since answer or the last tariff switch, in 100 ms.
    pub reported_time: [u32; 2],
    pub resource: Resource,
    pub free_format_data: [Kept<40>; 2],
    pub has_called_leg_ended: bool,
    /// In the format of a calledPartyNumber.
    pub called_number: Kept<18>,
    /// No event has been reported since the trigger.
    pub is_at_trigger: bool,
    /// A CallInformationRequest has lost this, which its report is to have again.
    pub owes_called_address: bool,
    pub owes_leg: bool,
    pub cancelled_invoke: i8,
    /// [`MediationState`] stores it at its own end.
    #[borsh(skip)]
    pub emulation: Emulation,
}

/// The most octets of a context that is not a standard one. An arc that is a UUID fits.
const MAX_ALIAS_LEN: usize = 22;

#[derive(Clone, Copy, Debug)]
pub struct MediationState {
    pub(super) switch_context: &'static Context,
    pub(super) backend_context: &'static Context,
    /// The object identifier that one peer uses in place of its standard context's. Empty if neither does.
    alias: Kept<MAX_ALIAS_LEN>,
    /// That peer's index in [`contexts`](Self::contexts).
    aliased: u8,
    /// The switch's Begin had no dialogue portion, so none may go back.
    pub is_context_implied: bool,
    /// Those of the backend, and those of the switch.
    pub(super) invokes: [Invokes; 2],
    pub(super) call: Call,
    pub(super) undo_log: UndoLog,
}

impl MediationState {
    /// The indexes of the peers in [`contexts`](Self::contexts).
    const SWITCH: u8 = 0;
    pub const BACKEND: u8 = 1;

    /// The indexes in `invokes`.
    pub(super) const OF_SCF: usize = 0;
    pub(super) const OF_SWITCH: usize = 1;

    pub fn new(
        switch_context: &'static Context,
        backend_context: &'static Context,
        is_context_implied: bool,
    ) -> Self {
        Self {
            switch_context,
            backend_context,
            alias: Kept::default(),
            aliased: Self::SWITCH,
            is_context_implied,
            invokes: Default::default(),
            call: Call::default(),
            undo_log: UndoLog::default(),
        }
    }

    /// For a Begin whose context is `named` by `oid` or else `implied`, and a backend that speaks `wanted`. `None`
    /// if there is nothing to translate. Fails if the backend has no context for the dialogue.
    pub fn between(
        (named, oid): (Option<&'static Context>, Option<Oid<'_>>),
        implied: &'static Context,
        wanted: Protocol,
    ) -> Result<Option<Self>, Broken> {
        let own = named.unwrap_or(implied);
        let other = counterpart(own, wanted).ok_or(Broken)?;
        (other != own)
            .then(|| Self::new(own, other, named.is_none()).with_alias(Self::SWITCH, oid))
            .transpose()
    }

    /// The contexts of the switch and of the backend.
    pub fn contexts(&self) -> [&'static Context; 2] {
        [self.switch_context, self.backend_context]
    }

    /// Whether the switch has sent an End, which the SCF has got as a Continue.
    pub fn has_switch_ended(&self) -> bool {
        self.call.emulation.abandon == Abandon::ReportedAndEnded
    }

    /// Notes that `peer` calls its context `oid`, if it names one. Fails if that is too long to keep.
    pub fn with_alias(self, peer: u8, oid: Option<Oid<'_>>) -> Result<Self, Broken> {
        match oid.filter(|&oid| oid != self.contexts()[usize::from(peer)].oid()) {
            Some(oid) => {
                Ok(Self { alias: Kept::default().with(oid.content()).ok_or(Broken)?, aliased: peer, ..self })
            }
            None => Ok(self),
        }
    }

    fn alias_of(&self, peer: u8) -> &[u8] {
        if peer == self.aliased { self.alias.get() } else { &[] }
    }

    /// The contexts as the switch and the backend name them on the wire.
    pub fn oids(&self) -> [Oid<'_>; 2] {
        [(Self::SWITCH, self.switch_context), (Self::BACKEND, self.backend_context)].map(|(peer, context)| {
            match self.alias_of(peer) {
                [] => context.oid(),
                alias => Oid::parse(alias).unwrap_or(context.oid()),
            }
        })
    }
}

/// A context as it is stored: its object identifier, followed by its alias if it has one.
type StoredContext = Kept<{ 16 + MAX_ALIAS_LEN }>;

/// A memory is the last part of its record, which either ends after the call or goes on with this octet.
const EMULATION_FOLLOWS: u8 = 1;

impl BorshSerialize for MediationState {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        for (context, peer) in self.contexts().into_iter().zip(0..) {
            let stored = StoredContext::default().with(context.oid().content());
            stored.and_then(|it| it.with(self.alias_of(peer))).unwrap_or_default().serialize(writer)?;
        }
        (self.is_context_implied, &self.invokes, &self.call).serialize(writer)?;
        match self.call.emulation == Emulation::default() {
            true => Ok(()),
            false => (EMULATION_FOLLOWS, self.call.emulation).serialize(writer),
        }
    }
}

impl BorshDeserialize for MediationState {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        let (oids, is_context_implied, invokes, mut call) =
            <([StoredContext; 2], _, _, Call)>::deserialize_reader(reader)?;
        let mut next = [0];
        match (reader.read(&mut next)?, next) {
            (0, _) => {}
            (_, [EMULATION_FOLLOWS]) => call.emulation = Emulation::deserialize_reader(reader)?,
            _ => return Err(io::ErrorKind::InvalidData.into()),
        }
        let known = oids.each_ref().map(|stored| {
            Context::ALL.iter().find_map(|&context| {
                let alias = stored.get().strip_prefix(context.oid().content())?;
                Some((context, if alias.is_empty() { None } else { Some(Oid::parse(alias).ok()?) }))
            })
        });
        let is_sound = call.periods.iter().all(|periods| usize::from(periods.len) <= periods.entries.len())
            && call.emulation.leg_period.is_none_or(|period| usize::from(period.party) < call.periods.len());
        match known {
            [Some((switch, switch_alias)), Some((backend, backend_alias))]
                if is_sound && are_counterparts(switch, backend) =>
            {
                Self { invokes, call, ..Self::new(switch, backend, is_context_implied) }
                    .with_alias(Self::SWITCH, switch_alias)
                    .and_then(|memory| memory.with_alias(Self::BACKEND, backend_alias))
                    .or(Err(io::ErrorKind::InvalidData.into()))
            }
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }
}
