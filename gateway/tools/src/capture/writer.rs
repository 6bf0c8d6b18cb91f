//! Writes M3UA messages as pcapng. They are written as exported PDUs, so that no addresses or sequence
//! numbers have to be made up.

use std::fs::{File, OpenOptions, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use capgate_parser::sccp::Variant;
use foldhash::HashMap;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::pcapng::{PcapNgWriteError, PcapNgWriter};
use pcap_file::{DataLink, Endianness};

use super::Interface;
use super::pcapng::{DROP_COUNT, ENHANCED_PACKET, FLAGS};

/// The header of an exported PDU: the tag that names the dissector, and the end of the tags.
const M3UA_TAGS: &[u8] = b"\0\x0c\0\x04m3ua\0\0\0\0";

/// The length of a packet block, without its packet and its drop count.
const PACKET_BLOCK_LEN: u32 = 44;
const DROP_COUNT_OPTION_LEN: u32 = 12;
/// The option that ends the list has code 0 and length 0, which make one word.
const END_OF_OPTIONS: u32 = 0;

/// Only the owner may read a capture, because it holds subscribers' numbers and locations.
pub const OWNER_ONLY: u32 = 0o600;

/// The direction of a message as capgate sees it. The values are those of a packet's flags in pcapng.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Inbound = 1,
    Outbound = 2,
}

pub struct Writer<W: Write = BufWriter<File>> {
    file: PcapNgWriter<W>,
    /// The number of packets that were left out since the last one written. The next packet reports it.
    pub dropped: u64,
    /// The latest interface of each link, with the network that its description names.
    interfaces: HashMap<String, (u32, Option<(String, Variant)>)>,
    interface_count: u32,
}

impl Writer {
    /// Creates the file at `path`, or empties it if it exists.
    pub fn create(path: impl AsRef<Path>) -> anyhow::Result<Self> {
        let path = path.as_ref();
        let create = || {
            let file =
                OpenOptions::new().write(true).create(true).truncate(false).mode(OWNER_ONLY).open(path)?;
            // A pipe or a device is left as it is.
            if file.metadata()?.is_file() {
                file.set_permissions(Permissions::from_mode(OWNER_ONLY))?;
                file.set_len(0)?;
            }
            Self::new(BufWriter::with_capacity(64 << 10, file))
        };
        create().with_context(|| format!("cannot write {}", path.display()))
    }
}

impl<W: Write> Writer<W> {
    pub fn new(output: W) -> io::Result<Self> {
        let file = PcapNgWriter::with_endianness(output, Endianness::native()).map_err(io_error)?;
        Ok(Self { file, dropped: 0, interfaces: HashMap::default(), interface_count: 0 })
    }

    pub fn output(&mut self) -> &mut W {
        self.file.get_mut()
    }

    /// Writes one message. `time` counts from the Unix epoch.
    pub fn write<'a>(
        &mut self,
        time: Duration,
        link: impl Into<Interface<'a>>,
        direction: Direction,
        m3ua_frame: &[u8],
    ) -> io::Result<()> {
        let interface = self.interface(link)?;
        self.write_on(interface, u64::try_from(time.as_nanos()).unwrap_or(u64::MAX), direction, m3ua_frame)
    }

    /// Writes one message of a link whose [number](Self::interface) is known.
    #[inline]
    pub fn write_on(
        &mut self,
        interface: u32,
        nanos: u64,
        direction: Direction,
        m3ua_frame: &[u8],
    ) -> io::Result<()> {
        let len = u32::try_from(M3UA_TAGS.len() + m3ua_frame.len()).map_err(io::Error::other)?;
        let dropped = std::mem::take(&mut self.dropped);
        let total =
            PACKET_BLOCK_LEN + len.next_multiple_of(4) + if dropped > 0 { DROP_COUNT_OPTION_LEN } else { 0 };
        let option = |code: u16, len: u16| [code, len].map(u16::to_ne_bytes);

        // The block is written by hand, because the general writer of `pcap-file` takes longer than proxying
        // the message.
        let out = self.file.get_mut();
        let head = [ENHANCED_PACKET, total, interface, (nanos >> 32) as u32, nanos as u32, len, len];
        out.write_all(head.map(u32::to_ne_bytes).as_flattened())?;
        out.write_all(M3UA_TAGS)?;
        out.write_all(m3ua_frame)?;
        if !len.is_multiple_of(4) {
            out.write_all(&[0; 4][len as usize % 4..])?;
        }
        out.write_all(option(FLAGS, 4).as_flattened())?;
        out.write_all(&(direction as u32).to_ne_bytes())?;
        if dropped > 0 {
            out.write_all(option(DROP_COUNT, 8).as_flattened())?;
            out.write_all(&dropped.to_ne_bytes())?;
        }
        out.write_all([END_OF_OPTIONS, total].map(u32::to_ne_bytes).as_flattened())
    }

    pub fn finish(mut self) -> io::Result<()> {
        // libpcap refuses a file that describes no interface.
        if self.interfaces.is_empty() {
            self.interface("capgate")?;
        }
        self.file.into_inner().flush()
    }

    /// Returns the interface number of a link. The first call for a link writes its description, and so
    /// does the first after the link has moved to another network.
    pub fn interface<'a>(&mut self, link: impl Into<Interface<'a>>) -> io::Result<u32> {
        let interface @ Interface { link, network } = link.into();
        if let Some((number, known)) = self.interfaces.get(link)
            && known.as_ref().map(|(name, variant)| (name.as_str(), *variant)) == network
        {
            return Ok(*number);
        }
        let mut options = vec![
            InterfaceDescriptionOption::IfName(link.into()),
            InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
        ];
        options.extend(
            interface.description().map(|text| InterfaceDescriptionOption::IfDescription(text.into())),
        );
        let block =
            InterfaceDescriptionBlock { linktype: DataLink::WIRESHARK_UPPER_PDU, snaplen: 0, options };
        self.file.write_pcapng_block(block).map_err(io_error)?;
        let number = self.interface_count;
        self.interface_count += 1;
        self.interfaces
            .insert(link.to_owned(), (number, network.map(|(name, variant)| (name.to_owned(), variant))));
        Ok(number)
    }
}

/// Returns the number of whole packets at the start of a writer's output, and the offset at which the last of
/// them ends.
pub fn whole_packets(blocks: &[u8]) -> (usize, usize) {
    let word = |at: usize| Some(u32::from_ne_bytes(*blocks.get(at..)?.first_chunk()?));
    let (mut count, mut end, mut at) = (0, 0, 0);
    while let Some(next) = word(at + 4).map(|len| at + len as usize).filter(|&next| next <= blocks.len()) {
        if word(at) == Some(ENHANCED_PACKET) {
            (count, end) = (count + 1, next);
        }
        at = next;
    }
    (count, end)
}

fn io_error(error: PcapNgWriteError) -> io::Error {
    match error {
        PcapNgWriteError::Io(error) => error,
        other => io::Error::other(other),
    }
}
