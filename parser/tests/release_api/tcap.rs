//! The public items of `capgate_parser::tcap` in the release.

use std::fmt::Display;
use std::hash::Hash;

use capgate_parser::tcap::{
    AbortCause, COMPONENT_PORTION, Code, Component, Components, DIALOGUE_PORTION, Diagnostic, Dialogue,
    DialogueKind, Invoke, Kind, Message, Problem, Reject, Remnant, ReturnError, ReturnResult, Source,
    TransactionId,
};
use capgate_parser::{Error, Result, ber};

implements!(AbortCause: Copy + Eq + Hash);
constants! {
    AbortCause as AbortCause => UNRECOGNIZED_MESSAGE_TYPE, UNRECOGNIZED_TRANSACTION_ID,
    BADLY_FORMATTED_TRANSACTION_PORTION, INCORRECT_TRANSACTION_PORTION, RESOURCE_LIMITATION
}
constants! { AbortCause as &[AbortCause] => KNOWN }
const_functions! {
    AbortCause(code: u8) -> AbortCause;
    AbortCause::name(this: AbortCause) -> Option<&'static str>;
}
const _: ber::Tag = COMPONENT_PORTION;

implements!(Code<'a>: Copy + Eq + Hash);
all_variants! { Code => Local(i32), Global(ber::Oid<'a>) }

implements!(Component<'a>: Copy);
all_variants! {
    Component => Invoke(Invoke<'a>), ReturnResult(ReturnResult<'a>), ReturnError(ReturnError<'a>),
    Reject(Reject)
}

implements!(Components<'a>: Clone + Iterator<Item = core::result::Result<Component<'a>, Error>>);
functions! {
    Components::new(content: &'a [u8]) -> Components<'a>;
}
const _: ber::Tag = DIALOGUE_PORTION;

implements!(Diagnostic: Copy + Eq + Hash);
all_fields! { Diagnostic => source: Source, reason: u8 }

implements!(Dialogue<'a>: Copy);
functions! {
    Dialogue::kind(this: Dialogue<'a>) -> DialogueKind;
    Dialogue::context(this: Dialogue<'a>) -> Result<Option<ber::Oid<'a>>>;
    Dialogue::accepted(this: Dialogue<'a>) -> Result<Option<bool>>;
    Dialogue::diagnostic(this: Dialogue<'a>) -> Result<Option<Diagnostic>>;
    Dialogue::abort_source(this: Dialogue<'a>) -> Result<Option<Source>>;
    Dialogue::user_information(this: Dialogue<'a>) -> Result<Option<ber::Tlv<'a>>>;
}

implements!(DialogueKind: Copy + Eq + Hash);
all_variants! { DialogueKind => Request, Response, Abort, Unidirectional, UserDefined }

implements!(Invoke<'a>: Copy);
fields! { Invoke<'a> => id: i32, linked_id: Option<i32>, operation: Code<'a> }
functions! {
    Invoke::argument(this: &Invoke<'a>) -> Result<Option<ber::Tlv<'a>>>;
    Invoke::required_argument(this: &Invoke<'a>) -> Result<ber::Tlv<'a>>;
}

implements!(Kind: Copy + Eq + Hash);
all_variants! { Kind => Unidirectional, Begin, End, Continue, Abort }
const _: () = assert!(Kind::Unidirectional as u8 == 1);
const _: () = assert!(Kind::Begin as u8 == 2);
const _: () = assert!(Kind::End as u8 == 4);
const _: () = assert!(Kind::Continue as u8 == 5);
const _: () = assert!(Kind::Abort as u8 == 7);

implements!(Message<'a>: Copy);
functions! {
    Message::parse(input: &'a [u8]) -> Result<Message<'a>>;
    Message::kind(this: &Message<'a>) -> Kind;
    Message::otid(this: &Message<'a>) -> Option<TransactionId>;
    Message::dtid(this: &Message<'a>) -> Option<TransactionId>;
    Message::otid_element(this: &Message<'a>) -> Option<ber::Tlv<'a>>;
    Message::dtid_element(this: &Message<'a>) -> Option<ber::Tlv<'a>>;
    Message::abort_cause(this: &Message<'a>) -> Option<AbortCause>;
    Message::dialogue(this: &Message<'a>) -> Result<Option<Dialogue<'a>>>;
    Message::components(this: &Message<'a>) -> Components<'a>;
}

implements!(Problem: Copy + Eq + Hash);
all_variants! { Problem => General(u8), Invoke(u8), ReturnResult(u8), ReturnError(u8) }
constants! {
    Problem as Problem => UNRECOGNIZED_COMPONENT, MISTYPED_COMPONENT, BADLY_STRUCTURED_COMPONENT,
    MISTYPED_PARAMETER
}

implements!(Reject: Copy + Eq);
all_fields! { Reject => id: Option<i32>, problem: Problem }

implements!(Remnant: Copy + Default + Eq);
fields! { Remnant => kind: Option<Kind>, otid: Option<TransactionId>, dtid: Option<TransactionId> }
functions! {
    Remnant::of(input: &[u8]) -> Remnant;
}

implements!(ReturnError<'a>: Copy);
fields! { ReturnError<'a> => id: i32, error: Code<'a> }
functions! {
    ReturnError::parameter(this: &ReturnError<'a>) -> Result<Option<ber::Tlv<'a>>>;
}

implements!(ReturnResult<'a>: Copy);
fields! { ReturnResult<'a> => id: i32, last: bool, operation: Option<Code<'a>> }
functions! {
    ReturnResult::result(this: &ReturnResult<'a>) -> Result<Option<ber::Tlv<'a>>>;
}

implements!(Source: Copy + Eq + Hash);
all_variants! { Source => User, Provider }
const _: () = assert!(Source::User as u8 == 0);
const _: () = assert!(Source::Provider as u8 == 1);

implements!(TransactionId: Copy + Eq + Hash + From<u32> + Display);
functions! {
    TransactionId::new(octets: &[u8]) -> Result<TransactionId>;
    TransactionId::octets(this: &'b TransactionId) -> &'b [u8];
    TransactionId::value(this: TransactionId) -> u32;
}
