//! The values of a TOML file, whichever section they stand in.

pub(super) mod spelling;
pub(super) mod values;
