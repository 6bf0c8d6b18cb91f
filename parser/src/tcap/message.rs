use core::fmt;
use core::num::NonZero;

use super::{Components, Dialogue};
use crate::ber::{Reader, Tag, Tlv};
use crate::{ErrorKind, Result};

pub(super) const OTID: Tag = Tag::application(8);
pub(super) const DTID: Tag = Tag::application(9);
pub(super) const ABORT_CAUSE: Tag = Tag::application(10);

/// The tag of the dialogue portion.
pub const DIALOGUE_PORTION: Tag = Tag::application(11).constructed();
/// The tag of the component portion.
pub const COMPONENT_PORTION: Tag = Tag::application(12).constructed();

/// The type of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// A Unidirectional carries components outside any transaction.
    Unidirectional = 1,
    /// A Begin opens a transaction.
    Begin = 2,
    /// An End closes a transaction.
    End = 4,
    /// A Continue carries components within an open transaction.
    Continue = 5,
    /// An Abort ends a transaction abnormally.
    Abort = 7,
}

impl Kind {
    #[inline]
    pub(super) const fn tag(self) -> Tag {
        Tag::application(self as u32).constructed()
    }

    #[inline]
    pub(super) fn of(tag: Tag) -> Option<Self> {
        [Self::Continue, Self::Begin, Self::End, Self::Abort, Self::Unidirectional]
            .into_iter()
            .find(|kind| kind.tag() == tag)
    }

    #[inline]
    pub(super) fn has_otid(self) -> bool {
        matches!(self, Self::Begin | Self::Continue)
    }

    #[inline]
    pub(super) fn has_dtid(self) -> bool {
        matches!(self, Self::Continue | Self::End | Self::Abort)
    }
}

codes! {
    /// Why the transaction sub-layer aborted: the P-Abort cause.
    AbortCause(u8) {
        UNRECOGNIZED_MESSAGE_TYPE = 0 "unrecognizedMessageType",
        UNRECOGNIZED_TRANSACTION_ID = 1 "unrecognizedTransactionID",
        BADLY_FORMATTED_TRANSACTION_PORTION = 2 "badlyFormattedTransactionPortion",
        INCORRECT_TRANSACTION_PORTION = 3 "incorrectTransactionPortion",
        RESOURCE_LIMITATION = 4 "resourceLimitation",
    }
}

const FULL_LEN: NonZero<u8> = NonZero::new(4).unwrap();

/// A transaction id of one to four octets. Ids of different lengths differ.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct TransactionId {
    /// The octets of the id, aligned to the right.
    octets: [u8; 4],
    len: NonZero<u8>,
}

impl TransactionId {
    /// Makes an id of one to four octets, and fails for any other length.
    #[inline]
    pub fn new(octets: &[u8]) -> Result<Self> {
        let len = u8::try_from(octets.len()).ok().and_then(NonZero::new).filter(|&len| len <= FULL_LEN);
        let len = len.ok_or_else(|| ErrorKind::BadLength.at(octets))?;
        let shorter = |_| octets.iter().fold(0, |value, &octet| value << 8 | u32::from(octet)).to_be_bytes();
        Ok(Self { octets: octets.try_into().unwrap_or_else(shorter), len })
    }

    /// Returns the octets as they stand on the wire.
    #[inline]
    pub fn octets(&self) -> &[u8] {
        self.octets.get(4 - usize::from(self.len.get())..).unwrap_or_default()
    }

    /// Returns the octets as a big-endian number.
    #[inline]
    pub fn value(self) -> u32 {
        u32::from_be_bytes(self.octets)
    }
}

impl From<u32> for TransactionId {
    /// Returns an id of four octets.
    #[inline]
    fn from(value: u32) -> Self {
        Self { octets: value.to_be_bytes(), len: FULL_LEN }
    }
}

impl fmt::Display for TransactionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.octets().iter().try_for_each(|octet| write!(f, "{octet:02x}"))
    }
}

