//! Which route a new dialogue takes, and which backend of its pool gets it.

mod balance;
mod condition;
mod contexts;
mod correlation;
mod fields;
mod route_index;

pub(crate) use balance::mix;
pub use balance::{Balance, Balancer, FULL_SHARE, Member};
pub use condition::{Condition, ContextPattern, OperationPattern};
pub use contexts::{Contexts, DIALECTS, Declaration, Meaning, OidPattern, context_name};
pub use correlation::{AddressLayout, CorrelationId};
pub use fields::{RoutingFields, Unreadable, implied_protocol};
pub use route_index::RouteIndex;
