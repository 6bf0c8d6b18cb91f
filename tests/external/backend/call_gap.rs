//! The CallGap that capgate sends, as tshark and pycrate read it.

use capgate_testkit::fixtures::backends::{MSC_2, TWO_SWITCHES};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use capgate_testkit::{pycrate, tshark};

#[test]
fn a_route_that_sheds_a_call_gaps_each_v3_and_v4_switch_and_renews_that_halfway() {
    let route = "route = [{ name = 'all', pool = 'all', fallback = 'release', release_cause = 42,
        limits.max_open = 1, call_gap = { interval = '200ms', duration = '20s' } }]";
    let gapping = |context| {
        let argument = "3019a005a203800164a107800114810200c8820100a304810280aa";
        continue_("000007", "07", &(accept(context) + &components(&[&invoke(1, 41, argument)])))
    };
    scenario(&format!("{TWO_SWITCHES}{}", route.replace('\n', "")), |rig| {
        let [first, second, scf] = rig.peers([MSC, MSC_2, SCF_A]);
        first.establish("01", &scf);
        let shed = |msc: &Peer<'_>, context, is_gapped| {
            msc.send(&begin("07", &call_in(context)));
            if is_gapped {
                msc.expect_answer(&gapping(context));
                msc.expect_answer(&end("07", &components(&[&invoke(2, 22, "040280aa")])));
            } else {
                msc.expect_answer(&end(
                    "07",
                    &(accept(context) + &components(&[&invoke(1, 22, "040280aa")])),
                ));
            }
        };
        shed(&first, CAP_V2, false);
        shed(&first, CAP_V4, true);
        shed(&second, CAP_V3, true);
        rig.pass("9s");
        shed(&first, CAP_V4, false);
        rig.pass("1s");
        shed(&first, CAP_V4, true);
        rig.expect("route_call_gaps_total all", 3);
    });
    let fields = "camel.gapOnService_element camel.serviceKey camel.gapIndicatorsDuration camel.gapInterval \
        camel.controlType";
    tshark::assert_reads(&gapping(CAP_V4), fields, "1 100 20 200 0");
    pycrate::assert_reads([&gapping(CAP_V4)], ["41"]);
}

#[test]
fn capgates_gap_can_name_its_scf_and_comes_before_an_abort_too() {
    let changes = "dialogues.max_open = 1
        route = [{ name = 'all', pool = 'all', call_gap = { interval = '5ms', scf_id = '91447700091000' } }]";
    let argument = "301fa0123010a005a203800164810791447700091000a10680010a810105820100";
    let gapping =
        continue_("020304", "01020304", &(accept(CAP_V4) + &components(&[&invoke(1, 41, argument)])));
    real_scenario(changes, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        msc.establish("01", &scf);
        msc.send(&begin("01020304", &call_in(CAP_V4)));
        msc.expect_answer(&gapping);
        msc.expect_answer(&abort("01020304", &reasoned_abort(5)));
    });
    tshark::assert_reads(&gapping, "camel.serviceKey camel.scfID", "100 91447700091000");
    pycrate::assert_reads([&gapping], ["41"]);
}
