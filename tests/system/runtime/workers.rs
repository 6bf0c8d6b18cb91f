//! Dialogues reach all workers of the binary, however few links it has.

use std::io::Write;
use std::net::TcpStream;

use capgate_testkit::load::{EVERY_KIND, assert_completed, one_at_a_time};
use capgate_testkit::process::{Daemon, eventually};
use capgate_testkit::rig::{GATEWAY, Identity, MSC, SCF_A, config, read_frame};
use capgate_testkit::wire::*;

const WORKERS: usize = 4;

/// Whether each worker has open dialogues, except perhaps the first, which reads the Begins.
fn are_dialogues_on_the_other_workers(daemon: &Daemon) -> bool {
    (1..WORKERS).all(|worker| daemon.metric(&format!("worker_open_dialogues {worker}")) > 0)
}

#[test]
fn one_link_on_each_side_keeps_calls_on_its_worker_until_that_is_busy() {
    let _turn = one_at_a_time();
    let daemon =
        Daemon::start(&config(&format!("node.workers = {WORKERS}\nbackend.scf-a.protocol = 'cap-v4'")));
    let scf = daemon.scf('a');
    assert_completed(&daemon.switch("--window 1 --calls 100").report(), 100);
    assert_eq!([2, 3].map(|worker| daemon.metric(&format!("worker_handoffs_total {worker}"))), [0, 0]);

    let switch = daemon.switch(&format!("{EVERY_KIND} --window 2000 --duration 1m --timeout 50s"));
    eventually("dialogues on all workers", || are_dialogues_on_the_other_workers(&daemon).then_some(()));
    assert_eq!([switch, scf].map(|peer| peer.stop_and_report()["failed"].as_u64()), [Some(0); 2]);
}

#[test]
fn the_calls_of_a_switch_and_an_scf_behind_one_association_reach_all_workers() {
    const CALLS: usize = 500;
    let _turn = one_at_a_time();
    let daemon = Daemon::start(&config(&format!(
        "node.workers = {WORKERS}\nlink.msc.point_codes = [10, 201]\nlink.scf-a = 'unset'"
    )));
    let mut stp = TcpStream::connect(daemon.socket(12905)).unwrap();
    stp.write_all(&hex::decode(m3ua("0301", &[]) + &m3ua("0401", &[])).unwrap()).unwrap();
    daemon.await_metric("backend_up scf-a", 1);

    // The STP sends a message of each call in one burst, and then reads what the gateway has made of them.
    let mut exchange = |(_, _, point_code, digits): Identity, messages: Vec<String>| {
        let sccp = |tcap: &String| udt(NO_RETURN, &title(GATEWAY, 146), &title(digits, 146), tcap);
        let burst = String::from_iter(messages.iter().map(|tcap| data(1, point_code, 100, &sccp(tcap))));
        stp.write_all(&hex::decode(burst).unwrap()).unwrap();
        let frames = std::iter::repeat_with(|| read_frame(&mut stp).unwrap());
        Vec::from_iter(frames.filter(|frame| frame[2..4] == [1, 1]).take(CALLS).map(hex::encode))
    };
    let switch_ids = Vec::from_iter((0..CALLS).map(|call| format!("{call:04x}")));
    let mut is_spread = false;
    eventually("dialogues on all workers", || {
        let begins = exchange(MSC, switch_ids.iter().map(|id| begin(id, &any_call())).collect());
        daemon.await_metric("worker_open_dialogues", CALLS as u64);
        is_spread |= are_dialogues_on_the_other_workers(&daemon);

        let own_id = |frame: &String| frame.split_once("4804").unwrap().1[..8].to_owned();
        let mut ends = exchange(SCF_A, begins.iter().map(|frame| end(&own_id(frame), &release())).collect());
        ends.sort();
        assert!(ends.iter().zip(&switch_ids).all(|(frame, id)| frame.contains(&end(id, &release()))));
        is_spread.then_some(())
    });
    assert_eq!((daemon.metric("link_drops_total"), daemon.metric("route_open_dialogues")), (0, 0));
}
