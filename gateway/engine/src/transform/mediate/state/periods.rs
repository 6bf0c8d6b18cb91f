//! The charging periods that the switch has been granted and has not yet reported on.

/// What an ApplyCharging of CAP v4 was for: its aChChargingAddress.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ChargingAddress {
    #[default]
    Unnamed,
    CallingLeg,
    CalledLeg,
    SrfConnection,
    /// The period was for a leg, but the switch has started it on a resource.
    SpentOnResource,
}

impl ChargingAddress {
    pub(crate) fn leg(self) -> Option<u8> {
        match self {
            Self::CallingLeg => Some(1),
            Self::CalledLeg => Some(2),
            Self::Unnamed | Self::SrfConnection | Self::SpentOnResource => None,
        }
    }
}

/// The invoke id of an ApplyCharging, and what its period is for.
type Period = (i8, ChargingAddress);

/// The pending periods of one party, from the oldest to the latest.
///
/// There are two when the SCF grants the call's period in the message that ends an announcement's period.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Periods {
    len: u8,
    /// The first entry stays when none is pending, to serve a report that nobody has asked for.
    entries: [Period; 2],
}

impl Periods {
    /// Returns `None` if `len` counts more periods than there are.
    pub(crate) fn from_parts(len: u8, entries: [Period; 2]) -> Option<Self> {
        (usize::from(len) <= entries.len()).then_some(Self { len, entries })
    }

    /// The number of pending periods, and both entries.
    pub(crate) fn into_parts(self) -> (u8, [Period; 2]) {
        (self.len, self.entries)
    }

    /// Adds a period. If two are pending already, the older one is forgotten.
    pub(crate) fn grant(&mut self, id: i8, address: ChargingAddress) {
        if usize::from(self.len) == self.entries.len() {
            self.report();
        }
        self.entries[usize::from(self.len)] = (id, address);
        self.len += 1;
    }

    /// Removes the oldest period, and returns what it was for.
    pub(crate) fn report(&mut self) -> ChargingAddress {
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

    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(crate) fn is_longer_than(&self, other: &Self) -> bool {
        self.len > other.len
    }

    /// What the pending period of the invoke `id` is for.
    pub(crate) fn address_of(&self, id: i8) -> Option<ChargingAddress> {
        self.position_of(id).map(|position| self.entries[position].1)
    }

    pub(crate) fn mark_spent_on_resource(&mut self, id: i8) {
        if let Some(position) = self.position_of(id) {
            self.entries[position].1 = ChargingAddress::SpentOnResource;
        }
    }

    /// Removes the period of the invoke `id`, which the switch has not executed.
    pub(crate) fn withdraw(&mut self, id: i8) {
        match self.position_of(id) {
            Some(0) => _ = self.report(),
            Some(_) => self.len -= 1,
            None => {}
        }
    }

    fn position_of(&self, id: i8) -> Option<usize> {
        self.entries[..self.len.into()].iter().rposition(|period| period.0 == id)
    }
}
