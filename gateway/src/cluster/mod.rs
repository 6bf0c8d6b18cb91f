//! What makes several gateways one: the store that holds their dialogues, and the heartbeats between them.
//!
//! A node serves within a *session*, which has a lease in the store. Its dialogues lie there in *dialogue sets*.
//! When a lease has expired, one atomic step gives those sets to another session and marks the old one as lost
//! for good. That is a *takeover*, and the store alone decides it. Heartbeats between nodes only delay a takeover,
//! so that a node which has lost the store can go on serving.
//!
//! Only `redis_store` and `handshake` do I/O. [`ClusterNode`] makes every decision, and reaches the clock, the
//! workers and the store through [`Host`], so that a simulation can drive it.

mod failure_log;
mod handshake;
mod history;
mod host;
mod membership;
mod node;
mod peers;
mod redis_store;
mod replication;
mod session;
mod store;
mod takeover;

pub use handshake::Credentials;
pub use host::Host;
pub use membership::{Heartbeat, SharedMembership};
pub use node::ClusterNode;
pub use redis_store::RedisStore;
pub use session::Session;
pub use store::{JoinRequest, SessionState, Store, StoreError, View};
