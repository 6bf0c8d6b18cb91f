//! No input makes the reader panic or hang.

use capgate::capture::{Options, Reader};
use capgate_testkit::capture::build::*;
use capgate_testkit::capture::outcome::{Outcome, dump, saved};
use capgate_testkit::capture::pieces::{disordered_stream, each_kind};
use capgate_testkit::capture::samples::{each_link, varied_pcapng};
use capgate_testkit::capture::tunnels::each_tunnel;
use proptest::prelude::*;
use proptest::sample::Index;

fn edits() -> impl Strategy<Value = Vec<(Index, u8)>> {
    let octet = prop_oneof![any::<u8>(), 0..5_u8, Just(0xff), prop::sample::select(&b"0 \n*:x\\'/,\xc3"[..])];
    prop::collection::vec((any::<Index>(), octet), 1..24)
}

fn damaged(mut octets: Vec<u8>, edits: &[(Index, u8)], cut: Option<Index>) -> Vec<u8> {
    edits.iter().for_each(|(place, octet)| *place.get_mut(&mut octets) = *octet);
    octets.truncate(cut.map_or(usize::MAX, |cut| cut.index(octets.len())));
    octets
}

fn assert_accounted_for(reader: Reader) {
    let summary = Outcome::of(reader).summary;
    assert!(summary.messages + summary.faults + summary.skipped.total() >= summary.frames, "{summary:?}");
}

proptest! {
    #[test]
    fn a_damaged_file_is_refused_or_accounted_for(edits in edits(), cut in any::<Option<Index>>()) {
        let pieces = pcap(ETHERNET, &each_kind());
        for file in [gzip(&pieces), pieces, pcap(ETHERNET, &disordered_stream()), varied_pcapng()] {
            let file = saved(&damaged(file, &edits, cut));
            if let Ok(reader) = Reader::open(file.path(), Options::default()) {
                assert_accounted_for(reader);
            }
        }
    }

    #[test]
    fn damaged_frames_are_accounted_for(edits in edits(), cut in any::<Option<Index>>()) {
        let pieces = [each_kind(), disordered_stream(), each_tunnel().0].concat();
        let links = each_link().into_iter().map(|(link_type, frame)| (link_type, vec![frame]));
        for (link_type, frames) in links.chain([(ETHERNET, pieces), (147, vec![sua(1)])]) {
            let variants =
                |frame: Vec<u8>| edits.chunks(2).map(move |edits| damaged(frame.clone(), edits, cut));
            let frames: Vec<_> = frames.into_iter().flat_map(variants).collect();
            let file = saved(&pcap(link_type, &frames));
            assert_accounted_for(Reader::open(file.path(), Options::default()).unwrap());
            if let Ok(reader) = Reader::from_hex(&hex::encode(&frames[0]), Options::default()) {
                assert_accounted_for(reader);
            }
        }
    }

    #[test]
    fn damaged_text_is_accounted_for(edits in edits(), cut in any::<Option<Index>>()) {
        let text = format!("{}*\n0200\n{}\n{}", dump(&frame(1)), hex::encode(m3ua(2)), tcap(3));
        let text = text + "\n10:00:00.123 é rx: b'bH\\x01\\7' /* é */ {98, -127, 0x4a} YkpIAQFrHigcBgcAEYYF";
        let file = [vec![b'\n'; 512], damaged(text.into_bytes(), &edits, cut)].concat();
        assert_accounted_for(Reader::open(saved(&file).path(), Options::default()).unwrap());
    }
}
