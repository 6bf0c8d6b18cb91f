//! A state file: a header, and then blocks of whole [records](super::record). Numbers here are big-endian.
//!
//! ```text
//! | "capgate", 0 | format: 4 | point code: 4 | 1 if ANSI | life | 0: 2 | CRC-32 of all that: 4 |
//! | length of the records: 4 | CRC-32 of them: 4 | records |
//! ```
//!
//! Each release has to read every earlier format. `tests/gateway/state_format_1` holds a file of the first.

use std::fmt;

use anyhow::{Result, bail, ensure};

/// Of files, of the store and of the links between nodes.
pub const FORMAT: u32 = 1;

const MAGIC: &[u8; 8] = b"capgate\0";
const HEADER_LEN: usize = 24;
const BLOCK_HEADER_LEN: usize = 8;

/// The signalling point whose dialogues a file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Owner {
    pub point_code: u32,
    pub is_ansi: bool,
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} point code {}", if self.is_ansi { "ANSI" } else { "ITU" }, self.point_code)
    }
}

/// `life` is the bit that sets the writer's new ids apart from those of the process before it.
pub(super) fn header(owner: Owner, life: bool) -> Vec<u8> {
    let flags = [owner.is_ansi.into(), life.into(), 0, 0];
    let mut header = [&MAGIC[..], &FORMAT.to_be_bytes(), &owner.point_code.to_be_bytes(), &flags].concat();
    header.extend(crc32fast::hash(&header).to_be_bytes());
    header
}

pub(super) fn write_block(records: &[u8], out: &mut Vec<u8>) {
    out.extend((records.len() as u32).to_be_bytes());
    out.extend(crc32fast::hash(records).to_be_bytes());
    out.extend(records);
}

#[derive(Debug, Default)]
pub(super) struct Content<'a> {
    /// `None` if the file ends within its header.
    pub life: Option<bool>,
    pub blocks: Vec<&'a [u8]>,
    /// The octets that are in no sound block.
    pub damaged: usize,
}

pub(super) fn read(file: &[u8], owner: Owner) -> Result<Content<'_>> {
    let word = |at: usize| file.get(at..).and_then(<[u8]>::first_chunk).copied().map(u32::from_be_bytes);
    let torn = Content { damaged: file.len(), ..Content::default() };
    // Some file systems leave zeros where a loss of power has kept them from writing.
    if file.iter().all(|&octet| octet == 0) || MAGIC.starts_with(file) {
        return Ok(torn);
    }
    ensure!(file.starts_with(MAGIC), "it is not a state file of capgate");
    if let Some(format) = word(8).filter(|&format| format > FORMAT) {
        bail!("it has format {format}, from a newer capgate, and this one reads format {FORMAT}");
    }
    let (Some(point_code), Some(checksum)) = (word(12), word(20)) else { return Ok(torn) };
    ensure!(checksum == crc32fast::hash(&file[..20]) && word(8) == Some(FORMAT), "its header is damaged");
    let writer = Owner { point_code, is_ansi: file[16] == 1 };
    ensure!(writer == owner, "it is from {writer}, and this is {owner}");

    let (mut content, mut at) = (Content { life: Some(file[17] == 1), ..Content::default() }, HEADER_LEN);
    while let Some((len @ 1.., checksum)) = word(at).zip(word(at + 4))
        && let Some(records) = file[at + BLOCK_HEADER_LEN..].get(..len as usize)
    {
        match crc32fast::hash(records) == checksum {
            true => content.blocks.push(records),
            false => content.damaged += BLOCK_HEADER_LEN + records.len(),
        }
        at += BLOCK_HEADER_LEN + records.len();
    }
    content.damaged += file.len() - at;
    Ok(content)
}

#[cfg(test)]
mod tests {
    use super::*;

    const OWNER: Owner = Owner { point_code: 100, is_ansi: false };

    fn file() -> Vec<u8> {
        let mut file = header(OWNER, true);
        [b"first", b"other"].into_iter().for_each(|records| write_block(records, &mut file));
        file
    }

    #[test]
    fn a_file_that_ends_anywhere_gives_its_whole_blocks() {
        let file = file();
        for len in 0..=file.len() {
            let content = read(&file[..len], OWNER).unwrap();
            let (blocks, damaged) =
                len.checked_sub(HEADER_LEN).map_or((0, len), |rest| (rest / 13, rest % 13));
            assert_eq!((content.blocks.len(), content.damaged), (blocks, damaged), "{len}");
        }
    }

    #[test]
    fn no_changed_bit_goes_unnoticed() {
        for bit in 0..file().len() * 8 {
            let mut file = file();
            file[bit / 8] ^= 1 << (bit % 8);
            match read(&file, OWNER) {
                Ok(content) => {
                    assert!(bit / 8 >= HEADER_LEN && content.blocks.len() < 2 && content.damaged > 0)
                }
                Err(_) => assert!(bit / 8 < HEADER_LEN),
            }
        }
    }
}
