//! The operator takes a link out of service, and puts it back.

use capgate_engine::m3ua::LinkId;
use capgate_testkit::fixtures::links::numbered;
use capgate_testkit::fixtures::stp_pair::{PAIR, STP_1, STP_2};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

use super::answers;

const FIRST: (&str, &str) = ("0006", "00000001");

/// Two STPs lead to the switch, and scf-b gets its calls.
fn pair() -> String {
    PAIR.replace("['scf-a', 'scf-b']", "['scf-b']")
}

fn set_draining(rig: &VirtualRig, is_draining: bool) {
    rig.snapshot().set_link_draining(LinkId::new(STP_1.0), is_draining);
}

fn is_drained(rig: &VirtualRig) -> bool {
    rig.snapshot().link_report(LinkId::new(STP_1.0)).is_drained
}

#[test]
fn an_asp_stops_sending_before_it_goes_inactive_and_takes_what_still_comes() {
    scenario(&pair().replace("link.msc = {", "link.msc = { role = 'asp', audit_interval = 'off',"), |rig| {
        let ([second, scf], first) = (rig.peers([STP_2, SCF_B]), rig.connect(STP_1));
        ["0304", "0403"].iter().for_each(|ack| first.send_frame(&m3ua(ack, &[])));
        first.drain();
        let ids = first.establish("01", &scf);
        let exchange = |number| {
            first.send(&continue_("01", &ids.0, &numbered(number)));
            scf.expect(&continue_(&ids.1, "5c", &numbered(number)));
            scf.send(&continue_("5c", &ids.1, &numbered(number)));
            second.expect(&continue_(&ids.0, "01", &numbered(number)));
        };
        set_draining(rig, true);
        rig.pass("100ms");
        exchange(1);
        assert_eq!(answers(&first), "");
        rig.pass("2200ms");
        assert_eq!((first.drain(), is_drained(rig)), (vec![m3ua("0402", &[FIRST]); 2], false));
        first.send_frame(&m3ua("0404", &[FIRST]));
        exchange(2);
        first.send_frame(&m3ua("0001", &[("000d", "00010004")]));
        rig.pass("10s");
        assert_eq!(
            (answers(&first), is_drained(rig), rig.metric("link_drops_total")),
            (String::new(), true, 0)
        );

        // A new association comes up, and no further.
        first.forget();
        let first = rig.connect(STP_1);
        first.send_frame(&m3ua("0304", &[]));
        rig.pass("40s");
        assert_eq!(answers(&first), "0301");
        set_draining(rig, false);
        rig.pass("100ms");
        first.expect_frame(&m3ua("0401", &[FIRST]));
        first.send_frame(&m3ua("0403", &[FIRST]));
        first.establish("02", &scf);
    });
}

#[test]
fn a_server_blocks_its_asps_through_a_reload_and_calls_them_back() {
    scenario(&pair(), |rig| {
        let [first] = rig.peers([STP_1]);
        set_draining(rig, true);
        rig.pass("300ms");
        assert_eq!(first.drain(), [m3ua("0404", &[FIRST]), m3ua("0303", &[("0009", "ffffffff")])]);
        // This peer never answers the BEAT.
        rig.pass("2100ms");
        assert!(is_drained(rig));
        rig.reconfigure(&pair());
        first.send_frame(&m3ua("0401", &[]));
        rig.pass("3s");
        assert_eq!((answers(&first), rig.metric("link_up msc")), ("ERR0d".to_owned(), 0));

        set_draining(rig, false);
        rig.pass("100ms");
        first.expect_frame(&m3ua("0001", &[("000d", "00010002"), FIRST]));
        first.send_frame(&m3ua("0401", &[]));
        assert_eq!(
            (answers(&first), rig.metric("link_up msc"), is_drained(rig)),
            ("0403".to_owned(), 1, false)
        );
    });
}

#[test]
fn an_asp_that_does_not_come_back_is_made_to_connect_again_and_a_standby_is_not() {
    scenario(&pair(), |rig| {
        let ([silent], standby) = (rig.peers([STP_1]), rig.connect(STP_1));
        standby.send_frame(&m3ua("0301", &[]));
        set_draining(rig, true);
        rig.pass("10s");
        set_draining(rig, false);
        let open_slots = |time| {
            rig.pass(time);
            Vec::from_iter(rig.snapshot().link_report(LinkId::new(STP_1.0)).contexts.iter().map(|it| it.slot))
        };
        assert_eq!([open_slots("3900ms"), open_slots("200ms")], [vec![0, 1], vec![1]]);
        [silent, standby].iter().for_each(Peer::forget);
    });
}

#[test]
fn no_message_overtakes_those_that_wait_for_a_peer_that_is_slow_or_has_stalled() {
    for does_peer_recover in [true, false] {
        scenario(&pair(), |rig| {
            let [first, second, scf] = rig.peers([STP_1, STP_2, SCF_B]);
            let ids = first.establish("01", &scf);
            let send = |number| scf.send(&continue_("5c", &ids.1, &numbered(number)));
            rig.stall(&first);
            send(1);
            set_draining(rig, true);
            rig.pass("1s");
            send(2);
            assert_eq!(second.read(), None);
            if does_peer_recover {
                rig.resume(&first);
            }
            rig.pass("2s");
            send(3);
            let early = if does_peer_recover { &first } else { &second };
            for (peer, number) in [(early, 1), (early, 2), (&second, 3)] {
                peer.expect(&continue_(&ids.0, "01", &numbered(number)));
            }
            assert_eq!(rig.metric("link_drops_total"), 0);
            first.forget();
        });
    }
}
