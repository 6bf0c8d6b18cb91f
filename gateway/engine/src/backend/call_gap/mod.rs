//! CallGap in both directions: from an SCF, which capgate obeys, and to a switch, which capgate sends.

pub(super) mod from_scf;
pub(super) mod to_ssf;
