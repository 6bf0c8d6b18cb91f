//! A reload of the engines, while calls go on.

use capgate::config::Config;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_second_reload_does_not_mistake_another_backend_for_the_one_that_the_first_removed() {
    scenario("", |rig| {
        let [switch, a, b, c] = rig.peers([MSC, SCF_A, SCF_B, SCF_C]);
        rig.stall(&b);
        a.send(&provider_abort(&switch.call("01", &a), 4));
        (0..2).for_each(|_| rig.reconfigure("pool.all.backends = ['scf-a', 'scf-c']"));
        b.disconnect();
        c.expect(&begin(ANY_ID, &any_call()));
    });
}

#[test]
fn a_reload_takes_up_a_changed_list_or_table_and_repeats_the_warnings_about_an_unchanged_one() {
    let folder = tempfile::tempdir().unwrap();
    let [list, table] = ["list.csv", "table.csv"].map(|name| folder.path().join(name));
    let changes = format!(
        "route = [
            {{ name = 'listed', imsi = '00109', imsi_file = {list:?}, pool = 'b' }},
            {{ name = 'all', pool = 'all', rewrite = [
                {{ field = 'initialDP.serviceKey', lookup = {{ file = {table:?} }} }},
            ] }},
        ]"
    );
    let write = |imsi: &str, key: u8| {
        std::fs::write(&list, format!("{imsi}\n")).unwrap();
        std::fs::write(&table, format!("old,new\n100,{key}\n")).unwrap();
    };
    write("001010000000002", 7);
    scenario(&changes, |rig| {
        let [switch, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        for (listed, other, key) in [(2, 3, 7), (2, 3, 7), (3, 2, 8)] {
            let [listed, other] = [listed, other].map(|number| format!("00101000000000{number}"));
            write(&listed, key);
            rig.reconfigure(&changes);
            let mut warnings =
                Config::parse(&config(&changes), "gateway.toml".as_ref()).unwrap().warnings.into_iter();
            assert!(warnings.any(|warning| warning.to_string().contains("only because it comes first")));
            for (imsi, scf, key) in [(&*listed, &b, 100), ("001090000000001", &b, 100), (&other, &a, key)] {
                switch.send(&begin("01", &call("64", imsi)));
                scf.expect(&begin(ANY_ID, &call(&format!("{key:02x}"), imsi)));
            }
        }
    });
}
