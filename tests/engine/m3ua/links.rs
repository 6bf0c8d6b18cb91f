//! M3UA: the state machine in both roles, heartbeats, framing and reconnection.

use capgate_testkit::fixtures::links::DIAL;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

use super::answers;

/// A message, and then the answers to it in the states down, inactive and active; `+` if it is active
/// afterwards.
pub(super) type Row = (&'static str, [&'static str; 3]);

const IN_EVERY_ROLE: &[Row] = &[
    ("0000", ["", "", "+"]),
    ("0001", ["ERR16", "ERR16", "ERR16+"]),
    ("0201", ["", "", "+"]),
    ("0202", ["", "", "+"]),
    ("0203", ["", "", "0202+"]),
    ("0204", ["", "", "+"]),
    ("0205", ["", "", "+"]),
    ("0206", ["", "", "+"]),
    ("0302", ["0305", "0305", "0305"]),
    ("0303", ["0306", "0306", "0306+"]),
    ("0306", ["", "", "+"]),
    ("0402", ["ERR06", "0404", "0404"]),
    ("0307", ["ERR04", "ERR04", "ERR04+"]),
    ("0901", ["ERR03", "ERR03", "ERR03+"]),
];

pub(super) fn assert_table(rig: &Rig, ways_up: [&str; 2], rows: &[Row]) {
    for (kind, outcomes) in rows.iter().chain(IN_EVERY_ROLE) {
        for (state, expected) in outcomes.iter().enumerate() {
            let peer = rig.connect(SCF_A);
            ways_up[..state].iter().for_each(|step| peer.send_frame(&m3ua(step, &[])));
            peer.drain();
            let body =
                if *kind == "0101" { ("0210", "000000c90000006405020005") } else { ("0012", "00000064") };
            peer.send_frame(&m3ua(kind, &[body, ("0204", "00000003")][..1 + usize::from(*kind == "0205")]));
            let outcome = answers(&peer) + if rig.metric("link_up scf-a") == 1 { "+" } else { "" };
            assert_eq!(outcome, *expected, "{kind} in state {state}");
            peer.forget();
            rig.expect("link_up scf-a", 0);
        }
    }
}

#[test]
fn a_server_answers_every_message_in_every_state() {
    let rows = [
        ("0101", ["ERR06", "ERR06", "+"]),
        ("0301", ["0304", "0304", "0304 ERR06"]),
        ("0401", ["ERR06", "0403+", "0403+"]),
        ("0304", ["ERR06", "ERR06", "ERR06+"]),
        ("0305", ["ERR06", "ERR06", "ERR06+"]),
        ("0403", ["ERR06", "ERR06", "ERR06+"]),
        ("0404", ["ERR06", "ERR06", "ERR06+"]),
    ];
    scenario("", |rig| assert_table(rig, ["0301", "0401"], &rows));
}

#[test]
fn an_asp_answers_every_message_in_every_state() {
    let rows = [
        ("0101", ["ERR06", "", "+"]),
        ("0301", ["0304", "0304", "0304+"]),
        ("0401", ["0403", "0403", "0403+"]),
        ("0304", ["0401", "", "ERR06 0401"]),
        ("0305", ["", "", ""]),
        ("0403", ["ERR06", "+", "+"]),
        ("0404", ["ERR06", "", ""]),
    ];
    scenario(DIAL, |rig| assert_table(rig, ["0304", "0403"], &rows));
}

#[test]
fn an_asp_repeats_its_requests_and_stands_by_while_another_is_active() {
    scenario(DIAL, |rig| {
        let stp = rig.connect(SCF_A);
        let (up, active) = (
            m3ua("0301", &[("0011", "00000009")]),
            m3ua("0401", &[("000b", "00000001"), ("0006", "00000002")]),
        );
        for (request, ack) in [(&up, "0304"), (&active, "0403")] {
            stp.expect_frame(request);
            rig.pass("2s");
            stp.expect_frame(request);
            stp.send_frame(&m3ua(ack, &[]));
        }
        rig.expect("backend_up scf-a", 1);
        stp.send_frame(&m3ua("0001", &[("000d", "00020002")]));
        rig.pass("1m");
        assert_eq!((rig.metric("backend_up scf-a"), stp.read()), (0, None));
        stp.send_frame(&m3ua("0001", &[("000d", "00010004")]));
        stp.expect_frame(&active);
    });
}

/// A link of [`DIAL`] that the peer has brought up and made active.
fn activated(rig: &Rig) -> Peer<'_> {
    let peer = rig.connect(SCF_A);
    ["0304", "0403"].iter().for_each(|ack| peer.send_frame(&m3ua(ack, &[])));
    assert_eq!(answers(&peer), "0301 0401");
    peer
}

