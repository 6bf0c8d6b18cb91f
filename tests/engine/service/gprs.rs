//! All dialogues of a GPRS session stay between its SGSN and its SCF.

use capgate_testkit::fixtures::call_attempt::open;
use capgate_testkit::fixtures::gprs::*;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const SESSION: Session = Session(1, 2);
const SCF_B_INDEX: usize = 1;

/// A second network, whose SGSN has the point code and the title of the first.
const SOUTH: &str = "network.south = { point_code = 100, global_title = '447700900100' }
    link.south = { network = 'south', listen = 'tcp://127.0.0.1:12909', routing_context = 5, point_codes = [10], \
        heartbeat = 'off', announce_destinations = false }";

fn with(changes: &str) -> String {
    format!("{GPRS_ROUTES}\n{changes}")
}

fn report() -> String {
    volume_report("")
}

/// A second SGSN behind the same point code.
fn neighbour<'a>(sgsn: &Peer<'a>) -> Peer<'a> {
    let mut other = sgsn.clone();
    other.address = title("447700900011", 146);
    other
}

/// Has `sgsn` open a later dialogue that gets the fallback of the session's route.
#[track_caller]
fn is_released(session: Session, sgsn: &Peer<'_>) {
    sgsn.send(&begin("01", &session.of_sgsn(&report())));
    sgsn.expect_answer(&end("01", &session.answer(&[&release_gprs()])));
}

