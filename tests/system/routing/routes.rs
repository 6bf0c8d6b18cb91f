//! Conditions, pools and the fallback.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_route_matches_the_link_the_subsystem_and_the_called_title() {
    let route = "{ name = 'it', link = 'msc', ssn = '140-146', called_gt = '4477009001', pool = 'b' }";
    real_scenario(
        &format!("link.scf-c.point_codes = [10, 203]\nroute = [{route}, {{ name = 'all', pool = 'all' }}]"),
        |rig| {
            let [msc, a, b, mate] = rig.peers([MSC, SCF_A, SCF_B, (3, 4, 10, MSC.3)]);
            msc.call("01", &b);
            mate.call("02", &a);
            for called in [title(GATEWAY, 147), title("447700900300", 146)] {
                let mut msc = msc.clone();
                msc.gateway = called;
                msc.call("03", &a);
            }
        },
    );
}

#[test]
fn a_backend_gets_nothing_until_its_link_is_active_and_nothing_after() {
    real_scenario("", |rig| {
        let [msc, b] = rig.peers([MSC, SCF_B]);
        msc.call("01", &b);
        let a = rig.connect(SCF_A);
        for (request, chosen) in [("0301", &b), ("0401", &a), ("0402", &b), ("0401", &a), ("0302", &b)] {
            a.send_frame(&m3ua(request, &[]));
            a.drain();
            msc.call("01", chosen);
        }
    });
}
