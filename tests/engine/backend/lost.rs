//! The dialogues of a backend that is gone for good.

use capgate_testkit::fixtures::backends::{QUICK_HEALTH_CHECK, let_calls_time_out};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

/// Opens a dialogue that `scf` answers with a Continue.
fn open(msc: &Peer<'_>, id: &str, scf: &Peer<'_>, portions: &str, answer: &str) {
    msc.send(&begin(id, portions));
    scf.send(&continue_("5c", &scf.expect(&begin(ANY_ID, portions)), answer));
    msc.expect(&continue_(ANY_ID, id, answer));
}

#[test]
fn dialogues_are_kept_by_default_and_through_a_short_outage() {
    for (changes, outage) in [("", "1h"), ("health.lost_dialogues = 'abort'", "59s")] {
        scenario(changes, |rig| {
            let [msc, mut a] = rig.peers([MSC, SCF_A]);
            let live = msc.establish("01", &a);
            for _ in 0..2 {
                a.disconnect();
                rig.pass(outage);
                [a] = rig.peers([SCF_A]);
                rig.pass("1s");
            }
            msc.hang_up("01", &a, &live);
        });
    }
}

#[test]
fn each_lost_dialogue_is_released_in_its_own_form_and_no_other_backends_is_touched() {
    let changes =
        "health.lost_dialogues = 'release'\nroute = [{ name = 'all', pool = 'all', release_cause = 41 }]";
    scenario(changes, |rig| {
        let [msc, b] = rig.peers([MSC, SCF_B]);
        let other = msc.establish("0b", &b);
        let [a] = rig.peers([SCF_A]);
        msc.establish("01", &a);
        let (sms, arm) = (
            request(CAP_V3_SMS) + &components(&[&initial_dp_sms()]),
            invoke(1, 63, "300aa0083006800103810101"),
        );
        open(&msc, "02", &a, &sms, &(accept(CAP_V3_SMS) + &components(&[&arm])));
        open(&msc, "03", &a, &sms, &(accept(CAP_V3_SMS) + &components(&[&arm, &invoke(2, 65, "")])));
        open(
            &msc,
            "04",
            &a,
            &(request(CAP_V3_GPRS) + &components(&[&initial_dp_gprs()])),
            &accept(CAP_V3_GPRS),
        );
        open(&msc, "05", &a, &map_query(), &accept(MAP_ANY_TIME_INFO));
        open(&msc, "06", &a, &any_call(), &(accept(CAP_V2) + &components(&[&invoke(1, 31, "")])));
        a.disconnect();
        rig.pass("62s");

        let ending = |id, operation, argument| end(id, &components(&[&invoke(127, operation, argument)]));
        msc.expect_answer(&ending("01", 22, "040280a9"));
        msc.expect_answer(&ending("02", 66, "040115"));
        msc.expect_answer(&abort("03", &reasoned_abort(1)));
        msc.expect_answer(&ending("04", 79, "3003800100"));
        msc.expect_answer(&abort("05", &user_abort()));
        rig.expect("backend_endings_total scf-a backend_lost", 5);
        rig.expect("backend_endings_total scf-a prearranged", 1);
        msc.hang_up("0b", &b, &other);
    });
}

#[test]
fn lost_dialogues_end_at_the_set_rate_and_wait_for_a_congested_switch() {
    let changes = "health = { lost_dialogues = 'abort', lost_after = '1s', lost_rate = 100 }
        link.msc.send_queue_bytes = 1048576";
    scenario(changes, |rig| {
        rig.tshark_options.set(None);
        let [msc, a] = rig.peers([MSC, SCF_A]);
        (0..300).for_each(|id| drop(msc.establish(&format!("{id:04x}"), &a)));
        a.disconnect();
        rig.pass("2s");
        let first = msc.drain().len();
        assert!((100..=110).contains(&first), "{first}");

        rig.stall(&msc);
        let stray = msc.frame(&continue_("09", "09", ""));
        (0..10_000).for_each(|_| msc.send_frame(&stray));
        rig.pass("10s");
        rig.expect("route_open_dialogues", 300 - first as u64);
        rig.resume(&msc);
        msc.drain();
        rig.pass("3s");
        assert_eq!(msc.drain().len(), 300 - first);
    });
}

#[test]
fn a_backend_within_reach_is_lost_only_if_it_fails_its_begins_and_says_nothing_at_all() {
    scenario(&format!("{QUICK_HEALTH_CHECK}health.lost_dialogues = 'abort'"), |rig| {
        let [msc, a] = rig.peers([MSC, SCF_A]);
        let (towards_switch, towards_scf) = msc.establish("02", &a);
        let_calls_time_out(rig, &msc, &a, 2);
        rig.pass("2m");
        a.send(&continue_("5c", &towards_scf, ""));
        msc.expect(&continue_(&towards_switch, "02", ""));
        let_calls_time_out(rig, &msc, &a, 1);
        rig.pass("2m");
        rig.expect("route_open_dialogues", 1);
        let_calls_time_out(rig, &msc, &a, 1);
        msc.expect_answer(&abort("02", &user_abort()));
    });
}