#[test]
fn later_dialogues_of_either_side_find_the_other_on_any_worker() {
    scenario(GPRS_ROUTES, |rig| {
        let [sgsn, _a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        SESSION.open(&sgsn, &b);
        rig.keep_busy(0);
        for _ in 0..2 {
            SESSION.report(&sgsn, &report(), &b);
            SESSION.instruct(&b, &volume_grant(), &sgsn);
            rig.pass("23h");
        }
        rig.expect("gprs_dialogues_total matched", 4);
        rig.expect("route_dialogues_total data", 3);
        rig.expect("backend_gprs_sessions scf-b", 1);
    });
}

#[test]
fn the_same_numbers_at_other_sgsns_and_scfs_are_other_sessions() {
    scenario(GPRS_ROUTES, |rig| {
        let [first, a, b, c] = rig.peers([MSC, SCF_A, SCF_B, SCF_C]);
        let second = neighbour(&first);
        SESSION.open(&first, &b);
        Session(1, 3).open(&second, &b);
        rig.snapshot().drain(SCF_B_INDEX);
        SESSION.open(&second, &c);
        for (session, sgsn, scf) in
            [(SESSION, &first, &b), (Session(1, 3), &second, &b), (SESSION, &second, &c)]
        {
            session.report(sgsn, &report(), scf);
            session.instruct(scf, &volume_grant(), sgsn);
        }
        // No SCF can reach the session of another.
        a.send(&begin("5d", &SESSION.of_scf(&release_gprs())));
        a.expect_answer(&abort("5d", &reasoned_abort(6)));
        a.send(&begin("5d", &(request(GPRS_FROM_SCF) + &components(&[&release_gprs()]))));
        a.expect_answer(&abort("5d", &reasoned_abort(7)));
        rig.expect("link_drops_total scf-a unknown_session", 2);
    });
}

#[test]
fn sgsns_of_two_networks_may_have_the_same_address_and_numbers() {
    scenario(&with(SOUTH), |rig| {
        let [north, _a, b, c, south] = rig.peers([MSC, SCF_A, SCF_B, SCF_C, (4, 5, 10, MSC.3)]);
        SESSION.open(&north, &b);
        rig.snapshot().drain(SCF_B_INDEX);
        SESSION.open(&south, &c);
        for (sgsn, scf) in [(&north, &b), (&south, &c)] {
            SESSION.report(sgsn, &report(), scf);
            SESSION.instruct(scf, &volume_grant(), sgsn);
        }
    });
}

#[test]
fn an_scf_that_calls_a_title_of_two_networks_reaches_the_sgsn_of_its_session() {
    scenario(&with(&format!("{SOUTH}\nbackend.scf-b.calling_address = 'switch'")), |rig| {
        let [north, mut b, south] = rig.peers([MSC, SCF_B, (4, 5, 10, MSC.3)]);
        let gateway = std::mem::replace(&mut b.gateway, north.address.clone());
        let sessions = [(Session(1, 2), &north), (Session(1, 3), &south)];
        sessions.iter().for_each(|(session, sgsn)| session.open(sgsn, &b));
        b.gateway = gateway;
        for (session, sgsn) in sessions {
            open(&b, sgsn, &session.of_scf(&volume_grant()));
            sgsn.send(&end(&sgsn.expect(&begin(ANY_ID, &session.of_scf(&volume_grant()))), ""));
            b.expect(&end("5c", ""));
        }
    });
}

#[test]
fn a_session_follows_its_sgsn_to_another_stp_and_its_scf_goes_by_the_rule_when_the_first_is_gone() {
    let pair =
        "backend.scf-c = 'unset'\npool.all.backends = ['scf-a']\noutbound = [{ point_codes = [10, 203] }]";
    scenario(&with(pair).replace("'scf-b', 'scf-c'", "'scf-b'"), |rig| {
        let [first, _a, b, second] = rig.peers([MSC, SCF_A, SCF_B, (3, 4, 203, MSC.3)]);
        SESSION.open(&first, &b);
        first.disconnect();
        SESSION.report(&second, &report(), &b);
        SESSION.instruct(&b, &volume_grant(), &second);
    });
}

#[test]
fn numbers_that_are_given_out_again_replace_their_old_session() {
    scenario(GPRS_ROUTES, |rig| {
        let [sgsn, b, c] = rig.peers([MSC, SCF_B, SCF_C]);
        SESSION.open(&sgsn, &b);
        SESSION.open(&neighbour(&sgsn), &b);
        SESSION.instruct(&b, &volume_grant(), &neighbour(&sgsn));
        rig.snapshot().drain(SCF_B_INDEX);
        SESSION.open(&neighbour(&sgsn), &c);
        SESSION.report(&neighbour(&sgsn), &report(), &c);
        assert_eq!(["scf-b", "scf-c"].map(|it| rig.metric(&format!("backend_gprs_sessions {it}"))), [0, 1]);
    });
}

#[test]
fn a_session_that_looks_finished_waits_only_for_its_last_reports() {
    let [detached, disconnected] = ["03", "0d"].map(|event| invoke(2, 80, &format!("30038001{event}")));
    let of_one_context =
        [volume_report("820100830101"), invoke(2, 80, "300680010d830101"), invoke(2, 76, "3006800100810101")];
    let of_all = [volume_report("820100"), detached, disconnected, invoke(2, 76, "3003800100")];
    scenario(GPRS_ROUTES, |rig| {
        let [sgsn, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        for (operation, number) in of_one_context.iter().chain(&of_all).zip(1..) {
            Session(number, 2).open(&sgsn, &b);
            Session(number, 2).report(&sgsn, operation, &b);
        }
        for (operation, number) in [(release_gprs(), 20), (invoke(1, 73, "3000"), 21)] {
            Session(number, 2).open(&sgsn, &b);
            Session(number, 2).instruct(&b, &operation, &sgsn);
        }
        rig.pass("9m");
        Session(20, 2).report(&sgsn, &volume_report("820100"), &b);
        rig.pass("11m");
        (1..=3).for_each(|number| Session(number, 2).report(&sgsn, &report(), &b));
        [4, 5, 6, 7, 20, 21].into_iter().for_each(|number| Session(number, 2).report(&sgsn, &report(), &a));
        rig.expect("gprs_dialogues_total unknown", 6);
    });
}

#[test]
fn an_abort_for_an_overlap_keeps_the_session_and_one_for_its_reference_ends_it() {
    scenario(&with("dialogues.max_gprs_sessions = 4"), |rig| {
        let [sgsn, b] = rig.peers([MSC, SCF_B]);
        SESSION.open(&sgsn, &b);
        for (reason, sessions) in [(8, 1), (6, 0)] {
            let test = SESSION.of_scf(&invoke(1, 70, ""));
            b.send(&begin("5d", &test));
            sgsn.send(&abort(&sgsn.expect(&begin(ANY_ID, &test)), &reasoned_abort(reason)));
            b.expect(&abort("5d", &reasoned_abort(reason)));
            rig.pass("11m");
            assert_eq!(rig.metric("backend_gprs_sessions scf-b"), sessions);
        }
        rig.expect("backend_gprs_session_events_total scf-b finished", 1);
    });
}

#[test]
fn a_silent_session_expires_and_is_learnt_again_from_an_scf_that_serves_it() {
    scenario(&with("dialogues = { max_gprs_sessions = 4, gprs_session_timeout = '1h' }"), |rig| {
        let [sgsn, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        SESSION.open(&sgsn, &b);
        rig.pass("62m");
        rig.expect("backend_gprs_session_events_total scf-b expired", 1);
        // Only the answer to an InitialDPGPRS has to have the numbers.
        let (later, answer) =
            (SESSION.of_sgsn(&report()), accept(CAP_V3_GPRS) + &components(&[&volume_grant()]));
        sgsn.send(&begin("01", &later));
        a.send(&continue_("5c", &a.expect(&begin(ANY_ID, &later)), &answer));
        sgsn.expect(&continue_(ANY_ID, "01", &answer));
        SESSION.instruct(&a, &release_gprs(), &sgsn);
    });
}

#[test]
fn a_session_takes_room_only_once_its_scf_supervises_it() {
    scenario(GPRS_ROUTES, |rig| {
        let [sgsn, b] = rig.peers([MSC, SCF_B]);
        let answer = SESSION.answer(&[&invoke(1, 82, "3003810114")]);
        sgsn.send(&begin("01", &SESSION.trigger()));
        let towards_scf = b.expect(&begin(ANY_ID, &SESSION.trigger()));
        b.send(&continue_("5c", &towards_scf, &answer));
        let towards_sgsn = sgsn.expect(&continue_(ANY_ID, "01", &answer));
        assert_eq!(rig.metric("backend_gprs_sessions"), 0);
        b.send(&continue_("5c", &towards_scf, &components(&[&volume_grant()])));
        sgsn.expect(&continue_(&towards_sgsn, "01", &components(&[&volume_grant()])));
        SESSION.report(&sgsn, &report(), &b);
    });
}

#[test]
fn a_full_table_gives_a_new_session_the_fallback_unless_one_looks_finished() {
    scenario(&with("dialogues.max_gprs_sessions = 1"), |rig| {
        let [sgsn, b] = rig.peers([MSC, SCF_B]);
        let next = Session(3, 4);
        SESSION.open(&sgsn, &b);
        sgsn.send(&begin("01", &next.trigger()));
        b.send(&continue_(
            "5c",
            &b.expect(&begin(ANY_ID, &next.trigger())),
            &next.answer(&[&volume_grant()]),
        ));
        sgsn.expect_answer(&end("01", &next.answer(&[&invoke(0x7f, 79, "3003800100")])));
        b.expect_answer(&abort("5c", &user_abort()));
        rig.expect("backend_gprs_session_events_total scf-b no_room", 1);
        rig.expect("route_endings_total data overload", 1);

        SESSION.report(&sgsn, &volume_report("820100"), &b);
        next.open(&sgsn, &b);
        next.report(&sgsn, &report(), &b);
        rig.expect("backend_gprs_sessions scf-b", 1);
    });
}

#[test]
fn no_other_scf_gets_a_session_whose_own_is_silent_or_down() {
    scenario(&with("dialogues.max_gprs_sessions = 4"), |rig| {
        let [sgsn, _a, b, _c] = rig.peers([MSC, SCF_A, SCF_B, SCF_C]);
        [SESSION, Session(3, 4)].into_iter().for_each(|session| session.open(&sgsn, &b));
        sgsn.send(&begin("01", &SESSION.of_sgsn(&report())));
        b.expect(&begin(ANY_ID, &SESSION.of_sgsn(&report())));
        rig.pass("61s");
        sgsn.expect_answer(&end("01", &SESSION.answer(&[&release_gprs()])));
        b.disconnect();
        is_released(Session(3, 4), &sgsn);
        rig.pass("11m");
        rig.expect("backend_gprs_session_events_total scf-b finished", 2);
    });
}

#[test]
fn a_session_keeps_its_scf_and_its_route_through_reloads_that_remove_both() {
    scenario(GPRS_ROUTES, |rig| {
        let [sgsn, _a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        SESSION.open(&sgsn, &b);
        // Each reload adds a route and a backend, which would take over any index that is free.
        for round in 0..4 {
            rig.reconfigure(&format!(
                "backend.scf-b = 'unset'\npool.b = 'unset'\npool.all.backends = ['scf-a']
                backend.new-{round} = {{ point_code = 203, global_title = '44770090030{round}' }}
                route = [{{ name = 'new-{round}', pool = 'all' }}]"
            ));
        }
        SESSION.report(&sgsn, &report(), &b);
        SESSION.instruct(&b, &volume_grant(), &sgsn);
        rig.expect("backend_gprs_sessions scf-b", 1);
        b.disconnect();
        is_released(SESSION, &sgsn);
    });
}

#[test]
fn an_scf_that_sees_the_sgsns_address_calls_that_and_still_ends_its_session() {
    scenario(&with("backend.scf-b.calling_address = 'switch'\ndialogues.max_gprs_sessions = 4"), |rig| {
        let [sgsn, mut b] = rig.peers([MSC, SCF_B]);
        let gateway = std::mem::replace(&mut b.gateway, sgsn.address.clone());
        SESSION.open(&sgsn, &b);
        b.gateway = gateway;
        open(&b, &sgsn, &SESSION.of_scf(&release_gprs()));
        sgsn.send(&end(&sgsn.expect(&begin(ANY_ID, &SESSION.of_scf(&release_gprs()))), ""));
        b.expect(&end("5c", ""));
        rig.pass("11m");
        rig.expect("backend_gprs_sessions scf-b", 0);
    });
}

#[test]
fn an_answer_that_repeats_the_numbers_of_its_begin_names_no_other_session() {
    scenario(GPRS_ROUTES, |rig| {
        let [sgsn, b] = rig.peers([MSC, SCF_B]);
        let swapped = Session(2, 1);
        SESSION.open(&sgsn, &b);
        swapped.open(&neighbour(&sgsn), &b);
        let (later, answer) = (SESSION.of_sgsn(&report()), swapped.answer(&[&volume_grant()]));
        sgsn.send(&begin("01", &later));
        b.send(&continue_("5c", &b.expect(&begin(ANY_ID, &later)), &answer));
        sgsn.expect(&continue_(ANY_ID, "01", &answer));
        swapped.report(&neighbour(&sgsn), &report(), &b);
    });
}
