//! What the layers above all know of CAP: what operations and events mean for a call, invoke ids, and
//! conditions on fields.

mod by_protocol;
mod call_model;
pub(crate) mod call_state;
mod field_test;
mod gprs;
mod invoke_map;
mod release;
mod scope;
mod short_invoke;
mod value;

pub use by_protocol::ByProtocol;
pub use call_model::default_leg;
pub(crate) use call_model::{
    EARLY_CONTINUE_WITH_ARGUMENT, Effect, EventKind, EventReport, Phase, Resource, invoked_operations,
};
pub(crate) use field_test::scalar;
pub use field_test::{Expectation, Test};
pub(crate) use gprs::SessionChange;
pub use invoke_map::{InvokeMap, MappedInvoke, answered_invoke};
pub(crate) use invoke_map::{InvokeMapHeader, short_id};
pub use release::holds_release;
pub(crate) use release::{is_release, must_arrive, settles_call};
pub(crate) use scope::{FieldPath, Scope};
pub(crate) use short_invoke::{INVOKE, ShortInvoke};
pub(crate) use value::value_of;
pub use value::{encode, number_format};

/// A TCAP message, as its octets and as read from them.
pub type TcapMessage<'a> = (&'a [u8], &'a capgate_parser::tcap::Message<'a>);
