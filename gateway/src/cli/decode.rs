//! Implements `capgate decode`.

use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::sccp::Variant;
use capgate_parser::schema::OperationType;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, Args};
use indicatif::ProgressBar;

use crate::capture::{Options, Reader};
use crate::config::{NumberKind, load_contexts, parse_pattern};
use crate::decode::{CannotPrint, Filter, OutputFormat, Session, Settings, print_capture, print_text};
use capgate_engine::base::{NumberPattern, NumberSet};
use capgate_engine::routing::Declaration;
use capgate_engine::settings::{VARIANTS, variant_named};

/// This much text is gathered for one write.
const BATCH: usize = 64 << 10;

#[derive(Args)]
#[command(group = ArgGroup::new("input").required(true))]
pub(super) struct Arguments {
    /// Read these captures (pcap, pcapng or text with hex, gzipped or not). The name - means standard input
    #[arg(value_name = "FILE", group = "input")]
    files: Vec<PathBuf>,
    /// Decode this hex. It may start at any layer, and may have other text around it
    #[arg(long, group = "input", num_args = 1..)]
    hex: Option<Vec<String>>,
    /// Print a line of JSON for each message and each fault
    #[arg(long, conflicts_with = "ladder")]
    json: bool,
    /// Print a ladder diagram for each dialogue
    #[arg(long)]
    ladder: bool,
    /// Print only dialogues whose IMSI matches one of these prefixes or ranges, as in 00101,0010200-0010249
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = imsi)]
    imsi: Option<Vec<NumberPattern>>,
    /// Print only dialogues whose calling or called number matches one of these prefixes or ranges
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = number)]
    number: Option<Vec<NumberPattern>>,
    /// Print only dialogues whose service key is among these values or ranges, as in 100,200-299
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = service_keys)]
    service_key: Option<Vec<RangeInclusive<u32>>>,
    /// Read point codes and SCCP addresses in this national variant. A capture of capgate's names its own
    #[arg(long, default_value = "itu", value_parser = variants())]
    variant: Variant,
    /// Assume this protocol for dialogues whose start is not in the input [default: a guess]
    #[arg(long, value_parser = protocols())]
    protocol: Option<Protocol>,
    /// Decode a bare argument as that of this operation, given by name or by code [default: a guess]
    #[arg(long, value_name = "NAME", value_parser = operation)]
    operation: Option<Operation>,
    /// Read a vendor's application context as a protocol, as in 1.3.12.2.1107.*=inap-cs1. This option may be
    /// repeated
    #[arg(long, value_name = "OID=PROTOCOL")]
    context: Vec<Declaration>,
    /// Take vendors' application contexts from the `[contexts]` section of this gateway configuration
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub(super) fn variants() -> impl TypedValueParser<Value = Variant> {
    PossibleValuesParser::new(VARIANTS.map(|(_, name)| name))
        .try_map(|name| variant_named(&name).ok_or("no such variant"))
}

fn operation(text: &str) -> Result<Operation, String> {
    let operations = || Protocol::ALL.iter().flat_map(|&protocol| OperationType::all(protocol));
    let is_meant =
        |it: &&OperationType| it.name().eq_ignore_ascii_case(text) || text.parse() == Ok(it.operation().0);
    match operations().filter(is_meant).max_by_key(|it| it.argument().is_some()) {
        Some(found) if found.argument().is_some() => Ok(found.operation()),
        Some(found) => Err(format!("{} has no argument", found.name())),
        None => Err("write the name or the code of an operation, as in initialDP or 0".into()),
    }
}

fn protocols() -> impl TypedValueParser<Value = Protocol> {
    PossibleValuesParser::new(Protocol::ALL.iter().map(|protocol| protocol.name()))
        .try_map(|name| Protocol::ALL.iter().copied().find(|it| it.name() == name).ok_or("no such protocol"))
}

fn imsi(text: &str) -> Result<NumberPattern, String> {
    parse_pattern(NumberKind::Imsi, text)
}

fn number(text: &str) -> Result<NumberPattern, String> {
    parse_pattern(NumberKind::Number, text)
}

fn service_keys(text: &str) -> Result<RangeInclusive<u32>, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let key = |key: &str| key.trim().parse().map_err(|_| format!("`{key}` is not a service key"));
    Some(key(first)?..=key(last)?)
        .filter(|range| !range.is_empty())
        .ok_or_else(|| format!("the range `{text}` runs backwards"))
}

impl Arguments {
    fn settings(&self) -> Result<Settings> {
        let mut contexts = self.config.as_deref().map(load_contexts).transpose()?.unwrap_or_default();
        for declaration in &self.context {
            contexts.declare(declaration.clone()).map_err(anyhow::Error::msg)?;
        }
        let set = |patterns: &Option<Vec<NumberPattern>>| patterns.clone().map(NumberSet::from_iter);
        Ok(Settings {
            format: match (self.json, self.ladder) {
                (true, _) => OutputFormat::Json,
                (_, true) => OutputFormat::Ladder,
                _ => OutputFormat::Tree,
            },

            operation: self.operation,
            protocol: self.protocol,
            contexts,
            filter: Filter {
                imsi: set(&self.imsi),
                number: set(&self.number),
                service_key: self.service_key.clone(),
            },
        })
    }
}

pub(super) fn run(arguments: &Arguments) -> Result<ExitCode> {
    let settings = arguments.settings()?;
    let options = Options { variant: arguments.variant, progress: true };
    let (mut session, mut notes) = (Session::new(settings), String::new());
    let (mut inputs_read, mut status) = (0, ExitCode::SUCCESS);
    if let Some(hex) = &arguments.hex {
        notes = print_capture(&mut session, Reader::from_hex(&hex.join(" "), options)?, None, BATCH)?;
        inputs_read += 1;
    }
    for path in &arguments.files {
        let name = (arguments.files.len() > 1).then(|| path.to_string_lossy());
        // A pipe may be a live capture, whose messages should not wait for later ones.
        let batch = if path.is_file() { BATCH } else { 0 };
        match Reader::open(path, options)
            .and_then(|it| print_capture(&mut session, it, name.as_deref(), batch))
        {
            Ok(skipped) => (notes, inputs_read) = (notes + &skipped, inputs_read + 1),
            Err(error) if error.is::<CannotPrint>() => return Err(error),
            Err(error) => {
                let is_hex = path.as_os_str().as_encoded_bytes().iter().all(u8::is_ascii_hexdigit);
                let hint = if is_hex && !path.exists() { "; give a message in hex with --hex" } else { "" };
                writeln!(io::stderr(), "error: {error:#}{hint}")?;
                status = ExitCode::FAILURE;
            }
        }
    }
    let bar = ProgressBar::hidden();
    while session.print_next_ladder() {
        print_text(session.output(), BATCH, &bar)?;
    }
    print_text(session.output(), 0, &bar)?;
    if inputs_read > 0 {
        writeln!(io::stderr(), "{session}{notes}")?;
    }
    Ok(status)
}
