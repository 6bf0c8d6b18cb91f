//! What capgate does in an older switch's place, because a v4 service relies on it.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::fixtures::emulation::{ENDED, announcement, grant, resume, used};
use capgate_testkit::fixtures::state::{start, switch_and_scf};
use capgate_testkit::mediation::*;
use capgate_testkit::wire::*;
use tempfile::TempDir;

#[test]
fn a_release_at_the_end_of_the_period_is_reported_as_such() {
    let for_v4 = CAP_CHARGING.run_real(|rig| {
        // At the end of a period the switch disarms every event, so here the caller has hung up.
        let mut call = rig.call(V2, V4);
        call.instruct(&grant(1, "8101ff", ""), &grant(1, "a1()", ""));
        call.report_alike(&(used(2, "80020258", ENDED) + &op(3, EVENT_REPORT, "30(800109 a3(810101))")));

        // The period is 60 s. In the last two rows the tariff has switched within it.
        for (release, time, members, mark) in [
            (true, "800204b0", ENDED, "8300"),
            (true, "800204af", ENDED, ""),
            (true, "800204b0", "", ""),
            (false, "800204b0", ENDED, ""),
            (true, "a1(800200c8 810203e8)", ENDED, "8300"),
            (true, "a1(800200c7 810203e8)", ENDED, ""),
        ] {
            for (switch, scf) in [(V2, V4), (V2, V3), (Cs1, V4)] {
                let outer = if switch == Cs1 { "8101ff" } else { "" };
                let mut call = rig.call(switch, scf);
                call.instruct(&(grant(1, "", "") + &resume(2)), &(grant(1, "", outer) + &resume(2)));
                call.report_alike(&used(2, "80020258", ""));
                let [sent, received] = if release { ["8101ff", "a1()"] } else { [""; 2] };
                call.instruct(&grant(3, sent, ""), &grant(3, received, outer));
                call.end_by_switch(&used(3, time, members), &used(3, time, &format!("{members} {mark}")));
            }
        }
    });
    let line =
        "code=36 receivingSideID=01 timeIfNoTariffSwitch=1200 legActive=False callLegReleasedAtTcpExpiry=0";
    assert_pycrate_reads(for_v4, &[line]);
}

#[test]
fn what_is_emulated_outlasts_a_restart() {
    let folder = TempDir::new().unwrap();
    let (setting, parts) =
        ("backend.scf-a.protocol = 'cap-v4'", |notation: &str| components(&[&ber(notation)]));
    let rig = start(folder.path(), setting);
    let [switch, scf] = switch_and_scf(&rig);
    switch.send(&begin("01", &(request(CAP_V2) + &parts(&plain_trigger()))));
    let to_scf = scf.expect(&begin(ANY_ID, &(request(CAP_V4) + &parts(&plain_trigger()))));
    scf.send(&continue_(
        "5c",
        &to_scf,
        &(accept(CAP_V4) + &parts(&(grant(1, "8101ff", "") + &announcement(2)))),
    ));
    let to_switch = switch.expect(&continue_(ANY_ID, "01", &(accept(CAP_V2) + &parts(&announcement(2)))));
    rig.end("TERM");

    let rig = start(folder.path(), setting);
    let [switch, scf] = switch_and_scf(&rig);
    scf.send(&continue_("5c", &to_scf, &parts(&resume(4))));
    switch.expect(&continue_(&to_switch, "01", &parts(&(grant(0x81, "a1()", "") + &resume(4)))));
    switch.send(&end(&to_switch, &parts(&used(2, "80020258", ENDED))));
    scf.expect(&end("5c", &parts(&used(2, "80020258", "820100 8300"))));
}
