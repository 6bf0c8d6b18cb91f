//! Opens a capture, detects its format from its content, and passes its frames through the layers.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use anyhow::{Context, bail};
use capgate_parser::sccp::Variant;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::input::Input;
use super::output::Output;
use super::stack::Stack;
use super::{Item, Summary, detect, hex, pcap, pcapng};

/// A file that is longer than this cannot be a single message.
const MAX_MESSAGE_LEN: usize = 64 << 10;

const UNPACK: &str = "unpack it first";
const CONVERT: &str = "`editcap` converts it to pcapng";
/// The formats that captures come in but that are not read. Each has its first octets, its name, and advice
/// for the user.
const OTHER_FORMATS: [(&[u8], &str, &str); 10] = [
    (b"PK\x03\x04", "a zip archive", UNPACK),
    (b"7z\xbc\xaf", "a 7z archive", UNPACK),
    (b"Rar!\x1a", "a RAR archive", UNPACK),
    (b"\xfd7zX", "compressed with xz", UNPACK),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd", UNPACK),
    (b"\x04\x22\x4d\x18", "compressed with lz4", UNPACK),
    (b"BZh", "compressed with bzip2", UNPACK),
    (b"snoop\0", "a capture of Solaris snoop", CONVERT),
    (b"GMBU", "a capture of Network Monitor", CONVERT),
    (b"\0\0\x02\0\x12\x05\0\x10", "a Tektronix K12 recording", CONVERT),
];

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// The national variant of MTP3 routing labels.
    pub variant: Variant,
    /// Whether to draw a progress bar, if standard error is a terminal.
    pub progress: bool,
}

enum Format {
    Pcap,
    Pcapng,
    Hex,
    /// One message in binary, as Wireshark exports a packet's bytes.
    Message,
}

pub struct Reader {
    input: Input,
    format: Format,
    variant: Variant,
    shows_management: bool,
    bar: ProgressBar,
}

impl Reader {
    /// Opens pcap, pcapng or a text of hex, any of them gzipped. `-` is standard input.
    pub fn open(path: &Path, options: Options) -> anyhow::Result<Self> {
        if path == Path::new("-") {
            return Self::new(io::stdin(), None, options).context("cannot read standard input");
        }
        let open = || {
            let file = File::open(path)?;
            let len = Some(file.metadata()?).filter(|about| about.is_file()).map(|about| about.len());
            Self::new(file, len, options)
        };
        open().with_context(|| format!("cannot read {}", path.display()))
    }

    /// Reads hex as people paste it. The hex may start at any layer.
    pub fn from_hex(text: &str, options: Options) -> anyhow::Result<Self> {
        hex::check(text, options.variant)?;
        let input = Input::new(Box::new(io::Cursor::new(text.to_owned())));
        Ok(Self {
            input,
            format: Format::Hex,
            variant: options.variant,
            shows_management: false,
            bar: ProgressBar::hidden(),
        })
    }

    /// Reads a capture from `source`. The progress bar uses `len` as the total.
    pub fn new(
        source: impl Read + Send + 'static,
        len: Option<u64>,
        options: Options,
    ) -> anyhow::Result<Self> {
        let bar =
            if options.progress && io::stderr().is_terminal() { bar(len)? } else { ProgressBar::hidden() };
        let mut input = Input::new(Box::new(bar.wrap_read(source)));
        let start = input.peek(4);
        let format = match start.first_chunk() {
            Some(&pcapng::MAGIC) => Format::Pcapng,
            Some(&magic) if pcap::is_magic(magic) => Format::Pcap,
            _ if start.is_empty() => match input.take_failure() {
                Some(failure) => bail!(failure),
                None => bail!("it is empty"),
            },
            _ if hex::is_text(start) => Format::Hex,
            _ => binary_format(input.peek(MAX_MESSAGE_LEN + 1))?,
        };
        Ok(Self { input, format, variant: options.variant, shows_management: false, bar })
    }

    /// Has the reader give M3UA management messages too, which it otherwise skips.
    pub fn with_management(self) -> Self {
        Self { shows_management: true, ..self }
    }

    /// Returns the progress bar, which the caller has to suspend while it prints. The bar is hidden if none
    /// is drawn.
    pub fn progress_bar(&self) -> ProgressBar {
        self.bar.clone()
    }

    /// Calls `callback` with every message and fault, and stops at the first error that it returns.
    pub fn for_each(
        mut self,
        mut callback: impl FnMut(Item<'_>) -> anyhow::Result<()>,
    ) -> anyhow::Result<Summary> {
        let outcome = self.run(Stack::new(Output::new(self.variant, &mut callback)));
        self.bar.finish_and_clear();
        outcome
    }

    fn run(&mut self, mut stack: Stack<'_>) -> anyhow::Result<Summary> {
        stack.output().shows_management = self.shows_management;
        match self.format {
            Format::Pcap => pcap::read(&mut self.input, &mut stack)?,
            Format::Pcapng => pcapng::read(&mut self.input, &mut stack)?,
            Format::Hex => hex::read(&mut self.input, &mut stack)?,
            Format::Message => {
                let message = self.input.peek(0);
                stack.frame(None, 0, message, |stack| detect::read(message, stack))?;
            }
        }
        match self.input.take_failure() {
            Some(failure) if failure.raw_os_error().is_some() => {
                return Err(failure).context("cannot read the capture");
            }
            Some(failure) => stack.output().file_fault("gzip", failure),
            None => {}
        }
        stack.finish()
    }
}

fn binary_format(start: &[u8]) -> anyhow::Result<Format> {
    let is_message = || detect::whole(start).is_some() || detect::is_whole_argument(start);
    match OTHER_FORMATS.iter().find(|(magic, ..)| start.starts_with(magic)) {
        Some((_, name, remedy)) => bail!("it is {name}; {remedy}"),
        None if start.len() <= MAX_MESSAGE_LEN && is_message() => Ok(Format::Message),
        None => bail!("it is not pcap, pcapng or hex, nor one of them in gzip"),
    }
}

fn bar(len: Option<u64>) -> anyhow::Result<ProgressBar> {
    let (bar, template) = match len {
        Some(len) => (ProgressBar::new(len), "{wide_bar} {bytes} of {total_bytes}, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {bytes}"),
    };
    Ok(bar.with_style(ProgressStyle::with_template(template)?).with_finish(ProgressFinish::AndClear))
}
