//! The named reasons that messages and dialogues are counted under. The names are values of metric labels,
//! and must not change.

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
        // The message did not fit the ASP's state, or the link's routing context or traffic mode.
        UnexpectedM3ua "unexpected_m3ua",
        NotSccp "not_sccp",
        // The message was for another node, or its originating point code has too many bits.
        WrongPointCode "wrong_point_code",
        BadSccp "bad_sccp",
        // Segments of the message were missing, late or out of order.
        Reassembly "reassembly",
        // The message was SCCP management that capgate handled itself.
        Management "management",
        // The message was the SCCP return of one that capgate had sent.
        Returned "returned",
        BadTcap "bad_tcap",
        BadComponent "bad_component",
        UnknownTransaction "unknown_transaction",
        // The message named an open dialogue, and was not from that leg's peer.
        WrongSender "wrong_sender",
        // The message was a backend's Abort of a Begin, which capgate retried or answered with the fallback.
        Refused "refused",
        // The message was an assist whose correlation id two backends were using.
        ContestedAssist "contested_assist",
        // The message was an SCF's Begin for a GPRS session whose SGSN capgate does not know.
        UnknownSession "unknown_session",
        // No `[[route]]` matched the message.
        NoRoute "no_route",
        // No `[[outbound]]` rule matched the global title of a backend's message.
        NoTranslation "no_translation",
        NoBackend "no_backend",
        // A table or a queue between workers or nodes was full, or a new dialogue met a congested link.
        Overload "overload",
        // A limit of the switch, the route or the backend was reached.
        Limited "limited",
        // A backend's call gap stopped the Begin.
        Gapped "gapped",
        // The message held nothing but CallGaps, which capgate obeys itself.
        CallGap "call_gap",
        // No active link led to the destination, and the message could not wait in an outage queue.
        Unreachable "unreachable",
        // The send queue was full, or a backend's Begin was for a congested destination.
        Congested "congested",
        // The message was in a send queue when its link failed, and could neither move nor wait.
        LinkDown "link_down",
        // The message waited in an outage queue in vain.
        Outage "outage",
        // A backend's Begin was for a subsystem that is out of service.
        Prohibited "prohibited",
        TooLong "too_long",
        HopLimit "hop_limit",
        Loop "loop",
        // Mediation could not translate the message.
        Untranslatable "untranslatable",
        // The message came from a probe, or from a shadow outside the dialogues that its mirror could take.
        FromMirror "from_mirror",
        // The message was parked for a restart or a takeover, and waited too long or found no room.
        Orphaned "orphaned",
        // The message reached a node that was not serving, and no other node was serving either.
        Withdrawn "withdrawn",
        RewriteFailed "rewrite_failed",
        // The message was the SCF's answer to an abandon that mediation had reported as a request.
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
        // capgate waits for the assist with this id.
        Noted "noted",
        // Another backend is using the same id.
        Contested "contested",
        // The operation has no id, and no address layout fits its routing address.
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
        // The id was never noted, has expired or has been used already.
        Unknown "unknown",
        Unreadable "unreadable",
    }
}

labels! {
    /// What has happened to a GPRS session.
    SessionEvent {
        Opened "opened",
        // The session looked finished, and its time ran out or its room was needed.
        Finished "finished",
        // The session did not look finished, but was silent for `gprs_session_timeout`.
        Expired "expired",
        NoRoom "no_room",
        // The SCF supervises a session without having given both reference numbers.
        NoReference "no_reference",
    }
}

labels! {
    /// What the reference numbers in a later dialogue of a GPRS session led to.
    SessionLookup {
        Matched "matched",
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
        // Too many of the backend's Begins were not served.
        Failures "failures",
        // The operator has drained the backend.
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
        // The call looked finished, and no message came for `finished_timeout`.
        Prearranged "prearranged",
        // The call looked finished, and its slot was needed because the table was full.
        Reclaimed "reclaimed",
        // No message came for `idle_timeout`.
        Idle "idle",
        // The Begin was forwarded in relay mode, in which capgate keeps no state.
        Relayed "relayed",
        NoBackend "no_backend",
        Overload "overload",
        Limited "limited",
        Gapped "gapped",
        // capgate ended the dialogue because its backend was gone for good.
        BackendLost "backend_lost",
        Timeout "timeout",
        Refused "refused",
        Returned "returned",
        LinkDown "link_down",
        // The Begin, its first answer or an instruction that the switch waited for could not be sent.
        Undeliverable "undeliverable",
        Malformed "malformed",
        Untranslatable "untranslatable",
        // The dialogue continues on another node.
        HandedOver "handed_over",
        RewriteFailed "rewrite_failed",
    }
}

labels! {
    /// Why a message did not get to its mirror.
    MirrorDrop {
        // The mirror's thread could not keep up, or the live message waited in a long send queue.
        Backlog "backlog",
        Disk "disk",
        Unreadable "unreadable",
        Unreachable "unreachable",
        Congested "congested",
        TooLong "too_long",
        // The client of a trace did not read fast enough.
        SlowReader "slow_reader",
        // The shadow already had its `max_open` dialogues.
        MaxOpen "max_open",
        // Too many messages of the dialogue were waiting to be sent to the shadow.
        HoldLimit "hold_limit",
        Untranslatable "untranslatable",
        // The dialogue with the shadow had already ended, or was never answered.
        ShadowEnded "shadow_ended",
    }
}

labels! {
    /// What the comparison of a dialogue with its shadow came to.
    Verdict {
        Agreed "agreed",
        Differed "differed",
        // The shadow was unreachable, refused the dialogue, or did not answer in time.
        Unanswered "unanswered",
        // The live SCF did not serve the dialogue, so there is nothing to compare with.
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
