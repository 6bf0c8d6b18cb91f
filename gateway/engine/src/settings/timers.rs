//! How soon SCTP and TCP give up a path or a peer. The kernel's defaults take minutes, and a call can wait
//! only seconds.

use std::time::Duration;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timers {
    pub sctp: SctpTimers,
    pub tcp: TcpTimers,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SctpTimers {
    pub rto_initial: Duration,
    pub rto_min: Duration,
    pub rto_max: Duration,
    pub heartbeat_interval: Duration,
    pub path_max_retransmits: u16,
    pub association_max_retransmits: u16,
    /// How long an acknowledgement may be delayed. With `None` every packet is acknowledged at once.
    pub sack_delay: Option<Duration>,
}

impl Default for SctpTimers {
    fn default() -> Self {
        Self {
            rto_initial: Duration::from_millis(500),
            // This is above the 200 ms for which a peer that is not tuned delays its SACK.
            rto_min: Duration::from_millis(300),
            rto_max: Duration::from_secs(1),
            heartbeat_interval: Duration::from_secs(1),
            path_max_retransmits: 2,
            association_max_retransmits: 5,
            sack_delay: Some(Duration::from_millis(20)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TcpTimers {
    /// How long the connection may be silent before the first probe, or `None` for no probes.
    pub keepalive: Option<Duration>,
    pub keepalive_interval: Duration,
    pub keepalive_probes: u32,
    /// How long data may go unacknowledged.
    pub user_timeout: Option<Duration>,
}

impl Default for TcpTimers {
    fn default() -> Self {
        Self {
            keepalive: Some(Duration::from_secs(5)),
            keepalive_interval: Duration::from_secs(1),
            keepalive_probes: 5,
            user_timeout: Some(Duration::from_secs(10)),
        }
    }
}
