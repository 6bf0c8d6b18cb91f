//! GPRS sessions and awaited assists outlast the process.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::fixtures::assist::{answer_call, assist, connection, reaches};
use capgate_testkit::fixtures::gprs::*;
use capgate_testkit::fixtures::state::{await_saved, start};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use tempfile::TempDir;

const ALL: [Identity; 4] = [MSC, SCF_A, SCF_B, SCF_C];
const SESSION: Session = Session(1, 2);

#[test]
fn a_session_and_an_awaited_assist_outlast_stops_and_kills() {
    let folder = TempDir::new().unwrap();
    let rig = start(folder.path(), &format!("node.workers = 2\n{GPRS_ROUTES}"));
    let [sgsn, _a, b, _c] = rig.peers(ALL);
    SESSION.open(&sgsn, &b);
    answer_call(&sgsn, &b, (CAP_V2, "08"), &[&connection("1"), &connection("2")]);
    // The call, the session and both ids.
    await_saved(folder.path(), |count| count == 4);
    rig.end("KILL");

    // The SCF is known by its address, whatever it is called.
    let renamed = "backend.scf-b = 'unset'\npool.b = 'unset'\npool.all.backends = ['scf-a']
        backend.other = { point_code = 202, global_title = '447700900202' }";
    let renamed =
        format!("dialogues.max_gprs_sessions = 9\n{renamed}\n{}", GPRS_ROUTES.replace("scf-b", "other"));
    for (workers, id) in [(1, "1"), (3, "2")] {
        let rig = start(folder.path(), &format!("node.workers = {workers}\n{renamed}"));
        let [sgsn, a, b, _c] = rig.peers(ALL);
        SESSION.report(&sgsn, &volume_report(""), &b);
        SESSION.instruct(&b, &volume_grant(), &sgsn);
        reaches(&sgsn, &assist(id), &b);
        // An id that has been used stays so.
        reaches(&sgsn, &assist("1"), &a);
        assert_eq!(rig.metric("backend_gprs_sessions other"), 1);
        let complaint = rig.ask("drain other --wait 500ms").unwrap_err();
        assert!(complaint.contains("1 GPRS sessions"), "{complaint}");
        assert!(rig.end("TERM").contains("lost_dialogues=0"));
    }
}

#[test]
fn a_session_whose_scf_has_left_the_file_gets_the_fallback_and_no_other_scf() {
    let folder = TempDir::new().unwrap();
    let rig = start(folder.path(), GPRS_ROUTES);
    let [sgsn, _a, b, _c] = rig.peers(ALL);
    SESSION.open(&sgsn, &b);
    rig.end("TERM");

    let rig = start(folder.path(), &format!("backend.scf-b.global_title = '447700900222'\n{GPRS_ROUTES}"));
    let [sgsn, ..] = rig.peers(ALL);
    sgsn.send(&begin("01", &SESSION.of_sgsn(&volume_report(""))));
    sgsn.expect_answer(&end("01", &SESSION.answer(&[&release_gprs()])));
    rig.finish();
}
