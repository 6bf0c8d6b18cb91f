//! Joins lines without offsets into messages. They are joined until they parse whole.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use capgate_parser::sccp::Variant;

use super::Piece;
use super::dump::Dump;
use super::line::{Line, Mistake};
use super::reading::{self, Notation, Reading, Readings};
use crate::capture::detect::{self, Layer};

/// The most lines, and the most octets, that are joined to one message.
const MAX_LINES: usize = 512;
const MAX_JOINED_LEN: usize = 64 << 10;
/// So many octets show the layer that a message starts at.
const START_LEN: usize = 96;
/// No more octets than this are a number even on a line of their own, unless they start like TCAP.
const MAX_NUMBER_LEN: usize = 3;
/// So many decimal digits on a line of their own are a phone number or an IMSI, unless they start like TCAP.
const SUBSCRIBER_DIGITS: RangeInclusive<usize> = 10..=15;
/// Fewer octets among words are likelier to be a number than a part of a message.
const SUBSTANTIAL_LEN: usize = 8;
/// So many octets among words are longer than an id or a hash, so it is a fault if they are no message.
const UNMISTAKABLE_LEN: usize = 40;

/// A line that may hold a message or a part of one.
pub(super) struct Candidate {
    readings: Vec<Reading>,
    /// Whether the readings are several messages, rather than alternatives.
    has_several: bool,
    /// It is reported only if the line is not a part of a whole message.
    misspelling: Option<Mistake>,
    /// What to report if the line's odd count of digits is not made up by the next.
    odd_count: Option<Mistake>,
    /// Whether a blank line or one of text stands before it.
    follows_break: bool,
}

impl Candidate {
    /// Whether it holds more than any line of a log may.
    pub(super) fn is_substantial(&self) -> bool {
        self.readings.iter().any(|reading| match reading.notation {
            _ if reading.is_whole() => true,
            Notation::Base64 => false,
            _ => reading.is_bare() || reading.likeliest().len() >= 2 * SUBSTANTIAL_LEN,
        })
    }

    fn digit_count(&self) -> usize {
        self.readings.iter().map(|reading| reading.digits.len()).max().unwrap_or(0)
    }
}

/// The digits of several lines, as octets.
#[derive(Default)]
struct Joined {
    octets: Vec<u8>,
    odd_digit: Option<u8>,
}

impl Joined {
    fn extend(&mut self, digits: &[u8]) {
        for &digit in digits {
            match self.odd_digit.take() {
                Some(high) => self.octets.push(high << 4 | digit),
                None => self.odd_digit = Some(digit),
            }
        }
    }

    /// The octets without the last `cut` digits, unless an odd digit would be left.
    fn without(&self, cut: usize) -> Option<&[u8]> {
        let digits = (2 * self.octets.len() + usize::from(self.odd_digit.is_some())).checked_sub(cut)?;
        self.octets.get(..digits / 2).filter(|_| digits.is_multiple_of(2))
    }
}

/// A message that parses whole.
struct Found {
    notation: Notation,
    line_count: usize,
    octets: Vec<u8>,
}

pub(super) struct Joiner {
    variant: Variant,
    lines: VecDeque<Candidate>,
    digit_count: usize,
    has_break: bool,
}

impl Joiner {
    pub(super) fn new(variant: Variant) -> Self {
        Self { variant, lines: VecDeque::new(), digit_count: 0, has_break: false }
    }

    /// `None` if the line is only text. `dump` is the one that the line would be the first row of.
    pub(super) fn read(&self, line: Line<'_>, dump: Option<&Dump>) -> Option<Candidate> {
        let previous = self.lines.back().map_or(&[][..], |line| &line.readings);
        let (mut readings, mut misspelling, has_several) = match reading::all(line, previous) {
            Readings::Alternatives(readings, misspelling) => (readings, misspelling, false),
            Readings::Several(messages) => (messages, None, true),
        };
        let odd = readings.iter().find(|reading| reading.likeliest().len() % 2 == 1);
        let odd_count = odd.map(|reading| line.misspelling(reading.odd_at));
        if let Some(dump) = dump.filter(|_| !has_several) {
            readings.insert(0, Reading::of_octets(Notation::Row, &dump.octets, usize::from(!dump.is_bare)));
            misspelling = dump.mistake.clone().filter(|_| dump.is_bare);
        }
        // A few digits in the middle of a sentence are a number, unless they stand under those of the last line.
        readings.retain(|reading| {
            let above = previous.iter().find(|above| above.notation == reading.notation);
            reading.words_before == 0
                || !reading.has_words_after
                || reading.likeliest().len() >= SUBSTANTIAL_LEN
                || above.is_some_and(|above| above.words_before == reading.words_before)
        });
        let follows_break = self.has_break;
        (!readings.is_empty() || misspelling.is_some()).then_some(Candidate {
            readings,
            has_several,
            misspelling,
            odd_count,
            follows_break,
        })
    }

