//! Finds the messages in a text: a paste, a mail, a log or source code.
//!
//! A line may be a row of a `dump`, whose offsets show which rows belong together. Any other `line` gets an
//! `interpretation` in each notation that fits it. Those lines wait in `join`, because a line break may
//! either wrap a message or end it. A line that fits no notation is text, which is counted and ignored.

mod dump;
mod interpretation;
mod join;
mod line;
mod literal;

use anyhow::{bail, ensure};
use capgate_parser::sccp::Variant;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use self::dump::Dump;
use self::join::{Candidate, Joiner};
use self::line::{ESCAPE, Line, SyntaxError};
use super::detect;
use super::input::Input;
use super::stack::Stack;

const MAX_LINE_LEN: usize = 1 << 20;
/// At most this many lines of comments are kept, in case all the hex is in comments.
const MAX_COMMENT_LINES: usize = 1024;
/// This many octets at the start of a file have to look like text.
const SAMPLE_LEN: usize = 512;
/// Old DOS tools end a file with Ctrl-Z.
const END_OF_FILE: char = '\u{1a}';

/// The result of scanning one or more lines.
enum Scanned {
    Octets(Vec<u8>),
    SyntaxError(SyntaxError),
    /// One line that holds no message.
    Text,
}

/// Detects the encoding of a text. It may be UTF-16, because PowerShell redirects output in that encoding.
fn encoding_of(start: &[u8]) -> &'static Encoding {
    match (Encoding::for_bom(start), start) {
        (Some((encoding, _)), _) => encoding,
        (_, [1..0x80, 0, 1..0x80, 0, ..]) => UTF_16LE,
        (_, [0, 1..0x80, 0, 1..0x80, ..]) => UTF_16BE,
        _ => UTF_8,
    }
}

/// Returns whether a file that starts with these octets is text.
pub(super) fn is_text(start: &[u8]) -> bool {
    let (sample, _) = encoding_of(start).decode_with_bom_removal(&start[..start.len().min(SAMPLE_LEN)]);
    sample.chars().all(|c| !c.is_ascii_control() || c.is_whitespace() || [ESCAPE, END_OF_FILE].contains(&c))
}

/// Checks that a pasted text holds hex. Fails with its first syntax error, unless the text also holds a whole
/// message.
pub(super) fn check(text: &str, variant: Variant) -> anyhow::Result<()> {
    let (mut has_octets, mut has_message, mut first_error) = (false, false, None);
    let mut scanner = Scanner::new(variant, |scanned| {
        match scanned {
            Scanned::Octets(octets) => {
                (has_octets, has_message) = (true, has_message || detect::whole(&octets).is_some())
            }
            Scanned::SyntaxError(syntax_error) => _ = first_error.get_or_insert(syntax_error),
            Scanned::Text => {}
        }
        Ok(())
    });
    scanner.add_text(text)?;
    scanner.finish()?;
    if let Some(syntax_error) = first_error.filter(|_| !has_message) {
        bail!("{syntax_error}");
    }
    ensure!(
        has_octets,
        "there is no hex{}",
        if text.trim().is_empty() { "" } else { " that starts a message" }
    );
    Ok(())
}

pub(super) fn read(input: &mut Input, stack: &mut Stack<'_>) -> anyhow::Result<()> {
    let mut scanner = Scanner::new(stack.ss7.output.variant, |scanned| match scanned {
        Scanned::Octets(octets) => stack.frame(None, 0, &octets, |stack| detect::read(&octets, stack)),
        Scanned::SyntaxError(syntax_error) => {
            stack.frame(None, 0, &[], |stack| stack.output().fault("hex", &[], syntax_error))
        }
        Scanned::Text => {
            stack.output().ignore_line();
            Ok(())
        }
    });
    let mut decoder = encoding_of(input.peek(4)).new_decoder_with_bom_removal();
    while let window @ [_, ..] = input.peek(1) {
        // An invalid octet becomes a replacement character of three octets.
        let mut text = String::with_capacity(3 * window.len() + 4);
        let (_, len, _) = decoder.decode_to_string(window, &mut text, false);
        input.consume(len);
        scanner.add_text(&text)?;
    }
    scanner.finish()
}

/// Splits a text into lines, sorts them into dumps, other hex and text, and passes each result to `callback`.
struct Scanner<F> {
    callback: F,
    /// The start of a line whose end has not come yet.
    partial: String,
    follows_carriage_return: bool,
    line_number: u64,
    blank_lines: usize,
    /// The comments with their line numbers. They are kept only until hex is found outside a comment.
    comments: Option<Vec<(u64, String)>>,
    joiner: Joiner,
    dump: Option<Dump>,
    /// The first row of `dump`, read as an ordinary line. It counts as one unless a second row follows.
    only_row: Option<Candidate>,
    /// Whether a caption such as `Frame (N bytes):` has been seen. tshark prints one if dumps of reassembled
    /// data follow the frame.
    has_frame_captions: bool,
    is_next_dump_derived: bool,
}

