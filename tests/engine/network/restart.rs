//! Stored dialogues and messages keep their networks.

use std::time::Duration;

use capgate::state::Recovered;
use capgate_engine::base::FrameQueue;
use capgate_engine::ha::{ForwardedMessage, HaRecord, Restoration, StoredName};
use capgate_engine::m3ua::{AssociationId, LinkId};
use capgate_engine::settings::StoredFormat;
use capgate_testkit::fixtures::networks::*;
use capgate_testkit::rig::{SCF_A, config};
use capgate_testkit::wire::*;
use capgate_testkit::workers::{FIRST_START, Workers};

const LINKS: usize = 6;

fn association(link: usize) -> AssociationId {
    AssociationId::new(LinkId::new(link), 0)
}

fn start(changes: &str, records: Vec<u8>) -> Workers {
    let recovered = Recovered { records, restart_epoch: true, ..Recovered::default() };
    let config = config(&format!("node.state_dir = 'state'\n{changes}"));
    let mut workers = Workers::restore(&config, FIRST_START, 7, &recovered);
    (0..LINKS).for_each(|link| workers.connect(association(link)));
    workers
}

/// Returns each DATA message that the gateway has sent, with its link.
fn sent(workers: &mut Workers) -> Vec<(usize, String)> {
    workers.take_turns();
    let of_link =
        |link| workers.flush(association(link)).into_iter().map(move |frame| (link, hex::encode(frame)));
    (0..LINKS).flat_map(of_link).filter(|(_, frame)| &frame[4..8] == "0101").collect()
}

fn send_from_scf(workers: &mut Workers, tcap: &str) {
    let frame = data(2, 201, 100, &udt(NO_RETURN, &address_of(100), &address_of(201), tcap));
    workers.receive(association(SCF_A.0), &hex::decode(frame).unwrap());
}

fn begin_from_south() -> String {
    udt(NO_RETURN, &address_of(400), &address_of(10), &begin("01", &any_call()))
}

/// Returns the records of an answered call from south, and the id that its SCF has been given.
fn stored_call(format: StoredFormat) -> (Vec<u8>, String) {
    let mut workers = start(&two_hosts("", ""), Vec::new());
    workers.shared.ha.commands().set_format(format);
    sent(&mut workers);
    workers.receive(association(SOUTH.0), &hex::decode(data(6, 10, 4000, &begin_from_south())).unwrap());
    let id = workers.dialogues()[0].legs[1].own_id.to_string();
    send_from_scf(&mut workers, &continue_("5c", &id, &grant()));
    workers.pass(Duration::from_millis(100));
    (workers.take_turns(), id)
}

/// Restores the call under `changes`, and returns the links that the SCF's release takes.
fn links_of_release(format: StoredFormat, changes: &str) -> Option<Vec<usize>> {
    let (records, id) = stored_call(format);
    let mut workers = start(changes, records);
    sent(&mut workers);
    send_from_scf(&mut workers, &end(&id, &release()));
    let links = sent(&mut workers).into_iter().map(|(link, _)| link).collect();
    (workers.shared.ha.counters().restorations(Restoration::Restored) > 0).then_some(links)
}

#[test]
fn a_dialogue_finds_its_network_by_name_even_if_format_1_is_being_written() {
    let changes = "network.east.point_code = 4000\n".to_owned() + &two_hosts("", "");
    for format in [StoredFormat::V1, StoredFormat::V2] {
        assert_eq!(links_of_release(format, &changes), Some(vec![SOUTH.0]));
    }
}

#[test]
fn a_dialogue_is_not_restored_into_a_network_that_may_be_another() {
    for (old, new) in [("south", "west"), ("4000", "4001"), ("4000", "4000, variant = 'china'")] {
        assert_eq!(links_of_release(StoredFormat::V2, &two_hosts("", "").replace(old, new)), None, "{new}");
    }
}

#[test]
fn a_restored_dialogue_whose_link_has_moved_takes_no_other() {
    let exchanged = two_hosts("", "")
        .replace("network = 'south'", "network = 'node'")
        .replace("network = 'north'", "network = 'south'");
    assert_eq!(links_of_release(StoredFormat::V2, &exchanged), Some(vec![]));
}

#[test]
fn a_forwarded_message_stays_in_its_network_whatever_its_link_is_called() {
    for (network, expected) in [("south itu 4000", vec![SOUTH.0]), ("west itu 4000", vec![])] {
        let message = ForwardedMessage {
            routing_context: None,
            millis: 0,
            link: StoredName::of("unknown"),
            opc: 10,
            dpc: 4000,
            network_indicator: 2,
            priority: 0,
            sls: 0,
            is_reassembled: false,
            visited: 0,
            network: Some(StoredName::of(network)),
        };
        let (mut records, sccp) = (FrameQueue::new(1000), hex::decode(begin_from_south()).unwrap());
        HaRecord::ForwardedMessage(message, &sccp).push_to(&mut records).unwrap();
        assert_eq!(records.unsent()[0], 7);

        // No route takes the Begin, so it is answered at once.
        let mut workers =
            start(&two_hosts("", "route = [{ name = 'other', ssn = 9, pool = 'all' }]"), Vec::new());
        sent(&mut workers);
        workers.engines[0].handle_forwarded(workers.now, records.unsent());
        assert_eq!(Vec::from_iter(sent(&mut workers).into_iter().map(|(link, _)| link)), expected);
        assert_eq!(workers.drops(), 1);
    }
}
