//! A mated pair of STPs, and what they say about the nodes behind them.

use capgate_testkit::fixtures::stp_pair::{DAUD, DAVA, DUNA, PAIR, SCON, STP_1, STP_2, behind, say, ssnm};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const DUPU: &str = "0205";
const DRST: &str = "0206";

/// An SSA (1), SSP (2) or SST (3) from the management of point code `from` to that of `to`.
fn management(kind: u8, from: u8, to: u8, point_code: u8, ssn: u8) -> String {
    udt(
        0,
        &format!("43{to:02x}0001"),
        &format!("43{from:02x}0001"),
        &format!("{kind:02x}{ssn:02x}{point_code:02x}0000"),
    )
}

#[test]
fn a_switch_that_no_key_names_is_answered_by_the_stp_that_has_it() {
    scenario(PAIR, |rig| {
        let [one, two, b] = rig.peers([STP_1, STP_2, SCF_B]);
        say(&one, DUNA, &[201]);
        say(&two, DUNA, &[201]);
        let ids = one.establish("01", &b);
        say(&one, DUNA, &[10]);
        let instruction = continue_("5c", &ids.1, "");
        b.send(&instruction);
        two.expect(&continue_(&ids.0, "01", ""));
        say(&two, DUNA, &[10]);
        b.send(&instruction);
        b.expect_sccp(&udts(5, &b.address, &b.gateway, &instruction));
    });
}

#[test]
fn a_title_that_a_lost_stp_translated_goes_to_its_mate() {
    scenario(
        &format!("{PAIR}backend.scf-a.point_code = 3")
            .replace(", default_route = true", "")
            .replace("[2]", "[2, 203]"),
        |rig| {
            let [mut one, mut two, b] = rig.peers([STP_1, STP_2, SCF_B]);
            (one.point_code, two.point_code) = (1, 2);
            let ids = one.establish("01", &b);
            one.disconnect();
            for _ in 0..2 {
                b.send(&continue_("5c", &ids.1, ""));
                two.expect(&continue_(&ids.0, "01", ""));
            }
            two.hang_up("01", &b, &ids);
        },
    );
}

#[test]
fn a_mask_names_a_range_and_a_later_member_is_an_exception() {
    scenario(PAIR, |rig| {
        let [one] = rig.peers([STP_1]);
        let available = || [1, 201, 203].map(|code| rig.metric(&format!("destination_available msc {code}")));
        say(&one, DUNA, &[1 << 24 | 200]);
        assert_eq!(available(), [1, 0, 1]);
        say(&one, DUNA, &[3 << 24 | 207]);
        say(&one, DAVA, &[201]);
        assert_eq!(available(), [1, 1, 0]);
        say(&one, DUNA, &[0xff << 24]);
        assert_eq!(available(), [0, 0, 0]);
        say(&one, DAVA, &[14 << 24]);
        assert_eq!((available(), rig.metric("link_unavailable_destinations")), ([1, 1, 1], 0));
    });
}

#[test]
fn a_restricted_route_is_the_last_choice() {
    scenario(PAIR, |rig| {
        let [one, two] = rig.peers([STP_1, STP_2]);
        say(&one, DRST, &[201]);
        ["01", "02"].iter().for_each(|id| drop(one.call(id, &behind(&two, SCF_A))));
        say(&two, DUNA, &[201]);
        one.call("03", &behind(&one, SCF_A));
        rig.expect("destination_restricted 201", 1);
    });
}

#[test]
fn an_asp_audits_its_backends_but_not_the_stp_when_it_becomes_active_and_while_a_destination_is_lost() {
    let dial = "link.msc = { listen = 'unset', connect = 'tcp://127.0.0.1:12905', point_codes";
    scenario(&PAIR.replace("link.msc = { point_codes", dial), |rig| {
        for is_lost_early in [true, false] {
            let stp = rig.connect(STP_1);
            stp.send_frame(&m3ua("0304", &[]));
            stp.drain();
            if is_lost_early {
                say(&stp, DUNA, &[201]);
            }
            stp.send_frame(&m3ua("0403", &[]));
            assert_eq!(stp.drain(), [201, 203].map(|code| ssnm(&stp, DAUD, &[code], &[])));
            assert_eq!(rig.metric("backend_up scf-a"), u64::from(!is_lost_early));

            say(&stp, DUNA, &[201]);
            rig.pass("20s");
            assert_eq!(stp.drain(), [0; 2].map(|_| ssnm(&stp, DAUD, &[201], &[])));
            say(&stp, DAVA, &[201]);
            rig.pass("1m");
            say(&stp, DUNA, &[201]);
            stp.disconnect();
        }
    });
}

