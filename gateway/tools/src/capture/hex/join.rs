//! Joins lines without offsets until they parse as a whole message.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use capgate_parser::sccp::Variant;

use super::Scanned;
use super::dump::Dump;
use super::interpretation::{self, Interpretation, Interpretations, Notation};
use super::line::{Line, SyntaxError};
use crate::capture::detect::{self, Layer};

/// At most this many lines and this many octets are joined into one message.
const MAX_LINES: usize = 512;
const MAX_JOINED_LEN: usize = 64 << 10;
/// This many octets are enough to show the layer at which a message starts.
const START_LEN: usize = 96;
/// Up to this many octets are taken for a number even on a line of their own, unless they start like TCAP.
const MAX_NUMBER_LEN: usize = 3;
/// This many decimal digits on a line of their own are taken for a phone number or an IMSI, unless they start
/// like TCAP.
const SUBSCRIBER_DIGITS: RangeInclusive<usize> = 10..=15;
/// Fewer octets than this among words are more likely a number than a part of a message.
const SUBSTANTIAL_LEN: usize = 8;
/// This many octets among words are longer than an id or a hash, so it is a fault if they are not a message.
const UNMISTAKABLE_LEN: usize = 40;

/// A line that may hold a message or a part of one.
pub(super) struct Candidate {
    interpretations: Vec<Interpretation>,
    /// Whether the interpretations are several messages, rather than alternatives.
    has_several: bool,
    /// A bad digit in the line. It is reported only if the line is not a part of a whole message.
    bad_digit: Option<SyntaxError>,
    /// The error to report if the line has an odd number of digits and the next line does not complete the
    /// octet.
    odd_count: Option<SyntaxError>,
    /// Whether a blank line or a line of text precedes this line.
    follows_break: bool,
}

impl Candidate {
    /// Returns whether the line holds more hex than an ordinary line of a log would.
    pub(super) fn is_substantial(&self) -> bool {
        self.interpretations.iter().any(|interpretation| match interpretation.notation {
            _ if interpretation.is_whole() => true,
            Notation::Base64 => false,
            _ => interpretation.is_bare() || interpretation.likeliest().len() >= 2 * SUBSTANTIAL_LEN,
        })
    }

