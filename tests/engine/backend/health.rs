//! A backend that fails its Begins is taken out, tried, and eased back in.

use capgate_engine::observe::{BackendState, StateCause};
use capgate_testkit::fixtures::backends::{
    QUICK_HEALTH_CHECK, STANDBY, assert_rejected, assert_status, let_calls_time_out, serve, spread,
};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn unanswered_begins_take_a_backend_out_and_trials_bring_it_back() {
    scenario(QUICK_HEALTH_CHECK, |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let live = msc.establish("02", &a);
        let_calls_time_out(rig, &msc, &a, 2);
        assert_status(rig, 0, BackendState::Down, Some(StateCause::Failures));
        assert_eq!((rig.metric("backend_state scf-a down"), rig.metric("backend_up scf-a")), (1, 1));
        serve(&msc, &b);
        msc.hang_up("02", &a, &live);

        rig.pass("5s");
        msc.call("01", &a);
        serve(&msc, &b);
        rig.pass("2200ms");
        msc.expect_answer(&abort("01", &user_abort()));
        serve(&msc, &b);

        rig.pass("3s");
        for _ in 0..2 {
            assert_status(rig, 0, BackendState::Down, Some(StateCause::Failures));
            serve(&msc, &a);
            serve(&msc, &b);
            rig.pass("100ms");
        }
        assert_status(rig, 0, BackendState::Up, None);
        (0..3).for_each(|_| serve(&msc, &a));
        assert_eq!((rig.metric("backend_trials_total"), rig.metric("backend_ejections_total scf-a")), (3, 1));
    });
}

