//! Runs a capture through a [`Session`], and writes the text to standard output.

use std::io::{self, IsTerminal, Write};

use anyhow::{Context, Result};
use indicatif::ProgressBar;

use super::session::Session;
use crate::capture::Reader;

/// Marks an error as a failure to write the output, which ends the command. A failure to read one file does not.
#[derive(Debug)]
pub struct CannotPrint;

impl std::fmt::Display for CannotPrint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("cannot write the output")
    }
}

/// Decodes and prints a capture, in writes of at least `batch` octets. `file` is printed with each message.
///
/// Returns a line about the frames that were skipped and a line about the text that was ignored, if there were any.
pub fn print_capture(
    session: &mut Session,
    reader: Reader,
    file: Option<&str>,
    batch: usize,
) -> Result<String> {
    let bar = reader.progress_bar();
    let summary = reader.for_each(|item| {
        session.take(file, item);
        print_text(session.output(), batch, &bar)
    })?;
    print_text(session.output(), 0, &bar)?;
    let of_file = file.map(|file| format!(" of {}", file.escape_debug())).unwrap_or_default();
    let skipped = match summary.skipped.total() {
        0 => String::new(),
        skipped => format!("\n{skipped} of {} frames{of_file} skipped ({})", summary.frames, summary.skipped),
    };
    Ok(match summary.ignored_lines {
        0 => skipped,
        1 => format!("{skipped}\n1 line of text{of_file} without a message ignored"),
        lines => format!("{skipped}\n{lines} lines of text{of_file} without a message ignored"),
    })
}

/// Writes and clears `text` if it is longer than `batch`.
pub fn print_text(text: &mut String, batch: usize, bar: &ProgressBar) -> Result<()> {
    if text.len() > batch {
        let write = || io::stdout().write_all(text.as_bytes());
        if bar.is_hidden() || !io::stdout().is_terminal() { write() } else { bar.suspend(write) }
            .context(CannotPrint)?;
        text.clear();
    }
    Ok(())
}
