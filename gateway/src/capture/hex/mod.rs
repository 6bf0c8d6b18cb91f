//! Finds the messages in a text: a paste, a mail, a log or source code.
//!
//! A line is either a row of a `dump`, whose offsets hold it together, or a `line` that has a `reading` in
//! each notation that fits it. Such lines wait in `join`, since a line break may wrap a message or end it.
//! Any other line is text, which is counted and ignored.

mod dump;
mod join;
mod line;
mod literal;
mod reading;

use anyhow::{bail, ensure};
use capgate_parser::sccp::Variant;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use self::dump::Dump;
use self::join::{Candidate, Joiner};
use self::line::{ESCAPE, Line, Mistake};
use super::detect;
use super::input::Input;
use super::stack::Stack;

const MAX_LINE_LEN: usize = 1 << 20;
/// So many lines of comments are kept in case all the hex is in them.
const MAX_COMMENT_LINES: usize = 1024;
/// How much of a file's start has to look like text.
const SAMPLE_LEN: usize = 512;
/// Old DOS tools end a file with Ctrl-Z.
const END_OF_FILE: char = '\u{1a}';

/// What a part of the text turns out to be.
enum Piece {
    Octets(Vec<u8>),
    Mistake(Mistake),
    /// One line that holds no message.
    Text,
}

/// PowerShell redirects output as UTF-16.
fn encoding_of(start: &[u8]) -> &'static Encoding {
    match (Encoding::for_bom(start), start) {
        (Some((encoding, _)), _) => encoding,
        (_, [1..0x80, 0, 1..0x80, 0, ..]) => UTF_16LE,
        (_, [0, 1..0x80, 0, 1..0x80, ..]) => UTF_16BE,
        _ => UTF_8,
    }
}

pub(super) fn is_text(start: &[u8]) -> bool {
    let (sample, _) = encoding_of(start).decode_with_bom_removal(&start[..start.len().min(SAMPLE_LEN)]);
    sample.chars().all(|c| !c.is_ascii_control() || c.is_whitespace() || [ESCAPE, END_OF_FILE].contains(&c))
}

/// Fails with the first mistake, unless the text holds a whole message as well.
pub(super) fn check(text: &str, variant: Variant) -> anyhow::Result<()> {
    let (mut has_octets, mut has_message, mut first_mistake) = (false, false, None);
    let mut cutter = Cutter::new(variant, |piece| {
        match piece {
            Piece::Octets(octets) => {
                (has_octets, has_message) = (true, has_message || detect::whole(&octets).is_some())
            }
            Piece::Mistake(mistake) => _ = first_mistake.get_or_insert(mistake),
            Piece::Text => {}
        }
        Ok(())
    });
    cutter.add_text(text)?;
    cutter.finish()?;
    if let Some(mistake) = first_mistake.filter(|_| !has_message) {
        bail!("{mistake}");
    }
    ensure!(
        has_octets,
        "there is no hex{}",
        if text.trim().is_empty() { "" } else { " that starts a message" }
    );
    Ok(())
}

pub(super) fn read(input: &mut Input, stack: &mut Stack<'_>) -> anyhow::Result<()> {
    let mut cutter = Cutter::new(stack.ss7.variant, |piece| match piece {
        Piece::Octets(octets) => stack.frame(None, 0, &octets, |stack| detect::read(&octets, stack)),
        Piece::Mistake(mistake) => {
            stack.frame(None, 0, &[], |stack| stack.output().fault("hex", &[], mistake))
        }
        Piece::Text => {
            stack.output().ignore_line();
            Ok(())
        }
    });
    let mut decoder = encoding_of(input.peek(4)).new_decoder_with_bom_removal();
    while let window @ [_, ..] = input.peek(1) {
        // An octet that is not valid becomes a character of three.
        let mut text = String::with_capacity(3 * window.len() + 4);
        let (_, len, _) = decoder.decode_to_string(window, &mut text, false);
        input.consume(len);
        cutter.add_text(&text)?;
    }
    cutter.finish()
}

struct Cutter<F> {
    callback: F,
    /// The start of a line whose end has not come yet.
    partial: String,
    follows_carriage_return: bool,
    line_number: u64,
    blank_lines: usize,
    /// The comments with their line numbers, for as long as there has been no hex outside them.
    comments: Option<Vec<(u64, String)>>,
    joiner: Joiner,
    dump: Option<Dump>,
    /// The first row of `dump` as a plain line. It may be one until a second row follows.
    only_row: Option<Candidate>,
    /// tshark heads a frame `Frame (N bytes):` if dumps of what it has reassembled follow.
    has_frame_captions: bool,
    is_next_dump_derived: bool,
}

impl<F: FnMut(Piece) -> anyhow::Result<()>> Cutter<F> {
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

    /// A line may end in LF, CR or both.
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
            return if self.only_row.take().is_some() { self.give_lines(true) } else { Ok(()) };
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
        // A dump goes on past the lines that a log has between its rows.
        let is_in_dump = self.dump.as_ref().is_some_and(|dump| !dump.has_short_row());
        match self.joiner.read(line, None).filter(|candidate| !is_in_dump || candidate.is_substantial()) {
            Some(candidate) => {
                self.close_dump()?;
                self.add_candidate(candidate)
            }
            None => {
                self.add_break()?;
                self.give(Piece::Text)
            }
        }
    }

    fn add_candidate(&mut self, candidate: Candidate) -> anyhow::Result<()> {
        self.joiner.add(candidate);
        if self.joiner.is_full() { self.give_lines(false) } else { Ok(()) }
    }

    /// A blank line or one of text. What is whole by now is given, so that a live pipe does not wait.
    fn add_break(&mut self) -> anyhow::Result<()> {
        if self.dump.as_ref().is_some_and(Dump::is_complete) {
            self.close_dump()?;
        }
        if self.joiner.add_break() || self.blank_lines > 1 {
            self.give_lines(self.blank_lines > 1 && self.only_row.is_none())?;
        }
        Ok(())
    }

    fn give_lines(&mut self, is_at_end: bool) -> anyhow::Result<()> {
        while let Some(piece) = self.joiner.take(is_at_end) {
            self.give(piece)?;
        }
        Ok(())
    }

    fn give(&mut self, piece: Piece) -> anyhow::Result<()> {
        if !matches!(piece, Piece::Text) {
            self.comments = None;
        }
        (self.callback)(piece)
    }

    fn close_dump(&mut self) -> anyhow::Result<()> {
        match (self.dump.take(), self.only_row.take()) {
            (_, Some(candidate)) => self.add_candidate(candidate),
            (Some(dump), None) if !dump.is_derived => self.give(dump.finish()),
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
        self.give_lines(true)
    }
}
