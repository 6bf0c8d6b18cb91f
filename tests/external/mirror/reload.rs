//! Mirrors that a reload adds or removes, as tshark reads their captures.

use capgate_testkit::fixtures::mirrors::{captured, mirrored};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_mirror_that_is_added_takes_only_whole_dialogues_and_one_that_is_removed_stops() {
    let folder = tempfile::tempdir().unwrap();
    real_scenario("", |rig| {
        let _ = std::fs::remove_dir_all(folder.path());
        let [switch, a, shadow] = rig.peers([MSC, SCF_A, SCF_C]);
        let capture = mirrored(&format!("capture = '{}'", folder.path().display()));
        let before = switch.establish("01", &a);
        rig.reload(&capture).unwrap();
        let during = switch.establish("02", &a);
        rig.reload(&capture.replace("capture =", "max_files = 9, capture =")).unwrap();
        switch.hang_up("01", &a, &before);
        switch.hang_up("02", &a, &during);
        let cut = switch.establish("03", &a);
        rig.expect("mirror_messages_total m", 12);

        rig.reload(&mirrored("shadow = 'scf-c'")).unwrap();
        let shadowed = switch.establish("04", &a);
        shadow.send(&continue_("77", &shadow.expect(&begin(ANY_ID, &any_call())), &grant()));
        rig.expect("shadow_answer_seconds_count shadow", 1);
        switch.hang_up("03", &a, &cut);
        rig.reload("").unwrap();
        shadow.expect(&abort("77", &user_abort()));
        switch.hang_up("04", &a, &shadowed);
        assert!(captured(folder.path(), "").is_none_or(|lines| lines.len() == 12));
    });
}
