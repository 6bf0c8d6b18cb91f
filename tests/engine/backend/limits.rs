//! Limits on new and on open dialogues, which hold for the whole gateway.

use capgate_testkit::fixtures::backends::{MSC_2, STANDBY, TWO_SWITCHES, assert_rejected, serve, spread};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

/// The same limits on each thing that can have them.
fn scopes(limits: &str) -> [(&'static str, String); 3] {
    [
        ("backend", format!("backend.scf-a.limits = {{ {limits} }}")),
        ("route", format!("route = [{{ name = 'all', pool = 'all', limits = {{ {limits} }} }}]")),
        ("switch", format!("switch.both = {{ calling_gt = '44770090001', limits = {{ {limits} }} }}")),
    ]
}

#[test]
fn a_rate_is_shared_by_all_workers_and_holds_at_ten_times_the_load() {
    for (scope, limits) in scopes("max_rate = 50") {
        scenario(&format!("{TWO_SWITCHES}{limits}"), |rig| {
            rig.tshark_options.set(None);
            let [first, second, scf] = rig.peers([MSC, MSC_2, SCF_A]);
            for _ in 0..40 {
                [&first, &second].repeat(25).iter().for_each(|msc| msc.send(&begin("01", &any_call())));
                rig.pass("100ms");
            }
            let (admitted, shed) = (scf.drain().len(), first.drain().len() + second.drain().len());
            assert_eq!((admitted, shed), (10 + 39 * 5, 2000 - admitted), "the burst, and then the rate");
            rig.expect(&format!("{scope}_limited_total rate"), shed as u64);
            rig.expect("route_endings_total limited", shed as u64);
            rig.expect("link_drops_total limited", shed as u64);
        });
    }
}

#[test]
fn open_dialogues_are_counted_over_all_workers_until_they_end_in_any_way_or_look_finished() {
    for (scope, limits) in scopes("max_open = 2") {
        scenario(&format!("{TWO_SWITCHES}{limits}"), |rig| {
            let [first, second, scf] = rig.peers([MSC, MSC_2, SCF_A]);
            first.establish("01", &scf);
            let live = second.establish("02", &scf);
            [&first, &second].into_iter().for_each(|msc| assert_rejected(msc, &any_call()));
            rig.expect(&format!("{scope}_limited_total open"), 2);
            second.hang_up("02", &scf, &live);

            scf.send(&provider_abort(&first.call("03", &scf), 4));
            first.expect_answer(&abort("03", &user_abort()));
            first.call("04", &scf);
            rig.pass("61s");
            first.expect_answer(&abort("04", &user_abort()));
            let resume = accept(CAP_V2) + &components(&[&invoke(1, 31, "")]);
            scf.send(&continue_("5c", &first.call("05", &scf), &resume));
            first.expect(&continue_(ANY_ID, "05", &resume));

            first.establish("06", &scf);
            rig.pass("11m");
            rig.expect("route_endings_total prearranged", 1);
            assert_rejected(&first, &any_call());
        });
    }
}

#[test]
fn a_retry_keeps_its_permit_on_the_route_and_frees_the_one_at_its_backend() {
    let changes = "backend.scf-a.limits.max_open = 1
        route = [{ name = 'all', pool = 'all', limits = { max_open = 2, max_rate = 2, burst = 2 } }]";
    scenario(changes, |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        a.send(&provider_abort(&msc.call("01", &a), 4));
        b.expect(&begin(ANY_ID, &any_call()));
        msc.call("02", &a);
        rig.pass("5s");
        assert_rejected(&msc, &any_call());
        rig.expect("route_limited_total open", 1);
    });
}

#[test]
fn a_full_backend_spills_into_its_pool_and_then_into_the_standby() {
    let limits = "backend.scf-a.limits.max_open = 2\nbackend.scf-c.limits.max_open = 1";
    scenario(&(STANDBY.replace("'scf-a'", "'scf-a', 'scf-c'") + limits), |rig| {
        let [msc, a, b, c] = rig.peers([MSC, SCF_A, SCF_B, SCF_C]);
        assert_eq!(spread(&msc, &[&a, &b, &c], 5), [0, 0, 2, 1, 1]);
    });
}

#[test]
fn a_switch_is_held_to_its_own_limit_and_a_shed_call_uses_up_none() {
    let changes = "switch.second = { point_codes = 11, limits = { max_rate = 1, max_open = 1 } }";
    scenario(&format!("{TWO_SWITCHES}{changes}"), |rig| {
        let [first, second] = rig.peers([MSC, MSC_2]);
        assert_rejected(&second, &any_call());
        let [scf] = rig.peers([SCF_A]);
        serve(&second, &scf);
        assert_rejected(&second, &any_call());
        (0..3).for_each(|_| serve(&first, &scf));
        assert_eq!((rig.metric("switch_dialogues_total second"), rig.metric("switch_limited_total")), (3, 1));
    });
}

#[test]
fn low_priority_is_shed_first_and_high_priority_last() {
    let routes = "route = [
        { name = 'low', service_key = 1, pool = 'all', priority = 'low' },
        { name = 'normal', service_key = 2, pool = 'all' },
        { name = 'high', service_key = 3, pool = 'all', priority = 'high' },
    ]";
    for (limits, expected) in [
        ("backend.scf-a.limits.max_open = 20", [16, 2, 2]),
        ("switch.any.limits = { max_rate = 1, burst = 9 }", [3, 3, 3]),
    ] {
        scenario(&format!("{routes}\n{limits}"), |rig| {
            let [msc, scf] = rig.peers([MSC, SCF_A]);
            let admitted = ["01", "02", "03"].map(|key| {
                (0..20).for_each(|_| msc.send(&begin("01", &call(key, "001010000000001"))));
                (msc.drain(), scf.drain().len()).1
            });
            assert_eq!(admitted, expected);
        });
    }
}

#[test]
fn a_relayed_begin_counts_for_the_rate_but_not_as_open() {
    let changes = "route = [{ name = 'all', pool = 'all', mode = 'relay' }]
        backend.scf-a.limits = { max_rate = 3, max_open = 1 }";
    scenario(changes, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        (0..3).for_each(|_| msc.send(&begin("01", &any_call())));
        assert_eq!(scf.drain().len(), 3);
        assert_rejected(&msc, &any_call());
    });
}

#[test]
fn the_reports_of_a_live_data_session_are_never_shed() {
    scenario("route = [{ name = 'all', pool = 'all', limits.max_open = 1 }]", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        msc.establish("01", &scf);
        let report = request(CAP_V3_GPRS) + &components(&[&invoke(1, 72, "3007a005a103800105")]);
        msc.send(&begin("02", &report));
        scf.expect(&begin(ANY_ID, &report));
    });
}
