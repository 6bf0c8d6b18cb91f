//! Holds a copy of a message until the filter can decide whether to print it.

use capgate_parser::sccp;

use super::dialogues::Side;
use crate::capture::Message;

pub(super) struct HeldMessage {
    pub file: Option<String>,
    pub side: Side,
    /// The message without its envelope, its network and its data.
    bare: Message<'static>,
    /// The envelope, encoded as an SCCP message with one octet of data.
    envelope: Vec<u8>,
    network: Option<String>,
    data: Vec<u8>,
}

impl HeldMessage {
    pub(super) fn new(file: Option<&str>, message: Message<'_>, side: Side) -> Self {
        let Message { frame, time, variant, network, label, envelope, data, content } = message;
        let encoded = envelope.and_then(|envelope| {
            let mut encoded = vec![0; envelope.encoded_len(1)?];
            envelope.write(&mut encoded, 1).ok()?;
            Some(encoded)
        });
        Self {
            file: file.map(str::to_owned),
            side,
            bare: Message { frame, time, variant, network: None, label, envelope: None, data: &[], content },
            envelope: encoded.unwrap_or_default(),
            network: network.map(str::to_owned),
            data: data.to_vec(),
        }
    }

    pub(super) fn message(&self) -> Message<'_> {
        let envelope = sccp::Message::parse(&self.envelope).ok().map(|message| message.envelope());
        Message { envelope, network: self.network.as_deref(), data: &self.data, ..self.bare }
    }
}
