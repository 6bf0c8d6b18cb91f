//! What capture mirrors write and which dialogues they choose, as tshark reads it.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use capgate_testkit::fixtures::mirrors::{captured, files, messages, mirrored};
use capgate_testkit::load::{EVERY_KIND, assert_completed, one_at_a_time};
use capgate_testkit::mediation::{CALLED, Service, Version, ber, op};
use capgate_testkit::process::Daemon;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn tshark_finds_as_many_messages_in_the_rotating_files_as_the_simulators_counted() {
    let _turn = one_at_a_time();
    let changes = mirrored("capture = 'captures', max_file_bytes = 200000");
    let daemon =
        Daemon::start(&config(&format!("{changes}node.workers = 2\nbackend.scf-a.protocol = 'cap-v4'")));
    let scf = daemon.scf('a');
    let switch = daemon.switch(&format!("{EVERY_KIND} --calls 360")).report();
    daemon.await_metric("route_endings_total", 360);
    let expected = messages(&switch) + messages(&scf.stop_and_report());
    daemon.await_metric("mirror_messages_total m", expected);

    let folder = daemon.folder.path().join("captures");
    let about = |path: &PathBuf| fs::metadata(path).unwrap();
    assert_eq!(about(&folder).permissions().mode() & 0o777, 0o700);
    assert!(files(&folder).len() > 2);
    assert!(
        files(&folder)
            .iter()
            .map(about)
            .all(|it| it.permissions().mode() & 0o777 == 0o600 && it.len() <= 200_000)
    );
    let Some(lines) = captured(&folder, "") else { return };
    assert_eq!(
        (lines.len() as u64, lines.iter().filter(|line| line.starts_with('\t')).count()),
        (expected, 0)
    );
}

#[test]
fn a_capture_has_both_legs_with_their_direction_and_time_and_also_retries_and_fallbacks() {
    let folder = tempfile::tempdir().unwrap();
    let changes = format!(
        "route = [{{ name = 'all', pool = 'all', mirror = 'm', fallback = 'release', \
            rewrite = [{{ field = 'initialDP.serviceKey', set = 7 }}] }}]
        mirror.m.capture = '{}'",
        folder.path().display()
    );
    real_scenario(&changes, |rig| {
        let ([switch, a, b], before) =
            (rig.peers([MSC, SCF_A, SCF_B]), std::time::UNIX_EPOCH.elapsed().unwrap());
        files(folder.path()).iter().for_each(|file| fs::remove_file(file).unwrap());
        switch.send(&begin("01", &any_call()));
        for scf in [a, b] {
            let id = scf.expect(&begin(ANY_ID, &call("07", "001010000000001")));
            scf.send(&provider_abort(&id, 4));
        }
        switch.expect_answer(&end("01", &(accept(CAP_V2) + &release())));
        rig.expect("mirror_messages_total m", 6);

        let fields = "frame.interface_name frame.packet_flags_direction camel.serviceKey frame.time_epoch";
        let Some(lines) = captured(folder.path(), fields) else { return };
        let (rest, times): (Vec<_>, Vec<_>) =
            lines.iter().map(|line| line.rsplit_once('\t').unwrap()).unzip();
        let expected = ["0 msc 1 100", "0 scf-a 2 7", " scf-a 1 ", "0 scf-b 2 7", " scf-b 1 ", "22 msc 2 "];
        assert_eq!(
            Vec::from_iter(rest.iter().map(|line| line.replace("0x0000000", "").replace('\t', " "))),
            expected
        );
        let since = |time: &&str| time.parse::<f64>().unwrap() - before.as_secs_f64();
        assert!(times.iter().map(since).all(|since| (-1.0..60.0).contains(&since)), "{times:?}");
        assert!(times.is_sorted() && times.iter().any(|time| !time.ends_with("000")), "{times:?}");
    });
}

#[test]
fn conditions_and_a_percentage_choose_whole_dialogues() {
    let keys = "capture = 'c', percent = 12.5, imsi = '0010100000000', context = 'cap-v2'";
    let daemon = Daemon::start(&config(&mirrored(keys)));
    let _scf = daemon.scf('a');
    assert_completed(&daemon.switch("--subscribers 200 --calls 1600").report(), 1600);
    assert_completed(&daemon.switch("--cap v3 --calls 50").report(), 50);
    let chosen = daemon.metric("mirror_dialogues_total m");
    assert!(chosen.abs_diff(100) <= 2, "{chosen} of the 800 that match");
    daemon.await_metric("mirror_messages_total m", 10 * chosen);
    let Some(lines) = captured(&daemon.folder.path().join("c"), "e212.imsi") else { return };
    for operations in ["0\t0010100000000", "23,35,31\t", "24\t", "36,24\t", "22\t"] {
        assert_eq!(
            lines.iter().filter(|line| line.starts_with(operations)).count() as u64,
            2 * chosen,
            "{operations}"
        );
    }
}

