use crate::ber::{Oid, Reader, Tag, Tlv};
use crate::{ErrorKind, Result};

/// The abstract syntaxes 0.0.17.773.1.1.1 and 0.0.17.773.1.2.1.
pub(super) const STRUCTURED: &[u8] = &[0x00, 0x11, 0x86, 0x05, 0x01, 0x01, 0x01];
const UNSTRUCTURED: &[u8] = &[0x00, 0x11, 0x86, 0x05, 0x01, 0x02, 0x01];

pub(super) const SINGLE_TYPE: Tag = Tag::context(0).constructed();
const OCTET_ALIGNED: Tag = Tag::context(1);

pub(super) const REQUEST: Tag = Tag::application(0).constructed();
pub(super) const RESPONSE: Tag = Tag::application(1).constructed();
pub(super) const ABORT: Tag = Tag::application(4).constructed();

pub(super) const PROTOCOL_VERSION: Tag = Tag::context(0);
pub(super) const ABORT_SOURCE: Tag = Tag::context(0);
pub(super) const CONTEXT: Tag = Tag::context(1).constructed();
pub(super) const RESULT: Tag = Tag::context(2).constructed();
pub(super) const DIAGNOSTIC: Tag = Tag::context(3).constructed();
pub(super) const BY_USER: Tag = Tag::context(1).constructed();
const BY_PROVIDER: Tag = Tag::context(2).constructed();
pub(super) const USER_INFORMATION: Tag = Tag::context(30).constructed();

/// The type of the PDU in a dialogue portion. Its size and its numeric values are not part of the API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
// A word leaves no padding in a `Dialogue`, which the compiler would copy piece by piece.
#[repr(usize)]
pub enum DialogueKind {
    /// A dialogue request (AARQ).
    Request,
    /// A dialogue response (AARE).
    Response,
    /// A dialogue abort (ABRT).
    Abort,
    /// A unidirectional dialogue (AUDT).
    Unidirectional,
    /// Data in an abstract syntax of the user's own.
    UserDefined,
}

/// The party that refused or aborted a dialogue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Source {
    /// The application.
    User = 0,
    /// TCAP itself.
    Provider = 1,
}

/// The diagnostic of a response.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Diagnostic {
    /// The party that gave the diagnostic.
    pub source: Source,
    /// The reason. 0 is "null" and 1 is "no reason given". 2 is "context not supported" from the user, and
    /// "no common dialogue portion" from the provider.
    pub reason: u8,
}

/// The dialogue portion. Members are found by tag, and only when asked for.
#[derive(Clone, Copy, Debug)]
pub struct Dialogue<'a> {
    kind: DialogueKind,
    members: &'a [u8],
}

impl<'a> Dialogue<'a> {
    #[inline(always)]
    pub(super) fn parse(portion: &'a [u8]) -> Result<Self> {
        match Self::in_usual_form(portion) {
            Some(dialogue) => Ok(dialogue),
            None => Self::in_any_form(portion),
        }
    }

    /// Reads a request or a response that has only short lengths and no optional member around it, as nearly all
    /// have. Returns `None` for any other portion.
    #[inline(always)]
    fn in_usual_form(portion: &'a [u8]) -> Option<Self> {
        let [external, external_len @ ..0x80, oid, 7, syntax @ .., single, single_len, pdu, pdu_len] =
            portion.first_chunk::<15>()?
        else {
            return None;
        };
        let members = portion.get(15..)?;
        let is_usual = *external == Tag::EXTERNAL.first_octet()
            && *oid == Tag::OID.first_octet()
            && *single == SINGLE_TYPE.first_octet()
            && syntax == STRUCTURED
            && usize::from(*external_len) == portion.len() - 2
            && usize::from(*single_len) == members.len() + 2
            && usize::from(*pdu_len) == members.len();
        let kind = match *pdu {
            first if first == REQUEST.first_octet() => DialogueKind::Request,
            first if first == RESPONSE.first_octet() => DialogueKind::Response,
            _ => return None,
        };
        is_usual.then_some(Self { kind, members })
    }

    #[cold]
    #[inline(never)]
    fn in_any_form(portion: &'a [u8]) -> Result<Self> {
        let mut external = Reader::new(portion).required(Tag::EXTERNAL)?.children();
        let syntax = external.optional(Tag::OID)?.map(Tlv::content);
        if !matches!(syntax, Some(STRUCTURED | UNSTRUCTURED)) {
            return Ok(Self { kind: DialogueKind::UserDefined, members: &[] });
        }
        // An indirect reference and a descriptor may stand before the encoding (X.690 8.18).
        let pdu = loop {
            let element = external.any()?;
            if matches!(element.tag(), SINGLE_TYPE | OCTET_ALIGNED) {
                break element.children().any()?;
            }
        };
        let kind = match (syntax, pdu.tag()) {
            (Some(STRUCTURED), REQUEST) => DialogueKind::Request,
            (Some(STRUCTURED), RESPONSE) => DialogueKind::Response,
            (Some(STRUCTURED), ABORT) => DialogueKind::Abort,
            (_, REQUEST) => DialogueKind::Unidirectional,
            _ => return Err(ErrorKind::UnknownType.at(pdu.raw())),
        };
        Ok(Self { kind, members: pdu.content() })
    }

    /// Returns the type of the PDU.
    #[inline]
    pub fn kind(self) -> DialogueKind {
        self.kind
    }