#[test]
fn only_what_shows_a_fault_of_the_backend_counts_as_a_failure() {
    let error = |code: &str| accept(CAP_V2) + &components(&[&tlv("a3", &format!("0201010201{code}"))]);
    let returned =
        |a: &Peer<'_>, id: &str| a.send_sccp(&udts(3, &a.gateway, &a.address, &begin(id, &any_call())));
    type Answer<'a> = &'a dyn Fn(&Peer<'_>, &str);
    let cases: [(bool, Answer<'_>); 7] = [
        (true, &returned),
        (true, &|a, id| a.send(&provider_abort(id, 4))),
        (true, &|a, id| a.send(&end(id, &error("0b0a0101")))),
        (true, &|a, id| a.send(&end(id, &error("0c0a0102")))),
        (false, &|a, id| a.send(&end(id, &error("06")))),
        (false, &|a, id| a.send(&abort(id, &user_abort()))),
        (false, &|a, id| a.send(&abort(id, &refuse_context(CAP_V4)))),
    ];
    for (is_failure, answer) in cases {
        scenario(QUICK_HEALTH_CHECK, |rig| {
            rig.tshark_options.set(None);
            let [msc, a] = rig.peers([MSC, SCF_A]);
            (0..4).for_each(|_| answer(&a, &msc.call("01", &a)));
            assert_eq!(msc.drain().len(), 4);
            rig.pass("2s");
            assert_eq!(rig.metric("backend_state scf-a down"), u64::from(is_failure));
        });
    }
}

#[test]
fn a_begin_that_an_scf_need_not_serve_never_counts_against_it() {
    let trigger = initial_dp("64", "001010000000001");
    let with_portion = |pdu: &str| dialogue(pdu) + &components(&[&trigger]);
    let with = |each: &[&str]| request(CAP_V2) + &components(each);
    let with_members = |members: &str| with(&[&invoke(1, 0, &tlv("30", members))]);
    let name = format!("a1090607{CAP_V2}");
    let faulty = [
        accept(CAP_V2) + &components(&[&trigger]),
        with_portion("6403800100"),
        with_portion(&tlv("60", &format!("80020640{name}"))),
        with_portion(&tlv("60", &format!("{name}80020780"))),
        with_portion(&tlv("60", &format!("{name}be03020100"))),
        String::new(),
        request(CAP_V2),
        request(CAP_V2) + "6c00",
        with(&[&trigger, &invoke(2, 0, "3003800164")]),
        with(&[&trigger, &invoke(2, 22, "04028090")]),
        with(&[&trigger, "a17f00"]),
        with(&[&trigger, &trigger]),
        with(&[&trigger, "a203020101"]),
        with(&[&invoke(1, 0, "")]),
        with(&[&invoke(1, 99, "")]),
        with(&[&initial_dp_sms()]),
        request(CAP_V3_SMS) + &components(&[&trigger]),
        with_members("9c0102"),
        with_members("8001649c0163"),
        with_members("800164837f00"),
        with_members("8001649c01029c0102"),
        with_members("8001649f32009f7f0100"),
    ];
    let valid = [any_call(), with_members("8001649c01029f7f0100"), with_portion(&tlv("60", &name))];
    let system_failure = accept(CAP_V2) + &components(&["a30902010102010b0a0101"]);
    type Answer<'a> = &'a dyn Fn(&Peer<'_>, &str);
    let answers: [Answer<'_>; 5] = [
        &|_, _| {},
        &|a, id| a.send(&abort(id, &dialogue("6403800101"))),
        &|a, id| a.send(&provider_abort(id, 2)),
        &|a, id| a.send(&end(id, &system_failure)),
        &|a, id| a.send_sccp(&udts(7, &a.gateway, &a.address, &begin(id, ""))),
    ];
    for answer in answers {
        let fail = |rig: &Rig, [msc, a]: &[Peer<'_>; 2], portions: &str| {
            rig.tshark_options.set(None);
            for _ in 0..2 {
                msc.send(&begin("01", portions));
                answer(a, &a.expect(&begin(ANY_ID, portions)));
            }
            rig.pass("2200ms");
            assert_eq!(msc.drain().len(), 2);
            rig.metric("backend_ejections_total")
        };
        scenario(QUICK_HEALTH_CHECK, |rig| {
            let peers = rig.peers([MSC, SCF_A]);
            faulty.iter().for_each(|portions| assert_eq!(fail(rig, &peers, portions), 0, "{portions}"));
        });
        for portions in &valid {
            scenario(QUICK_HEALTH_CHECK, |rig| {
                assert_eq!(fail(rig, &rig.peers([MSC, SCF_A]), portions), 1, "{portions}")
            });
        }
    }
}

#[test]
fn a_faulty_begin_that_tcap_aborts_gets_the_fallback_and_no_retry() {
    scenario("route = [{ name = 'all', pool = 'all', fallback = 'release' }]", |rig| {
        let [msc, a, _b] = rig.peers([MSC, SCF_A, SCF_B]);
        let portions = accept(CAP_V2) + &components(&[&initial_dp("64", "001010000000001")]);
        msc.send(&begin("01", &portions));
        a.send(&abort(&a.expect(&begin(ANY_ID, &portions)), &dialogue("6403800101")));
        msc.expect_answer(&end("01", &(accept(CAP_V2) + &release())));
    });
}

#[test]
fn an_envelope_that_the_switch_has_chosen_never_counts_against_a_backend() {
    scenario(&format!("{QUICK_HEALTH_CHECK}\nbackend.scf-a.calling_address = 'switch'"), |rig| {
        rig.tshark_options.set(None);
        let [msc, a] = rig.peers([MSC, SCF_A]);
        let (sent, forwarded) = (begin("01", &any_call()), begin(ANY_ID, &any_call()));
        for cause in [8, 9, 10, 12, 13, 14].repeat(2) {
            msc.send_sccp(&extended("118102", &msc.gateway, &msc.address, &sent, ""));
            let id = a.expect_sccp(&extended("118101", &a.address, &msc.address, &forwarded, ""));
            a.send_sccp(&extended(
                &format!("12{cause:02x}0f"),
                &msc.address,
                &a.address,
                &begin(&id, ""),
                "",
            ));
        }
        // No answer can be routed to these: one lacks its title, and one its subsystem.
        for calling in ["0292", "410a00"].repeat(2) {
            msc.send_sccp(&udt(RETURN_ON_ERROR, &msc.gateway, calling, &sent));
            a.expect_sccp(&udt(RETURN_ON_ERROR, &a.address, calling, &forwarded));
        }
        rig.pass("3s");
        assert_eq!((msc.drain().len(), rig.metric("backend_ejections_total")), (16, 0));
    });
}

#[test]
fn the_share_of_failures_decides_and_each_backend_may_have_its_own() {
    let cases =
        [("", 0), ("backend.scf-a.health.failure_percent = 40", 1), ("health.failure_percent = 40", 1)];
    let off = "health.failure_percent = 1\nbackend.scf-a.health.failure_percent = 'off'";
    for (setting, ejections) in cases.into_iter().chain([(off, 0)]) {
        scenario(setting, |rig| {
            rig.tshark_options.set(None);
            let [msc, a] = rig.peers([MSC, SCF_A]);
            (0..12).for_each(|_| serve(&msc, &a));
            (0..8).for_each(|_| a.send(&provider_abort(&msc.call("01", &a), 4)));
            msc.drain();
            rig.pass("2s");
            assert_eq!(rig.metric("backend_ejections_total"), ejections, "{setting}");
        });
    }
}

#[test]
fn a_pool_whose_backends_all_fail_goes_on_trying_them_unless_it_is_told_not_to() {
    scenario(QUICK_HEALTH_CHECK, |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let_calls_time_out(rig, &msc, &a, 2);
        let_calls_time_out(rig, &msc, &b, 2);
        rig.expect("backend_state down", 3);
        (0..3).for_each(|_| serve(&msc, &a));
    });
    scenario(&format!("{QUICK_HEALTH_CHECK}pool.all.all_failing = 'fallback'"), |rig| {
        let [msc, a] = rig.peers([MSC, SCF_A]);
        let_calls_time_out(rig, &msc, &a, 2);
        assert_rejected(&msc, &any_call());
        rig.expect("route_endings_total no_backend", 1);
        rig.pass("5s");
        serve(&msc, &a);
        assert_rejected(&msc, &any_call());
    });
}

#[test]
fn a_returning_backend_gets_its_own_subscribers_back_by_degrees() {
    let changes = "health.slow_start = '10s'\npool.all = { balance = 'imsi-hash', answer_timeout = '1h' }";
    scenario(changes, |rig| {
        rig.tshark_options.set(None);
        let [msc, a, b, c] = rig.peers([MSC, SCF_A, SCF_B, SCF_C]);
        rig.pass("100ms");
        assert_status(rig, 0, BackendState::Up, None);
        let home = spread(&msc, &[&a, &b, &c], 600);
        a.disconnect();
        rig.pass("1s");
        assert_status(rig, 0, BackendState::Down, Some(StateCause::Unreachable));

        let [a] = rig.peers([SCF_A]);
        let away = spread(&msc, &[&a, &b, &c], 600);
        assert!(!away.contains(&0));
        rig.pass("5s");
        assert_status(rig, 0, BackendState::Up, Some(StateCause::SlowStart));
        rig.expect("backend_share_percent scf-a", 49);
        let halfway = spread(&msc, &[&a, &b, &c], 600);
        assert!((0..600).all(|i| halfway[i] == home[i] || (home[i] == 0 && halfway[i] == away[i])));
        assert!((70..130).contains(&halfway.iter().filter(|&&scf| scf == 0).count()));
        rig.pass("6s");
        assert_eq!(spread(&msc, &[&a, &b, &c], 600), home);
    });
}

#[test]
fn backends_that_return_together_keep_their_subscribers() {
    scenario("health.slow_start = '10s'\npool.all.balance = 'imsi-hash'", |rig| {
        rig.tshark_options.set(None);
        let [msc] = rig.peers([MSC]);
        rig.pass("1m");
        let [a, b] = rig.peers([SCF_A, SCF_B]);
        let rounds = ["3s", "8s", "1s"].map(|wait| (spread(&msc, &[&a, &b], 100), rig.pass(wait)).0);
        assert!(rounds[0] == rounds[2] && rounds[1] == rounds[2]);
    });
}

#[test]
fn a_slow_start_costs_no_call() {
    scenario("health.slow_start = '10s'\nbackend.scf-b.limits.max_open = 1", |rig| {
        let [msc, b] = rig.peers([MSC, SCF_B]);
        rig.pass("1m");
        let [a] = rig.peers([SCF_A]);
        rig.expect("backend_share_percent scf-a", 0);
        assert_eq!(spread(&msc, &[&a, &b], 3), [1, 0, 0]);
    });
}

#[test]
fn the_standby_pool_gets_what_the_pool_cannot_take_under_its_own_timeout() {
    scenario(&format!("{QUICK_HEALTH_CHECK}{STANDBY}"), |rig| {
        let [msc, b] = rig.peers([MSC, SCF_B]);
        serve(&msc, &b);
        let [a] = rig.peers([SCF_A]);
        serve(&msc, &a);

        a.send(&provider_abort(&msc.call("02", &a), 4));
        let retried = b.expect(&begin(ANY_ID, &any_call()));
        rig.pass("30s");
        b.send(&provider_abort(&retried, 4));
        msc.expect_answer(&abort("02", &user_abort()));

        let_calls_time_out(rig, &msc, &a, 1);
        serve(&msc, &b);
        rig.expect("route_standby_dialogues_total all", 3);
        b.disconnect();
        serve(&msc, &a);
    });
}

#[test]
fn a_relay_route_has_its_standby_too() {
    let changes = STANDBY.replace("standby", "mode = 'relay', standby");
    scenario(&changes, |rig| {
        let [msc, mut b] = rig.peers([MSC, SCF_B]);
        b.gateway = msc.address.clone();
        msc.send(&begin("01", &any_call()));
        b.expect(&begin("01", &any_call()));
    });
}
