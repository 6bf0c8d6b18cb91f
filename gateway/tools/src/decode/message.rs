//! Gathers everything that is known about one message when it is printed.

use capgate_parser::Result;
use capgate_parser::sccp::{Address, Delivery, Management, ReturnCause};

use super::dialogues::{Parties, Side};
use super::error::DecodeError;
use super::party::Party;
use super::transaction::Transaction;
use super::version::Version;
use crate::capture::{Content, Message};

/// These are the indexes of the calling and the called party in a decoded message.
pub(super) const CALLING: usize = 0;
pub(super) const CALLED: usize = 1;

pub(super) struct DecodedMessage<'a> {
    /// The name of the input file, if there are several.
    pub file: Option<&'a str>,
    pub message: Message<'a>,
    /// The calling and the called party.
    pub addresses: Option<[PartyAddress<'a>; 2]>,
    pub management: Option<Management>,
    /// The TCAP message, which is empty for SCCP management.
    pub transaction: Transaction<'a>,
    /// The number of the message's dialogue, and the side that sent the message.
    pub dialogue: Option<(u64, Side)>,
    pub version: Version,
}

pub(super) struct PartyAddress<'a> {
    pub octets: &'a [u8],
    pub address: Result<Address<'a>>,
}

impl<'a> DecodedMessage<'a> {
    pub(super) fn read(file: Option<&'a str>, message: Message<'a>, buffer: &'a mut Vec<u8>) -> Self {
        let variant = message.variant;
        let read = |octets| PartyAddress { octets, address: Address::parse(octets, variant) };
        let addresses = message.envelope.map(|envelope| [envelope.calling, envelope.called].map(read));
        let is_management = addresses.as_ref().is_some_and(|[_, called]| {
            called.address.is_ok_and(|called| called.ssn == Some(Management::SSN))
        });
        let management = is_management.then(|| Management::parse(message.data, variant));
        let transaction = match (management, message.content) {
            (Some(outcome), _) => {
                let error = outcome.err().map(|error| DecodeError::of(error, message.data));
                Transaction { error, ..Transaction::default() }
            }
            (None, Content::Components) => Transaction::of_components(message.data),
            (None, Content::Argument) => Transaction::of_ber(message.data),
            (None, Content::SccpData) => Transaction::read(message.data, buffer),
        };
        let management = management.and_then(Result::ok);
        let mut decoded = Self {
            file,
            message,
            addresses,
            management,
            transaction,
            dialogue: None,
            version: Version::Unknown,
        };
        // SCCP returns only one segment of a message, and SUA may return no data at all. Neither is a fault.
        if message.envelope.is_some_and(|envelope| envelope.segmentation.is_some())
            || decoded.return_cause().is_some() && message.data.is_empty()
        {
            decoded.transaction.error = None;
        }
        decoded
    }

    pub(super) fn return_cause(&self) -> Option<ReturnCause> {
        if let Delivery::Returned(cause) = self.message.envelope?.delivery { Some(cause) } else { None }
    }

    /// Returns whether the portions that were read leave some of the data unexplained.
    pub(super) fn needs_hex(&self) -> bool {
        self.transaction.error.is_some() || self.message.envelope.is_some_and(|it| it.segmentation.is_some())
    }

    pub(super) fn address(&self, party: usize) -> Option<&Address<'a>> {
        self.addresses.as_ref()?[party].address.as_ref().ok()
    }

    pub(super) fn point_code(&self, party: usize) -> Option<u32> {
        self.message.label.map(|label| [label.opc, label.dpc][party])
    }

    /// Returns the sender and the receiver of the message.
    pub(super) fn parties(&self) -> Parties {
        let [calling, called] = [CALLING, CALLED]
            .map(|party| Party::new(self.message.network, self.address(party), self.point_code(party)));
        match self.return_cause() {
            Some(_) => Parties { sender: called, receiver: calling, is_returned: true },
            None => Parties { sender: calling, receiver: called, is_returned: false },
        }
    }
}
