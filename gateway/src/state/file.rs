//! A state file: a header, and then blocks of whole [records](HaRecord). Numbers here are big-endian.
//!
//! ```text
//! | "capgate", 0 | format: 4 | point code: 4 | variant | restart epoch | 0: 2 | CRC-32 of all that: 4 |
//! | length of the records: 4 | CRC-32 of them: 4 | records |
//! ```
//!
//! Formats 1 and 2 differ only in their records. The header's number keeps an earlier release from reading them.

use std::fmt;
use std::ops::Range;

use anyhow::{Result, bail, ensure};
use capgate_engine::base::FrameQueue;
use capgate_engine::ha::HaRecord;
use capgate_engine::settings::{Settings, StoredFormat};
use capgate_parser::sccp::Variant;

use super::checksum::correct;

/// In a header that fails its checksum, a higher number is taken for damage.
const MAX_PLAUSIBLE_FORMAT: u32 = 16;

const MAGIC: &[u8; 8] = b"capgate\0";
const HEADER_LEN: usize = 24;
const BLOCK_HEADER_LEN: usize = 8;

/// Damage costs whole blocks, so they are kept short.
const USUAL_BLOCK_LEN: usize = 4 << 10;

/// No release has written a longer block. The limit bounds the search for one behind damage.
const MAX_BLOCK_LEN: usize = 1 << 20;

/// The variants, by their numbers in a header.
const VARIANTS: [(Variant, &str); 4] = [
    (Variant::Itu, "ITU"),
    (Variant::Ansi, "ANSI"),
    (Variant::China, "Chinese"),
    (Variant::Japan, "Japanese"),
];

/// The signalling point whose dialogues a file holds, as `[node]` has it. A leg in any other network names that
/// network itself, so networks can come and go between two starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Owner {
    pub point_code: u32,
    pub variant: Variant,
}

impl Owner {
    pub fn of(settings: &Settings) -> Self {
        let network = settings.node_network();
        Self { point_code: network.point_code.code(), variant: network.variant }
    }

    fn variant_number(self) -> usize {
        VARIANTS.iter().position(|&(variant, _)| variant == self.variant).unwrap_or_default()
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} point code {}", VARIANTS[self.variant_number()].1, self.point_code)
    }
}

/// `restart_epoch` is the bit that sets the writer's new ids apart from those of the process before it.
pub(super) fn header(format: StoredFormat, owner: Owner, restart_epoch: bool) -> Vec<u8> {
    let flags = [owner.variant_number() as u8, restart_epoch.into(), 0, 0];
    let mut header =
        [&MAGIC[..], &format.number().to_be_bytes(), &owner.point_code.to_be_bytes(), &flags].concat();
    header.extend(crc32fast::hash(&header).to_be_bytes());
    header
}

pub(super) fn write_blocks(records: &[u8], out: &mut Vec<u8>) {
    let (mut start, mut end) = (0, 0);
    for record in FrameQueue::split(records) {
        end += record.len();
        if end - start >= USUAL_BLOCK_LEN || end == records.len() {
            out.extend(((end - start) as u32).to_be_bytes());
            out.extend(crc32fast::hash(&records[start..end]).to_be_bytes());
            out.extend(&records[start..end]);
            start = end;
        }
    }
}

/// What was wrong with a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Damage {
    pub dropped_octets: usize,
    /// The number of headers and blocks that their checksums could put right.
    pub repairs: usize,
}

#[derive(Debug, Default)]
pub(super) struct Content {
    /// `None` if the header does not tell.
    pub restart_epoch: Option<bool>,
    /// Where the file has whole records, in its order.
    pub records: Vec<Range<usize>>,
    pub damage: Damage,
}

/// Repairs what it can in `file`, and skips any other damage. Fails for a foreign or a newer file.
pub(super) fn read(file: &mut [u8], owner: Owner) -> Result<Content> {
    let mut content = Content::default();
    ensure!(!is_text(file), "it is not a state file of capgate");
    content.read_header(file, owner)?;
    let (mut at, mut next_sound) = (HEADER_LEN, 0);
    while at < file.len() {
        if let Some(records) = declared_records(file, at).filter(|records| is_sound(file, records)) {
            at = records.end;
            content.records.push(records);
            continue;
        }
        if next_sound <= at {
            next_sound = find_block(file, at + 1).unwrap_or(file.len());
        }
        if let Some(records) = repair_block(&mut file[..next_sound], at) {
            at = records.end;
            content.records.push(records);
            content.damage.repairs += 1;
        } else {
            // Without these, calls that have ended would come back from their earlier records.
            content
                .records
                .extend(HaRecord::find_ends(&file[at..next_sound]).map(|it| at + it.start..at + it.end));
            content.damage.dropped_octets += next_sound - at;
            at = next_sound;
        }
    }
    Ok(content)
}

