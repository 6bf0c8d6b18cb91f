//! IP fragments, SCTP fragments and retransmissions, and SCCP segments.

use capgate::capture::Skip;
use capgate_parser::sccp::Delivery;
use capgate_testkit::capture::build::*;
use capgate_testkit::capture::outcome::{Outcome, assert_holds};
use capgate_testkit::capture::pieces::{carried, each_kind, ipv4_fragments, sctp_fragments};

#[test]
fn joins_pieces_of_each_kind_in_any_order() {
    let outcome = assert_holds(&pcap(ETHERNET, &each_kind()), "-o sctp.reassembly:TRUE", &[1, 2, 3, 4, 5]);
    assert_eq!(outcome.summary.skipped.count(Skip::Fragment), 8);
    let joined = &outcome.messages[4];
    assert_eq!(joined.delivery, Some(Delivery::Forward { in_sequence: true, return_on_error: true }));
    assert!(!joined.is_segment);
}

#[test]
fn frames_that_are_seen_twice_give_each_message_once() {
    let twice: Vec<_> = each_kind().into_iter().flat_map(|frame| [frame.clone(), frame]).collect();
    let outcome = Outcome::of_frames(&twice);
    assert_eq!((outcome.ids(), outcome.complaints()), (vec![1, 2, 3, 4, 5], vec![]));
    assert_eq!(outcome.summary.skipped.count(Skip::Retransmission), twice.len() as u64 / 2);
}

#[test]
fn a_missing_piece_is_reported_and_costs_one_message() {
    for lost in 0..each_kind().len() {
        let mut frames = each_kind();
        frames.remove(lost);
        let outcome = Outcome::of_frames(&frames);
        assert!(outcome.ids().len() == 4 && !outcome.faults.is_empty(), "without {lost}: {outcome:?}");
    }
}

#[test]
fn a_retransmitted_chunk_is_given_once_also_on_another_path() {
    let rebundled = bundle(&[2, 3].map(|id| chunk(WHOLE, id, 3, &m3ua(id))));
    assert_holds(&pcap(ETHERNET, &[frame(1), frame(2), frame(1), rebundled]), "", &[1, 2, 3]);
    let other_path = ethernet(&ipv4_between([11, 12], SCTP, 0, &sctp(1)));
    let other_association = over_sctp(&sctp_on(2905, 8, &[chunk(WHOLE, 1, 3, &m3ua(1))]));
    let outcome = Outcome::of_frames(&[frame(1), other_path, other_association]);
    assert_eq!(outcome.messages.iter().map(|message| message.frame).collect::<Vec<_>>(), [1, 3]);
}

#[test]
fn made_up_headers_lose_no_message() {
    let forged = |tag, id| over_sctp(&sctp_on(2905, tag, &[chunk(WHOLE, 0, 3, &m3ua(id))]));
    assert_eq!(
        Outcome::of_frames(&[forged(0, 1), forged(0, 1), forged(7, 2), forged(7, 3)]).ids(),
        [1, 1, 2, 3]
    );
}

#[test]
fn joins_across_a_wrapped_tsn_and_a_reused_ip_id() {
    let frames = [sctp_fragments(1, u32::MAX), ipv4_fragments(2), ipv4_fragments(3)].concat();
    let outcome = Outcome::of_frames(&frames);
    assert_eq!((outcome.ids(), outcome.complaints()), (vec![1, 2, 3], vec![]));
}

#[test]
fn joins_segments_that_interleave_pass_twice_change_path_or_overtake() {
    let weave =
        |a: Vec<Vec<u8>>, b: Vec<Vec<u8>>| a.into_iter().zip(b).flat_map(|(a, b)| [a, b]).collect::<Vec<_>>();
    let one = segments(1, 3);
    assert_holds(&pcap(ETHERNET, &carried(1, &weave(one.clone(), segments(2, 3)))), "", &[1, 2]);
    for (frames, ids) in [
        (weave(carried(1, &one), carried(2, &one)), vec![1, 1]),
        ([carried(1, &one[..1]), carried(2, &one[1..])].concat(), vec![1]),
        (carried(1, &[0, 2, 1].map(|index| one[index].clone())), vec![1]),
        (carried(1, &segments(1, 1)), vec![1]),
    ] {
        let outcome = Outcome::of_frames(&frames);
        assert_eq!((outcome.ids(), outcome.complaints()), (ids, vec![]));
    }
}

#[test]
fn a_full_table_reports_what_it_evicts() {
    let mut messages: Vec<_> = (1..=1100).map(|id| segments(id, 2).remove(0)).collect();
    messages.extend([1, 1100].map(|id| segments(id, 2).remove(1)));
    let outcome = Outcome::of_frames(&carried(1, &messages));
    assert_eq!((outcome.ids(), outcome.faults.len()), (vec![1100], 1100));
    assert_eq!(outcome.complaints()[0], "frame 1: SCCP at offset 94: a segment of this message is missing");
    assert_eq!(
        outcome.complaints()[76],
        "frame 1101: SCCP at offset 94: this segment follows no first segment"
    );
}
