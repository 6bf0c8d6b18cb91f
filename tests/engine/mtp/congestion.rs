//! Congestion that peers report, by SCON and by SSC.

use capgate_testkit::fixtures::stp_pair::{DAUD, DAVA, PAIR, SCON, STP_1, STP_2, behind, ssnm};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const ONLY_A: &str = "pool.all.backends = ['scf-a']";

/// The Begins of one measurement, ten for each step.
const CALLS: usize = 80;

fn scon(peer: &Peer<'_>, point_code: u32, level: Option<u8>) {
    let level = level.map(|level| format!("{level:08x}"));
    peer.send_frame(&ssnm(peer, SCON, &[point_code], level.as_deref().map(|it| ("0205", it)).as_slice()));
}

/// An SSC from the SCCP management of point code 201.
fn ssc(peer: &Peer<'_>, level: u8) {
    peer.send_sccp(&udt(0, "43640001", "43c90001", &format!("0601c90000{level:02x}")));
}

/// Sends [`CALLS`] Begins, and gives how many eighths of them each peer gets. The rest must be answered.
#[track_caller]
fn eighths_of<const N: usize>(portions: &str, switch: &Peer<'_>, peers: [&Peer<'_>; N]) -> [usize; N] {
    (0..CALLS).for_each(|id| switch.send(&begin(&format!("{id:04x}"), portions)));
    let served = peers.map(|peer| peer.drain().len());
    assert_eq!(served.iter().sum::<usize>() + switch.drain().len(), CALLS);
    served.map(|count| (count * 8 + CALLS / 2) / CALLS)
}

#[track_caller]
fn eighths<const N: usize>(switch: &Peer<'_>, peers: [&Peer<'_>; N]) -> [usize; N] {
    eighths_of(&any_call(), switch, peers)
}

#[test]
fn each_level_of_an_scon_sheds_more_new_calls_and_no_live_one() {
    scenario(ONLY_A, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let live = msc.establish("ff", &scf);
        scon(&scf, 201, Some(3));
        msc.hang_up("ff", &scf, &live);
        for (level, served) in [(3, 0), (2, 3), (1, 6), (0, 8)] {
            assert_eq!(rig.metric("destination_congestion_level scf-a 201"), level);
            assert_eq!(eighths(&msc, [&scf]), [served]);
            rig.pass("1s");
        }
        assert_eq!((rig.metric("route_endings_total overload") + 5) / 10, 8 + 5 + 2);
        for (level, served) in [(200, 0), (1, 6), (0, 8)] {
            scon(&scf, 201, Some(level));
            assert_eq!(eighths(&msc, [&scf]), [served]);
        }
    });
}

#[test]
fn each_burst_of_scons_without_a_level_sheds_one_step_more() {
    scenario(ONLY_A, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        for served in [7, 6, 5, 4, 3, 2, 1, 0, 0] {
            (0..5).for_each(|_| scon(&scf, 201, None));
            assert_eq!(eighths(&msc, [&scf]), [served]);
            rig.pass("300ms");
        }
        rig.pass("3s");
        assert_eq!(eighths(&msc, [&scf]), [8]);
    });
}

#[test]
fn an_ssc_sheds_as_many_steps_as_its_level_and_only_time_lowers_them() {
    scenario(ONLY_A, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        for (level, served) in [(1, 7), (4, 4), (2, 4), (8, 0)] {
            ssc(&scf, level);
            scon(&scf, 201, Some(0));
            assert_eq!(eighths(&msc, [&scf]), [served]);
        }
        for served in 1..=8 {
            rig.pass("1s");
            assert_eq!(eighths(&msc, [&scf]), [served]);
        }
    });
}

#[test]
fn the_congestion_of_one_asp_is_its_own_and_ends_with_it() {
    let reports: [fn(&Peer<'_>); 2] = [|asp| scon(asp, 201, Some(3)), |asp| ssc(asp, 8)];
    for report in reports {
        scenario(ONLY_A, |rig| {
            let [msc, busy, idle] = rig.peers([MSC, SCF_A, SCF_A]);
            report(&busy);
            scon(&idle, 201, Some(0));
            assert_eq!(eighths(&msc, [&busy, &idle]), [0, 8]);
            busy.disconnect();
            let [newcomer] = rig.peers([SCF_A]);
            assert_eq!(eighths(&msc, [&newcomer, &idle]), [4, 4]);
        });
    }
}

#[test]
fn what_one_backend_sheds_goes_to_the_next_and_a_pool_sheds_what_all_do() {
    scenario("", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        scon(&a, 201, Some(2));
        assert_eq!(eighths(&msc, [&a, &b]), [3, 5]);
        scon(&b, 202, Some(1));
        assert_eq!(eighths(&msc, [&a, &b]), [3, 3]);
    });
}

#[test]
fn an_scon_holds_for_the_path_through_its_stp_and_an_ssc_for_every_path() {
    scenario(PAIR, |rig| {
        let [one, two, b] = rig.peers([STP_1, STP_2, SCF_B]);
        scon(&one, 201, Some(3));
        (0..4).for_each(|id| drop(one.call(&format!("0{id}"), &behind(&two, SCF_A))));
        ssc(&behind(&one, SCF_A), 8);
        (4..8).for_each(|id| drop(one.call(&format!("0{id}"), &b)));
    });
}

#[test]
fn a_relayed_begin_is_shed_by_the_congestion_of_the_asp_that_its_sls_takes() {
    let relay = "route = [{ name = 'all', pool = 'all', mode = 'relay', fallback = 'release' }]";
    scenario(relay, |rig| {
        let [msc, even, odd] = rig.peers([MSC, SCF_A, SCF_A]);
        scon(&even, 201, Some(3));
        assert_eq!(eighths(&msc, [&even, &odd]), [0, 8]);
        scon(&odd, 201, Some(1));
        assert_eq!(eighths(&msc, [&even, &odd]), [0, 6]);
    });
}

#[test]
fn a_later_dialogue_of_a_data_session_is_not_shed() {
    scenario(ONLY_A, |rig| {
        rig.tshark_options.set(None);
        let [sgsn, scf] = rig.peers([MSC, SCF_A]);
        scon(&scf, 201, Some(3));
        let in_session = |operation: &str| request(CAP_V3_GPRS) + &components(&[operation]);
        assert_eq!(eighths_of(&in_session(&initial_dp_gprs()), &sgsn, [&scf]), [0]);
        assert_eq!(eighths_of(&in_session(&invoke(1, 72, "3005a003800101")), &sgsn, [&scf]), [8]);

        let mut to_sgsn = scf.clone();
        to_sgsn.gateway = "430a0092".into();
        scon(&sgsn, 10, Some(2));
        assert_eq!(eighths_of(&request(CAP_V4), &to_sgsn, [&sgsn]), [3]);
        assert_eq!(eighths_of(&request("04000001150333"), &to_sgsn, [&sgsn]), [8]);
    });
}

#[test]
fn an_audit_of_a_congested_destination_gets_an_scon_before_the_dava() {
    scenario(PAIR, |rig| {
        let [stp, b] = rig.peers([STP_1, SCF_B]);
        scon(&stp, 10, Some(2));
        b.send_frame(&ssnm(&b, DAUD, &[10], &[]));
        assert_eq!(b.drain(), [ssnm(&b, SCON, &[10], &[("0205", "00000002")]), ssnm(&b, DAVA, &[10], &[])]);
    });
}
