//! The origin of a received message, and the path of a message that is sent.

use std::num::NonZero;

use capgate_parser::m3ua::Label;
use capgate_parser::sccp::Variant;

use crate::base::{NetworkId, PointCode};
use crate::m3ua::AssociationId;
use crate::observe::Env;

/// A destination, and the association to reach it by. Both are in one network.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Path {
    pub point_code: PointCode,
    pub via: AssociationId,
    pub network_indicator: u8,
    pub priority: u8,
    pub sls: u8,
}

impl Path {
    /// Returns the path of a message that was queued for `via` under `label`.
    pub(crate) fn of_queued(env: &Env<'_>, via: AssociationId, label: Label) -> Self {
        let Label { dpc, network_indicator, priority, sls, .. } = label;
        Self {
            point_code: PointCode::new(env.topology.network_of(via.link()), dpc),
            via,
            network_indicator,
            priority,
            sls,
        }
    }
}

/// What is known of a received message beside its octets.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origin {
    pub via: AssociationId,
    pub label: Label,
    /// capgate's own point code in the network that the message came from.
    pub own_point_code: PointCode,
    /// Whether the message is an LUDT that capgate has made from XUDT segments.
    pub is_reassembled: bool,
    /// The number of workers that have passed the message on. They do that with a Begin for which they have
    /// no room, with an SSA that concerns other workers' links, and with a return whose original they lack.
    pub passes: u8,
    /// This mask has a bit for each other node of the cluster that has had the message.
    pub visited: u8,
    /// The time at which the message reached the cluster, in milliseconds from the Unix epoch. It is `None`
    /// if the message has just been read.
    pub first_millis: Option<NonZero<u64>>,
}

impl Origin {
    /// Returns the origin of a message that has just been read from `via`.
    #[inline(always)]
    pub(crate) fn new(via: AssociationId, label: Label, own_point_code: PointCode) -> Self {
        Self { via, label, own_point_code, is_reassembled: false, passes: 0, visited: 0, first_millis: None }
    }

    #[inline(always)]
    pub(crate) fn network(&self) -> NetworkId {
        self.own_point_code.network()
    }

    /// Returns the node that the label names as the sender. Its link has checked that the code fits the variant.
    #[inline(always)]
    pub(crate) fn opc(&self) -> PointCode {
        PointCode::new(self.network(), self.label.opc)
    }

    /// Returns the node that the label names as the receiver, or `None` if the variant has no such point code.
    pub(crate) fn dpc(&self, env: &Env<'_>) -> Option<PointCode> {
        env.network(self.network()).checked_point_code(self.label.dpc)
    }

    #[inline(always)]
    pub(crate) fn is_for_own_point_code(&self) -> bool {
        self.label.dpc == self.own_point_code.code()
    }
}

/// Cuts a signalling link selection to the bits that the variant has for it.
#[inline(always)]
pub(crate) fn fit_sls(variant: Variant, sls: u8) -> u8 {
    if variant == Variant::Ansi { sls } else { sls & 0xf }
}
