//! Links of the binary: dialling, allowed addresses and dead peers.

use std::io::Write;
use std::net::{TcpListener, TcpStream};

use capgate_testkit::fixtures::links::DIAL;
use capgate_testkit::process::{Daemon, PATIENCE, eventually, own_address};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_network_appearance_is_sent_and_another_is_refused() {
    real_scenario("link.scf-a.network_appearance = 7", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let within = |appearance: u32, frame: String| {
            format!("{}{:08x}02000008{appearance:08x}{}", &frame[..8], len(&frame) + 8, &frame[16..])
        };
        msc.send(&begin("01", &any_call()));
        let sccp = udt(RETURN_ON_ERROR, &scf.address, &scf.gateway, &begin(ANY_ID, &any_call()));
        let id = scf.expect_frame(&within(7, data(2, 100, 201, &sccp)));
        let answer = scf.frame(&continue_("5c", &id, &grant()));
        for frame in [answer.clone(), m3ua("0201", &[("0012", "000000c9")])] {
            scf.send_frame(&within(8, frame));
            scf.expect_frame(&m3ua("0000", &[("000c", "00000015"), ("0200", "00000008")]));
        }
        for frame in [within(7, answer.clone()), answer] {
            scf.send_frame(&frame);
            msc.expect(&continue_(ANY_ID, "01", &grant()));
        }
        let audited = [("0006", "00000002"), ("0012", "00000064")];
        scf.send_frame(&m3ua("0203", &audited));
        scf.expect_frame(&within(7, m3ua("0202", &audited)));
    });
}

#[test]
fn a_dead_peer_is_found_by_the_binary() {
    real_scenario("link.scf-a.heartbeat = '300ms'", |rig| {
        let [scf] = rig.peers([SCF_A]);
        assert!(
            std::iter::from_fn(|| scf.read()).inspect(|frame| assert_eq!(&frame[4..8], "0303")).count() > 0
        );
        scf.forget();
        rig.expect("backend_up scf-a", 0);
    });
}

#[test]
fn a_dialling_link_waits_for_its_peer_reconnects_and_takes_leave() {
    let mut daemon = Daemon::start(&config(DIAL));
    eventually("a failed attempt", || {
        daemon.process.stderr().contains("dialling failed: connection refused").then_some(())
    });
    let listener = TcpListener::bind(daemon.socket(12906)).unwrap();
    let bring_up = || {
        daemon.await_metric("backend_up scf-a", 0);
        let (mut stream, _) = listener.accept().unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        for (request, ack) in [([3, 1], "0304"), ([4, 1], "0403")] {
            assert_eq!(read_frame(&mut stream).unwrap()[2..4], request);
            stream.write_all(&hex::decode(m3ua(ack, &[])).unwrap()).unwrap();
        }
        daemon.await_metric("backend_up scf-a", 1);
        stream
    };
    drop(bring_up());
    let mut stream = bring_up();
    assert_eq!(daemon.metric("link_connections_total scf-a"), 2);
    daemon.process.signal("TERM");
    assert_eq!(read_frame(&mut stream).map(hex::encode), Some(m3ua("0302", &[])));
    assert!(daemon.process.wait().success());
}

#[test]
fn only_allowed_addresses_connect_and_idle_connections_lock_no_peer_out() {
    let (allowed, stranger) = (own_address(), own_address());
    let daemon = Daemon::start(&config(&format!("link.msc.allow = ['{allowed}']")));
    let connect = |from| {
        let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
        socket
            .bind(&std::net::SocketAddr::from((from, 0)).into())
            .and(socket.connect(&daemon.socket(12905).into()))
            .unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        TcpStream::from(socket)
    };
    assert_eq!(read_frame(&mut connect(stranger)), None);
    eventually("the log", || {
        daemon.process.stderr().contains(&format!("{stranger} is not in `allow`")).then_some(())
    });
    assert_eq!(daemon.metric("link_refused_connections_total msc"), 1);

    let mut connections: Vec<_> = (0..20).map(|_| connect(allowed)).collect();
    connections[19].write_all(&hex::decode(m3ua("0301", &[])).unwrap()).unwrap();
    assert_eq!(read_frame(&mut connections[19]).map(hex::encode), Some(m3ua("0304", &[])));
}