#[test]
fn pseudonyms_are_consistent_keyed_and_leave_no_number_behind() {
    let folder = tempfile::tempdir().unwrap();
    let (captures, key) = (folder.path().join("c"), folder.path().join("key"));
    let keys = format!("capture = '{}', pseudonym_key_file = '{}'", captures.display(), key.display());
    let national = "backend.scf-a.rewrite = [{ field = 'initialDP.callingPartyNumber', replace_prefix \
        = { from = '44', to = '0' } }]";
    let (in_clear, seen) = (packed("7700900555", 'f'), std::cell::RefCell::new(Vec::new()));
    let hidden = [
        op(1, 34, &format!("04(a0(80({in_clear})))")),
        op(2, 20, &format!("30(a0(04({CALLED})) aa(30(020101 a1(04({in_clear})))))")),
    ];
    for secret in ["0123456789abcdef\r\n", "0123456789abcdeg"] {
        fs::write(&key, secret).unwrap();
        real_scenario(&(mirrored(&keys) + national), |rig| {
            let [switch, scf] = rig.peers([MSC, SCF_A]);
            files(&captures).iter().for_each(|file| fs::remove_file(file).unwrap());
            switch.send(&begin("01", &any_call()));
            let frame = scf.read().unwrap();
            let (id, answer) = (
                &frame[frame.find("4804").unwrap() + 4..][..8],
                accept(CAP_V2) + &tlv("6c", &ber(&hidden.concat())),
            );
            scf.send(&end(id, &answer));
            switch.expect(&end("01", &answer));
            let query = request(MAP_ANY_TIME_INFO)
                + &components(&[&invoke(
                    1,
                    71,
                    &ber("30(a0(80(00010100000000f1)) a1() 83(91447700090001))"),
                )]);
            switch.send(&begin("02", &query));
            scf.expect(&begin(ANY_ID, &query));
            rig.expect("mirror_drops_total m unreadable", 2);
            rig.expect("mirror_messages_total m", 4);

            let octets = hex::encode(fs::read(&files(&captures)[0]).unwrap());
            let clear = ["7700095055", "7700090010", "70079000", "00000000f1"];
            assert_eq!(clear.iter().find(|&digits| octets.contains(digits)), None);
            let fields = "e212.imsi e164.calling_party_number.digits gsm_a.dtap.cld_party_bcd_num \
                e164.called_party_number.digits";
            let Some(lines) = captured(&captures, fields) else { return };
            let cell = |line: usize, cell: usize| lines[line].split('\t').nth(cell).unwrap().to_owned();
            let (imsi, calling, called) = (cell(0, 1), cell(0, 2), cell(0, 3));
            assert!(
                imsi.len() == 15 && imsi.starts_with("001010") && calling.len() == 12 && calling != called,
                "{lines:?}"
            );
            assert_eq!(
                [cell(1, 1), cell(1, 2), cell(2, 4), cell(3, 4)],
                [&imsi, &calling.replacen("44", "0", 1), &called, &called].map(String::clone)
            );
            seen.borrow_mut().push([imsi, calling, called]);
        });
    }
    match &seen.into_inner()[..] {
        [first, again, other, _] => {
            assert!(first == again && first.iter().zip(other).all(|(first, other)| first != other))
        }
        without_tshark => assert!(without_tshark.is_empty()),
    }
}

#[test]
fn pseudonyms_leave_no_number_in_the_operators_octets_or_in_a_causes_diagnostics() {
    let folder = tempfile::tempdir().unwrap();
    let (captures, key) = (folder.path().join("c"), folder.path().join("key"));
    fs::write(&key, "0123456789abcdef").unwrap();
    let keys = format!("capture = '{}', pseudonym_key_file = '{}'", captures.display(), key.display());
    real_scenario(&mirrored(&keys), |rig| {
        let ([switch, scf], cs1) = (rig.peers([MSC, SCF_A]), Version::Cs1.context(Service::Call));
        files(&captures).iter().for_each(|file| fs::remove_file(file).unwrap());
        let trigger = op(1, 0, &format!("30(800164 82({CALLED}) 86({CALLED}) bb(80(8090a3)))"));
        let (call, moved) =
            (request(cs1) + &tlv("6c", &ber(&trigger)), op(1, 22, &format!("04(8096 {CALLED})")));
        switch.send(&begin("01", &call));
        let answer = accept(cs1) + &tlv("6c", &ber(&moved));
        scf.send(&end(&scf.expect(&begin(ANY_ID, &call)), &answer));
        switch.expect(&end("01", &answer));
        rig.expect("mirror_messages_total m", 4);
        let octets = hex::encode(fs::read(&files(&captures)[0]).unwrap());
        assert_eq!(["7700095055", "8090a3", "8096"].map(|it| octets.contains(it)), [false, true, true]);
        assert!(captured(&captures, "").is_none_or(|lines| lines.len() == 4));
    });
}
