//! The running process.

mod allocation;
mod floods;
mod load;
mod process;
mod reload;
mod workers;
