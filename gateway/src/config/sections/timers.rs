//! A link's `sctp` and `tcp` tables.

use std::ops::RangeInclusive;
use std::time::Duration;

use capgate_config_file::{self as file, Value};
use capgate_engine::settings::{SctpTimers, TcpTimers, Timers, Transport};
use humantime::format_duration;

use crate::config::diagnostics::Problem;
use crate::config::syntax::values::{optional_integer, time_within, unless_off};

type Bounds = RangeInclusive<Duration>;

const SCTP_TIME: Bounds = Duration::from_millis(10)..=Duration::from_secs(60);
/// The kernel refuses more.
const SACK_DELAY: Bounds = Duration::from_millis(1)..=Duration::from_millis(500);
const TCP_TIME: Bounds = Duration::from_secs(1)..=Duration::from_secs(2 * 3600);

pub(super) fn of_link(link: &file::Link, endpoint: &Value, transport: Transport) -> Result<Timers, Problem> {
    let stray = |table| {
        let cause = format!("the link has `{table}` settings, but another transport");
        Err(Problem::at(endpoint, cause, format!("remove them, or use {table}://")))
    };
    match (transport, &link.sctp, &link.tcp) {
        (Transport::Tcp, Some(_), _) => stray("sctp"),
        (Transport::Sctp, _, Some(_)) => stray("tcp"),
        (_, Some(table), _) => Ok(Timers { sctp: sctp(table)?, ..Timers::default() }),
        (_, _, Some(table)) => Ok(Timers { tcp: tcp(table)?, ..Timers::default() }),
        _ => Ok(Timers::default()),
    }
}

fn sctp(table: &file::Sctp) -> Result<SctpTimers, Problem> {
    let defaults = SctpTimers::default();
    let rto_min = time(&table.rto_min, SCTP_TIME)?.unwrap_or(defaults.rto_min);
    let rto_max = time(&table.rto_max, SCTP_TIME)?.unwrap_or(defaults.rto_max);
    if let Some(at) = table.rto_min.as_ref().or(table.rto_max.as_ref()).filter(|_| rto_min > rto_max) {
        let (least, most) = (format_duration(rto_min), format_duration(rto_max));
        let cause = format!("`rto_min` of {least} is above `rto_max` of {most}");
        return Err(Problem::at(at, cause, "set both, the lower as `rto_min`"));
    }
    Ok(SctpTimers {
        rto_initial: time(&table.rto_initial, rto_min..=rto_max)?
            .unwrap_or(defaults.rto_initial.clamp(rto_min, rto_max)),
        rto_min,
        rto_max,
        heartbeat_interval: time(&table.heartbeat_interval, SCTP_TIME)?
            .unwrap_or(defaults.heartbeat_interval),
        path_max_retransmits: optional_integer(&table.path_max_retransmits, 1..=100)?
            .unwrap_or(defaults.path_max_retransmits),
        association_max_retransmits: optional_integer(&table.association_max_retransmits, 1..=100)?
            .unwrap_or(defaults.association_max_retransmits),
        sack_delay: time_or_off(&table.sack_delay, SACK_DELAY, defaults.sack_delay)?,
    })
}

fn tcp(table: &file::Tcp) -> Result<TcpTimers, Problem> {
    let defaults = TcpTimers::default();
    Ok(TcpTimers {
        keepalive: time_or_off(&table.keepalive, TCP_TIME, defaults.keepalive)?,
        keepalive_interval: time(&table.keepalive_interval, TCP_TIME)?.unwrap_or(defaults.keepalive_interval),
        keepalive_probes: optional_integer(&table.keepalive_probes, 1..=100)?
            .unwrap_or(defaults.keepalive_probes),
        user_timeout: time_or_off(&table.user_timeout, TCP_TIME, defaults.user_timeout)?,
    })
}

fn time(value: &Option<Value>, bounds: Bounds) -> Result<Option<Duration>, Problem> {
    value.as_ref().map(|value| within(value, &bounds)).transpose()
}

fn time_or_off(
    value: &Option<Value>,
    bounds: Bounds,
    default: Option<Duration>,
) -> Result<Option<Duration>, Problem> {
    unless_off(value, default, |value| within(value, &bounds))
}

fn within(value: &Value, bounds: &Bounds) -> Result<Duration, Problem> {
    let (least, most) = (format_duration(*bounds.start()), format_duration(*bounds.end()));
    time_within(value, bounds, &format!("from \"{least}\" to \"{most}\""))
}