    /// Returns the application context name. An abort and user-defined data have none.
    #[inline(always)]
    pub fn context(self) -> Result<Option<Oid<'a>>> {
        if matches!(self.kind, DialogueKind::Abort | DialogueKind::UserDefined) {
            return Ok(None);
        }
        // The name nearly always comes first or behind the protocol version, and has short lengths.
        let ([0x80, 2, _, _, members @ ..] | members) = self.members;
        if let [0xa1, outer_len @ ..=0x7f, 0x06, len, ref rest @ ..] = *members
            && usize::from(outer_len) == 2 + usize::from(len)
            && let Some(name) = rest.get(..len.into())
        {
            return Oid::parse(name).map(Some);
        }
        self.context_in_any_form().map(Some)
    }

    #[cold]
    #[inline(never)]
    fn context_in_any_form(self) -> Result<Oid<'a>> {
        self.mandatory(CONTEXT)?.children().required(Tag::OID)?.oid()
    }

    /// Returns whether a response accepts the dialogue, or `None` for another PDU.
    pub fn accepted(self) -> Result<Option<bool>> {
        if self.kind != DialogueKind::Response {
            return Ok(None);
        }
        Ok(Some(self.mandatory(RESULT)?.children().required(Tag::INTEGER)?.integer::<i64>()? == 0))
    }

    /// Returns the diagnostic of a response, or `None` for another PDU.
    pub fn diagnostic(self) -> Result<Option<Diagnostic>> {
        if self.kind != DialogueKind::Response {
            return Ok(None);
        }
        let choice = self.mandatory(DIAGNOSTIC)?.children().any()?;
        let source = match choice.tag() {
            BY_USER => Source::User,
            BY_PROVIDER => Source::Provider,
            _ => return Err(ErrorKind::Unexpected.at(choice.raw())),
        };
        Ok(Some(Diagnostic { source, reason: choice.children().required(Tag::INTEGER)?.integer()? }))
    }

    /// Returns the source of an abort, or `None` for another PDU.
    pub fn abort_source(self) -> Result<Option<Source>> {
        if self.kind != DialogueKind::Abort {
            return Ok(None);
        }
        let element = self.mandatory(ABORT_SOURCE)?;
        match element.integer()? {
            0u8 => Ok(Some(Source::User)),
            1 => Ok(Some(Source::Provider)),
            _ => Err(ErrorKind::BadValue.at(element.raw())),
        }
    }

    /// Returns the user information: a series of EXTERNALs.
    pub fn user_information(self) -> Result<Option<Tlv<'a>>> {
        Reader::new(self.members).member(USER_INFORMATION)
    }

    #[inline]
    fn mandatory(self, tag: Tag) -> Result<Tlv<'a>> {
        Reader::new(self.members).member(tag)?.ok_or_else(|| ErrorKind::Missing.at(self.members))
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;
    use crate::damage::{damaged, many_cases};

    #[test]
    fn a_request_needs_no_protocol_version_and_its_user_information_is_not_read() {
        let portion = hex!("281b 060700118605010101 a010 600e a109060704000001003201 be7f00");
        let request = Dialogue::parse(&portion).unwrap();
        assert_eq!(request.kind(), DialogueKind::Request);
        assert_eq!(request.context().unwrap().unwrap().to_string(), "0.4.0.0.1.0.50.1");
        assert!(request.user_information().is_err());
    }

    #[test]
    fn a_refusal_has_its_result_and_diagnostic() {
        let portion =
            hex!("2824 060700118605010101 a019 6117 a109060704000001003201 a203020101 a305a103020102");
        let response = Dialogue::parse(&portion).unwrap();
        assert_eq!(response.accepted(), Ok(Some(false)));
        assert_eq!(response.diagnostic(), Ok(Some(Diagnostic { source: Source::User, reason: 2 })));
    }

    #[test]
    fn an_abort_has_a_source_and_no_context() {
        let abort = Dialogue::parse(&hex!("2810 060700118605010101 a005 6403 800101")).unwrap();
        assert_eq!((abort.abort_source(), abort.context()), (Ok(Some(Source::Provider)), Ok(None)));
    }

    #[test]
    fn the_abstract_syntax_tells_the_kinds_apart() {
        let kind = |portion: &[u8]| Dialogue::parse(portion).unwrap().kind();
        assert_eq!(kind(&hex!("280d 060700118605010201 a002 6000")), DialogueKind::Unidirectional);
        assert_eq!(kind(&hex!("280e 060704000001010202 a003 0a0101")), DialogueKind::UserDefined);
    }

    fn usual_portions() -> Vec<Vec<u8>> {
        vec![
            hex!("2818 060700118605010101 a00d 600b a109060704000001003201").into(),
            hex!("281c 060700118605010101 a011 600f 80020780 a109060704000001003201").into(),
            hex!("2824 060700118605010101 a019 6117 a109060704000001003201 a203020101 a305a103020102").into(),
        ]
    }

    #[test]
    fn a_request_and_a_response_have_the_usual_form() {
        assert!(usual_portions().iter().all(|portion| Dialogue::in_usual_form(portion).is_some()));
    }

    proptest::proptest! {
        #![proptest_config(many_cases())]
        #[test]
        fn the_usual_form_reads_as_any_other(portion in damaged(usual_portions())) {
            let dialogue = Dialogue::parse(&portion);
            assert_eq!(format!("{dialogue:?}"), format!("{:?}", Dialogue::in_any_form(&portion)));
            if let Ok(dialogue @ Dialogue { kind: DialogueKind::Request | DialogueKind::Response, .. }) = dialogue {
                assert_eq!(dialogue.context(), dialogue.context_in_any_form().map(Some));
            }
        }
    }
}
