//! What routing, rewriting and mediation all know of CAP: tests on fields, and the state of a call.

mod by_protocol;
pub(crate) mod call_state;
mod field_test;
mod scope;
mod value;

pub use by_protocol::ByProtocol;
pub(crate) use field_test::scalar;
pub use field_test::{Expectation, Test};
pub(crate) use scope::{Scope, Trail};
pub(crate) use value::value_of;
pub use value::{encode, number_format};
