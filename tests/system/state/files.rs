//! The files in `state_dir`: both formats, damage, and the files of other nodes.

use std::fs;
use std::path::{Path, PathBuf};

use capgate::state::Folder;
use capgate_engine::ha::HaRecord;
use capgate_testkit::fixtures::state::{
    MEDIATING, await_saved, config_with_state_in, finish_calls, open_calls, start, switch_and_scf,
};
use capgate_testkit::process::{Daemon, Process, binary, eventually, own_address};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use capgate_testkit::workers::OWNER;
use tempfile::TempDir;

/// Written by release 0.1.0 at a stop, after [`open_calls`]. It must never change.
const FORMAT_1: &[u8] = include_bytes!("format_1/dialogues-00000001.state");
/// The same calls, as the first release with format 2 wrote them at a stop. It must never change either.
const FORMAT_2: &[u8] = include_bytes!("format_2/dialogues-00000001.state");
const CALL_IDS: [(&str, &str); 2] = [("02700000", "12700000"), ("00200001", "10200001")];

const FIRST_FILE: &str = "dialogues-00000001.state";

fn only_file(folder: &Path) -> PathBuf {
    let files = Vec::from_iter(fs::read_dir(folder).unwrap().map(|file| file.unwrap().path()));
    assert_eq!(files.len(), 1, "{files:?}");
    files[0].clone()
}

/// The complaint of a gateway that does not start.
fn refusal(folder: &Path, changes: &str) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(
        &file,
        config_with_state_in(folder, changes).replace("127.0.0.1:", &format!("{}:", own_address())),
    )
    .unwrap();
    let mut process = Process::start(binary(), &format!("run {}", file.path().display()));
    assert_eq!(process.wait().code(), Some(1));
    process.stderr()
}

#[test]
fn the_state_of_mediation_outlasts_a_kill_even_if_the_backend_is_no_longer_mediated() {
    for after in [MEDIATING, ""] {
        let folder = TempDir::new().unwrap();
        let rig = start(folder.path(), MEDIATING);
        let ids = open_calls(&rig.peers([MSC, SCF_A, SCF_B, SCF_C]));
        await_saved(folder.path(), |count| count == 2);
        rig.end("KILL");
        let rig = start(folder.path(), after);
        finish_calls(&rig.peers([MSC, SCF_A, SCF_B, SCF_C]), &ids);
    }
}

/// A folder with one of the fixed files. Its calls have long expired, so they are given the times of today.
fn folder_with(original: &[u8]) -> TempDir {
    let word = |at: usize| u32::from_be_bytes(original[at..at + 4].try_into().unwrap()) as usize;
    let now = (std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64).to_le_bytes();
    let (mut file, mut block) = (original.to_vec(), 24);
    while block < file.len() {
        let (records, mut record) = (block + 8..block + 8 + word(block), block + 8);
        assert_eq!(crc32fast::hash(&file[records.clone()]) as usize, word(block + 4));
        while record < records.end {
            if file[record] == 1 {
                // The eighth octet of the first time is the format.
                [12, 20]
                    .map(|at| record + at)
                    .into_iter()
                    .for_each(|at| file[at..at + 7].copy_from_slice(&now[..7]));
            }
            record += word(record + 4);
        }
        let checksum = crc32fast::hash(&file[records.clone()]).to_be_bytes();
        file[block + 4..block + 8].copy_from_slice(&checksum);
        block = records.end;
    }
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join(FIRST_FILE), file).unwrap();
    folder
}

#[test]
fn a_file_of_either_format_is_read_whole() {
    for file in [FORMAT_1, FORMAT_2] {
        let folder = folder_with(file);
        let rig = start(folder.path(), MEDIATING);
        assert_eq!(["new", "all"].map(|route| rig.metric(&format!("route_open_dialogues {route}"))), [1, 1]);
        assert!(rig.ask("dialogues --imsi 001010000000002").unwrap().contains("scf-b"));
        finish_calls(
            &rig.peers([MSC, SCF_A, SCF_B, SCF_C]),
            &CALL_IDS.map(|(a, b)| (a.to_owned(), b.to_owned())),
        );

        let untouched = TempDir::new().unwrap();
        fs::write(untouched.path().join(FIRST_FILE), file).unwrap();
        let rig =
            start(untouched.path(), "dialogues = { idle_timeout = '100ms', finished_timeout = '100ms' }");
        assert_eq!(
            (rig.metric("state_restorations_total"), rig.metric("state_restorations_total unreadable")),
            (2, 0)
        );
    }
}