    fn digit_count(&self) -> usize {
        self.interpretations.iter().map(|interpretation| interpretation.digits.len()).max().unwrap_or(0)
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

    /// Returns the octets without the last `cut` digits, unless an odd digit would be left.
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

    /// Interprets a line. Returns `None` if the line is only text. `dump` is the dump that the line would be
    /// the first row of.
    pub(super) fn read(&self, line: Line<'_>, dump: Option<&Dump>) -> Option<Candidate> {
        let previous = self.lines.back().map_or(&[][..], |line| &line.interpretations);
        let (mut interpretations, mut bad_digit, has_several) = match interpretation::all(line, previous) {
            Interpretations::Alternatives(interpretations, bad_digit) => (interpretations, bad_digit, false),
            Interpretations::Several(messages) => (messages, None, true),
        };
        let odd = interpretations.iter().find(|interpretation| interpretation.likeliest().len() % 2 == 1);
        let odd_count = odd.map(|interpretation| line.bad_digit(interpretation.odd_at));
        if let Some(dump) = dump.filter(|_| !has_several) {
            interpretations.insert(
                0,
                Interpretation::of_octets(Notation::Row, &dump.octets, usize::from(!dump.is_bare)),
            );
            bad_digit = dump.syntax_error.clone().filter(|_| dump.is_bare);
        }
        // A few digits in the middle of a sentence are a number, unless they are aligned with the digits of
        // the previous line.
        interpretations.retain(|interpretation| {
            let above = previous.iter().find(|above| above.notation == interpretation.notation);
            interpretation.words_before == 0
                || !interpretation.has_words_after
                || interpretation.likeliest().len() >= SUBSTANTIAL_LEN
                || above.is_some_and(|above| above.words_before == interpretation.words_before)
        });
        let follows_break = self.has_break;
        (!interpretations.is_empty() || bad_digit.is_some()).then_some(Candidate {
            interpretations,
            has_several,
            bad_digit,
            odd_count,
            follows_break,
        })
    }

    pub(super) fn add(&mut self, line: Candidate) {
        self.has_break = false;
        if line.has_several {
            for interpretation in line.interpretations {
                let (interpretations, bad_digit, odd_count) = (vec![interpretation], None, None);
                self.add(Candidate {
                    interpretations,
                    has_several: false,
                    bad_digit,
                    odd_count,
                    follows_break: true,
                });
            }
        } else {
            self.digit_count += line.digit_count();
            self.lines.push_back(line);
        }
    }

    /// Notes a blank line or a line of text. Returns whether it is the first such line since the last line of
    /// hex.
    pub(super) fn add_break(&mut self) -> bool {
        !std::mem::replace(&mut self.has_break, true)
    }

    pub(super) fn is_full(&self) -> bool {
        self.lines.len() >= 2 * MAX_LINES || self.digit_count >= 4 * MAX_JOINED_LEN
    }

    /// Removes and returns the first message. Before the end of the text, a message that further lines could
    /// change is left waiting.
    pub(super) fn take(&mut self, is_at_end: bool) -> Option<Scanned> {
        let is_final = is_at_end || self.lines.len() > MAX_LINES || self.digit_count > 2 * MAX_JOINED_LEN;
        let reaches_end = |interpretation: &Interpretation| {
            self.chain(0, interpretation.notation).count() == self.lines.len()
        };
        let may_grow = !is_final && self.lines.front()?.interpretations.iter().any(reaches_end);
        let whole = self.find(0, detect::whole).map(|found| self.with_trailer(found));
        let argument = |octets: &[u8]| {
            let is_argument = || detect::likely(octets, self.variant) == Some(Layer::Argument);
            (detect::is_whole_argument(octets) && is_argument()).then_some(Layer::Argument)
        };
        let (count, scanned) = match whole.or_else(|| self.find(0, argument)) {
            Some(found) if may_grow && found.line_count == self.lines.len() && !self.has_break => {
                return None;
            }
            Some(found) => (found.line_count, Scanned::Octets(found.octets)),
            None if may_grow => return None,
            None => self.damaged()?,
        };
        self.digit_count -= self.lines.drain(..count).map(|line| line.digit_count()).sum::<usize>();
        Some(scanned)
    }

    /// Returns the interpretations in one notation of the line at `index` and of the lines that may continue
    /// it.
    fn chain(&self, index: usize, notation: Notation) -> impl Iterator<Item = &Interpretation> {
        let mut above: Option<&Interpretation> = None;
        self.lines.range(index..).take(MAX_LINES).map_while(move |line| {
            let interpretation =
                line.interpretations.iter().find(|interpretation| interpretation.notation == notation)?;
            // A log puts the same number of words before each line, but the first line may also have a label.
            let continues = above.replace(interpretation).is_none_or(|above| {
                let is_plain = !interpretation.has_words_after
                    || interpretation.likeliest().len() >= 2 * SUBSTANTIAL_LEN;
                interpretation.is_bare()
                    || interpretation.words_before == above.words_before
                    || !line.follows_break
                        && (interpretation.words_before == 0
                            || interpretation.words_before < above.words_before && is_plain)
            });
            continues.then_some(interpretation)
        })
    }

    /// Returns the shortest message that starts in the line at `index`, in any notation, and that `layer_of`
    /// accepts.
    fn find(&self, index: usize, layer_of: impl Fn(&[u8]) -> Option<Layer>) -> Option<Found> {
        let interpretations = self.lines.get(index)?.interpretations.iter();
        let mut starts =
            interpretations.flat_map(|first| first.starts.iter().map(move |&start| (first, start)));
        starts.find_map(|(first, start)| {
            let is_certain = first.is_bare() && matches!(first.notation, Notation::Row | Notation::Hex);
            let is_trimmed = start > first.starts[0];
            let is_message = |octets: &&[u8]| match layer_of(octets) {
                // Without its first octets, a damaged message could be mistaken for one of its parts.
                Some(Layer::Components | Layer::Argument) if is_trimmed => false,
                // A number on a line of its own could be mistaken for a tag, and the next line's first octet
                // for a length.
                Some(Layer::Argument) if 2 * octets.len() > first.digits.len() => {
                    detect::is_convincing(Layer::Argument, octets)
                }
                Some(layer) => is_certain || detect::is_convincing(layer, octets),
                None => false,
            };
            let mut joined = Joined::default();
            for (line_count, interpretation) in (1..).zip(self.chain(index, first.notation)) {
                let had_start = joined.octets.len() >= START_LEN;
                joined.extend(if line_count == 1 {
                    &interpretation.digits[start..]
                } else {
                    interpretation.likeliest()
                });
                let cuts = [Some(0), interpretation.early_end.map(|end| interpretation.digits.len() - end)];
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

    /// Extends a message by the lines that hold only its padding or its check sequence.
    fn with_trailer(&self, mut found: Found) -> Found {
        for interpretation in self.chain(0, found.notation).skip(found.line_count) {
            let (index, len) = (found.line_count, found.octets.len());
            found.octets.extend(interpretation::pack(interpretation.likeliest()));
            let trails =
                !self.lines[index].follows_break && interpretation.likeliest().len().is_multiple_of(2);
            if !trails || detect::whole(&found.octets).is_none() || self.find(index, detect::whole).is_some()
            {
                found.octets.truncate(len);
                break;
            }
            found.line_count += 1;
        }
        found
    }

    /// Returns the first octets of the message that starts with `digits` in the line at `index`.
    fn start(&self, index: usize, notation: Notation, digits: &[u8]) -> Vec<u8> {
        let mut joined = Joined::default();
        joined.extend(digits);
        for (line, interpretation) in (index..).zip(self.chain(index, notation)).skip(1) {
            if joined.octets.len() >= START_LEN || self.lines[line].follows_break {
                break;
            }
            joined.extend(interpretation.likeliest());
        }
        joined.octets
    }

    /// Returns the digits with which an interpretation of the first line starts a message, or `None` if the
    /// digits are part of a text.
    fn damaged_start<'r>(&self, interpretation: &'r Interpretation) -> Option<(Notation, &'r [u8])> {
        let is_convincing = |digits: &&[u8]| {
            let start = self.start(0, interpretation.notation, digits);
            start.len() >= SUBSTANTIAL_LEN && self.convincing_layer(&start).is_some()
        };
        let convincing =
            || interpretation.starts.iter().map(|&start| &interpretation.digits[start..]).find(is_convincing);
        // A hex editor numbers its columns above the dump.
        let is_column_heading = interpretation.likeliest().len() >= 2 * SUBSTANTIAL_LEN
            && interpretation::pack(interpretation.likeliest())
                .into_iter()
                .zip(0..=u8::MAX)
                .all(|(octet, column)| octet == column);
        let digits = match (interpretation.notation, interpretation.likeliest()) {
            _ if is_column_heading => return None,
            (Notation::Row | Notation::Hex, digits) if interpretation.is_bare() => digits,
            (Notation::Hex, digits) if digits.len() >= 2 * UNMISTAKABLE_LEN => convincing().unwrap_or(digits),
            _ => convincing()?,
        };
        Some((interpretation.notation, digits))
    }

    /// Reads what starts in the first line, given that it is not a whole message. Returns the number of lines
    /// used, and the result.
    fn damaged(&self) -> Option<(usize, Scanned)> {
        let line = self.lines.front()?;
        let Some((notation, first)) = line.interpretations.iter().find_map(|it| self.damaged_start(it))
        else {
            return Some((1, line.bad_digit.clone().map_or(Scanned::Text, Scanned::SyntaxError)));
        };
        // A damaged message extends to a break, to the next valid message, or to the next message that starts
        // at the same layer.
        let chain = Vec::from_iter(self.chain(0, notation));
        let digits = |index: usize| if index == 0 { first } else { chain[index].likeliest() };
        let likely = |index| detect::likely(&self.start(index, notation, digits(index)), self.variant);
        let layer = likely(0);
        let starts_message = |&index: &usize| {
            self.lines[index].follows_break
                || chain[index].is_whole()
                || layer.is_none() && detect::is_whole_argument(&interpretation::pack(digits(index)))
                || likely(index)
                    .is_some_and(|it| layer == Some(it) || self.find(index, detect::whole).is_some())
        };
        let count = (1..chain.len()).find(starts_message).unwrap_or(chain.len());
        let mut joined = Joined::default();
        (0..count).for_each(|index| joined.extend(digits(index)));

        let is_hex = matches!(notation, Notation::Row | Notation::Hex);
        let bad_digit = self.lines.range(..count).find_map(|line| line.bad_digit.as_ref()).filter(|_| is_hex);
        // A length or a time of day may have a line to itself.
        let is_number = joined.octets.len() <= MAX_NUMBER_LEN && count == 1 && layer != Some(Layer::Tcap);
        // A phone number or an IMSI may have a line to itself too, unless the text has no other line. It may
        // follow a name that looks like hex, such as Ed.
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
        if (is_number || is_signature) && bad_digit.is_none() {
            return Some((1, Scanned::Text));
        }
        let odd_count =
            joined.odd_digit.and(self.lines.range(..count).rev().find_map(|it| it.odd_count.as_ref()));
        Some((
            count,
            bad_digit.or(odd_count).cloned().map_or(Scanned::Octets(joined.octets), Scanned::SyntaxError),
        ))
    }
}
