//! What the API says about a link: the state of each association, and why a link is not up.

use std::time::{Duration, UNIX_EPOCH};

use capgate_engine::Snapshot;
use capgate_engine::base::Time;
use capgate_engine::ha::NodeState;
use capgate_engine::m3ua::{CloseCause, ContextReport, LinkFault, LinkId, LinkReport, TimedFault};
use capgate_engine::observe::{Counter, LinkStats};
use capgate_engine::settings::{Link, SocketSettings};
use serde_json::{Value, json};

/// `origin` is the time from the Unix epoch to [`Time::ZERO`].
pub(super) fn link(snapshot: &Snapshot, origin: Duration, (index, link): (usize, &Link)) -> Value {
    let sum = |pick: fn(&LinkStats) -> &Counter| snapshot.stats.sum(|worker| pick(&worker.links[index]));
    let id = LinkId::new(index);
    let (report, active) = (snapshot.link_report(id), snapshot.active_associations(id));
    let state = match (snapshot.is_link_draining(id), report.is_drained, active) {
        (true, true, _) => "drained",
        (true, false, _) => "draining",
        (false, _, 0) => "down",
        (false, _, _) => "up",
    };
    let context = |context: &ContextReport| {
        json!({
            "slot": link.m3ua.layout().association_of(context.slot),
            "peer": context.peer.to_string(),
            "routing_context": context.own_context,
            "peer_routing_context": context.peer_context,
            "state": context.state.label(),
            "since": date(origin, context.since),
            "last_error": context.fault.map(|fault| error(origin, fault)),
        })
    };
    json!({
        "name": link.name,
        "network": snapshot.config.network(link.network).name,
        "socket": link.socket.to_string(),
        "role": link.m3ua.role.label(),
        "state": state,
        "since": date(origin, report.since),
        "last_error": last_fault(snapshot, link, &report).map(|fault| error(origin, fault)),
        "associations": active,
        "association_states": Vec::from_iter(report.contexts.iter().map(context)),
        "received": sum(|it| &it.received),
        "sent": sum(|it| &it.sent),
        "queued_bytes": sum(|it| &it.queued_bytes),
    })
}

/// Returns the link's latest fault, or else the reason why it has had no connection.
fn last_fault(snapshot: &Snapshot, link: &Link, report: &LinkReport) -> Option<TimedFault> {
    let fault = match link.socket {
        _ if !report.contexts.is_empty() => return report.fault,
        _ if snapshot.ha.state() != NodeState::Serving => LinkFault::Closed(CloseCause::Withdrawn),
        SocketSettings::Listen { .. } if report.fault.is_none() => LinkFault::NobodyHasDialled,
        _ => return report.fault,
    };
    Some(TimedFault { time: report.since, fault })
}

fn error(origin: Duration, TimedFault { time, fault }: TimedFault) -> Value {
    json!({
        "time": date(origin, time),
        "kind": fault.label(),
        "side": fault.party().label(),
        "cause": fault.to_string(),
        "remedy": fault.remedy(),
    })
}

fn date(origin: Duration, time: Time) -> String {
    humantime::format_rfc3339_seconds(UNIX_EPOCH + origin + time.since(Time::ZERO)).to_string()
}
