//! The forms of what capgate says in an SCF's place, as tshark and pycrate read them.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use capgate_testkit::{pycrate, tshark};

#[test]
fn a_release_bears_the_routes_causes() {
    let route =
        "{ name = 'all', pool = 'all', fallback = 'release', release_cause = 42, sms_release_cause = 41 }";
    let released = end("01", &(accept(CAP_V4) + &components(&[&invoke(1, 22, "040280aa")])));
    real_scenario(&format!("route = [{route}]"), |rig| {
        let [msc] = rig.peers([MSC]);
        msc.send(&begin("01", &call_in(CAP_V4)));
        msc.expect_answer(&released);
        msc.send(&begin("02", &(request(CAP_V3_SMS) + &components(&[&initial_dp_sms()]))));
        msc.expect_answer(&end("02", &(accept(CAP_V3_SMS) + &components(&[&invoke(1, 66, "040129")]))));
    });
    tshark::assert_reads(&released, "camel.cause_indicator", "42");
}

/// pycrate has the standard's explicit tags, and tshark implicit ones.
#[test]
fn the_answer_to_a_data_session_bears_its_reference_in_the_senders_form() {
    let head = format!("80020780a1090607{CAP_V3_GPRS}");
    let reference = |members: &str| user_information("04000001010502", &tlv("30", members));
    let forms = [
        ("release", "a10602047fffff01", "a00602047fffff01a103020101", invoke(1, 79, "3003800100")),
        ("continue", "81047fffff01", "80047fffff01810101", invoke(1, 75, "3000")),
    ];
    let [explicit, implicit] = forms.map(|(fallback, given, returned, invoke)| {
        let proposal = dialogue(&tlv("60", &(head.clone() + &reference(given))));
        let acceptance =
            dialogue(&tlv("61", &format!("{head}a203020100a305a103020100{}", reference(returned))));
        let answer = end("01", &(acceptance + &components(&[&invoke])));
        scenario(&format!("route = [{{ name = 'all', pool = 'all', fallback = '{fallback}' }}]"), |rig| {
            let [msc] = rig.peers([MSC]);
            msc.send(&begin("01", &(proposal.clone() + &components(&[&initial_dp_gprs()]))));
            msc.expect_answer(&answer);
        });
        answer
    });
    pycrate::assert_reads(
        [&explicit],
        ["79 {'destinationReference': 2147483393, 'originationReference': 1}"],
    );
    tshark::assert_reads(&implicit, "camel.destinationReference camel.originationReference", "2147483393 1");
}

#[test]
fn an_abort_gives_its_reason_to_the_contexts_that_know_one() {
    scenario("backend.scf-a.limits.max_open = 1", |rig| {
        let [msc] = rig.peers([MSC]);
        let is_aborted = |portions: &str, reason: &str| {
            msc.send(&begin("01", portions));
            msc.expect_answer(&abort("01", reason));
        };
        is_aborted(&call_in(CAP_V4), &reasoned_abort(1));
        is_aborted(&(request(CAP_V3_SMS) + &components(&[&initial_dp_sms()])), &reasoned_abort(1));
        is_aborted(&call_in(CAP_V3), &user_abort());
        is_aborted(&components(&[&initial_dp("64", "001010000000001")]), "");

        let [scf] = rig.peers([SCF_A]);
        msc.send(&begin("02", &call_in(CAP_V4)));
        scf.expect(&begin(ANY_ID, &call_in(CAP_V4)));
        is_aborted(&call_in(CAP_V4), &reasoned_abort(5));
        rig.pass("61s");
        msc.expect_answer(&abort("02", &reasoned_abort(2)));
    });
    let [congested, expired] = [5, 2].map(|reason| abort("01", &reasoned_abort(reason)));
    tshark::assert_reads(&congested, "camel.CAP_U_ABORT_REASON", "5");
    pycrate::assert_reads([&congested, &expired], ["congestion", "application-timer-expired"]);
}
