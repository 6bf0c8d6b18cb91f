//! Rewrite rules and conditions on fields, through the binary.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::fixtures::rewriting::{route, trigger};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_backends_rules_lie_next_to_it_and_hold_for_every_message_and_retry() {
    let add = |field, digit| format!("{{ field = '{field}', add_prefix = '{digit}' }}");
    let rules = |digit| {
        [add("initialDP.calledPartyNumber", digit), add("connect.destinationRoutingAddress", digit)]
            .join(", ")
    };
    let report = "{ field = 'applyChargingReport.timeInformation.timeIfNoTariffSwitch', set = 0 }";
    real_scenario(
        &format!("{}\nbackend.scf-b.rewrite = [{}, {report}]", route(&rules(1)), rules(2)),
        |rig| {
            let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
            msc.send(&begin("01", &trigger(CAP_V2, "8001018203041099")));
            a.send(&provider_abort(&a.expect(&begin(ANY_ID, &trigger(CAP_V2, "800101820484109109"))), 4));
            let towards_scf = b.expect(&begin(ANY_ID, &trigger(CAP_V2, "800101820404101299")));

            let connect = |number| {
                accept(CAP_V2) + &components(&[&invoke(1, 20, &tlv("30", &tlv("a0", &tlv("04", number))))])
            };
            b.send(&continue_("5c", &towards_scf, &connect("041099")));
            msc.send(&end(
                &msc.expect(&continue_(ANY_ID, "01", &connect("04102199"))),
                &components(&[&invoke(2, 36, "040da00ba003810101a10480020bb8")]),
            ));
            b.expect(&end("5c", &components(&[&invoke(2, 36, "040ca00aa003810101a103800100")])));
            rig.expect("rewrites_total route.all.1 applied", 2);
            rig.expect("rewrites_total backend.scf-b.3 applied", 1);
        },
    );
}
