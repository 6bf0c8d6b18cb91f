/// The octets of a definite length (X.690 8.1.3).
#[derive(Clone, Copy, Debug)]
pub(crate) struct LengthOctets {
    octets: [u8; 9],
    width: usize,
}

impl LengthOctets {
    #[inline]
    pub(crate) fn shortest(length: usize) -> Self {
        Self::at_least(1, length)
    }

    /// Encodes `length` in `width` octets, or in more if it needs them. The encoding has at most eight octets
    /// of value.
    #[inline]
    pub(crate) fn at_least(width: usize, length: usize) -> Self {
        let needed = if length < 0x80 { 1 } else { 2 + length.ilog2() as usize / 8 };
        let width = width.clamp(needed, 9);
        let [a, b, c, d, e, f, g, h] = (length as u64).to_be_bytes();
        let mut octets = [0, a, b, c, d, e, f, g, h];
        if let Some(first) = octets.get_mut(9 - width).filter(|_| width > 1) {
            *first = 0x80 | (width - 1) as u8;
        }
        Self { octets, width }
    }

    #[inline]
    pub(crate) fn as_slice(&self) -> &[u8] {
        self.octets.get(9 - self.width..).unwrap_or_default()
    }
}