/// Whether the file is text, which somebody has put there. Any other file that has no trace of the format may be
/// the work of a bad disk.
fn is_text(file: &[u8]) -> bool {
    let is_plain = |character: char| !character.is_control() || character.is_ascii_whitespace();
    !MAGIC.starts_with(file) && str::from_utf8(file).is_ok_and(|text| text.chars().all(is_plain))
}

impl Content {
    fn read_header(&mut self, file: &mut [u8], owner: Owner) -> Result<()> {
        let wrong_bits = word(file, 20).and_then(|checksum| correct(&mut file[..20], checksum));
        let (format, latest) =
            (word(file, 8).filter(|_| file.starts_with(MAGIC)), StoredFormat::LATEST.number());
        // A later format may have its checksum elsewhere, so its number counts even if the checksum fails.
        let highest = if wrong_bits.is_some() { u32::MAX } else { MAX_PLAUSIBLE_FORMAT };
        if let Some(format) = format.filter(|format| (latest + 1..=highest).contains(format)) {
            bail!("it has format {format}, from a newer capgate, and this one reads up to format {latest}");
        }
        let format = format.and_then(StoredFormat::from_number);
        if let (Some(wrong_bits), Some(point_code)) = (wrong_bits, word(file, 12)) {
            let Some(&(variant, _)) = format.and(VARIANTS.get(usize::from(file[16]))) else {
                bail!("its format is unknown")
            };
            let writer = Owner { point_code, variant };
            ensure!(writer == owner, "it is from {writer}, and this is {owner}");
            self.damage.repairs += usize::from(wrong_bits > 0);
        } else {
            self.damage.dropped_octets += file.len().min(HEADER_LEN);
        }
        self.restart_epoch = format.and_then(|format| {
            [false, true].into_iter().find(|&epoch| file.starts_with(&header(format, owner, epoch)[..20]))
        });
        Ok(())
    }
}

fn word(file: &[u8], at: usize) -> Option<u32> {
    file.get(at..)?.first_chunk().copied().map(u32::from_be_bytes)
}

/// Where the records of a block that begins `at` lie, if its length is right.
fn declared_records(file: &[u8], at: usize) -> Option<Range<usize>> {
    let start = at + BLOCK_HEADER_LEN;
    let end = start.checked_add(word(file, at).filter(|&len| len > 0)? as usize)?;
    (end <= file.len()).then_some(start..end)
}

/// Whether the records agree with the checksum before them.
fn is_sound(file: &[u8], records: &Range<usize>) -> bool {
    word(file, records.start - 4) == Some(crc32fast::hash(&file[records.clone()]))
}

fn could_be_block(records: &[u8]) -> bool {
    let readable = FrameQueue::split(records).take_while(|record| HaRecord::parse(record).is_some());
    (1..=MAX_BLOCK_LEN).contains(&records.len()) && readable.map(<[u8]>::len).sum::<usize>() == records.len()
}

/// The first sound block at or after `from`. Blocks have no marker, so each place has to be tried.
fn find_block(file: &[u8], from: usize) -> Option<usize> {
    (from..file.len()).find(|&at| {
        declared_records(file, at).is_some_and(|it| could_be_block(&file[it.clone()]) && is_sound(file, &it))
    })
}

/// Returns the records of a block that has only a wrong length, or one wrong bit. `file` ends at the next sound block.
///
/// A wrong octet is corrected too, but with too little certainty to restore calls. It serves to find the right ends.
fn repair_block(file: &mut [u8], at: usize) -> Option<Range<usize>> {
    let rest = at + BLOCK_HEADER_LEN..file.len();
    if could_be_block(file.get(rest.clone())?) && is_sound(file, &rest) {
        return Some(rest);
    }
    let records = declared_records(file, at).filter(|records| records.len() <= MAX_BLOCK_LEN)?;
    let checksum = word(file, at + 4)?;
    let wrong_bits = correct(&mut file[records.clone()], checksum)?;
    (wrong_bits <= 1 && could_be_block(&file[records.clone()])).then_some(records)
}

