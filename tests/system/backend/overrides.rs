//! Drain, enable and weights, as the admin thread would use them.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use std::path::Path;

use capgate::config::Config;
use capgate::runtime::Gateway;
use capgate_testkit::load::{assert_completed, one_at_a_time};
use capgate_testkit::process::{eventually, own_address, simulator};
use capgate_testkit::rig::*;

#[test]
fn a_backend_that_is_drained_and_stopped_under_load_loses_no_call() {
    let _turn = one_at_a_time();
    let text = config("node.workers = 2\npool.all.balance = 'imsi-hash'");
    let text = text.replace("127.0.0.1:", &format!("{}:", own_address()));
    let gateway = Gateway::start(Config::parse(&text, Path::new("")).unwrap()).unwrap();
    let shared = gateway.snapshot();
    let [a, _b] = [1, 2].map(|link| {
        let endpoint = &gateway.endpoints()[link];
        simulator(&format!("scf --connect {endpoint} --point-code 20{link} --global-title 44770090020{link}"))
    });
    let until = |what, is_so: &dyn Fn() -> bool| eventually(what, || is_so().then_some(()));
    let begun = |backend: usize| shared.stats.sum(|worker| &worker.backends[backend].traffic.dialogues);
    until("the backends", &|| shared.is_backend_up(0) && shared.is_backend_up(1));
    let endpoint = &gateway.endpoints()[0];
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