#[test]
fn a_flood_of_reports_leaves_room_for_the_configured_destinations() {
    scenario(PAIR, |rig| {
        let [stp] = rig.peers([STP_1]);
        say(&stp, DUNA, &Vec::from_iter(1000..2100));
        say(&stp, DUNA, &[201]);
        let found = ["link_notices_ignored_total", "link_unavailable_destinations", "backend_up scf-a"];
        assert_eq!(found.map(|query| rig.metric(query)), [76, 1025, 0]);
    });
}

#[test]
fn a_report_for_another_server_or_without_its_parameters_is_refused() {
    scenario(PAIR, |rig| {
        let [stp] = rig.peers([STP_1]);
        let others = ("0006", "0000000800000009");
        stp.send_frame(&m3ua(DUNA, &[others, ("0012", "000000c9")]));
        stp.expect_frame(&m3ua("0000", &[("000c", "00000019"), others]));
        stp.send_frame(&ssnm(&stp, DUPU, &[1 << 24 | 201], &[("0204", "00020003")]));
        stp.expect_frame(&m3ua("0000", &[("000c", "00000011")]));
        for incomplete in [m3ua(DUNA, &[]), ssnm(&stp, DUPU, &[201], &[])] {
            stp.send_frame(&incomplete);
            stp.expect_frame(&m3ua("0000", &[("000c", "00000016")]));
        }
        assert_eq!((rig.metric("backend_up scf-a"), rig.metric("link_drops_total bad_m3ua")), (1, 3));
    });
}

#[test]
fn a_prohibited_subsystem_is_tested_until_either_stp_says_that_it_is_back() {
    scenario(&PAIR.replace("[1], default", "[1], subsystem_test_interval = '200ms', default"), |rig| {
        let [one, two, b] = rig.peers([STP_1, STP_2, SCF_B]);
        let (a_by_one, a_by_two) = (behind(&one, SCF_A), behind(&two, SCF_A));
        b.send_sccp(&management(2, 202, 100, 201, 146));
        a_by_two.send_sccp(&management(2, 201, 100, 201, 6));
        rig.expect("link_notices_total ssp", 2);
        assert_eq!(rig.metric("backend_up scf-a"), 1, "not on the way there, and another subsystem");
        a_by_two.send_sccp(&management(1, 201, 100, 201, 6));

        a_by_one.send_sccp(&management(2, 201, 100, 201, 146));
        rig.expect("backend_prohibited scf-a", 1);
        two.call("01", &b);
        // SLS 0, where the peers of these tests use 5.
        let test = data(1, 100, 201, &management(3, 100, 201, 201, 146)).replace("03020005", "03020000");
        rig.pass("500ms");
        (0..2).for_each(|_| drop(one.expect_frame(&test)));

        a_by_two.send_sccp(&management(1, 201, 100, 201, 146));
        rig.expect("backend_up scf-a", 1);
        assert!(one.drain().iter().all(|frame| *frame == test));
        assert_eq!(rig.metric("link_drops_total management"), 5);
    });
}

#[test]
fn an_unavailable_sccp_is_tested_and_is_back_when_the_test_draws_no_new_report() {
    scenario(PAIR, |rig| {
        let [stp, b] = rig.peers([STP_1, SCF_B]);
        let unavailable = |user| stp.send_frame(&ssnm(&stp, DUPU, &[201], &[("0204", user)]));
        unavailable("00020005");
        stp.call("01", &behind(&stp, SCF_A));
        for _ in 0..2 {
            unavailable("00020003");
            rig.pass("5s");
            stp.expect_frame(
                &data(1, 100, 201, &management(3, 100, 201, 201, 1)).replace("03020005", "03020000"),
            );
            stp.call("02", &b);
        }
        rig.pass("5s");
        stp.call("03", &behind(&stp, SCF_A));

        behind(&stp, SCF_A).send_sccp(&management(2, 201, 100, 201, 146));
        say(&stp, DUNA, &[201]);
        say(&stp, DAVA, &[201]);
        assert_eq!(rig.metric("backend_up scf-a"), 1, "a node comes back with its subsystems");
    });
}

