use super::message::{PARAMETER_HEADER_LEN, padding};
use super::{HEADER_LEN, Kind, Message, Tag, VERSION, declared_len};
use crate::grammar::{BE_U8, BE_U16, BE_U32, read, read_octets};
use crate::sink::{put_each, put_fixed};
use crate::{ErrorKind, Result};

const LABEL_LEN: usize = 12;
/// The length of the protocol data parameter up to its payload.
const DATA_START_LEN: usize = PARAMETER_HEADER_LEN + LABEL_LEN;

#[inline(always)]
fn parameter_header(tag: Tag, len: u16) -> [u8; PARAMETER_HEADER_LEN] {
    (u32::from(tag.0) << 16 | u32::from(len)).to_be_bytes()
}

/// Takes the next parameter if it has this tag and a value of one word.
#[inline(always)]
fn optional_word(input: &mut &[u8], tag: Tag) -> Option<u32> {
    let (parameter, rest) = input.split_first_chunk::<8>()?;
    if *parameter.first_chunk()? != parameter_header(tag, 8) {
        return None;
    }
    *input = rest;
    parameter.last_chunk().copied().map(u32::from_be_bytes)
}

/// The MTP3 routing label and service information of a DATA message (RFC 4666 3.3.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Label {
    /// The originating point code.
    pub opc: u32,
    /// The destination point code.
    pub dpc: u32,
    /// The user part, such as [`Label::SCCP`].
    pub service_indicator: u8,
    /// The network indicator: 0 for the international network and 2 for a national one. The values 1 and 3
    /// are their spares.
    pub network_indicator: u8,
    /// The message priority, where the network has them.
    pub priority: u8,
    /// The signalling link selection. Messages that share it stay in order.
    pub sls: u8,
}

impl Label {
    /// The service indicator of SCCP.
    pub const SCCP: u8 = 3;

    #[inline(always)]
    fn read(input: &mut &[u8]) -> Result<Self> {
        let label = &mut read_octets(input, LABEL_LEN)?;
        Ok(Self {
            opc: read(label, BE_U32)?,
            dpc: read(label, BE_U32)?,
            service_indicator: read(label, BE_U8)?,
            network_indicator: read(label, BE_U8)?,
            priority: read(label, BE_U8)?,
            sls: read(label, BE_U8)?,
        })
    }
}

/// The parameters of a DATA message other than its payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DataHeader {
    /// The network appearance, which names the network where an association serves several.
    pub network_appearance: Option<u32>,
    /// The routing context, which names the application server. A peer may leave it out where there is only
    /// one server. If the message has a list, this is its first entry.
    pub routing_context: Option<u32>,
    /// The routing label.
    pub label: Label,
}

impl DataHeader {
    /// Returns a header without a network appearance.
    #[inline]
    pub fn new(routing_context: Option<u32>, label: Label) -> Self {
        Self { network_appearance: None, routing_context, label }
    }

    /// Returns the length of the message around a payload of `payload_len` octets.
    #[inline]
    pub fn encoded_len(&self, payload_len: usize) -> usize {
        let words =
            usize::from(self.network_appearance.is_some()) + usize::from(self.routing_context.is_some());
        let fixed = HEADER_LEN + words * (PARAMETER_HEADER_LEN + 4) + DATA_START_LEN;
        payload_len.saturating_add(fixed + padding(payload_len).len())
    }

    /// Writes the message at the start of `out`, and returns the slot that the payload has to fill.
    #[inline(always)]
    pub fn write<'out>(&self, out: &'out mut [u8], payload_len: usize) -> Result<&'out mut [u8]> {
        self.try_write(out, payload_len).ok_or_else(|| ErrorKind::TooLong.at(&[]))
    }

    #[inline(always)]
    fn try_write<'out>(&self, out: &'out mut [u8], payload_len: usize) -> Option<&'out mut [u8]> {
        let parameter_len = u16::try_from(payload_len.checked_add(DATA_START_LEN)?).ok()?;
        let len = self.encoded_len(payload_len);
        let out = &mut out.get_mut(..len)?;
        // The last word is zeroed first. The payload then overwrites the part of it that is not padding.
        *out.last_chunk_mut()? = [0; 4];

        let [class, message_type] = Kind::DATA.0.to_be_bytes();
        put_fixed(out, [VERSION, 0, class, message_type])?;
        put_fixed(out, (len as u32).to_be_bytes())?;
        for (tag, word) in
            [(Tag::NETWORK_APPEARANCE, self.network_appearance), (Tag::ROUTING_CONTEXT, self.routing_context)]
        {
            if let Some(word) = word {
                put_fixed(out, parameter_header(tag, 8))?;
                put_fixed(out, word.to_be_bytes())?;
            }
        }
        let Label { opc, dpc, service_indicator, network_indicator, priority, sls } = self.label;
        let start = &mut out.split_off_mut(..DATA_START_LEN)?;
        put_fixed(start, parameter_header(Tag::PROTOCOL_DATA, parameter_len))?;
        put_fixed(start, opc.to_be_bytes())?;
        put_fixed(start, dpc.to_be_bytes())?;
        put_each!(start, service_indicator, network_indicator, priority, sls);
        out.split_off_mut(..payload_len)
    }
}

/// A DATA message.
#[derive(Clone, Copy, Debug)]
pub struct Data<'a> {
    header: DataHeader,
    payload: &'a [u8],
}

