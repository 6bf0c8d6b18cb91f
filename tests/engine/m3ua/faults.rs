//! A link that does not come up says why.

use std::time::Duration;

use capgate_engine::Event;
use capgate_engine::m3ua::{AssociationId, LinkId, State};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use capgate_testkit::workers::Workers;

fn error(code: u32) -> String {
    m3ua("0000", &[("000c", &format!("{code:08x}"))])
}

fn last_fault(rig: &VirtualRig) -> Option<&'static str> {
    rig.snapshot().link_report(LinkId::new(MSC.0)).fault.map(|it| it.fault.label())
}

#[test]
fn each_obstacle_has_its_own_name_which_outlasts_the_connection() {
    let bare = |kind| m3ua(kind, &[]);
    let refusal = m3ua("0902", &[("0208", "020a00080000000102120008000000050006000800000000")]);
    let (asp, registering) = ("role = 'asp'", "role = 'asp', register = true");
    for (settings, frames, expected) in [
        (asp, vec![], "no_asp_up_ack"),
        (asp, vec![bare("0304")], "no_asp_active_ack"),
        (asp, vec![bare("0301")], "both_send_asp_up"),
        (asp, vec![hex::encode("SSH-2.0-")], "not_m3ua"),
        (asp, vec![m3ua("0b02", &[])], "not_m3ua"),
        (registering, vec![bare("0304")], "no_registration_response"),
        ("role = 'ipsp-double'", vec![bare("0304"), bare("0403")], "wrong_exchange"),
        ("role = 'ipsp-double'", vec![bare("0304"), bare("0403"), bare("0301")], "no_asp_active"),
        ("role = 'ipsp'", vec![bare("0301"), bare("0402")], "no_asp_active"),
        ("role = 'ipsp'", vec![bare("0301"), bare("0302")], "no_asp_up"),
        ("role = 'server'", vec![], "no_asp_up"),
        ("role = 'server'", vec![bare("0301")], "no_asp_active"),
        (
            "role = 'server'",
            vec![bare("0301"), m3ua("0401", &[("0006", "00000009")])],
            "wrong_routing_context",
        ),
        (
            "traffic_mode = 'override'",
            vec![bare("0301"), m3ua("0401", &[("000b", "00000002")])],
            "wrong_traffic_mode",
        ),
        ("role = 'server'", vec![bare("0301"), bare("0901")], "unsupported_class"),
    ] {
        scenario(&format!("link.msc = {{ {settings} }}"), |rig| {
            let peer = rig.connect(MSC);
            frames.iter().for_each(|frame| peer.send_frame(frame));
            rig.pass("5s");
            assert_eq!(last_fault(rig), Some(expected));
            peer.forget();
            assert_eq!(last_fault(rig), Some(expected));
        });
    }
    for (settings, answer, expected) in [
        (asp, error(0x19), "wrong_routing_context"),
        (asp, error(0x05), "wrong_traffic_mode"),
        (asp, error(0x0d), "blocked_by_peer"),
        (registering, refusal, "registration_refused"),
    ] {
        scenario(&format!("link.msc = {{ {settings} }}"), |rig| {
            let peer = rig.connect(MSC);
            peer.send_frame(&bare("0304"));
            // A request that is refused each time has not gone unanswered.
            for _ in 0..3 {
                peer.send_frame(&answer);
                rig.pass("2s");
                assert_eq!(last_fault(rig), Some(expected));
            }
            peer.forget();
        });
    }
}

#[test]
fn an_asp_whose_peer_asks_under_a_context_of_its_own_points_to_double_exchange() {
    scenario("link.msc.role = 'asp'", |rig| {
        let peer = rig.connect(MSC);
        ["0304", "0403", "0301"].iter().for_each(|kind| peer.send_frame(&m3ua(kind, &[])));
        peer.send_frame(&m3ua("0401", &[("0006", "00000009")]));
        rig.pass("1s");
        assert_eq!(last_fault(rig), Some("wrong_exchange"));
        peer.forget();
    });
}

#[test]
fn a_link_that_has_been_active_says_how_that_ended() {
    scenario("link.msc.heartbeat = '1s'", |rig| {
        rig.connect(MSC).forget();
        assert_eq!(last_fault(rig), Some("closed_at_once"));
        let [msc] = rig.peers([MSC]);
        msc.send_frame(&m3ua("0402", &[]));
        assert_eq!(last_fault(rig), Some("deactivated_by_peer"));
        rig.pass("1s");
        msc.forget();
        assert_eq!(last_fault(rig), Some("closed_by_peer"));
        let [msc] = rig.peers([MSC]);
        rig.pass("4s");
        assert_eq!(last_fault(rig), Some("peer_silent"));
        msc.forget();
    });
}

#[test]
fn each_context_has_its_own_state_time_and_error_and_a_standby_has_none() {
    scenario("link.msc = { role = 'asp', routing_context = [7, 8] }", |rig| {
        let (stp, [_active], standby) = (rig.connect(MSC), rig.peers([SCF_A]), rig.connect(SCF_A));
        standby.send_frame(&m3ua("0301", &[]));
        stp.send_frame(&m3ua("0304", &[]));
        rig.pass("1s");
        stp.send_frame(&m3ua("0403", &[("0006", "00000008")]));
        stp.send_frame(&m3ua("0000", &[("000c", "0000001a"), ("0006", "00000007")]));
        rig.pass("3s");
        let report = rig.snapshot().link_report(LinkId::new(MSC.0));
        let shown = report.contexts.iter().map(|it| {
            (it.own_context, it.state, it.since.micros() / 1000, it.fault.map(|it| it.fault.label()))
        });
        let expected = [
            (Some(7), State::Inactive, 0, Some("wrong_routing_context")),
            (Some(8), State::Active, 1000, None),
        ];
        assert_eq!((Vec::from_iter(shown), report.since.micros()), (expected.to_vec(), 1_000_000));
        rig.pass("1s");
        assert_eq!(rig.snapshot().link_report(LinkId::new(SCF_A.0)).fault, None);
        [stp, standby].iter().for_each(Peer::forget);
    });
}

#[test]
fn a_missing_acknowledgement_is_logged_once_a_minute() {
    let mut workers = Workers::new(&config("link.msc.role = 'asp'"), 0);
    let id = AssociationId::new(LinkId::new(MSC.0), 0);
    workers.open(id);
    workers.receive(id, &hex::decode(m3ua("0304", &[])).unwrap());
    let mut logged = Vec::new();
    for second in 1..=130 {
        workers.pass(Duration::from_secs(1));
        workers.tick();
        while let Some(entry) = workers.engines[0].poll_event() {
            if let Event::LinkFault { fault, .. } = entry.event {
                assert_eq!(fault.to_string(), "the peer does not answer ASP Active");
                logged.push(second);
            }
        }
    }
    assert_eq!(logged, [2, 62, 122]);
}
