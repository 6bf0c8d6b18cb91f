//! Implements `capgate ctl trace`.

use std::io::{self, IsTerminal, Read, Write};
use std::process::ExitCode;

use anyhow::{Result, bail, ensure};

use clap::{ArgGroup, Args};

use super::client::Client;
use crate::capture::{Options, Reader};
use crate::decode::{Filter, OutputFormat, Session, Settings, print_capture};
use capgate_engine::routing::Contexts;
use capgate_engine::settings::variant_named;

#[derive(Args)]
#[command(group = ArgGroup::new("choice").required(true).multiple(true))]
pub(super) struct Arguments {
    /// Trace dialogues whose IMSI matches one of these prefixes or ranges, as in 00101,0010200-0010249
    #[arg(long, group = "choice", value_name = "LIST", value_delimiter = ',')]
    imsi: Option<Vec<String>>,
    /// Trace dialogues whose calling or called number matches one of these prefixes or ranges
    #[arg(long, group = "choice", value_name = "LIST", value_delimiter = ',')]
    number: Option<Vec<String>>,
    /// Trace the dialogues of this route
    #[arg(long, group = "choice", value_name = "NAME")]
    route: Option<String>,
    /// Trace what passes over this link: its M3UA management, and the messages of new dialogues
    #[arg(long, group = "choice", value_name = "NAME")]
    link: Option<String>,
    /// Write pcapng to standard output, for a file or for `wireshark -k -i -`
    #[arg(long)]
    pcapng: bool,
}

/// A reader that treats a broken connection as the end of the trace, rather than as a fault of the capture.
struct UntilClosed<R>(R);

impl<R: Read> Read for UntilClosed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(self.0.read(buffer).unwrap_or(0))
    }
}

pub(super) fn run(
    client: &Client,
    Arguments { imsi, number, route, link, pcapng }: &Arguments,
    is_json: bool,
) -> Result<ExitCode> {
    ensure!(!pcapng || !is_json, "choose one of --json and --pcapng");
    ensure!(!pcapng || !io::stdout().is_terminal(), "pcapng is binary: send it to a file or a pipe");
    let response = client.stream(
        "trace",
        &serde_json::json!({ "imsi": imsi, "number": number, "route": route, "link": link }),
    )?;
    let variant = response
        .headers()
        .get("capgate-variant")
        .and_then(|name| variant_named(name.to_str().ok()?))
        .unwrap_or_default();
    let mut contexts = Contexts::default();
    let declared = response.headers().get("capgate-contexts").and_then(|header| header.to_str().ok());
    for declaration in declared.unwrap_or_default().split_whitespace() {
        declaration.parse().and_then(|it| contexts.declare(it)).map_err(anyhow::Error::msg)?;
    }
    let mut stream = UntilClosed(response.into_body().into_reader());
    let management = if link.is_some() { " and M3UA management" } else { "" };
    writeln!(io::stderr(), "tracing new dialogues{management}; Ctrl-C ends")?;
    if *pcapng {
        let mut buffer = vec![0; 64 << 10];
        while let len @ 1.. = stream.read(&mut buffer)? {
            io::stdout().write_all(&buffer[..len]).and_then(|()| io::stdout().flush())?;
        }
    } else {
        let format = if is_json { OutputFormat::Json } else { OutputFormat::Tree };
        let mut session = Session::new(Settings {
            format,
            protocol: None,
            operation: None,
            contexts,
            filter: Filter::default(),
        });
        let reader = Reader::new(stream, None, Options { variant, progress: false })?;
        print_capture(&mut session, reader.with_management(), None, 0)?;
    }
    bail!("the gateway has closed the connection")
}