#[test]
fn an_error_carries_what_its_code_calls_for() {
    scenario("", |rig| {
        rig.tshark_options.set(None);
        let asp = rig.connect(SCF_A);
        let error = |code: u32, detail| m3ua("0000", &[("000c", &format!("{code:08x}")), detail]);
        let contexts = ("0006", "0000000200000008");
        for kind in ["0401", "0402", "0403"] {
            asp.send_frame(&m3ua(kind, &[contexts]));
            asp.expect_frame(&error(0x06, contexts));
        }
        let (short, long) = (m3ua("0363", &[]), m3ua("0901", &[("0004", &"41".repeat(60))]));
        for (frame, code, quoted) in [(&short, 0x04, 8), (&long, 0x03, 40)] {
            asp.send_frame(frame);
            asp.expect_frame(&error(code, ("0007", &frame[..2 * quoted])));
        }

        asp.send_frame(&m3ua("0301", &[]));
        asp.drain();
        for (request, code, ack) in [("0401", 0x1a, "0403"), ("0402", 0x19, "0404")] {
            asp.send_frame(&m3ua(request, &[contexts]));
            assert_eq!(
                asp.drain()[..2],
                [error(code, ("0006", "00000008")), m3ua(ack, &[("0006", "00000002")])]
            );
        }
    });
}

#[test]
fn what_is_said_of_another_routing_context_leaves_an_asp_as_it_is() {
    scenario(DIAL, |rig| {
        let stp = activated(rig);
        let (other, both) = (("0006", "00000008"), ("0006", "0000000800000002"));
        let (displaced, pending) = (("000d", "00020002"), ("000d", "00010004"));
        let assert_refused = |frame: String, code, is_up| {
            stp.send_frame(&frame);
            assert_eq!(stp.drain(), [m3ua("0000", &[("000c", code), other])]);
            assert_eq!(rig.metric("link_up scf-a"), is_up, "{frame}");
        };
        assert_refused(m3ua("0404", &[other]), "00000019", 1);
        assert_refused(m3ua("0402", &[other]), "00000019", 1);
        assert_refused(m3ua("0401", &[other]), "0000001a", 1);
        assert_refused(m3ua("0001", &[displaced, other]), "00000019", 1);
        stp.send_frame(&m3ua("0001", &[displaced, both]));
        assert_refused(m3ua("0001", &[pending, other]), "00000019", 0);
        assert_refused(m3ua("0403", &[other]), "00000019", 0);
        stp.send_frame(&m3ua("0001", &[pending, both]));
        assert_eq!(answers(&stp), "0401");
    });
}

#[test]
fn a_peer_that_has_made_itself_active_gets_no_data_from_its_withdrawal_until_it_returns() {
    for (withdrawal, ack, regrants) in
        [("0402", "0404", &[][..]), ("0301", "0304", &[]), ("0302", "0305", &["0304", "0403"])]
    {
        scenario(DIAL, |rig| {
            let ([msc, b], scf) = (rig.peers([MSC, SCF_B]), activated(rig));
            ["0301", "0401"].iter().for_each(|request| scf.send_frame(&m3ua(request, &[])));
            assert_eq!(answers(&scf), "0304 0403");
            msc.call("01", &scf);

            scf.send_frame(&m3ua(withdrawal, &[]));
            assert_eq!(answers(&scf), ack);
            rig.pass("3s");
            regrants.iter().for_each(|grant| scf.send_frame(&m3ua(grant, &[])));
            assert_eq!(answers(&scf), if regrants.is_empty() { "" } else { "0301 0401" });
            msc.call("02", &b);

            scf.send_frame(&m3ua("0401", &[]));
            assert_eq!(answers(&scf), "0403");
            msc.call("03", &scf);
        });
    }
}

#[test]
fn a_standby_is_told_at_once_that_the_server_is_pending_and_which_asp_has_failed() {
    scenario("", |rig| {
        let (active, standby) = (rig.connect(SCF_A), rig.connect(SCF_A));
        let (up, pending) = (m3ua("0301", &[("0011", "00000007")]), ("000d", "00010004"));
        standby.send_frame(&m3ua("0301", &[]));
        active.send_frame(&up);
        let activate = || {
            active.send_frame(&m3ua("0401", &[]));
            standby.drain();
        };
        activate();
        active.send_frame(&up);
        standby.expect_frame(&m3ua("0001", &[pending, ("0006", "00000002")]));
        activate();
        active.forget();
        standby.expect_frame(&m3ua("0001", &[pending, ("0011", "00000007"), ("0006", "00000002")]));
    });
}

