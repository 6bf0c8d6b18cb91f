//! The UDT between two stored addresses, which is the form of nearly every message within a dialogue.
//!
//! It is written as [`Envelope::write`](capgate_parser::sccp::Envelope::write) would write it, for a third of the
//! instructions.

use crate::base::StoredAddress;

pub(super) const MESSAGE_TYPE: u8 = 0x09;
/// The message type, the protocol class and three pointers (Q.713 4.10).
const FIXED_LEN: usize = 5;

#[derive(Clone, Copy)]
pub(crate) struct Udt<'a> {
    pub in_sequence: bool,
    pub return_on_error: bool,
    pub called: &'a StoredAddress,
    pub calling: &'a StoredAddress,
}

impl Udt<'_> {
    #[inline(always)]
    pub(super) fn encoded_len(self, data_len: u8) -> u16 {
        (FIXED_LEN + self.called.part_len() + self.calling.part_len() + 1 + usize::from(data_len)) as u16
    }

    /// Writes the message over `out`, which has its [length](Self::encoded_len). Returns the slot for the data.
    #[inline(always)]
    pub(super) fn write(self, out: &mut [u8]) -> Option<&mut [u8]> {
        let ([kind, class, to_called, to_calling, to_data], rest) =
            out.split_first_chunk_mut::<FIXED_LEN>()?;
        (*kind, *class) = (MESSAGE_TYPE, u8::from(self.return_on_error) << 7 | u8::from(self.in_sequence));
        // Each pointer counts from its own octet (Q.713 2.3).
        *to_called = 3;
        *to_calling = 2 + self.called.part_len() as u8;
        *to_data = *to_calling + self.calling.part_len() as u8 - 1;
        let (len, data) = self.calling.write_part(self.called.write_part(rest)?)?.split_first_mut()?;
        *len = data.len() as u8;
        Some(data)
    }
}

#[cfg(test)]
mod tests {
    use capgate_parser::sccp::{Delivery, Envelope};
    use proptest::collection::vec;

    use super::*;

    proptest::proptest! {
        #[test]
        fn writes_what_the_parser_writes(
            called in vec(0..=255u8, 0..=StoredAddress::MAX_LEN),
            calling in vec(0..=255u8, 0..=StoredAddress::MAX_LEN),
            in_sequence: bool,
            return_on_error: bool,
            data_len in proptest::prop_oneof![0..24u8, 0..=255u8],
        ) {
            let mut envelope = Envelope::new(&called, &calling);
            envelope.delivery = Delivery::Forward { in_sequence, return_on_error };
            let mut expected = vec![0xff; envelope.encoded_len(data_len.into()).unwrap()];
            envelope.write(&mut expected, data_len.into()).unwrap().fill(0xaa);

            let [called, calling] = &[&called, &calling].map(|address| StoredAddress::new(address).unwrap());
            let udt = Udt { in_sequence, return_on_error, called, calling };
            let mut written = vec![0xff; udt.encoded_len(data_len).into()];
            udt.write(&mut written).unwrap().fill(0xaa);
            assert_eq!(written, expected);
        }
    }
}
