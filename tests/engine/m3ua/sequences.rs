//! Any sequence of management messages, in any role, leaves a link in a state that it reports truly.

use std::time::Duration;

use capgate_engine::m3ua::{AssociationId, LinkId, State};
use capgate_parser::m3ua::{Data, Kind, Message};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use capgate_testkit::workers::Workers;
use proptest::prelude::*;
use proptest::sample::select;

const LINKS: &[&str] = &[
    "role = 'asp', routing_context = [7, 8, 9]",
    "role = 'asp', register = true",
    "role = 'server', routing_context = [7, 8], traffic_mode = 'override'",
    "role = 'ipsp', routing_context = [7, 8]",
    "role = 'ipsp-double', routing_context = [7, 8]",
    "role = 'ipsp-double', routing_context = 7, peer_routing_context = [8, 9]",
];

/// The messages that bring a link up are there several times, so that most sequences get that far.
const KINDS: &[&str] = &[
    "0301", "0301", "0304", "0304", "0401", "0401", "0401", "0403", "0403", "0403", "0902", "0902", "0000",
    "0001", "0001", "0302", "0305", "0402", "0404", "0904", "0306",
];

const CONTEXTS: &[&str] = &["", "", "00000007", "00000008", "0000000900000007", "00000063", "000007"];

/// A message with every parameter that any kind has to have.
fn frame(kind: &str, contexts: &str, status: &str) -> Vec<u8> {
    let result = format!("020a000800000001021200080000000000060008{contexts:0>8.8}");
    let parameters = [("000d", status), ("000c", "0000001a"), ("0208", &result), ("0006", contexts)];
    hex::decode(m3ua(kind, &parameters[..3 + usize::from(!contexts.is_empty())])).unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]
    #[test]
    fn data_leaves_only_under_a_context_that_is_reported_as_active(
        link in select(LINKS),
        steps in prop::collection::vec(
            (0..2usize, select(KINDS), select(CONTEXTS), select(&["00020002", "00010004"][..]), 0..24u8),
            80,
        ),
    ) {
        let mut workers = Workers::new(&config(&format!("link.scf-a = {{ {link} }}")), 0);
        let (link, switch) = (LinkId::new(SCF_A.0), AssociationId::new(LinkId::new(MSC.0), 0));
        let ids = [0, 1].map(|slot| AssociationId::new(link, slot));
        let sccp = udt(NO_RETURN, &title(GATEWAY, 146), &title(MSC.3, 146), &begin("01", &any_call()));
        workers.connect(switch);
        for (slot, kind, contexts, status, action) in steps {
            if !workers.is_open(ids[slot]) {
                workers.open(ids[slot]);
            }
            workers.receive(ids[slot], &frame(kind, contexts, status));
            match action {
                0 => workers.disconnect(ids[slot]),
                1..4 => workers.shared.set_link_draining(link, action == 1),
                4..8 => workers.pass(Duration::from_secs(1)),
                _ => {}
            }
            workers.tick();
            let report = workers.shared.link_report(link);
            workers.receive(switch, &hex::decode(data(1, 10, 100, &sccp)).unwrap());
            for (slot, id) in ids.into_iter().enumerate() {
                let layout = workers.shared.config.links[link.index()].m3ua.layout();
                let own = report.contexts.iter().filter(|it| layout.association_of(it.slot) == slot);
                let active = Vec::from_iter(own.filter(|it| it.state == State::Active).map(|it| it.peer_context));
                for frame in workers.flush(id) {
                    let message = Message::parse(&frame).unwrap();
                    if message.kind() == Kind::DATA {
                        prop_assert!(active.contains(&Data::parse(message).unwrap().header().routing_context));
                        prop_assert!(!report.is_drained);
                    }
                }
            }
        }
    }
}