    pub(super) fn add(&mut self, line: Candidate) {
        self.has_break = false;
        if line.has_several {
            for reading in line.readings {
                let (readings, misspelling, odd_count) = (vec![reading], None, None);
                self.add(Candidate {
                    readings,
                    has_several: false,
                    misspelling,
                    odd_count,
                    follows_break: true,
                });
            }
        } else {
            self.digit_count += line.digit_count();
            self.lines.push_back(line);
        }
    }

    /// Tells whether it is the first break since the last line.
    pub(super) fn add_break(&mut self) -> bool {
        !std::mem::replace(&mut self.has_break, true)
    }

    pub(super) fn is_full(&self) -> bool {
        self.lines.len() >= 2 * MAX_LINES || self.digit_count >= 4 * MAX_JOINED_LEN
    }

    /// Takes the first message. Short of the end, it leaves one that further lines could change.
    pub(super) fn take(&mut self, is_at_end: bool) -> Option<Piece> {
        let is_final = is_at_end || self.lines.len() > MAX_LINES || self.digit_count > 2 * MAX_JOINED_LEN;
        let reaches_end = |reading: &Reading| self.chain(0, reading.notation).count() == self.lines.len();
        let may_grow = !is_final && self.lines.front()?.readings.iter().any(reaches_end);
        let whole = self.find(0, detect::whole).map(|found| self.with_trailer(found));
        let argument = |octets: &[u8]| {
            let is_argument = || detect::likely(octets, self.variant) == Some(Layer::Argument);
            (detect::is_whole_argument(octets) && is_argument()).then_some(Layer::Argument)
        };
        let (count, piece) = match whole.or_else(|| self.find(0, argument)) {
            Some(found) if may_grow && found.line_count == self.lines.len() && !self.has_break => {
                return None;
            }
            Some(found) => (found.line_count, Piece::Octets(found.octets)),
            None if may_grow => return None,
            None => self.damaged()?,
        };
        self.digit_count -= self.lines.drain(..count).map(|line| line.digit_count()).sum::<usize>();
        Some(piece)
    }

    /// The readings in one notation of the line at `index`, and of the lines that may continue it.
    fn chain(&self, index: usize, notation: Notation) -> impl Iterator<Item = &Reading> {
        let mut above: Option<&Reading> = None;
        self.lines.range(index..).take(MAX_LINES).map_while(move |line| {
            let reading = line.readings.iter().find(|reading| reading.notation == notation)?;
            // A log puts as many words before each line, but the first may have a label as well.
            let continues = above.replace(reading).is_none_or(|above| {
                let is_plain = !reading.has_words_after || reading.likeliest().len() >= 2 * SUBSTANTIAL_LEN;
                reading.is_bare()
                    || reading.words_before == above.words_before
                    || !line.follows_break
                        && (reading.words_before == 0
                            || reading.words_before < above.words_before && is_plain)
            });
            continues.then_some(reading)
        })
    }

    /// The shortest message from the line at `index` on, in any notation, that `layer_of` accepts.
    fn find(&self, index: usize, layer_of: impl Fn(&[u8]) -> Option<Layer>) -> Option<Found> {
        let readings = self.lines.get(index)?.readings.iter();
        let mut starts = readings.flat_map(|first| first.starts.iter().map(move |&start| (first, start)));
        starts.find_map(|(first, start)| {
            let is_certain = first.is_bare() && matches!(first.notation, Notation::Row | Notation::Hex);
            let is_trimmed = start > first.starts[0];
            let is_message = |octets: &&[u8]| match layer_of(octets) {
                // Without its first octets, a damaged message would pass for one of its parts.
                Some(Layer::Components | Layer::Argument) if is_trimmed => false,
                // A number on a line of its own may pass for a tag, and the next line's first octet for a length.
                Some(Layer::Argument) if 2 * octets.len() > first.digits.len() => {
                    detect::is_convincing(Layer::Argument, octets)
                }
                Some(layer) => is_certain || detect::is_convincing(layer, octets),
                None => false,
            };
            let mut joined = Joined::default();
            for (line_count, reading) in (1..).zip(self.chain(index, first.notation)) {
                let had_start = joined.octets.len() >= START_LEN;
                joined.extend(if line_count == 1 { &reading.digits[start..] } else { reading.likeliest() });
                let cuts = [Some(0), reading.early_end.map(|end| reading.digits.len() - end)];
                if let Some(octets) = cuts.into_iter().filter_map(|cut| joined.without(cut?)).find(is_message)
                {
                    return Some(Found { notation: first.notation, line_count, octets: octets.to_vec() });
                }
                // Most numbers in a log start no message, and need not be followed through all its lines.
                let has_start = !had_start && joined.octets.len() >= START_LEN;
                let is_doubtful =
                    || !is_certain || (1..line_count).any(|at| self.lines[index + at].follows_break);
                if has_start && is_doubtful() && self.convincing_layer(&joined.octets).is_none() {
                    break;
                }
            }
            None
        })
    }

    fn convincing_layer(&self, octets: &[u8]) -> Option<Layer> {
        detect::likely(octets, self.variant).filter(|&layer| detect::is_convincing(layer, octets))
    }

