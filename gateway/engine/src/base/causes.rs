//! The named reasons that messages and dialogues are counted under. The names are metric labels, and stay.

macro_rules! labels {
    ($(#[$doc:meta])* $type:ident { $($variant:ident $label:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $type { $($variant,)* }

        impl $type {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn label(self) -> &'static str {
                match self { $(Self::$variant => $label,)* }
            }
        }
    };
}

pub(crate) use labels;

labels! {
    /// Why a message was not forwarded.
    DropReason {
        BadM3ua "bad_m3ua",
        UnexpectedM3ua "unexpected_m3ua",
        NotSccp "not_sccp",
        WrongPointCode "wrong_point_code",
        BadSccp "bad_sccp",
        Reassembly "reassembly",
        Management "management",
        Returned "returned",
        BadTcap "bad_tcap",
        BadComponent "bad_component",
        UnknownTransaction "unknown_transaction",
        Refused "refused",
        ContestedAssist "contested_assist",
        NoRoute "no_route",
        NoTranslation "no_translation",
        NoBackend "no_backend",
        Overload "overload",
        Limited "limited",
        Gapped "gapped",
        CallGap "call_gap",
        Unreachable "unreachable",
        Congested "congested",
        LinkDown "link_down",
        Outage "outage",
        Prohibited "prohibited",
        TooLong "too_long",
        HopLimit "hop_limit",
        Loop "loop",
        Untranslatable "untranslatable",
        FromMirror "from_mirror",
        Orphaned "orphaned",
        Withdrawn "withdrawn",
        RewriteFailed "rewrite_failed",
        Abandoned "abandoned",
    }
}

labels! {
    /// A message of M3UA's network management, or of SCCP's.
    Notice {
        Duna "duna",
        Dava "dava",
        Drst "drst",
        Scon "scon",
        Dupu "dupu",
        Daud "daud",
        Ssp "ssp",
        Ssa "ssa",
        Ssc "ssc",
        Sst "sst",
    }
}

labels! {
    /// What became of the correlation id of an EstablishTemporaryConnection.
    IdOutcome {
        Noted "noted",
        Contested "contested",
        Absent "absent",
        Unreadable "unreadable",
        NoRoom "no_room",
        NoRoute "no_route",
    }
}

labels! {
    /// What the correlation id of an AssistRequestInstructions led to.
    AssistOutcome {
        Matched "matched",
        Contested "contested",
        Unknown "unknown",
        Unreadable "unreadable",
    }
}

labels! {
    BackendState {
        Up "up",
        Down "down",
        Draining "draining",
    }
}

labels! {
    /// Why a backend gets less than its share of new dialogues, or none.
    StateCause {
        Unreachable "unreachable",
        Failures "failures",
        Operator "operator",
        SlowStart "slow_start",
        CallGap "call_gap",
    }
}

labels! {
    /// The kinds of object that can have limits.
    Scope {
        Switch "switch",
        Route "route",
        Backend "backend",
    }
}

labels! {
    Limit {
        Rate "rate",
        Open "open",
    }
}

labels! {
    /// What became of a backend's CallGap.
    GapOutcome {
        Applied "applied",
        Removed "removed",
        Unreadable "unreadable",
        NoRoom "no_room",
    }
}

labels! {
    /// How a dialogue, or one backend's part in it, came to its end.
    Ending {
        EndByNetwork "end_by_network",
        EndByBackend "end_by_backend",
        AbortByNetwork "abort_by_network",
        AbortByBackend "abort_by_backend",
        Prearranged "prearranged",
        Reclaimed "reclaimed",
        Idle "idle",
        Relayed "relayed",
        NoBackend "no_backend",
        Overload "overload",
        Limited "limited",
        Gapped "gapped",
        BackendLost "backend_lost",
        Timeout "timeout",
        Refused "refused",
        Returned "returned",
        LinkDown "link_down",
        Undeliverable "undeliverable",
        Malformed "malformed",
        Untranslatable "untranslatable",
        HandedOver "handed_over",
        RewriteFailed "rewrite_failed",
    }
}

labels! {
    /// Why a message did not get to its mirror.
    MirrorDrop {
        Backlog "backlog",
        Disk "disk",
        Unreadable "unreadable",
        Unreachable "unreachable",
        Congested "congested",
        TooLong "too_long",
        SlowReader "slow_reader",
        MaxOpen "max_open",
        HoldLimit "hold_limit",
        Untranslatable "untranslatable",
        ShadowEnded "shadow_ended",
    }
}

labels! {
    /// What the comparison of a dialogue with its shadow came to.
    Verdict {
        Agreed "agreed",
        Differed "differed",
        Unanswered "unanswered",
        LiveFailed "live_failed",
        Abandoned "abandoned",
    }
}

impl DropReason {
    /// Returns whether the drop is a fault. The other reasons are for messages that were meant for capgate
    /// itself.
    pub fn is_fault(self) -> bool {
        !matches!(self, Self::Management | Self::CallGap)
    }
}
