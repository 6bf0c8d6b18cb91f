//! Reads the records of a pcap file.

use std::time::Duration;

use pcap_file::pcap::{PcapParseError, PcapParser, PcapTsResolution};

use super::input::{Input, MAX_RECORD_LEN};
use super::stack::{Frame, Stack};

const LAYER: &str = "pcap";
const FILE_HEADER_LEN: usize = 24;
const RECORD_HEADER_LEN: usize = 16;

pub(super) fn is_magic(magic: [u8; 4]) -> bool {
    [0xa1b2_c3d4_u32, 0xa1b2_3c4d]
        .iter()
        .any(|known| [known.to_be_bytes(), known.to_le_bytes()].contains(&magic))
}

pub(super) fn read(input: &mut Input, stack: &mut Stack<'_>) -> anyhow::Result<()> {
    let Ok((_, parser)) = PcapParser::new(input.peek(FILE_HEADER_LEN)) else {
        stack.output().file_fault(LAYER, "the file ends inside its header");
        return Ok(());
    };
    input.consume(FILE_HEADER_LEN);
    // The upper half of the field describes the frame check sequence.
    let link_type = u32::from(parser.header().datalink) as u16;
    let tick = match parser.header().ts_resolution {
        PcapTsResolution::MicroSecond => 1000,
        PcapTsResolution::NanoSecond => 1,
    };
    let mut wanted = RECORD_HEADER_LEN;
    let cause = loop {
        match input.peek(wanted) {
            [] => return Ok(()),
            window if window.len() < wanted => break "the file ends inside a record",
            // The record is read in its raw form, because probes exceed the snap length that they declare.
            window => match parser.next_raw_packet(window) {
                Ok((_, record)) => {
                    let time = Duration::from_secs(record.ts_sec.into())
                        + Duration::from_nanos(u64::from(record.ts_frac) * tick);
                    let (data, len) = (&*record.data, RECORD_HEADER_LEN + record.data.len());
                    stack.read_frame(Frame {
                        time: Some(time),
                        interface: 0,
                        link_type,
                        network: None,
                        data,
                    })?;
                    input.consume(len);
                    wanted = RECORD_HEADER_LEN;
                }
                Err(PcapParseError::IncompleteBuffer(len, _)) if len <= MAX_RECORD_LEN => {
                    wanted = RECORD_HEADER_LEN + len;
                }
                Err(_) => break "a record has an impossible length, so the rest cannot be read",
            },
        }
    };
    stack.output().file_fault(LAYER, format_args!("{cause} (octet {} of the file)", input.position()));
    Ok(())
}
