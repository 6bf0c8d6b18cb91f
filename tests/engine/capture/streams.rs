//! M3UA over TCP.

use capgate_testkit::capture::build::Order::Little;
use capgate_testkit::capture::build::*;
use capgate_testkit::capture::outcome::Outcome;
use capgate_testkit::capture::pieces::{FIRST_SEQUENCE, PORTS, disordered_stream, segment, stream, syn};
use capgate_testkit::wire;
use proptest::prelude::*;

#[test]
fn frames_a_stream_on_any_port() {
    let outcome = Outcome::of_frames(&disordered_stream());
    assert_eq!((outcome.ids(), outcome.complaints()), (vec![1, 2, 3, 4], vec![]));
    assert_eq!(outcome.messages.iter().map(|message| message.frame).collect::<Vec<_>>(), [3, 5, 5, 7]);
}

#[test]
fn finds_its_place_when_the_capture_starts_inside_a_message() {
    let false_start = octets("01000101 00001000");
    for stream in [stream(3), [false_start, stream(3)].concat()] {
        let start = if stream.len() == 3 * m3ua(1).len() { 1 } else { 0 };
        let outcome = Outcome::of_frames(&[segment(&stream, start..stream.len())]);
        assert_eq!((&outcome.ids()[..], outcome.complaints()), (&[1, 2, 3][start..], vec![]));
    }
}

#[test]
fn goes_on_behind_a_gap_once_it_is_acknowledged_or_the_file_ends() {
    let (stream, len) = (stream(4), m3ua(1).len());
    let lossy = [segment(&stream, 0..len + 10), segment(&stream, len + 30..3 * len)];
    let acknowledgement =
        tcp([PORTS[1], PORTS[0]], 1, FIRST_SEQUENCE.wrapping_add(3 * len as u32), ACK, &m3ua(9));
    let answer = ethernet(&ipv4_between([2, 1], TCP, 0, &acknowledgement));
    for (frames, ids) in [(lossy.to_vec(), vec![1, 3]), ([&lossy[..], &[answer]].concat(), vec![1, 3, 9])] {
        let outcome = Outcome::of_frames(&frames);
        assert_eq!((outcome.ids(), outcome.messages[1].frame), (ids, 2));
        assert_eq!(
            outcome.complaints(),
            ["frame 2: TCP at offset 54: the capture lacks the 20 octets before this segment"]
        );
    }
}

#[test]
fn holds_only_so_much_behind_a_gap() {
    let (stream, len) = (stream(3000), m3ua(1).len());
    let order = (0..3000).filter(|&index| index != 1).chain([1]);
    let outcome = Outcome::of_frames(
        &order.map(|index| segment(&stream, index * len..(index + 1) * len)).collect::<Vec<_>>(),
    );
    assert_eq!((outcome.ids(), outcome.faults.len()), ((1..=3000).filter(|&id| id != 2).collect(), 1));
}

#[test]
fn reports_a_snapped_segment_garbage_and_an_unfinished_message() {
    let len = m3ua(1).len();
    let stream = [stream(3), b"garbage!".to_vec(), m3ua(4), m3ua(5)].concat();
    let frames =
        [0..2 * len, 2 * len..3 * len + 8, 3 * len + 8..4 * len + 20].map(|span| segment(&stream, span));
    let outcome = Outcome::of_file(&Little.pcap(0xa1b2_c3d4, ETHERNET, 54 + len + 20, &frames));
    assert_eq!(outcome.ids(), [1, 3, 4]);
    let complaints = [
        format!(
            "frame 1: TCP at offset {}: the capture lacks the last {} octets of the packet",
            74 + len,
            len - 20
        ),
        format!("frame 2: M3UA at offset {}: no message starts here in the stream", 54 + len),
        format!("frame 3: TCP at offset {}: the stream ends inside a message", 54 + len),
    ];
    assert_eq!(outcome.complaints(), complaints);
}

#[test]
fn a_new_connection_between_the_same_ports_starts_afresh() {
    let send = |sequence, flags, data: &[u8]| ethernet(&ipv4(TCP, &tcp(PORTS, sequence, 0, flags, data)));
    let frames = [
        send(5000, ACK, &m3ua(1)),
        send(99, SYN, &[]),
        send(100, ACK, &m3ua(2)),
        send(3 << 30, ACK, &m3ua(3)),
    ];
    let outcome = Outcome::of_frames(&frames);
    assert_eq!((outcome.ids(), outcome.complaints()), (vec![1, 2, 3], vec![]));
}

#[test]
fn a_message_quoted_in_an_error_is_not_traffic() {
    let error = octets(&wire::m3ua("0000", &[("000c", "00000006"), ("0007", &hex::encode(m3ua(9)))]));
    let stream = [error, m3ua(1)].concat();
    assert_eq!(Outcome::of_frames(&[segment(&stream, 0..stream.len())]).ids(), [1]);
}

proptest! {
    #[test]
    fn any_cutting_order_and_repetition_gives_the_same_messages(
        cuts in prop::collection::btree_set(1..700_usize, 0..20),
        turns in prop::collection::vec(any::<u8>(), 42),
    ) {
        let stream = stream(6);
        let edges: Vec<usize> = [0].into_iter().chain(cuts).chain([stream.len()]).collect();
        let spans = edges.windows(2).map(|pair| pair[0]..pair[1]);
        let overlapping = spans.clone().map(|span| span.start / 2..span.end);
        let mut shuffled: Vec<_> = turns.iter().zip(spans.chain(overlapping.take(5))).collect();
        shuffled.sort_by_key(|(turn, _)| **turn);
        let segments = shuffled.into_iter().map(|(_, span)| segment(&stream, span));
        let frames: Vec<_> = [syn()].into_iter().chain(segments).collect();
        let outcome = Outcome::of_frames(&frames);
        prop_assert_eq!((outcome.ids(), outcome.complaints()), (vec![1, 2, 3, 4, 5, 6], vec![]));
    }
}
