//! What capgate's tests, fuzz targets and benchmarks share. `docs/internals/testing.md` is the guide.

pub mod corpus;
pub mod pycrate;
pub mod tools;
pub mod tshark;
pub mod wire;

#[cfg(feature = "gateway")]
pub mod capture;
#[cfg(feature = "gateway")]
pub mod cluster;
#[cfg(feature = "gateway")]
pub mod decode;
#[cfg(feature = "gateway")]
pub mod fixtures;
#[cfg(feature = "gateway")]
pub mod generator;
#[cfg(feature = "gateway")]
pub mod load;
#[cfg(feature = "gateway")]
pub mod mediation;
#[cfg(feature = "gateway")]
pub mod oracle;
#[cfg(feature = "gateway")]
pub mod process;
#[cfg(feature = "gateway")]
pub mod replay;
#[cfg(feature = "gateway")]
pub mod rig;
#[cfg(feature = "gateway")]
pub mod workers;