#[test]
fn a_backends_begin_avoids_a_congested_stp_and_is_returned_from_a_prohibited_subsystem() {
    scenario(PAIR, |rig| {
        let [one, two, b] = rig.peers([STP_1, STP_2, SCF_B]);
        let (switch, query) = ("430a0092", begin("5c", &request(CAP_V4)));
        let ask = || b.send_sccp(&udt(RETURN_ON_ERROR, switch, &b.address, &query));
        one.send_frame(&ssnm(&one, SCON, &[10], &[("0205", "00000003")]));
        for _ in 0..2 {
            ask();
            two.expect_sccp(&udt(RETURN_ON_ERROR, switch, &two.gateway, &begin(ANY_ID, &request(CAP_V4))));
        }
        one.send_sccp(&management(2, 10, 100, 10, 146));
        ask();
        b.expect_sccp(&udts(3, &b.address, switch, &query));
        rig.expect("link_drops_total scf-b prohibited", 1);
    });
}

#[test]
fn ansi_point_codes_have_24_bits_in_labels_reports_and_management() {
    let ansi = "node = { variant = 'ansi', point_code = '250-1-2' }\n\
        backend.scf-a = { point_code = '251-3-4', global_title = 'unset' }";
    scenario(&format!("{PAIR}{ansi}"), |rig| {
        rig.tshark_options.set(Some("-o mtp3.standard:ANSI"));
        let [stp] = rig.peers([STP_1]);
        let (own, scf) = (0xfa0102, 0xfb0304);
        say(&stp, DUNA, &[8 << 24 | 0xfb0300]);
        rig.expect("backend_up scf-a", 0);
        say(&stp, DAVA, &[scf]);

        stp.send_frame(&data(
            1,
            0xfc0506,
            own,
            &udt(RETURN_ON_ERROR, "c3920201fa", "c3920605fc", &begin("01", &any_call())),
        ));
        let calling = format!("89920a{}", packed(GATEWAY, '0'));
        stp.expect_frame(&data(
            1,
            own,
            scf,
            &udt(RETURN_ON_ERROR, "c3920403fb", &calling, &begin(ANY_ID, &any_call())),
        ));

        stp.send_frame(&data(1, scf, own, &udt(0, "c3010201fa", "c3010403fb", "02920403fb00")));
        rig.expect("backend_up scf-a", 0);
        rig.pass("5s");
        stp.expect_frame(
            &data(1, own, scf, &udt(0, "c3010403fb", "c3010201fa", "03920403fb00"))
                .replace("03020005", "03020000"),
        );
    });
}

#[test]
fn a_listener_tells_its_asps_of_a_destination_that_stays_lost_and_of_its_return() {
    let changes = "link.scf-a.announce_destinations = 'unset'\n\
        link.msc = { outage_wait = '2s', announce_destinations = 'unset' }";
    scenario(changes, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        rig.pass("1s");
        msc.disconnect();
        rig.pass("1900ms");
        let [msc] = rig.peers([MSC]);
        rig.pass("1s");
        msc.disconnect();
        assert_eq!(scf.drain(), [""; 0]);

        rig.pass("3s");
        let [newcomer] = rig.peers([SCF_A]);
        rig.pass("1s");
        rig.peers([MSC]);
        rig.pass("1s");
        for asp in [scf, newcomer] {
            assert_eq!(asp.drain(), [DUNA, DAVA].map(|kind| ssnm(&asp, kind, &[10], &[])));
        }
    });
}

#[test]
fn an_audit_is_answered_with_what_the_stps_have_said() {
    scenario(PAIR, |rig| {
        let [stp, b] = rig.peers([STP_1, SCF_B]);
        say(&stp, DUNA, &[10]);
        b.send_frame(&ssnm(&b, DAUD, &[10, 11, 2 << 24], &[]));
        let answers = [(DUNA, 10), (DAVA, 11), (DAVA, 2 << 24), (DUNA, 3), (DUNA, 2)];
        assert_eq!(b.drain(), answers.map(|(kind, affected)| ssnm(&b, kind, &[affected], &[])));
    });
}
