//! All that is known of one message when it is printed.

use capgate_parser::Result;
use capgate_parser::sccp::{Address, Delivery, Management, ReturnCause, Variant};

use super::dialogues::{Passage, Side};
use super::flaw::Flaw;
use super::party::Party;
use super::transaction::Transaction;
use super::version::Version;
use crate::capture::{Content, Message};

/// The places of the parties in a record.
pub(super) const CALLING: usize = 0;
pub(super) const CALLED: usize = 1;

pub(super) struct Record<'a> {
    /// Set if there are several files.
    pub file: Option<&'a str>,
    pub message: Message<'a>,
    /// The calling and the called party.
    pub addresses: Option<[Addressee<'a>; 2]>,
    pub management: Option<Management>,
    /// Empty for management.
    pub transaction: Transaction<'a>,
    /// Its number, and the side that sent the message.
    pub dialogue: Option<(u64, Side)>,
    pub version: Version,
}

pub(super) struct Addressee<'a> {
    pub octets: &'a [u8],
    pub address: Result<Address<'a>>,
}

impl<'a> Record<'a> {
    pub(super) fn read(
        file: Option<&'a str>,
        message: Message<'a>,
        variant: Variant,
        spare: &'a mut Vec<u8>,
    ) -> Self {
        let read = |octets| Addressee { octets, address: Address::parse(octets, variant) };
        let addresses = message.envelope.map(|envelope| [envelope.calling, envelope.called].map(read));
        let is_management = addresses.as_ref().is_some_and(|[_, called]| {
            called.address.is_ok_and(|called| called.ssn == Some(Management::SSN))
        });
        let management = is_management.then(|| Management::parse(message.data, variant));
        let transaction = match (management, message.content) {
            (Some(outcome), _) => {
                let flaw = outcome.err().map(|error| Flaw::of(error, message.data));
                Transaction { flaw, ..Transaction::default() }
            }
            (None, Content::Components) => Transaction::of_components(message.data),
            (None, Content::Argument) => Transaction::of_ber(message.data),
            (None, Content::SccpData) => Transaction::read(message.data, spare),
        };
        let management = management.and_then(Result::ok);
        let mut record = Self {
            file,
            message,
            addresses,
            management,
            transaction,
            dialogue: None,
            version: Version::Unknown,
        };
        // Only one segment comes back, and SUA may return no data at all, so neither is a fault.
        if message.envelope.is_some_and(|envelope| envelope.segmentation.is_some())
            || record.return_cause().is_some() && message.data.is_empty()
        {
            record.transaction.flaw = None;
        }
        record
    }

    pub(super) fn return_cause(&self) -> Option<ReturnCause> {
        if let Delivery::Returned(cause) = self.message.envelope?.delivery { Some(cause) } else { None }
    }

    /// Whether the portions that were read leave some of the data unexplained.
    pub(super) fn needs_hex(&self) -> bool {
        self.transaction.flaw.is_some() || self.message.envelope.is_some_and(|it| it.segmentation.is_some())
    }

    pub(super) fn address(&self, party: usize) -> Option<&Address<'a>> {
        self.addresses.as_ref()?[party].address.as_ref().ok()
    }

    pub(super) fn point_code(&self, party: usize) -> Option<u32> {
        self.message.label.map(|label| [label.opc, label.dpc][party])
    }

    pub(super) fn passage(&self) -> Passage {
        let [calling, called] =
            [CALLING, CALLED].map(|party| Party::new(self.address(party), self.point_code(party)));
        match self.return_cause() {
            Some(_) => Passage { sender: called, receiver: calling, is_returned: true },
            None => Passage { sender: calling, receiver: called, is_returned: false },
        }
    }
}
