//! Dialogues that end without a message, and those that only seem to.

use capgate_testkit::fixtures::backends::unsupervised_call;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_call_may_be_silent_for_hours_and_each_message_starts_the_wait_anew() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let (kept, _lost) = (msc.establish("01", &scf), msc.establish("02", &scf));
        rig.pass("11h 59m");
        rig.expect("route_open_dialogues", 2);
        scf.send(&continue_("5c", &kept.1, &components(&[&invoke(4, 55, "")])));
        msc.expect(&continue_(&kept.0, "01", &components(&[&invoke(4, 55, "")])));
        rig.pass("2m");
        rig.expect("route_endings_total all idle", 1);
        rig.pass("11h");
        msc.hang_up("01", &scf, &kept);
    });
}

#[test]
fn prearranged_ends_neither_fill_a_small_table_nor_displace_a_quiet_call() {
    scenario("dialogues = { max_open = 4, finished_timeout = '10h' }", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let quiet = msc.establish("01", &scf);
        for _ in 0..60 {
            unsupervised_call(&msc, "02", &scf);
            rig.pass("1m");
        }
        assert!(rig.metric("route_endings_total all reclaimed") >= 57);
        msc.hang_up("01", &scf, &quiet);
    });
}

#[test]
fn segments_that_stay_incomplete_are_returned_after_ten_seconds() {
    scenario("", |rig| {
        rig.tshark_options.set(None);
        let [msc, _scf] = rig.peers([MSC, SCF_A]);
        let parts = segments(3, "000001", &msc.gateway, &msc.address, &"62".repeat(30));
        parts[..2].iter().for_each(|segment| msc.send_sccp(segment));
        rig.pass("9s");
        assert_eq!(msc.read(), None);
        rig.pass("1s");
        msc.expect_sccp(&extended("12080f", &msc.address, &msc.gateway, &"62".repeat(10), "1004c2000001"));
        msc.send_sccp(&parts[2]);
        rig.expect("link_drops_total msc reassembly", 2);
    });
}

#[test]
fn nothing_is_reclaimed_while_any_worker_has_room_and_a_backends_begin_waits_its_time() {
    scenario("dialogues.max_open = 4", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        scf.send_sccp(&udt(RETURN_ON_ERROR, &msc.address, &scf.address, &begin("5d", "")));
        msc.expect(&begin(ANY_ID, ""));
        for reclaimed in [0, 0, 0, 1, 2, 3] {
            unsupervised_call(&msc, "02", &scf);
            rig.pass("10s");
            assert_eq!(rig.metric("route_endings_total reclaimed"), reclaimed);
        }
        assert_eq!(rig.metric("route_open_dialogues outbound"), 1);
        rig.pass("10m");
        rig.expect("route_endings_total outbound timeout", 1);
    });
}

#[test]
fn a_route_may_keep_its_dialogues_longer_or_shorter_than_the_others() {
    let routes = "dialogues = { idle_timeout = '1h', finished_timeout = '10m' }
        route = [
            { name = 'long', calling_gt = '447700900011', pool = 'all', idle_timeout = '3h', finished_timeout = '2h' },
            { name = 'short', calling_gt = '447700900012', pool = 'all', idle_timeout = '5m', finished_timeout = '1m' },
            { name = 'all', pool = 'all' },
        ]";
    scenario(routes, |rig| {
        let [mut msc, scf] = rig.peers([MSC, SCF_A]);
        for digits in ["447700900011", "447700900012", MSC.3] {
            msc.address = title(digits, 146);
            msc.establish("01", &scf);
            unsupervised_call(&msc, "02", &scf);
        }
        let endings = [
            ("50s", "short prearranged", "30s"),
            ("3m 30s", "short idle", "30s"),
            ("4m 30s", "all prearranged", "30s"),
            ("49m", "all idle", "1m"),
            ("59m", "long prearranged", "1m"),
            ("59m", "long idle", "1m"),
        ];
        for (before, ending, after) in endings {
            rig.pass(before);
            assert_eq!(rig.metric(&format!("route_endings_total {ending}")), 0, "{ending}");
            rig.pass(after);
            assert_eq!(rig.metric(&format!("route_endings_total {ending}")), 1, "{ending}");
        }
    });
}