#[test]
fn a_record_of_a_later_release_is_skipped_only_if_its_kind_allows_that() {
    let with_record = |kind: u8| {
        let record = [kind, 0, 0, 0, 0, 0, 0, 9, 0x5a];
        let folder = TempDir::new().unwrap();
        let file = [FORMAT_2, &9u32.to_be_bytes(), &crc32fast::hash(&record).to_be_bytes(), &record].concat();
        fs::write(folder.path().join(FIRST_FILE), file).unwrap();
        let opened = Folder::open(folder.path(), OWNER);
        opened
            .ok()
            .map(|(_, recovered)| (HaRecord::split(&recovered.records).count(), recovered.damage.len()))
    };
    assert_eq!([0x80, 0x7f].map(with_record), [Some((2, 0)), None]);
}

/// Such a file ties a call to its backend by the name alone.
#[test]
fn a_call_of_the_first_format_is_not_released_when_the_new_bearer_of_its_backends_name_is_lost() {
    let changes = "link.scf-c.point_codes = [203, 205]
        backend.scf-a = { point_code = 205, global_title = '447700900205', health.lost_after = '100ms' }
        health = { lost_dialogues = 'release', lost_after = '500ms' }";
    let folder = folder_with(FORMAT_1);
    let rig = start(folder.path(), &format!("{MEDIATING}\n{changes}"));
    let [switch, scf] = rig.peers([MSC, SCF_A]);
    // The other call's SCF stays away, so that call is rightly released, and later than this one would be.
    rig.expect("backend_endings_total scf-b backend_lost", 1);
    switch.expect_answer(&end("02", &components(&[&invoke(127, 22, "0402809f")])));
    let (towards_switch, towards_scf) = CALL_IDS[0];
    switch.hang_up("01", &scf, &(towards_switch.to_owned(), towards_scf.to_owned()));
}

#[test]
fn a_torn_tail_is_dropped_and_reported() {
    let folder = TempDir::new().unwrap();
    let rig = start(folder.path(), "");
    let [switch, scf] = switch_and_scf(&rig);
    let ids = switch.establish("01", &scf);
    await_saved(folder.path(), |count| count == 1);
    let whole = fs::metadata(only_file(folder.path())).unwrap().len() as usize;
    switch.establish("02", &scf);
    await_saved(folder.path(), |count| count == 2);
    rig.end("KILL");
    let path = only_file(folder.path());
    let file = fs::read(&path).unwrap();
    fs::write(path, &file[..file.len() - 5]).unwrap();

    let rig = start(folder.path(), "");
    assert!((1..file.len() - whole).contains(&(rig.metric("state_damaged_bytes_total") as usize)));
    assert_eq!(rig.metric("route_open_dialogues"), 1);
    let [switch, scf] = switch_and_scf(&rig);
    switch.hang_up("01", &scf, &ids);
    assert!(rig.end("KILL").contains("a torn or damaged part of a state file is dropped"));
}

#[test]
fn no_changed_bit_of_a_file_of_the_first_format_costs_a_call() {
    let folder = TempDir::new().unwrap();
    let recover = |file: &[u8]| {
        fs::write(folder.path().join(FIRST_FILE), file).unwrap();
        let (_, recovered) = Folder::open(folder.path(), OWNER).unwrap();
        let mut records = Vec::from_iter(HaRecord::split(&recovered.records).map(|it| format!("{it:?}")));
        records.sort();
        (records, recovered.restart_epoch, recovered.damage.len())
    };
    let (records, restart_epoch, _) = recover(FORMAT_1);
    assert_eq!(records.len(), 2);
    for at in 0..FORMAT_1.len() {
        let mut file = FORMAT_1.to_vec();
        file[at] ^= 1 << (at % 8);
        assert_eq!(recover(&file), (records.clone(), restart_epoch, 1), "{at}");
    }
}

