use nom::Parser;
use nom::combinator::cond;
use nom::number::be_u8;

use super::Variant;
use crate::Result;
use crate::grammar::read;
use crate::sink::Sink;

codes! {
    /// The format identifier of a management message (Q.713 5.1.1).
    ManagementKind(u8) {
        ALLOWED = 1 "SSA",
        PROHIBITED = 2 "SSP",
        STATUS_TEST = 3 "SST",
        OUT_OF_SERVICE_REQUEST = 4 "SOR",
        OUT_OF_SERVICE_GRANT = 5 "SOG",
        CONGESTED = 6 "SSC",
    }
}

/// An SCCP management message (Q.713 5.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Management {
    /// The type of the message.
    pub kind: ManagementKind,
    /// The affected subsystem.
    pub ssn: u8,
    /// The affected point code.
    pub point_code: u32,
    /// The subsystem multiplicity indicator.
    pub multiplicity: u8,
    /// The congestion level, in an SSC.
    pub congestion: Option<u8>,
}

impl Management {
    /// The subsystem that management messages go to.
    pub const SSN: u8 = 1;

    /// Returns a message about one subsystem, with the multiplicity indicator "unknown".
    pub fn new(kind: ManagementKind, point_code: u32, ssn: u8) -> Self {
        Self { kind, ssn, point_code, multiplicity: 0, congestion: None }
    }

    /// Reads the data of a message to [`Management::SSN`].
    pub fn parse(mut data: &[u8], variant: Variant) -> Result<Self> {
        let (kind, ssn) = read(&mut data, (be_u8().map(ManagementKind), be_u8()))?;
        let point_code = variant.read_point_code(&mut data)?;
        let multiplicity = read(&mut data, be_u8())?;
        let congestion =
            read(&mut data, cond(kind == ManagementKind::CONGESTED, be_u8()))?.map(|level| level & 0xf);
        Ok(Self { kind, ssn, point_code, multiplicity: multiplicity & 0b11, congestion })
    }

    /// Writes the data at the start of `out`, and returns it.
    pub fn write<'out>(&self, out: &'out mut [u8], variant: Variant) -> Result<&'out [u8]> {
        let mut sink = Sink::new(out);
        sink.put(&[self.kind.0, self.ssn]);
        sink.put(self.point_code.to_le_bytes().get(..variant.point_code_len()).unwrap_or_default());
        sink.put(&[self.multiplicity]);
        sink.put(self.congestion.as_slice());
        sink.finish().map(|written| &*written)
    }
}
