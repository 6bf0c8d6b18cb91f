//! Cuts a text of hex into messages.
//!
//! A dump is one message. Plain lines are joined until they parse whole,
//! since a line break may wrap a message or end it.

use anyhow::{bail, ensure};
use capgate_parser::sccp::Variant;

use super::detect;
use super::hex_line::{Line, Mistake, Row};
use super::input::Input;
use super::stack::Stack;

const MAX_LINE_LEN: usize = 1 << 20;
/// The most lines, and the most octets, that plain lines are joined to.
const MAX_LINES: usize = 512;
const MAX_JOINED_LEN: usize = 64 << 10;
const MAX_CAPTION_LINES: usize = 4096;

pub(super) fn is_text(start: &[u8]) -> bool {
    start.iter().take(512).all(|octet| !octet.is_ascii_control() || octet.is_ascii_whitespace())
}

/// Fails at the first mistake.
pub(super) fn check(text: &str, variant: Variant) -> anyhow::Result<()> {
    let mut has_octets = false;
    let mut cutter = Cutter::new(variant, |piece: Piece<'_>| match piece {
        Ok(_) => {
            has_octets = true;
            Ok(())
        }
        Err(mistake) => bail!("{mistake}"),
    });
    text.lines().try_for_each(|line| cutter.add(line))?;
    cutter.finish()?;
    ensure!(has_octets, "there is no hex");
    Ok(())
}

pub(super) fn read(input: &mut Input, stack: &mut Stack<'_>) -> anyhow::Result<()> {
    let mut cutter = Cutter::new(stack.ss7.variant, |piece: Piece<'_>| match piece {
        Ok(octets) => stack.frame(None, 0, octets, |stack| detect::read(octets, stack)),
        Err(mistake) => stack.frame(None, 0, &[], |stack| stack.output().fault("hex", &[], mistake)),
    });
    let mut searched = 0;
    loop {
        let window = input.peek(searched + 1);
        let len = match window[searched..].iter().position(|&octet| octet == b'\n') {
            Some(index) => searched + index + 1,
            None if window.is_empty() => return cutter.finish(),
            None if window.len() == searched || window.len() > MAX_LINE_LEN => window.len(),
            None => {
                searched = window.len();
                continue;
            }
        };
        cutter.add(&String::from_utf8_lossy(&window[..len]))?;
        input.consume(len);
        searched = 0;
    }
}

type Piece<'a> = Result<&'a [u8], Mistake>;

struct Dump {
    /// The offset of the first row.
    base: usize,
    last_row_len: usize,
    /// `hexdump` prints a star for rows that equal the last.
    is_repeating: bool,
    /// It had a mistake, or it is tshark's second print of reassembled octets.
    is_void: bool,
}

struct Cutter<F> {
    variant: Variant,
    give: F,
    line_number: u64,
    octets: Vec<u8>,
    /// Where each plain line ends in `octets`.
    line_ends: Vec<usize>,
    dump: Option<Dump>,
    digits: Vec<u8>,
    /// A line with an odd count of digits, which the next may complete.
    odd_line: Option<(Vec<u8>, Mistake)>,
    /// Lines that are no hex. If a dump follows, they were its caption.
    caption: Vec<Mistake>,
    /// tshark heads a frame `Frame (N bytes):` if dumps of what it has reassembled follow.
    has_frame_captions: bool,
    is_next_dump_derived: bool,
}

