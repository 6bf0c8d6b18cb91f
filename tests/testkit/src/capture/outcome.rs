//! All that a reader gave, and what tshark says to it.

use std::path::Path;
use std::time::Duration;

use capgate::capture::{Content, Fault, Item, Options, Reader, Summary};
use capgate_parser::{m3ua, sccp, tcap};
use tempfile::NamedTempFile;

use crate::capture::build;
use crate::tools::is_cross_checking;
use crate::tshark;

#[derive(Debug)]
pub struct Seen {
    pub frame: u64,
    pub time: Option<Duration>,
    pub label: Option<m3ua::Label>,
    pub delivery: Option<sccp::Delivery>,
    pub is_segment: bool,
    pub data: String,
    pub content: Content,
}

impl Seen {
    /// The transaction id of a message that `build` made. It checks each octet of the message first.
    pub fn id(&self) -> u32 {
        let id = tcap::Message::parse(&build::octets(&self.data)).unwrap().otid().unwrap().value();
        assert_eq!(self.data, build::tcap(id));
        id
    }
}

#[derive(Debug)]
pub struct Outcome {
    pub messages: Vec<Seen>,
    pub faults: Vec<Fault>,
    pub summary: Summary,
}

pub fn saved(file: &[u8]) -> NamedTempFile {
    let saved = NamedTempFile::new().unwrap();
    std::fs::write(&saved, file).unwrap();
    saved
}

impl Outcome {
    pub fn of(reader: Reader) -> Self {
        let (mut messages, mut faults) = (Vec::new(), Vec::new());
        let summary = reader.for_each(|item| {
            match item {
                Item::Management(_) => {}
                Item::Fault(fault) => faults.push(fault),
                Item::Message(message) => messages.push(Seen {
                    frame: message.frame,
                    time: message.time,
                    label: message.label,
                    delivery: message.envelope.map(|envelope| envelope.delivery),
                    is_segment: message.envelope.is_some_and(|envelope| envelope.segmentation.is_some()),
                    data: hex::encode(message.data),
                    content: message.content,
                }),
            }
            Ok(())
        });
        let summary = summary.unwrap();
        assert_eq!((summary.messages, summary.faults), (messages.len() as u64, faults.len() as u64));
        Self { messages, faults, summary }
    }

    pub fn of_path(path: &Path, variant: sccp::Variant) -> Self {
        Self::of(Reader::open(path, Options { variant, ..Options::default() }).unwrap())
    }

    pub fn of_file(file: &[u8]) -> Self {
        Self::of_path(saved(file).path(), sccp::Variant::Itu)
    }

    pub fn of_frames(frames: &[Vec<u8>]) -> Self {
        Self::of_file(&build::pcap(build::ETHERNET, frames))
    }

    pub fn ids(&self) -> Vec<u32> {
        self.messages.iter().map(Seen::id).collect()
    }

    pub fn complaints(&self) -> Vec<String> {
        self.faults.iter().map(Fault::to_string).collect()
    }

    /// tshark has to find the same messages in the same frames, at the same times and with the same labels.
    /// It is asked only with `CAPGATE_CROSS_CHECK`.
    #[track_caller]
    pub fn assert_as_tshark(&self, path: &Path, options: &str) {
        if !is_cross_checking() {
            return;
        }
        let fields = "frame.number frame.time_epoch tcap.otid mtp3.opc mtp3.dpc mtp3.sls";
        let Some(lines) = tshark::read(path, options, "tcap", fields) else { return };
        let describe = |frame: &[Seen]| {
            let time = frame[0].time.map(|time| format!("{}.{:09}", time.as_secs(), time.subsec_nanos()));
            let ids: Vec<_> = frame.iter().map(|message| format!("{:08x}", message.id())).collect();
            let label = frame[0].label.map(|label| format!("{}\t{}\t{}", label.opc, label.dpc, label.sls));
            format!(
                "{}\t{}\t{}\t{}",
                frame[0].frame,
                time.unwrap_or_default(),
                ids.join(","),
                label.as_deref().unwrap_or("\t\t")
            )
        };
        let with_first_label = |line: &String| {
            let fields = line.split('\t').enumerate();
            let fields =
                fields.map(|(index, field)| if index < 3 { field } else { field.split(',').next().unwrap() });
            fields.collect::<Vec<_>>().join("\t")
        };
        let ours: Vec<_> = self.messages.chunk_by(|a, b| a.frame == b.frame).map(describe).collect();
        assert_eq!(ours, lines.iter().map(with_first_label).collect::<Vec<_>>());
    }
}

/// Checks that the file holds these messages and no fault. The cross-check asks tshark the same.
#[track_caller]
pub fn assert_holds(file: &[u8], tshark_options: &str, ids: &[u32]) -> Outcome {
    let outcome = Outcome::of_file(file);
    assert_eq!((&outcome.ids()[..], outcome.complaints()), (ids, vec![]));
    outcome.assert_as_tshark(saved(file).path(), tshark_options);
    outcome
}

#[track_caller]
pub fn paste(text: &str) -> Outcome {
    Outcome::of(
        Reader::from_hex(text, Options::default()).unwrap_or_else(|error| panic!("{error} in\n{text}")),
    )
}

#[track_caller]
pub fn assert_ids(text: &str, ids: &[u32]) {
    let outcome = paste(text);
    assert_eq!((&outcome.ids()[..], outcome.complaints()), (ids, vec![]), "in\n{text}");
}

/// A hex dump as Wireshark prints it.
pub fn dump(octets: &[u8]) -> String {
    let row = |(index, row): (usize, &[u8])| {
        let digits: String = row.iter().map(|octet| format!("{octet:02x} ")).collect();
        let text: String =
            row.iter().map(|&octet| if (32..127).contains(&octet) { octet as char } else { '.' }).collect();
        format!("{:04x}   {digits:48}  {text}\n", 16 * index)
    };
    octets.chunks(16).enumerate().map(row).collect()
}
