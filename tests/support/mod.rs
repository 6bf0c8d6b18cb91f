pub(crate) mod corpus;
pub(crate) mod harness;
pub(crate) mod process;
pub(crate) mod pycrate;
pub(crate) mod rig;
pub(crate) mod tshark;
pub(crate) mod wire;