#[test]
fn a_server_notifies_and_the_last_overriding_asp_gets_the_traffic() {
    scenario("link.scf-a.traffic_mode = 'override'", |rig| {
        let notice = |status| m3ua("0001", &[("000d", status), ("0006", "00000002")]);
        let ([msc], first) = (rig.peers([MSC]), rig.connect(SCF_A));
        first.send_frame(&m3ua("0301", &[]));
        assert_eq!(first.drain(), [m3ua("0304", &[]), notice("00010002")]);
        first.send_frame(&m3ua("0401", &[("000b", "00000002")]));
        first.send_frame(&m3ua("0401", &[("0006", "00000007")]));
        assert_eq!(answers(&first), "ERR05 ERR1a");
        first.send_frame(&m3ua("0401", &[("0006", "00000002")]));
        assert_eq!(first.drain(), [m3ua("0403", &[("0006", "00000002")]), notice("00010003")]);

        let [second] = rig.peers([SCF_A]);
        first.expect_frame(&notice("00020002"));
        msc.call("01", &second);
        msc.call("02", &second);
    });
}

#[test]
fn the_first_asp_sets_the_traffic_mode_and_live_calls_follow_an_override() {
    scenario("", |rig| {
        let join = |identifier, mode| {
            let asp = rig.connect(SCF_A);
            asp.send_frame(&m3ua("0301", &[("0011", identifier)]));
            asp.send_frame(&m3ua("0401", &[("000b", mode)]));
            (answers(&asp), asp)
        };
        let (loadshare, overriding) = ("00000002", "00000001");
        let ([msc], (_, first), (_, second)) =
            (rig.peers([MSC]), join("00000001", loadshare), join("00000002", loadshare));
        let (outcome, refused) = join("00000003", overriding);
        assert_eq!(outcome, "0304 ERR05");
        refused.forget();
        let calls = [("01", &second), ("02", &first)].map(|(id, asp)| (id, msc.establish(id, asp)));
        [first, second].into_iter().for_each(Peer::disconnect);

        let ((_, old), (_, new)) = (join("00000004", overriding), join("00000005", overriding));
        old.expect_frame(&m3ua("0001", &[("000d", "00020002"), ("0011", "00000005"), ("0006", "00000002")]));
        calls.iter().for_each(|(id, ids)| msc.hang_up(id, &new, ids));
    });
}

#[test]
fn a_link_that_has_never_been_active_gets_no_share() {
    scenario("pool.all.balance = 'round-robin'", |rig| {
        let ([msc, b], a) = (rig.peers([MSC, SCF_B]), rig.connect(SCF_A));
        a.send_frame(&m3ua("0301", &[]));
        assert_eq!(answers(&a), "0304");
        ["01", "02", "03"].iter().for_each(|id| drop(msc.call(id, &b)));
        assert_eq!(rig.metric("backend_up"), 1);
    });
}

#[test]
fn a_silent_peer_gets_heartbeats_and_is_dropped_unless_it_answers() {
    let rig = VirtualRig::new(&config("link.scf-a.heartbeat = '10s'"));
    let [scf] = rig.peers([SCF_A]);
    for _ in 0..5 {
        rig.pass("10s");
        let payload = scf.expect_frame(&m3ua("0303", &[("0009", &"?".repeat(16))]));
        scf.send_frame(&m3ua("0306", &[("0009", &payload)]));
    }
    rig.pass("29s");
    assert_eq!(rig.metric("backend_up scf-a"), 1);
    rig.pass("1s");
    assert_eq!(rig.metric("backend_up scf-a"), 0);
}

#[test]
fn an_audit_is_answered_for_what_the_peer_can_reach_through_the_gateway() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        for (peer, point_code, answer) in
            [(&msc, 100, "0202"), (&msc, 201, "0201"), (&scf, 10, "0202"), (&scf, 11, "0201")]
        {
            let affected = ("0012", &*format!("{point_code:08x}"));
            peer.send_frame(&m3ua("0203", &[affected]));
            peer.expect_frame(&m3ua(answer, &[("0006", &format!("{:08x}", peer.routing_context)), affected]));
        }
    });
}

#[test]
fn the_audit_of_an_inactive_asp_is_answered_when_it_becomes_active() {
    scenario("link.msc.default_route = true", |rig| {
        let audit = m3ua("0203", &[("0012", "0000000a00004000")]);
        let early_asp = || {
            let asp = rig.connect(SCF_A);
            [&m3ua("0301", &[]), &audit, &audit].iter().for_each(|frame| asp.send_frame(frame));
            assert_eq!(answers(&asp), "0304");
            asp
        };
        early_asp().forget();
        let [_msc, _successor] = rig.peers([MSC, SCF_A]);
        let asp = early_asp();
        asp.send_frame(&m3ua("0401", &[]));
        // The second point code is too wide for the network, so not even the default route leads to it.
        assert_eq!(answers(&asp), "0403 0202 0201");
    });
}

#[test]
fn an_active_asp_that_names_an_unknown_context_is_acknowledged_in_its_own() {
    scenario("", |rig| {
        let [asp] = rig.peers([SCF_A]);
        let (own, unknown) = (("0006", "00000002"), ("0006", "00000008"));
        asp.send_frame(&m3ua("0401", &[unknown]));
        assert_eq!(asp.drain(), [m3ua("0000", &[("000c", "0000001a"), unknown]), m3ua("0403", &[own])]);
    });
}