impl<F: FnMut(Scanned) -> anyhow::Result<()>> Scanner<F> {
    fn new(variant: Variant, callback: F) -> Self {
        Self {
            callback,
            partial: String::new(),
            follows_carriage_return: false,
            line_number: 0,
            blank_lines: 0,
            comments: Some(Vec::new()),
            joiner: Joiner::new(variant),
            dump: None,
            only_row: None,
            has_frame_captions: false,
            is_next_dump_derived: false,
        }
    }

    /// Adds more of the text. A line may end in LF, CR or both.
    fn add_text(&mut self, text: &str) -> anyhow::Result<()> {
        for part in text.split_inclusive(['\n', '\r']) {
            if std::mem::replace(&mut self.follows_carriage_return, part.ends_with('\r')) && part == "\n" {
                continue;
            }
            self.partial.push_str(part);
            if part.ends_with(['\n', '\r']) || self.partial.len() > MAX_LINE_LEN {
                self.end_line()?;
            }
        }
        Ok(())
    }

    fn end_line(&mut self) -> anyhow::Result<()> {
        self.line_number += 1;
        let text = line::without_invisibles(std::mem::take(&mut self.partial));
        let number = self.line_number;
        line::unfold(&text)
            .into_iter()
            .try_for_each(|text| self.add_line(Line { number, text: text.trim_end() }))
    }

    fn add_line(&mut self, line: Line<'_>) -> anyhow::Result<()> {
        if let Some(dump) = &mut self.dump
            && dump.add(line)
        {
            self.blank_lines = 0;
            return if self.only_row.take().is_some() { self.emit_lines(true) } else { Ok(()) };
        }
        if line.is_comment() {
            if let Some(comments) = self.comments.as_mut().filter(|kept| kept.len() < MAX_COMMENT_LINES) {
                comments.push((line.number, line.text.trim_start_matches([' ', '\t', '#', '/']).to_owned()));
            }
            return Ok(());
        }
        if !line.text.contains(char::is_alphanumeric) {
            self.blank_lines += 1;
            return self.add_break();
        }
        self.blank_lines = 0;
        if let Some(mut dump) = Dump::start(line) {
            dump.is_derived = std::mem::take(&mut self.is_next_dump_derived);
            let only_row = self.joiner.read(line, Some(&dump)).filter(|_| !dump.is_derived);
            self.close_dump()?;
            (self.dump, self.only_row) = (Some(dump), only_row);
            return Ok(());
        }
        if line.text.ends_with("bytes):") {
            let is_frame = ["Frame (", "Packet ("].iter().any(|caption| line.text.contains(caption));
            self.has_frame_captions |= is_frame;
            self.is_next_dump_derived = self.has_frame_captions && !is_frame;
        }
        // A dump continues after the other lines that a log has between its rows.
        let is_in_dump = self.dump.as_ref().is_some_and(|dump| !dump.has_short_row());
        match self.joiner.read(line, None).filter(|candidate| !is_in_dump || candidate.is_substantial()) {
            Some(candidate) => {
                self.close_dump()?;
                self.add_candidate(candidate)
            }
            None => {
                self.add_break()?;
                self.emit(Scanned::Text)
            }
        }
    }

    fn add_candidate(&mut self, candidate: Candidate) -> anyhow::Result<()> {
        self.joiner.add(candidate);
        if self.joiner.is_full() { self.emit_lines(false) } else { Ok(()) }
    }

    /// Notes a blank line or a line of text. The messages that are already whole are emitted, so that a live
    /// pipe does not wait.
    fn add_break(&mut self) -> anyhow::Result<()> {
        if self.dump.as_ref().is_some_and(Dump::is_complete) {
            self.close_dump()?;
        }
        if self.joiner.add_break() || self.blank_lines > 1 {
            self.emit_lines(self.blank_lines > 1 && self.only_row.is_none())?;
        }
        Ok(())
    }

    fn emit_lines(&mut self, is_at_end: bool) -> anyhow::Result<()> {
        while let Some(scanned) = self.joiner.take(is_at_end) {
            self.emit(scanned)?;
        }
        Ok(())
    }

    fn emit(&mut self, scanned: Scanned) -> anyhow::Result<()> {
        if !matches!(scanned, Scanned::Text) {
            self.comments = None;
        }
        (self.callback)(scanned)
    }

    fn close_dump(&mut self) -> anyhow::Result<()> {
        match (self.dump.take(), self.only_row.take()) {
            (_, Some(candidate)) => self.add_candidate(candidate),
            (Some(dump), None) if !dump.is_derived => self.emit(dump.finish()),
            _ => Ok(()),
        }
    }

    fn finish(mut self) -> anyhow::Result<()> {
        self.end_line()?;
        self.flush()?;
        // A paste may come from a comment in source code.
        for (number, text) in self.comments.take().unwrap_or_default() {
            self.add_line(Line { number, text: &text })?;
        }
        self.flush()
    }

    fn flush(&mut self) -> anyhow::Result<()> {
        self.close_dump()?;
        self.emit_lines(true)
    }
}
