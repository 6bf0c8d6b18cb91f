//! Envelopes, addresses and management messages read the same when written again,
//! and segments join to the whole.

use capgate_parser::sccp::{Address, Envelope, Management, Message, Reassembly, Segments, Variant};

use crate::input::placed;
use crate::samples;

pub fn check(input: &[u8]) -> Option<()> {
    let message = placed(Message::parse(input), input)?;
    let (envelope, data) = (message.envelope(), message.data());
    if let Some(written) = write(&envelope, data) {
        let again = Message::parse(&written).unwrap();
        assert_eq!((facts(again.envelope()), again.data()), (facts(envelope), data));
        assert_eq!(write(&again.envelope(), data).as_ref(), Some(&written));
    }
    for variant in [Variant::Itu, Variant::Ansi, Variant::Japan] {
        let mut out = [0; 512];
        for octets in [envelope.called, envelope.calling] {
            let Some(address) = placed(Address::parse(octets, variant), input) else { continue };
            assert_eq!(Address::parse(address.write(&mut out).unwrap(), variant), Ok(address));
            if let Some(digits) = address.global_title.and_then(|title| title.digits()) {
                assert_eq!(digits.to_string().len(), digits.iter().count());
            }
        }
        if let Some(management) = placed(Management::parse(data, variant), input) {
            assert_eq!(
                Management::parse(management.write(&mut out, variant).unwrap(), variant),
                Ok(management)
            );
        }
    }
    check_segments(envelope, data, 64 + usize::from(*input.last()?));
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    samples::sccp()
}

/// The options may come out in another order, so they are not compared as octets.
fn facts(it: Envelope<'_>) -> impl PartialEq + std::fmt::Debug {
    (it.format, it.delivery, it.hops, it.called, it.calling, it.segmentation, it.importance())
}

/// `None` if the pointers cannot reach that far in the usual order of the parts.
fn write(envelope: &Envelope<'_>, data: &[u8]) -> Option<Vec<u8>> {
    let mut out = vec![0; envelope.encoded_len(data.len())?];
    envelope.write(&mut out, data.len()).unwrap().copy_from_slice(data);
    Some(out)
}

fn check_segments(envelope: Envelope<'_>, data: &[u8], max_len: usize) {
    let Ok(segments) = Segments::new(envelope, data, max_len, 7) else { return };
    let (mut reassembly, mut whole) = (Reassembly::new(), None);
    for (envelope, share) in segments {
        let written = write(&envelope, share).unwrap();
        assert!(written.len() <= max_len && whole.is_none());
        let segment = Message::parse(&written).unwrap();
        let joined = reassembly.push(segment.envelope().segmentation.unwrap(), segment.data());
        whole = joined.unwrap().map(<[u8]>::to_vec);
    }
    assert_eq!(whole.unwrap_or_default(), data);
}
