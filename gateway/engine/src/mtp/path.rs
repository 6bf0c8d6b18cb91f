//! The way that a message has come, and the way that one is to go.

use std::num::NonZero;

use capgate_parser::m3ua::Label;
use capgate_parser::sccp::Variant;

use crate::m3ua::AssociationId;

/// A destination, and the association to reach it by.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Path {
    pub point_code: u32,
    pub via: AssociationId,
    pub network_indicator: u8,
    pub priority: u8,
    pub sls: u8,
}

impl Path {
    /// The path of a message that was queued for `via` under `label`.
    pub(crate) fn of_queued(via: AssociationId, label: Label) -> Self {
        let Label { dpc, network_indicator, priority, sls, .. } = label;
        Self { point_code: dpc, via, network_indicator, priority, sls }
    }
}

/// What is known of a received message beside its octets.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origin {
    pub via: AssociationId,
    pub label: Label,
    /// The octets are an LUDT that was made here from XUDT segments.
    pub is_reassembled: bool,
    /// How many workers have passed it on: a Begin for lack of room, an SSA for their links, or a return in
    /// search of its original.
    pub passes: u8,
    /// A bit for each other node that has had it.
    pub visited: u8,
    /// When it reached the first of those nodes, in milliseconds from the Unix epoch. `None` if that is now.
    pub first_millis: Option<NonZero<u64>>,
}

impl Origin {
    /// The origin of a message that has just been read from `via`.
    #[inline(always)]
    pub(crate) fn new(via: AssociationId, label: Label) -> Self {
        Self { via, label, is_reassembled: false, passes: 0, visited: 0, first_millis: None }
    }
}

/// Cuts a signalling link selection to the bits that the variant has for it.
#[inline(always)]
pub(crate) fn fit_sls(variant: Variant, sls: u8) -> u8 {
    if variant == Variant::Ansi { sls } else { sls & 0xf }
}
