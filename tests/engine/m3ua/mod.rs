//! M3UA: roles, routing contexts, registration, faults and the drain of a link.

mod contexts;
mod drain;
mod faults;
mod links;
mod registration;
mod roles;
mod sequences;

use capgate_testkit::rig::Peer;

/// Each answer as its class and type, and an error with its code. Notifications are left out.
fn answers(peer: &Peer<'_>) -> String {
    let name = |frame: &String| {
        if &frame[4..8] == "0000" { format!("ERR{}", &frame[30..32]) } else { frame[4..8].to_owned() }
    };
    peer.drain().iter().map(name).filter(|name| name != "0001").collect::<Vec<_>>().join(" ")
}

/// The same peer, on the same connection, in another routing context.
fn under<'a>(peer: &Peer<'a>, routing_context: u32) -> Peer<'a> {
    let mut peer = peer.clone();
    peer.routing_context = routing_context;
    peer
}
