//! Makes sound BER of the start of a message that is cut off.

use capgate_parser::ber::{MAX_DEPTH, Tlv};

/// Fills `mended` with the whole elements of `message`, at their own offsets,
/// and closes the ones around them. Gives how many octets of `message` that covers.
pub(super) fn mend(message: &[u8], mended: &mut Vec<u8>) -> usize {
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
    mended.clear();
    mended.extend_from_slice(&message[..covered]);
    for length_octets in open.into_iter().rev() {
        let content_len = mended.len() - length_octets.end;
        match &mut mended[length_octets] {
            [0x80] => mended.extend([0, 0]),
            [short] => *short = content_len.min(0x7f) as u8,
            [_, long @ ..] => {
                let octets = content_len.to_le_bytes().into_iter().chain(std::iter::repeat(0));
                long.iter_mut().rev().zip(octets).for_each(|(place, octet)| *place = octet);
            }
            [] => {}
        }
    }
    covered
}

/// The length of the identifier, and of that with the length octets.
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

    fn mended(message: &str) -> (String, usize) {
        let mut mended = Vec::new();
        let covered = mend(&hex::decode(message).unwrap(), &mut mended);
        (hex::encode(mended), covered)
    }

    #[test]
    fn each_form_of_length_is_closed_behind_the_last_whole_element() {
        assert_eq!(mended("62204801076c10020101040501"), ("62084801076c03020101".to_owned(), 10));
        assert_eq!(mended("6282010048010704"), ("62820003480107".to_owned(), 7));
        assert_eq!(mended("62806c80020101"), ("62806c8002010100000000".to_owned(), 7));
        assert_eq!(mended("0405"), (String::new(), 0));
    }
}
