//! The form that nearly every Invoke has, for loops in which a full [`Component`] would cost too much.
//!
//! [`Component`]: capgate_parser::tcap::Component

use capgate_parser::ber::Tag;
use capgate_parser::cap::Operation;

pub(crate) const INVOKE: Tag = Tag::context(1).constructed();

/// An Invoke whose id and local operation code have one octet each, and that has no linked id. Its length
/// has the shortest form.
#[derive(Clone, Copy)]
pub(crate) struct ShortInvoke<'a> {
    pub id: i8,
    pub operation: Operation,
    /// All that follows the operation code.
    pub argument: &'a [u8],
}

impl<'a> ShortInvoke<'a> {
    /// Reads the first of `components`, if it has this form, and returns it with the others.
    #[inline(always)]
    pub(crate) fn split(components: &'a [u8]) -> Option<(Self, &'a [u8])> {
        // After the length come the id and the code. They are compared as one word, without their values.
        const MASK: u64 = u64::from_le_bytes([0, 0, 0xff, 0xff, 0, 0xff, 0xff, 0x80]);
        const EXPECTED: u64 = u64::from_le_bytes([0, 0, 0x02, 1, 0, 0x02, 1, 0]);
        let from_length = match *components {
            [0xa1, ..=0x7f, ..] => components,
            [0xa1, 0x81, 0x80..=0xff, ..] => &components[1..],
            _ => return None,
        };
        let (&head, after) = from_length.split_first_chunk()?;
        let head = u64::from_le_bytes(head);
        let [len, id, code] = [1, 4, 7].map(|index| (head >> (8 * index)) as u8);
        let (argument, others) = after.split_at_checked(usize::from(len).wrapping_sub(6))?;
        let invoke = Self { id: id as i8, operation: Operation(code.into()), argument };
        (head & MASK == EXPECTED).then_some((invoke, others))
    }
}

#[cfg(test)]
mod tests {
    use capgate_parser::tcap::{Code, Component, Components};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(5000))]
        #[test]
        fn it_reads_what_the_parser_reads(
            (id, code, len) in (any::<u8>(), 0..0x80u8, 0..0xf8u8),
            damage in proptest::option::of((0..9usize, any::<u8>())),
        ) {
            let header = if len + 6 >= 0x80 { &[0xa1, 0x81][..] } else { &[0xa1] };
            let mut octets = [header, &[len + 6, 2, 1, id, 2, 1, code], &vec![0; usize::from(len) + 3]].concat();
            damage.inspect(|&(at, octet)| octets[at] = octet);
            let (short, mut components) = (ShortInvoke::split(&octets), Components::new(&octets));
            prop_assert!(short.is_some() || damage.is_some());
            if let Some((short, others)) = short {
                let Some(Ok(Component::Invoke(invoke))) = components.next() else { panic!("{octets:02x?}") };
                prop_assert_eq!((invoke.id, invoke.linked_id), (short.id.into(), None));
                prop_assert_eq!((invoke.operation, components.rest()), (Code::Local(short.operation.0), others));
                prop_assert_eq!(short.argument.as_ptr_range().end, others.as_ptr());
            }
        }
    }
}
