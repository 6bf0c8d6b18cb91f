use core::fmt;

use nom::number::{be_i24, be_u8, be_u24};

use crate::grammar::read_all;

/// A point with a circle of uncertainty (TS 23.032 7.3.2).
/// `Display` prints it as `45.00000, -90.00000 within 16 m`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    latitude: i32,
    longitude: i32,
    uncertainty: u8,
}

impl Position {
    /// Reads a position. Returns `None` if the octets describe another shape.
    pub fn parse(octets: &[u8]) -> Option<Self> {
        const POINT_WITH_CIRCLE: u8 = 1;
        const SOUTH: u32 = 1 << 23;
        // The latitude has a sign bit and a magnitude, while the longitude is in two's complement.
        let (shape, latitude, longitude, uncertainty) =
            read_all(octets, (be_u8(), be_u24(), be_i24(), be_u8()))?;
        let magnitude = (latitude & !SOUTH) as i32;
        (shape >> 4 == POINT_WITH_CIRCLE).then_some(Self {
            latitude: if latitude & SOUTH == 0 { magnitude } else { -magnitude },
            longitude,
            uncertainty: uncertainty & 0x7f,
        })
    }

    /// Returns the latitude in degrees north.
    pub fn latitude(&self) -> f64 {
        f64::from(self.latitude) * 90.0 / f64::from(1 << 23)
    }

    /// Returns the longitude in degrees east.
    pub fn longitude(&self) -> f64 {
        f64::from(self.longitude) * 360.0 / f64::from(1 << 24)
    }

    /// Returns the circle's radius in metres.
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
