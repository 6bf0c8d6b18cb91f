use core::fmt;

use nom::Parser;
use nom::combinator::{cond, opt};
use nom::number::{be_u8, be_u16, be_u32};

use crate::grammar::{read, read_all};
use crate::schema::AreaFormat;

/// The identity of a cell or an area (TS 23.003). `Display` prints it as `001-01 LAC 4660 CI 22136`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Area {
    format: AreaFormat,
    mcc: u16,
    mnc: u16,
    mnc_digits: u8,
    area_code: Option<u16>,
    part: Option<u32>,
}

impl Area {
    /// Reads an identity. Returns `None` if the length does not fit the format, or the country or network
    /// code is not decimal.
    pub fn parse(format: AreaFormat, mut octets: &[u8]) -> Option<Self> {
        use AreaFormat::{EutranCell, LocationArea, RoutingArea, TrackingArea};
        const FILLER: u8 = 0xf;
        const EUTRAN_CELL_BITS: u32 = 0x0fff_ffff;
        let (first, second, third) = read(&mut octets, (be_u8(), be_u8(), be_u8())).ok()?;
        let area_code = read(&mut octets, cond(format != EutranCell, be_u16())).ok()?;
        let part = match format {
            LocationArea => read_all(octets, opt(be_u16().map(u32::from)))?,
            RoutingArea => Some(read_all(octets, be_u8())?.into()),
            TrackingArea => octets.is_empty().then_some(None)?,
            EutranCell => Some(read_all(octets, be_u32())? & EUTRAN_CELL_BITS),
        };
        let mcc = decimal(&[first & 0xf, first >> 4, second & 0xf])?;
        let (mnc, mnc_digits) = match second >> 4 {
            FILLER => (decimal(&[third & 0xf, third >> 4])?, 2),
            last => (decimal(&[third & 0xf, third >> 4, last])?, 3),
        };
        Some(Self { format, mcc, mnc, mnc_digits, area_code, part })
    }

    /// Returns the area's format.
    pub fn format(&self) -> AreaFormat {
        self.format
    }

    /// Returns the mobile country code.
    pub fn mcc(&self) -> u16 {
        self.mcc
    }

    /// Returns the mobile network code.
    pub fn mnc(&self) -> u16 {
        self.mnc
    }

    /// Returns the number of digits in the network code, 2 or 3. The networks 01 and 001 are not the same.
    pub fn mnc_digits(&self) -> usize {
        self.mnc_digits.into()
    }

    /// Returns the code of the location area or the tracking area. A cell of LTE has none.
    pub fn area_code(&self) -> Option<u16> {
        self.area_code
    }

    /// Returns the code of the routing area.
    pub fn routing_area(&self) -> Option<u8> {
        self.part.filter(|_| self.format == AreaFormat::RoutingArea).map(|code| code as u8)
    }

    /// Returns the cell identity. The value is a service area code if the message also has `sai-Present`.
    pub fn cell(&self) -> Option<u32> {
        self.part.filter(|_| self.format != AreaFormat::RoutingArea)
    }
}

fn decimal(digits: &[u8]) -> Option<u16> {
    digits.iter().try_fold(0, |number, &digit| (digit < 10).then(|| number * 10 + u16::from(digit)))
}

impl fmt::Display for Area {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (area, part) = match self.format {
            AreaFormat::LocationArea => ("LAC", "CI"),
            AreaFormat::RoutingArea => ("LAC", "RAC"),
            AreaFormat::TrackingArea | AreaFormat::EutranCell => ("TAC", "ECI"),
        };
        write!(f, "{:03}-{:02$}", self.mcc, self.mnc, self.mnc_digits())?;
        self.area_code.map_or(Ok(()), |code| write!(f, " {area} {code}"))?;
        self.part.map_or(Ok(()), |code| write!(f, " {part} {code}"))
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::AreaFormat::*;
    use super::*;

    #[test]
    fn reads_each_format() {
        let shown = |format, octets: &[u8]| Area::parse(format, octets).unwrap().to_string();
        assert_eq!(shown(LocationArea, &hex!("00f110 1234 5678")), "001-01 LAC 4660 CI 22136");
        assert_eq!(shown(LocationArea, &hex!("003121 0001")), "001-123 LAC 1");
        assert_eq!(shown(RoutingArea, &hex!("00f110 0001 07")), "001-01 LAC 1 RAC 7");
        assert_eq!(shown(TrackingArea, &hex!("001100 0102")), "001-001 TAC 258");
        assert_eq!(shown(EutranCell, &hex!("00f110 f0000101")), "001-01 ECI 257");
    }

    #[test]
    fn a_routing_area_is_no_cell() {
        let area = Area::parse(RoutingArea, &hex!("00f110 0001 07")).unwrap();
        assert_eq!((area.area_code(), area.routing_area(), area.cell()), (Some(1), Some(7), None));
    }

    #[test]
    fn refuses_another_size_and_other_digits() {
        assert_eq!(Area::parse(LocationArea, &hex!("00f110 0001 07")), None);
        assert_eq!(Area::parse(LocationArea, &hex!("ffffff 0001")), None);
    }
}