#[cfg(test)]
mod tests {
    use super::*;

    const OWNER: Owner = Owner { point_code: 100, variant: Variant::Itu };

    /// Each block of [`file`] has a record of 28 octets, and one of 12.
    const BLOCK_LEN: usize = BLOCK_HEADER_LEN + 40;
    const BLOCKS: usize = 4;

    fn encoded(records: impl IntoIterator<Item = HaRecord<'static>>) -> Vec<u8> {
        let mut queue = FrameQueue::new(1 << 20);
        records.into_iter().for_each(|record| record.push_to(&mut queue).unwrap());
        queue.unsent().to_vec()
    }

    fn records_of(block: usize) -> Vec<u8> {
        encoded([
            HaRecord::Dialogue(0x0101_0100 + block as u32, &[7; 16]),
            HaRecord::End(0x0202_0200 + block as u32),
        ])
    }

    fn file() -> Vec<u8> {
        let mut file = header(StoredFormat::LATEST, OWNER, true);
        (0..BLOCKS).for_each(|block| write_blocks(&records_of(block), &mut file));
        file
    }

    fn records_in(mut file: Vec<u8>) -> (Vec<u8>, Content) {
        let content = read(&mut file, OWNER).unwrap();
        (content.records.iter().flat_map(|it| &file[it.clone()]).copied().collect(), content)
    }

    #[test]
    fn a_file_that_ends_anywhere_gives_its_whole_blocks() {
        for len in 0..=file().len() {
            let (records, content) = records_in(file()[..len].to_vec());
            let (blocks, dropped) =
                len.checked_sub(HEADER_LEN).map_or((0, len), |rest| (rest / BLOCK_LEN, rest % BLOCK_LEN));
            assert_eq!(records, Vec::from_iter((0..blocks).flat_map(records_of)), "{len}");
            assert_eq!(content.damage, Damage { dropped_octets: dropped, repairs: 0 }, "{len}");
        }
    }

    #[test]
    fn any_changed_bit_is_noticed_and_costs_nothing() {
        for bit in 0..file().len() * 8 {
            let mut damaged = file();
            damaged[bit / 8] ^= 1 << (bit % 8);
            let (records, content) = records_in(damaged);
            assert_eq!(records, records_in(file()).0, "{bit}");
            assert_eq!(
                (content.restart_epoch, content.damage),
                (Some(true), Damage { dropped_octets: 0, repairs: 1 })
            );
        }
    }

    #[test]
    fn any_changed_octet_costs_at_most_the_dialogues_of_its_block_and_no_end() {
        for at in 0..file().len() {
            let mut damaged = file();
            damaged[at] ^= 0x5a;
            let has_body_or_checksum = |block| {
                at.checked_sub(HEADER_LEN + block * BLOCK_LEN).is_some_and(|it| (4..BLOCK_LEN).contains(&it))
            };
            let left = |block| records_of(block).split_off(if has_body_or_checksum(block) { 28 } else { 0 });
            let (records, content) = records_in(damaged);
            assert_eq!(records, Vec::from_iter((0..BLOCKS).flat_map(left)), "{at}");
            assert_ne!(content.damage, Damage::default());
        }
    }

    #[test]
    fn an_overwritten_stretch_costs_only_the_blocks_that_it_touches() {
        for filler in [0, 0xff] {
            for at in 0..file().len() - 60 {
                let mut damaged = file();
                damaged[at..at + 60].fill(filler);
                let (records, _) = records_in(damaged.clone());
                let found = Vec::from_iter(FrameQueue::split(&records));
                for block in 0..BLOCKS {
                    let (start, written) = (HEADER_LEN + block * BLOCK_LEN, records_of(block));
                    let is_intact =
                        |from: usize| damaged[start..][from..BLOCK_LEN] == file()[start..][from..BLOCK_LEN];
                    assert!(!is_intact(0) || found.contains(&&written[..28]), "{at} {block}");
                    assert!(!is_intact(BLOCK_LEN - 12) || found.contains(&&written[28..]), "{at} {block}");
                }
            }
        }
    }

    #[test]
    fn many_records_are_written_as_short_blocks() {
        let (records, mut file) = (
            encoded((0..1000).map(|id| HaRecord::Dialogue(id, &[7; 116]))),
            header(StoredFormat::LATEST, OWNER, true),
        );
        write_blocks(&records, &mut file);
        let (found, content) = records_in(file);
        assert_eq!((found, content.records.len()), (records, 32));
    }
}
