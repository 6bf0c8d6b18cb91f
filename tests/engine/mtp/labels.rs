//! Each field of a label, an address or a reference is valid where it is sent.

use std::collections::HashSet;

use capgate_engine::m3ua::{AssociationId, LinkId};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use capgate_testkit::workers::Workers;

const RELAY: &str = "route = [{ name = 'all', pool = 'all', mode = 'relay' }]";

/// A DATA message whose label has `fields`: the network indicator, the priority and the SLS.
fn labelled(frame: &str, fields: &str) -> String {
    frame.replacen("03020005", &format!("03{fields}"), 1)
}

fn fields_read_by(peer: &Peer<'_>) -> String {
    peer.read().expect("a message has come")[58..64].to_owned()
}

#[test]
fn an_itu_label_has_four_bits_of_sls_and_a_priority_only_in_a_national_network() {
    for (settings, received, sent) in [
        ("", "0200c8", "020008"),
        ("", "fefe15", "020205"),
        ("", "000305", "000005"),
        (RELAY, "02fdc8", "020108"),
        ("link.scf-a.network_indicator = 0", "020305", "000005"),
    ] {
        scenario(settings, |rig| {
            let [msc, scf] = rig.peers([MSC, SCF_A]);
            msc.send_frame(&labelled(&msc.frame(&begin("01", &any_call())), received));
            assert_eq!(fields_read_by(&scf), sent);
        });
    }
}

#[test]
fn a_backends_begin_and_capgates_own_messages_have_four_bits_of_sls() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let query = begin("5c", &map_query());
        for (sccp, receiver) in [
            (udt(NO_RETURN, &msc.address, &scf.address, &query), &msc),
            (udt(NO_RETURN, &scf.gateway, &scf.address, &continue_("5c", "01", "")), &scf),
            (udt(RETURN_ON_ERROR, "436300c8", &scf.address, &query), &scf),
            (udt(0, "43640001", "43c90001", "0392640000"), &scf),
        ] {
            scf.send_frame(&labelled(&data(2, 201, 100, &sccp), "0200c8"));
            assert_eq!(fields_read_by(receiver), "020008");
        }
    });
}

#[test]
fn an_ansi_label_keeps_its_sls_and_its_priority() {
    scenario("node.variant = 'ansi'", |rig| {
        rig.tshark_options.set(None);
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        msc.send_frame(&labelled(&msc.frame(&begin("01", &any_call())), "0001c8"));
        assert_eq!(fields_read_by(&scf), "0001c8");
    });
}

#[test]
fn a_peer_gets_a_network_indicator_that_it_has_used_itself() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        msc.establish("01", &scf);
        let international = labelled(&msc.frame(&begin("02", &any_call())), "000005");
        msc.send_frame(&international);
        assert_eq!(fields_read_by(&scf), "020005");

        scf.disconnect();
        let [scf] = rig.peers([SCF_A]);
        msc.send_frame(&international);
        assert_eq!(fields_read_by(&scf), "000005");
    });
}

#[test]
fn no_point_code_leaves_that_is_too_wide_or_leads_back_to_capgate() {
    scenario("link.msc.default_route = true", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        msc.send_frame(&data(1, 1 << 14, 100, &udt(NO_RETURN, &msc.gateway, &msc.address, &begin("01", ""))));
        rig.expect("link_drops_total msc wrong_point_code", 1);

        let query = begin("5c", &map_query());
        scf.send_frame(&data(2, 201, 1 << 14, &udt(RETURN_ON_ERROR, &msc.address, &scf.address, &query)));
        scf.expect_sccp(&udts(5, &scf.address, &msc.address, &query));

        let through_capgate = format!("136400{}", &msc.address[2..]);
        scf.send_sccp(&udt(RETURN_ON_ERROR, &through_capgate, &scf.address, &query));
        msc.expect(&begin(ANY_ID, &map_query()));
    });
}

/// The reference under which a new engine segments its first long Begin.
fn first_reference(node: usize, worker: usize, start_millis: u32) -> Vec<u8> {
    let changes = format!(
        "node.workers = 2\nbackend.scf-a.point_code = {}\nbackend.scf-b.point_code = {}
        cluster = {{ nodes = ['127.0.0.1:7001', '127.0.0.1:7002'], node = {node}, store = 'redis://127.0.0.1:1' }}",
        202 - worker,
        201 + worker,
    );
    let mut workers = Workers::new(&config(&changes), start_millis);
    // The first backend's link belongs to this worker, and brings the Begin too.
    let link = 2 - worker;
    let id = AssociationId::new(LinkId::new(link), 0);
    workers.connect(id);
    let long = request(CAP_V2) + &components(&[&initial_dp("64", "001010000000001"), &bulk(6)]);
    let sccp = ludt(&address_of(100), &address_of(10), &begin("01", &long));
    workers.receive(id, &hex::decode(data(link as u32 + 1, 10, 100, &sccp)).unwrap());
    let last = workers.flush(id).pop().unwrap();
    let parameter = last.windows(3).position(|it| it == [0x10, 4, 0x40]).expect("a last segment");
    last[parameter + 3..][..3].to_vec()
}

#[test]
fn nodes_workers_and_restarts_use_different_segmentation_references() {
    let engines = [(0, 0, 7), (1, 0, 7), (0, 1, 7), (1, 1, 7), (0, 0, 9)];
    let references = engines.map(|(node, worker, start_millis)| first_reference(node, worker, start_millis));
    assert_eq!(HashSet::from(references).len(), engines.len());
}
