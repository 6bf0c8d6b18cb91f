//! One STP of a mated pair is lost under simulated load, through the binary.

use std::collections::HashMap;
use std::io::{BufReader, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use capgate_testkit::load::{assert_completed, one_at_a_time};
use capgate_testkit::process::{Daemon, eventually, own_address, simulator};
use capgate_testkit::rig::{config, read_frame};
use capgate_testkit::tshark;
use capgate_testkit::wire::m3ua;

const SWITCH: u32 = 10;
const GATEWAY: u32 = 100;
const STPS: [u32; 2] = [1, 2];

/// Where the label is in DATA without a routing context.
const OPC_AT: usize = 12;
const DPC_AT: usize = 16;
const SLS_AT: usize = 23;

/// Both STPs. They pass the SCFs' messages by point code, and translate titles to and from the switch, so
/// that the gateway sees their own point codes in its place.
#[derive(Default)]
struct Network {
    /// The connections by point code. An STP's own point code has its link to the gateway.
    links: Mutex<HashMap<u32, TcpStream>>,
    from_gateway: Mutex<Vec<Vec<u8>>>,
}

impl Network {
    /// Serves one connection after another, of the node or STP with this point code.
    fn listen(self: &Arc<Self>, point_code: u32, connections: usize) -> SocketAddr {
        let (network, listener) = (self.clone(), TcpListener::bind((own_address(), 0)).unwrap());
        let address = listener.local_addr().unwrap();
        std::thread::spawn(move || {
            listener
                .incoming()
                .take(connections)
                .for_each(|stream| network.serve(point_code, stream.unwrap()))
        });
        address
    }

    fn serve(&self, point_code: u32, stream: TcpStream) {
        stream.set_nodelay(true).unwrap();
        let mut reader = BufReader::new(&stream);
        while let Some(mut frame) = read_frame(&mut reader) {
            if STPS.contains(&point_code) {
                self.from_gateway.lock().unwrap().push(frame.clone());
            }
            match frame[2..4] {
                [1, 1] => self.transfer(point_code, &mut frame),
                [3, 1] => (&stream).write_all(&hex::decode(m3ua("0304", &[])).unwrap()).unwrap(),
                [4, 1] => {
                    self.links.lock().unwrap().insert(point_code, stream.try_clone().unwrap());
                    self.send(point_code, &hex::decode(m3ua("0403", &[])).unwrap());
                }
                [2, 3] => self.send(point_code, &[&[1, 0, 2, 2], &frame[4..]].concat()),
                [3, 3] => self.send(point_code, &[&[1, 0, 3, 6], &frame[4..]].concat()),
                _ => {}
            }
        }
    }

    fn transfer(&self, from: u32, frame: &mut [u8]) {
        let dpc = u32::from_be_bytes(*frame[DPC_AT..].first_chunk().unwrap());
        if dpc == GATEWAY {
            let alive: Vec<u32> = STPS.into_iter().filter(|stp| self.has(*stp)).collect();
            let stp = alive[usize::from(frame[SLS_AT]) % alive.len()];
            if from == SWITCH {
                frame[OPC_AT..DPC_AT].copy_from_slice(&stp.to_be_bytes());
            }
            self.send(stp, frame);
        } else if self.has(from) && (dpc == from || !STPS.contains(&dpc)) {
            self.send(if dpc == from { SWITCH } else { dpc }, frame);
        }
    }

    fn has(&self, point_code: u32) -> bool {
        self.links.lock().unwrap().contains_key(&point_code)
    }

    fn send(&self, to: u32, frame: &[u8]) {
        self.links.lock().unwrap().get_mut(&to).map(|stream| stream.write_all(frame));
    }

    /// Takes an STP away, with all the messages that are on their way through it.
    fn lose(&self, stp: u32) {
        self.links.lock().unwrap().remove(&stp).unwrap().shutdown(Shutdown::Both).unwrap();
    }
}

#[test]
fn one_stp_of_a_pair_is_lost_and_every_call_completes_or_is_counted() {
    let _turn = one_at_a_time();
    let network = Arc::new(Network::default());
    let links = STPS.map(|stp| {
        let address = network.listen(stp, 1);
        format!(
            "link.stp-{stp} = {{ connect = 'tcp://{address}', point_codes = [{stp}], \
             default_route = true }}\n"
        )
    });
    let daemon = Daemon::start(&config(&format!(
        "node.workers = 2\ndialogues.idle_timeout = '5s'\noutbound = [{{ point_codes = [1, 2] }}]
        pool.all = {{ backends = ['scf-a', 'scf-b'], balance = 'round-robin', answer_timeout = '3s' }}
        link.msc = 'unset'\nlink.scf-a = 'unset'\n{}",
        links.concat()
    )));
    let behind = simulator(&format!("scf --connect tcp://{}", network.listen(201, 1)));
    let direct = daemon.scf('b');
    eventually("the network to come up", || [1, 2, 201].iter().all(|&node| network.has(node)).then_some(()));
    daemon.await_metric("link_notices_total dava", 2);

    let switch = format!("ssf --connect tcp://{} --cap v2,v3,v4", network.listen(SWITCH, 2));
    let first = simulator(&format!("{switch} --rate 400 --calls 1000 --hold 2s --timeout 4s"));
    let open = eventually("calls to be up", || {
        Some(daemon.metric("route_open_dialogues")).filter(|&open| open > 300)
    });
    network.lose(1);
    let report = first.report();
    daemon.await_metric("route_open_dialogues", 0);

    // Only a call with a message inside the STP can fail. Half of those that were up had a leg there, and go
    // on.
    let count = |field: &str| report[field].as_u64().unwrap();
    let failed = count("started") - count("completed");
    assert_eq!((count("started"), count("unfinished")), (1000, 0), "{report}");
    assert!(failed <= count("failed") && failed < open / 3, "{open} were up: {report}");
    let [begun, ended] = ["route_dialogues_total", "route_endings_total"].map(|query| daemon.metric(query));
    let normal = daemon.metric("route_endings_total end_by_backend")
        + daemon.metric("route_endings_total end_by_network");
    assert!(
        begun == ended && 1000 - begun <= failed && normal + failed >= 1000,
        "{begun} begun, {normal} normal: {report}"
    );
    assert_eq!((daemon.metric("link_up stp-1"), daemon.metric("link_drops_total unreachable")), (0, 0));

    assert_completed(
        &simulator(&format!("{switch} --scenario prepaid,redirect,busy,sms --calls 200")).report(),
        200,
    );
    assert!([behind, direct].into_iter().all(|scf| scf.stop_and_report()["completed"].as_u64() > Some(400)));
    tshark::cross_check(&network.from_gateway.lock().unwrap(), "");
}
