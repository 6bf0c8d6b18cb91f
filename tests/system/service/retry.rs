//! A Begin goes to the next backend only when that cannot charge a call twice, or the pool says so.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_begin_that_was_returned_or_refused_goes_to_the_next_backend() {
    real_scenario("", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let refusals: [&dyn Fn(&str); 4] = [
            &|id| a.send_sccp(&udts(3, &a.gateway, &a.address, &begin(id, &any_call())[..30])),
            &|id| a.send(&provider_abort(id, 4)),
            &|id| a.send(&abort(id, &dialogue("6403800101"))),
            &|id| a.send(&abort(id, &refuse_context(CAP_V4))),
        ];
        for refuse in refusals {
            let first = msc.call("01", &a);
            refuse(&first);
            let second = b.expect(&begin(ANY_ID, &any_call()));
            assert_ne!(first, second);
            b.send(&continue_("5c", &second, &grant()));
            msc.hang_up("01", &b, &(msc.expect(&continue_(ANY_ID, "01", &grant())), second));
        }
        rig.expect("backend_endings_total scf-a refused", 3);
        rig.expect("backend_endings_total scf-a returned", 1);
        rig.expect("route_dialogues_total all", 4);
    });
}

#[test]
fn a_begin_that_vanishes_gets_the_fallback_and_a_late_answer_is_aborted() {
    real_scenario(
        "pool.all.answer_timeout = '200ms'\nroute = [{ name = 'all', pool = 'all', fallback = 'release' }]",
        |rig| {
            let [msc, a, _b] = rig.peers([MSC, SCF_A, SCF_B]);
            let id = msc.call("01", &a);
            msc.expect_answer(&end("01", &(accept(CAP_V2) + &release())));
            a.send(&continue_("5c", &id, &grant()));
            a.expect_answer(&provider_abort("5c", 1));

            msc.call("02", &a);
            a.disconnect();
            msc.expect_answer(&end("02", &(accept(CAP_V2) + &release())));
            rig.expect("backend_endings_total scf-a timeout", 2);
        },
    );
}
