//! The header of the DATA messages on one link, encoded once.

use capgate_parser::m3ua::{DataHeader, Label};

/// The header has at most this many octets before its protocol data parameter.
const MAX_LEAD_LEN: usize = 24;
/// The tag and the length of the protocol data parameter, and the routing label (RFC 4666 3.3.1).
const TAIL_LEN: usize = 16;

/// Writes what [`DataHeader::write`] writes, by copying the parts that all messages on a link share.
#[derive(Clone, Copy, Debug)]
#[repr(align(16))]
pub(crate) struct DataTemplate {
    start: [u8; MAX_LEAD_LEN],
    tail: [u8; TAIL_LEN],
    /// The number of octets before the protocol data parameter.
    lead_len: u8,
}

impl DataTemplate {
    /// The messages will share all of `header` except the parts of the label that [`write`](Self::write) takes.
    pub(crate) fn new(header: &DataHeader) -> Self {
        let (mut octets, lead_len) = ([0; MAX_LEAD_LEN + TAIL_LEN], header.encoded_len(0) - TAIL_LEN);
        header.write(&mut octets, 0).expect("room for the longest header");
        Self {
            start: std::array::from_fn(|index| octets[index]),
            tail: std::array::from_fn(|index| octets[lead_len + index]),
            lead_len: lead_len as u8,
        }
    }

    #[inline(always)]
    pub(crate) fn encoded_len(&self, payload_len: u16) -> usize {
        (usize::from(self.lead_len) + TAIL_LEN + usize::from(payload_len) + 3) & !3
    }

    /// Writes a message over `frame`, which has its [length](Self::encoded_len), and returns the slot for its
    /// payload. The originating point code and the service indicator of `label` are not used.
    #[inline(always)]
    pub(crate) fn write<'a>(
        &self,
        frame: &'a mut [u8],
        label: Label,
        payload_len: u16,
    ) -> Option<&'a mut [u8]> {
        let frame_len = frame.len() as u32;
        // The last word is zeroed first. The payload then overwrites the part of it that is not padding.
        *frame.last_chunk_mut()? = [0; 4];
        let start = frame.first_chunk_mut::<MAX_LEAD_LEN>()?;
        *start = self.start;
        start[4..8].copy_from_slice(&frame_len.to_be_bytes());
        let (tail, rest) = frame.get_mut(self.lead_len.into()..)?.split_first_chunk_mut::<TAIL_LEN>()?;
        *tail = self.tail;
        tail[2..4].copy_from_slice(&payload_len.wrapping_add(TAIL_LEN as u16).to_be_bytes());
        tail[8..12].copy_from_slice(&label.dpc.to_be_bytes());
        (tail[13], tail[14], tail[15]) = (label.network_indicator, label.priority, label.sls);
        rest.get_mut(..payload_len.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        fn writes_what_the_parser_writes(
            words: [Option<u32>; 2],
            (opc, dpc, [network_indicator, priority, sls]) in proptest::prelude::any::<(u32, u32, [u8; 3])>(),
            payload_len in 0..300u16,
        ) {
            let shared = Label { opc, service_indicator: Label::SCCP, ..Label::default() };
            let mut header = DataHeader::new(words[0], shared);
            header.network_appearance = words[1];
            let template = DataTemplate::new(&header);
            header.label = Label { dpc, network_indicator, priority, sls, ..shared };

            let mut expected = vec![0xff; header.encoded_len(payload_len.into())];
            header.write(&mut expected, payload_len.into()).unwrap().fill(0xaa);
            let mut frame = vec![0xff; template.encoded_len(payload_len)];
            template.write(&mut frame, header.label, payload_len).unwrap().fill(0xaa);
            assert_eq!(frame, expected);
        }
    }
}
