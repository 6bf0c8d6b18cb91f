//! Drain, enable and weights, as the admin thread would use them.

use std::path::Path;

use capgate::config::Config;
use capgate::runtime::Gateway;
use capgate_engine::WeightError;
use capgate_engine::observe::{BackendState, StateCause};

use crate::health::{STANDBY, TOUCHY, assert_status, ignore, is_turned_away, serve, spread};
use crate::load::assert_completed;
use crate::support::process::{eventually, own_address, simulator};
use crate::support::rig::*;
use crate::support::wire::*;

#[test]
fn a_draining_backend_finishes_its_calls_and_gets_no_new_one_even_as_the_last() {
    virtual_scenario("", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let live = msc.establish("02", &a);
        rig.shared().drain(0);
        assert_status(rig, 0, BackendState::Draining, Some(StateCause::Operator));
        rig.expect("backend_state scf-a draining", 1);
        serve(&msc, &b);
        b.disconnect();
        is_turned_away(&msc, &any_call());
        msc.hang_up("02", &a, &live);

        a.disconnect();
        assert_status(rig, 0, BackendState::Down, Some(StateCause::Unreachable));
        let [a] = rig.peers([SCF_A]);
        is_turned_away(&msc, &any_call());
        rig.shared().enable(0);
        serve(&msc, &a);
    });
}

#[test]
fn enabling_starts_slowly_and_brings_a_trial_forward() {
    virtual_scenario(
        &TOUCHY.replace("health.trials = 2", "health.trials = 1\nhealth.slow_start = '1m'"),
        |rig| {
            let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
            rig.pass("1s");
            ignore(rig, &msc, &a, 2);
            rig.shared().drain(1);
            rig.pass("100ms");
            [0, 1].into_iter().for_each(|backend| rig.shared().enable(backend));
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
    virtual_scenario(&format!("{STANDBY}backend.scf-b.limits = {{ max_open = 1, max_rate = 1 }}"), |rig| {
        let [msc, b] = rig.peers([MSC, SCF_B]);
        let connection = accept(CAP_V2) + &components(&[&invoke(7, 17, "300c800500041321438103002143")]);
        b.send(&continue_("5c", &msc.call("01", &b), &connection));
        msc.expect(&continue_(ANY_ID, "01", &connection));
        let [_a] = rig.peers([SCF_A]);
        rig.shared().drain(1);
        rig.shared().set_weight(1, 1, Some(0)).unwrap();

        let assist = request(CAP_V2_ASSIST) + &components(&[&invoke(1, 16, "300a80050004132143820100")]);
        msc.send(&begin("a1", &assist));
        b.expect(&begin(ANY_ID, &assist));
    });
}

#[test]
fn a_weight_holds_from_the_next_begin_until_it_is_unset() {
    virtual_scenario("pool.all = { balance = 'round-robin', weights = { scf-b = 0 } }", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let shared = rig.shared();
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

#[test]
fn a_backend_that_is_drained_and_stopped_under_load_loses_no_call() {
    let text = config("node.workers = 2\npool.all.balance = 'imsi-hash'");
    let text = text.replace("127.0.0.1:", &format!("{}:", own_address()));
    let gateway = Gateway::start(Config::parse(&text, Path::new("")).unwrap()).unwrap();
    let shared = gateway.shared();
    let [a, _b] = [1, 2].map(|link| {
        let endpoint = &gateway.endpoints[link];
        simulator(&format!("scf --connect {endpoint} --point-code 20{link} --global-title 44770090020{link}"))
    });
    let until = |what, is_so: &dyn Fn() -> bool| eventually(what, || is_so().then_some(()));
    let begun = |backend: usize| shared.stats.sum(|worker| &worker.backends[backend].traffic.dialogues);
    until("the backends", &|| shared.is_backend_up(0) && shared.is_backend_up(1));
    let endpoint = &gateway.endpoints[0];
    let switch =
        simulator(&format!("ssf --connect {endpoint} --rate 500 --hold 200ms --duration 1m --timeout 50s"));

    until("calls", &|| begun(0) > 100);
    shared.drain(0);
    until("the drain", &|| shared.stats.sum(|worker| &worker.backends[0].traffic.open) == 0);
    assert_completed(&a.stop_and_report(), begun(0));
    let so_far = begun(1);
    until("more calls", &|| begun(1) > so_far + 100);
    assert_completed(&switch.stop_and_report(), begun(0) + begun(1));
    gateway.stop().unwrap();
}