#[test]
fn calls_behind_damage_go_on_and_the_latest_damaged_files_are_kept() {
    let folder = TempDir::new().unwrap();
    let kept = |number: u32| folder.path().join(format!("dialogues-{number:08}.state.damaged"));
    let rig = start(folder.path(), "");
    // The first call would be saved twice if the checkpoint of the start, which follows the header, met it.
    let has_block = || fs::metadata(folder.path().join(FIRST_FILE)).ok().filter(|file| file.len() > 24);
    eventually("the first checkpoint", has_block);
    let [switch, scf] = switch_and_scf(&rig);
    let calls = [(1, "01"), (2, "02"), (3, "03")].map(|(count, id)| {
        let ids = switch.establish(id, &scf);
        await_saved(folder.path(), |saved| saved == count);
        (id, ids)
    });
    switch.hang_up(calls[1].0, &scf, &calls[1].1);
    await_saved(folder.path(), |saved| saved == 2);
    rig.end("KILL");

    // The zeros cover the header and reach into the first call. The other damage hits the block with the end.
    let path = only_file(folder.path());
    let mut file = fs::read(&path).unwrap();
    let len = file.len();
    file[..100].fill(0);
    file[len - 16..len - 12].fill(0xff);
    fs::write(path, &file).unwrap();
    (7..10).for_each(|number| fs::write(kept(number), "").unwrap());

    let rig = start(folder.path(), "");
    assert_eq!(rig.metric("route_open_dialogues"), 1);
    let [switch, scf] = switch_and_scf(&rig);
    switch.hang_up(calls[2].0, &scf, &calls[2].1);
    assert_eq!(eventually("the file to be set aside", || fs::read(kept(1)).ok()), file);
    assert_eq!([7, 8, 9].map(|number| kept(number).exists()), [false, true, true]);
}

#[test]
fn a_file_that_is_unreadable_or_garbled_throughout_costs_no_call_of_another() {
    let folder = folder_with(FORMAT_1);
    let path = |number: u32, suffix: &str| folder.path().join(format!("dialogues-{number:08}.state{suffix}"));
    fs::create_dir(path(0, "")).unwrap();
    fs::write(path(2, ""), Vec::from_iter(FORMAT_1.iter().map(|octet| !octet))).unwrap();
    std::os::unix::fs::symlink("nowhere", path(3, "")).unwrap();

    let rig = start(folder.path(), MEDIATING);
    assert_eq!(rig.metric("state_restorations_total restored"), 2);
    assert_eq!(rig.metric("state_damaged_bytes_total") as usize, FORMAT_1.len() + 2);
    let is_kept = |number| fs::symlink_metadata(path(number, ".damaged")).is_ok();
    eventually("the files to be set aside", || [0, 2, 3].into_iter().all(is_kept).then_some(()));
    assert_eq!(rig.metric("state_failures_total"), 0);
    assert!(rig.end("TERM").contains("a state file cannot be read whole"));
}

#[test]
fn a_foreign_or_newer_file_is_refused_and_left_alone() {
    let mut newer = [&FORMAT_1[..11], &[3], &FORMAT_1[12..]].concat();
    let checksum = crc32fast::hash(&newer[..20]);
    newer[20..24].copy_from_slice(&checksum.to_be_bytes());
    let with_another_header = [&newer[..12], &[0x5a; 16], &newer[24..]].concat();
    for (content, changes, cause) in [
        (&b"Minutes of the meeting\n"[..], "", "it is not a state file of capgate"),
        (&newer, "", "it has format 3, from a newer capgate"),
        (&with_another_header, "", "it has format 3, from a newer capgate"),
        (FORMAT_1, "node.point_code = 101", "it is from ITU point code 100, and this is ITU point code 101"),
    ] {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join(FIRST_FILE), content).unwrap();
        let complaint = refusal(folder.path(), changes);
        assert!(complaint.contains(cause) && complaint.contains(FIRST_FILE), "{complaint}");
        assert_eq!(fs::read(only_file(folder.path())).unwrap(), content);
    }
}

#[test]
fn a_second_process_on_the_folder_is_refused() {
    let folder = TempDir::new().unwrap();
    let _first = Daemon::start(&config_with_state_in(folder.path(), ""));
    assert!(refusal(folder.path(), "").contains("another capgate is using"));
}

#[test]
fn a_folder_that_is_removed_is_written_again() {
    let folder = TempDir::new().unwrap();
    let rig = start(&folder.path().join("state"), "");
    let [switch, scf] = switch_and_scf(&rig);
    switch.establish("01", &scf);
    await_saved(&folder.path().join("state"), |count| count == 1);
    fs::remove_dir_all(folder.path().join("state")).unwrap();
    rig.expect("state_failures_total", 1);
    rig.expect("state_failing", 0);
    await_saved(&folder.path().join("state"), |count| count == 1);
}