impl fmt::Debug for TransactionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TransactionId({self})")
    }
}

/// A message whose transaction portion is well formed.
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    kind: Kind,
    abort_cause: Option<AbortCause>,
    otid: IdPlace<'a>,
    dtid: IdPlace<'a>,
    dialogue: Option<&'a [u8]>,
    components: &'a [u8],
}

/// The element of a transaction id, or an empty slice if the message has none. It is smaller than a [`Tlv`].
#[derive(Clone, Copy, Debug)]
struct IdPlace<'a> {
    raw: &'a [u8],
    octets: [u8; 4],
    /// The length of the id. As a word it leaves no padding, which the compiler would copy piece by piece.
    len: u32,
}

impl<'a> IdPlace<'a> {
    const ABSENT: Self = Self { raw: &[], octets: [0; 4], len: 0 };

    #[inline(always)]
    fn read(parts: &mut Reader<'a>, tag: Tag) -> Result<Self> {
        let element = parts.required(tag)?;
        match TransactionId::new(element.content()) {
            Ok(TransactionId { octets, len }) => {
                Ok(Self { raw: element.raw(), octets, len: len.get().into() })
            }
            Err(_) => Err(ErrorKind::BadLength.at(element.raw())),
        }
    }

    /// Takes an id of four octets.
    #[inline(always)]
    fn read_full(rest: &mut &'a [u8], tag: Tag) -> Option<Self> {
        let raw;
        (raw, *rest) = rest.split_first_chunk::<6>()?;
        let [first, len, octets @ ..] = *raw;
        ([first, len] == [tag.first_octet(), 4]).then_some(Self { raw, octets, len: 4 })
    }

    #[inline(always)]
    fn id(self) -> Option<TransactionId> {
        NonZero::new(self.len as u8).map(|len| TransactionId { octets: self.octets, len })
    }

    #[inline(always)]
    fn element(self, tag: Tag) -> Option<Tlv<'a>> {
        (self.len > 0).then(|| Tlv::definite(tag, self.raw, self.len as usize))
    }
}

/// Takes an element that has an identifier of one octet and a definite length below 256, and returns its content.
#[inline(always)]
fn read_content<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let ([_, len @ ..=0x7f, rest @ ..] | [_, 0x81, len, rest @ ..]) = *input else { return None };
    let content;
    (content, *input) = rest.split_at_checked(usize::from(*len))?;
    Some(content)
}

impl<'a> Message<'a> {
    /// Checks the transaction portion, and finds the dialogue and component portions without reading them.
    ///
    /// Octets after the message are ignored. If parsing fails, [`PartialHeader`](super::PartialHeader) can
    /// still read the type and the ids.
    #[inline]
    pub fn parse(input: &'a [u8]) -> Result<Self> {
        const BEGIN: u8 = Kind::Begin.tag().first_octet();
        const CONTINUE: u8 = Kind::Continue.tag().first_octet();
        const END: u8 = Kind::End.tag().first_octet();
        match input.first() {
            Some(&CONTINUE) => Self::of_kind::<true, true>(input),
            Some(&BEGIN) => Self::of_kind::<true, false>(input),
            Some(&END) => Self::of_kind::<false, true>(input),
            _ => Self::in_any_form(input),
        }
    }

    /// Reads a Continue, a Begin or an End. Each has its own code, so that what is constant for it takes no register.
    #[inline(never)]
    fn of_kind<const HAS_OTID: bool, const HAS_DTID: bool>(input: &'a [u8]) -> Result<Self> {
        match Self::in_usual_form(input, HAS_OTID, HAS_DTID) {
            Some(message) => Ok(message),
            None => Self::in_any_form(input),
        }
    }

