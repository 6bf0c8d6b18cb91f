//! What capgate does with a dialogue's messages: open it, forward within it, retry, fall back and end it.
//!
//! This layer has no state. Each function takes the parts below it that it needs, and a function that is given a
//! received message returns its `Disposition`.

mod assist;
mod begin;
mod expiry;
mod fallback;
mod forward;
mod gprs;
mod leg_path;
mod loops;
mod malformed;
mod mediation;
mod outbound;
mod plain;
mod relay;
mod retrieval;
mod retry;
mod screening;
mod selection;
mod termination;
mod undelivered;

pub(crate) use begin::receive_begin;
pub(crate) use expiry::{expire_idle, expire_unanswered, tick_backends};
pub(crate) use forward::receive_in_dialogue;
pub(crate) use leg_path::{keep_routing_contexts, resend_after_route_change};
pub(crate) use malformed::receive_other_than_tcap;
pub(crate) use retrieval::{FollowedBy, QueuedMessage, queue_frames, retrieve_frame, retrieve_queue};
pub(crate) use screening::screen;
pub(crate) use termination::close_dialogue;
pub(crate) use undelivered::{expire_outage_queues, receive_return, return_unsent};
