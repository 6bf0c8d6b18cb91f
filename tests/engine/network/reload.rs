//! Reloads that add and remove networks, and move a link to another.

use capgate_testkit::fixtures::networks::*;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use capgate_testkit::workers::parse;

#[test]
fn calls_and_routes_keep_their_networks_while_others_come_and_go() {
    let routes =
        "route = [{ name = 'south', network = 'south', pool = 'b' }, { name = 'all', pool = 'all' }]";
    scenario(&two_hosts("", routes), |rig| {
        let ([a, b], [north, south]) = (rig.peers([SCF_A, SCF_B]), hosts(rig));
        for extra in ["network.east.point_code = 7\n", "", "network.east.point_code = 8\n"] {
            let calls =
                [(&north, &a), (&south, &b)].map(|(switch, scf)| (switch, scf, switch.establish("01", scf)));
            rig.reconfigure(&(extra.to_owned() + &two_hosts("", routes)));
            calls.iter().for_each(|(switch, scf, ids)| switch.hang_up("01", scf, ids));
            rig.expect("network_info", 3 + u64::from(!extra.is_empty()));
        }
        south.call("01", &b);
    });
}

#[test]
fn the_calls_of_a_link_that_has_moved_take_no_other_link_to_their_point_code() {
    // Both hosts were in one network, in which point code 10 could be either.
    let mixed = two_hosts("", "").replace("network = 'south'", "network = 'north'");
    scenario(&mixed, |rig| {
        let ([scf], [north, mut south]) = (rig.peers([SCF_A]), hosts(rig));
        (south.gateway_point_code, south.gateway) = (3000, north.gateway.clone());
        let (of_north, of_south) = (north.establish("01", &scf), south.establish("01", &scf));
        south.disconnect();
        rig.reconfigure(&two_hosts("", ""));
        scf.send(&end(&of_south.1, &release()));
        scf.expect_sccp(&udts(5, &scf.address, &scf.gateway, &end(&of_south.1, &release())));
        north.hang_up("01", &scf, &of_north);

        let [mut moved] = rig.peers([(6, SOUTH.1, SOUTH.2, SOUTH.3)]);
        (moved.gateway_point_code, moved.gateway) = (4000, address_of(400));
        moved.establish("02", &scf);
    });
}

#[test]
fn a_network_keeps_its_address_until_a_restart() {
    let rig = VirtualRig::new(&config(&two_hosts("", "")));
    for (old, new) in
        [("4000", "4001"), ("447700900400'", "447700900401'"), ("4000", "4000, variant = 'japan'")]
    {
        let refusal =
            rig.snapshot().reload(parse(&config(&two_hosts("", "").replace(old, new)))).unwrap_err();
        assert_eq!(refusal.to_string(), "a change of capgate's address in [network.south] needs a restart");
    }
    assert!(rig.snapshot().reload(parse(&config(&two_hosts("network_indicator = 3", "")))).is_ok());
}