    /// Reads a message that has ids of four octets and definite lengths below 256, as nearly all have. Returns `None`
    /// for any other.
    #[inline(always)]
    fn in_usual_form(mut input: &'a [u8], has_otid: bool, has_dtid: bool) -> Option<Self> {
        let kind = match (has_otid, has_dtid) {
            (true, true) => Kind::Continue,
            (true, false) => Kind::Begin,
            (false, _) => Kind::End,
        };
        let mut rest = read_content(&mut input)?;
        let otid = if has_otid { IdPlace::read_full(&mut rest, OTID)? } else { IdPlace::ABSENT };
        let dtid = if has_dtid { IdPlace::read_full(&mut rest, DTID)? } else { IdPlace::ABSENT };
        let starts = |rest: &[u8], tag: Tag| rest.first() == Some(&tag.first_octet());
        let dialogue = if starts(rest, DIALOGUE_PORTION) { Some(read_content(&mut rest)?) } else { None };
        let components = if starts(rest, COMPONENT_PORTION) { read_content(&mut rest)? } else { &[] };
        rest.is_empty().then_some(Self { kind, abort_cause: None, otid, dtid, dialogue, components })
    }

    #[cold]
    #[inline(never)]
    fn in_any_form(input: &'a [u8]) -> Result<Self> {
        let (message, _) = Tlv::parse(input)?;
        let kind = Kind::of(message.tag()).ok_or_else(|| ErrorKind::UnknownType.at(input))?;
        let mut parts = message.children();

        let otid = if kind.has_otid() { IdPlace::read(&mut parts, OTID)? } else { IdPlace::ABSENT };
        let dtid = if kind.has_dtid() { IdPlace::read(&mut parts, DTID)? } else { IdPlace::ABSENT };
        let dialogue = parts.optional(DIALOGUE_PORTION)?.map(Tlv::content);
        let (mut abort_cause, mut components) = (None, &[][..]);
        match kind {
            Kind::Abort if dialogue.is_some() => {}
            Kind::Abort => {
                abort_cause = parts.optional(ABORT_CAUSE)?.map(Tlv::integer).transpose()?.map(AbortCause)
            }
            Kind::Unidirectional => components = parts.required(COMPONENT_PORTION)?.content(),
            Kind::Begin | Kind::Continue | Kind::End => {
                components = parts.optional(COMPONENT_PORTION)?.map_or(components, Tlv::content)
            }
        }
        if !parts.rest().is_empty() {
            return Err(ErrorKind::Unexpected.at(parts.rest()));
        }
        Ok(Self { kind, abort_cause, otid, dtid, dialogue, components })
    }

    /// Returns the message's type.
    #[inline]
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Returns the sender's id, in a Begin or a Continue.
    #[inline]
    pub fn otid(&self) -> Option<TransactionId> {
        self.otid.id()
    }

    /// Returns the receiver's id, in a Continue, an End or an Abort.
    #[inline]
    pub fn dtid(&self) -> Option<TransactionId> {
        self.dtid.id()
    }

