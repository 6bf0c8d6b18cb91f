//! The forms that real peers send.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn ids_of_one_to_four_octets_keep_their_length() {
    real_scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        for (own, other) in [("00", "000000ff"), ("0001", "ffffff"), ("800000", "0000"), ("00000000", "80")] {
            let towards_scf = msc.call(own, &scf);
            scf.send(&continue_(other, &towards_scf, &grant()));
            let towards_switch = msc.expect(&continue_(ANY_ID, own, &grant()));
            msc.send(&end(&towards_switch, &final_report()));
            scf.expect(&end(other, &final_report()));
        }
    });
}
