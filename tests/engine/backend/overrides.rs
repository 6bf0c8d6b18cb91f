//! Drain, enable and weights, as the admin thread would use them.

use capgate_engine::WeightError;
use capgate_engine::observe::{BackendState, StateCause};
use capgate_testkit::fixtures::backends::{
    QUICK_HEALTH_CHECK, STANDBY, assert_rejected, assert_status, let_calls_time_out, serve, spread,
};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_draining_backend_finishes_its_calls_and_gets_no_new_one_even_as_the_last() {
    scenario("", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let live = msc.establish("02", &a);
        rig.snapshot().drain(0);
        assert_status(rig, 0, BackendState::Draining, Some(StateCause::Operator));
        rig.expect("backend_state scf-a draining", 1);
        serve(&msc, &b);
        b.disconnect();
        assert_rejected(&msc, &any_call());
        msc.hang_up("02", &a, &live);

        a.disconnect();
        assert_status(rig, 0, BackendState::Down, Some(StateCause::Unreachable));
        let [a] = rig.peers([SCF_A]);
        assert_rejected(&msc, &any_call());
        rig.snapshot().enable(0);
        serve(&msc, &a);
    });
}

#[test]
fn enabling_starts_slowly_and_brings_a_trial_forward() {
    scenario(
        &QUICK_HEALTH_CHECK.replace("health.trials = 2", "health.trials = 1\nhealth.slow_start = '1m'"),
        |rig| {
            let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
            rig.pass("1s");
            let_calls_time_out(rig, &msc, &a, 2);
            rig.snapshot().drain(1);
            rig.pass("100ms");
            [0, 1].into_iter().for_each(|backend| rig.snapshot().enable(backend));
            rig.pass("100ms");
            serve(&msc, &a);
            serve(&msc, &b);
            rig.pass("100ms");
            [0, 1]
                .into_iter()
                .for_each(|index| assert_status(rig, index, BackendState::Up, Some(StateCause::SlowStart)));
        },
    );
}

#[test]
fn an_assist_reaches_its_backend_though_that_is_a_standby_that_drains_has_no_weight_and_is_full() {
    scenario(&format!("{STANDBY}backend.scf-b.limits = {{ max_open = 1, max_rate = 1 }}"), |rig| {
        let [msc, b] = rig.peers([MSC, SCF_B]);
        let connection = accept(CAP_V2) + &components(&[&invoke(7, 17, "300c800500041321438103002143")]);
        b.send(&continue_("5c", &msc.call("01", &b), &connection));
        msc.expect(&continue_(ANY_ID, "01", &connection));
        let [_a] = rig.peers([SCF_A]);
        rig.snapshot().drain(1);
        rig.snapshot().set_weight(1, 1, Some(0)).unwrap();

        let assist = request(CAP_V2_ASSIST) + &components(&[&invoke(1, 16, "300a80050004132143820100")]);
        msc.send(&begin("a1", &assist));
        b.expect(&begin(ANY_ID, &assist));
    });
}

#[test]
fn a_weight_holds_from_the_next_begin_until_it_is_unset() {
    scenario("pool.all = { balance = 'round-robin', weights = { scf-b = 0 } }", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let shared = rig.snapshot();
        assert_eq!(spread(&msc, &[&a, &b], 4), [0; 4]);
        shared.set_weight(0, 1, Some(3)).unwrap();
        assert_eq!(spread(&msc, &[&a, &b], 4), [1, 0, 1, 1]);
        assert_eq!((rig.metric("pool_weight all scf-b"), rig.metric("pool_weight b")), (3, 1));
        shared.set_weight(0, 1, None).unwrap();
        assert_eq!(spread(&msc, &[&a, &b], 4), [0; 4]);

        assert_eq!(shared.set_weight(1, 0, Some(1)), Err(WeightError::NotAMember));
        assert_eq!(shared.set_weight(0, 0, Some(1_000_001)), Err(WeightError::TooHigh));
        assert_eq!((shared.weight(0, 0), shared.weight(1, 0)), (Some(1), None));
    });
}