    /// Padding or a check sequence may have lines of its own.
    fn with_trailer(&self, mut found: Found) -> Found {
        for reading in self.chain(0, found.notation).skip(found.line_count) {
            let (index, len) = (found.line_count, found.octets.len());
            found.octets.extend(reading::pack(reading.likeliest()));
            let trails = !self.lines[index].follows_break && reading.likeliest().len().is_multiple_of(2);
            if !trails || detect::whole(&found.octets).is_none() || self.find(index, detect::whole).is_some()
            {
                found.octets.truncate(len);
                break;
            }
            found.line_count += 1;
        }
        found
    }

    /// The first octets of what starts with `digits`, in the line at `index`.
    fn start(&self, index: usize, notation: Notation, digits: &[u8]) -> Vec<u8> {
        let mut joined = Joined::default();
        joined.extend(digits);
        for (line, reading) in (index..).zip(self.chain(index, notation)).skip(1) {
            if joined.octets.len() >= START_LEN || self.lines[line].follows_break {
                break;
            }
            joined.extend(reading.likeliest());
        }
        joined.octets
    }

    /// The digits with which a reading of the first line starts a message. `None` if they are part of a text.
    fn damaged_start<'r>(&self, reading: &'r Reading) -> Option<(Notation, &'r [u8])> {
        let is_convincing = |digits: &&[u8]| {
            let start = self.start(0, reading.notation, digits);
            start.len() >= SUBSTANTIAL_LEN && self.convincing_layer(&start).is_some()
        };
        let convincing = || reading.starts.iter().map(|&start| &reading.digits[start..]).find(is_convincing);
        // A hex editor numbers its columns above the dump.
        let is_ruler = reading.likeliest().len() >= 2 * SUBSTANTIAL_LEN
            && reading::pack(reading.likeliest())
                .into_iter()
                .zip(0..=u8::MAX)
                .all(|(octet, column)| octet == column);
        let digits = match (reading.notation, reading.likeliest()) {
            _ if is_ruler => return None,
            (Notation::Row | Notation::Hex, digits) if reading.is_bare() => digits,
            (Notation::Hex, digits) if digits.len() >= 2 * UNMISTAKABLE_LEN => convincing().unwrap_or(digits),
            _ => convincing()?,
        };
        Some((reading.notation, digits))
    }

    /// What the first line starts, given that it is no whole message, and how many lines that takes.
    fn damaged(&self) -> Option<(usize, Piece)> {
        let line = self.lines.front()?;
        let Some((notation, first)) = line.readings.iter().find_map(|it| self.damaged_start(it)) else {
            return Some((1, line.misspelling.clone().map_or(Piece::Text, Piece::Mistake)));
        };
        // A damaged message reaches up to a break, the next sound message, or the next that starts as it does.
        let chain = Vec::from_iter(self.chain(0, notation));
        let digits = |index: usize| if index == 0 { first } else { chain[index].likeliest() };
        let likely = |index| detect::likely(&self.start(index, notation, digits(index)), self.variant);
        let layer = likely(0);
        let starts_message = |&index: &usize| {
            self.lines[index].follows_break
                || chain[index].is_whole()
                || layer.is_none() && detect::is_whole_argument(&reading::pack(digits(index)))
                || likely(index)
                    .is_some_and(|it| layer == Some(it) || self.find(index, detect::whole).is_some())
        };
        let count = (1..chain.len()).find(starts_message).unwrap_or(chain.len());
        let mut joined = Joined::default();
        (0..count).for_each(|index| joined.extend(digits(index)));

        let is_hex = matches!(notation, Notation::Row | Notation::Hex);
        let misspelling =
            self.lines.range(..count).find_map(|line| line.misspelling.as_ref()).filter(|_| is_hex);
        // A length or a time of day may have a line to itself.
        let is_number = joined.octets.len() <= MAX_NUMBER_LEN && count == 1 && layer != Some(Layer::Tcap);
        // So may a phone number or an IMSI, also under a name such as Ed, unless there is no other line.
        let is_subscriber = |index: usize| {
            SUBSCRIBER_DIGITS.contains(&digits(index).len()) && digits(index).iter().all(|&digit| digit < 10)
        };
        let is_name = |index: usize| {
            digits(index).len() <= 2 * MAX_NUMBER_LEN && digits(index).iter().all(|&digit| digit > 9)
        };
        let is_signature = (0..count).all(|index| is_subscriber(index) || is_name(index))
            && (0..count).any(is_subscriber)
            && (line.follows_break || self.has_break || self.lines.len() > 1)
            && layer != Some(Layer::Tcap);
        if (is_number || is_signature) && misspelling.is_none() {
            return Some((1, Piece::Text));
        }
        let odd_count =
            joined.odd_digit.and(self.lines.range(..count).rev().find_map(|it| it.odd_count.as_ref()));
        Some((count, misspelling.or(odd_count).cloned().map_or(Piece::Octets(joined.octets), Piece::Mistake)))
    }
}
