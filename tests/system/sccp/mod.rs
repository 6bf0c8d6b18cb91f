//! SCCP formats, returns and management.

mod encoding;
