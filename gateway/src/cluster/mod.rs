//! What makes several gateways one: the store that holds their dialogues, and the link between them.
//!
//! A node serves within a *session*, which has a lease in the store. Its dialogues lie there in *estates*.
//! When a lease has lapsed, one atomic step gives those estates to another session and marks the old one as
//! lost for good. The store alone decides that. Beats between nodes only delay an adoption, so that a node
//! which has lost the store can go on.

mod handshake;
mod history;
mod roll;
mod session;
mod store;

pub use handshake::Credentials;
pub use history::SessionHistory;
pub use roll::{Beat, RollCall};
pub use session::Session;
pub use store::{SessionState, Store, StoreError, View};