impl<F: FnMut(Piece<'_>) -> anyhow::Result<()>> Cutter<F> {
    fn new(variant: Variant, give: F) -> Self {
        Self {
            variant,
            give,
            line_number: 0,
            octets: Vec::new(),
            line_ends: Vec::new(),
            dump: None,
            digits: Vec::new(),
            odd_line: None,
            caption: Vec::new(),
            has_frame_captions: false,
            is_next_dump_derived: false,
        }
    }

    fn add(&mut self, text: &str) -> anyhow::Result<()> {
        self.line_number += 1;
        let line = Line { number: self.line_number, text: text.trim_start_matches('\u{feff}').trim_end() };
        if let Some(row) = line.row(self.dump.is_some()) {
            return self.add_row(line, &row);
        }
        if let (Some(dump), "*") = (&mut self.dump, line.text) {
            dump.is_repeating = true;
            return Ok(());
        }
        self.digits.clear();
        match line.digits(&mut self.digits) {
            Ok(()) if line.text.is_empty() => self.flush(),
            Ok(()) if self.digits.is_empty() => Ok(()),
            Ok(()) => self.add_digits(line),
            Err(mistake) => {
                self.flush()?;
                if line.text.ends_with("bytes):") {
                    let is_frame = ["Frame (", "Packet ("].iter().any(|start| line.text.starts_with(start));
                    self.has_frame_captions |= is_frame;
                    self.is_next_dump_derived = self.has_frame_captions && !is_frame;
                }
                self.caption.push(mistake);
                if self.caption.len() == MAX_CAPTION_LINES { self.give_mistakes() } else { Ok(()) }
            }
        }
    }

    fn add_row(&mut self, line: Line<'_>, row: &Row<'_>) -> anyhow::Result<()> {
        if row.offset == 0 || self.dump.is_none() {
            self.flush()?;
            if row.offset == 0 {
                self.caption.clear();
            }
            self.give_mistakes()?;
        }
        let is_void = std::mem::take(&mut self.is_next_dump_derived);
        let dump =
            self.dump.get_or_insert(Dump { base: row.offset, last_row_len: 0, is_repeating: false, is_void });
        if dump.is_void {
            return Ok(());
        }
        let octets = &mut self.octets;
        while dump.is_repeating && dump.last_row_len > 0 && dump.base + octets.len() < row.offset {
            octets.extend_from_within(octets.len() - dump.last_row_len..);
        }
        let (start, expected) = (octets.len(), dump.base + octets.len());
        let outcome = match line.octets(row, octets) {
            // The offset that ends a dump of words takes back the filler of an odd length.
            Ok(()) if octets.len() == start && row.offset + 1 == expected => {
                octets.truncate(start.saturating_sub(1));
                Ok(())
            }
            Ok(()) if row.offset != expected => {
                Err(line.mistake(line.text.trim_start(), format_args!("the offset should be {expected:04x}")))
            }
            outcome => outcome,
        };
        (dump.last_row_len, dump.is_repeating) = (octets.len().saturating_sub(start), false);
        dump.is_void = outcome.is_err();
        outcome.or_else(|mistake| (self.give)(Err(mistake)))
    }

    fn add_digits(&mut self, line: Line<'_>) -> anyhow::Result<()> {
        if self.dump.is_some() {
            self.flush()?;
        }
        self.give_mistakes()?;
        if let Some((mut digits, _)) = self.odd_line.take_if(|_| self.digits.len() % 2 == 1) {
            digits.append(&mut self.digits);
            self.digits = digits;
        } else if self.odd_line.is_some() {
            self.flush()?;
        }
        if self.digits.len() % 2 == 1 {
            self.odd_line = Some((self.digits.clone(), line.odd(line.text.trim_start())));
            return Ok(());
        }
        self.octets.extend(self.digits.chunks_exact(2).map(|pair| pair[0] << 4 | pair[1]));
        self.line_ends.push(self.octets.len());
        if self.line_ends.len() >= 2 * MAX_LINES || self.octets.len() >= 2 * MAX_JOINED_LEN {
            self.give_lines(false)?;
        }
        Ok(())
    }

    /// Gives the messages of the plain lines; short of the end, only those that no further line could extend.
    fn give_lines(&mut self, is_at_end: bool) -> anyhow::Result<()> {
        let (mut start, mut ends) = (0, &self.line_ends[..]);
        while !ends.is_empty()
            && (is_at_end || ends.len() > MAX_LINES || self.octets.len() - start > MAX_JOINED_LEN)
        {
            let count =
                lines_of_message(&self.octets, start, &ends[..ends.len().min(MAX_LINES)], self.variant);
            (self.give)(Ok(&self.octets[start..ends[count - 1]]))?;
            (start, ends) = (ends[count - 1], &ends[count..]);
        }
        self.line_ends = ends.iter().map(|end| end - start).collect();
        self.octets.drain(..start);
        Ok(())
    }

    fn give_mistakes(&mut self) -> anyhow::Result<()> {
        self.caption.drain(..).try_for_each(|mistake| (self.give)(Err(mistake)))
    }

    fn flush(&mut self) -> anyhow::Result<()> {
        match self.dump.take() {
            Some(Dump { is_void: true, .. }) => {}
            Some(_) => (self.give)(Ok(&self.octets))?,
            None => self.give_lines(true)?,
        }
        self.octets.clear();
        self.odd_line.take().map_or(Ok(()), |(_, mistake)| (self.give)(Err(mistake)))
    }

    fn finish(mut self) -> anyhow::Result<()> {
        self.flush()?;
        self.give_mistakes()
    }
}

/// How many of the lines, at least one, make up the message at `start`.
fn lines_of_message(octets: &[u8], start: usize, ends: &[usize], variant: Variant) -> usize {
    let is_whole = |start: usize, end: usize| detect::whole(&octets[start..end]).is_some();
    let starts_whole = |index: usize| ends[index..].iter().any(|&end| is_whole(ends[index - 1], end));
    if let Some(last) = ends.iter().position(|&end| is_whole(start, end)) {
        // Padding or a trailer may have lines of its own.
        let trails = |&index: &usize| is_whole(start, ends[index]) && !starts_whole(index);
        return last + 1 + (last + 1..ends.len()).take_while(trails).count();
    }
    // A damaged message reaches up to the next sound one, or the next that starts as it does.
    let likely = |start: usize| detect::likely(&octets[start..], variant);
    let starts_message = |&index: &usize| {
        let here = ends[index - 1];
        is_whole(here, ends[index])
            || likely(here).is_some_and(|layer| likely(start) == Some(layer) || starts_whole(index))
    };
    (1..ends.len()).find(starts_message).unwrap_or(ends.len())
}
