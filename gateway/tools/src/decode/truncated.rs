//! Turns the start of a truncated message into valid BER, so that it can be decoded.

use capgate_parser::ber::{MAX_DEPTH, Tlv};

/// Copies the whole elements of `message` to `repaired` at the same offsets, and corrects the lengths of the
/// elements around them. Returns the number of octets of `message` that were copied.
pub(super) fn repair(message: &[u8], repaired: &mut Vec<u8>) -> usize {
    let mut open = Vec::new();
    let mut rest = message;
    while open.len() < MAX_DEPTH
        && let Some((tag_len, header_len)) = constructed_header(rest)
    {
        let start = message.len() - rest.len();
        open.push(start + tag_len..start + header_len);
        rest = &rest[header_len..];
        while let Ok((_, after)) = Tlv::parse(rest) {
            rest = after;
        }
    }
    let covered = message.len() - rest.len();
    repaired.clear();
    repaired.extend_from_slice(&message[..covered]);
    for length_octets in open.into_iter().rev() {
        let content_len = repaired.len() - length_octets.end;
        match &mut repaired[length_octets] {
            [0x80] => repaired.extend([0, 0]),
            [short] => *short = content_len.min(0x7f) as u8,
            [_, long @ ..] => {
                let octets = content_len.to_le_bytes().into_iter().chain(std::iter::repeat(0));
                long.iter_mut().rev().zip(octets).for_each(|(slot, octet)| *slot = octet);
            }
            [] => {}
        }
    }
    covered
}

/// If `element` starts with the header of a constructed element, returns the length of its identifier and the
/// length of the whole header.
fn constructed_header(element: &[u8]) -> Option<(usize, usize)> {
    let first = element.first().filter(|&first| first & 0x20 != 0)?;
    let tag_len = match first & 0x1f {
        0x1f => 2 + element[1..].iter().position(|octet| octet & 0x80 == 0)?,
        _ => 1,
    };
    let header_len = match *element.get(tag_len)? {
        ..=0x80 => tag_len + 1,
        long @ 0x81..=0x84 => tag_len + 1 + usize::from(long & 0x7f),
        _ => return None,
    };
    (header_len <= element.len()).then_some((tag_len, header_len))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn repaired(message: &str) -> (String, usize) {
        let mut repaired = Vec::new();
        let covered = repair(&hex::decode(message).unwrap(), &mut repaired);
        (hex::encode(repaired), covered)
    }

    #[test]
    fn each_form_of_length_is_closed_behind_the_last_whole_element() {
        assert_eq!(repaired("62204801076c10020101040501"), ("62084801076c03020101".to_owned(), 10));
        assert_eq!(repaired("6282010048010704"), ("62820003480107".to_owned(), 7));
        assert_eq!(repaired("62806c80020101"), ("62806c8002010100000000".to_owned(), 7));
        assert_eq!(repaired("0405"), (String::new(), 0));
    }
}