    /// Returns the element of [`otid`](Self::otid), for the [editor](crate::edit).
    #[inline]
    pub fn otid_element(&self) -> Option<Tlv<'a>> {
        self.otid.element(OTID)
    }

    /// Returns the element of [`dtid`](Self::dtid), for the [editor](crate::edit).
    #[inline]
    pub fn dtid_element(&self) -> Option<Tlv<'a>> {
        self.dtid.element(DTID)
    }

    /// Returns the octets of the originating id and of the destination id. An id that is absent has none.
    #[inline(always)]
    pub(crate) fn id_octets(&self) -> [&'a [u8]; 2] {
        [self.otid, self.dtid]
            .map(|id| id.raw.get(id.raw.len().wrapping_sub(id.len as usize)..).unwrap_or_default())
    }

    /// Returns the cause of a provider abort. A user abort has none.
    #[inline]
    pub fn abort_cause(&self) -> Option<AbortCause> {
        self.abort_cause
    }

    /// Returns the dialogue portion.
    #[inline(always)]
    pub fn dialogue(&self) -> Result<Option<Dialogue<'a>>> {
        self.dialogue.map(Dialogue::parse).transpose()
    }

    /// Returns whether the message has a dialogue portion, without reading it.
    #[inline]
    pub fn has_dialogue(&self) -> bool {
        self.dialogue.is_some()
    }

    /// Returns the components, if any.
    #[inline]
    pub fn components(&self) -> Components<'a> {
        Components::new(self.components)
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;
    use crate::damage::{damaged, many_cases};

    fn summary(wire: &[u8]) -> (Kind, String, String, usize) {
        let message = Message::parse(wire).unwrap();
        let text = |id: Option<TransactionId>| id.map(|id| id.to_string()).unwrap_or_default();
        (message.kind(), text(message.otid()), text(message.dtid()), message.components().count())
    }

    #[test]
    fn reads_all_five_messages_with_ids_of_any_length() {
        let expect = |kind, otid: &str, dtid: &str, count| (kind, otid.to_owned(), dtid.to_owned(), count);
        assert_eq!(summary(&hex!("610a 6c08 a106020101020137")), expect(Kind::Unidirectional, "", "", 1));
        assert_eq!(summary(&hex!("6203 480100")), expect(Kind::Begin, "00", "", 0));
        assert_eq!(
            summary(&hex!("6580 48020001 4903000002 0000")),
            expect(Kind::Continue, "0001", "000002", 0)
        );
        assert_eq!(summary(&hex!("6406 490401020304")), expect(Kind::End, "", "01020304", 0));
        assert_eq!(summary(&hex!("6706 490107 4a0101")), expect(Kind::Abort, "", "07", 0));
    }

    #[test]
    fn only_a_provider_abort_has_a_cause() {
        let cause = |wire: &[u8]| Message::parse(wire).unwrap().abort_cause();
        assert_eq!(cause(&hex!("6706 490107 4a0104")), Some(AbortCause::RESOURCE_LIMITATION));
        assert_eq!(cause(&hex!("6703 490107")), None);
    }

    #[test]
    fn a_faulty_transaction_portion_is_named() {
        let kind = |wire: &[u8]| Message::parse(wire).unwrap_err().kind();
        assert_eq!(kind(&hex!("6303 480107")), ErrorKind::UnknownType);
        assert_eq!(kind(&hex!("6503 480107")), ErrorKind::Missing);
        assert_eq!(kind(&hex!("6100")), ErrorKind::Missing);
        assert_eq!(kind(&hex!("6202 4800")), ErrorKind::BadLength);
        assert_eq!(kind(&hex!("6207 48050102030405")), ErrorKind::BadLength);
        assert_eq!(kind(&hex!("6206 480107 490107")), ErrorKind::Unexpected);
        assert_eq!(kind(&hex!("6280 480107")), ErrorKind::MissingEnd);
    }

    fn usual_messages() -> Vec<Vec<u8>> {
        let long = [&hex!("658193 480401020304 490405060708 6b00 6c8182")[..], &[0; 130]].concat();
        vec![
            hex!("6206 480401020304").into(),
            hex!("620e 480401020304 6b022800 6c02a100").into(),
            hex!("650c 480401020304 490405060708").into(),
            hex!("658111 480401020304 490405060708 6b81022800").into(),
            hex!("640a 490401020304 6c02a100").into(),
            long,
        ]
    }

    #[test]
    fn the_usual_form_has_short_and_long_lengths() {
        for wire in usual_messages() {
            assert!(Message::in_usual_form(&wire, wire[0] != 0x64, wire[0] != 0x62).is_some());
        }
    }

    proptest::proptest! {
        #![proptest_config(many_cases())]
        #[test]
        fn the_usual_form_reads_as_any_other(wire in damaged(usual_messages())) {
            assert_eq!(format!("{:?}", Message::parse(&wire)), format!("{:?}", Message::in_any_form(&wire)));
        }
    }
}
