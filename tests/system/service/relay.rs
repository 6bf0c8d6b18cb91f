//! Relay mode: a new called address, and no state.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const RELAY: &str = "route = [{ name = 'all', pool = 'all', mode = 'relay', fallback = 'release' }]";

#[test]
fn a_relayed_call_keeps_its_ids_and_its_later_messages_pass_through() {
    real_scenario(RELAY, |rig| {
        let [mut msc, mut scf] = rig.peers([MSC, SCF_A]);
        msc.send(&begin("01", &any_call()));
        (msc.gateway, scf.gateway) = (scf.address.clone(), msc.address.clone());
        scf.expect(&begin("01", &any_call()));
        rig.expect("route_endings_total all relayed", 1);
        rig.expect("route_open_dialogues", 0);

        scf.send(&continue_("5c", "01", &grant()));
        msc.expect(&continue_("5c", "01", &grant()));
        msc.hang_up("01", &scf, &("5c".into(), "01".into()));
    });
}
