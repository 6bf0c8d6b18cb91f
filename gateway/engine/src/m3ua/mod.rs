//! M3UA links, without sockets: their associations, the state of each routing context, and their send queues.

mod association;
mod data_template;
mod fault;
mod framer;
mod handler;
mod id;
mod link;
mod report;
mod settings;

pub use association::{Affected, Association, Received, Ssnm, SsnmKind};
pub(crate) use data_template::DataTemplate;
pub use fault::{CloseCause, ConnectError, LinkFault, Party};
pub use framer::{Framer, MAX_FRAME_LEN};
pub use handler::LinkHandler;
pub use id::{AssociationId, LinkId, MAX_ASSOCIATIONS, MAX_LINKS, SlotLayout};
pub use link::Link;
pub use report::{ContextReport, LinkReport, State, TimedFault};
pub use settings::{DEFAULT_HEARTBEAT, MAX_ROUTING_CONTEXTS, Role, RoutingContexts, Settings};
