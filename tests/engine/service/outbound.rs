//! Dialogues that a backend opens.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const HLR: &str = "447700900900";

#[test]
fn a_map_query_goes_by_the_outbound_rules_and_keeps_its_subsystems() {
    let rules = "outbound = [{ called_gt = '4477009009', point_codes = 30 }]";
    scenario(&format!("link.scf-c.point_codes = [30, 203]\n{rules}"), |rig| {
        let [_msc, mut scf, mut hlr] = rig.peers([MSC, SCF_A, (3, 4, 30, HLR)]);
        (scf.address, scf.gateway) = (title(SCF_A.3, 147), title(GATEWAY, 6));
        (hlr.address, hlr.gateway) = (title(HLR, 6), title(GATEWAY, 147));
        scf.send_sccp(&udt(RETURN_ON_ERROR, &hlr.address, &scf.address, &begin("5c", &map_query())));
        let result = accept(MAP_ANY_TIME_INFO) + &components(&["a20c020101300702014730023000"]);
        hlr.send(&end(&hlr.expect(&begin(ANY_ID, &map_query())), &result));
        scf.expect(&end("5c", &result));

        let (nowhere, query) = (title("447700900800", 6), begin("5d", &map_query()));
        scf.send_sccp(&udt(RETURN_ON_ERROR, &nowhere, &scf.address, &query));
        scf.expect_sccp(&udts(1, &scf.address, &nowhere, &query));
        scf.send_sccp(&udt(NO_RETURN, &nowhere, &scf.address, &query));
        scf.expect_answer(&provider_abort("5d", 4));
        rig.expect("link_drops_total scf-a no_translation", 2);
    });
}

#[test]
fn a_returned_query_goes_back_to_its_backend() {
    scenario("", |rig| {
        let [mut stp, scf] = rig.peers([MSC, SCF_A]);
        stp.address = title(HLR, 6);
        let query = begin("5c", &map_query());
        scf.send_frame(&data(2, 201, 10, &udt(RETURN_ON_ERROR, &stp.address, &scf.address, &query)));
        let forwarded = begin(&stp.expect(&begin(ANY_ID, &map_query())), &map_query());
        stp.send_sccp(&udts(1, &stp.gateway, &stp.address, &forwarded));
        scf.expect_sccp(&udts(1, &scf.address, &stp.address, &query));
        rig.expect("route_endings_total outbound returned", 1);
    });
}

#[test]
fn behind_a_shared_point_code_the_title_tells_a_backend_from_a_switch() {
    scenario(
        "backend.scf-a = { point_code = 10, shared_point_code = true }\noutbound = [{ point_codes = 10 }]",
        |rig| {
            let [msc] = rig.peers([MSC]);
            let mut scf = msc.clone();
            scf.address = title(SCF_A.3, 146);
            msc.hang_up("01", &scf, &msc.establish("01", &scf));
            scf.send_sccp(&udt(RETURN_ON_ERROR, &msc.address, &scf.address, &begin("5c", &map_query())));
            msc.expect(&begin(ANY_ID, &map_query()));
        },
    );
}
