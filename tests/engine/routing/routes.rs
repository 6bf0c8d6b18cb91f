//! Conditions, pools and the fallback.

use capgate_testkit::fixtures::fallbacks::{fallbacks, gprs, sms};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

/// Each Begin has to take the route with `condition` if its flag is set, and else the one behind it.
fn assert_matches(condition: &str, cases: &[(bool, String)]) {
    scenario(
        &format!("route = [{{ name = 'it', {condition}, pool = 'b' }}, {{ name = 'all', pool = 'all' }}]"),
        |rig| {
            let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
            for (matches, portions) in cases {
                msc.send(&begin("01", portions));
                if *matches { &b } else { &a }.expect(&begin(ANY_ID, portions));
            }
        },
    );
}

#[test]
fn a_route_matches_the_service_key_and_the_imsi_together() {
    let cases = [
        (true, call("64", "001020000000001")),
        (true, call("00c8", "001010150000000")),
        (true, call("012b", "001010199999999")),
        (false, call("012c", "001020000000001")),
        (false, call("64", "001010200000000")),
        (false, call("64", "001010149999999")),
        (false, map_query()),
    ];
    assert_matches("service_key = [100, '200-299'], imsi = ['00102', '00101015-00101019']", &cases);
}

#[test]
fn a_route_matches_the_fields_of_short_messages_data_sessions_and_core_inap() {
    let inap = request(CS1_CALL) + &components(&[&invoke(1, 0, "3003800109")]);
    assert_matches(
        "service_key = '7-9'",
        &[(true, sms()), (true, gprs()), (true, inap.clone()), (false, any_call())],
    );
    assert_matches("imsi = '001010000000001'", &[(true, sms()), (true, gprs()), (false, inap)]);
}

#[test]
fn a_route_matches_the_calling_and_the_called_number() {
    assert_matches("calling_number = '447700900001'", &[(true, any_call()), (true, gprs()), (false, sms())]);
    let to_isup_number = request(CAP_V2) + &components(&[&invoke(1, 0, "300d80010182080410447700095055")]);
    let elsewhere = any_call().replace("447700095055", "447700096055");
    assert_matches(
        "called_number = '4477009005'",
        &[(true, any_call()), (true, to_isup_number), (false, elsewhere)],
    );
}

#[test]
fn a_route_matches_the_event_type_the_operation_and_the_context() {
    let terminating = any_call().replace("9c0102", "9c010c");
    assert_matches(
        "event_type = ['termAttemptAuthorized', 'origAttemptAuthorized']",
        &[(true, terminating), (false, any_call()), (false, sms())],
    );
    assert_matches(
        "operation = ['initialDPSMS', 71]",
        &[(true, sms()), (true, map_query()), (false, any_call())],
    );
    let (v4, bare) =
        (any_call().replace(CAP_V2, CAP_V4), components(&[&initial_dp("64", "001010000000001")]));
    let cases =
        [(true, v4), (true, map_query()), (true, bare), (true, sms()), (false, gprs()), (false, any_call())];
    assert_matches("context = ['cap-v4', 'cap-v3-sms', '0.4.0.0.1.0.29.*', 'none']", &cases);
}

#[test]
fn a_begin_without_a_route_is_aborted() {
    scenario("route = [{ name = 'key', service_key = 5, pool = 'b' }]", |rig| {
        let [msc] = rig.peers([MSC]);
        msc.send(&begin("01", &any_call()));
        msc.expect_answer(&abort("01", &user_abort()));
        msc.send(&begin("02", ""));
        msc.expect_answer(&abort("02", ""));
        rig.expect("link_drops_total msc no_route", 2);
    });
}

#[test]
fn least_dialogues_follows_the_open_calls() {
    scenario("pool.all.balance = 'least-dialogues'", |rig| {
        let [msc, a] = rig.peers([MSC, SCF_A]);
        let calls = ["01", "02"].map(|id| (id, msc.establish(id, &a)));
        let [b] = rig.peers([SCF_B]);
        msc.establish("03", &b);
        msc.establish("04", &b);
        calls.iter().for_each(|(id, ids)| msc.hang_up(id, &a, ids));
        msc.establish("05", &a);
        msc.establish("06", &a);
    });
}

#[test]
fn round_robin_follows_the_weights() {
    scenario("pool.all = { balance = 'round-robin', weights = { scf-a = 2, scf-c = 0 } }", |rig| {
        let [msc, a, b, _c] = rig.peers([MSC, SCF_A, SCF_B, SCF_C]);
        for scf in [&a, &b, &a, &a, &b, &a] {
            msc.call("01", scf);
        }
    });
}

#[test]
fn the_fallback_answers_in_the_form_of_the_service() {
    for fallback in ["release", "continue"] {
        scenario(&format!("route = [{{ name = 'all', pool = 'all', fallback = '{fallback}' }}]"), |rig| {
            let [msc] = rig.peers([MSC]);
            for (begin, end) in fallbacks(fallback) {
                msc.send(&begin);
                msc.expect_answer(&end);
            }
            msc.send(&begin("02", &map_query()));
            msc.expect_answer(&abort("02", &user_abort()));
            rig.expect("route_fallbacks_total all", 4);
            rig.expect("route_endings_total all no_backend", 4);
        });
    }
}
