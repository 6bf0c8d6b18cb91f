//! Translates between versions of CAP, and between CAP and Core INAP.
//!
//! A member has the same name in every protocol, so most of the work follows from the schema: the member is
//! retagged, put in the receiver's order, checked against the receiver's bounds, or left out. Rules cover
//! what the schema does not settle.
//!
//! | Module | Job |
//! |---|---|
//! | `translator` | Takes one message through `dialogue_portion` and `component`, which calls `invoke`. `translated` has the result |
//! | `plans` | Compiles the rules once, into a plan for each pair of protocols |
//! | `operations` | The rules and their hooks, with one file for each subject |
//! | `compiler` | Makes a plan from the schema and a list of rules |
//! | `translation` | Takes one argument through its plan. This is all that a hook works with |
//! | `state` | What one dialogue keeps between its messages. `packed` has its form in memory, and `stored` the form in which it is saved |
//!
//! Each of these imports only from those below it.

mod compiler;
mod component;
mod context;
mod dialogue_portion;
mod direction;
mod invoke;
mod manual;
mod operations;
mod packed;
mod plans;
mod protocol_set;
mod quirk;
mod reply;
mod rewritten;
mod state;
mod stored;
mod translated;
mod translation;
mod translator;
mod undo;

pub use compiler::LossLabel;
pub use context::{counterpart, implied_context};
pub use direction::{Direction, Pair, Policy};
pub use manual::table;
pub(crate) use packed::PackedStates;
pub use plans::Plans;
pub use quirk::Quirk;
pub use reply::{Refusal, Reply};
pub use rewritten::has_added_connect;
pub(crate) use state::Pairing;
pub use state::{FatalError, MediationState, StateStore};
pub use stored::StoredMediation;
pub use translated::Translated;
pub(super) use translation::Extent;
pub use translation::Replies;
pub use translator::{Handling, Translator};
