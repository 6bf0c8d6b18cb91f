//! A dialogue's own title, its timeout and its peers, through a restart of the real gateway.

use capgate_testkit::fixtures::state::{await_saved, start};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use tempfile::TempDir;

#[test]
fn a_restored_call_keeps_its_title_and_its_peers_and_a_stranger_shows_among_the_errors() {
    let (folder, brand) = (TempDir::new().unwrap(), title("447700900777", 146));
    let rig = start(folder.path(), "route = [{ name = 'all', pool = 'all', answer_from = 'called' }]");
    let [mut switch, a, ..] = rig.peers([MSC, SCF_A, SCF_B, SCF_C]);
    switch.gateway.clone_from(&brand);
    let ids = switch.establish("01", &a);
    await_saved(folder.path(), |count| count == 1);
    rig.pass("100ms");
    rig.end("KILL");

    let changes = "node.workers = 2\ndialogues.idle_timeout = '100ms'
        route = [{ name = 'all', pool = 'all', idle_timeout = '1h' }]";
    let rig = start(folder.path(), changes);
    let [mut switch, a, mut b, _] = rig.peers([MSC, SCF_A, SCF_B, SCF_C]);
    switch.gateway = brand;
    (b.point_code, b.address) = (a.point_code, a.address.clone());
    (0..50).for_each(|_| b.send(&end(&ids.1, &release())));
    rig.expect("link_drops_total scf-b wrong_sender", 50);
    assert!(rig.ask("errors").unwrap().contains("link scf-b, wrong_sender"));
    switch.hang_up("01", &a, &ids);
    rig.finish();
    assert!((1..=20).contains(&rig.end("TERM").matches("reason=\"wrong_sender\" opc=201").count()));
}
