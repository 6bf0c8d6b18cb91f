//! The UDT, which is the form of nearly every message. It is read and written here for half the instructions that
//! the parser's routines for all forms take.

use capgate_parser::sccp::{Delivery, Envelope, Format};

use crate::base::StoredAddress;

pub(super) const MESSAGE_TYPE: u8 = 0x09;
/// The message type, the protocol class and three pointers (Q.713 4.10).
const FIXED_LEN: usize = 5;
const EXTENDED_TYPE: u8 = 0x11;
/// An XUDT also has a hop counter and a pointer to its options (Q.713 4.18).
const EXTENDED_FIXED_LEN: usize = 7;

/// Returns the envelope and the data of a UDT whose three parts follow each other in their usual order. Returns
/// `None` for any other message, even a valid one.
#[inline(always)]
pub(super) fn parse_usual_udt(sccp: &[u8]) -> Option<(Envelope<'_>, &[u8])> {
    let [MESSAGE_TYPE, class, 3, to_calling, to_data, called_len, ..] = *sccp else { return None };
    // Each pointer counts from its own octet (Q.713 2.3).
    let (calling_at, data_at) = (3 + usize::from(to_calling), 4 + usize::from(to_data));
    let data_len = usize::from(*sccp.get(data_at)?);
    let data = sccp.get(data_at + 1..data_at + 1 + data_len)?;
    let (called, calling) = sccp.get(FIXED_LEN + 1..data_at)?.split_at_checked(called_len.into())?;
    let (&calling_len, calling) = calling.split_first()?;
    if class & 0xe != 0
        || calling_at != FIXED_LEN + 1 + called.len()
        || usize::from(calling_len) != calling.len()
    {
        return None;
    }
    let mut envelope = Envelope::new(called, calling);
    envelope.delivery = Delivery::Forward { in_sequence: class & 1 != 0, return_on_error: class & 0x80 != 0 };
    Some((envelope, data))
}

/// A UDT between two stored addresses, or an XUDT without options.
#[derive(Clone, Copy)]
pub(crate) struct Udt<'a> {
    pub in_sequence: bool,
    pub return_on_error: bool,
    /// The hop counter, which makes the message an XUDT.
    pub hops: Option<u8>,
    pub called: &'a StoredAddress,
    pub calling: &'a StoredAddress,
}

impl Udt<'_> {
    #[inline(always)]
    pub(super) fn encoded_len(self, data_len: u8) -> u16 {
        let fixed_len = if self.hops.is_some() { EXTENDED_FIXED_LEN } else { FIXED_LEN };
        (fixed_len + self.called.part_len() + self.calling.part_len() + 1 + usize::from(data_len)) as u16
    }

    /// Writes the message over `out`, which has its [length](Self::encoded_len). Returns the slot for the data.
    #[inline(always)]
    pub(super) fn write(self, out: &mut [u8]) -> Option<&mut [u8]> {
        let ([kind, class], rest) = out.split_first_chunk_mut()?;
        *class = u8::from(self.return_on_error) << 7 | u8::from(self.in_sequence);
        // Each pointer counts from its own octet (Q.713 2.3).
        let (pointers, rest) = match self.hops {
            None => {
                *kind = MESSAGE_TYPE;
                rest.split_first_chunk_mut()?
            }
            Some(hops) => {
                let ([counter, pointers @ .., to_options], rest) = rest.split_first_chunk_mut::<5>()?;
                (*kind, *counter, *to_options) = (EXTENDED_TYPE, hops, 0);
                (pointers, rest)
            }
        };
        let [to_called, to_calling, to_data] = pointers;
        *to_called = 3 + u8::from(self.hops.is_some());
        *to_calling = *to_called + self.called.part_len() as u8 - 1;
        *to_data = *to_calling + self.calling.part_len() as u8 - 1;
        let (len, data) = self.calling.write_part(self.called.write_part(rest)?)?.split_first_mut()?;
        *len = data.len() as u8;
        Some(data)
    }
}

/// Whether `envelope` is that of an XUDT which has no optional part.
#[inline(always)]
pub(crate) fn is_bare_xudt(envelope: &Envelope<'_>) -> bool {
    let parts_len = 1 + envelope.called.len() + 1 + envelope.calling.len() + 1;
    envelope.format == Format::Extended && envelope.encoded_len(0) == Some(EXTENDED_FIXED_LEN + parts_len)
}

#[cfg(test)]
mod tests {
    use capgate_parser::sccp::Message;
    use proptest::collection::vec;

    use super::*;

    proptest::proptest! {
        #[test]
        fn writes_what_the_parser_writes(
            called in vec(0..=255u8, 0..=StoredAddress::MAX_LEN),
            calling in vec(0..=255u8, 0..=StoredAddress::MAX_LEN),
            in_sequence: bool,
            return_on_error: bool,
            hops: Option<u8>,
            data_len in proptest::prop_oneof![0..24u8, 0..=255u8],
        ) {
            let mut envelope = Envelope::new(&called, &calling);
            envelope.delivery = Delivery::Forward { in_sequence, return_on_error };
            if let Some(hops) = hops {
                (envelope.format, envelope.hops) = (Format::Extended, hops);
            }
            let mut expected = vec![0xff; envelope.encoded_len(data_len.into()).unwrap()];
            envelope.write(&mut expected, data_len.into()).unwrap().fill(0xaa);

            let [called, calling] = &[&called, &calling].map(|address| StoredAddress::new(address).unwrap());
            let udt = Udt { in_sequence, return_on_error, hops, called, calling };
            let mut written = vec![0xff; udt.encoded_len(data_len).into()];
            udt.write(&mut written).unwrap().fill(0xaa);
            assert_eq!(written, expected);
            let data = vec![0xaa; data_len.into()];
            assert_eq!(parse_usual_udt(&written), hops.is_none().then_some((envelope, &data[..])));
        }

        #[test]
        fn reads_what_the_parser_reads(changes in vec((0..14usize, 0..16u8), 0..3), class: u8, len in 10..18usize) {
            for class in [class, class & 0xf1] {
                let mut sccp = vec![MESSAGE_TYPE, class, 3, 5, 7, 2, 0x42, 8, 2, 0x42, 9, 3, 1, 2, 3];
                changes.iter().for_each(|&(index, octet)| sccp[index] = octet);
                sccp.resize(len, 0);
                if let Some(usual) = parse_usual_udt(&sccp) {
                    assert_eq!(Ok(usual), Message::parse(&sccp).map(|it| (it.envelope(), it.data())));
                }
            }
        }
    }
}
