//! Locates a small error from the CRC-32 that it has spoilt.

/// The generator of CRC-32, with the lowest power in the highest bit.
const POLYNOMIAL: u32 = 0xedb8_8320;

/// Corrects `data` if it differs in at most one octet from the data that `checksum` was made of, and gives the
/// number of bits that were wrong. One wrong bit in the checksum itself is recognised too.
///
/// Wider damage can be mistaken for such an error: for each octet of `data`, the chance is 8 in 2³² that it passes
/// for one bit, and 255 in 2³² that it passes for one octet.
pub(super) fn correct(data: &mut [u8], checksum: u32) -> Option<u32> {
    let mut syndrome = crc32fast::hash(data) ^ checksum;
    if syndrome.count_ones() <= 1 {
        return Some(syndrome.count_ones());
    }
    // A CRC is linear. Running its register backwards gives the error that would explain it at each place.
    let errors = (0..data.len()).rev().filter_map(|place| {
        for _ in 0..u8::BITS {
            syndrome = if syndrome >> 31 == 1 { (syndrome ^ POLYNOMIAL) << 1 | 1 } else { syndrome << 1 };
        }
        Some((place, u8::try_from(syndrome).ok()?))
    });
    let (place, error) = errors.min_by_key(|(_, error)| error.count_ones())?;
    data[place] ^= error;
    Some(error.count_ones())
}
