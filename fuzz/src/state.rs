//! A state file is read, its dialogues are restored, and they go on through a script. The
//! file gives the latest record of each open dialogue and nothing that was not written, each is restored or
//! counted, and what is saved again can be read. Records may be of either stored format.
//!
//! An input has a part with the number of workers, the format to write and the damage to the file, a part
//! for each record, an empty part, and the steps. Lengths and checksums are added here, or the fuzzer would
//! never get past them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::time::Duration;

use capgate::state::{Folder, Recovered};
use capgate_engine::base::FrameQueue;
use capgate_engine::ha::{HaRecord, Restoration};
use capgate_engine::settings::StoredFormat;
use capgate_testkit::workers::OWNER;

use crate::engine;
use crate::input::{joined, parts, pick};
use crate::script::Script;

/// Longer than a change waits to be saved.
const SAVING_DELAY: Duration = Duration::from_millis(100);

const FORMATS: [StoredFormat; 2] = [StoredFormat::V1, StoredFormat::V2];

pub fn check(input: &[u8]) -> Option<()> {
    let mut parts = parts(input);
    let (&[workers, format], damage) = parts.next()?.split_first_chunk()?;
    let format = pick(&FORMATS, format);
    let records = Vec::from_iter(parts.by_ref().map_while(framed));
    let recovered = recover(&records, format, damage)?;
    let found = BTreeSet::from_iter(FrameQueue::split(&recovered.records));
    let written = BTreeSet::from_iter(records.iter().map(Vec::as_slice));
    if damage.is_empty() {
        assert_eq!(found, in_force(&records));
    } else {
        // Once in millions of tries, three or more wrong bits pass for one.
        let wrong_bits: u32 =
            damage.as_chunks().0.iter().map(|[_, _, bits]: &[u8; 3]| bits.count_ones()).sum();
        let may_be_misrepaired = wrong_bits > 2 && recovered.damage.iter().any(|(_, it)| it.repairs > 0);
        assert!(found.is_subset(&written) || may_be_misrepaired);
    }

    let mut script = Script::start(workers, &recovered);
    let ha = &script.workers.shared.ha;
    ha.commands().set_format(format);
    let count = |outcome: &Restoration| ha.counters().restorations(*outcome) as usize;
    // A session or an awaited assist is counted only if it is lost.
    let (dialogues, correlations) = count_stored(&recovered.records);
    assert!((dialogues..=dialogues + correlations).contains(&Restoration::ALL.iter().map(count).sum()));
    let is_any_restored = count(&Restoration::Restored) > 0;
    parts.for_each(|step| script.take_step(step));

    script.wait(SAVING_DELAY);
    let saved = Vec::from_iter(FrameQueue::split(&script.records).map(<[u8]>::to_vec));
    let records = Vec::from_iter(in_force(&saved)).concat();
    assert!(count_stored(&records).0 <= script.workers.dialogues().len(), "an end has not been saved");
    if !records.is_empty() {
        let next = Script::start(
            workers,
            &Recovered { records, restart_epoch: !recovered.restart_epoch, ..recovered },
        );
        assert_eq!(next.workers.shared.ha.counters().restorations(Restoration::Unreadable), 0);
    }
    script.finish();
    is_any_restored.then_some(())
}

/// Each call is stopped after each of its messages, while the next one arrives. It is saved in each format,
/// and goes on in either.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for steps in engine::calls().into_iter().map(|(_, steps)| steps).chain(engine::sessions_and_attempts()) {
        for (stop, format) in (1..steps.len()).flat_map(|stop| FORMATS.map(|format| (stop, format))) {
            let mut script = Script::start(0, &Recovered { restart_epoch: true, ..Recovered::default() });
            script.workers.shared.ha.commands().set_format(format);
            steps[..stop].iter().for_each(|step| script.take_step(step));
            if script.workers.dialogues().is_empty() {
                continue;
            }
            script.leave(&steps[stop]);
            let records =
                FrameQueue::split(&script.records).map(|it| [&it[..1], &it[HaRecord::MIN_LEN..]].concat());
            let start = [vec![seeds.len() as u8 % 3, (seeds.len() / 2) as u8 % 2]].into_iter().chain(records);
            seeds.push(joined(start.chain([vec![]]).chain(steps[stop + 1..].to_vec())));
        }
    }
    seeds
}

/// From its kind and its body.
fn framed(part: &[u8]) -> Option<Vec<u8>> {
    let (&kind, body) = part.split_first()?;
    Some([&[kind, 0, 0, 0], &((HaRecord::MIN_LEN + body.len()) as u32).to_be_bytes(), body].concat())
}

/// `damage` has three octets for each change: a place, and the bits to flip there, or none to cut the file.
fn recover(records: &[Vec<u8>], format: StoredFormat, damage: &[u8]) -> Option<Recovered> {
    let path = tempfile::tempdir().unwrap();
    let (mut folder, _) = Folder::open(path.path(), OWNER).unwrap();
    folder.begin_file(format).unwrap();
    records.chunks(2).for_each(|block| folder.append(&block.concat()).unwrap());
    drop(folder);
    if !damage.is_empty() {
        let name = fs::read_dir(path.path()).unwrap().next().unwrap().unwrap().path();
        let mut file = fs::read(&name).unwrap();
        for &[high, low, bits] in damage.as_chunks().0 {
            let place = usize::from(u16::from_be_bytes([high, low])).checked_rem(file.len())?;
            if bits == 0 { file.truncate(place) } else { file[place] ^= bits }
        }
        fs::write(name, file).unwrap();
    }
    let outcome = Folder::open(path.path(), OWNER);
    assert!(outcome.is_ok() || !damage.is_empty() || records.iter().any(|it| HaRecord::parse(it).is_none()));
    Some(outcome.ok()?.1)
}

/// The latest record of each dialogue that has not ended, and the forwarded messages.
fn in_force(records: &[Vec<u8>]) -> BTreeSet<&[u8]> {
    let (mut dialogues, mut messages) = (BTreeMap::new(), Vec::new());
    for record in records {
        match HaRecord::parse(record).unwrap() {
            HaRecord::Dialogue(id, _) => _ = dialogues.insert(id, &record[..]),
            HaRecord::End(id) => _ = dialogues.remove(&id),
            HaRecord::ForwardedMessage(..) => messages.push(&record[..]),
            _ => {}
        }
    }
    dialogues.into_values().chain(messages).collect()
}

/// Returns the number of dialogues, and that of sessions and awaited assists. These have ids of the backend's side.
fn count_stored(records: &[u8]) -> (usize, usize) {
    const SIDE_BIT: u32 = 0x1000_0000;
    let count = |side| {
        HaRecord::split(records)
            .filter(|it| matches!(it, HaRecord::Dialogue(id, _) if id & SIDE_BIT == side))
            .count()
    };
    (count(0), count(SIDE_BIT))
}
