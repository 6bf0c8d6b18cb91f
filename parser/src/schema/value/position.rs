use core::fmt;

/// A point with a circle of uncertainty (TS 23.032 7.3.2).
/// `Display` prints it as `45.00000, -90.00000 within 16 m`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    latitude: i32,
    longitude: i32,
    uncertainty: u8,
}

impl Position {
    /// `None` for another shape.
    pub fn parse(octets: &[u8]) -> Option<Self> {
        const POINT_WITH_CIRCLE: u8 = 1;
        const SOUTH: u8 = 0x80;
        let &[shape, a, b, c, d, e, f, uncertainty] = octets else { return None };
        // The latitude has a sign and a size, the longitude is in two's complement.
        let latitude = i32::from_be_bytes([0, a & !SOUTH, b, c]);
        (shape >> 4 == POINT_WITH_CIRCLE).then_some(Self {
            latitude: if a & SOUTH == 0 { latitude } else { -latitude },
            longitude: i32::from_be_bytes([d, e, f, 0]) >> 8,
            uncertainty: uncertainty & 0x7f,
        })
    }

    /// Degrees north.
    pub fn latitude(&self) -> f64 {
        f64::from(self.latitude) * 90.0 / f64::from(1 << 23)
    }

    /// Degrees east.
    pub fn longitude(&self) -> f64 {
        f64::from(self.longitude) * 360.0 / f64::from(1 << 24)
    }

    /// The circle's radius in metres.
    pub fn uncertainty(&self) -> f64 {
        10.0 * ((0..self.uncertainty).fold(1.0, |power, _| power * 1.1) - 1.0)
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.5}, {:.5} within {:.0} m", self.latitude(), self.longitude(), self.uncertainty())
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;

    #[test]
    fn reads_both_kinds_of_sign() {
        let shown = |octets: &[u8]| Position::parse(octets).unwrap().to_string();
        assert_eq!(shown(&hex!("10 400000 c00000 0a")), "45.00000, -90.00000 within 16 m");
        assert_eq!(shown(&hex!("10 a00000 200000 00")), "-22.50000, 45.00000 within 0 m");
        assert_eq!(Position::parse(&[0; 8]), None);
    }
}
