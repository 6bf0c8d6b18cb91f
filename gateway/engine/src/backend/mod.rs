pub(crate) mod correlation;
pub(crate) mod gap_table;
