use super::message::{DTID, OTID};
use super::{Kind, TransactionId};
use crate::ber::{Header, Reader};

/// The type and the transaction ids that can be read from a malformed or truncated message. They are enough
/// to answer the message as Q.774 3.3.4 requires.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PartialHeader {
    /// The type, unless it is unknown.
    pub kind: Option<Kind>,
    /// The sender's id, if it can be read and the type may have one.
    pub otid: Option<TransactionId>,
    /// The receiver's id, if it can be read and the type may have one.
    pub dtid: Option<TransactionId>,
}

impl PartialHeader {
    /// Reads the ids at the start of the message, whatever its own length says.
    pub fn of(input: &[u8]) -> Self {
        let Ok(header) = Header::parse(input) else {
            return Self::default();
        };
        let kind = Kind::of(header.tag);
        let mut parts = Reader::new(input.get(header.len.into()..).unwrap_or_default());
        let mut id = |tag| TransactionId::new(parts.optional(tag).ok()??.content()).ok();
        let otid = id(OTID).filter(|_| kind.is_none_or(Kind::has_otid));
        let dtid = id(DTID).filter(|_| kind.is_none_or(Kind::has_dtid));
        Self { kind, otid, dtid }
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;

    #[test]
    fn gives_the_ids_that_are_whole() {
        let id = |octet| TransactionId::new(&[octet]).ok();
        let parts = |wire: &[u8]| {
            let PartialHeader { kind, otid, dtid } = PartialHeader::of(wire);
            (kind, otid, dtid)
        };
        assert_eq!(parts(&hex!("6581f0 480101 490102 6c")), (Some(Kind::Continue), id(1), id(2)));
        assert_eq!(parts(&hex!("6510 480101 4904 00")), (Some(Kind::Continue), id(1), None));
        assert_eq!(parts(&hex!("6306 480101 490102")), (None, id(1), id(2)));
        assert_eq!(parts(&hex!("6206 480101 490102")), (Some(Kind::Begin), id(1), None));
        assert_eq!(parts(&hex!("62")), (None, None, None));
    }
}