impl<'a> Data<'a> {
    /// Reads the parameters of `message`, in any order.
    #[inline(always)]
    pub fn parse(message: Message<'a>) -> Result<Self> {
        if message.kind() != Kind::DATA {
            return Err(ErrorKind::Unexpected.at(message.body()));
        }

        let (mut network_appearance, mut routing_context, mut protocol_data) = (None, None, None);
        for parameter in message.parameters() {
            let parameter = parameter?;
            match parameter.tag() {
                Tag::NETWORK_APPEARANCE => network_appearance = Some(parameter.word()?),
                Tag::ROUTING_CONTEXT => routing_context = parameter.words()?.next(),
                Tag::PROTOCOL_DATA if protocol_data.is_none() => protocol_data = Some(parameter.value()),
                Tag::PROTOCOL_DATA => return Err(ErrorKind::Unexpected.at(parameter.value())),
                _ => {}
            }
        }
        let mut payload = protocol_data.ok_or_else(|| ErrorKind::Missing.at(message.body()))?;
        let label = Label::read(&mut payload)?;
        Ok(Self { header: DataHeader { network_appearance, routing_context, label }, payload })
    }

    /// Reads a frame that is DATA in its usual form: the parameters have the order of RFC 4666 3.3.1, and nothing
    /// follows the protocol data. Returns `None` for any other frame, even a valid one.
    ///
    /// The result is that of [`Message::parse`] and [`parse`](Self::parse), at less than half the cost.
    #[inline(always)]
    pub fn parse_usual(frame: &'a [u8]) -> Option<Self> {
        let (header, mut rest) = frame.split_first_chunk::<HEADER_LEN>()?;
        let [class, message_type] = Kind::DATA.0.to_be_bytes();
        if *header.first_chunk()? != [VERSION, 0, class, message_type] || declared_len(header)? != frame.len()
        {
            return None;
        }
        let network_appearance = optional_word(&mut rest, Tag::NETWORK_APPEARANCE);
        let routing_context = optional_word(&mut rest, Tag::ROUTING_CONTEXT);
        let (start, _) = rest.split_first_chunk::<DATA_START_LEN>()?;
        let start = &mut &start[..];
        let (tag, len) = (read(start, BE_U16).ok()?, usize::from(read(start, BE_U16).ok()?));
        let payload = rest.get(DATA_START_LEN..len)?;
        if Tag(tag) != Tag::PROTOCOL_DATA || rest.len() > (len + 3) & !3 {
            return None;
        }
        Some(Self {
            header: DataHeader { network_appearance, routing_context, label: Label::read(start).ok()? },
            payload,
        })
    }

    /// Returns the parameters other than the payload.
    #[inline]
    pub fn header(self) -> DataHeader {
        self.header
    }

    /// Returns the message of the user part.
    #[inline]
    pub fn payload(self) -> &'a [u8] {
        self.payload
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;
    use crate::damage::{damaged, many_cases};

    const LABEL: Label =
        Label { opc: 10, dpc: 100, service_indicator: 3, network_indicator: 2, priority: 0, sls: 7 };
    const WIRE: [u8; 36] =
        hex!("01000101 00000024 00060008 00000001 02100011 0000000a 00000064 03020007 aa000000");

    #[test]
    fn writes_a_padded_message() {
        let (header, mut out) = (DataHeader::new(Some(1), LABEL), [0xff; 36]);
        header.write(&mut out, 1).unwrap().copy_from_slice(&[0xaa]);
        assert_eq!((out, header.encoded_len(1)), (WIRE, 36));
        assert_eq!(header.write(&mut [0; 35], 1).unwrap_err().kind(), ErrorKind::TooLong);
    }

    #[test]
    fn reads_with_and_without_a_routing_context() {
        let bare = hex!("01000101 00000019 02100011 0000000a 00000064 03020007 aa");
        for (wire, routing_context) in [(&WIRE[..], Some(1)), (&bare, None)] {
            let data = Data::parse(Message::parse(wire).unwrap()).unwrap();
            assert_eq!(
                (data.header(), data.payload()),
                (DataHeader::new(routing_context, LABEL), &[0xaa][..])
            );
        }
    }

    #[test]
    fn protocol_data_is_mandatory() {
        let message = Message::parse(&hex!("01000101 00000010 00060008 00000001")).unwrap();
        assert_eq!(Data::parse(message).unwrap_err().kind(), ErrorKind::Missing);
    }

    fn usual_frames() -> Vec<Vec<u8>> {
        let frame = |case: usize| {
            let mut header = DataHeader::new((case & 1 != 0).then_some(7), LABEL);
            header.network_appearance = (case & 2 != 0).then_some(9);
            let mut frame = vec![0; header.encoded_len(case / 4)];
            header.write(&mut frame, case / 4).unwrap().fill(0xaa);
            frame
        };
        (0..40).map(frame).collect()
    }

    #[test]
    fn the_usual_form_has_any_of_the_optional_parameters() {
        assert!(usual_frames().iter().all(|frame| Data::parse_usual(frame).is_some()));
    }

    proptest::proptest! {
        #![proptest_config(many_cases())]
        #[test]
        fn the_usual_form_reads_as_any_other(frame in damaged(usual_frames())) {
            if let Some(usual) = Data::parse_usual(&frame) {
                let general = Message::parse(&frame).and_then(Data::parse).unwrap();
                assert_eq!((usual.header(), usual.payload()), (general.header(), general.payload()));
            }
        }
    }
}
